"""The transmitter's sample rate, from a pilot that it has stretched or compressed."""

import numpy as np
from scipy.signal import fftconvolve, resample

from beamtrack.phy.pilot import find_pilot

# A burst is looked at if it has this much more power than the rest of the stream.
BURST_POWER = 1.5
# A pilot is still heard at a rate that is off by less than this, so the fault lies elsewhere.
LEAST_ERROR = 0.005


def rate_ratio(samples: np.ndarray, pilot: np.ndarray, step: int, per_symbol: int) -> float | None:
    """The transmitter's rate over the receiver's, from 0.5 to 2. None if right or unknown.

    The samples have no DC, and hold a search's bursts, `step` apart.
    """
    length = len(pilot)
    power = (np.abs(samples[: len(samples) // length * length]) ** 2).reshape(-1, length).mean(1)
    if power.max() < BURST_POWER * np.median(power):
        return None
    # The strongest burst is the pilot, or the one after it that names the beam.
    strongest = int(power.argmax()) * length
    near = samples[max(strongest - step - 2 * length, 0) : strongest + 3 * length]
    steps = _steps(near, per_symbol)

    def fit(stretched: int) -> float:
        template = _steps(resample(pilot, stretched), per_symbol)
        return float(np.abs(fftconvolve(steps, template[::-1].conj())).max() / stretched**0.5)

    ratio = length / max(range(length // 2, 2 * length + 1, max(length // 500, 1)), key=fit)
    restored = resample(np.pad(near, length), round((len(near) + 2 * length) * ratio))
    is_wrong = abs(ratio - 1) > LEAST_ERROR and find_pilot(restored, per_symbol)
    return ratio if is_wrong else None


def _steps(samples: np.ndarray, lag: int) -> np.ndarray:
    """A carrier offset is only a fixed phase in these products."""
    return np.asarray(samples[lag:] * samples[:-lag].conj())
