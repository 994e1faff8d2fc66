"""One of the paper's policies within the serving station, while `a3` or `ltm` chooses that."""

import functools
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.detection import detect
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.threshold import link_thresholds, mean_gamma
from beamtrack.phy.units import from_db
from beamtrack.policy import steps
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.baselines import station_rule
from beamtrack.policy.baselines.event_a3 import NONE
from beamtrack.policy.baselines.station_rule import RulePlan
from beamtrack.policy.belief import EVIDENCE_FLOOR, Tracker, copy, normalise
from beamtrack.policy.steps import Compiled
from beamtrack.support.jit import inlined, kernel

# The paper's policies plan over the slots of a frame, and so are shown no more than this many.
PLANNED_SLOTS = 100


@kernel
def _confine(rule: RulePlan, tracker: Tracker, home: np.ndarray) -> None:
    """Keep the belief within the serving station. In a new one, it starts around the best beam."""
    station = rule.state[0].station
    best = rule.edges[station] + rule.climbers[station].state[0].beam
    for beam in range(len(tracker.belief)):
        if rule.station[beam] != station:
            tracker.belief[beam], tracker.evidence[beam] = 0.0, EVIDENCE_FLOOR
        elif home[0] != station:
            tracker.belief[beam] = 0.25 ** abs(beam - best) + 0.1 / len(tracker.belief)
            tracker.evidence[beam] = 1.0
    normalise(tracker.belief)
    if home[0] != station:
        home[0] = station
        copy(tracker.belief, tracker.lagged)


@kernel
def _finish(rule: RulePlan, slot: int, beams: np.ndarray, count: int) -> int:
    """Add the rule's beacons to the policy's scan, or with no scan, hand its data to any target."""
    station, own, kept = rule.state[0].station, beams[0], 0
    for beam in beams[:count]:
        if rule.station[beam] == station and kept < rule.slots - 1 - slot - rule.overhead_slots:
            beams[kept], kept = beam, kept + 1
    if slot == 0:
        kept = station_rule.add_beacons(rule, slot, beams, kept)
    if kept == 0:
        wanted = station_rule.data_beam(rule)
        stays = rule.station[own] == rule.station[wanted] and not rule.state[0].recovers
        beams[0] = own if count == 0 and stays else wanted
    return kept


@inlined
def _begin(plan: "RuledPlan", tracker: Tracker, new_pass: bool) -> None:
    station_rule.begin(plan.rule, tracker, new_pass)
    steps.begin_frame(Compiled(plan.inner, tracker), new_pass)
    if new_pass:
        plan.home[0] = NONE


@inlined
def _decide(plan: "RuledPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    _confine(plan.rule, tracker, plan.home)
    count = steps.decide(Compiled(plan.inner, tracker), min(slot, tracker.slots - 1), beams)
    return _finish(plan.rule, slot, beams, count)


@inlined
def _observe(
    plan: "RuledPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    rule = plan.rule
    station_rule.observe(rule, tracker, beams, detected, gamma)
    _confine(rule, tracker, plan.home)
    count = station_rule.take(rule, beams, gamma, plan.home[0])
    if count:
        own, read = rule.beams[:count], rule.gamma[:count]
        if not plan.sees_truth:
            # No power control evens out the sectors, so the threshold follows the station's level.
            level_db = rule.event.cells[plan.home[0]].level_db
            detected = detect(own, read, plan.eta[count - 1] * 10 ** (level_db / 10))
        elif detected != NO_BEAM and rule.station[detected] != plan.home[0]:
            detected = NO_BEAM
        steps.observe(Compiled(plan.inner, tracker), own, detected, read)


@Kernels(_decide, _begin, _observe).of
class RuledPlan(NamedTuple):
    """home: the one station that the belief is about. eta: by the scan's size, over the best Γ."""

    rule: RulePlan
    inner: Any
    home: np.ndarray
    eta: np.ndarray
    sees_truth: bool


@functools.cache
def _compiled_for(module: str) -> Kernels:
    return Kernels(kernel(_decide, module), kernel(_begin, module), kernel(_observe, module))


class Ruled(CompiledPolicy):
    """`inner` is a policy over all beams, with a frame of no more than `PLANNED_SLOTS`.

    It hears all beacons of the serving station: its own, and those that the rule adds.
    """

    def __init__(self, inner: CompiledPolicy, rule: CompiledPolicy) -> None:
        super().__init__(rule.link)
        self.tracker = inner.tracker
        self.needs = inner.needs  # type: ignore[misc]
        eta = link_thresholds(self.link).eta / mean_gamma(
            from_db(self.link.snr_db), self.link.symbols
        )
        self.plan = RuledPlan(rule.plan, inner.plan, np.full(1, NONE), eta, "truth" in self.needs)

    def kernels(self) -> Kernels:
        return _compiled_for(type(self.plan.inner).__module__)

    def best_known_beam(self) -> int:
        self.calls.decide(self.link.slots - 1, self._beams)
        return int(self._beams[0])
