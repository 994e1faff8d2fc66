"""When a run's readings call for another self-test."""

import math
from collections import deque

from beamtrack.phy.levels import NEAR_NOISE_DB, STAYS, WINDOW_FRAMES

# Half the window and less of a fall than the link's own watch needs, so that the radio is tested
# before the UE is blamed.
WINDOW, FALLEN_DB = WINDOW_FRAMES // 2, 8.0
# While the UE is unheard, so many frames this far over the level since the last test end the wait.
RISEN_FRAMES, RISEN_DB = 3, 6.0
# Readings in a row that are exactly the same.
FROZEN_READINGS = 20
# The frames between two tests double from a window up to this, and are at least so many for each
# frame that the last one took.
MAX_PAUSE, PAUSE_PER_FRAME = 400, 3


class Watch:
    def __init__(self) -> None:
        self._snr_db: deque[float] = deque(maxlen=WINDOW)
        self._reading: complex | None = None
        self._pause = self._frames = self._repeats = 0
        self._had_db, self._least_db = -math.inf, math.inf
        self._is_settled = True

    def call_for_test(self, within_frames: int) -> None:
        self._is_settled, self._pause = False, within_frames

    def note_test(self, is_settled: bool, is_faulty: bool, took_frames: int) -> None:
        self._is_settled, self._frames, self._repeats = is_settled, 0, 0
        self._had_db, self._least_db = -math.inf, math.inf
        pause = max(2 * self._pause, WINDOW, PAUSE_PER_FRAME * took_frames)
        self._pause = MAX_PAUSE if is_faulty else min(pause, MAX_PAUSE)
        self._snr_db.clear()

    def note_reading(self, reading: complex) -> None:
        self._repeats = self._repeats + 1 if reading == self._reading else 0
        self._reading = reading

    def is_due(self, snr_db: float | None) -> bool:
        """Call it once a frame, with the SNR that was read on the data beam or near it, if any."""
        self._frames += 1
        has_fallen = has_risen = False
        if snr_db is not None:
            window = self._snr_db
            window.append(max(snr_db, 0.0))
            if len(window) == WINDOW:
                low_db = max(self._had_db - FALLEN_DB, NEAR_NOISE_DB)
                has_fallen = sum(level < low_db for level in window) >= STAYS * WINDOW
                self._had_db = max(self._had_db, sum(window) / WINDOW)
            if not self._is_settled and len(window) >= RISEN_FRAMES:
                latest = list(window)[-RISEN_FRAMES:]
                has_risen = min(latest) > self._least_db + RISEN_DB
                self._least_db = min(self._least_db, max(latest))
        is_called_for = has_fallen or self._repeats >= FROZEN_READINGS or not self._is_settled
        return has_risen or (is_called_for and self._frames >= self._pause)
