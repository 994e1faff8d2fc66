"""`hold`: sweep now and then, and stay on the winner in between, as networks do."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.baselines.passes import Passes, passes_unless_cold
from beamtrack.policy.baselines.scans import (
    predict_for_learner,
    update_for_learner,
)
from beamtrack.policy.baselines.tuning import Settings, tune
from beamtrack.policy.belief import Tracker
from beamtrack.policy.catalog import usual_probes
from beamtrack.policy.pool import Pool
from beamtrack.support.jit import inner_kernel, kernel

# The sizes of sweep that are tried, and the frames on which its beams are chosen.
_SIZES, _COVERED_FRAMES = 20, 1500
# In a sweep, a place that holds no beam.
UNUSED = -1
_STATE = np.dtype(
    [("beam", "i8"), ("part", "i8"), ("age", "i8"), ("credit", "f8"), ("unswept", "?")]
)


@kernel
def _begin(plan: "HoldPlan", tracker: Tracker, new_pass: bool) -> None:
    predict_for_learner(tracker, new_pass)
    state = plan.state[0]
    state.age += 1
    state.credit = min(state.credit + plan.probes, plan.cost + plan.probes * plan.report_period)
    if new_pass:
        state.beam, state.part, state.unswept = plan.first_beam, plan.parts, True
        plan.level.fill(0.0)


@inner_kernel
def _is_due(plan: "HoldPlan") -> bool:
    """A new pass may borrow its first sweep, and pays for it by a longer wait."""
    state = plan.state[0]
    if plan.sweep_period:
        return bool(state.unswept or state.age >= plan.sweep_period)
    return bool(state.credit >= (0 if state.unswept else plan.cost))


@kernel
def _decide(plan: "HoldPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    state = plan.state[0]
    beams[0] = state.beam
    if slot > 0:
        return 0
    if state.part == plan.parts:
        if not _is_due(plan):
            return 0
        state.part, state.age, state.unswept = 0, 0, False
    count = 0
    for index in range(state.part, len(plan.swept), plan.parts):
        if plan.swept[index] != UNUSED and (plan.parts == 1 or plan.swept[index] != state.beam):
            beams[count] = plan.swept[index]
            count += 1
    if plan.parts > 1:
        beams[count] = state.beam
        count += 1
    state.part += 1
    state.credit -= count
    return count


@kernel
def _observe(
    plan: "HoldPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    update_for_learner(tracker, beams, detected)
    level, best = plan.level, beams[0]
    if gamma.sum() <= 0:
        return
    for index, beam in enumerate(beams):
        kept = plan.smoothing if level[beam] > 0 else 0.0
        level[beam] = kept * level[beam] + (1 - kept) * gamma[index] / plan.power[beam]
        if level[beam] > level[best]:
            best = beam
    plan.state[0].beam = best


@Kernels(_decide, _begin, _observe).of
class HoldPlan(NamedTuple):
    """`cost` is the beacons in a sweep of the beams `swept`, which takes `parts` scans."""

    swept: np.ndarray
    parts: int
    cost: float
    probes: float
    sweep_period: int
    report_period: int
    smoothing: float
    first_beam: int
    power: np.ndarray
    level: np.ndarray
    state: np.ndarray


def sweep_parts(link: Link, beams: int) -> int:
    """The scans that a sweep takes: one if it leaves a slot for data, else of half a frame each.

    Each of several parts also holds the best beam so far, so that only beacons of one frame are
    ever compared: the level of a real channel jumps from frame to frame.
    """
    if beams + link.turnaround_slots < link.slots:
        return 1
    return math.ceil(beams / max((link.slots - link.turnaround_slots) // 2 - 1, 1))


def hold_plan(
    link: Link,
    swept: np.ndarray,
    probes: float,
    sweep_period: int = 0,
    smoothing: float = 0.0,
    first_beam: int = 0,
) -> HoldPlan:
    parts = sweep_parts(link, len(swept))
    return HoldPlan(
        np.sort(swept).astype(np.int64),
        parts,
        float(len(swept) + parts - 1),
        float(probes),
        int(sweep_period),
        link.report_period_frames,
        float(smoothing),
        int(first_beam),
        link.power.astype(np.float64),
        np.zeros(link.beams),
        np.zeros(1, _STATE),
    )


def covering_order(loss_db: np.ndarray) -> np.ndarray:
    """The beams in an order such that the first few, however many, lose little between them."""
    loss_db = loss_db[:: -(-len(loss_db) // _COVERED_FRAMES)]
    order: list[int] = []
    left_db = np.full((len(loss_db), 1), np.inf)
    for _ in range(loss_db.shape[1]):
        mean_db = np.minimum(left_db, loss_db).mean(axis=0)
        mean_db[order] = np.inf
        order.append(int(mean_db.argmin()))
        left_db = np.minimum(left_db, loss_db[:, order[-1:]])
    return np.array(order)


class CommonSweep(Pool):
    """Each copy has the whole budget and pays for every beacon, so one sweep does for all."""

    def __init__(self, copies: Sequence["Hold"]) -> None:
        super().__init__(copies)
        self._states = [each.plan.state[0] for each in copies]
        self._users: Sequence[int] = ()

    def begin(self, users: Sequence[int], present: Sequence[int]) -> None:
        if stayed := [self._states[user]["credit"] for user in self._users]:
            for user in users:
                self._states[user]["credit"] = max(stayed)
        self._users = users

    def charge(self, asked: Mapping[int, Sequence[int]], sent: Sequence[int]) -> None:
        for user in self._users:
            state = self._states[user]
            state["credit"] += len(asked.get(user, ())) - len(sent)
            if user not in asked and not state["unswept"]:
                state["age"] = 0


class Hold(CompiledPolicy):
    """Sweeps a fixed set of beams periodically, and sends on the winner until the next sweep.

    probes: the mean beacons a frame (3.2), which sets the period. Several users share each sweep.
    sweep_period: frames from one sweep to the next, in place of `probes`.
    sweep_step: sweep every so-manyth beam. By default it sweeps the few that cover the survey
        best, and tunes how many; with no survey, all.
    smoothing: the weight of a beam's earlier power, as in a UE's layer 3 filter; tuned by default.

    >>> beamtrack.run("highway", {"policy": "hold", "policy.sweep_period": 4})  # doctest: +SKIP
    """

    needs = frozenset({"survey", "cold"})
    overhears = True

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float | None = None,
        sweep_period: int = 0,
        sweep_step: int | None = None,
        smoothing: float | None = None,
    ) -> None:
        super().__init__(link)
        probes = usual_probes(link) if probes is None else probes
        if link.users and not link.users.share_beacons:
            probes /= link.users.count
        step = min(sweep_step or 1, link.beams)
        swept = np.arange((link.beams - 1) % step // 2, link.beams, step)
        if (passes := passes_unless_cold(survey, link, "hold")) is None:
            self.plan = hold_plan(link, swept, probes, sweep_period, smoothing or 0.0, swept[0])
            return

        def fit(passes: Passes) -> Callable[[Settings], HoldPlan]:
            order = swept if sweep_step else covering_order(passes.loss_db)
            first = passes.loss_db[passes.starts].mean(axis=0).argmin()
            return lambda trial: hold_plan(
                link, order[: int(trial["size"])], probes, sweep_period, trial["smoothing"], first
            )

        leading, held_out = passes.split()
        sizes = np.unique(np.geomspace(1, link.beams, _SIZES).round())[::-1].tolist()
        choices = {"size": sizes, "smoothing": (0, 0.25, 0.5, 0.75)}
        given = {"size": len(swept) if sweep_step else None, "smoothing": smoothing}
        key = "hold", leading.key(), probes, sweep_period, sweep_step
        self.settings = tune(fit(leading), choices, given, link, held_out, key)
        self.plan = fit(passes)(self.settings)

    def pool(self) -> Pool:
        assert self.link.users
        return (CommonSweep if self.link.users.share_beacons else Pool)(self.copies())

    def best_known_beam(self) -> int:
        return int(self.plan.state["beam"][0])
