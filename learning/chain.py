"""Chains of beam dynamics: [states, states + 1] with rows that sum to 1, exit last."""

import numpy as np

from beamtrack.learning.base import StateSpace
from beamtrack.support.errors import InputError

# The flat prior is worth this many transitions in each row. It is light because noisy feedback is
# slow to refute a move that never happens.
FLAT_PRIOR = 0.05
# No move is ever impossible, so that evidence can overrule a wrong prior.
LEAST_COUNT = 1e-12


def kl_divergence(true: np.ndarray, learned: np.ndarray) -> float:
    """The mean over states of KL(true row, learned row) in nats, with the exit column.

    It is infinite if `learned` rules out a move that `true` makes.
    """
    true, learned = np.asarray(true, np.float64), np.asarray(learned, np.float64)
    if true.shape != learned.shape:
        raise InputError(f"cannot compare chains of shapes {true.shape} and {learned.shape}")
    made = true > 0
    with np.errstate(divide="ignore"):
        return float(true[made] @ (np.log(true[made]) - np.log(learned[made]))) / len(true)


def prior_counts(space: StateSpace) -> np.ndarray:
    """The Dirichlet prior's pseudo-counts, all positive. A row with none gets the flat prior."""
    check_space(space)
    flat = np.full((space.size, space.size + 1), FLAT_PRIOR / (space.size + 1))
    if space.prior is None:
        return flat
    prior = np.ascontiguousarray(space.prior, np.float64)
    return np.where(prior.any(axis=1, keepdims=True), np.maximum(prior, LEAST_COUNT), flat)


def normalised(counts: np.ndarray) -> np.ndarray:
    return counts / counts.sum(axis=1, keepdims=True)


def positive_chain(chain: np.ndarray, size: int) -> np.ndarray:
    """A checked copy of `chain` in which no move is impossible."""
    check_chain(chain, size)
    return normalised(np.maximum(np.ascontiguousarray(chain, np.float64), LEAST_COUNT))


def check_chain(chain: np.ndarray, size: int) -> None:
    _check_table("chain", chain, size)
    if abs(np.sum(chain, axis=1) - 1).max() > 1.1e-4:
        raise InputError("each row of the chain must sum to 1")


def check_space(space: StateSpace) -> None:
    if not isinstance(space, StateSpace):
        raise InputError(f"a learner takes its states as StateSpace(size), not {space!r:.40}")
    if space.size < 1:
        raise InputError(f"there must be at least one state, not {space.size}")
    if (link := space.link) and (link.power.ndim != 1 or link.pairs.shape != (link.beams, 2)):
        raise InputError("the link must have a power and a pair of beams for each of its beams")
    if space.prior is not None:
        _check_table("prior", space.prior, space.size)
    if space.lane is None and space.place is None:
        return
    if space.lane is None or space.place is None:
        raise InputError("the states need both a lane and a place, or neither")
    lane, place = np.asarray(space.lane), np.asarray(space.place)
    for name, values in (("lane", lane), ("place", place)):
        if values.shape != (space.size,) or values.dtype.kind not in "iu":
            raise InputError(f"{name} must be {space.size} integers, one for each state")
    if len(set(zip(lane.tolist(), place.tolist(), strict=True))) < space.size:
        raise InputError("two states have the same lane and place")


def _check_table(name: str, table: np.ndarray, size: int) -> None:
    table = np.asarray(table)
    if table.shape != (size, size + 1):
        raise InputError(
            f"the {name} must have {size} rows and {size + 1} columns (exit last), "
            f"not shape {table.shape}"
        )
    if not 0 <= table.min() <= table.max() < np.inf:
        raise InputError(f"the {name} must be finite and not negative")
