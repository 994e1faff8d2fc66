"""The carrier offset impairment."""

import numpy as np

from beamtrack.blocks._impairment import SampleImpairment
from beamtrack.phy.impairments import SAMPLE_RATE_HZ, rotated
from beamtrack.runtime.params import param


class CarrierOffset(SampleImpairment):
    """Shifts the carrier, as two free-running oscillators do.

    y[k] exp(j 2π f k / f_s). At 30 GHz, 10 ppm is 300 kHz.
    """

    offset_hz: float = param(300e3, "The mean offset, f.")
    jitter_hz: float = param(0.0, "Its standard deviation from round to round.", low=0)
    sample_rate_hz: float = param(SAMPLE_RATE_HZ, "f_s, at one sample a symbol.", low=1)

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        offset_hz = self.rng.normal(self.offset_hz, self.jitter_hz)
        return rotated(samples, offset_hz / self.sample_rate_hz)
