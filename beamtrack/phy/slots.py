"""What a run of slots carries under a rate model; apart from the scorer, since it needs numba."""

import math

import numpy as np

from beamtrack.phy.rates import Rate
from beamtrack.support.jit import kernel


@kernel
def carried(rate: Rate, snr: np.ndarray, first_slot: int) -> float:
    """What the slots from `first_slot` on carry, counted in slots at the top rate."""
    whole, nats = 0, 0.0
    for slot in range(first_slot, len(snr)):
        whole += snr[slot] > rate.top_snr
    if rate.needed_snr == rate.top_snr:
        return float(whole)
    last, term = np.nan, 0.0
    for slot in range(first_slot, len(snr)):
        if snr[slot] != last:
            last = snr[slot]
            term = math.log1p(last) if rate.needed_snr <= last <= rate.top_snr else 0.0
        nats += term
    return whole + nats / math.log1p(rate.top_snr)
