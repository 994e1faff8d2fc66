"""A frame's steps without a site map."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.likelihood import UNHEARD_GAMMA, left_out_under, receiver_db2
from beamtrack.phy.reports import NR_BEAMS
from beamtrack.policy.base import Kernels
from beamtrack.policy.belief import EVIDENCE_FLOOR, Tracker, copy
from beamtrack.policy.gain_aware import search, sweeping
from beamtrack.policy.gain_aware.budget import (
    RESERVE_FRAMES,
    Budget,
    next_frame,
    price_of,
    room,
    spend,
)
from beamtrack.policy.gain_aware.gain_map import LOBE_DB, arrange
from beamtrack.policy.gain_aware.hypothesis import LEVEL
from beamtrack.policy.gain_aware.outlook import best_slot
from beamtrack.policy.gain_aware.path_filter import FEW_FRAMES, PathFilter, begin_path, update
from beamtrack.policy.gain_aware.path_motion import predict
from beamtrack.policy.gain_aware.path_probes import Chooser, choose, fill
from beamtrack.policy.gain_aware.site_learning import (
    learn_from_frame,
    learn_from_reading,
    learn_start,
)
from beamtrack.support.jit import inlined, inner_kernel, kernel

# Under a budget, a turnaround slot costs this share of a beacon.
ROUND_COST = 0.3
# From this turnaround on, one round of several beacons is quicker than several rounds.
SLOW_TURNAROUND_SLOTS = 4
# Side lobes err together, so in a scan wider than this they count as noisier. Else a sweep's many
# weak readings would outweigh its few strong ones.
WIDE_SCAN = 12

CLOCK = np.dtype(
    [
        ("age", "i8"),  # frames into the pass
        ("beam", "i8"),
        ("station", "i8"),  # the one that is to serve
        ("has_scanned", "i8"),
        ("is_ahead", "i8"),
        ("left_at", "i8"),  # the place where the last pass ended
        ("ues_change", "i8"),  # each pass is another UE's, as in a simulated cell
        ("next_repeat", "f8"),
        ("faintest", "f8"),  # the least Γ ever heard
        ("is_loaded", "i8"),  # the gain map was replaced, and no path is known yet
        ("breakdowns", "i8"),
        ("restarts", "i8"),  # of the sweeper, as far as this user has followed them
    ]
)


def new_clock() -> np.ndarray:
    clock = np.zeros(1, CLOCK)
    clock["left_at"], clock["faintest"] = -1, 1e4
    return clock


@kernel
def begin(plan: "PathPlan", tracker: Tracker, new_pass: bool) -> None:
    own, clock, site = plan.filter, plan.clock[0], plan.filter.known.site[0]
    next_frame(plan.budget, sweeping.saving(plan.sweeper, plan.budget, plan.widest_scan))
    clock.age, clock.has_scanned, clock.is_ahead = 0 if new_pass else clock.age + 1, 0, 0
    clock.is_loaded |= clock.restarts != plan.sweeper.state[0].restarts
    was_tracking, resumes = own.paths[0].is_alive, _has_broken_down(plan) or clock.is_loaded > 0
    starts = new_pass or resumes
    if resumes:
        _resume(plan)
    if plan.budget.leads[0]:
        usual_db = plan.search.state[0].usual_db
        sweeping.end_frame(plan.sweeper, own, plan.budget.probes, usual_db, plan.fades)
    clock.restarts = plan.sweeper.state[0].restarts
    if own.paths[0].is_alive:
        if not was_tracking:
            plan.search.state[0].usual_db = plan.search.state[0].last_db = site.level_db
        learn_from_frame(own, plan.learns_error)
        if clock.age == plan.delay_frames + FEW_FRAMES - 1:
            learn_start(own, FEW_FRAMES - 2, clock.left_at, clock.ues_change > 0)
        if new_pass:
            clock.left_at, plan.sweeper.state[0].peak = own.summaries[0].place, -1
        search.age(plan.search, own, clock.beam, starts)
        # Until a report can come, the filter waits at the first frame of the pass.
        if starts or clock.age > plan.delay_frames:
            predict(own, starts)
    own.taken[0] = 0


@inner_kernel
def _has_broken_down(plan: "PathPlan") -> bool:
    """Rounding can leave a covariance indefinite. Such hypotheses are dropped."""
    is_broken = False
    for each in plan.filter.hypotheses:
        if each.weight != 0 and not abs(each.weight + each.covariance[LEVEL, LEVEL]) < np.inf:
            is_broken, each.weight = True, 0.0
    plan.clock[0].breakdowns += is_broken
    return is_broken


@inner_kernel
def _resume(plan: "PathPlan") -> None:
    """Look for the paths anew. A stored map has no first sweep, so a full reserve pays for it."""
    own, known, site = plan.filter, plan.filter.known, plan.filter.known.site[0]
    if plan.clock[0].is_loaded and plan.budget.leads[0]:
        plan.budget.state[0].credit = RESERVE_FRAMES * plan.budget.probes
    plan.clock[0].is_loaded = own.taken[0] = 0
    arrange(known, own.leaps)
    for path in own.paths:
        path.is_alive = 0
    begin_path(own, 0, plan.clock[0].beam, site.level_db)
    plan.search.stale.fill(1.0)


@kernel
def observe(
    plan: "PathPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    own, clock, heard = plan.filter, plan.clock[0], 0
    if own.taken[0] + len(beams) > len(own.readings):
        own.taken[0] = 0
    for value in gamma:
        heard += value > 0
    first, weakest, strongest = own.taken[0], left_out_under(gamma, np.inf), gamma[gamma.argmax()]
    clock.faintest = min(clock.faintest, weakest)
    # Unless the report had no room for it, a beam that is missing was lost or too weak to hear.
    is_cut = plan.is_nr and heard >= NR_BEAMS
    crowding = max(len(beams) / WIDE_SCAN - 1, 0.0)
    for index, beam in enumerate(beams):
        reading, value = own.readings[own.taken[0]], gamma[index]
        # Noise on a beam that is sent at low power would pass for a path.
        is_noise = 0 < value < UNHEARD_GAMMA and plan.offset_db[beam] < -3
        reading.beam, reading.gamma, reading.is_bound = beam, value, value <= 0 or is_noise
        if reading.is_bound:
            value = UNHEARD_GAMMA if is_noise else weakest if is_cut else clock.faintest
        reading.gain_db = 10 * math.log10(value + 1) - plan.offset_db[beam]
        reading.noise_db2 = receiver_db2(value) + plan.rounding_db2[int(value != strongest)]
        off_lobe_db = 10 * math.log10((strongest + 1) / (value + 1)) - LOBE_DB
        reading.noise_db2 += crowding * (min(max(off_lobe_db, 0.0), 10.0) / 2.3) ** 2
        plan.sweeper.latest[beam] = reading
        if own.paths[0].is_alive:
            learn_from_reading(own, first, beam == clock.beam and not (is_cut or is_noise))
        own.taken[0] += 1
    if own.paths[0].is_alive:
        update(own, first)
    elif heard:
        clock.beam = sweeping.strongest(plan.sweeper.latest)[0]


@kernel
def decide(plan: "PathPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    clock, count, view = plan.clock[0], 0, present_filter(plan)
    if plan.filter.paths[0].is_alive:
        look_ahead(plan)
        serving, best = best_slot(plan.chooser.outlooks, view, plan.chooser.worth, clock.station)
        clock.beam = plan.chooser.outlooks[serving].beam[best]
    else:
        serving = best = -1
    may_sweep = plan.budget.leads[0] and slot == 0
    if may_sweep and (serving < 0 or clock.age > plan.delay_frames + FEW_FRAMES):
        count = sweeping.next_part(
            plan.sweeper, plan.budget, plan.widest_scan, plan.delay_frames, beams
        )
    most = min(room(plan.budget, slot), len(plan.offset_db))
    if count == 0 and serving >= 0 and most > 0 and not (plan.delay_frames and clock.has_scanned):
        count = _probe(plan, view, serving, best, tracker.slots, beams[:most])
        spend(plan.budget, count)
    clock.has_scanned = 1
    for beam in beams[: count * (serving >= 0)]:
        search.note_probe(plan.search, view.known, beam)
    if count == 0:
        beams[0] = clock.beam
        _tell(plan.filter, tracker)
    return count


@inlined
def present_filter(plan: "PathPlan") -> PathFilter:
    """The one that stands at the present frame, once `look_ahead` has run."""
    return plan.ahead if plan.delay_frames else plan.filter


@inner_kernel
def look_ahead(plan: "PathPlan") -> None:
    """With late reports, the filter stays at the frame that was reported; a copy moves on."""
    own, view, clock = plan.filter, plan.ahead, plan.clock[0]
    if clock.is_ahead or not plan.delay_frames:
        return
    clock.is_ahead = 1
    copy(own.hypotheses, view.hypotheses)
    for index in range(len(own.paths)):
        view.paths[index], view.summaries[index] = own.paths[index], own.summaries[index]
        view.paths[index].is_changed = 1
    for _ in range(min(clock.age, plan.delay_frames)):
        predict(view, False)


@inner_kernel
def _probe(
    plan: "PathPlan", view: PathFilter, serving: int, best: int, slots: int, beams: np.ndarray
) -> int:
    clock, site, budget = plan.clock[0], view.known.site[0], plan.budget
    best_db = plan.chooser.outlooks[serving].mean[best]
    # A rate grows with the SNR in dB, so a slot carries what this many dB would add to all.
    price = price_of(budget, max(best_db - plan.symbols_db, 3.0) / slots / plan.horizon)
    round_cost = ROUND_COST if budget.probes else 1.0
    search.value(plan.search, view, clock.beam, best_db, serving == 0, plan.chooser.worth)
    if budget.probes:
        search.check_neighbours(plan.search, price, plan.chooser.worth)
    is_last = plan.delay_frames > 0 or budget.turnaround_slots >= SLOW_TURNAROUND_SLOTS
    noise_db2 = site.error_db2 + plan.rounding_db2[1]
    costs = price, price * round_cost * budget.turnaround_slots
    free = budget.is_free, NR_BEAMS if plan.is_nr else len(beams)
    count = choose(plan.chooser, view, serving, best, noise_db2, costs, free, is_last, beams)
    if count == 0 and view.taken[0] and site.frames >= clock.next_repeat:
        # A beam that is read twice shows the report's error; that is needed ever less often.
        clock.next_repeat = site.frames + min(site.repeats**2, 100)
        count, beams[0] = 1, view.readings[0].beam
    return count


@kernel
def fill_report(plan: "PathPlan", count: int, beams: np.ndarray) -> int:
    """After `decide`, fill `beams` with free ones after the `count` that it asked for."""
    view, chooser = present_filter(plan), plan.chooser
    serving, best = best_slot(chooser.outlooks, view, chooser.worth, plan.clock[0].station)
    best_db = chooser.outlooks[serving].mean[best]
    search.value(plan.search, view, plan.clock[0].beam, best_db, serving == 0, chooser.worth)
    noise_db2 = view.known.site[0].error_db2 + plan.rounding_db2[1]
    size = fill(chooser, view, serving, best, noise_db2, plan.budget.is_free, count, beams)
    for beam in beams[count:size]:
        search.note_probe(plan.search, view.known, beam)
    return size


@inner_kernel
def _tell(own: PathFilter, tracker: Tracker) -> None:
    """The learner and the plots get the first path's places, on states that follow the numbers."""
    belief, places = tracker.belief, len(own.leaps)
    belief.fill(EVIDENCE_FLOOR if own.paths[0].is_alive else 1 / len(belief))
    for place in range(places):
        state = round(place * (len(belief) - 1) / max(places - 1, 1))
        belief[state] += own.pairs[place, 0].weight + own.pairs[place, 1].weight
    most = belief[belief.argmax()]
    for state in range(len(belief)):
        tracker.evidence[state] = belief[state] / most if own.taken[0] else 1.0


@Kernels(decide, begin, observe).of
class PathPlan(NamedTuple):
    """offset_db: [beams], their power. rounding_db2: of a report's first beam, and of others."""

    filter: PathFilter
    ahead: PathFilter
    chooser: Chooser
    search: search.Search
    sweeper: sweeping.Sweeper
    budget: Budget
    clock: np.ndarray
    offset_db: np.ndarray
    rounding_db2: tuple[float, float]
    symbols_db: float
    horizon: float
    widest_scan: int
    delay_frames: int
    is_nr: bool
    fades: bool
    learns_error: bool
