"""Point-based value iteration on sorted beliefs (the paper's Algorithm 1)."""

import itertools
from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.threshold import Thresholds
from beamtrack.policy.belief import feedback_likelihood, feedback_table, rank
from beamtrack.policy.belief_set import belief_set
from beamtrack.support.errors import InputError
from beamtrack.support.jit import compiled, kernel

MAX_STATES_FOR_ALL_SETS = 8
# A hyperplane that gains less than this share of SE_BA at its belief is not kept. On 15 states
# the coarser one halves the hyperplanes and costs under 1e-4 of the value.
SMALL_TOLERANCE, TOLERANCE = 1e-5, 1e-3


class Solution(NamedTuple):
    """The hyperplanes of slot k are rows offsets[k] to offsets[k + 1]; values are over SE_BA.

    scans marks the ranks that each hyperplane's action scans; none marked means sending.
    """

    planes: np.ndarray
    scans: np.ndarray
    offsets: np.ndarray

    def best(self, belief: np.ndarray, slot: int = 0) -> tuple[float, list[int]]:
        """A belief's value, and the states to scan first; none if it is best to send."""
        order = np.argsort(-belief, kind="stable")[: self.planes.shape[1]]
        values = self.planes[self.offsets[slot] : self.offsets[slot + 1]] @ belief[order]
        scan = self.scans[self.offsets[slot] + values.argmax()]
        return float(values.max()), sorted(order[scan].tolist())


def solve(
    model: Thresholds,
    slots: int,
    *,
    beliefs: int = 2000,
    all_sets: bool = False,
    root: np.ndarray | None = None,
    turnaround: int = 1,
) -> Solution:
    """Solve for as many states as `model` has scan sizes; `root` is a belief to be exact at.

    A scan takes a slot for each beam, and `turnaround` slots more.
    """
    states = len(model.eta)
    if all_sets and states > MAX_STATES_FOR_ALL_SETS:
        raise InputError(
            f"all scan sets are searched for up to {MAX_STATES_FOR_ALL_SETS} states, not {states}"
        )
    sizes = range(1, states + 1)
    sets = [tuple(range(size)) for size in sizes]
    if all_sets:
        sets = [ranks for size in sizes for ranks in itertools.combinations(range(states), size)]
    actions = np.array([[*ranks, *[0] * (states - len(ranks))] for ranks in sets])
    counts = np.array([len(ranks) for ranks in sets])
    points = belief_set(beliefs, model, slots, root, all_sets)
    tolerance = SMALL_TOLERANCE if states <= MAX_STATES_FOR_ALL_SETS else TOLERANCE
    feedback = feedback_table(model)
    planes, scans, kept = _iterate(points, actions, counts, feedback, slots, turnaround, tolerance)
    return Solution(
        np.concatenate([planes[slot, :count] for slot, count in enumerate(kept)]),
        np.concatenate([scans[slot, :count] for slot, count in enumerate(kept)]),
        np.concatenate([[0], np.cumsum(kept)]),
    )


@kernel
def best_plane(
    columns: np.ndarray, first: int, end: int, weights: np.ndarray, order: np.ndarray,
    scores: np.ndarray,
) -> int:  # fmt: skip
    """Which of the hyperplanes `first` to `end` is highest at the sorted weights, from `first`.

    `columns` is [ranks, hyperplanes] float32, with the ranks padded to a multiple of 4.
    """
    count, ranks = end - first, min(len(order), len(columns))
    negligible = 1e-7 * weights[order[0]]
    for index in range(count):
        scores[index] = 0.0
    for r in range(0, ranks, 4):
        if weights[order[r]] < negligible:
            break
        w0 = np.float32(weights[order[r]])
        w1 = np.float32(weights[order[min(r + 1, ranks - 1)]] + 1e-20)
        w2 = np.float32(weights[order[min(r + 2, ranks - 1)]] + 1e-20)
        w3 = np.float32(weights[order[min(r + 3, ranks - 1)]] + 1e-20)
        c0, c1 = columns[r, first:end], columns[r + 1, first:end]
        c2, c3 = columns[r + 2, first:end], columns[r + 3, first:end]
        for index in range(count):
            scores[index] += w0 * c0[index] + w1 * c1[index] + w2 * c2[index] + w3 * c3[index]
    # Non-negative floats order like their bits, and integer reductions vectorise.
    top = np.int32(0)
    for index in range(count):
        top = np.int32(max(top, np.float32(scores[index]).view(np.int32)))
    highest = np.int32(count)
    for index in range(count):
        is_top = np.float32(scores[index]).view(np.int32) == top
        highest = np.int32(min(highest, np.int32(index if is_top else count)))
    return int(highest) if highest < count else 0


class _Space(NamedTuple):
    """Hyperplanes as [slot, plane, rank] and as `best_plane` reads them, and working arrays."""

    planes: np.ndarray
    columns: np.ndarray
    kept: np.ndarray
    likelihood: np.ndarray
    posterior: np.ndarray
    order: np.ndarray
    scores: np.ndarray


@kernel
def _highest(space: _Space, slot: int, weights: np.ndarray) -> int:
    for state in range(len(weights)):
        space.order[state] = state
    rank(weights, space.order)
    return best_plane(space.columns[slot], 0, space.kept[slot], weights, space.order, space.scores)


@kernel
def _back_up(
    space: _Space, after: int, belief: np.ndarray, scan: np.ndarray, feedback: np.ndarray,
    plane: np.ndarray,
) -> float:  # fmt: skip
    """Fill in the hyperplane of `scan` and acting best from slot `after`; return its value."""
    plane.fill(0.0)
    for outcome in range(len(scan) + 1):
        detected = scan[outcome] if outcome < len(scan) else NO_BEAM
        feedback_likelihood(feedback, scan, detected, space.likelihood)
        for state in range(len(belief)):
            space.posterior[state] = belief[state] * space.likelihood[state]
        following = space.planes[after, _highest(space, after, space.posterior)]
        # That hyperplane is over the posterior's ranks; put it back in the belief's order.
        for place, state in enumerate(space.order):
            plane[state] += space.likelihood[state] * following[place]
    return _dot(plane, belief)


@kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@kernel
def _covers(upper: np.ndarray, lower: np.ndarray) -> bool:
    """Whether `upper` is as high at every sorted belief, whose corners are flat over n ranks."""
    lead = 0.0
    for index in range(len(upper)):
        lead += upper[index] - lower[index]
        if lead < 0:
            return False
    return True


@kernel
def _keep(space: _Space, scans: np.ndarray, slot: int, plane: np.ndarray, scan: np.ndarray) -> None:
    """Store a hyperplane sorted, with its action permuted alike, and drop those it dominates."""
    planes, columns, order = space.planes[slot], space.columns[slot], space.order
    for state in range(len(plane)):
        order[state] = state
    rank(plane, order)
    new = space.kept[slot]
    for place, state in enumerate(order):
        columns[place, new] = planes[new, place] = plane[state]
        scans[slot, new, place] = False
        for scanned in scan:
            scans[slot, new, place] |= scanned == state
    last = new
    for old in range(new - 1, 0, -1):
        if _covers(planes[new], planes[old]):
            for place in range(len(plane)):
                columns[place, old] = planes[old, place] = planes[last, place]
                scans[slot, old, place] = scans[slot, last, place]
            new = old if new == last else new
            last -= 1
    space.kept[slot] = last + 1


@compiled
def _iterate(
    beliefs: np.ndarray,
    actions: np.ndarray,
    counts: np.ndarray,
    feedback: np.ndarray,
    slots: int,
    turnaround: int,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Backward induction from the frame's end: each slot's hyperplanes, their scans and counts.

    A slot starts with the hyperplane of sending. Each belief then adds that of its best scan, if
    it beats what the slot has by `tolerance`.
    """
    points, states = beliefs.shape
    space = _Space(
        np.zeros((slots + 1, points + 1, states)),
        np.zeros((slots + 1, (states + 3) // 4 * 4, points + 1), np.float32),
        np.zeros(slots + 1, np.int64),
        np.zeros(states),
        np.zeros(states),
        np.zeros(states, np.int64),
        np.zeros(points + 1, np.float32),
    )
    scans = np.zeros((slots + 1, points + 1, states), np.bool_)
    plane, best = np.zeros(states), np.zeros(states)
    # One more slot adds at most 1/slots to an action's value. So its last value bounds it, and
    # most actions need no backup in most slots.
    bounds = np.zeros((points, len(counts)))
    for slot in range(slots, -1, -1):
        left = slots - slot
        plane.fill(0.0)
        plane[0] = left / slots
        _keep(space, scans, slot, plane, actions[0, :0])
        feasible = np.searchsorted(counts, left - turnaround)
        if not feasible:
            continue
        for point in range(points):
            belief, bound = beliefs[point], bounds[point, :feasible]
            bound += 1 / slots
            if belief[0] * left >= left - 1 - turnaround:
                continue
            value = _dot(space.planes[slot, _highest(space, slot, belief)], belief)
            value += tolerance if point else 0.0
            choice = -1
            while bound.max() > value:
                action = int(bound.argmax())
                scan = actions[action, : counts[action]]
                after = slot + len(scan) + turnaround
                bound[action] = _back_up(space, after, belief, scan, feedback, plane)
                if bound[action] > value:
                    value, choice = bound[action], action
                    plane, best = best, plane
            if choice >= 0:
                _keep(space, scans, slot, best, actions[choice, : counts[choice]])
    return space.planes, scans, space.kept
