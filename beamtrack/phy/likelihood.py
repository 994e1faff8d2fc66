"""What a reported Γ says of a beam's gain. The trackers and the learner share these laws."""

import math

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.reports import NR_DIFFERENCE_STEP_DB, NR_STEP_DB
from beamtrack.phy.units import DB_PER_NEPER
from beamtrack.support.jit import inlined

# When no beam at all is reported, each had a Γ under this, which noise alone seldom passes.
UNHEARD_GAMMA = 4.0


def rounding_db2(link: Link, step_db: float = 0.0) -> tuple[float, float]:
    """The variance that rounding adds to a report's strongest beam, and to each other one."""
    first, other = (
        (step_db**2 + (link.report == "nr") * step**2) / 12
        for step in (NR_STEP_DB, NR_DIFFERENCE_STEP_DB)
    )
    return first, other


@inlined
def receiver_db2(gamma: float) -> float:
    """The variance that the receiver's noise gives a steady Γ in dB."""
    return float(2 * DB_PER_NEPER**2 / (gamma + 2))


@inlined
def left_out_under(gamma: np.ndarray, unheard: float) -> float:
    """A beam with Γ = 0 was weaker than the weakest one reported, or with none, than `unheard`."""
    weakest = np.inf
    for value in gamma:
        if value > 0:
            weakest = min(weakest, value)
    return unheard if weakest == np.inf else weakest


@inlined
def log_lomax(ratio: float, shape: float, is_bound: bool) -> float:
    """For Γ over its expected mean: the log density of its log, or the log chance of less.

    Under Rayleigh fading Γ is exponential. A gamma law of this shape for the inverse of its mean
    makes that Lomax's law.
    """
    log_base = math.log1p(ratio / shape)
    if is_bound:
        return math.log(1e-12 - math.expm1(-shape * log_base))
    return math.log(ratio) - (shape + 1) * log_base


@inlined
def censored(z: float, lost: float) -> tuple[float, float, float]:
    """A standard normal value was not reported: it was under z, or was lost with this chance.

    Returns the chance of that, the value's mean, and the share of its variance that goes.
    """
    z = max(z, -6.0)
    chance = lost + (1 - lost) * 0.5 * math.erfc(-z / math.sqrt(2))
    ratio = (1 - lost) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
    return chance, -ratio, ratio * (ratio + z)
