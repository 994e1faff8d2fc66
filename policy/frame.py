"""One user's frame: its slots, its reports under way, and its station.

Every driver goes through a frame in the same way:

    begin, and with several stations, `note_serving` before it
    while the policy, asked at `asked_slot`, wants a scan and `now.may_scan`:
        scan, and then hear or miss
    send from `now.slot` on

The functions run as they are in Python, on any policy, and compile into loops on a `Compiled` one.
A frame knows nothing of episodes or of other users. Its driver owns the clock, a count of frames,
and says when a new user takes the frame over, so a scheduler can step many frames by one clock.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.policy.belief import look_ahead, rewind
from beamtrack.policy.steps import begin_frame, observe
from beamtrack.support.jit import inlined

NO_STATION = NO_ROW = -1
_NOW = np.dtype(
    [
        ("clock", "i8"),
        ("index", "i8"),  # frames since the user arrived
        ("slot", "i8"),  # the first that is still free
        ("probes", "i8"),
        ("may_scan", "i8"),
        ("station", "i8"),
    ]
)


class LateReports(NamedTuple):
    """The scans of the last `delay` frames; that of `clock` has row clock % delay."""

    clock: np.ndarray
    has_arrived: np.ndarray
    size: np.ndarray
    detected: np.ndarray
    beams: np.ndarray
    gamma: np.ndarray


class UserFrame(NamedTuple):
    """lags: whether the policy's belief is kept at the frame that its next report is about.

    station: [beams], the station that each belongs to. neighbour_slots: as in `Stations`.
    now: a single record of `_NOW`'s fields.
    """

    slots: int
    turnaround_slots: int
    period_frames: int
    delay_frames: int
    lags: bool
    station: np.ndarray
    neighbour_slots: int
    late: LateReports
    now: Any


def new_frame(link: Link, predicts_delay: bool, *, compiled: bool = False) -> UserFrame:
    """For Python or for `compiled` code: Python is ten times slower on a NumPy record."""
    delay = link.report_delay_frames
    late = LateReports(
        np.full(delay, -1),
        np.zeros(delay, np.bool_),
        np.zeros(delay, np.int64),
        np.zeros(delay, np.int64),
        np.zeros((delay, link.beams), np.int64),
        np.zeros((delay, link.beams)),
    )
    plain = SimpleNamespace(**dict.fromkeys(_NOW.names or (), 0))
    return UserFrame(
        link.slots,
        link.turnaround_slots,
        link.report_period_frames,
        delay,
        delay > 0 and not predicts_delay,
        link.station,
        link.stations.neighbour_slots if link.stations else 0,
        late,
        np.zeros(1, _NOW).view(np.recarray) if compiled else [plain],
    )


@inlined
def note_serving(frame: UserFrame, serving: np.ndarray, beam: int) -> None:
    """The link tells which beam was in use, or NO_BEAM. `serving` is where the policy reads it."""
    serving[0] = beam
    frame.now[0].station = NO_STATION if beam == NO_BEAM else frame.station[beam]


@inlined
def begin(frame: UserFrame, policy: Any, clock: int, is_new_user: bool) -> int:
    """Move the policy on, and give it the report that is due. Returns its row, or NO_ROW."""
    now, late, delay = frame.now[0], frame.late, frame.delay_frames
    now.index = 0 if is_new_user else now.index + clock - now.clock
    now.clock, now.slot, now.probes = clock, 0, 0
    now.may_scan = now.index % frame.period_frames == 0
    if frame.lags and not is_new_user:
        rewind(policy.tracker)
    begin_frame(policy, is_new_user)
    # Until the first report is due, a lagging belief stays in the user's first frame.
    if frame.lags and 0 < now.index <= delay:
        rewind(policy.tracker)
    row = clock % delay if 0 < delay <= now.index else NO_ROW
    if row != NO_ROW and late.has_arrived[row] and late.clock[row] == clock - delay:
        beams, detected, gamma = late_report(frame, row)
        observe(policy, beams, detected, gamma)
    else:
        row = NO_ROW
    if frame.lags:
        look_ahead(policy.tracker, min(now.index, delay))
    return row


@inlined
def late_report(frame: UserFrame, row: int) -> tuple[np.ndarray, int, np.ndarray]:
    """Its beams, the detected one and Γ, as views that the frame's own scan overwrites."""
    late, count = frame.late, frame.late.size[row]
    return late.beams[row, :count], int(late.detected[row]), late.gamma[row, :count]


@inlined
def asked_slot(frame: UserFrame) -> int:
    """The slot that the policy is told: the last one stands for "no scan is allowed"."""
    now = frame.now[0]
    return min(now.slot, frame.slots - 1) if now.may_scan else frame.slots - 1


@inlined
def spend(frame: UserFrame, slots: int) -> None:
    """Take slots from the data: for the user's own beacons, or under a scheduler, for others'."""
    frame.now[0].slot = min(frame.now[0].slot + slots, frame.slots)


def spend_until(frame: UserFrame, slot: int) -> None:
    spend(frame, slot - frame.now[0].slot)


def scan_with_others(frame: UserFrame) -> None:
    """After `begin`: count the period of reports by the clock, so that users scan in one frame."""
    now = frame.now[0]
    now.may_scan = now.index == 0 or now.clock % frame.period_frames == 0


@inlined
def scan(frame: UserFrame, beams: Any) -> None:
    """Pay for a round of beacons, and measure them."""
    spend(frame, scan_slots(frame, beams))
    listen(frame, beams)


@inlined
def scan_slots(frame: UserFrame, beams: Any) -> int:
    """What a round of these beacons takes."""
    now, neighbours = frame.now[0], 0
    if frame.neighbour_slots and now.station != NO_STATION:
        counted = 1 << int(now.station)
        for beam in beams:
            bit = 1 << int(frame.station[beam])
            neighbours, counted = neighbours + (not counted & bit), counted | bit
    return len(beams) + frame.turnaround_slots + neighbours * frame.neighbour_slots


@inlined
def listen(frame: UserFrame, beams: Any) -> None:
    """With late reports, this round is the frame's only one."""
    now = frame.now[0]
    now.probes += len(beams)
    if frame.delay_frames:
        now.may_scan = False
        _note_scan(frame, now.clock, beams)


@inlined
def hear(frame: UserFrame, policy: Any, beams: Any, detected: int, gamma: Any) -> bool:
    """Take the report of the scan just made. Returns whether the policy has it already."""
    if frame.delay_frames:
        hold(frame, frame.now[0].clock, beams, detected, gamma)
        return False
    observe(policy, beams, detected, gamma)
    return True


def miss(frame: UserFrame) -> None:
    """The report did not come in time, which ends the frame's scans."""
    frame.now[0].may_scan = False


@inlined
def hold(frame: UserFrame, clock: int, beams: Any, detected: int, gamma: Any) -> None:
    """Keep a report of the frame at `clock` until it is due, in place of any other of that one."""
    late, row = frame.late, _note_scan(frame, clock, beams)
    late.has_arrived[row], late.detected[row] = True, detected
    for index in range(len(beams)):
        late.gamma[row, index] = gamma[index]


def is_in_time(frame: UserFrame, clock: int) -> bool:
    """Whether a report of the frame at `clock` is not yet due."""
    return bool(0 <= frame.now[0].clock - clock < frame.delay_frames)


def awaits(frame: UserFrame, clock: int, beams: list[int]) -> bool:
    """Whether these beams were scanned at `clock`, and their report is missing and not yet due."""
    if not is_in_time(frame, clock):
        return False
    late, row = frame.late, clock % frame.delay_frames
    is_missing = late.clock[row] == clock and not late.has_arrived[row]
    return bool(is_missing and late_report(frame, row)[0].tolist() == beams)


@inlined
def _note_scan(frame: UserFrame, clock: int, beams: Any) -> int:
    late, row = frame.late, clock % frame.delay_frames
    late.clock[row], late.size[row], late.has_arrived[row] = clock, len(beams), False
    for index in range(len(beams)):
        late.beams[row, index] = beams[index]
    return row
