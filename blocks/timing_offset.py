"""The timing offset impairment."""

import numpy as np

from beamtrack.blocks._impairment import SampleImpairment
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.impairments import delayed
from beamtrack.runtime.params import param


class TimingOffset(SampleImpairment):
    """Delays each beacon, by whole samples or a fraction, within a window widened by noise.

    A `synchroniser` must follow it, unless `guard` is 0; the delay is then cyclic.
    """

    delay_samples: float = param(2.4, "The mean delay; negative is early.", low=-256, high=256)
    jitter_samples: float = param(0.0, "Its standard deviation from round to round.", low=0)
    guard: int = param(8, "Samples of noise added at each end.", low=0, high=256)
    noise_power: float = param(1.0, "Their σ², which is 1 in the simulated channels.", low=0)

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        rows, guard = len(samples), self.guard
        noise = complex_normal(self.rng, (rows, 2 * guard)) * self.noise_power**0.5
        window = np.hstack([noise[:, :guard], samples, noise[:, guard:]])
        return delayed(window, self.rng.normal(self.delay_samples, self.jitter_samples))
