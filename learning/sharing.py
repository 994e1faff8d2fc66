"""Nearby states lend each other their statistics, so that a few passes cover a whole road."""

import math

import numpy as np

from beamtrack.learning.base import StateSpace
from beamtrack.learning.checks import at_least
from beamtrack.support.jit import kernel

WIDTH = 3.0
LIMIT = 50.0

_OFF_THE_END = -1
_IN_A_GAP = -2


class Sharing:
    """Turns the transitions counted around each state into pseudo-counts for that state.

    A neighbour d places away weighs exp(-d² / 2 width²). A state borrows `limit` transitions at
    most, so the bias falls as 1 / (its own count). With no lanes, or width 0, nothing is lent.
    """

    def __init__(self, space: StateSpace, width: float = WIDTH, limit: float = LIMIT) -> None:
        at_least(0, share_width=width, share_limit=limit)
        self._limit = float(limit)
        self._weights = np.empty(0)
        if space.lane is None or space.place is None or width == 0:
            return
        self._lane = np.array(space.lane, np.int64)
        place = np.array(space.place, np.int64)
        reach = min(math.ceil(2.5 * width), int(np.ptp(place)))
        if reach == 0:
            return
        shifts = np.array([d for d in range(-reach, reach + 1) if d])
        self._weights = np.exp(-0.5 * (shifts / width) ** 2)
        self._shifted = _shifted_states(self._lane.tolist(), place.tolist(), shifts.tolist())
        self.borrowed(np.zeros((space.size, space.size + 1)))

    @property
    def active(self) -> bool:
        return len(self._weights) > 0

    def borrowed(self, counts: np.ndarray) -> np.ndarray:
        """Pseudo-counts to add to `counts`; both are [states, states + 1]."""
        lent, support = np.zeros(counts.shape), np.zeros(len(counts))
        if self.active:
            lanes = self._shifted, self._weights, self._lane
            _rates(counts, counts.sum(axis=1), *lanes, lent, support, np.empty(len(counts)))
            lent *= (np.minimum(support, self._limit) / np.maximum(lent.sum(axis=1), 1))[:, None]
        return lent


def _shifted_states(lane: list[int], place: list[int], shifts: list[int]) -> np.ndarray:
    """[shifts, states]: the state that many places along the same lane."""
    index = {spot: state for state, spot in enumerate(zip(lane, place, strict=True))}
    ends: dict[int, tuple[int, int]] = {}
    for a, p in index:
        first, last = ends.get(a, (p, p))
        ends[a] = min(first, p), max(last, p)

    def find(a: int, p: int) -> int:
        return index.get((a, p), _IN_A_GAP if ends[a][0] < p < ends[a][1] else _OFF_THE_END)

    return np.array([[find(a, p + d) for a, p in index] for d in shifts], np.int64)


@kernel
def _rates(
    counts: np.ndarray,
    visits: np.ndarray,
    shifted: np.ndarray,
    weights: np.ndarray,
    lane: np.ndarray,
    rates: np.ndarray,
    support: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Fill in each state's rates as its neighbours have them, and the visits behind those."""
    size = len(counts)
    for i in range(size):
        rate, leaving, staying = rates[i], 0.0, 0.0
        chances.fill(0.0)
        for d in range(len(weights)):
            neighbour, weight = shifted[d, i], weights[d]
            if neighbour < 0:
                continue
            seen = weight * visits[neighbour]
            support[i] += seen
            leaving += weight * counts[neighbour, size]
            # The shifts are symmetric, so this row undoes shift d.
            back = shifted[len(weights) - 1 - d]
            for j in range(size):
                # A neighbour near the end of a lane is no witness of moves it has no room for.
                if shifted[d, j] >= 0:
                    rate[j] += weight * counts[neighbour, shifted[d, j]]
                    chances[j] += seen
                # The same move, made from here, would leave the road.
                if back[j] == _OFF_THE_END and lane[j] == lane[i]:
                    leaving += weight * counts[neighbour, j]
        if support[i] <= 0.0:
            continue
        for j in range(size):
            if chances[j] > 0.0:
                rate[j] /= chances[j]
            staying += rate[j]
        # `leaving` is only a bound: a neighbour's exit may be an ordinary move from here.
        rate[size] = min(leaving / support[i], max(1.0 - staying, 0.0))
