"""A frame's steps on a site map."""

from typing import NamedTuple

import numpy as np

from beamtrack.policy.base import Kernels
from beamtrack.policy.belief import Tracker
from beamtrack.policy.gain_aware import map_filter
from beamtrack.policy.gain_aware.budget import Budget, next_frame, room, spend
from beamtrack.policy.gain_aware.map_filter import MapFilter, success
from beamtrack.policy.gain_aware.map_probes import Pairs, best_beam, choose
from beamtrack.support.jit import kernel


@kernel
def _begin(plan: "MapPlan", tracker: Tracker, new_pass: bool) -> None:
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
    if (most := room(budget, slot)) > 0:
        price, fee = budget.state[0].price, 0.0
        if not budget.probes:
            price = 1e-9
            for state, weight in enumerate(tracker.belief):
                if weight > 1e-4:
                    price += weight * success(site, site.snr[state, best]) / tracker.slots
            fee = price * budget.turnaround_slots
        lasts = plan.horizon * (1 - slot / tracker.slots)
        count = choose(plan.pairs, site, tracker.belief, price / lasts, fee / lasts, beams[:most])
    spend(budget, count)
    if count == 0:
        beams[0] = best
    return count


@Kernels(_decide, _begin, _observe, _acknowledge).of
class MapPlan(NamedTuple):
    """horizon: for how many frames what a scan reveals goes on paying."""

    filter: MapFilter
    pairs: Pairs
    budget: Budget
    horizon: float
