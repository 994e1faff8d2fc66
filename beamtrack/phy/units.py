"""Decibels and constants."""

import math
from typing import Any

import numpy as np

LIGHT_MPS = 299_792_458.0
# A power that grows by a factor of e gains this many dB.
DB_PER_NEPER = 10 / math.log(10)
# Under Rayleigh fading a power in dB lies this far under its mean, with this standard deviation.
FADING_BIAS_DB, FADING_SPREAD_DB = 2.51, 5.57


def from_db(value_db: Any) -> Any:
    return 10.0 ** (value_db / 10)


def to_db(power: Any) -> Any:
    """Zero power gives -300 dB."""
    return 10 * np.log10(np.maximum(power, 1e-30))
