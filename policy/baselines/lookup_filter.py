"""The belief of `lookup` over its stored states: how it moves, and how readings weigh it."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.likelihood import log_lomax
from beamtrack.phy.units import DB_PER_NEPER, FADING_BIAS_DB
from beamtrack.policy.belief import EVIDENCE_FLOOR, normalise
from beamtrack.support.jit import inner_kernel

# States less likely than this do not move on their own, which saves most of the work.
_NEGLIGIBLE = 2e-6
# Student's t with this many degrees of freedom lets a sweep be unlike any that was stored.
_FREEDOM = 6
# Under fading, a frame is in shadow this often, and then has this share of its power.
_SHADOW_CHANCE, _SHADOW_SHARE = 0.02, 0.02
# is_bound: the beam was left out of its report, and is only known to be under `gain_db`.
READING = np.dtype([("beam", "i8"), ("gain_db", "f8"), ("is_bound", "?")])


class Filter(NamedTuple):
    """`weight` is the belief in the newest frame that a report can describe.

    gain_db, shape: [beams, states], the stored gains and how sure each is under fading.
    ahead: [states, steps], with `step_share`. like: [states, others], with `like_share`.
    evidence: [states], what that frame's readings so far have multiplied `weight` by.
    correction_db: [beams], what is believed of those readings beyond the stored gains.
    """

    fading: bool
    variance: float
    level_variance: float
    jump: float
    trust: float
    gain_db: np.ndarray
    shape: np.ndarray
    start: np.ndarray
    ahead: np.ndarray
    step_share: np.ndarray
    like: np.ndarray
    like_share: np.ndarray
    weight: np.ndarray
    evidence: np.ndarray
    correction_db: np.ndarray
    residual_db: np.ndarray
    work: np.ndarray


@inner_kernel
def move(own: Filter, weight: np.ndarray) -> None:
    """One frame on: along the state's own pass, then to a like state, or else anywhere."""
    stepped, size = own.work[0], len(weight)
    stepped.fill(0.0)
    for state in range(size):
        if weight[state] > _NEGLIGIBLE:
            for step, share in enumerate(own.step_share):
                stepped[own.ahead[state, step]] += share * weight[state]
    weight.fill(own.jump / size + 1e-30)
    for state in range(size):
        if stepped[state] > _NEGLIGIBLE:
            for index in range(own.like.shape[1]):
                weight[own.like[state, index]] += own.like_share[state, index] * stepped[state]
    normalise(weight)


@inner_kernel
def weigh(own: Filter, readings: np.ndarray) -> None:
    """Weigh the belief by all of a frame's readings, in place of the evidence of its earlier ones.

    They share the frame's level, and so cannot be weighed one report at a time.
    """
    if own.fading:
        _faded_likelihood(own, readings)
    else:
        _steady_likelihood(own, readings)
    likelihood, weight = own.work[0], own.weight
    scale = 1 / (likelihood[likelihood.argmax()] + 1e-300)
    for state in range(len(weight)):
        evidence = max(scale * likelihood[state], EVIDENCE_FLOOR)
        weight[state] *= evidence / own.evidence[state]
        own.evidence[state] = evidence
    normalise(weight)
    if own.trust:
        _correct(own, readings)


@inner_kernel
def _steady_likelihood(own: Filter, readings: np.ndarray) -> None:
    """Student's t on the residuals in dB, which share an unknown change of level.

    With S the sum of squares that the likeliest level leaves, `work[0]` gets
    (1 + S / (freedom × variance))^(-(freedom + readings) / 2) for each state. A beam that was left
    out counts only by as much as the state puts it over its bound.
    """
    likelihood, total = own.work[0], own.work[1]
    likelihood.fill(0.0)
    total.fill(0.0)
    reported = 0
    for each in readings:
        if not each.is_bound:
            reported += 1
            reading, stored = each.gain_db, own.gain_db[each.beam]
            for state in range(len(total)):
                total[state] += reading - stored[state]
                likelihood[state] += (reading - stored[state]) ** 2
    to_level = 1 / (reported + own.variance / own.level_variance)
    for each in readings:
        if each.is_bound:
            bound, stored = each.gain_db, own.gain_db[each.beam]
            for state in range(len(total)):
                likelihood[state] += max(stored[state] + to_level * total[state] - bound, 0.0) ** 2
    scale = 1 / (_FREEDOM * own.variance)
    for state in range(len(total)):
        squares = max(likelihood[state] - to_level * total[state] ** 2, 0.0)
        total[state], likelihood[state] = 1 / math.sqrt(1 + scale * squares), 1.0
    for _ in range(_FREEDOM + len(readings)):
        for state in range(len(total)):
            likelihood[state] *= total[state]


@inner_kernel
def _faded_likelihood(own: Filter, readings: np.ndarray) -> None:
    """Each power is exponential about a mean that is itself unsure, which makes Lomax's law."""
    log_likelihood = own.work[0]
    for state in range(len(log_likelihood)):
        clear, shadowed = math.log(1 - _SHADOW_CHANCE), math.log(_SHADOW_CHANCE)
        for each in readings:
            excess_db = each.gain_db - FADING_BIAS_DB - own.gain_db[each.beam, state]
            ratio, shape = math.exp(excess_db / DB_PER_NEPER), own.shape[each.beam, state]
            clear += log_lomax(ratio, shape, each.is_bound)
            shadowed += log_lomax(ratio / _SHADOW_SHARE, shape, each.is_bound)
        log_likelihood[state] = max(clear, shadowed)
    top = log_likelihood[log_likelihood.argmax()]
    for state in range(len(log_likelihood)):
        log_likelihood[state] = math.exp(log_likelihood[state] - top)


@inner_kernel
def _correct(own: Filter, readings: np.ndarray) -> None:
    """No stored sweep fits exactly, so part of what a beam read beyond the fit is believed."""
    residual_db, total_db, reported = own.residual_db, 0.0, 0
    for each in readings:
        fit_db, stored = 0.0, own.gain_db[each.beam]
        for state in range(len(stored)):
            fit_db += own.weight[state] * stored[state]
        residual_db[each.beam] = each.gain_db - fit_db
        if not each.is_bound:
            total_db, reported = total_db + residual_db[each.beam], reported + 1
    for each in readings:
        excess_db = own.trust * (residual_db[each.beam] - total_db / reported)
        own.correction_db[each.beam] = min(excess_db, 0.0) if each.is_bound else excess_db
