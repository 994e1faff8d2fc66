"""Site maps finer than sectors: over position cells, with their true chain, or sub-states."""

import numpy as np

from beamtrack.channel.deployment import Deployment
from beamtrack.channel.medium import chain_from_counts, count_moves
from beamtrack.channel.mobility.track import Tracks
from beamtrack.channel.site import Site
from beamtrack.phy import substates
from beamtrack.phy.survey import SiteMap
from beamtrack.phy.units import to_db
from beamtrack.support.cache import Arrays, cached

CACHE_VERSION = 2
_LAYOUT_FRAMES = 100_000
_PLACES = 2**32
# Enough for some dozens of frames in the smallest sector that is kept.
_SUBSTATE_FRAMES = 10_000
# No array is mounted exactly as modelled. A small turn moves the BS beams' edges past the UE
# beams', and makes patterns that the exact geometry lacks, so the sub-states cover these too.
YAW_DOUBTS_DEG = (-1.5, -0.75, 0.75, 1.5)


def cell_map(
    site: Deployment, full_power: float, cells: int, yaw_error_rad: float = 0.0
) -> tuple[SiteMap, np.ndarray]:
    """The map and its chain. The map is drawn as if each BS array were turned by the error."""
    site = site.turned(yaw_error_rad)
    key = CACHE_VERSION, site.key(), cells
    arrays = cached("cells", key, lambda: _survey(site, cells))
    chain = arrays.pop("chain")
    arrays["mean_db"] = arrays["mean_db"] + to_db(full_power)
    return SiteMap(name="cells", **arrays), chain


def sector_gains(
    site: Site, pairs: np.ndarray, full_power: float, yaw_error_rad: float = 0.0
) -> SiteMap:
    """The gains in sub-states of each sector, as if the BS array were turned by the error."""
    site = site.turned(yaw_error_rad)

    def build() -> Arrays:
        sites = [site, *(site.turned(np.radians(doubt)) for doubt in YAW_DOUBTS_DEG)]
        sample = list(site.sample(_SUBSTATE_FRAMES))
        parts = [each.gains(pairs, *passes) for each in sites for passes in sample]
        gain = np.concatenate([part.total for part in parts]) * full_power
        strongest = np.concatenate([part.strongest for part in parts])
        doubtful = np.arange(len(gain)) >= len(gain) // len(sites)
        found = substates.substate_map(gain, strongest, doubtful)
        arrays = {name: getattr(found, name) for name in ("spread_db", "start", "sector")}
        return {"mean_db": found.mean_db - to_db(full_power), **arrays}

    key = CACHE_VERSION, site.key(), pairs, substates.VERSION, YAW_DOUBTS_DEG
    arrays = cached("substates", key, build)
    arrays["mean_db"] = arrays["mean_db"] + to_db(full_power)
    return SiteMap(name=substates.NAME, **arrays)


def _labels(tracks: Tracks, cell_m: float) -> np.ndarray:
    place = np.floor(tracks.along_m / cell_m).astype(np.int64)
    return np.asarray(tracks.lane.astype(np.int64) * _PLACES + place + _PLACES // 2)


def _layout(site: Deployment, cells: int) -> tuple[float, np.ndarray]:
    """The shortest cell length that needs no more than `cells` cells, and their labels."""
    tracks = Tracks.join([tracks for tracks, _ in site.sample(_LAYOUT_FRAMES)])
    short, long = 0.01, 2 * float(np.abs(tracks.along_m).max()) + 1
    for _ in range(16):
        middle = np.sqrt(short * long)
        fits = len(np.unique(_labels(tracks, middle))) <= cells
        short, long = (short, middle) if fits else (middle, long)
    return long, np.unique(_labels(tracks, long))


def _survey(site: Deployment, cells: int) -> Arrays:
    from scipy.sparse import csr_array

    cell_m, labels = _layout(site, cells)
    size, beams = len(labels), [len(pairs) for pairs in site.pairs]
    counts, start = np.zeros((size, size + 1)), np.zeros(size)
    sums = np.zeros((3, size, len(site.all_pairs)))
    for tracks, paths in site.sample():
        cell = np.minimum(np.searchsorted(labels, _labels(tracks, cell_m)), size - 1)
        counts += count_moves(cell, tracks.lengths, size)
        start += np.bincount(cell[np.cumsum(tracks.lengths) - tracks.lengths], minlength=size)
        gain = site.gains(tracks, paths).total
        # The depth of a null says nothing that a receiver could measure.
        peak = np.repeat(np.maximum.reduceat(gain, np.cumsum(beams) - beams, axis=1), beams, axis=1)
        gain_db = to_db(np.maximum(gain, 1e-4 * peak + 1e-20))
        members = csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))), (size, len(cell)))
        sums += [members @ values for values in (gain, gain_db, gain_db.astype(np.float64) ** 2)]
    gain, level_db, square_db = sums / counts.sum(axis=1, keepdims=True)
    return {
        "mean_db": to_db(gain),
        "spread_db": np.sqrt(np.maximum(square_db - level_db**2, 0.0)),
        "start": start / start.sum(),
        "lane": labels // _PLACES,
        "place": labels % _PLACES - (labels % _PLACES).min(),
        "chain": chain_from_counts(counts),
    }
