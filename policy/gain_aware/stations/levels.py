"""Each station's level: the usual one at each place, and a hidden Markov model of an offset.

The offsets lie on a grid. Their chain is learned by online expectation-maximisation, from a prior
in which a link is mostly clear, falls at once when it is blocked, and comes back as quickly.
"""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.policy.belief import copy
from beamtrack.support.jit import inner_kernel

STEP_DB, CLEAR = 1.5, 30
SIZE = 2 * CLEAR + 1
# The prior: the chance in a step that a blockage begins or ends, its depth, and its drift.
STEP_S, BEGINS, ENDS, DEPTH_DB, DRIFT_DB = 0.02, 0.01, 0.03, 15.0, 1.5
# What that is worth in frames at each offset, and the most frames that are remembered there.
PRIOR_FRAMES, MEMORY_FRAMES = 10.0, 5000.0
# The usual level is the median over visits to a place. A map's word is worth so many of them.
MAP_VISITS, MEMORY_VISITS = 4.0, 30.0
# A return within so many frames is the same visit, and may well be in the same blockage.
BETWEEN_VISITS = 100
# The chance that a reading says nothing of the level, as a density over the grid.
OUTLIER = 1e-4
# The same for a beam that is missing from a report, and for one that is in it and shows only noise.
MISSING, SILENT = 0.1, 0.003
# With no places, the usual level is a running mean over so many frames, and no lower than this.
FOLLOW_FRAMES, LEAST_USUAL_DB = 50.0, -15.0
NEGLIGIBLE = 1e-3


class Levels(NamedTuple):
    """belief: [stations, SIZE] in the frame that was last reported. before: in the frame before.

    predicted: the belief without that frame's readings. counts, moves: [SIZE, SIZE], the chain.
    base_db, usual_db: [places, stations]: the level as it was first known, and as it is now.
    visits: [places, stations, SIZE], how often each offset from `base_db` was seen.
    due: [places, stations], the frame from which a visit counts again.
    is_read: [2, stations], in this frame and in this visit.
    """

    belief: np.ndarray
    before: np.ndarray
    predicted: np.ndarray
    counts: np.ndarray
    moves: np.ndarray
    base_db: np.ndarray
    usual_db: np.ndarray
    visits: np.ndarray
    due: np.ndarray
    is_read: np.ndarray
    work: np.ndarray


def offsets_db() -> np.ndarray:
    return STEP_DB * (np.arange(SIZE) - CLEAR)


def new_levels(usual_db: np.ndarray, guess_db: float, frame_s: float) -> Levels:
    """usual_db: [places, stations] from a map, or NaN where there is none."""
    offset = offsets_db()

    def shares(weights: np.ndarray) -> np.ndarray:
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    # A level may be over the usual one, where the map is wrong or the station often blocked.
    anywhere = shares(np.exp(-np.abs(offset + DEPTH_DB) / DEPTH_DB) * np.where(offset > 0, 0.3, 1))
    drift_db = np.where(offset == 0, DRIFT_DB / 4, DRIFT_DB)[:, None]
    drift = shares(np.exp(-np.abs(offset - offset[:, None]) / drift_db))
    moves = (1 - BEGINS - ENDS) * drift + BEGINS * anywhere + ENDS * (offset == 0)
    # A blockage lasts as long whatever the frame, so a shorter one takes a step only now and then.
    rests = max(1 - frame_s / STEP_S, 0.0)
    moves = (1 - rests) * moves + rests * np.eye(SIZE)
    stations = usual_db.shape[1]
    visits = MAP_VISITS * (offset == 0) * np.isfinite(usual_db)[..., None]
    beliefs = np.zeros((3, stations, SIZE), np.float32)
    chain = (PRIOR_FRAMES * moves).astype(np.float32), moves.astype(np.float32)
    tables = (
        *np.tile(np.nan_to_num(usual_db, nan=guess_db).astype(float), (2, 1, 1)),
        visits.astype(np.float32),
    )
    room = np.zeros((2, stations), np.int64), np.zeros(SIZE, np.float32)
    return Levels._make([*beliefs, *chain, *tables, np.zeros(usual_db.shape, np.int64), *room])


@inner_kernel
def move(own: Levels, belief: np.ndarray, moved: np.ndarray) -> None:
    moved.fill(0.0)
    for offset, weight in enumerate(belief):
        if weight > 1e-7:
            for following in range(SIZE):
                moved[following] += weight * own.moves[offset, following]


@inner_kernel
def predict(own: Levels, new_pass: bool) -> None:
    for station, belief in enumerate(own.belief):
        if new_pass:
            # A pass begins as a link goes on that was clear some time ago.
            for offset in range(SIZE):
                belief[offset] = 0.2 / SIZE + 0.8 * (offset == CLEAR)
        elif own.is_read[0, station]:
            _learn_moves(own, station)
        own.is_read[0, station] = 0
        move(own, belief, own.predicted[station])
        copy(belief, own.before[station])
        copy(own.predicted[station], belief)


@inner_kernel
def _learn_moves(own: Levels, station: int) -> None:
    """Add the expected count of each move from the frame before to this one."""
    ratio = own.work
    for offset in range(SIZE):
        ratio[offset] = own.belief[station, offset] / (own.predicted[station, offset] + 1e-20)
    for offset, weight in enumerate(own.before[station]):
        if weight > NEGLIGIBLE:
            counts, moves, total = own.counts[offset], own.moves[offset], np.float32(0)
            for following in range(SIZE):
                counts[following] += weight * moves[following] * ratio[following]
                total += counts[following]
            kept = np.float32(min(MEMORY_FRAMES / float(total), 1.0))
            for following in range(SIZE):
                moves[following] = counts[following] / total + np.float32(1e-6)
                counts[following] *= kept


@inner_kernel
def weigh(own: Levels, station: int, likelihood: np.ndarray) -> None:
    belief, total = own.belief[station], 1e-30
    for offset in range(SIZE):
        total += belief[offset] * likelihood[offset]
    for offset in range(SIZE):
        belief[offset] = belief[offset] * likelihood[offset] / total
    own.is_read[0, station] = own.is_read[1, station] = 1


@inner_kernel
def read(own: Levels, station: int, offset_db: float, variance: float, lost: float) -> None:
    """A reading of the offset. With a chance that it was `lost`, it only shows it to be lower."""
    at = min(max(offset_db / STEP_DB, -CLEAR), CLEAR) + CLEAR
    spread2 = variance / STEP_DB**2 + 1 / 12
    for offset in range(SIZE):
        apart2 = 0.0 if lost and offset < at else (offset - at) ** 2 / spread2
        own.work[offset] = (lost or OUTLIER) + (apart2 < 30 and math.exp(-apart2 / 2))
    weigh(own, station, own.work)


@inner_kernel
def shift(own: Levels, station: int, by_db: float) -> None:
    """Move the belief along the grid, as when the level stays and the usual one changes."""
    belief, steps = own.belief[station], by_db / STEP_DB
    own.work.fill(0.0)
    lower = math.floor(steps)
    for offset, weight in enumerate(belief):
        own.work[min(max(offset + lower, 0), SIZE - 1)] += weight * (1 + lower - steps)
        own.work[min(max(offset + lower + 1, 0), SIZE - 1)] += weight * (steps - lower)
    copy(own.work, belief)
    # That was no move of the chain.
    own.is_read[0, station] = 0


@inner_kernel
def end_visit(own: Levels, place: int, clock: int, stays: bool) -> None:
    """Count the offsets that were seen at this place, and take their median as the usual level.

    A UE that `stays` there makes a new visit now and then.
    """
    for station, belief in enumerate(own.belief):
        is_new = own.is_read[1, station] and clock >= own.due[place, station]
        own.is_read[1, station], visits = 0, own.visits[place, station]
        if not is_new:
            continue
        own.due[place, station] = clock + BETWEEN_VISITS
        if visits.sum() == 0:
            own.base_db[place, station] = own.usual_db[place, station]
        steps = round((own.usual_db[place, station] - own.base_db[place, station]) / STEP_DB)
        for offset, weight in enumerate(belief):
            visits[min(max(offset + steps, 0), SIZE - 1)] += weight
        total = visits.sum()
        below, kept = 0.0, min(MEMORY_VISITS / total, 1.0)
        was_db, median = own.usual_db[place, station], 0
        for offset in range(SIZE):
            median = offset if below < total / 2 else median
            below += visits[offset]
            visits[offset] *= kept
        own.usual_db[place, station] = own.base_db[place, station] + STEP_DB * (median - CLEAR)
        if stays and median != CLEAR + steps:
            shift(own, station, was_db - own.usual_db[place, station])


@inner_kernel
def follow(own: Levels) -> None:
    """Where nothing tells the place, the usual level follows the present one in whole steps."""
    for station, belief in enumerate(own.belief):
        level_db = own.usual_db[0, station] + STEP_DB * (belief.argmax() - CLEAR)
        own.base_db[0, station] += (
            max(level_db, LEAST_USUAL_DB) - own.base_db[0, station]
        ) / FOLLOW_FRAMES
        by_db = STEP_DB * int((own.base_db[0, station] - own.usual_db[0, station]) / STEP_DB)
        if by_db:
            own.usual_db[0, station] += by_db
            shift(own, station, -by_db)
