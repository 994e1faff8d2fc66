"""A frame's steps on a map of places, with several stations."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.likelihood import UNHEARD_GAMMA, receiver_db2
from beamtrack.phy.units import DB_PER_NEPER
from beamtrack.policy.base import Kernels
from beamtrack.policy.belief import Tracker, connects, copy
from beamtrack.policy.gain_aware.budget import Budget, next_frame, price_of, room, spend
from beamtrack.policy.gain_aware.map_planner import FIRST_PASSES
from beamtrack.policy.gain_aware.stations import choice, levels, place_filter
from beamtrack.policy.gain_aware.stations.choice import DB_PER_RATE, Choice
from beamtrack.policy.gain_aware.stations.levels import CLEAR, STEP_DB
from beamtrack.policy.gain_aware.stations.place_filter import UNLIKELY, PlaceFilter, pattern_of
from beamtrack.support.jit import inner_kernel, kernel

# A map is too unsure of anything deeper than this for a beacon to be aimed there.
DEPTH_DB = 12.0
# Knowing the place pays for this many frames, and is worth this much even where the beam is sure.
PLACE_FRAMES, LEAST_REGRET_DB = 2.0, 0.02

# Of each beam in the present frame: its pattern's mean and variance, and whether it is in the scan.
BEAM = np.dtype([("mean_db", "f8"), ("variance", "f8"), ("is_taken", "i8")])
# Of each station: its best beam, and as the scan grows, its level's variance and worth.
VIEW = np.dtype([("beam", "i8"), ("level_db", "f8"), ("variance", "f8"), ("worth", "f8")])
CLOCK = np.dtype([("passes", "i8"), ("is_fresh", "i8"), ("beam", "i8"), ("regret_db", "f8")])


@kernel
def _begin(plan: "PlacePlan", tracker: Tracker, new_pass: bool) -> None:
    own, clock, frame = plan.filter, plan.clock[0], plan.choice.state[0].frame
    new_pass = connects(tracker, new_pass)
    if clock.passes and frame >= plan.choice.delay_frames:
        choice.visit(plan.choice, int(own.belief.argmax()))
    if frame == plan.choice.delay_frames + 1 and clock.passes:
        for place, weight in enumerate(own.before):
            own.start[place] += (weight - own.start[place]) / (clock.passes + FIRST_PASSES)
    choice.begin(plan.choice, tracker.serving[0], new_pass)
    # Until a report can come, the filter waits at the first frame of the pass.
    if new_pass or frame >= plan.choice.delay_frames:
        place_filter.predict(own, plan.choice.levels, new_pass)
    clock.passes, clock.is_fresh = clock.passes + new_pass, 0
    next_frame(plan.budget, 0.0)


@kernel
def _observe(
    plan: "PlacePlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    own, known, (read_db, noise_db2) = plan.filter, plan.choice.levels, plan.readings
    plan.clock[0].is_fresh = 0
    for station in range(len(plan.views)):
        count, unheard, lost, place = 0, -1, 0.0, int(own.belief.argmax())
        for index, beam in enumerate(beams):
            if plan.choice.station[beam] != station:
                continue
            if gamma[index] > 0:
                own.state[0].faintest = min(own.state[0].faintest, gamma[index])
            if gamma[index] > UNHEARD_GAMMA:
                plan.heard[count] = beam
                read_db[count] = DB_PER_NEPER * math.log(gamma[index] - 1) - plan.offset_db[beam]
                noise_db2[count] = receiver_db2(gamma[index]) + plan.rounding_db2
                count += 1
            elif unheard < 0 or own.pattern_db[beam, place] > own.pattern_db[unheard, place]:
                unheard, lost = beam, levels.SILENT if gamma[index] > 0 else levels.MISSING
        if count:
            place_filter.update(own, known, station, plan.heard[:count], read_db, noise_db2)
        elif unheard >= 0:
            faintest = own.state[0].faintest
            floor_db = DB_PER_NEPER * math.log(min(max(faintest, UNHEARD_GAMMA), 1e4))
            floor_db -= plan.offset_db[unheard] + pattern_of(own, station, unheard, place)
            levels.read(known, station, floor_db - known.usual_db[place, station], 4.0, lost)


@inner_kernel
def _look(plan: "PlacePlan") -> None:
    """Bring the belief to the present, and choose the station and its beam."""
    own, now, clock = plan.filter, plan.now, plan.clock[0]
    copy(own.belief, now)
    for _ in range(min(plan.choice.state[0].frame, plan.choice.delay_frames)):
        place_filter.move(own, now, plan.next, 0)
        copy(plan.next, now)
    choice.clear_place(plan.choice)
    for each in plan.beams:
        each.mean_db = each.variance = 0.0
    total, least = 0.0, min(UNLIKELY, now[now.argmax()] / 2)
    for weight in now:
        total += weight * (weight > least)
    for place, weight in enumerate(now):
        if weight > least:
            choice.add_place(plan.choice, place, weight / total)
            for beam, each in enumerate(plan.beams):
                gain_db = max(pattern_of(own, plan.choice.station[beam], beam, place), -DEPTH_DB)
                each.mean_db += weight / total * gain_db
                each.variance += weight / total * gain_db**2
    for beam, each in enumerate(plan.beams):
        each.variance = max(each.variance - each.mean_db**2, 0.0)
        view = plan.views[plan.choice.station[beam]]
        is_first = plan.choice.station[view.beam] != plan.choice.station[beam]
        if is_first or each.mean_db > plan.beams[view.beam].mean_db:
            view.beam = beam
    station = choice.choose(plan.choice, plan.views[plan.choice.state[0].serving].beam)
    clock.beam, clock.is_fresh, clock.regret_db = plan.views[station].beam, 1, LEAST_REGRET_DB
    for place, weight in enumerate(now):
        if weight > least:
            best_db = pattern_of(own, station, own.best[station, place], place)
            lost_db = abs(best_db - pattern_of(own, station, clock.beam, place))
            clock.regret_db += weight * min(lost_db, DEPTH_DB)


@inner_kernel
def _probe(plan: "PlacePlan", price: float, beams: np.ndarray) -> int:
    """Greedily, by what each beacon tells of its station's level and of the place."""
    regret_db, error_db2 = plan.clock[0].regret_db, plan.filter.state[0].error_db2
    for station, view in enumerate(plan.views):
        offsets, each, peaked = plan.choice.now[station], plan.choice.stations[station], 1e-9
        for weight in offsets:
            peaked += weight**2
        view.level_db = each.usual_db + STEP_DB * (offsets.argmax() - CLEAR)
        # The variance of the Gaussian that is as peaked, which leaves out the rare blockage.
        view.variance = STEP_DB**2 * (1 / (4 * math.pi * peaked**2) - 1 / 13)
        view.worth = DB_PER_RATE * each.worth
    for each in plan.beams:
        each.is_taken = 0
    for count in range(len(beams)):
        best, most, of_place, of_level = -1, price, 0.0, 0.0
        for beam, each in enumerate(plan.beams):
            if each.is_taken or each.mean_db < 0.01 - DEPTH_DB:
                continue
            view = plan.views[plan.choice.station[beam]]
            gamma = math.exp((view.level_db + each.mean_db + plan.offset_db[beam]) / DB_PER_NEPER)
            noise_db2 = error_db2 + plan.rounding_db2 + receiver_db2(gamma) - 0.1 * each.mean_db
            place = each.variance / (each.variance + noise_db2 + view.variance)
            place *= gamma > UNHEARD_GAMMA
            level = 9 / (9 + noise_db2 + each.variance)
            worth = PLACE_FRAMES * regret_db * place + view.worth * level
            if worth > most:
                best, most, of_place, of_level = beam, worth, place, level
        if best < 0:
            return count
        view = plan.views[plan.choice.station[best]]
        beams[count], plan.beams[best].is_taken = best, 1
        regret_db, view.worth = regret_db * (1 - of_place), view.worth * (1 - of_level)
        view.variance /= 1 + view.variance / (error_db2 + plan.rounding_db2 + 0.1)
    return len(beams)


@kernel
def _decide(plan: "PlacePlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    clock, budget, count = plan.clock[0], plan.budget, 0
    if not clock.is_fresh:
        _look(plan)
    most = min(room(budget, slot), len(plan.beams))
    if most > 0:
        price = price_of(budget, DB_PER_RATE / tracker.slots)
        # A further round costs a turnaround too.
        price *= 1 + budget.turnaround_slots * (slot > 0)
        count = _probe(plan, price, beams[:most])
        spend(budget, count)
    if count == 0:
        beams[0] = clock.beam
        choice.tell(tracker, clock.beam, len(plan.beams))
    return count


@Kernels(_decide, _begin, _observe).of
class PlacePlan(NamedTuple):
    """offset_db: [beams], from an SNR at full power to Γ. now: the belief in the present frame.

    next: room for that. heard, readings: room for one station's part of a report.
    """

    filter: PlaceFilter
    choice: Choice
    budget: Budget
    offset_db: np.ndarray
    rounding_db2: float
    now: np.ndarray
    next: np.ndarray
    beams: np.ndarray
    views: np.ndarray
    heard: np.ndarray
    readings: tuple[np.ndarray, np.ndarray]
    clock: np.ndarray
