"""A UE's connection: handover, radio link failure and re-establishment (TS 38.331, 5.3).

It lies on the link's side, since only the true SNR tells whether a command arrives. In each frame
`serve` takes the beam that the policy asked for, and gives the one that is in use.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.stations import Stations
from beamtrack.phy.units import from_db
from beamtrack.support.jit import inner_kernel, kernel

# The SNR is averaged over these times for Qout and for Qin (TR 36.839).
OUT_WINDOW_S, IN_WINDOW_S = 0.2, 0.1
CONNECTED, PREPARING, EXECUTING, REESTABLISHING = range(4)
# A frame's events are bits, in the order in which they can follow each other.
EVENTS = (
    "link_failure",
    "failed_in_preparation",
    "cancelled",
    "requested",
    "command_lost",
    "executed",
    "handover",
    "target_failed",
    "reestablished",
)
(
    LINK_FAILURE,
    FAILED_IN_PREPARATION,
    CANCELLED,
    REQUESTED,
    COMMAND_LOST,
    EXECUTED,
    HANDOVER,
    TARGET_FAILED,
    REESTABLISHED,
) = (1 << bit for bit in range(len(EVENTS)))

# dark_slots: the leading ones with no service. outage: their share, or 1 for a beam under Qout.
# age: the frames since the UE arrived, which go on through passes that a radio does not mark.
SERVICE = np.dtype(
    [(name, "i8") for name in ("beam", "dark_slots", "events", "source", "target")]
    + [("outage", "f8"), ("age", "i8")]
)
_STATE = np.dtype(
    [
        ("phase", "i8"),
        ("frame", "i8"),
        ("beam", "i8"),
        ("source", "i8"),
        ("target", "i8"),
        ("ready", "i8"),  # the frame from which the target, or with CHO every station, is prepared
        ("is_configured", "i8"),  # CHO: the UE has been told of them
        ("has_failed", "i8"),  # this attempt has been counted as a failure
        ("dark_until", "i8"),  # in slots since the pass began
        ("t310_since", "i8"),  # the frame in which it started, or -1
        ("watched", "i8"),  # frames of this link that were monitored
    ]
)


class Connection(NamedTuple):
    """Times are in slots or frames, as named. snr: a ring of the serving beam's last levels.

    free_frames: a pass's first ones, in which no report can have come and any station may be taken.
    """

    station: np.ndarray
    slots: int
    is_conditional: bool
    free_frames: int
    preparation_frames: int
    interruption_slots: int
    reestablishment_slots: int
    t310_frames: int
    in_frames: int
    q_out: float
    q_in: float
    snr: np.ndarray
    state: np.ndarray


def whole_frames(link: Link, seconds: float) -> int:
    return math.floor(seconds / link.frame_s + 0.5 + 1e-9)


def new_connection(link: Link) -> Connection:
    given = link.stations or Stations(beams=(link.beams,))
    interruption = round(given.interruption_s / link.slot_s)
    return Connection(
        station=given.of_beam,
        slots=link.slots,
        is_conditional=given.handover == "cho",
        free_frames=link.report_delay_frames + 1,
        preparation_frames=whole_frames(link, given.preparation_s),
        interruption_slots=interruption,
        # A failure must never be the quicker way to another station.
        reestablishment_slots=max(round(given.reestablishment_s / link.slot_s), interruption),
        t310_frames=whole_frames(link, given.t310_s),
        in_frames=max(whole_frames(link, IN_WINDOW_S), 1),
        q_out=float(from_db(given.q_out_db)),
        q_in=float(from_db(given.q_in_db)),
        snr=np.zeros(max(whole_frames(link, OUT_WINDOW_S), 1)),
        state=np.zeros(1, _STATE),
    )


@kernel
def serve(own: Connection, is_new_user: bool, wanted: int, gain: np.ndarray, out: Any) -> None:
    """Fill in out[0], a `SERVICE`. gain: [beams] of linear SNR, or empty if nobody knows it."""
    state, told = own.state[0], out[0]
    state.frame = 0 if is_new_user else state.frame + 1
    if is_new_user or (state.frame < own.free_frames and not _is_own(own, wanted)):
        state.dark_until = 0
        _attach(own, wanted)
        # Conditional handovers were prepared before the pass began.
        state.is_configured = 1
    told.events = 0
    if state.phase != REESTABLISHING and _is_own(own, wanted):
        state.beam = wanted
    if state.phase <= PREPARING:
        state.source = own.station[state.beam]
        told.events = _monitor(own, _snr(gain, state.beam)) or _change(own, wanted, gain)
    dark_slots = state.dark_until - state.frame * own.slots
    if state.phase >= EXECUTING and dark_slots <= own.slots:
        told.events |= _arrive(own, gain)
    dark_slots = own.slots if state.phase == REESTABLISHING else min(max(dark_slots, 0), own.slots)
    told.beam, told.dark_slots = state.beam, dark_slots
    told.source, told.target, told.age = state.source, state.target, state.frame
    told.outage = 1.0 if _snr(gain, state.beam) < own.q_out else dark_slots / own.slots


@inner_kernel
def _is_own(own: Connection, beam: int) -> bool:
    return bool(own.station[beam] == own.station[own.state[0].beam])


@inner_kernel
def _snr(gain: np.ndarray, beam: int) -> float:
    return float(gain[beam]) if len(gain) else np.inf


@inner_kernel
def _attach(own: Connection, beam: int) -> None:
    state = own.state[0]
    state.phase, state.beam, state.target = CONNECTED, beam, own.station[beam]
    state.t310_since, state.watched, state.is_configured = -1, 0, 0
    state.ready = state.frame + 1 + own.preparation_frames


@inner_kernel
def _mean_snr(own: Connection, frames: int) -> float:
    watched, total = own.state[0].watched, 0.0
    for frame in range(max(watched - frames, 0), watched):
        total += own.snr[frame % len(own.snr)]
    return total / min(frames, watched)


@inner_kernel
def _monitor(own: Connection, snr: float) -> int:
    """Radio link monitoring, with N310 = N311 = 1. Returns the events of a failure, or 0."""
    state = own.state[0]
    own.snr[state.watched % len(own.snr)] = snr
    state.watched += 1
    if _mean_snr(own, own.in_frames) > own.q_in:
        state.t310_since = -1
    elif state.t310_since < 0 and _mean_snr(own, len(own.snr)) < own.q_out:
        state.t310_since = state.frame
    if state.t310_since < 0 or state.frame < state.t310_since + own.t310_frames:
        return 0
    is_handover = state.phase == PREPARING and not state.has_failed
    state.phase = REESTABLISHING
    state.dark_until = state.frame * own.slots + own.reestablishment_slots
    return LINK_FAILURE | FAILED_IN_PREPARATION * is_handover


@inner_kernel
def _change(own: Connection, wanted: int, gain: np.ndarray) -> int:
    """Begin, go on with or cancel a handover, while the data stays on the last beam."""
    state, target, events = own.state[0], own.station[wanted], 0
    is_heard = _snr(gain, state.beam) >= own.q_out
    state.is_configured |= is_heard and state.frame >= state.ready
    if target == state.source:
        events, state.phase = CANCELLED * (state.phase == PREPARING), CONNECTED
        return events
    if state.phase == CONNECTED or target != state.target:
        state.has_failed &= state.phase == PREPARING
        events, state.phase, state.target = REQUESTED, PREPARING, target
        if not own.is_conditional:
            state.ready = state.frame + own.preparation_frames
    if not (own.is_conditional and state.is_configured):
        if state.frame < state.ready:
            return events
        if not is_heard:
            # The command is sent again in each frame, and counts as one failure.
            events, state.has_failed = events | COMMAND_LOST * (not state.has_failed), 1
            return events
    state.phase, state.beam = EXECUTING, wanted
    state.dark_until = state.frame * own.slots + own.interruption_slots
    return events | EXECUTED


@inner_kernel
def _arrive(own: Connection, gain: np.ndarray) -> int:
    """Random access, which may use any beam: of the target, or after a failure, of any station."""
    state, best, best_snr = own.state[0], NO_BEAM, own.q_out
    for beam in range(len(own.station)):
        if (state.phase == REESTABLISHING or _is_own(own, beam)) and _snr(gain, beam) >= best_snr:
            best, best_snr = beam, _snr(gain, beam)
    if state.phase == REESTABLISHING:
        if best != NO_BEAM:
            _attach(own, best)
        return REESTABLISHED * (best != NO_BEAM)
    if best == NO_BEAM:
        state.phase, state.dark_until = REESTABLISHING, state.dark_until + own.reestablishment_slots
        return TARGET_FAILED
    _attach(own, state.beam)
    return HANDOVER


@kernel
def best_beside(station: np.ndarray, gain: np.ndarray, beam: int) -> int:
    """The strongest beam of this one's station."""
    for other in range(len(gain)):
        if station[other] == station[beam] and gain[other] > gain[beam]:
            beam = other
    return beam


class Server:
    """`serve` for one frame at a time, from Python."""

    def __init__(self, link: Link) -> None:
        self._connection, self._out = new_connection(link), np.zeros(1, SERVICE)
        self.serve(True, 0, None)

    def serve(self, is_new_user: bool, wanted: int, gain: np.ndarray | None) -> tuple[Any, ...]:
        """The fields of `SERVICE`."""
        known = np.array(() if gain is None else gain, np.float32)
        serve(self._connection, is_new_user, wanted, known, self._out)
        return tuple(self._out.item(0))
