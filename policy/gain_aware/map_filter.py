"""A hidden Markov model over the states of a site map, which mends the map as it goes.

Γ follows Lomax's law about the map's mean for the state and the beam. A frame may also be shadowed,
with every beam weaker alike. The states move by the learner's chain, in the `Tracker`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.likelihood import UNHEARD_GAMMA, left_out_under, log_lomax
from beamtrack.phy.link import Link
from beamtrack.phy.rates import best_rate
from beamtrack.phy.survey import SiteMap
from beamtrack.phy.threshold import mean_gamma
from beamtrack.phy.units import DB_PER_NEPER, from_db
from beamtrack.policy import belief
from beamtrack.policy.belief import Tracker
from beamtrack.policy.gain_aware.gain_map import MEMORY
from beamtrack.support.jit import inlined, inner_kernel

# No map is trusted further than this.
LEAST_SPREAD_DB = 0.6
# A null may be as deep as the map says, or be filled in to this under the state's strongest beam.
NULL_DB = -28.0
# A vehicle in the way leaves this share of the power, seldom, and for some seven frames.
SHADOW_SHARE, SHADOW_BEGINS, SHADOW_ENDS = 0.016, 0.005, 0.15
# Slots in a frame err together when the map is off, so acknowledgements count as this many.
ACK_SLOTS = 16.0
# No slot is sure to arrive or to fail, whatever the map says.
ACK_DOUBT = 0.02
# An adaptive rate is valued as a share of the rate at 30 dB, where modulations run out.
TOP_RATE_SNR = 1000.0
# What a dB of gain adds to a beam's value: it breaks ties, and under a budget it decides.
GAIN_WORTH, BUDGET_WORTH = 0.002, 0.1
# Even on a right map, the readings' logarithms seem to differ from its means by this variance.
USUAL_MISFIT = 0.05

# count, total: of an entry's readings over the map's first mean. factor: its mending so far.
_MENDING = np.dtype([("count", "f8"), ("total", "f8"), ("factor", "f8")])


class MapFilter(NamedTuple):
    """The first six are [states, beams]. shadowed: [states], its chance in each.

    snr: of the data. value: what sending on the beam is worth. mean, shape: Γ's law, with the nulls
    filled in. bare: the share of that mean without. misfit: the variance of the map's error.
    read: [2, beams], the count and the sum of this frame's Γ. needed_snr: 0 for an adaptive rate.
    """

    snr: np.ndarray
    value: np.ndarray
    mean: np.ndarray
    shape: np.ndarray
    bare: np.ndarray
    mending: np.ndarray
    shadowed: np.ndarray
    misfit: np.ndarray
    read: np.ndarray
    needed_snr: float
    data_power: np.ndarray
    gain_worth: float


def new_map_filter(link: Link, site: SiteMap, adaptive_rate: bool, has_budget: bool) -> MapFilter:
    gain = from_db(site.mean_db.astype(np.float64)) + 1e-30
    filled = gain + from_db(NULL_DB) * gain.max(axis=1, keepdims=True)
    mean, bare = (mean_gamma(table * link.power, link.symbols) for table in (filled, gain))
    log_variance = (np.hypot(site.spread_db, LEAST_SPREAD_DB) / DB_PER_NEPER) ** 2
    power = np.ones(link.beams) if adaptive_rate else link.power.astype(np.float64)
    own = MapFilter(
        snr=np.ascontiguousarray(filled * power),
        value=np.zeros(gain.shape, np.float32),
        mean=np.ascontiguousarray(mean, np.float32),
        shape=np.ascontiguousarray(np.maximum(1 / log_variance, 1.5), np.float64),
        bare=np.ascontiguousarray(bare / mean, np.float32),
        mending=np.ones(gain.shape, _MENDING),
        shadowed=np.zeros(len(gain)),
        misfit=np.zeros(1),
        read=np.zeros((2, link.beams)),
        needed_snr=0.0 if adaptive_rate else best_rate(link.snr_db).needed_snr,
        data_power=power,
        gain_worth=BUDGET_WORTH if has_budget else GAIN_WORTH,
    )
    own.value[:] = _value(own, own.snr, power)
    return own


@inlined
def success(own: MapFilter, snr: Any) -> Any:
    """The share of a frame's bits that arrive at this mean SNR."""
    if own.needed_snr:
        return np.exp(-own.needed_snr / snr)
    return np.log1p(np.minimum(snr, TOP_RATE_SNR)) / math.log1p(TOP_RATE_SNR)


@inlined
def _value(own: MapFilter, snr: Any, power: Any) -> Any:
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
    """Move each mean to its readings by empirical Bayes, which leaves a right map nearly alone."""
    for beam in range(own.read.shape[1]):
        count, total = own.read[0, beam], own.read[1, beam]
        for state in range(len(posterior) * (count > 0)):
            weight = count * posterior[state] * (1 - own.shadowed[state])
            if weight > 0.01:
                entry = own.mending[state, beam]
                entry.count += weight
                entry.total += (
                    weight * entry.factor * min(total / count / own.mean[state, beam], 10)
                )
                excess = math.log(entry.total / entry.count)
                own.misfit[0] += weight * (excess**2 - 1 / entry.count - own.misfit[0]) / MEMORY
                doubt = max(own.misfit[0] - USUAL_MISFIT, 0.0) * entry.count
                factor = math.exp(excess * doubt / (1 + doubt)) / entry.factor
                entry.factor *= factor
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
            shape, bare = own.shape[state, beam], own.bare[state, beam]
            likelihood = log_lomax(value / (mean * bare), shape, is_bound)
            if bare < 0.5:
                likelihood = max(likelihood, log_lomax(value / mean, shape, is_bound))
            clear += likelihood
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
        _mix(
            own, tracker, state, clear, arrived * math.log(shadowed) + lost * math.log1p(-shadowed)
        )
    belief.weigh(tracker)
