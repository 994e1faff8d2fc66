"""Exact inference in a hidden chain with an exit state, from a uniform first belief.

Every entry of a chain must be positive, or the evidence could have probability 0.
"""

import math

import numpy as np

from beamtrack.learning.batch import Batch
from beamtrack.support.jit import compiled, small_kernel

# A mass this small is lost in rounding beside the least likely move from a likely state. On a long
# road most states are far from the evidence, and skipping them saves most of the work.
_NEGLIGIBLE = 1e-30
# Frames whose counts are summed together, while they are still in the cache.
_BLOCK = 60


def expected_counts(chain: np.ndarray, batch: Batch) -> tuple[np.ndarray, float]:
    """The posterior's [states, states + 1] transition counts, and the log-likelihood."""
    return _expected_counts(chain, np.exp(batch.log_likelihood), batch.bounds, batch.exited)


def backward_messages(chain: np.ndarray, batch: Batch) -> np.ndarray:
    """[frames, states]: the likelihood of all that follows a frame, up to a factor a frame."""
    return _backward_messages(chain, np.exp(batch.log_likelihood), batch.bounds, batch.exited)


@small_kernel
def push_forward(chain: np.ndarray, mass: np.ndarray, out: np.ndarray) -> None:
    """out = mass @ chain, leaving off any columns that `out` has no room for, such as the exit."""
    size = len(out)
    for j in range(size):
        out[j] = 0.0
    # Four rows a sweep, since loading and storing `out` is what takes the time.
    whole = len(mass) - len(mass) % 4
    for i in range(0, whole, 4):
        a, b, c, d = mass[i], mass[i + 1], mass[i + 2], mass[i + 3]
        if abs(a) + abs(b) + abs(c) + abs(d) < _NEGLIGIBLE:
            continue
        for j in range(size):
            out[j] += (
                a * chain[i, j] + b * chain[i + 1, j] + c * chain[i + 2, j] + d * chain[i + 3, j]
            )
    for i in range(whole, len(mass)):
        a = mass[i]
        for j in range(size):
            out[j] += a * chain[i, j]


@small_kernel
def _normalise(values: np.ndarray) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    scale = 1.0 / total
    for j in range(len(values)):
        values[j] *= scale
    return total


@compiled
def _backward_messages(
    chain: np.ndarray, likelihood: np.ndarray, bounds: np.ndarray, exited: np.ndarray
) -> np.ndarray:
    size = len(chain)
    reverse = np.ascontiguousarray(chain[:, :size].T)
    messages = np.empty_like(likelihood)
    ahead = np.empty(size)
    for episode in range(len(exited)):
        first, last = bounds[episode], bounds[episode + 1] - 1
        for i in range(size):
            messages[last, i] = chain[i, size] if exited[episode] else 1.0
        for t in range(last, first, -1):
            for j in range(size):
                ahead[j] = likelihood[t, j] * messages[t, j]
            _normalise(ahead)
            push_forward(reverse, ahead, messages[t - 1])
    return messages


@compiled
def _expected_counts(
    chain: np.ndarray, likelihood: np.ndarray, bounds: np.ndarray, exited: np.ndarray
) -> tuple[np.ndarray, float]:
    size = len(chain)
    ahead = _backward_messages(chain, likelihood, bounds, exited)
    # The posterior of the move i -> j into frame t is behind[i, t] * chain[i, j] * ahead[t, j].
    behind = np.empty((size, _BLOCK))
    ratio = np.zeros_like(chain)
    belief, predicted, summed = np.empty(size), np.empty(size), np.empty(size)
    log_likelihood = 0.0
    for episode in range(len(exited)):
        first, end = bounds[episode], bounds[episode + 1]
        belief[:] = likelihood[first]
        log_likelihood += math.log(_normalise(belief) / size)
        for start in range(first + 1, end, _BLOCK):
            stop = min(start + _BLOCK, end)
            for t in range(start, stop):
                push_forward(chain, belief, predicted)
                total = 0.0
                for j in range(size):
                    ahead[t, j] *= likelihood[t, j]
                    total += predicted[j] * ahead[t, j]
                scale = 1.0 / total
                for j in range(size):
                    behind[j, t - start] = belief[j] * scale
                    belief[j] = predicted[j] * likelihood[t, j]
                log_likelihood += math.log(_normalise(belief))
            for i in range(size):
                push_forward(ahead[start:stop], behind[i, : stop - start], summed)
                for j in range(size):
                    ratio[i, j] += summed[j]
        if exited[episode]:
            leaves = (belief * chain[:, size]).sum()
            ratio[:, size] += belief / leaves
            log_likelihood += math.log(leaves)
    return ratio * chain, log_likelihood
