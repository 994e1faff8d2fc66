"""`climb`: a hill climber with a timed sweep."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamtrack.phy.likelihood import left_out_under
from beamtrack.phy.link import Link
from beamtrack.phy.reports import NR_BEAMS
from beamtrack.phy.survey import Survey
from beamtrack.phy.units import to_db
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.baselines.passes import passes_unless_cold
from beamtrack.policy.baselines.scans import predict_for_learner, update_for_learner
from beamtrack.policy.baselines.tuning import Settings, check_settings, tune
from beamtrack.policy.belief import Tracker
from beamtrack.policy.catalog import DEFAULT_PROBES
from beamtrack.policy.codebook import Angles, positions
from beamtrack.policy.pool import Pool, Refunds
from beamtrack.support.jit import inner_kernel, kernel

CHOICES = {
    "sweep_share": (0.1, 0.2, 0.35, 0.5, 0.7),
    "drop_db": (3, 5, 8, 12, 20, 100),
    "smoothing": (0, 0.3, 0.6, 0.8),
    "optimism_db": (0.3, 1, 3, 10),
    "reach": (1, 2, 3),
    "diagonals": (0, 1),
    "stride": (1, 2, 3),
}
# The best of those on the families that are not held out: for prompt reports, and for late ones.
PROMPT = dict(zip(CHOICES, (0.35, 100, 0.3, 3, 3, 0, 1), strict=True))
LATE = dict(zip(CHOICES, (0.2, 100, 0.3, 3, 2, 0, 1), strict=True))
# The level that a fall is measured from sinks by this much in a frame.
_SINKING_DB = 0.1
# It saves up this many frames' beacons for climbing, and keeps half of them for a climb in a frame.
_SAVED_FRAMES = 6
_STATE = np.dtype(
    [
        ("beam", "i8"),
        ("frame", "i8"),
        ("unsent", "i8"),  # parts of the sweep under way
        ("unheard", "i8"),  # frames until its last report is in
        ("sweeps", "i8"),
        ("has_moved", "?"),
        ("has_fallen", "?"),
        ("usual_db", "f8"),
        ("climb_credit", "f8"),
        ("sweep_credit", "f8"),
        ("probes", "f8"),
    ]
)


@kernel
def begin(plan: "ClimbPlan", tracker: Tracker, new_pass: bool) -> None:
    predict_for_learner(tracker, new_pass)
    state = plan.state[0]
    for_sweeps = plan.sweep_share * state.probes
    state.frame += 1
    state.unheard -= state.unsent == 0
    state.usual_db -= _SINKING_DB
    state.climb_credit += state.probes - for_sweeps
    spare = max(state.climb_credit - _SAVED_FRAMES * state.probes * plan.period, 0.0)
    state.climb_credit -= spare
    state.sweep_credit = min(state.sweep_credit + for_sweeps + spare, 2.0 * len(plan.gain_db))
    state.has_fallen |= new_pass


@inner_kernel
def _sweep_part(plan: "ClimbPlan", room: int, beams: np.ndarray) -> int:
    """A sweep is due when it has been saved up for, or after a fall, if no earlier one is owed."""
    state, size = plan.state[0], -(-len(plan.gain_db) // plan.stride)
    parts, count = -(-size // room), 0
    if state.unheard < 0 and state.sweep_credit >= (0 if state.has_fallen else size):
        state.unsent, state.unheard, state.sweeps = parts, plan.delay, state.sweeps + 1
        state.has_fallen, state.usual_db = False, -np.inf
    if state.unsent:
        state.unsent -= 1
        first = state.sweeps % plan.stride + state.unsent * plan.stride
        for beam in range(first, len(plan.gain_db), parts * plan.stride):
            beams[count], count = beam, count + 1
        state.sweep_credit -= count
    return count


@inner_kernel
def _neighbours(plan: "ClimbPlan", beams: np.ndarray, count: int, most: int) -> int:
    """Add those that were strongest, or were asked for longest ago, and not yet in this frame."""
    state = plan.state[0]
    while count < most:
        best, best_db = -1, -np.inf
        for beam in plan.neighbours[state.beam]:
            waited = state.frame - plan.asked[beam]
            hope_db = min(plan.gain_db[beam], plan.gain_db[state.beam]) + plan.optimism_db * waited
            if waited and beam != state.beam and hope_db > best_db:
                best, best_db = beam, hope_db
        if best < 0:
            break
        beams[count], plan.asked[best], count = best, state.frame, count + 1
    return count


@kernel
def decide(plan: "ClimbPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    state, count = plan.state[0], 0
    room = min(tracker.slots - 1 - slot - plan.turnaround, len(plan.gain_db))
    if slot == 0 and room > 0:
        count = _sweep_part(plan, room, beams)
        if count:
            return count
        spare = state.climb_credit - _SAVED_FRAMES / 2 * state.probes * (plan.delay == 0)
        if min(spare, room) >= 2:
            beams[0], plan.asked[state.beam] = state.beam, state.frame
            count = _neighbours(plan, beams, 1, min(int(spare), room))
    elif state.has_moved and not plan.delay:
        count = _neighbours(plan, beams, 0, min(int(state.climb_credit), room, 2))
    state.has_moved = False
    state.climb_credit -= count
    if count == 0:
        beams[0] = state.beam
    return count


@kernel
def observe(
    plan: "ClimbPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    update_for_learner(tracker, beams, detected)
    state, gain_db, heard = plan.state[0], plan.gain_db, 0
    is_sweep, best = state.unheard >= 0, state.beam
    for index, beam in enumerate(beams):
        heard += gamma[index] > 0
        if gamma[index] > 0 and beam == state.beam:
            # The level changes for all beams alike, so only their differences are smoothed.
            step_db = 10 * math.log10(gamma[index]) - plan.offset_db[beam] - gain_db[beam]
            for other in range(len(gain_db) * (not is_sweep)):
                gain_db[other] += step_db
    bound = left_out_under(gamma, 1.0)
    for index, beam in enumerate(beams):
        read_db = 10 * math.log10(gamma[index] or bound) - plan.offset_db[beam]
        if gamma[index] > 0:
            kept = 0.0 if is_sweep else plan.smoothing ** (state.frame - plan.heard[beam])
            gain_db[beam] = read_db + min(kept, plan.smoothing) * (gain_db[beam] - read_db)
            plan.heard[beam] = state.frame
        elif (plan.is_nr and heard >= NR_BEAMS) or state.frame - plan.heard[beam] > 2:
            # One missing reading may have been lost; a beam that stays unheard is weak.
            gain_db[beam] = min(gain_db[beam], read_db - 1)
    for index, beam in enumerate(beams):
        if gamma[index] > 0 and gain_db[beam] > gain_db[best]:
            best = beam
    state.has_moved, state.beam = best != state.beam or is_sweep, best
    if not is_sweep:
        state.has_fallen |= gain_db[best] < state.usual_db - plan.drop_db
        state.usual_db = max(state.usual_db, gain_db[best])


@Kernels(decide, begin, observe).of
class ClimbPlan(NamedTuple):
    """neighbours: [beams, few]. gain_db, asked, heard: [beams], the last two as frames."""

    sweep_share: float
    drop_db: float
    smoothing: float
    optimism_db: float
    stride: int
    delay: int
    period: int
    turnaround: int
    is_nr: bool
    neighbours: np.ndarray
    offset_db: np.ndarray
    gain_db: np.ndarray
    asked: np.ndarray
    heard: np.ndarray
    state: np.ndarray


def refund(plan: ClimbPlan, beacons: float) -> None:
    plan.state["sweep_credit"] += plan.sweep_share * beacons
    plan.state["climb_credit"] += (1 - plan.sweep_share) * beacons


def neighbours_of(points: np.ndarray, reach: float, diagonals: bool) -> np.ndarray:
    """[beams, directions]: the other beam that is nearest to a step in each direction."""
    ways = np.array([w for w in itertools.product((-1, 0, 1), repeat=points.shape[1]) if any(w)])
    straight = ways[np.abs(ways).sum(axis=1) == 1]
    steps = np.vstack([ways if diagonals else straight, reach * straight])
    offsets = points - points[:, None]
    # Beams behind the step do not count, or a wide gap would never be crossed.
    apart = [
        np.where(offsets @ step > 0, np.linalg.norm(offsets - step, axis=2), np.inf)
        for step in np.unique(steps, axis=0)
    ]
    own = np.arange(len(points))
    return np.column_stack(
        [np.where(np.isfinite(a.min(axis=1)), a.argmin(axis=1), own) for a in apart]
    )


def usual_settings(link: Link) -> Settings:
    return {k: float(v) for k, v in (LATE if link.report_delay_frames else PROMPT).items()}


def climb_plan(link: Link, points: np.ndarray, settings: Settings) -> ClimbPlan:
    state = np.zeros(1, _STATE)
    first = {"beam": link.beams // 2, "unheard": -1, "has_fallen": True, "usual_db": -np.inf}
    for name, value in (first | {"probes": settings["probes"]}).items():
        state[name] = value
    return ClimbPlan(
        sweep_share=min(float(settings["sweep_share"]), 1.0),
        drop_db=float(settings["drop_db"]),
        smoothing=min(float(settings["smoothing"]), 0.99),
        optimism_db=float(settings["optimism_db"]),
        stride=int(np.clip(settings["stride"], 1, link.beams)),
        delay=link.report_delay_frames,
        period=link.report_period_frames,
        turnaround=link.turnaround_slots,
        is_nr=link.report == "nr",
        neighbours=neighbours_of(points, max(settings["reach"], 1), bool(settings["diagonals"])),
        offset_db=np.array(to_db(link.power), np.float64),
        gain_db=np.zeros(link.beams),
        asked=np.zeros(link.beams, np.int64),
        heard=np.full(link.beams, -(2**20)),
        state=state,
    )


class Climb(CompiledPolicy):
    """Compares its beam with the neighbours in turn, moves uphill, and sweeps now and then.

    probes: the mean beacons a frame. shape, angles: the codebook; with neither, it is a line.
    Any of these can be fixed. The others are tuned on the survey, or else have defaults:
    sweep_share: the part of the beacons that goes to sweeps. stride: between a sweep's beams.
    drop_db: the fall that starts a sweep early. smoothing: the weight of a beam's earlier gain.
    optimism_db: how quickly an unread neighbour moves up the queue, in dB a frame.
    reach: a further ring of neighbours, for wide lobes. diagonals: 1 to take those too.

    >>> beamtrack.run("highway", {"policy": "climb", "policy.probes": 4})  # doctest: +SKIP
    """

    needs = frozenset({"survey", "cold"})
    overhears = True

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float = DEFAULT_PROBES,
        shape: Sequence[int] | None = None,
        angles: Angles | None = None,
        **fixed: float,
    ) -> None:
        super().__init__(link)
        given = {"probes": probes, **fixed}
        check_settings("climb", given, CHOICES)
        told = positions(link, shape, angles)
        points = np.arange(link.beams, dtype=float)[:, None] if told is None else told
        self.settings = {**usual_settings(link), **given}
        build = functools.partial(climb_plan, link, points)
        if passes := passes_unless_cold(survey, link, "climb"):
            choices = {name: (self.settings[name], *CHOICES[name]) for name in CHOICES}
            self.settings = tune(build, choices, given, link, passes, ("climb", points))
        self.plan = build(self.settings)

    def pool(self) -> Pool:
        each = self.settings["probes"]
        return Refunds(self.copies(), each, lambda own, beacons: refund(own.plan, beacons))

    def best_known_beam(self) -> int:
        return int(self.plan.state["beam"][0])
