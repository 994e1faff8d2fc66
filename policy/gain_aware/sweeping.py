"""Sweeps of all beams: the first of a cold start, and a few later ones that check the layout."""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.likelihood import UNHEARD_GAMMA
from beamtrack.policy.gain_aware import layout
from beamtrack.policy.gain_aware.budget import MOST_FRAMES, Budget, borrow, spend
from beamtrack.policy.gain_aware.gain_map import MEMORY, arrange, forget
from beamtrack.policy.gain_aware.hypothesis import READING
from beamtrack.policy.gain_aware.path_filter import PathFilter, begin_path, update
from beamtrack.support.jit import inner_kernel

# The wait for the second sweep, over the time that a sweep takes to save up, and its growth.
WAIT = 3.5
# A sweep is half trusted if its beams are this far under the strongest, on average.
CONTRAST_DB = 5.0
# The curvature in use stays within this of the sweeps', in nepers; further off, it starts afresh.
CURVATURE_SLACK = 0.62
# Under a lower curvature, the strongest beam wanders too much for its steps to tell the layout.
NARROW_DB = 3.0
# The least curvature of a faded sweep: fades pass for a wide lobe, on which nothing is learned.
FADED_DB = 4.0
KEPT_SWEEPS = 64

STATE = np.dtype(
    [
        ("layout", "i8"),
        ("is_told", "i8"),
        ("count", "i8"),  # sweeps so far that held more than noise
        ("trust", "f8"),  # summed over those in this layout, as the weight of the next field
        ("log_curvature", "f8"),
        ("wait", "f8"),  # frames until the next is due
        ("parts", "i8"),  # of the one under way: in all, still to send, and frames until it is in
        ("unsent", "i8"),
        ("unheard", "i8"),
        ("is_lent", "i8"),  # only the first is
        ("peak", "i8"),
        ("restarts", "i8"),  # after each, the other users look for their paths anew
    ]
)


class Sweeper(NamedTuple):
    """latest: [beams], each one's last reading. odds: by layout. visited: were ever the strongest.

    drops_db: [KEPT_SWEEPS, beams], a ring of sweeps, each beam under the strongest.
    """

    state: np.ndarray
    latest: np.ndarray
    odds: np.ndarray
    visited: np.ndarray
    drops_db: np.ndarray
    work: np.ndarray


def new_sweeper(beams: int) -> Sweeper:
    latest, state = np.zeros(beams, READING), np.zeros(1, STATE)
    latest["beam"], latest["is_bound"], state["peak"] = np.arange(beams), 1, -1
    state["is_lent"], odds = 1, -2.5 * (np.arange(beams) == layout.UNORDERED)
    sweeps = np.zeros((KEPT_SWEEPS, beams))
    return Sweeper(state, latest, odds, np.zeros(beams, bool), sweeps, np.zeros(beams))


@inner_kernel
def saving(own: Sweeper, budget: Budget, room: int) -> int:
    """The beacons of the next part of a sweep, if one is due; a large codebook's seldom is."""
    state, beams, most = own.state[0], len(own.odds), int(0.7 * MOST_FRAMES * (budget.probes or 1))
    if state.unsent:
        return -(-beams // state.parts)
    is_wanted = state.wait <= 0 and not state.unheard and (beams <= most or state.trust < 1 / 3)
    return min(beams, room, room if state.is_lent else most) * is_wanted


@inner_kernel
def next_part(own: Sweeper, budget: Budget, room: int, delay: int, beams: np.ndarray) -> int:
    """Fill in every so-manyth beam, so that each part covers the codebook; returns how many."""
    state, size, count = own.state[0], saving(own, budget, room), 0
    if size <= 0:
        return 0
    if state.is_lent:
        borrow(budget, size)
    if budget.probes and budget.state[0].credit < size - 1 and not state.is_lent:
        return 0
    if not state.unsent:
        state.parts = state.unsent = -(-len(own.odds) // size)
    state.unsent -= 1
    state.unheard, state.is_lent = (1 + delay) * (state.unsent == 0), state.is_lent and state.unsent
    for beam in range(state.unsent, len(own.odds), state.parts):
        beams[count], count = beam, count + 1
    spend(budget, count)
    return count


@inner_kernel
def strongest(readings: np.ndarray) -> tuple[int, float]:
    """The beam and its gain; with none heard, -1."""
    peak, peak_db = -1, -np.inf
    for reading in readings:
        if not reading.is_bound and reading.gain_db > peak_db:
            peak, peak_db = reading.beam, reading.gain_db
    return peak, peak_db


@inner_kernel
def end_frame(own: Sweeper, view: PathFilter, probes: float, usual_db: float, fades: bool) -> None:
    """Weigh the layouts by a sweep that is in, or by a step; start afresh if the lobe changes."""
    state, known, site = own.state[0], view.known, view.known.site[0]
    is_swept, is_first = state.unheard == 1, not view.paths[0].is_alive
    state.wait, state.unheard = state.wait - 1, max(state.unheard - 1, 0)
    peak, peak_db = strongest(own.latest if is_swept else view.readings[: view.taken[0]])
    if peak < 0 or (is_first and not is_swept):
        return
    if state.trust > 2 or fades:
        _hold_curvature(own, view)
    drops_db, trust = own.drops_db[state.count % KEPT_SWEEPS], 0.0
    beside = layout.beams_beside(known, peak)
    first, odds = beside.start, own.odds[: max(beside.stop - beside.start, 2)]
    if is_swept:
        trust = _take_sweep(own, drops_db, own.latest[peak], site.error_db2)
        layout.weigh_sweep(odds, drops_db[beside], peak - first, own.work[beside], trust)
        state.wait = len(own.odds) / (probes or 1) * WAIT * _growth(state, site.axes)
    elif site.curvature[0] > NARROW_DB and peak_db > max(view.paths[0].peak_db - 2, usual_db - 6):
        if first <= state.peak < beside.stop and not own.visited[peak]:
            layout.weigh_step(odds, state.layout, state.peak - first, peak - first)
        own.visited[peak], state.peak = True, peak
    else:
        return
    if fades:
        # Fades look like beams in no order, and that order could not be found through them.
        own.odds[layout.UNORDERED] = -100 * layout.MOST_ODDS
    # The more that has been learned, the more it takes to start afresh.
    settled = 0.5 + 3 * site.frames / (site.frames + MEMORY)
    found = (
        state.layout
        if state.is_told or state.layout >= len(odds)
        else layout.likeliest(odds, state.layout, settled, state.count)
    )
    restarts = is_first or found != state.layout
    if restarts:
        if found != state.layout or not site.axes:
            layout.lay_out(known, found)
        state.layout, site.curvature[1] = found, site.curvature[0]
        state.trust *= not is_swept
        arrange(known, view.leaps)
    if is_swept:
        state.trust += trust
        curvature = max(layout.curvature_of(known, drops_db, own.latest, peak), FADED_DB * fades)
        state.log_curvature += (math.log(curvature) - state.log_curvature) * trust / state.trust
        restarts |= abs(_curvature_off(own, view)) > CURVATURE_SLACK * (1 + settled)
    if is_first:
        site.level_db, site.floor_db = peak_db, peak_db - drops_db[drops_db.argmax()]
    if restarts:
        _restart(own, view, peak, peak_db, is_swept)


@inner_kernel
def _growth(state: Any, axes: int) -> float:
    """Of the wait for the next sweep."""
    if state.layout == layout.UNORDERED:
        # Their order is found from the sweeps, and each one mends it.
        return float(1 + axes * (1.5 * state.count / KEPT_SWEEPS) ** 2)
    return float(WAIT ** min(state.count - 1, 12)) if state.trust > 1 / 3 else 1.0


@inner_kernel
def _hold_curvature(own: Sweeper, view: PathFilter) -> None:
    """To the filter, overlapping paths pass for one wide lobe, and a side lobe for a narrow one."""
    site, off = view.known.site[0], _curvature_off(own, view)
    for axis in range(site.axes):
        site.curvature[axis] *= math.exp(min(max(off, -CURVATURE_SLACK), CURVATURE_SLACK) - off)


@inner_kernel
def _curvature_off(own: Sweeper, view: PathFilter) -> float:
    """The one in use over the sweeps', in nepers."""
    site = view.known.site[0]
    held = math.log(site.curvature[0] * site.curvature[max(site.axes - 1, 0)]) / 2
    return float(held - own.state[0].log_curvature)


@inner_kernel
def _take_sweep(own: Sweeper, drops_db: np.ndarray, peak: Any, error_db2: float) -> float:
    """Fill in the drops, and return how far the sweep shows a lobe and not just noise."""
    mean_db = 1e-3
    for beam, reading in enumerate(own.latest):
        drops_db[beam] = max(peak.gain_db - reading.gain_db, 0.0)
        drops_db[beam] += layout.LEFT_OUT_DB * reading.is_bound
        mean_db += min(drops_db[beam], 30.0) / len(drops_db)
    # Of n beams that hold noise alone, the strongest has a Γ of about ln n.
    if peak.gamma < math.log(len(drops_db)) + UNHEARD_GAMMA:
        return 1e-6
    own.state[0].count += 1
    return float(mean_db**2 / (mean_db**2 + CONTRAST_DB**2 + 10 * error_db2))


@inner_kernel
def _restart(own: Sweeper, view: PathFilter, peak: int, peak_db: float, is_swept: bool) -> None:
    forget(view.known)
    own.state[0].restarts += 1
    if is_swept:
        view.known.site[0].curvature.fill(math.exp(own.state[0].log_curvature))
        view.taken[0] = len(own.latest)
        for beam in range(len(own.latest)):
            view.readings[beam] = own.latest[beam]
    for path in view.paths:
        path.is_alive = 0
    begin_path(view, 0, peak, peak_db)
    update(view, 0)
