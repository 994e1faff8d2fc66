"""Rate models: the paper's fixed rate with its outage, and one that follows the SNR."""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.units import from_db

# The efficiency of an adaptive rate, and the SNRs in dB between which it grows.
USUAL_ADAPTIVE = 0.6, -10.0, 30.0


class Rate(NamedTuple):
    """A slot carries `bits`, in bit/s/Hz, over `top_snr`, and nothing under `needed_snr`.

    Between the two its rate goes with log(1 + SNR). For a fixed rate they are the same.
    """

    bits: float
    needed_snr: float
    top_snr: float

    def success(self, mean_snr: Any, fading: bool = True) -> Any:
        """The share of slots that carry a fixed rate, under Rayleigh fading or none."""
        if not fading:
            return 1.0 * (mean_snr > self.needed_snr)
        return np.exp(-self.needed_snr / np.maximum(mean_snr, 1e-30))


def best_rate(snr_db: float) -> Rate:
    """The rate that maximises R·P_succ at SNR_BA: W₀(SNR) / ln 2."""
    from scipy.special import lambertw

    nats = float(lambertw(from_db(snr_db)).real)
    return Rate(nats / math.log(2), math.expm1(nats), math.expm1(nats))


def adaptive_rate(efficiency: float, min_snr_db: float, max_snr_db: float) -> Rate:
    """`efficiency` times the capacity, between two SNRs."""
    top_snr = from_db(max_snr_db)
    return Rate(efficiency * math.log2(1 + top_snr), from_db(min_snr_db), top_snr)


def aligned_efficiency(snr_db: float) -> float:
    """SE_BA, in bit/s/Hz."""
    rate = best_rate(snr_db)
    return float(rate.bits * rate.success(from_db(snr_db)))
