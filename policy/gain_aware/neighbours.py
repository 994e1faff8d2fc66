"""A line through beams that are numbered in no order: those that rise and fall together are near.

It is spectral seriation, shortened by 2-opt. A shuffled grid becomes one winding line.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamtrack.policy.gain_aware.layout import UNORDERED

# The graph joins each beam to about this many.
JOINED = 4
# With fewer sweeps, chance finds an order as good as the true one.
LEAST_SWEEPS = 6
# The order in use stands, unless another cuts the neighbours' differences to this share.
BETTER = 0.7
# A line is worse than no order, unless its neighbours correlate so well, and so many were reached.
LEAST_CORRELATION, LEAST_SEEN = 0.75, 0.65
# Nor is there one until different beams were the strongest, this share of as many as could be.
LEAST_BEST = 0.3
# A line from one half of a calibration must have neighbours that correlate so well in the other.
HELD_OUT_CORRELATION = 0.8


def beam_positions(drops_db: np.ndarray, present: np.ndarray) -> np.ndarray | None:
    """[beams, 1] from sweeps [rows, beams] of dB under the strongest, if better than `present`."""
    if drops_db.shape[1] <= JOINED or len(drops_db) < LEAST_SWEEPS:
        return None
    # A UE in a few places moves groups of beams together, and any order within a group fits.
    if len(np.unique(drops_db.argmin(axis=1))) < LEAST_BEST * min(drops_db.shape):
        return None
    distance, is_seen = _distances(drops_db)
    if is_seen.mean() < LEAST_SEEN:
        return None
    order = _shortened(_spectral_order(distance), distance)
    found, old = (_length(each, distance, is_seen) for each in (order, np.argsort(present)))
    is_better = found < min(BETTER * old, 1 - LEAST_CORRELATION)
    return np.argsort(order)[:, None].astype(float) if is_better else None


def lasting_positions(drops_db: np.ndarray) -> np.ndarray | None:
    """`beam_positions` from a calibration. They are never mended, so they are cross-validated."""
    # A calibration's sweeps follow each other closely, so a running mean takes out their errors.
    drops_db = (drops_db[:-2] + drops_db[1:-1] + drops_db[2:]) / 3
    found = beam_positions(drops_db, np.arange(drops_db.shape[1]))
    if found is None:
        return None
    halves = [_distances(half) for half in np.array_split(drops_db, 2)]
    lengths = [
        _length(_shortened(_spectral_order(distance), distance), *other)
        for (distance, _), other in zip(halves, halves[::-1], strict=True)
    ]
    return found if np.mean(lengths) < 1 - HELD_OUT_CORRELATION else None


def _distances(drops_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 less the correlation of each two beams, and whether the lobe ever came near each beam."""
    # Against each sweep's own contrast, so that a shallow lobe counts as a deep one does.
    contrast_db = np.median(drops_db, axis=1, keepdims=True)
    height = np.maximum(contrast_db - drops_db, 0) / (contrast_db + 1)
    # Less each beam's mean, so that a UE that stands still suggests no order at all.
    height -= height.mean(axis=0)
    swing = np.linalg.norm(height, axis=0) + 1e-9
    return 1 - height.T @ height / np.outer(swing, swing), swing >= swing.max() / 3


def _length(order: np.ndarray, distance: np.ndarray, is_seen: np.ndarray) -> float:
    """The mean distance along an order. Beams that were not seen fit any, so they have no say."""
    order = order[is_seen[order]]
    return float(distance[order[1:], order[:-1]].mean()) if len(order) > 1 else 1.0


def _spectral_order(distance: np.ndarray) -> np.ndarray:
    """By the Fiedler vector of the graph of nearest beams."""
    reach = np.sort(distance, axis=1)[:, JOINED] + 1e-9
    alike = np.exp(-(distance**2) / np.outer(reach, reach)) + 1e-6
    scale = alike.sum(axis=1) ** -0.5
    return np.argsort(np.linalg.eigh(alike * np.outer(scale, scale))[1][:, -2] * scale)


def _shortened(path: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Reverse the stretch that most shortens the path, until none does (2-opt, with free ends)."""
    padded = np.pad(distance, (0, 1))
    path = np.concatenate([[-1], path, [-1]])
    for _ in range(4 * len(path)):
        before, after = path[:-1], path[1:]
        edge = padded[before, after]
        saved = edge[:, None] + edge - padded[np.ix_(before, before)] - padded[np.ix_(after, after)]
        first, last = np.unravel_index(np.triu(saved, 2).argmax(), saved.shape)
        if last < first + 2 or saved[first, last] < 1e-9:
            break
        path[first + 1 : last + 1] = path[last:first:-1]
    return path[1:-1]


class Refiner:
    """Keeps what the policy has learned for the model, and finds where unordered beams lie."""

    def __init__(self, knowledge: dict[str, np.ndarray]) -> None:
        pass

    def update(self, evidence: Sequence[Any]) -> dict[str, np.ndarray] | None:
        known: dict[str, np.ndarray] = evidence[-1].knowledge
        if not known or known.get("sweeper_layout") != UNORDERED:
            return known or None
        if "stations_version" in known:  # a line through all beams would join the stations
            return known
        drops_db = known["drops_db"][: int(known["sweeper_count"].item())]
        found = beam_positions(drops_db, known["places_position"][:, 0])
        return known if found is None else known | {"found_positions": found}
