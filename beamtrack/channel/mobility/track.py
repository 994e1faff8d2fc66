"""Where a UE is in each frame of its passes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Tracks:
    """One or more passes, joined end to end, with a row for each frame.

    position_m: [frames, 3], x east, y north, z up.
    heading_rad: [frames], direction of travel from +x towards +y.
    lane: [frames], a small integer that names the line being followed. Frames on one lane at
        one `along_m` are at about the same position, with about the same heading.
    along_m: [frames], distance along that lane, growing in the direction of travel.
    lengths: [passes], frames in each pass.
    time_s: [frames], on the clock of a recording.
    """

    position_m: np.ndarray
    heading_rad: np.ndarray
    lane: np.ndarray
    along_m: np.ndarray
    lengths: np.ndarray
    time_s: np.ndarray | None = None

    @staticmethod
    def join(parts: Sequence["Tracks"]) -> "Tracks":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Tracks(*(np.concatenate(column) for column in columns if column[0] is not None))

    def part(self, first: int, end: int) -> "Tracks":
        """The passes from `first` up to `end`."""
        rows = slice(self.lengths[:first].sum(), self.lengths[:end].sum())
        columns = {name: own[rows] for name, own in vars(self).items() if own is not None}
        return Tracks(**{**columns, "lengths": self.lengths[first:end]})


class Mobility(Protocol):
    def drive(self, rng: np.random.Generator) -> Iterator[Tracks]:
        """Yield passes, a few dozen at a time: without end from a model, once through a file."""

    def key(self) -> object:
        """Plain values that change whenever the passes would, for cache keys."""
