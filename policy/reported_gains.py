"""What a scheduler expects of a user whose policy has no estimate: the gains last reported."""

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.units import from_db

# A reading this old is half forgotten. Under fading, a new one has this weight beside those before.
HALF_LIFE_FRAMES, FADED_WEIGHT = 10.0, 0.3


class ReportedGains:
    """The data beam has the level last read on it, or else that of the data beam before.

    Any other goes from its last reading, as that ages, to ρ times the data beam's.
    """

    def __init__(self, link: Link) -> None:
        self._scale = 1 / (link.symbols * link.power)
        self._usual, self._rho = from_db(link.snr_db) / link.power, from_db(link.rho_db)
        self._weight = FADED_WEIGHT if link.fading else 1.0
        self._gain, self._trust = np.zeros((2, link.beams))
        self._level: float | None = None

    def begin_frame(self, new_pass: bool) -> None:
        self._trust *= 0.0 if new_pass else 0.5 ** (1 / HALF_LIFE_FRAMES)
        self._level = None if new_pass else self._level

    def observe(self, beams: np.ndarray, gamma: np.ndarray) -> None:
        beams, gamma = beams[gamma > 0], gamma[gamma > 0]
        kept = (1 - self._weight) * self._trust[beams]
        read = np.maximum(gamma - 1, 0) * self._scale[beams]
        self._gain[beams], self._trust[beams] = read + kept * (self._gain[beams] - read), 1.0

    def expected(self, beam: int) -> np.ndarray:
        """[beams] of SNR at full power, while the data go on this one."""
        if self._trust[beam] > 0.5:
            self._level = self._gain[beam]
        level = self._usual[beam] if self._level is None else self._level
        gains = self._rho * level + self._trust * (self._gain - self._rho * level)
        gains[beam] = level
        return np.asarray(gains)
