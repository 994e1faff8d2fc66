"""A stretch's rounds as arrays, since making a list for each costs more than playing it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamtrack.learning.base import Round
from beamtrack.support.errors import InputError


@dataclass(slots=True)
class Rounds(Sequence[Round]):
    """Round i has the entries of `beams` and `gamma` from bounds[i] up to bounds[i + 1]."""

    frame: np.ndarray
    slot: np.ndarray
    detected: np.ndarray
    bounds: np.ndarray
    beams: np.ndarray
    gamma: np.ndarray

    def part(self, first: int, end: int) -> "Rounds":
        columns = self.frame[first:end], self.slot[first:end], self.detected[first:end]
        return Rounds(*columns, self.bounds[first : end + 1], self.beams, self.gamma)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def __iter__(self) -> Iterator[Round]:
        span, bounds = slice(self.bounds[0], self.bounds[-1]), self.bounds - self.bounds[0]
        beams, gamma = self.beams[span].tolist(), self.gamma[span].tolist()
        columns = self.frame, self.slot, self.detected, bounds[:-1], bounds[1:]
        for frame, slot, detected, first, end in zip(*(c.tolist() for c in columns), strict=True):
            yield frame, slot, beams[first:end], detected, gamma[first:end]


def as_arrays(rounds: Sequence[Round], beams: int) -> Rounds:
    """Those that come as lists are checked, against a link of so many beams."""
    if isinstance(rounds, Rounds):
        return rounds
    if any(len(each[2]) != len(each[4]) or not each[2] for each in rounds):
        raise InputError("a round must have one Γ for each of its beams")
    facts = np.array([(r[0], r[1], r[3], len(r[2])) for r in rounds], np.int64).reshape(-1, 4)
    frame, slot, detected, sizes = np.ascontiguousarray(facts.T)
    scanned = np.array([beam for each in rounds for beam in each[2]], np.int64)
    gamma = np.array([value for each in rounds for value in each[4]], np.float64)
    if ((scanned < 0) | (scanned >= beams)).any():
        raise InputError(f"a round's beams must be from 0 to {beams - 1}")
    if not (np.isfinite(gamma) & (gamma >= 0)).all():
        raise InputError("a round's Γ must be finite and not negative")
    return Rounds(frame, slot, detected, np.append(0, sizes.cumsum()), scanned, gamma)
