"""The independent random streams that one seed gives.

Draws that must not disturb each other, such as a run's passes and its noise, each take a stream.
The numbers fix the results of every seed, so none may change. A new use takes a new number.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Names that share a number are never drawn from for the same quantity."""

    PASSES = 0
    NOISE = 1
    SURVEY = FEEDBACK_FAULTS = 2
    COMPILED_LOOP = MISCHIEF = 3
    REPORT_ERROR = PROBE_ROUNDS = 4
    REPLAY = EMULATED_USRP = 5
    CALIBRATION_ERROR = FEEDBACK_CHECK = 6
    COHERENCE_CHECK = 7
    NARROWBAND_CHECK = 8
    RECOVERY_ERROR = 14
    FIRST_PASS = 15


def generator(seed: int, stream: Stream, *parts: int) -> np.random.Generator:
    """`parts` split a stream further."""
    return np.random.default_rng([seed, stream.value, *parts])
