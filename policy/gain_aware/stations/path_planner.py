"""A frame's steps with several stations and no map: the path tracker over all their beams.

The place is the beam that the strongest path is on. At each place it counts which beam of each
other station a path was on, and probes that one when the station's level is worth knowing.
"""

from typing import NamedTuple

import numpy as np

from beamtrack.policy.base import Kernels
from beamtrack.policy.belief import Tracker, connects
from beamtrack.policy.gain_aware import path_planner
from beamtrack.policy.gain_aware.budget import price_of, room, spend
from beamtrack.policy.gain_aware.gain_map import LOBE_DB, fall_db
from beamtrack.policy.gain_aware.hypothesis import LEVEL
from beamtrack.policy.gain_aware.path_filter import PathFilter
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.policy.gain_aware.stations import choice, levels
from beamtrack.policy.gain_aware.stations.choice import DB_PER_RATE, Choice
from beamtrack.support.jit import inner_kernel, kernel

# The count of a station's beams at a place is over this many frames there.
MEMORY_FRAMES = 20.0
# The variance of a level that is read on a beam which is only thought to be the best.
GUESS_DB2 = 6.0

# beam: its best. path: the strongest on it, or -1.
VIEW = np.dtype([("beam", "i8"), ("path", "i8"), ("is_asked", "i8")])


@kernel
def _begin(plan: "StationsPlan", tracker: Tracker, new_pass: bool) -> None:
    own, new_pass = plan.inner.filter, connects(tracker, new_pass)
    if own.paths[0].is_alive and plan.choice.state[0].frame >= plan.choice.delay_frames:
        _learn_place(plan)
    choice.begin(plan.choice, tracker.serving[0], new_pass)
    path_planner.begin(plan.inner, tracker, new_pass)
    for view in plan.views:
        view.is_asked = 0


@inner_kernel
def _learn_place(plan: "StationsPlan") -> None:
    own, known, left = plan.inner.filter, plan.choice.levels, plan.choice.state[0].place
    place = own.summaries[0].place
    _find_beams(plan, own)
    for station, view in enumerate(plan.views):
        if view.path >= 0 and own.paths[view.path].is_read:
            for beam, share in enumerate(plan.shares[place]):
                if plan.choice.station[beam] == station:
                    plan.shares[place, beam] += ((beam == view.beam) - share) / MEMORY_FRAMES
        plan.level_db[station] = known.usual_db[left, station]
    choice.visit(plan.choice, place)
    for station in range(len(plan.views) * (place != left)):
        if known.visits[place, station].sum() == 0:
            known.usual_db[place, station] = plan.level_db[station]
        # These places are coarse, so a level does not leap where the usual one does.
        levels.shift(known, station, plan.level_db[station] - known.usual_db[place, station])


@inner_kernel
def _find_beams(plan: "StationsPlan", own: PathFilter) -> None:
    """Each station's best beam: that of its strongest path, or else its usual one at this place."""
    shares, station = plan.shares[own.summaries[0].place], plan.choice.station
    for view in plan.views:
        view.path = -1
    for beam, share in enumerate(shares):
        view = plan.views[station[beam]]
        if share > shares[view.beam]:
            view.beam = beam
    for index, path in enumerate(own.paths):
        view = plan.views[station[own.summaries[index].place]]
        if path.is_alive and (view.path < 0 or path.peak_db > own.paths[view.path].peak_db):
            view.path, view.beam = index, own.summaries[index].place


@kernel
def _observe(
    plan: "StationsPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    own, known, place = plan.inner.filter, plan.choice.levels, plan.choice.state[0].place
    path_planner.observe(plan.inner, tracker, beams, detected, gamma)
    if not own.paths[0].is_alive:
        return
    _find_beams(plan, own)
    for station, view in enumerate(plan.views):
        level_db, variance, is_bound, is_near = -np.inf, GUESS_DB2, True, False
        for beam in beams:
            reading = plan.inner.sweeper.latest[beam]
            if plan.choice.station[beam] == station:
                is_near |= _is_near(own, beam, view.beam)
                if reading.gain_db - 99 * reading.is_bound > level_db - 99 * is_bound:
                    level_db, is_bound, best = reading.gain_db, reading.is_bound > 0, beam
        if level_db == -np.inf:
            continue
        if view.path >= 0 and is_near:
            level_db, is_bound = own.paths[view.path].peak_db, False
            variance = own.summaries[view.path].covariance[LEVEL, LEVEL]
        level_db -= plan.inner.symbols_db
        if not plan.is_known[station]:
            plan.is_known[station] = 1
            known.usual_db[:, station].fill(level_db)
        offset_db = level_db - known.usual_db[place, station]
        expected_db = levels.STEP_DB * (known.belief[station].argmax() - levels.CLEAR)
        if is_near or (offset_db > expected_db and not is_bound):
            levels.read(known, station, offset_db, variance, is_bound * levels.MISSING)
        if view.path < 0 and not is_bound and (is_near or offset_db > expected_db):
            view.beam = best
            plan.shares[own.summaries[0].place, best] += (not is_near) / MEMORY_FRAMES


@inner_kernel
def _is_near(own: PathFilter, beam: int, other: int) -> bool:
    places = own.known.places
    return bool(fall_db(own.known, places[beam].position, places[other].position) < LOBE_DB)


@kernel
def _decide(plan: "StationsPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    inner, budget = plan.inner, plan.inner.budget
    own = path_planner.present_filter(inner)
    if not inner.filter.paths[0].is_alive:
        return path_planner.decide(inner, tracker, slot, beams)
    if not (inner.delay_frames and inner.clock[0].has_scanned):
        path_planner.look_ahead(inner)
        _find_beams(plan, own)
        choice.clear_place(plan.choice)
        choice.add_place(plan.choice, plan.choice.state[0].place, 1.0)
        serving = plan.views[plan.choice.state[0].serving]
        inner.clock[0].station = choice.choose(plan.choice, serving.beam)
    count = path_planner.decide(inner, tracker, slot, beams)
    wanted = plan.views[inner.clock[0].station]
    if wanted.path < 0:
        inner.clock[0].beam = wanted.beam
    price = price_of(budget, DB_PER_RATE / tracker.slots)
    for station, view in enumerate(plan.views):
        for beam in beams[:count]:
            view.is_asked |= _is_near(own, beam, view.beam)
        worth = DB_PER_RATE * plan.choice.stations[station].worth
        if slot == 0 and not view.is_asked and worth > price and room(budget, count) > 0:
            beams[count], count, view.is_asked = view.beam, count + 1, 1
            spend(budget, 1)
    if count == 0:
        beams[0] = inner.clock[0].beam
    return count


@Kernels(_decide, _begin, _observe).of
class StationsPlan(NamedTuple):
    """shares: [places, beams], how often each was its station's best. level_db: room.

    is_known: [stations], whether each has been heard at all.
    """

    inner: PathPlan
    choice: Choice
    shares: np.ndarray
    views: np.ndarray
    level_db: np.ndarray
    is_known: np.ndarray
