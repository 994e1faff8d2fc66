"""A map of places that all stations share: from a site model's, or from calibration sweeps."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array

from beamtrack.phy.link import Link
from beamtrack.phy.survey import SiteMap, Sweeps
from beamtrack.phy.units import from_db, to_db
from beamtrack.policy.gain_aware.stations.place_filter import PlaceMap
from beamtrack.policy.site_moves import steps_along

MOST_PLACES, SWEEPS_A_PLACE, MOST_SWEEPS = 400, 12, 12_000
# A place leads to no more than so many others, and to none that is this much less likely.
MOST_MOVES, LEAST_MOVE = 16, 3e-3
# Sweeps are compared on the beams within this of their station's total power.
_DEPTH_DB = 18.0
# A map from sweeps is used if it foresees this share of the moves in sweeps that were held out.
_LEAST_FORESEEN = 0.8
# A site model's is used if its strong beams spread by no more than this within a cell.
MOST_SPREAD_DB = 1.0
_HELD_OUT = 0.25
# Faded sweeps are averaged over about this many frames on either side.
_FADING_FRAMES = 2.5


def _peaks(gain_db: np.ndarray, link: Link) -> np.ndarray:
    assert link.stations
    return np.maximum.reduceat(gain_db, link.stations.edges[:-1], axis=1)


def _sparse(moves: np.ndarray) -> csr_array:
    least = np.sort(moves, axis=1)[:, -min(MOST_MOVES, len(moves)), None]
    kept = moves * (moves >= np.maximum(least, LEAST_MOVE * moves.max(axis=1, keepdims=True)))
    return csr_array(kept / kept.sum(axis=1, keepdims=True))


def from_site(site: SiteMap, link: Link) -> PlaceMap:
    usual_db, moves = _peaks(site.mean_db, link), _sparse(steps_along(site))
    found = moves.tocoo()
    steps = np.zeros(found.nnz, np.int64)
    if site.lane is not None and site.place is not None:
        steps = np.clip(site.place[found.col] - site.place[found.row], -MOST_MOVES, MOST_MOVES)
        steps[site.lane[found.col] != site.lane[found.row]] = MOST_MOVES + 1
    pattern_db = np.maximum(site.mean_db - usual_db[:, link.station], -40)
    kinds = np.unique(steps, return_inverse=True)[1]
    return PlaceMap(usual_db, pattern_db, site.spread_db, site.start, moves, kinds)


def one_place(link: Link) -> PlaceMap:
    """For stations of one beam each, whose levels are all that there is to track."""
    flat, stay = np.zeros((1, link.beams)), csr_array(np.ones((1, 1)))
    return PlaceMap(flat + np.nan, flat, flat, np.ones(1), stay, np.zeros(1, np.int64))


def from_sweeps(sweeps: Sweeps, link: Link) -> PlaceMap | None:
    """By k-means on each station's pattern, whatever its level. None if no route repeats."""
    assert link.stations
    gain = sweeps.gain[-MOST_SWEEPS:] + 1 / link.symbols
    is_first = np.isin(
        np.arange(len(gain)) + len(sweeps.gain) - len(gain), np.cumsum(sweeps.lengths)
    )
    is_first[0] = True
    if link.fading:
        parts = np.split(gain, np.flatnonzero(is_first)[1:])
        gain = np.concatenate([gaussian_filter1d(own, _FADING_FRAMES, axis=0) for own in parts])
    total_db = to_db(np.add.reduceat(gain, link.stations.edges[:-1], axis=1))
    shape_db = (to_db(gain) - total_db[:, link.station]).astype(np.float64)
    if len(gain) < 4 * SWEEPS_A_PLACE:
        return None
    cut = round((1 - _HELD_OUT) * len(gain))
    trial, centres = _fit(shape_db[:cut], total_db[:cut], is_first[:cut], link)
    label = vq(_features(shape_db[cut:]), centres)[0]
    has_moved = (label[1:] != label[:-1]) & ~is_first[cut + 1 :]
    is_foreseen = trial.moves.toarray()[label[:-1], label[1:]][has_moved] > 0
    if not has_moved.any() or is_foreseen.mean() < _LEAST_FORESEEN:
        return None
    site, share = _fit(shape_db, total_db, is_first, link)[0], 1 / sweeps.frames_per_row
    # Each place may stay as it is, so the moves keep their entries.
    moves = site.moves.tocoo()
    moves.data = share * moves.data + (1 - share) * (moves.row == moves.col)
    return site._replace(moves=csr_array(moves))


def _features(shape_db: np.ndarray) -> np.ndarray:
    """Amplitudes, in which a lobe's flanks count and its nulls do not."""
    return np.asarray(from_db(np.maximum(shape_db, -_DEPTH_DB) / 2))


def _fit(
    shape_db: np.ndarray, total_db: np.ndarray, is_first: np.ndarray, link: Link
) -> tuple[PlaceMap, np.ndarray]:
    features, count = _features(shape_db), min(len(shape_db) // SWEEPS_A_PLACE, MOST_PLACES)
    seeds = features[np.random.default_rng(0).choice(len(features), count, replace=False)]
    with warnings.catch_warnings(action="ignore"):  # of empty clusters, which are dropped
        centres, label = kmeans2(features, seeds, iter=10, minit="matrix")
    used, label = np.unique(label, return_inverse=True)
    rows = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    mean_db = np.array([np.median(shape_db[own], axis=0) for own in rows])
    apart2 = np.array(
        [
            ((shape_db[own] - mean) ** 2).mean(axis=0)
            for own, mean in zip(rows, mean_db, strict=True)
        ]
    )
    level_db = np.array([np.quantile(total_db[own], 0.6, axis=0) for own in rows])
    peak_db, size = _peaks(mean_db, link), np.bincount(label)[:, None]
    pattern_db = mean_db - peak_db[:, link.station]
    # What all strong beams scatter by is the reports' error, which the filter learns by itself.
    error_db2 = np.median(apart2[pattern_db > -3])
    spread_db = np.sqrt(np.maximum(apart2 - error_db2, 0) + (apart2 + 1) / size)
    moves, start = (
        np.zeros((len(used), len(used))),
        np.bincount(label[is_first], minlength=len(used)),
    )
    np.add.at(moves, (label[:-1][~is_first[1:]], label[1:][~is_first[1:]]), 1)
    moves = (moves + np.eye(len(used)) / 2) / (moves.sum(axis=1, keepdims=True) + 1 / 2)
    # Other passes will be slower and faster than these.
    sparse = _sparse(0.8 * moves + 0.1 * np.eye(len(used)) + 0.1 * moves @ moves)
    found = sparse.tocoo()
    kinds = np.where(found.row == found.col, 0, np.where(moves[found.row, found.col] > 0, 1, 2))
    start = (start + 1 / len(used)) / (start.sum() + 1)
    return PlaceMap(level_db + peak_db, pattern_db, spread_db, start, sparse, kinds), centres[used]
