"""How the paths move on by a frame: at a nearly constant velocity, or now and then by a leap."""

import math
from typing import Any

from beamtrack.policy.gain_aware.gain_map import (
    CLOSE_DB,
    LOBE_DB,
    GainMap,
    fall_db,
    nearest,
    rescue_chance,
    usual_at,
)
from beamtrack.policy.gain_aware.hypothesis import (
    LEVEL,
    SIZE,
    VELOCITY,
    add_db,
    merge,
    set_part,
    split,
)
from beamtrack.policy.gain_aware.layout import may_be_a_row
from beamtrack.policy.gain_aware.path_filter import (
    FEW_FRAMES,
    JUMP_DB,
    NEGLIGIBLE,
    PATHS,
    PathFilter,
    background,
    branch,
    put,
    set_path,
    summarise,
    usual_velocity,
)
from beamtrack.support.jit import inner_kernel

# The velocity changes by this share of itself and of the usual speed, and at least by this q.
SPEED_NOISE, ACCELERATION_DB = 0.16, 0.00013
# A path follows the changes in the usual speed along its way, to this power.
SPEED_POWER = 0.63
# A hypothesis is shared among places once its deviation is over this many beams.
SPLIT_BEAMS = 0.26
# A level this far under the usual one is down. The usual one sinks to it at this rate.
DOWN_DB, SINKING = 2.3, 0.005
# A leap is half as likely at this q. Anywhere, and on a learned side lobe, it has these weights.
LEAP_REACH_DB, ANYWHERE, ON_SIDE_LOBES = 12.0, 1.8, 15.0
# The path that it leaps to is this much weaker, on average.
LEAP_DROP_DB = 3.8


@inner_kernel
def stay_chance(known: GainMap) -> float:
    """That a new pass goes on from where the last one ended, as a radio's does."""
    return float((known.site[0].continued + 0.6) / (known.site[0].passes + 1))


@inner_kernel
def predict(own: PathFilter, new_pass: bool) -> None:
    known, first = own.known, own.summaries[0]
    _reorder(own)
    stays = stay_chance(known) if new_pass else 1 - own.leap
    for index, path in enumerate(own.paths):
        if new_pass:
            path.age = path.served = 0
            path.is_alive &= index == 0 or stays > 0.5
        _age(path, own.summaries[index].mean[LEVEL])
        if index and path.is_alive:
            _move_other(own, index)
        path.is_read = 0
    _spread_first(own, stays, new_pass)
    _weigh_leaps(own)
    held_db = max(own.paths[0].usual_db, first.mean[LEVEL]) - usual_at(known, first.place)[0]
    for index, pair in enumerate(own.pairs[: len(own.moved)]):
        pair[0] = own.moved[index]
        pair[1].weight, pair[1].is_disturbed = 0.0, 1
        if pair[0].weight:
            branch(known, pair, own.paths[0], known.site[0].disturbed)
        level_db, chance = usual_at(known, index)[0], own.leaps[index]
        if new_pass:
            chance = (known.places[index].starts + 1 / len(own.moved)) / (known.site[0].passes + 1)
        put(known, own.spare[0], index, 0.0, level_db + (not new_pass) * (held_db - LEAP_DROP_DB))
        merge(pair[1], own.spare[0], (1 - stays) * chance + 1e-30)
    summarise(own, 0)
    own.taken[0] = 0


@inner_kernel
def _age(path: Any, level_db: float) -> None:
    path.age += 1
    sunk_db = path.usual_db + SINKING * (level_db - path.usual_db)
    risen_db = min(level_db, path.usual_db + DOWN_DB)
    path.usual_db = level_db if path.age <= FEW_FRAMES else max(sunk_db, risen_db)
    path.down = path.down + 1 if level_db < path.usual_db - DOWN_DB else 0


@inner_kernel
def _reorder(own: PathFilter) -> None:
    """End the paths that have met another or sunk into the background; put the strongest first."""
    paths, summaries, best = own.paths, own.summaries, 0
    for index in range(1, PATHS):
        path, summary = paths[index], summaries[index]
        for other in range(index):
            if (
                paths[other].is_alive
                and fall_db(own.known, summary.mean, summaries[other].mean) < LOBE_DB
            ):
                path.is_alive = 0
        if path.is_alive and not path.down:
            path.is_alive = (
                add_db(path.peak_db, background(own, index, summary.place, 0)[0])[1] > 1 / 4
            )
        if path.is_alive and path.is_read and path.peak_db > paths[best].peak_db + CLOSE_DB / 2:
            best = index
    if best:
        own.spare[0], own.spare[1] = summaries[0], summaries[best]
        one, other = paths[0], paths[best]
        one.age, other.age, one.served, other.served = other.age, one.age, other.served, one.served
        one.down, other.down = other.down, one.down
        one.usual_db, other.usual_db = other.usual_db, one.usual_db
        set_path(own, best, own.spare[0])
        set_path(own, 0, own.spare[1])


@inner_kernel
def _scale(own: Any, part: int, factor: float) -> None:
    for other in range(SIZE):
        own.covariance[part, other] *= factor
        own.covariance[other, part] *= factor


@inner_kernel
def _move(known: GainMap, own: Any, keeps_velocity: bool, is_first: bool) -> None:
    """The Kalman filter's prediction."""
    if not keeps_velocity:
        usual_velocity(known, own)
    site, mean, covariance = known.site[0], own.mean, own.covariance
    level_db, speed2, _ = usual_at(known, own.place)
    for axis in range(site.axes):
        speed = VELOCITY + axis
        mean[axis] += mean[speed]
        for other in range(SIZE):
            covariance[axis, other] += covariance[speed, other]
        for other in range(SIZE):
            covariance[other, axis] += covariance[other, speed]
        change = ACCELERATION_DB / site.curvature[axis] + SPEED_NOISE**2 * site.axes * (
            speed2 + mean[speed] ** 2
        )
        covariance[axis, axis] += change / 2
        covariance[speed, speed] += change
    own.place = nearest(known, mean, own.place)
    next_db, next2, _ = usual_at(known, own.place)
    if is_first:
        # An Ornstein-Uhlenbeck process about the place's usual level.
        keep = 1 / (1 + site.level_step_db2 / site.level_db2 / 2)
        mean[LEVEL] = next_db + keep * (mean[LEVEL] - level_db)
        _scale(own, LEVEL, keep)
    for axis in range(site.axes):
        factor = 0.99 * (next2 / speed2) ** SPEED_POWER
        mean[VELOCITY + axis] *= factor
        _scale(own, VELOCITY + axis, factor)
        # Past the codebook's edge, a path looks as if it stood there and faded.
        position = known.places[own.place].position[axis]
        reach = min(max(math.sqrt(LOBE_DB / 3 / site.curvature[axis]), 0.55), 1.0)
        if abs(mean[axis] - position) > reach:
            mean[axis] = position + math.copysign(reach, mean[axis] - position)
            mean[VELOCITY + axis] /= 5
    # Under the floor a path would show nothing, and never be looked at again.
    mean[LEVEL] = max(mean[LEVEL], site.floor_db - DOWN_DB)
    covariance[LEVEL, LEVEL] += site.level_step_db2
    _scale(own, LEVEL, JUMP_DB / math.sqrt(max(covariance[LEVEL, LEVEL], JUMP_DB**2)))


@inner_kernel
def _move_other(own: PathFilter, index: int) -> None:
    site, pair = own.known.site[0], own.pairs[len(own.moved) + index - 1]
    pair[0] = own.summaries[index]
    each = pair[0]
    _move(own.known, each, own.directions, False)
    for axis in range(site.axes):
        # One Gaussian cannot follow a path further than this; a search finds it again.
        if each.covariance[axis, axis] > CLOSE_DB / site.curvature[axis]:
            set_part(each, axis, each.mean[axis], CLOSE_DB / site.curvature[axis])
            each.mean[VELOCITY + axis] *= 0.7
    branch(own.known, pair, own.paths[index], site.disturbed / FEW_FRAMES)
    pair[1].weight *= min(2 * rescue_chance(own.known), 1.0)
    summarise(own, index)


@inner_kernel
def _spread_first(own: PathFilter, stays: float, new_pass: bool) -> None:
    """Move each place's hypotheses, split the wide ones, and merge what lands on each place."""
    column, part = own.spare[1], own.spare[2]
    for each in own.moved:
        each.weight = 0.0
    for pair in own.pairs[: len(own.moved)]:
        whole = pair[0]
        if whole.weight + pair[1].weight < NEGLIGIBLE:
            continue
        if pair[1].weight:
            merge(whole, pair[1], pair[1].weight)
        _move(own.known, whole, own.directions and not new_pass, True)
        widest2 = SPLIT_BEAMS**2 if whole.weight > 1e-4 else math.inf
        wide, tall = int(whole.covariance[0, 0] > widest2), int(whole.covariance[1, 1] > widest2)
        for across in range(-wide, wide + 1):
            own.spare[1] = whole
            if wide:
                split(column, whole, 0, across)
            for down in range(-tall, tall + 1):
                own.spare[2] = column
                if tall:
                    split(part, column, 1, down)
                part.place = nearest(own.known, part.mean, whole.place)
                share = 0.5 ** (wide + abs(across) + tall + abs(down))
                merge(own.moved[part.place], part, stays * share * whole.weight)


@inner_kernel
def _weigh_leaps(own: PathFilter) -> None:
    """Where the strongest path is if not where it seems: nearby, or where this is a side lobe.

    Nearby reaches round the codebook's edges, as a DFT's beams do.
    """
    known, site, first, total = own.known, own.known.site[0], own.summaries[0], 0.0
    beams = len(known.places)
    for index, place in enumerate(known.places):
        fall, entry = 0.0, known.entries[first.place, index]
        for axis in range(2):
            apart = abs(first.mean[axis] - place.position[axis])
            fall += site.curvature[axis] * min(apart, site.extent[axis] + 1.2 - apart) ** 2
        side_lobe = max(entry.deviation + known.offsets[entry.offset].deviation, 0.0)
        chance = (ANYWHERE + ON_SIDE_LOBES * side_lobe**2) / beams
        chance += (site.axes > 0) / (1 + (fall / LEAP_REACH_DB) ** site.axes)
        own.leaps[index] = chance + (
            site.axes == 1
            and not known.places[-1].station
            and may_be_a_row(beams, abs(index - first.place))
        )
        total += own.leaps[index]
    for index in range(beams):
        own.leaps[index] /= total
