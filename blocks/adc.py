"""The converter impairment."""

import numpy as np

from beamtrack.blocks._impairment import SampleImpairment
from beamtrack.phy.impairments import adc_codes
from beamtrack.runtime.params import param


class Adc(SampleImpairment):
    """Rounds and clips I and Q, as a converter does. The scale of the samples is kept."""

    bits: int = param(8, "Bits for each of I and Q.", low=2, high=16)
    full_scale: float = param(
        32.0, "Where I and Q clip; the simulated channels' noise has amplitude 1.", low=1e-12
    )
    dither: bool = param(False, "Add a uniform step of noise before rounding.")

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        step = self.full_scale / 2 ** (self.bits - 1)
        if self.dither:
            parts = self.rng.uniform(-step / 2, step / 2, (2, *samples.shape))
            samples = samples + parts[0] + 1j * parts[1]
        codes, _ = adc_codes(samples, self.bits, self.full_scale)
        return (codes * np.float32(step)).view(np.complex64)
