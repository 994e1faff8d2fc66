"""A few paths, and how readings update them.

The strongest path is a Gaussian sum, with a calm and a disturbed hypothesis at every place. Each
other path has one such pair. To each path, the others and the floor are a known background.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.policy.gain_aware import hypothesis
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
    HYPOTHESIS,
    LEVEL,
    READING,
    VELOCITY,
    add_db,
    alone,
    expect,
    merge,
    set_part,
)
from beamtrack.support.jit import inner_kernel

PATHS = 4
# A hypothesis with less weight is dropped; the leaps put more than this back.
NEGLIGIBLE = 1e-07
FLOOR_DB2 = 0.66
# In a disturbed frame the level jumps by about this much, and the place by this q.
JUMP_DB, TURN_DB = 7.5, 0.08
# The velocity's variance then grows by this share of the squared speed.
SPEED_JUMP = 0.3
# A path that was the strongest for this many frames is no side lobe. A blockage lasts as many.
FEW_FRAMES = 5
# A lobe this far under the strongest is followed, where other paths are sure to be of use.
BIRTH_DB = 11.0
# And one of another station, this far.
NEIGHBOUR_DB = 15.0
# The variance of the velocity before any has been seen, as q a frame.
FIRST_SPEED_DB = 0.12

# down: frames since it was near its usual level. served: frames as the strongest.
PATH = np.dtype(
    [(name, "i8") for name in ("is_alive", "age", "down", "served", "is_read", "is_changed")]
    + [("usual_db", "f8"), ("peak_db", "f8")]
)


class PathFilter(NamedTuple):
    """pairs: [places + PATHS - 1, 2], the first path's hypotheses and then the others'.

    hypotheses: the same, flat. summaries: [PATHS], each one's hypotheses on its likeliest lobe.
    readings: this frame's first taken[0]. leaps: [places], where the first path would leap to.
    leap: its chance a frame. directions: whether velocities last. The rest is room to work in.
    """

    known: GainMap
    pairs: np.ndarray
    hypotheses: np.ndarray
    summaries: np.ndarray
    paths: np.ndarray
    readings: np.ndarray
    taken: np.ndarray
    leaps: np.ndarray
    leap: float
    directions: bool
    spare: np.ndarray
    moved: np.ndarray


def new_filter(known: GainMap, most_readings: int, leap: float, directions: bool) -> PathFilter:
    places = len(known.places)
    pairs = np.zeros((places + PATHS - 1, 2), HYPOTHESIS)
    paths = pairs, pairs.reshape(-1), np.zeros(PATHS, HYPOTHESIS), np.zeros(PATHS, PATH)
    frame = np.zeros(most_readings, READING), np.zeros(1, np.int64)
    room = np.zeros(3, HYPOTHESIS), np.zeros(places, HYPOTHESIS)
    return PathFilter(known, *paths, *frame, np.zeros(places), float(leap), bool(directions), *room)


@inner_kernel
def span(own: PathFilter, path: int) -> slice:
    """Where a path's hypotheses are."""
    end = 2 * (len(own.leaps) + path)
    return slice(end - 2 if path else 0, end)


@inner_kernel
def background(own: PathFilter, path: int, beam: int, least_served: int) -> tuple[float, float]:
    """What the floor and the other paths give a beam, in dB, and its variance."""
    total_db, variance = own.known.site[0].floor_db, FLOOR_DB2
    # Until a path has served, it may be a side lobe of the first.
    is_doubted = own.paths[path].served < FEW_FRAMES and own.known.site[0].axes > 0
    for index, other in enumerate(own.paths):
        if other.is_alive and index != path and other.served >= least_served:
            gain = expect(
                own.known, own.summaries[index], beam, (-1e3, 0.0), is_doubted and index == 0
            )
            total_db, share = add_db(gain.db, total_db)
            variance = share**2 * (gain.state_db2 + gain.residual_db2) + (1 - share) ** 2 * variance
    return total_db, variance


@inner_kernel
def is_on_lobe(known: GainMap, gain: hypothesis.Gain) -> bool:
    return bool(gain.lobe_db > -0.9 * known.site[0].depth_db)


@inner_kernel
def summarise(own: PathFilter, path: int) -> None:
    """Scale a path's weights to 1, and merge the hypotheses on its likeliest lobe."""
    hypotheses, summary = own.hypotheses[span(own, path)], own.summaries[path]
    total, best = 1e-300, 0
    for index, each in enumerate(hypotheses):
        total += each.weight
        if each.weight > hypotheses[best].weight:
            best = index
    summary.weight, centre = 0.0, hypotheses[best]
    for each in hypotheses:
        each.weight /= total
        if each.weight > NEGLIGIBLE and fall_db(own.known, each.mean, centre.mean) < LOBE_DB:
            merge(summary, each, each.weight)
    summary.place = nearest(own.known, summary.mean, centre.place)
    own.paths[path].is_changed = 1
    own.paths[path].peak_db = alone(own.known, summary, summary.place).db


@inner_kernel
def usual_velocity(known: GainMap, own: Any) -> None:
    """Forget the velocity, and take that of other paths at this place."""
    site, (_, speed2, trust) = known.site[0], usual_at(known, own.place)
    velocity = known.places[own.place].velocity
    doubt = 2 * max(speed2 - trust**2 * (velocity[0] ** 2 + velocity[1] ** 2), 0.0) + speed2 / 10
    for axis in range(2):
        unseen = FIRST_SPEED_DB / site.curvature[axis] * (1 / 20 + 50 / (50 + site.frames))
        set_part(
            own, VELOCITY + axis, trust * velocity[axis], (axis < site.axes) * (doubt + unseen)
        )


@inner_kernel
def put(known: GainMap, own: Any, place: int, doubt_db: float, level_db: float) -> None:
    """Make it a path that is somewhere at this place, or further off by a q of `doubt_db`."""
    site, own.place = known.site[0], place
    for axis in range(2):
        variance = (axis < site.axes) * (1 / 12 + doubt_db / site.curvature[axis])
        set_part(own, axis, known.places[place].position[axis], variance)
    set_part(own, LEVEL, level_db, JUMP_DB**2)
    usual_velocity(known, own)


@inner_kernel
def branch(known: GainMap, pair: np.ndarray, path: Any, chance: float) -> None:
    """From a calm hypothesis, the same in a disturbed frame. A path that is down may return."""
    pair[1] = pair[0]
    site, calm, other = known.site[0], pair[0], pair[1]
    calm.is_disturbed, other.is_disturbed = 0, 1
    calm.prior_db, calm.prior_db2 = calm.mean[LEVEL], calm.covariance[LEVEL, LEVEL]
    other.covariance[LEVEL, LEVEL] += JUMP_DB**2
    if path.down:
        other.mean[LEVEL], chance = path.usual_db, max(chance, 1 / (path.down + FEW_FRAMES + 1))
    for axis in range(site.axes):
        step, speed = TURN_DB / site.curvature[axis], VELOCITY + axis
        other.covariance[axis, axis] += step / 2
        pace = SPEED_JUMP * (other.mean[speed] ** 2 + usual_at(known, other.place)[1])
        for row in (axis, speed):
            for column in (axis, speed):
                other.covariance[row, column] += step / 2 + pace
    other.weight = chance * calm.weight
    calm.weight -= other.weight


@inner_kernel
def set_path(own: PathFilter, path: int, start: Any) -> None:
    """Give a path this one hypothesis."""
    for each in own.hypotheses[span(own, path)]:
        each.weight = 0.0
    pair = own.pairs[len(own.leaps) + path - 1 if path else start.place]
    pair[0] = start
    pair[0].weight = 1.0
    branch(own.known, pair, own.paths[path], 0.01)
    summarise(own, path)


@inner_kernel
def begin_path(own: PathFilter, index: int, beam: int, gain_db: float) -> None:
    """A new path, which this beam was read on."""
    path = own.paths[index]
    path.is_alive, path.age, path.down, path.served, path.usual_db = 1, 0, 0, 0, gain_db
    put(own.known, own.spare[0], beam, CLOSE_DB / 2, gain_db + 1)
    set_path(own, index, own.spare[0])
    _weigh(own, index, 0)


@inner_kernel
def _weigh(own: PathFilter, path: int, first: int) -> None:
    """Update a path on the readings from `first` on. A lone pair heeds only its own lobe."""
    known, site, summary = own.known, own.known.site[0], own.summaries[path]
    hypotheses, is_read = own.hypotheses[span(own, path)], False
    for reading in own.readings[first : own.taken[0]]:
        if (
            path
            and reading.beam != summary.place
            and not is_on_lobe(known, alone(known, summary, reading.beam))
        ):
            continue
        behind, total, is_read = background(own, path, reading.beam, 0), 0.0, True
        for each in hypotheses:
            total += each.weight
        for each in hypotheses:
            each.weight = each.weight / total if each.weight > NEGLIGIBLE**2 * total else 0.0
            if each.weight:
                gain = expect(known, each, reading.beam, behind, True)
                hypothesis.update(each, gain, reading, site.error_db2, site.lost)
    if is_read:
        own.paths[path].is_read = 1
        summarise(own, path)


@inner_kernel
def update(own: PathFilter, first: int) -> None:
    """Take the frame's readings from `first` on."""
    own.spare[1] = own.summaries[0]
    paths, before = own.paths, own.spare[1]
    for index in range(PATHS - 1, -1, -1):
        if paths[index].is_alive:
            _weigh(own, index, first)
    has_leapt = fall_db(own.known, before.mean, own.summaries[0].mean) > 2 * LOBE_DB
    if has_leapt and paths[0].served > FEW_FRAMES:
        # The path that it was may come back.
        kept = _weakest(own, paths[0].usual_db)
        if kept > 0:
            paths[kept] = paths[0]
            set_path(own, kept, before)
            _weigh(own, kept, first)
        paths[0].age = paths[0].served = paths[0].down = 0
    for _ in range(PATHS - 1):
        beam, gain_db, places = -1, -np.inf, own.known.places
        rescues = rescue_chance(own.known) if own.known.site[0].axes else 1.0
        for reading in own.readings[first : own.taken[0]]:
            is_beside = places[reading.beam].station == places[own.summaries[0].place].station
            least_db = paths[0].peak_db - (BIRTH_DB * rescues if is_beside else NEIGHBOUR_DB)
            is_strong = not reading.is_bound and reading.gain_db > max(gain_db, least_db)
            if is_strong and _is_unexplained(own, reading):
                beam, gain_db = reading.beam, reading.gain_db
        index = _weakest(own, gain_db) if beam >= 0 else 0
        if index == 0:
            break
        begin_path(own, index, beam, gain_db)


@inner_kernel
def _weakest(own: PathFilter, level_db: float) -> int:
    """A path besides the first that is unused, or usually under this level; or else 0."""
    weakest = 0
    for index in range(1, PATHS):
        usual_db = own.paths[index].usual_db if own.paths[index].is_alive else -np.inf
        if usual_db < level_db:
            weakest, level_db = index, usual_db
    return weakest


@inner_kernel
def _is_unexplained(own: PathFilter, reading: Any) -> bool:
    known, site, position = own.known, own.known.site[0], own.known.places[reading.beam].position
    for index, path in enumerate(own.paths):
        if path.is_alive and fall_db(known, own.summaries[index].mean, position) < LOBE_DB:
            return False
    gain = expect(known, own.summaries[0], reading.beam, background(own, 0, reading.beam, 0), True)
    variance = gain.state_db2 + gain.residual_db2 + reading.noise_db2 + site.error_db2
    # Where a second path has seldom been of use, it takes more to believe in one.
    return bool(
        reading.gain_db > gain.db + math.sqrt(variance / (2 * rescue_chance(known)))
        or not site.axes
    )
