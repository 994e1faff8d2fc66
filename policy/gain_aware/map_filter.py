"""A hidden Markov model over the states of a site map, which mends the map as it goes.

Γ follows Lomax's law about the map's mean for the state and the beam. A frame may also be shadowed,
with every beam weaker alike. The states move by the learner's chain, in the `Tracker`.
"""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.likelihood import UNHEARD_GAMMA, left_out_under, log_lomax
from beamtrack.phy.link import Link
from beamtrack.phy.rates import best_rate
from beamtrack.phy.survey import SiteMap
from beamtrack.phy.threshold import mean_gamma
from beamtrack.phy.units import DB_PER_NEPER, from_db
from beamtrack.policy import belief
from beamtrack.policy.belief import Tracker
from beamtrack.support.jit import inlined, inner_kernel

# No map is trusted further than this.
LEAST_SPREAD_DB = 1.5
# No beam is taken to be further than this under a state's strongest: real nulls fill in.
NULL_DB = -28.0
# A vehicle in the way leaves this share of the power, seldom, and for some seven frames.
SHADOW_SHARE, SHADOW_BEGINS, SHADOW_ENDS = 0.016, 0.005, 0.15
# Slots in a frame err together when the map is off, so acknowledgements count as this many.
ACK_SLOTS = 16.0
# No slot is sure to arrive or to fail, whatever the map says.
ACK_DOUBT = 0.02
# An adaptive rate is valued as a share of the rate at 30 dB, where modulations run out.
TOP_RATE_SNR = 1000.0
# What a beam's gain in dB adds to its value, so that it decides where the rates are all alike.
GAIN_WORTH = 0.002
BUDGET_WORTH = 0.03
# The map's word on an entry is worth this many readings.
MAP_READINGS = 20.0


class MapFilter(NamedTuple):
    """snr, mean, shape, readings, value: [states, beams]. shadowed: [states], its chance in each.

    snr: of the data. mean, shape: Γ's law. value: what sending on the beam is worth, about 0 to 1.
    read: [2, beams], the count and the sum of this frame's Γ. needed_snr: 0 for an adaptive rate.
    """

    snr: np.ndarray
    mean: np.ndarray
    shape: np.ndarray
    readings: np.ndarray
    value: np.ndarray
    shadowed: np.ndarray
    read: np.ndarray
    needed_snr: float
    data_power: np.ndarray
    gain_worth: float


def new_map_filter(link: Link, site: SiteMap, adaptive_rate: bool, has_budget: bool) -> MapFilter:
    gain = from_db(site.mean_db.astype(np.float64))
    filled = gain + from_db(NULL_DB) * gain.max(axis=1, keepdims=True) + 1e-30
    log_variance = (np.hypot(site.spread_db, LEAST_SPREAD_DB) / DB_PER_NEPER) ** 2
    power = np.ones(link.beams) if adaptive_rate else link.power.astype(np.float64)
    own = MapFilter(
        snr=filled * power,
        mean=np.asarray(mean_gamma(filled * link.power, link.symbols), np.float32),
        shape=np.maximum(1 / log_variance.astype(np.float64), 1.5),
        readings=np.full(gain.shape, MAP_READINGS),
        value=np.zeros(gain.shape, np.float32),
        shadowed=np.zeros(len(gain)),
        read=np.zeros((2, link.beams)),
        needed_snr=0.0 if adaptive_rate else best_rate(link.snr_db).needed_snr,
        data_power=power,
        gain_worth=BUDGET_WORTH if has_budget else GAIN_WORTH,
    )
    own.value[:] = _value(own, own.snr, power)
    return own


@inlined
def success(own: MapFilter, snr: np.ndarray | float) -> np.ndarray | float:
    """The share of a frame's bits that arrive at this mean SNR."""
    if own.needed_snr:
        return np.exp(-own.needed_snr / snr)
    return np.log1p(np.minimum(snr, TOP_RATE_SNR)) / math.log1p(TOP_RATE_SNR)


@inlined
def _value(own: MapFilter, snr: np.ndarray | float, power: np.ndarray | float) -> np.ndarray | float:
    return success(own, snr) + own.gain_worth * DB_PER_NEPER * np.log(snr / power)


@inner_kernel
def predict(own: MapFilter, tracker: Tracker, new_pass: bool) -> None:
    _mend(own, tracker.belief)
    shadowed = 0.0
    for state in range(len(own.shadowed) * (not new_pass)):
        shadowed += tracker.belief[state] * own.shadowed[state]
    own.shadowed.fill(shadowed * (1 - SHADOW_ENDS) + (1 - shadowed) * SHADOW_BEGINS)
    belief.predict(tracker, new_pass)


@inner_kernel
def _mend(own: MapFilter, posterior: np.ndarray) -> None:
    """Online expectation-maximisation: each mean moves to the readings, by the state's chance."""
    for beam in range(own.read.shape[1]):
        count, total = own.read[0, beam], own.read[1, beam]
        for state in range(len(posterior) * (count > 0)):
            weight = count * posterior[state] * (1 - own.shadowed[state])
            if weight > 0.01:
                own.readings[state, beam] += weight
                excess = min(total / count / own.mean[state, beam], 10.0) - 1
                factor = 1 + weight * excess / own.readings[state, beam]
                own.mean[state, beam] *= factor
                own.snr[state, beam] *= factor
                own.value[state, beam] = _value(own, own.snr[state, beam], own.data_power[beam])
    own.read.fill(0.0)


@inner_kernel
def _mix(own: MapFilter, tracker: Tracker, state: int, clear: float, shadowed: float) -> None:
    """Set a state's likelihood from its logarithm in the clear and in shadow."""
    in_shadow = own.shadowed[state] * np.exp(max(shadowed, -200.0))
    total = in_shadow + (1 - own.shadowed[state]) * np.exp(max(clear, -200.0)) + 1e-100
    own.shadowed[state] = min(in_shadow / total, 1 - 1e-6)
    tracker.likelihood[state] = total


@inner_kernel
def update(own: MapFilter, tracker: Tracker, beams: np.ndarray, gamma: np.ndarray) -> None:
    bound = left_out_under(gamma, UNHEARD_GAMMA)
    for state in range(len(own.shadowed)):
        clear = shadowed = 0.0
        for index, beam in enumerate(beams):
            mean, is_bound, value = own.mean[state, beam], gamma[index] <= 0, gamma[index] or bound
            clear += log_lomax(value / mean, own.shape[state, beam], is_bound)
            shadowed += log_lomax(value / (1 + mean * SHADOW_SHARE), 1.0, is_bound)
        _mix(own, tracker, state, clear, shadowed)
    belief.weigh(tracker)
    for index, beam in enumerate(beams):
        own.read[0, beam] += gamma[index] > 0
        own.read[1, beam] += gamma[index]


@inner_kernel
def acknowledge(own: MapFilter, tracker: Tracker, beam: int, delivered: int, sent: int) -> None:
    """Weigh each state by the binomial chance of so many slots arriving on that beam."""
    weight = 1 / (1 + sent / ACK_SLOTS)
    arrived, lost = weight * delivered, weight * (sent - delivered)
    for state in range(len(own.shadowed)):
        snr = own.snr[state, beam]
        clear = ACK_DOUBT + (1 - 2 * ACK_DOUBT) * success(own, snr)
        shadowed = ACK_DOUBT + (1 - 2 * ACK_DOUBT) * success(own, snr * SHADOW_SHARE)
        clear = arrived * math.log(clear) + lost * math.log1p(-clear)
        _mix(own, tracker, state, clear, arrived * math.log(shadowed) + lost * math.log1p(-shadowed))
    belief.weigh(tracker)
