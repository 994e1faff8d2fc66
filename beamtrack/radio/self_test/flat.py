"""Why all beams read alike: the UE is unheard, the beams do not switch, or the reading froze."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from beamtrack.radio.self_test import findings
from beamtrack.radio.self_test.findings import Finding
from beamtrack.radio.self_test.reader import Reader
from beamtrack.radio.self_test.remedy import Remedy
from beamtrack.radio.self_test.settling import SURE

# A level this far over the noise is a signal; or less surely, since noise_db is often a little off.
SIGNAL_DB, FAINT_DB = 6.0, 2.5
# So many flat sweeps must have held a signal, of the last so many.
SIGNAL_SWEEPS, MAX_SWEEPS = 3, 100
# A reading that falls with the beacon's power is a signal too. So many readings tell.
LOW_POWER, POWER_READINGS = 0.01, 24
# The same samples give levels this close; and a receiver's floor is a multiple of the second.
ROUNDING_DB, ROUND_DB = 1e-4, 0.05


class _Flat(NamedTuple):
    """A sweep's level and spread; how far it is over the stated noise, and falls with the power."""

    level_db: float
    spread_db: float
    over_noise_db: float
    fall_db: float


class FlatSweeps:
    """Sweeps in which no two beams differ, since the last in which some did."""

    def __init__(self) -> None:
        self._sweeps: deque[_Flat] = deque(maxlen=MAX_SWEEPS)
        # The lowest level that most beams have had.
        self._floor_db = math.inf
        self._constant_db: float | None = None

    def end(self, sweep: np.ndarray) -> None:
        """This one's beams differ."""
        if np.isfinite(sweep).any():
            self._floor_db = min(self._floor_db, float(np.median(sweep[np.isfinite(sweep)])))
        self._sweeps.clear()

    def add(
        self, reader: Reader, sweep: np.ndarray, remedy: Remedy, rng: np.random.Generator
    ) -> bool:
        """Returns whether it holds a signal."""
        heard, noise_db = sweep[np.isfinite(sweep)], reader.scanner.noise_db
        self._constant_db, fall_db = None, -math.inf
        if len(heard) <= len(sweep) / 2:
            return False
        level_db = float(np.median(heard))
        if reader.highest_db - reader.lowest_db < ROUNDING_DB:
            self._constant_db = level_db
        elif reader.scanner.sets_power:
            beams = rng.integers(len(sweep), size=POWER_READINGS)
            fall = reader.difference(*(reader.read(beams, remedy, p) for p in (1.0, LOW_POWER)))
            fall_db = fall.db if fall.db > SURE * fall.error_db else fall_db
        over_noise_db = -math.inf if noise_db is None else level_db - noise_db
        self._sweeps.append(_Flat(level_db, float(heard.std()), over_noise_db, fall_db))
        self._floor_db = min(self._floor_db, level_db)
        return bool(self._signals_db()[:, -1].max() > FAINT_DB)

    def finding(self, has_lasted: bool) -> Finding:
        """A blocked UE can give a flat signal for a while, so only one that `has_lasted` counts."""
        signal_db = proven_db = -math.inf
        if has_lasted and len(self._sweeps) >= SIGNAL_SWEEPS:
            signals_db = self._signals_db()
            proven_db = np.sort(signals_db[0])[-SIGNAL_SWEEPS]
            signal_db = np.sort(signals_db.max(axis=0))[-SIGNAL_SWEEPS]
        if (constant_db := self._constant_db) is not None:
            is_floor = abs(math.remainder(constant_db, ROUND_DB)) < ROUNDING_DB
            is_floor = is_floor or abs(self._sweeps[-1].over_noise_db) < ROUND_DB
            if signal_db > FAINT_DB or not is_floor:
                return findings.frozen(constant_db, signal_db > SIGNAL_DB)
        if signal_db > FAINT_DB:
            return findings.unswitched(signal_db, signal_db > SIGNAL_DB, proven_db <= FAINT_DB)
        last = self._sweeps[-1] if self._sweeps else None
        is_unplaced = last and last.over_noise_db == -math.inf
        return findings.unheard(constant_db, last.level_db if last and is_unplaced else None)

    def _signals_db(self) -> np.ndarray:
        """[2, sweeps]: each one's signal over the noise, as readings prove it, and as stated."""
        level_db, spread_db, over_noise_db, fall_db = np.array(self._sweeps).T
        # A level that has been lower at another time is a signal, wherever the noise lies.
        swing_db = level_db - self._floor_db - 2 * spread_db.mean()
        return np.array([np.maximum(swing_db, fall_db), over_noise_db])


def is_linear(reader: Reader, sweep: np.ndarray) -> bool:
    """Linear powers are never negative, and all but a few are near 0."""
    lowest, highest, noise_db = reader.lowest_db, reader.highest_db, reader.scanner.noise_db
    # Over a noise of 0 dB they may be SNRs.
    if not 0 <= lowest <= highest or highest == 0 or noise_db == 0:
        return False
    if noise_db is not None and noise_db < -20:
        return lowest < 1
    heard = sweep[np.isfinite(sweep)]
    return bool(highest < 0.01 or 10 * np.median(heard) < highest < SIGNAL_DB)
