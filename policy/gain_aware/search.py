"""What a beacon away from the known lobes is worth: it may find a lost path, or a new one."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.policy.gain_aware.gain_map import LOBE_DB, MEMORY, GainMap, fall_db, rescue_chance
from beamtrack.policy.gain_aware.hypothesis import LEVEL, alone
from beamtrack.policy.gain_aware.path_filter import PathFilter
from beamtrack.policy.gain_aware.path_motion import DOWN_DB, SINKING
from beamtrack.support.jit import inner_kernel

# A beacon tells of the places within this q.
COVER_DB = 11.0
# That is out of date after so many frames, or once the link has fallen by so much.
STALE_FRAMES, STALE_DB = 30.0, 44.0
# The usual gain rises to the present one at this rate.
RISING = 0.2
# The worth of searching all beams: at any time, while the site is new, and
# for each dB by which the link is weaker than usual.
ALWAYS, WHILE_NEW, PER_DB = 0.04, 1.7, 1.8
# The frames for which it pays to have found a lost path.
FOUND_FRAMES = 1.9
# So many beams nearest the data beam are worth their price after so many frames there unread.
CHECKED, UNREAD_FRAMES = 5, 15.0

_STATE = np.dtype([("usual_db", "f8"), ("last_db", "f8"), ("blind", "f8")])


class Search(NamedTuple):
    """stale: [beams], 0 if it or one beside it was just probed. unread: see `CHECKED`.

    The state has the best gain, usual and last, and how `blind` the link is away from the
    known lobes: 1, or less where bursts of wide beams watch all directions.
    """

    stale: np.ndarray
    unread: np.ndarray
    state: np.ndarray


def new_search(beams: int) -> Search:
    return Search(np.zeros(beams), np.zeros(beams), np.array([(0.0, 0.0, 1.0)], _STATE))


@inner_kernel
def _shortfall_db(own: Search, best_db: float) -> float:
    return float(min(max(own.state[0].usual_db - best_db - DOWN_DB / 2, 0.0), STALE_DB))


@inner_kernel
def age(own: Search, view: PathFilter, best: int, new_pass: bool) -> None:
    state, best_db = own.state[0], -np.inf
    for path in view.paths:
        if path.is_alive:
            best_db = max(best_db, path.peak_db)
    state.usual_db += (RISING if best_db > state.usual_db else SINKING) * (best_db - state.usual_db)
    fall = max(state.last_db - best_db - DOWN_DB / 2, 0.0) / STALE_DB
    state.last_db = best_db if fall else max(best_db, state.last_db - DOWN_DB / 2)
    step = 1 / STALE_FRAMES + (0.0 if new_pass else fall)
    for beam in range(len(own.stale)):
        # It goes on growing slowly, so that the least likely beam has its turn too.
        own.stale[beam] = max(min(own.stale[beam] + step, 1.0), own.stale[beam]) + 1 / MEMORY
    checked = min(CHECKED, len(own.unread)) if view.known.site[0].axes else 1
    for beam in view.known.places[best].near[:checked]:
        own.unread[beam] += 1


@inner_kernel
def note_probe(own: Search, known: GainMap, beam: int) -> None:
    own.unread[beam] = 0
    for other, place in enumerate(known.places):
        fall = fall_db(known, place.position, known.places[beam].position)
        own.stale[other] = min(own.stale[other], (fall / COVER_DB) ** 2)


@inner_kernel
def discount(known: GainMap, worth: np.ndarray, beam: int) -> None:
    """A beacon that is already in a scan does its neighbours' work."""
    for other, place in enumerate(known.places):
        fall = fall_db(known, place.position, known.places[beam].position)
        worth[other] *= fall**2 / (fall**2 + COVER_DB**2)


@inner_kernel
def value(
    own: Search, view: PathFilter, best: int, best_db: float, is_first: bool, worth: np.ndarray
) -> None:
    """Fill in each beam's worth in dB. `best` is the data beam; it `is_first` path's, or not."""
    known, site, area = view.known, view.known.site[0], 1.0
    urgency = ALWAYS + WHILE_NEW / (1 + site.frames / MEMORY) ** 4
    urgency += PER_DB * _shortfall_db(own, best_db) * rescue_chance(known)
    urgency *= own.state[0].blind
    for axis in range(site.axes):
        area *= max(math.sqrt(4 * COVER_DB / site.curvature[axis]), 1.0)
    for beam, stale in enumerate(own.stale):
        regret_db = 0.0
        for each in view.pairs[beam]:
            if each.weight > 1e-6 and fall_db(known, each.mean, view.summaries[0].mean) >= LOBE_DB:
                held_db = max(alone(known, each, best).db, site.floor_db) if is_first else best_db
                regret_db += each.weight * max(each.mean[LEVEL] - held_db, 0.0)
        lost = FOUND_FRAMES * regret_db * (stale > 0)
        worth[beam] = area * (lost + urgency * view.leaps[beam] * stale**2 + 1e-12)


@inner_kernel
def check_neighbours(own: Search, price: float, worth: np.ndarray) -> None:
    """A gain map that is wrong about a beam would never ask for it, and so never be mended."""
    for beam, frames in enumerate(own.unread):
        if frames > UNREAD_FRAMES:
            worth[beam] += price * frames / UNREAD_FRAMES
