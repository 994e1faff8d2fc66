"""The phase noise impairment."""

import numpy as np

from beamtrack.blocks._impairment import SampleImpairment
from beamtrack.phy.impairments import SAMPLE_RATE_HZ, with_phase_noise
from beamtrack.runtime.params import param


class PhaseNoise(SampleImpairment):
    """Lets the carrier's phase wander as a Wiener process.

    Each sample adds a Gaussian step of variance 2π Δf / f_s.
    """

    linewidth_hz: float = param(10e3, "The carrier's full 3 dB width, Δf.", low=0)
    sample_rate_hz: float = param(SAMPLE_RATE_HZ, "f_s, at one sample a symbol.", low=1)

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        return with_phase_noise(samples, self.linewidth_hz / self.sample_rate_hz, self.rng)
