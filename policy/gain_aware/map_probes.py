"""Which beacons are worth their price on a site map: those that most cut the expected regret.

The regret is what one beam loses in serving two states that are drawn from the belief. A beacon
scales each pair's weight by how alike its Γ is in the two, which is exact for Gaussian beliefs.
"""

from typing import NamedTuple

import numpy as np

from beamtrack.policy.gain_aware.map_filter import MapFilter
from beamtrack.support.jit import inner_kernel

# The states that stand for the belief; the work of a decision grows with their square.
SAMPLES = 20
# A state less likely than this is not worth one of the samples.
LEAST_SAMPLED = 0.0001
# Under fading, more beacons than this tell less than a further round would.
MAX_SCAN = 8

_PAIR = np.dtype([("first", "i8"), ("second", "i8"), ("weight", "f4"), ("regret", "f4")])


class Pairs(NamedTuple):
    """states, weights: the samples. sums: [2, beams], room to work in."""

    states: np.ndarray
    weights: np.ndarray
    pairs: np.ndarray
    sums: np.ndarray


def new_pairs(beams: int) -> Pairs:
    pairs, sums = np.zeros(SAMPLES**2, _PAIR), np.zeros((2, beams), np.float32)
    return Pairs(np.zeros(SAMPLES, np.int64), np.zeros(SAMPLES), pairs, sums)


@inner_kernel
def best_beam(own: Pairs, site: MapFilter, belief: np.ndarray) -> int:
    expected = own.sums[0]
    expected.fill(0.0)
    for state, weight in enumerate(belief):
        if weight > LEAST_SAMPLED**1.5:
            for beam in range(len(expected)):
                expected[beam] += np.float32(weight) * site.value[state, beam]
    return int(expected.argmax())


@inner_kernel
def _sample(own: Pairs, belief: np.ndarray) -> int:
    """Systematic sampling by the root of the belief, which leaves room for unlikely states."""
    total = 0.0
    for weight in belief:
        total += np.sqrt(weight) if weight > LEAST_SAMPLED else 0.0
    count, due, mass = 0, total / SAMPLES / 2, 0.0
    for state, weight in enumerate(belief):
        share = np.sqrt(weight) if weight > LEAST_SAMPLED else 0.0
        due -= share
        if due < 0 and count < SAMPLES:
            own.states[count] = state
            own.weights[count] = weight * max(total / SAMPLES / share, 1.0)
            mass += own.weights[count]
            count += 1
            due += total / SAMPLES * np.ceil(-due * SAMPLES / total)
    for index in range(count):
        own.weights[index] /= mass
    return count


@inner_kernel
def choose(
    own: Pairs,
    site: MapFilter,
    belief: np.ndarray,
    costs: tuple[float, float],
    knee: float,
    next_round_slots: float,
    beams: np.ndarray,
) -> int:
    """Fill `beams` greedily, and return how many best repay the `costs` of each and of the round.

    A regret r counts as r (1 + r / knee). The round ends with the most saved in each slot, if
    another can follow after `next_round_slots`.
    """
    count, same, loss, tops = 0, 0.0, 0.0, own.sums[1]
    for i in range(_sample(own, belief)):
        same += own.weights[i] ** 2
        for j in range(i):
            pair, count = own.pairs[count], count + 1
            pair.first, pair.second = own.states[i], own.states[j]
            first, second = site.value[pair.first], site.value[pair.second]
            for beam in range(len(tops)):
                tops[beam] = first[beam] + second[beam]
            pair.regret = first[first.argmax()] + second[second.argmax()] - tops[tops.argmax()]
            pair.weight = 2 * own.weights[i] * own.weights[j]
            loss += pair.weight * pair.regret
    pairs, profit, count, before = own.pairs[:count], 0.0, 0, loss
    (price, fee), whole = costs, loss * (1 + loss / knee)
    for size in range(1, min(MAX_SCAN, len(tops), len(beams)) + 1):
        if whole - size * price - fee <= profit:
            break
        beams[size - 1], left = _most_telling(own, site.mean, pairs, same, beams[: size - 1])
        if size > 1 and before - left < (loss - before) / (size - 1 + next_round_slots):
            break
        saved, before = whole - left * (1 + left / knee) - size * price - fee, left
        if saved > profit:
            profit, count = saved, size
    return count


@inner_kernel
def _alike(first: np.float32, second: np.float32) -> np.float32:
    """The squared Bhattacharyya coefficient of two exponential laws with these means."""
    return np.float32(4) * first * second / ((first + second) * (first + second))


@inner_kernel
def _most_telling(
    own: Pairs, mean: np.ndarray, pairs: np.ndarray, same: float, taken: np.ndarray
) -> tuple[int, float]:
    """The next beacon and the regret that it leaves; the pairs' weights are scaled for it."""
    loss, total = own.sums[0], own.sums[1]
    loss.fill(0.0)
    total.fill(same)
    for pair in pairs:
        first, second, weight, regret = (
            mean[pair.first],
            mean[pair.second],
            pair.weight,
            pair.regret,
        )
        for beam in range(len(loss)):
            kept = weight * _alike(first[beam], second[beam])
            total[beam] += kept
            loss[beam] += kept * regret
    for beam in range(len(loss)):
        loss[beam] /= total[beam]
    for beam in taken:
        loss[beam] = np.inf
    best = loss.argmin()
    for pair in pairs:
        pair.weight *= _alike(mean[pair.first, best], mean[pair.second, best])
    return best, loss[best]
