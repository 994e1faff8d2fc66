"""Why all beams read alike: the UE is not heard, the beams do not switch, or the reading is frozen."""

import math

import numpy as np

from beamtrack.radio.self_test import findings
from beamtrack.radio.self_test.findings import Finding
from beamtrack.radio.self_test.reader import Reader
from beamtrack.radio.self_test.remedy import Remedy
from beamtrack.radio.self_test.settling import SURE

# A level this far over the noise is a signal; or less surely, since noise_db is often a little off.
SIGNAL_DB, FAINT_DB = 6.0, 2.5
# So many flat sweeps must have held a signal.
SIGNAL_SWEEPS = 3
# A reading that falls with the beacon's power is a signal too. So many readings tell.
LOW_POWER, POWER_READINGS = 0.01, 24
# The same samples give levels this close; and a receiver's floor is a multiple of the second.
ROUNDING_DB, ROUND_DB = 1e-4, 0.05


class FlatSweeps:
    """Sweeps in which no two beams differ, since the last in which some did."""

    def __init__(self) -> None:
        # The lowest level that most beams have had, and the highest of a flat sweep.
        self._floor_db, self._highest_db = math.inf, -math.inf
        self._signals_db: list[float] = []
        self._constant_db: float | None = None
        self._trusts_noise = self._is_odd = False

    def end(self, sweep: np.ndarray) -> None:
        """This one's beams differ."""
        self._floor_db = min(self._floor_db, float(np.nanquantile(sweep, 0.25)))
        self._highest_db, self._signals_db = -math.inf, []

    def add(
        self, reader: Reader, sweep: np.ndarray, remedy: Remedy, rng: np.random.Generator
    ) -> bool:
        """Returns whether it holds a signal."""
        level_db, noise_db = float(np.nanmedian(sweep)), reader.scanner.noise_db
        self._constant_db, self._is_odd = None, False
        if level_db < reader.lowest_db:
            return False
        self._floor_db = min(self._floor_db, level_db)
        self._highest_db = max(self._highest_db, level_db)
        # A level that has been lower before is a signal, wherever the noise lies.
        swing_db = (
            self._highest_db - self._floor_db - 2 * float(sweep[sweep >= reader.lowest_db].std())
        )
        sure_db, stated_db = swing_db, -math.inf if noise_db is None else level_db - noise_db
        if reader.highest_db - reader.lowest_db < ROUNDING_DB:
            self._constant_db = level_db
            is_round = abs(math.remainder(level_db, ROUND_DB)) < ROUNDING_DB
            self._is_odd = not is_round and abs(stated_db) > ROUND_DB
        elif swing_db <= SIGNAL_DB:
            beams = rng.integers(len(sweep), size=POWER_READINGS)
            full, low = (reader.read(beams, remedy, power) for power in (1.0, LOW_POWER))
            fall = reader.difference(full, low)
            sure_db = max(swing_db, fall.db if fall.db > SURE * fall.error_db else -math.inf)
        signal_db = max(sure_db, stated_db)
        if signal_db > FAINT_DB:
            self._signals_db.append(signal_db)
            self._trusts_noise = sure_db <= FAINT_DB
        return signal_db > FAINT_DB

    def finding(self, has_lasted: bool) -> Finding:
        """A blocked UE can give a flat signal for a while, so only one that `has_lasted` counts."""
        signals_db = sorted(self._signals_db)[-SIGNAL_SWEEPS:]
        is_heard = has_lasted and len(signals_db) == SIGNAL_SWEEPS
        is_sure = is_heard and signals_db[0] > SIGNAL_DB
        if self._constant_db is not None and (is_heard or self._is_odd):
            return findings.frozen(self._constant_db, is_sure)
        if is_heard:
            return findings.unswitched(signals_db[0], is_sure, self._trusts_noise)
        return findings.unheard(self._constant_db)


def is_linear(reader: Reader, sweep: np.ndarray) -> bool:
    """Linear powers are never negative, and all but a few are near 0."""
    lowest, highest, noise_db = reader.lowest_db, reader.highest_db, reader.scanner.noise_db
    # Over a noise of 0 dB they may be SNRs.
    if not 0 <= lowest <= highest or highest == 0 or noise_db == 0:
        return False
    if noise_db is not None and noise_db < -30:
        return lowest < 1
    heard = sweep[sweep >= lowest]
    return bool(highest < 0.01 or 10 * np.median(heard) < highest < SIGNAL_DB)
