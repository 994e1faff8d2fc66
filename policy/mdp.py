"""Policies that plan as if feedback had no errors: ER-MDP, MDP and the genie."""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.threshold import error_free
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.belief import (
    Tracker,
    copy,
    likeliest,
    new_tracker,
    predict_warily,
    rank,
    update,
    with_neighbours,
)
from beamtrack.support.jit import kernel

# States this much less likely than the first are left out of the plan.
NEGLIGIBLE = 1e-6


def value_table(states: int, slots: int) -> np.ndarray:
    """Working space for `best_scan`."""
    size = min(states, slots) + 1
    return np.zeros((size + 1, size))


@kernel
def best_scan(
    weights: np.ndarray, order: np.ndarray, slots_left: int, table: np.ndarray, turnaround: int = 1
) -> tuple[int, float]:
    """Solve the error-free MDP: how many of the likeliest beams to scan (0: send), and the value.

    The value is in data slots times weight. table[r, u] is that of having ruled out the first u
    beams in r rounds, which has taken u + r · turnaround slots.
    """
    size = min(len(order), slots_left)
    while weights[order[size - 1]] < NEGLIGIBLE * weights[order[0]]:
        size -= 1
    mass = table[-1]
    for u in range(size):
        mass[u + 1] = mass[u] + weights[order[u]]
    choice, best = 0, 0.0
    for u in range(size, -1, -1):
        for rounds in range(min(u, (slots_left - u) // turnaround), min(u, 1) - 1, -1):
            left = slots_left - u - rounds * turnaround
            choice, best = 0, weights[order[u]] * left if u < size else 0.0
            for count in range(1, min(size - u, left - turnaround - 1) + 1):
                found = (mass[u + count] - mass[u]) * (left - count - turnaround)
                value = found + table[rounds + 1, u + count]
                if value > best:
                    choice, best = count, value
            table[rounds, u] = best
    return choice, best


@kernel
def _decide_robustly(plan: "RobustPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    left = tracker.slots - slot
    count = _follow(plan, tracker.belief, tracker.order, left, beams)
    return with_neighbours(tracker, beams, count, plan.errs * (left - 1 - plan.turnaround))


@kernel
def _follow(
    plan: Any, weights: np.ndarray, order: np.ndarray, slots_left: int, beams: np.ndarray
) -> int:
    rank(weights, order)
    # A round takes a beacon and a turnaround at least, which a likely enough beam cannot win back.
    if weights[order[0]] * slots_left >= (slots_left - 1 - plan.turnaround) * weights.sum():
        return likeliest(order, 0, beams)
    count, _ = best_scan(weights, order, slots_left, plan.table, plan.turnaround)
    return likeliest(order, count, beams)


@Kernels(_decide_robustly).of
class RobustPlan(NamedTuple):
    """errs: whether the feedback can be wrong."""

    table: np.ndarray
    turnaround: int
    errs: bool = True


class ErMdp(CompiledPolicy):
    """The error-robust MDP policy: it plans as if feedback had no errors, but believes otherwise.

    At each decision it solves the error-free Markov decision process afresh, from a belief that
    allows for false alarms and misses. It needs no solving beforehand, and is used as `Pbvi` is.

    link: the beams, the frame and the feedback model, as `Link.plain` makes them.

    >>> policy = ErMdp(Link.plain(beams=4))
    >>> policy.begin_frame(new_pass=True)
    >>> policy.decide(slot=0)
    Scan(beams=[0, 1, 2])
    """

    plans_ahead = True

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.plan = RobustPlan(value_table(link.beams, link.slots), link.turnaround_slots)


class Genie(ErMdp):
    """The MDP policy with error-free feedback and the true chain.

    It bounds the paper's policies under the paper's score. One that reads powers can beat it.
    """

    needs = frozenset({"truth"})
    plans_ahead = False

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.tracker = new_tracker(link.beams, error_free(link.beams), link.slots)
        self.plan = self.plan._replace(errs=False)


@kernel
def true_feedback(beams: np.ndarray, strongest: int) -> int:
    """What an error-free detector reports."""
    for beam in beams:
        if beam == strongest:
            return strongest
    return NO_BEAM


@kernel
def _begin_trusting(plan: "TrustingPlan", tracker: Tracker, new_pass: bool) -> None:
    predict_warily(tracker, new_pass)
    copy(tracker.belief, plan.trusted)


@kernel
def _decide_trusting(plan: "TrustingPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    if plan.trusted.sum() == 0:
        beams[0] = tracker.belief.argmax()
        return 0
    return _follow(plan, plan.trusted, tracker.order, tracker.slots - slot, beams)


@kernel
def _observe_trusting(
    plan: "TrustingPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    update(tracker, beams, detected)
    for beam in beams:
        plan.trusted[beam] = 0.0
    if detected != NO_BEAM:
        for state in range(len(plan.trusted)):
            plan.trusted[state] = state == detected


@Kernels(_decide_trusting, _begin_trusting, _observe_trusting).of
class TrustingPlan(NamedTuple):
    table: np.ndarray
    turnaround: int
    trusted: np.ndarray


class Mdp(CompiledPolicy):
    """Trusts the feedback within a frame; the next frame's prior allows for errors.

    With late reports no feedback comes within a frame, and it is `ErMdp`.
    """

    plans_ahead = True

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        shared = value_table(link.beams, link.slots), link.turnaround_slots
        self._trusted = np.zeros(link.beams)
        late = link.report_delay_frames > 0
        self.plan = RobustPlan(*shared) if late else TrustingPlan(*shared, self._trusted)

    def memory(self) -> np.ndarray:
        return self._trusted
