"""Whether a saved model's states are a run's states, and its chain in the run's terms."""

import logging

import numpy as np

from beamtrack.learning.base import StateSpace
from beamtrack.learning.chain import normalised
from beamtrack.phy.link import Link
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

# Two beams are one if their weights agree this well, which leaves room for rounding only.
_SAME_WEIGHTS = 0.999
_NAMED_BEAMS = 4


def translated(chain: np.ndarray, theirs: StateSpace, ours: StateSpace) -> np.ndarray | None:
    """A model's chain over our states; None if they are the same states in the same order."""
    if theirs.link is None and ours.name == theirs.name == "places" and _relaid(theirs, ours):
        log.warning(
            "The model is from a release with other places along the road, so its moves were "
            "resampled and it brings no map. Save a new model from this run."
        )
        return _resampled(chain, np.asarray(theirs.place), ours.size)
    order = same_states(theirs, ours, "the model", "this run")
    if theirs.link is None or ours.link is None:
        log.warning(
            "The %s does not say which beams its states mean, so only their number was checked. "
            "Make sure that the site and the codebook are the ones that the model was learned on.",
            "model" if theirs.link is None else "run or log",
        )
    return None if order is None else chain[order][:, [*order, ours.size]]


def same_states(theirs: StateSpace, ours: StateSpace, that: str, this: str) -> np.ndarray | None:
    """Their index of each of our states, or None if it is ours. Other states are an error."""
    if (ours.size, ours.name) != (theirs.size, theirs.name):
        raise InputError(
            f"{that} is for {theirs.size} {theirs.name}, but {this} has {ours.size} {ours.name}"
        )
    for name in ("lane", "place"):
        here, there = getattr(ours, name), getattr(theirs, name)
        if here is not None and there is not None and not np.array_equal(here, there):
            raise InputError(f"{that}'s {theirs.name} lie on other lanes or places than here")
    if theirs.link is None or ours.link is None:
        return None
    if not np.array_equal(theirs.link.station, ours.link.station) and (
        theirs.link.stations or ours.link.stations
    ):
        there, here = (np.bincount(link.station).tolist() for link in (theirs.link, ours.link))
        raise InputError(f"{that} is for stations of {there} beams, but {this} has {here}")
    order = _beam_order(theirs.link, ours.link, that, this)
    if np.array_equal(order, np.arange(len(order))):
        return None
    if ours.name != "sectors" or theirs.knowledge:
        raise InputError(f"{that} has the beams of {this} in another order, and a map of its own")
    return order


def _beam_order(theirs: Link, ours: Link, that: str, this: str) -> np.ndarray:
    here, there = ([tuple(pair) for pair in link.pairs.tolist()] for link in (ours, theirs))
    if sorted(here) != sorted(there):
        only_here, only_there = sorted({*here} - {*there}), sorted({*there} - {*here})
        raise InputError(
            f"{that} is for other beams than {this}. As (BS beam, UE beam), only {that} has "
            f"{_some(only_there)}, and only {this} has {_some(only_here)}"
        )
    if ours.weights is not None and theirs.weights is not None:
        used = ours.pairs[:, 0]
        if not _same_weights(ours.weights[used], theirs.weights[used]):
            raise InputError(f"{that} is for another BS codebook than {this}: the weights differ")
    return np.array([there.index(pair) for pair in here])


def _same_weights(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if ours.shape != theirs.shape:
        return False
    sizes = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    return bool((np.abs((ours * theirs.conj()).sum(axis=1)) >= _SAME_WEIGHTS * sizes).all())


def _some(pairs: list[tuple[int, ...]]) -> str:
    more = f" and {len(pairs) - _NAMED_BEAMS} more" if len(pairs) > _NAMED_BEAMS else ""
    return (", ".join(map(str, pairs[:_NAMED_BEAMS])) or "none") + more


def _relaid(theirs: StateSpace, ours: StateSpace) -> bool:
    """Whether their places lie on several lanes, and ours on one."""
    if theirs.lane is None or ours.lane is None:
        return False
    return bool(np.ptp(theirs.lane) > 0 and np.ptp(ours.lane) == 0)


def _resampled(chain: np.ndarray, place: np.ndarray, size: int) -> np.ndarray:
    """A chain over places on any lanes, as one over `size` places of the same road on one lane."""
    old, new = (place - place.min()) / max(np.ptp(place), 1), np.linspace(0, 1, size)
    width = max(1 / max(np.ptp(place), 1), 1 / max(size - 1, 1))
    overlap = np.maximum(1 - np.abs(new[:, None] - old) / width, 1e-12)
    rows = normalised(overlap) @ chain
    return np.column_stack([rows[:, :-1] @ normalised(overlap.T), rows[:, -1]])
