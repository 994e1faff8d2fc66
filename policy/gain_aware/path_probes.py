"""Which beacons are worth their price without a map: a greedy knowledge gradient.

A reading moves each rival's expected lead over the best beam, and is worth the expected gain from
then changing beam (Frazier, Powell and Dayanik, 2009). To that come what it tells of the place and
the level for later frames. The beams of the search compete with these.
"""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.policy.gain_aware.gain_map import CLOSE_DB, top
from beamtrack.policy.gain_aware.outlook import OUTLOOK, ROWS, SLOTS
from beamtrack.policy.gain_aware.path_filter import PATHS, PathFilter
from beamtrack.policy.gain_aware.search import discount
from beamtrack.support.jit import inner_kernel

RIVALS = 8
# What it is worth to know the serving path's level, once its variance is well over this.
WATCH_DB, WATCH_DB2 = 1.0, 6.4
# A beacon that is worth this many times its price need not wait for the report of the one before.
EAGER = 4.1
# But a round has no more than this many such, since the search may be over by then.
SEARCH_ROUND = 16
# A beacon that is sent anyway costs a user this much less than its price; it still takes a report.
FREE_SHARE = 0.9
# More than any beacon is worth.
_DECISIVE = 1e3

# path, slot: where it is. gap_db: behind the best beam. told_db2, gained_db: by the scan so far.
_RIVAL = np.dtype(
    [("path", "i8"), ("slot", "i8"), ("gap_db", "f8"), ("told_db2", "f8"), ("gained_db", "f8")]
)


class Chooser(NamedTuple):
    """foresight: the weight of later frames' loss. correlated: whether a beacon tells of others.

    supposed: the outlooks, had the scan so far been read. worth: [beams], to the search.
    """

    foresight: float
    correlated: bool
    outlooks: np.ndarray
    supposed: np.ndarray
    rivals: np.ndarray
    promise: np.ndarray
    order: np.ndarray
    worth: np.ndarray


def new_chooser(beams: int, foresight: float, correlated: bool) -> Chooser:
    outlooks = np.zeros(PATHS, OUTLOOK), np.zeros(PATHS, OUTLOOK)
    rivals = np.zeros(RIVALS, _RIVAL), np.zeros(PATHS * SLOTS), np.zeros(RIVALS, np.int64)
    return Chooser(float(foresight), bool(correlated), *outlooks, *rivals, np.zeros(beams))


@inner_kernel
def expected_excess(gap_db: float, variance: float) -> float:
    """E max(x - gap, 0) under Laplace's law, whose tails allow for a model that is wrong."""
    scale = math.sqrt(max(variance, 1e-12) / 2)
    return 0.5 * scale * math.exp(-gap_db / scale)


@inner_kernel
def _saved(variance: float, told: float, most: float) -> float:
    """The fall in a loss that grows with a variance, and levels off at `most`."""
    left = max(variance - told, 0.0)
    return variance / (1 + variance / most) - left / (1 + left / most)


@inner_kernel
def _find_rivals(own: Chooser, view: PathFilter, serving: int, best: int) -> None:
    first = own.outlooks[serving]
    own.promise.fill(-1.0)
    for index, path in enumerate(view.paths):
        outlook = own.supposed[index] = own.outlooks[index]
        for slot in range(SLOTS * path.is_alive):
            for other in range(SLOTS * (not own.correlated)):
                own.supposed[index].covariance[slot, other] *= slot == other
            if outlook.is_own[slot] and outlook.beam[slot] != first.beam[best]:
                variance = first.covariance[best, best] + outlook.covariance[slot, slot]
                variance -= 2 * (index == serving) * first.covariance[best, slot]
                gap_db = abs(first.mean[best] - outlook.mean[slot])
                own.promise[index * SLOTS + slot] = expected_excess(gap_db, variance)
    top(own.promise, own.order)
    for rank, rival in enumerate(own.rivals):
        rival.path, rival.slot = divmod(own.order[rank], SLOTS)
        gap_db = abs(first.mean[best] - own.outlooks[rival.path].mean[rival.slot])
        rival.gap_db = gap_db if own.promise[own.order[rank]] > 0 else np.inf
        rival.told_db2 = rival.gained_db = 0.0


@inner_kernel
def _worth(
    own: Chooser, serving: int, best: int, path: int, slot: int, noise_db2: float, is_taken: bool
) -> float:
    """Of reading this slot too. If it `is_taken`, later ones are valued given its reading."""
    covariance, worth = own.supposed[path].covariance, 0.0
    row = covariance[slot]
    variance = max(row[slot], 0.0) + noise_db2 + own.outlooks[path].noise_db2[slot]
    for rival in own.rivals:
        shared = (rival.path == path) * row[rival.slot] - (path == serving) * row[best]
        if shared and rival.gap_db < np.inf:
            told_db2 = rival.told_db2 + shared**2 / variance
            gained_db = expected_excess(rival.gap_db, told_db2)
            worth += gained_db - rival.gained_db
            if is_taken:
                rival.told_db2, rival.gained_db = told_db2, gained_db
    if path == serving:
        blur_db = covariance[SLOTS, SLOTS] + covariance[SLOTS + 1, SLOTS + 1]
        told_db = (row[SLOTS] ** 2 + row[SLOTS + 1] ** 2) / variance
        worth += own.foresight * _saved(blur_db, told_db, CLOSE_DB)
        worth += (
            WATCH_DB / WATCH_DB2 * _saved(covariance[-1, -1], row[-1] ** 2 / variance, WATCH_DB2)
        )
    if is_taken:
        taken = own.supposed[path].apart
        for index in range(ROWS):
            taken[index] = row[index]
        for index in range(ROWS):
            for column in range(ROWS):
                covariance[index, column] -= taken[index] * taken[column] / variance
    return worth


@inner_kernel
def _best_next(
    own: Chooser,
    view: PathFilter,
    serving: int,
    best: int,
    noise_db2: float,
    discounts: tuple[np.ndarray, float],
    scan: np.ndarray,
) -> tuple[int, float, int, int]:
    """The beam to add to a scan, its worth, and its path and slot, or -1 if the search wants it.

    discounts: [beams], which are free, and what that adds to their worth.
    """
    (is_free, price), beam, most, owner, at = discounts, 0, -np.inf, -1, 0
    for other, worth in enumerate(own.worth):
        if worth + price * (is_free[other] and worth > 0) > most:
            beam, most = other, worth + price * (is_free[other] and worth > 0)
    for index, path in enumerate(view.paths):
        outlook = own.outlooks[index]
        for slot in range(SLOTS * path.is_alive):
            is_open = outlook.is_own[slot] > 0
            for taken in scan:
                is_open &= taken != outlook.beam[slot]
            if is_open:
                worth = _worth(own, serving, best, index, slot, noise_db2, False)
                worth += price * is_free[outlook.beam[slot]]
                if worth > most:
                    beam, most, owner, at = outlook.beam[slot], worth, index, slot
    return beam, most, owner, at


@inner_kernel
def choose(
    own: Chooser,
    view: PathFilter,
    serving: int,
    best: int,
    noise_db2: float,
    costs: tuple[float, float],
    free: tuple[np.ndarray, int],
    is_last: bool,
    beams: np.ndarray,
) -> int:
    """Fill `beams` greedily, and return how many to send.

    costs: of a beacon and of a round. free: the beams that are sent anyway, and the size up to
    which a report has room for such. Unless this round `is_last`, doubtful beacons wait.
    """
    _find_rivals(own, view, serving, best)
    price, total, profit, count, sure = costs[0], -costs[1], 0.0, 0, 0
    for size in range(len(beams)):
        discounts = free[0], FREE_SHARE * price * (size < free[1])
        beam, most, owner, at = _best_next(
            own, view, serving, best, noise_db2, discounts, beams[:size]
        )
        if most <= 0:
            break
        beams[size], total = beam, total + most - price
        # One more is weighed than pays, since two beacons may pay where one would not.
        if total > profit:
            profit, count = total, size + 1
        elif size > count:
            break
        is_eager = most > price * (EAGER if owner >= 0 or size > 2 else 1) and size < SEARCH_ROUND
        if sure == size and (size == 0 or is_eager):
            sure += 1
        elif count and not is_last:
            break
        if owner >= 0:
            _worth(own, serving, best, owner, at, noise_db2, True)
        discount(view.known, own.worth, beam)
    return count if is_last else min(count, sure)


@inner_kernel
def fill(
    own: Chooser,
    view: PathFilter,
    serving: int,
    best: int,
    noise_db2: float,
    is_free: np.ndarray,
    count: int,
    beams: np.ndarray,
) -> int:
    """Add the free beams that tell the most to the first `count`, and return how many there are."""
    _find_rivals(own, view, serving, best)
    for beam in beams[:count]:
        discount(view.known, own.worth, beam)
        for index, path in enumerate(view.paths):
            for slot in range(SLOTS * path.is_alive):
                if own.outlooks[index].beam[slot] == beam and own.outlooks[index].is_own[slot]:
                    _worth(own, serving, best, index, slot, noise_db2, True)
    for size in range(count, len(beams)):
        beam, most, owner, at = _best_next(
            own, view, serving, best, noise_db2, (is_free, _DECISIVE), beams[:size]
        )
        if most <= _DECISIVE:
            return size
        beams[size] = beam
        if owner >= 0:
            _worth(own, serving, best, owner, at, noise_db2, True)
        discount(view.known, own.worth, beam)
    return len(beams)
