"""The path tracker under wide beams, whose patterns the station knows from its own codebook.

A burst's report is a reading of the strongest path's place and level, as a narrow beacon's is:

    gain = level + overlap(place) + slope(place) · (where the path points − place)

It says too little of the other paths, which it would only keep alive, so those are its background.
"""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.likelihood import left_out_under, receiver_db2
from beamtrack.phy.link import Link
from beamtrack.phy.units import DB_PER_NEPER
from beamtrack.policy.codebook import in_spacings
from beamtrack.policy.gain_aware import hypothesis
from beamtrack.policy.gain_aware.gain_map import GainMap
from beamtrack.policy.gain_aware.hypothesis import LEVEL, READING, Gain, add_db, state_variance
from beamtrack.policy.gain_aware.knowledge import resume
from beamtrack.policy.gain_aware.path_filter import NEGLIGIBLE, PathFilter, span, summarise
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.support.jit import inner_kernel, kernel

# Nulls deeper than this are filled in by other paths.
DEPTH_DB = 20.0
# A wide beam gathers other paths, and its report may be some frames old. So it errs by this much
# at its peak, and by this share of how far under that the path lies.
PEAK_SPREAD_DB, SPREAD_SHARE = 2.0, 0.2
# A wide beam cannot tell its narrow ones apart, so places where paths have often been are
# preferred, by this power of their frames.
HABIT = 0.3
# The bursts watch all directions, and leave this much of a blind search's worth.
BLIND = 0.02
# The fall in dB of a lobe at one half-power width from its peak, as a parabola.
FALL_DB = 12.0

_ENTRY = np.dtype([(name, "f8") for name in ("db", "across", "down", "variance")])


class WidePatterns(NamedTuple):
    """entries: [wide, places]. readings, behind_db: room for a report, and for its background."""

    entries: np.ndarray
    readings: np.ndarray
    behind_db: np.ndarray


def positions_of(link: Link) -> np.ndarray:
    assert link.wide
    return in_spacings(link.wide.directions)


def new_patterns(link: Link) -> WidePatterns:
    assert link.wide
    points, overlap_db = positions_of(link), link.wide.overlap_db
    fall_db = np.minimum(overlap_db.max() - overlap_db, DEPTH_DB)
    entries = np.zeros(overlap_db.shape, _ENTRY)
    entries["db"] = overlap_db.max() - fall_db
    entries["variance"] = (PEAK_SPREAD_DB + SPREAD_SHARE * fall_db) ** 2
    for place, point in enumerate(points):
        near = np.linalg.norm(points - point, axis=1) < 1.2
        rise_db = entries["db"][:, near] - entries["db"][:, [place]]
        slopes = np.linalg.lstsq(points[near] - point, rise_db.T, rcond=None)[0]
        for name, slope in zip(("across", "down"), slopes, strict=False):
            entries[name][:, place] = slope
    return WidePatterns(entries, np.zeros(len(entries), READING), np.zeros(len(entries)))


def start_from_codebook(plan: PathPlan, link: Link) -> None:
    """The codebook tells the lobe's width, and a burst where a path is, so no sweep is needed."""
    assert link.wide
    site, state = plan.filter.known.site, plan.sweeper.state
    widths = np.ptp(link.wide.directions, axis=0)
    steps = widths[widths > 0] / np.ptp(positions_of(link), axis=0) if widths.any() else [1.0]
    site["curvature"] = FALL_DB * np.square([steps[0], steps[-1]])
    site["level_db"], site["floor_db"] = link.snr_db + plan.symbols_db, 0.0
    state["log_curvature"], state["trust"] = np.log(site["curvature"]).mean(), 3.0
    state["wait"], plan.search.state["blind"] = 1e9, BLIND
    resume(plan)


@inner_kernel
def _alone_db(own: WidePatterns, known: GainMap, each: Any, wide: int) -> float:
    entry, position = own.entries[wide, each.place], known.places[each.place].position
    turn_db = entry.across * (each.mean[0] - position[0]) + entry.down * (
        each.mean[1] - position[1]
    )
    return float(each.mean[LEVEL] + entry.db + turn_db)


@inner_kernel
def _weigh(own: WidePatterns, view: PathFilter) -> None:
    known, site, hypotheses = view.known, view.known.site[0], view.hypotheses[span(view, 0)]
    for each in hypotheses:
        each.weight *= (known.places[each.place].frames + 2) ** HABIT
    for wide in range(len(own.readings)):
        own.behind_db[wide] = 0.0
        for index, other in enumerate(view.paths):
            if other.is_alive and index:
                other_db = _alone_db(own, known, view.summaries[index], wide)
                own.behind_db[wide] = add_db(other_db, own.behind_db[wide])[0]
    # Those that were reported go first, since a bound tells little until the level is known.
    for is_bound in range(2):
        for wide, reading in enumerate(own.readings):
            total = 0.0
            for each in hypotheses:
                total += each.weight
            for each in hypotheses[: len(hypotheses) * (reading.is_bound == is_bound)]:
                each.weight = each.weight / total if each.weight > NEGLIGIBLE**2 * total else 0.0
                if each.weight:
                    entry = own.entries[wide, each.place]
                    gain_db, share = add_db(_alone_db(own, known, each, wide), own.behind_db[wide])
                    across, down = share * entry.across, share * entry.down
                    variances = state_variance(each, across, down, share), entry.variance
                    gain = Gain(gain_db, across, down, share, *variances, 0.0, 0.0)
                    hypothesis.update(each, gain, reading, site.error_db2, site.lost)
    view.paths[0].is_read = 1
    summarise(view, 0)


@kernel
def observe_blocks(plan: PathPlan, own: WidePatterns, gamma: np.ndarray) -> None:
    """gamma: [wide], 0 for those that were left out."""
    bound, strongest = left_out_under(gamma, np.inf), gamma[gamma.argmax()]
    if strongest <= 0 or not plan.filter.paths[0].is_alive:
        return
    for wide, reading in enumerate(own.readings):
        value = gamma[wide] or bound
        reading.gain_db, reading.is_bound = DB_PER_NEPER * np.log1p(value), gamma[wide] <= 0
        reading.noise_db2 = receiver_db2(value) + plan.rounding_db2[int(value != strongest)]
    _weigh(own, plan.filter)
