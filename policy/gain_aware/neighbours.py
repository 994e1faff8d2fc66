"""Where beams lie that are numbered in no order: those that rise and fall together are near."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamtrack.policy.codebook import in_spacings

# The graph joins each beam to this many.
JOINED = 5
# Beams that never came this near to the strongest fit anywhere, and at most this share may be such.
SEEN_DB, UNSEEN_SHARE = 4.0, 0.15


def beam_positions(drops_db: np.ndarray) -> np.ndarray | None:
    """[beams, 1 or 2], by Isomap on sweeps [rows, beams] of dB under the strongest; or None."""
    from scipy.sparse.csgraph import shortest_path

    beams = drops_db.shape[1]
    if beams <= JOINED or np.mean(drops_db.min(axis=0) > SEEN_DB) > UNSEEN_SHARE:
        return None
    # Against each sweep's own contrast, so that a shallow lobe counts as a deep one does.
    height = np.maximum(1 - drops_db / np.clip(np.median(drops_db, axis=1), 1, 12)[:, None], 0) ** 2
    height = (height + 1e-9) / np.linalg.norm(height + 1e-9, axis=0)
    # For Gaussian lobes, the correlation's logarithm goes with the squared distance.
    apart = np.sqrt(-np.log(np.clip(height.T @ height, 1e-9, 1 - 1e-9)))
    is_near = apart <= np.sort(apart, axis=1)[:, JOINED, None]
    # Other pairs join only what would else fall apart, since a second path makes false ones.
    way2 = shortest_path(np.where(is_near & is_near.T, apart, beams * apart), directed=False) ** 2
    values, vectors = np.linalg.eigh(
        way2.mean(axis=0) + way2.mean(axis=1)[:, None] - way2 - way2.mean()
    )
    if values[-2] < values[-1] / 4:
        return vectors[:, -1].argsort().argsort()[:, None].astype(float)
    return in_spacings(vectors[:, -2:] * np.sqrt(values[-2:]))


class Refiner:
    """Keeps what the policy has learned for the model, and finds where unordered beams lie."""

    def __init__(self, knowledge: dict[str, np.ndarray]) -> None:
        pass

    def update(self, evidence: Sequence[Any]) -> dict[str, np.ndarray] | None:
        known: dict[str, np.ndarray] = evidence[-1].knowledge
        if not known or known["site_axes"].any():
            return known or None
        found = beam_positions(known["drops_db"][: int(known["sweeper_count"].item())])
        return known if found is None else known | {"found_positions": found}
