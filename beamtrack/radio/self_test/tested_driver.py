"""A Python driver as the self-test reads it, and with that test's remedies applied."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from beamtrack.radio.driver_calls import DriverCalls
from beamtrack.radio.self_test.ends import Ends
from beamtrack.radio.self_test.reader import Ended

# Searches for a pair to test on: how long each holds a pair, and its rounds. The second is for
# readings that lag.
PAIR_SEARCHES = (0, 8), (3, 4)


class TestedDriver:
    """`shape` is the beams at each end. A pair is beam × rx_beams + rx beam."""

    # A driver has no frames, so this only bounds how long a beam is held.
    room, sets_power = 48, False

    def __init__(
        self,
        calls: DriverCalls,
        beams: int,
        rx_beams: int,
        noise_db: float | None,
        stopping: Callable[[], bool],
    ) -> None:
        self.calls, self.shape, self.noise_db = calls, (beams, rx_beams), noise_db
        self.beams = self.indices = beams * rx_beams
        self.ends, self._stopping = Ends(self, rx_beams), stopping

    def settled(self, beam: int) -> float | None:
        """As `DriverCalls.read`."""
        return self._held(self.ends.index(beam), self.ends.timing.hold + 1)[-1]

    def hold(self, beam: int) -> None:
        self.calls.hold(*divmod(self.ends.index(beam), self.shape[1]))

    def read(self, indices: list[int], power: float) -> np.ndarray:
        levels = []
        for index, run in groupby(indices):
            if self._stopping():
                raise Ended
            levels += self._held(index, len(list(run)))
        return np.array([-math.inf if level is None else level for level in levels])

    def rest_on_pair(self, find_pair: Callable[..., Any]) -> None:
        """One end can be tested only while the other points at it."""
        beams, rx_beams = self.shape
        pair = beams // 2, rx_beams // 2
        for hold, rounds in PAIR_SEARCHES:

            def read(beam: int, rx_beam: int, count: int = hold + 1) -> float | None:
                return self._held(beam * rx_beams + rx_beam, count)[-1]

            if found := find_pair(read, beams, rx_beams, rounds):
                pair = found.pair
                break
        self.ends.resting = pair[0] * rx_beams + pair[1]

    def _held(self, index: int, readings: int) -> list[float | None]:
        return [self.calls.read(*divmod(index, self.shape[1]), k) for k in range(readings)]
