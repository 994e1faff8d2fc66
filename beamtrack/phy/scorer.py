"""What a frame's data beam lost and delivered. Every engine and every study scores through this."""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.levels import FLOOR_DB
from beamtrack.phy.rates import Rate
from beamtrack.phy.score import MAX_LOSS_DB
from beamtrack.phy.units import to_db


class Scores(NamedTuple):
    """As in a frame's record; of one frame, or arrays of many."""

    se_aligned: Any
    se_delivered: Any
    se_oracle: Any
    received_snr_db: Any
    best_snr_db: Any


def against_best(gain: np.ndarray, chosen: Any) -> tuple[Any, Any, Any]:
    """The chosen beam's loss in dB, its gain and the best beam's, from gains [beams].

    With gains [frames, beams] and a beam for each frame, each is an array.
    """
    rows = (np.arange(len(gain)),) if gain.ndim == 2 else ()
    own, best = gain[*rows, chosen], gain[*rows, gain.argmax(axis=-1)]
    if not rows and own == best:  # most frames, and NumPy is slow on single numbers
        return 0.0, own, best
    return loss_db(best, own), own, best


def loss_db(best_gain: Any, gain: Any) -> Any:
    """Capped, so that one frame sent into a null does not swamp a mean."""
    return np.minimum(to_db(best_gain) - to_db(gain), MAX_LOSS_DB)


def efficiency(rate: Rate, slots: int, carried: Any) -> Any:
    """In bit/s/Hz, of a frame of so many `slots`."""
    return rate.bits / slots * carried


def score(
    rate: Rate, slots: int, carried: Any, possible: Any, aligned: Any, mean_snr: Any, best_gain: Any
) -> Scores:
    """From what the data slots `carried`, and what was `possible` on the best beam untrained.

    Both count slots at the top rate, as `slots.carried` does. NaN is unknown.
    """
    delivered = efficiency(rate, slots, carried)
    return Scores(
        delivered * aligned,
        delivered,
        efficiency(rate, slots, possible),
        np.maximum(to_db(mean_snr), FLOOR_DB),
        np.where(best_gain > 0, to_db(best_gain), np.nan),
    )
