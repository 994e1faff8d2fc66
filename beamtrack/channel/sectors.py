"""The sector map of a site: which pairs win somewhere, their powers, ρ and the true chain."""

from dataclasses import dataclass

import numpy as np

from beamtrack.channel.medium import chain_from_counts, count_moves
from beamtrack.channel.propagation.paths import strongest_pairs
from beamtrack.channel.site import Site
from beamtrack.phy.link import misaligned_snr, plain_beams
from beamtrack.phy.units import from_db
from beamtrack.support.cache import Arrays, cached
from beamtrack.support.errors import InputError

CACHE_VERSION = 3
_SEARCH_FRAMES = 50_000
_NO_PATH = "no position of any UE has a path to the base station"


@dataclass(frozen=True, kw_only=True)
class SectorRules:
    """How sectors are chosen and powered.

    min_share: a pair that wins in a smaller share of the frames is a sliver, and is dropped.
    edge_quantile: SNR_BA is met at this quantile of a sector's gain; 0 is the paper's minimum.
    max_power_ratio_db: no beam gets more than this over the least powerful one.
    """

    min_share: float = 0.002
    max_sectors: int = 64
    edge_quantile: float = 0.0
    max_power_ratio_db: float = 30.0


@dataclass(frozen=True)
class SectorMap:
    """Sectors in their order along the road.

    pairs: [sectors, 2]. edge_gain: the path gain at which each has SNR_BA.
    rho: mean misaligned SNR over SNR_BA. start: where passes begin. chain: exit last.
    shortfall: how many times less than SNR_BA each has at its edge, for lack of power; else 1.
    share: of the frames with a path, in each.
    """

    pairs: np.ndarray
    edge_gain: np.ndarray
    rho: np.ndarray
    start: np.ndarray
    chain: np.ndarray
    shortfall: np.ndarray
    share: np.ndarray


def sector_map(site: Site, rules: SectorRules) -> SectorMap:
    key = CACHE_VERSION, site.key(), rules
    if site.ue_chooses:
        return SectorMap(**cached("sectors", key, lambda: _whole_codebook(site, rules)))
    return SectorMap(
        **cached("sectors", key, lambda: _survey(site, _winning_pairs(site, rules), rules))
    )


def _whole_codebook(site: Site, rules: SectorRules) -> Arrays:
    """Every BS beam in its own order, at full power. SNR_BA is at a quantile of the whole route."""
    size = site.bs.beams
    pairs = plain_beams(size)["pairs"]
    counts, best, others, firsts = np.zeros((size, size + 1)), [], [], []
    for tracks, paths in site.sample(_SEARCH_FRAMES):
        total, steady, strongest = site.gains(pairs, tracks, paths)
        counts += count_moves(strongest, tracks.lengths, size)
        firsts.append(strongest[np.cumsum(tracks.lengths) - tracks.lengths])
        best.append(steady[strongest >= 0].max(axis=1))
        others.append(misaligned_snr(total[strongest >= 0], strongest[strongest >= 0]) / best[-1])
    if not counts.any():
        raise InputError(_NO_PATH)
    start = np.bincount(np.concatenate(firsts) + 1, minlength=size + 1)[1:] + 1e-9
    return {
        "pairs": pairs,
        "edge_gain": np.full(size, np.quantile(np.concatenate(best), rules.edge_quantile), float),
        "rho": np.asarray(np.concatenate(others).mean()),
        "start": start / start.sum(),
        "chain": chain_from_counts(counts),
        "shortfall": np.ones(size),
        "share": counts.sum(axis=1) / counts.sum(),
    }


def _winning_pairs(site: Site, rules: SectorRules) -> np.ndarray:
    winners = [
        strongest_pairs(site.bs, site.ue, paths, tracks.heading_rad)
        for tracks, paths in site.sample(_SEARCH_FRAMES)
    ]
    if not sum(map(len, winners)):
        raise InputError(_NO_PATH)
    pairs, wins = np.unique(np.concatenate(winners), axis=0, return_counts=True)
    ranked = np.argsort(-wins, kind="stable")[: rules.max_sectors]
    return pairs[ranked[wins[ranked] >= min(rules.min_share * wins.sum(), wins.max())]]


def _survey(site: Site, pairs: np.ndarray, rules: SectorRules) -> Arrays:
    size = len(pairs)
    counts, start = np.zeros((size, size + 1)), np.zeros(size)
    misaligned, centre = np.zeros(size), np.zeros((size, 2))
    sectors, aligned = [], []
    for tracks, paths in site.sample():
        gains = site.gains(pairs, tracks, paths)
        counts += count_moves(gains.strongest, tracks.lengths, size)
        rows = np.flatnonzero(gains.strongest >= 0)
        won = gains.strongest[rows]
        episode = np.repeat(np.arange(len(tracks.lengths)), tracks.lengths)[rows]
        start += np.bincount(won[np.diff(episode, prepend=-1) > 0], minlength=size)
        misaligned += gains.total.sum(axis=0, dtype=np.float64)
        misaligned -= np.bincount(won, gains.total[rows, won], size)
        for axis in (0, 1):
            centre[:, axis] += np.bincount(won, tracks.position_m[rows, axis], size)
        sectors.append(won)
        aligned.append(gains.steady[rows, won])
    sector, gain = np.concatenate(sectors), np.concatenate(aligned)
    if len(winners := np.unique(sector)) < size:
        # Coarse phase shifters make twins of beams, and rounding decides which of them wins.
        return _survey(site, pairs[winners], rules)
    wanted = np.array([np.quantile(gain[sector == s], rules.edge_quantile) for s in range(size)])
    edge = np.maximum(wanted, wanted.max() / from_db(rules.max_power_ratio_db)).astype(np.float64)
    order = _road_order(centre / counts.sum(axis=1, keepdims=True), start)
    return {
        "pairs": pairs[order],
        "edge_gain": edge[order],
        "rho": np.asarray((misaligned / edge).sum() / (len(sector) * max(size - 1, 1))),
        "start": start[order] / start.sum(),
        "chain": chain_from_counts(counts[order][:, [*order, size]]),
        "shortfall": (edge / wanted)[order],
        "share": counts.sum(axis=1)[order] / len(sector),
    }


def _road_order(centres: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Along the sectors' main axis, from the end where most passes begin."""
    spread = centres - centres.mean(axis=0)
    place = spread @ np.linalg.svd(spread, full_matrices=False)[2][0]
    return np.argsort(place if start @ place <= 0 else -place, kind="stable")
