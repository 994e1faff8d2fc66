"""What every file of recorded journeys gives."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from io import BufferedReader
from pathlib import Path
from typing import cast

import numpy as np

from beamtrack.readers.tables import split_array_name
from beamtrack.readers.text import open_bytes

# A lane change in one short step, or a noisy fix, is fast but near.
JUMP_M = 10.0
# Raised when a file comes to be read differently, so that no cache holds the old reading.
_RULES = 3
# Beyond these, a UE on the ground is less likely than a wrong unit or an altitude.
HIGHEST_M, _FASTEST_MPS, _SLOWEST_MPS = 50.0, 100.0, 0.1


class JourneyFile(ABC):
    """`summary` says what was read, and each of `doubts` what may have been misread."""

    def __init__(self, path: Path, ue_height_m: float) -> None:
        self.path = Path(path)
        self.name = split_array_name(self.path)[0].name
        self.ue_height_m = ue_height_m
        self.summary = ""
        self.doubts: list[str] = []

    @abstractmethod
    def journeys(self, near: Sequence[float]) -> Iterator[np.ndarray]:
        """Each vehicle's fixes in time order: [fixes, 5] of time, x, y, z and heading.

        A heading of NaN stands for the direction of motion. Fixes far from the rectangle `near`
        (x min, y min, x max, y max) may be left out.
        """

    @abstractmethod
    def extent(self) -> Sequence[float]:
        """The rectangle around all fixes, once the journeys have been read."""

    @abstractmethod
    def _options(self) -> object:
        """Plain values for whatever else affects the journeys."""

    def _motion(self, journeys: Sequence[np.ndarray]) -> str:
        """The vehicles, duration, speed and height in words. What is unlikely adds a doubt."""
        fixes = np.concatenate(journeys)
        steps = np.concatenate([np.diff(journey[:, :3], axis=0) for journey in journeys])
        speeds = np.hypot(steps[:, 1], steps[:, 2]) / steps[:, 0]
        speed = np.median(speeds[speeds > 0]) if speeds.any() else 0.0
        if speeds.size and not _SLOWEST_MPS <= speed <= _FASTEST_MPS:
            remedy = (
                "give the times in seconds, not in hours or serial days, and positions in metres"
                if speed > _FASTEST_MPS
                else "set origin_lon_lat for degrees, or give a table's units, as in time_ms"
                if speed
                else "check which columns hold the time and the position"
            )
            self.doubts.append(
                f"The UEs in {self.name} move at about {speed:.3g} m/s. If that is wrong, {remedy}."
            )
        height = np.median(fixes[:, 3])
        if height != self.ue_height_m and not 0 < height <= HIGHEST_M:
            self.doubts.append(
                f"The antennas in {self.name} are about {height:g} m high. If z is the level "
                "of the ground, remove it and set ue_height_m, or raise bs_position_m to match."
            )
        lone = sum(len(journey) == 1 for journey in journeys)
        return (
            f"{len(journeys)} vehicle(s) over {np.ptp(fixes[:, 0]):g} s, at about {speed:.3g} m/s "
            f"and {height:.3g} m high" + (f", {lone} with a single position" if lone else "")
        )

    def key(self) -> object:
        file, name = split_array_name(self.path)
        with open_bytes(file) as opened:
            content = hashlib.file_digest(cast(BufferedReader, opened), "sha256").hexdigest()
        return _RULES, type(self).__name__, content, name, self.ue_height_m, self._options()


def heading_from_compass(degrees: np.ndarray) -> np.ndarray:
    """Turn degrees clockwise from north into radians from east towards north."""
    return np.radians(90 - degrees)
