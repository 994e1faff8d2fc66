"""A frame's steps on a site map."""

from typing import NamedTuple

import numpy as np

from beamtrack.policy.base import Kernels
from beamtrack.policy.belief import Tracker
from beamtrack.policy.gain_aware import map_filter
from beamtrack.policy.gain_aware.budget import Budget, next_frame, price_of, room, spend
from beamtrack.policy.gain_aware.map_filter import USUAL_MISFIT, MapFilter, success
from beamtrack.policy.gain_aware.map_probes import Pairs, best_beam, choose
from beamtrack.support.jit import kernel

# The map's word on where passes begin is worth this many of them.
FIRST_PASSES = 5
# A pass's first beacons also show where later passes begin, which pays for about this many.
LATER_PASSES = 100
# Under a budget, a regret over this counts the more, since a UE that is lost is dear to find again.
KNEE = 0.05


@kernel
def _begin(plan: "MapPlan", tracker: Tracker, new_pass: bool) -> None:
    age, passes = plan.age[0] + 1, plan.passes[0]
    if age == plan.delay_frames + 1 and not new_pass:
        # The belief is now that of the pass's first frame, so it tells where passes begin.
        for state, weight in enumerate(tracker.belief):
            tracker.first[state] += (weight - tracker.first[state]) / (passes + FIRST_PASSES)
    plan.age[0], plan.passes[0] = age * (not new_pass), passes + new_pass
    map_filter.predict(plan.filter, tracker, new_pass)
    next_frame(plan.budget, 0.0)


@kernel
def _observe(
    plan: "MapPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    map_filter.update(plan.filter, tracker, beams, gamma)


@kernel
def _acknowledge(plan: "MapPlan", tracker: Tracker, beam: int, delivered: int, sent: int) -> None:
    map_filter.acknowledge(plan.filter, tracker, beam, delivered, sent)


@kernel
def _decide(plan: "MapPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    """With no budget, a beacon and a round's turnaround cost what their slots would carry."""
    site, budget = plan.filter, plan.budget
    best, count = best_beam(plan.pairs, site, tracker.belief), 0
    most = room(budget, slot)
    if most > 0:
        price, fee, knee = price_of(budget, 0.0), 0.0, KNEE
        if not budget.probes:
            price, knee = 1e-9, np.inf
            for state, weight in enumerate(tracker.belief):
                if weight > 1e-4:
                    price += weight * success(site, site.snr[state, best]) / tracker.slots
            price *= budget.state[0].sharers
            fee = price * budget.turnaround_slots
        # A budget puts no price on slots, so wide scans would fill the frame. They do mend a map.
        is_narrow = budget.probes and not plan.delay_frames and site.misfit[0] < USUAL_MISFIT
        next_round_slots = budget.turnaround_slots if is_narrow else np.inf
        lasts = plan.horizon * (1 - slot / tracker.slots)
        if budget.probes and plan.age[0] == 0:
            lasts *= 1 + LATER_PASSES / (plan.passes[0] + FIRST_PASSES)
        costs = price / lasts, fee / lasts
        count = choose(
            plan.pairs, site, tracker.belief, costs, knee, next_round_slots, beams[:most]
        )
    spend(budget, count)
    if count == 0:
        beams[0] = best
    return count


@Kernels(_decide, _begin, _observe, _acknowledge).of
class MapPlan(NamedTuple):
    """horizon: for how many frames what a scan reveals goes on paying.

    age, passes: [1] each, the frames into this pass, and the passes so far.
    """

    filter: MapFilter
    pairs: Pairs
    budget: Budget
    horizon: float
    delay_frames: int
    age: np.ndarray
    passes: np.ndarray
