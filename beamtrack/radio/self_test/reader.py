"""Readings for the self-test, and the difference between two beams."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from beamtrack.radio.protocol import NOT_HEARD_DB
from beamtrack.radio.self_test.remedy import Remedy

# A beam that was not heard stands this far under the weakest reading.
UNHEARD_DB = 10.0
# Readings in whole or half decibels can repeat exactly, and yet be this far off.
LEAST_ERROR_DB = 0.3


class Ended(Exception):
    """The radio or the run has ended, so the test cannot go on."""


class Scanner(Protocol):
    """A radio as the self-test needs it.

    room: the most readings in one scan. sets_power: whether a beacon's power may be lowered.
    """

    beams: int
    room: int
    sets_power: bool

    @property
    def noise_db(self) -> float | None:
        """None unless it is known."""

    @property
    def indices(self) -> int:
        """How many it can be sent, which is more than `beams` if they go out on pins."""

    def read(self, indices: list[int], power: float) -> np.ndarray:
        """One scan's levels in dB: -inf if not heard, and NaN if missing. May raise Ended."""


class End(Scanner, Protocol):
    """The beams of one array."""

    def rest_on(self, index: int, level_db: float) -> None:
        """This is the best one for now."""


class Difference(NamedTuple):
    """Between the means of two sets of levels: its standard error, and degrees of freedom."""

    db: float
    error_db: float
    freedom: int

    @classmethod
    def between(cls, first: np.ndarray, second: np.ndarray) -> "Difference":
        first, second = first[~np.isnan(first)], second[~np.isnan(second)]
        if min(len(first), len(second)) < 2:
            return cls(0.0, math.inf, 1)
        error = sum(max(x.var(ddof=1), LEAST_ERROR_DB**2) / len(x) for x in (first, second))
        return cls(first.mean() - second.mean(), math.sqrt(error), len(first) + len(second) - 2)


class Reader:
    """Reads beams with any remedy, and keeps what the test's verdicts need of all readings."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.readings = 0
        self.lowest_db, self.highest_db = math.inf, -math.inf

    def scan(self, indices: list[int], power: float = 1.0) -> np.ndarray:
        levels = self.scanner.read(indices, power)
        self.readings += len(indices)
        heard = levels[np.isfinite(levels)]
        self.lowest_db = heard.min(initial=self.lowest_db)
        self.highest_db = heard.max(initial=self.highest_db)
        return levels

    def read(self, beams: np.ndarray, remedy: Remedy, power: float = 1.0) -> np.ndarray:
        indices = [remedy.index(beam) for beam in beams.tolist()]
        scans = remedy.scans(len(indices), self.scanner.room)
        return np.concatenate(
            [
                self.scan([indices[place] for place in each], power)[remedy.kept(each)]
                for each in scans
            ]
        )

    def floored(self, levels: np.ndarray) -> np.ndarray:
        """With a number for each beam that was not heard."""
        floor_db = self.lowest_db - UNHEARD_DB if self.lowest_db < math.inf else NOT_HEARD_DB
        return np.where(levels == -math.inf, floor_db, levels)

    def of_one_beam(self, levels: np.ndarray) -> np.ndarray:
        """Likewise, but where the beam is mostly heard, the other readings were only lost."""
        is_unheard = levels == -math.inf
        if np.isfinite(levels).sum() >= is_unheard.sum():
            return np.where(is_unheard, math.nan, levels)
        return self.floored(levels)

    def difference(self, first: np.ndarray, second: np.ndarray) -> Difference:
        return Difference.between(self.of_one_beam(first), self.of_one_beam(second))
