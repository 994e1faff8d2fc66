"""Whether a reading is of the beam that was asked for, judged on two beams that differ.

Each of the two is first held in scans of its own, which no timing fault can spoil. A way of reading
is right if it shows the same difference when they come in random order.
"""

import math
from dataclasses import dataclass

import numpy as np

from beamtrack.radio.self_test.reader import Difference, Reader
from beamtrack.radio.self_test.remedy import Remedy

# Two beams that differ by less tell too little.
CONTRAST_DB = 4.0
# A reading has settled if it shows this share of the difference, of which so much is enough.
SETTLED, ENOUGH_DB = 0.75, 20.0
# Standard errors that show a difference. The fewest readings give a poor estimate of the error.
SURE, SURE_AT_FIRST = 4.0, 8.0
# The beam before has left its mark if a switch costs this much of the difference.
MEMORY_DB = 2.0
MAX_ROUNDS = 6
# The readings of the two beams in one round.
_ROUND = 32


@dataclass(frozen=True)
class Held:
    """levels: [2, scans, readings since the switch], on the stronger of `beams` and the weaker."""

    beams: tuple[int, int]
    difference: Difference
    levels: np.ndarray

    @property
    def is_clear(self) -> bool:
        db, error_db, freedom = self.difference
        return db >= max(CONTRAST_DB, error_db * (SURE if freedom > 2 else SURE_AT_FIRST))

    @property
    def unsettled_readings(self) -> int:
        """How many come before the first that shows enough of the difference."""
        strong, weak = np.ma.masked_invalid(self.levels).mean(axis=1)
        steps_db = (strong - weak).filled(math.inf)
        error_db = (strong - weak)[len(steps_db) // 2 :].std()
        return int(np.argmax(steps_db >= _needed_db(self) - 2 * error_db))


def hold(reader: Reader, beams: tuple[int, int], readings: int, remedy: Remedy) -> Held:
    """Take turns, until the difference between the beams' last readings is clear or too small."""
    rows: list[list[np.ndarray]] = [[], []]
    for _ in range(MAX_ROUNDS):
        for side in (0, 1, 0, 1):
            rows[side].append(reader.scan([remedy.index(beams[side])] * readings))
        # A scan counts once, since its readings may share a fade.
        means = [_means(reader, np.array(side)[:, readings // 2 :]) for side in rows]
        first = int(Difference.between(*means).db < 0)
        difference = Difference.between(means[first], means[1 - first])
        levels = reader.floored(np.array([rows[first], rows[1 - first]]))
        held = Held((beams[first], beams[1 - first]), difference, levels)
        if held.is_clear or difference.db + min(difference.error_db, 1) < CONTRAST_DB:
            break
    return held


def reads_right(
    reader: Reader, held: Held, remedy: Remedy, rng: np.random.Generator
) -> bool | None:
    """None if the readings do not tell, as when the UE has moved on meanwhile."""
    sides, levels, is_switch = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool)
    needed_db = _needed_db(held)

    def difference(where: np.ndarray) -> Difference:
        return reader.difference(levels[where & (sides == 0)], levels[where & (sides == 1)])

    for _ in range(MAX_ROUNDS):
        # In random order, a reading that lags by any count is as often of the other beam.
        more = rng.permutation(np.arange(_ROUND) % 2)
        levels = np.append(levels, reader.read(np.array(held.beams)[more], remedy)[1:])
        sides, is_switch = np.append(sides, more[1:]), np.append(is_switch, np.diff(more) != 0)
        db, error_db, _ = difference(is_switch)
        # A difference that has shrunk, but no more after a switch, is the UE's doing.
        unswitched_db = difference(~is_switch).db
        least_db = needed_db * (1 if db < unswitched_db - MEMORY_DB else 0.5) - error_db
        if db > max(least_db, SURE * error_db, CONTRAST_DB):
            # A lag of one looks right after a switch, if the other beam has become the stronger.
            return True if unswitched_db > 0 else None
        if db + 2 * error_db < max(needed_db, CONTRAST_DB):
            after = hold(reader, held.beams, held.levels.shape[-1], remedy)
            is_same = after.is_clear and after.beams == held.beams
            return False if is_same and db + 2 * error_db < _needed_db(after) else None
    return None


def _needed_db(held: Held) -> float:
    return SETTLED * min(held.difference.db - held.difference.error_db, ENOUGH_DB)


def _means(reader: Reader, scans: np.ndarray) -> np.ndarray:
    levels = reader.of_one_beam(scans)
    counts = np.count_nonzero(~np.isnan(levels), axis=1)
    return np.where(counts, np.nansum(levels, axis=1) / np.maximum(counts, 1), math.nan)
