"""Sub-states of sectors: the few patterns of gain over the beams that occur in each sector."""

import numpy as np

from beamtrack.phy.survey import SiteMap
from beamtrack.phy.units import to_db

NAME = "sub-states"
# For cache keys: raise it when the result changes.
VERSION = 2
# A sector's two edges and its middle. More fit the gains better, but take longer to learn.
PER_SECTOR = 3
# One for an error of the map in each direction.
SPARE_PER_SECTOR = 2
# A learner's time grows with the square of its states, so many sectors get fewer each.
MOST_STATES = 192
# A pattern's spread cannot be told from fewer frames.
LEAST_FRAMES = 8
# Under the strongest beam. A null that was filled in higher than a beacon can measure would make
# a wide scan surprise every sub-state.
DEPTH_DB = 60.0
# Frames are grouped by the beams within this of the strongest: those that a policy scans.
SHAPE_DEPTH_DB = 20.0
# The spread of a pattern that was not seen, and what one that was seen once or twice is given.
VAGUE_DB = 8.0
# A doubtful frame is like the others if it is nearer to a centre than this share of them.
_LIKE_QUANTILE = 0.99
_CLUSTERED_FRAMES = 2000
_ITERATIONS = 15


def substate_map(
    gain: np.ndarray, strongest: np.ndarray, doubtful: np.ndarray | None = None
) -> SiteMap:
    """Cluster each sector's frames by their gains in dB. Nothing is left to chance.

    gain: [frames, beams], linear SNR at full power. strongest: [frames], -1 where there is none.
    doubtful: [frames], true for frames that may not occur. They get spare sub-states, and only
        where they are unlike all the others, so that they do not blur those.
    A beam that was never the strongest gets one vague sub-state, in which it is.
    """
    beams = gain.shape[1]
    doubtful = np.zeros(len(gain), bool) if doubtful is None else doubtful
    peak_db = to_db(np.maximum(gain.max(axis=1, keepdims=True), 1e-20)).astype(np.float64)
    gain_db = np.maximum(to_db(np.maximum(gain, 1e-20)), peak_db - DEPTH_DB)
    shape_db = np.maximum(gain_db - peak_db, -SHAPE_DEPTH_DB)
    room = max(MOST_STATES // beams, 1)
    usual = min(room, PER_SECTOR)
    states = []
    for sector in range(beams):
        own = strongest == sector
        sure, unsure = (_some(np.flatnonzero(own & (doubtful == flag))) for flag in (False, True))
        groups = [sure[members] for members in _clusters(shape_db[sure], usual)]
        if groups:
            centres = np.array([shape_db[rows].mean(axis=0) for rows in groups])
            limit = np.quantile(_distances(shape_db[sure], centres).min(axis=1), _LIKE_QUANTILE)
            unsure = unsure[_distances(shape_db[unsure], centres).min(axis=1) > limit]
        spare = min(room - len(groups), SPARE_PER_SECTOR)
        groups += [unsure[members] for members in _clusters(shape_db[unsure], spare)]
        for rows in groups:
            spread = np.sqrt(gain_db[rows].var(axis=0) + (VAGUE_DB / len(rows)) ** 2)
            frames = 1 + int(np.count_nonzero(~doubtful[rows]))
            states.append((sector, gain_db[rows].mean(axis=0), spread, frames))
        if not groups:
            seen = strongest >= 0
            pattern = np.full(beams, gain_db[seen].mean())
            pattern[sector] = np.median(peak_db[seen])
            states.append((sector, pattern, np.full(beams, VAGUE_DB), 1))
    sectors, mean_db, spread_db, counts = map(np.array, zip(*states, strict=True))
    start = counts / np.bincount(sectors, counts)[sectors] / beams
    return SiteMap(mean_db=mean_db, spread_db=spread_db, start=start, name=NAME, sector=sectors)


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _CLUSTERED_FRAMES]


def _distances(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """[rows, centres], squared."""
    squares = (rows**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    return np.asarray(squares - 2 * rows @ centres.T)


def _clusters(rows: np.ndarray, most: int) -> list[np.ndarray]:
    """The members of k-means clusters, started from equal slices along the rows' main axis."""
    if len(rows) == 0 or most == 0:
        return []
    count = int(np.clip(len(rows) // LEAST_FRAMES, 1, most))
    centred = rows - rows.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    label = np.argsort(np.argsort(along, kind="stable")) * count // len(rows)
    for _ in range(_ITERATIONS):
        centres = np.array([rows[label == k].mean(axis=0) for k in np.unique(label)])
        label = _distances(rows, centres).argmin(axis=1)
    return [np.flatnonzero(label == k) for k in np.unique(label)]
