"""One hypothesis of a path: a weight, and an extended Kalman filter of place, velocity and level.

A beam reads the power sum of the path's gain and a background, with an error that has Student's
tails. The parabola's second-order terms are kept, as in a second-order filter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.likelihood import censored
from beamtrack.policy.gain_aware.gain_map import GainMap, unread_variance
from beamtrack.support.jit import inlined, inner_kernel

# The state is the place along two axes, the velocity along them, and the level in dB.
VELOCITY, LEVEL, SIZE = 2, 4, 5
# A deviation of 1 is this much at the lobe's peak, and tends to this share of the depth under it.
PEAK_SPREAD_DB, SPREAD_SHARE = 0.43, 0.29
# In a disturbed frame the deviations' variance is this many times the usual.
DISTORTION = 2.0

HYPOTHESIS = np.dtype(
    [
        ("weight", "f8"),
        ("mean", "f8", SIZE),
        ("covariance", "f8", (SIZE, SIZE)),
        ("place", "i8"),
        ("is_disturbed", "i8"),
        ("prior_db", "f8"),  # the level before this frame's readings, and its variance
        ("prior_db2", "f8"),
    ]
)
# is_bound: the beam was not reported, and was under `gain_db` unless its reading was lost.
READING = np.dtype(
    [("beam", "i8"), ("gamma", "f8"), ("gain_db", "f8"), ("noise_db2", "f8"), ("is_bound", "i8")]
)


class Gain(NamedTuple):
    """A beam's expected gain, its slopes along the place and the level, and its two variances."""

    db: float
    across: float
    down: float
    share: float
    state_db2: float
    residual_db2: float
    lobe_db: float
    spread_db: float


@inner_kernel
def add_db(own_db: float, other_db: float) -> tuple[float, float]:
    """The sum of two powers, and the first one's share. A hyperbola is quicker than logarithms."""
    root = math.sqrt((own_db - other_db) ** 2 + 13.0)
    return (own_db + other_db + root) / 2, (1 + (own_db - other_db) / root) / 2


@inlined
def lobe(fall_db: Any, depth_db: float) -> tuple[Any, Any]:
    """The gain at a parabola's fall q, and the spread there, both in dB."""
    lobe_db = -fall_db * depth_db / np.sqrt(fall_db**2 + depth_db**2)
    return lobe_db, PEAK_SPREAD_DB + SPREAD_SHARE * lobe_db**2 / (8.0 - lobe_db)


@inner_kernel
def expect(known: GainMap, own: Any, beam: int, behind: tuple[float, float], learned: bool) -> Gain:
    """`behind` is the background in dB with its variance; `learned` takes the deviations in."""
    site, mean, covariance = known.site[0], own.mean, own.covariance
    position, entry = known.places[beam].position, known.entries[beam, own.place]
    offset, wide, tall = known.offsets[entry.offset], site.curvature[0], site.curvature[1]
    across, down = mean[0] - position[0], mean[1] - position[1]
    blur_across, blur_down = wide * covariance[0, 0], tall * covariance[1, 1]
    fall = wide * across**2 + tall * down**2 + blur_across + blur_down
    lobe_db, spread_db = lobe(fall, site.depth_db)
    own_db = mean[LEVEL] + lobe_db + learned * spread_db * (offset.deviation + entry.deviation)
    if known.places[beam].station != known.places[own.place].station:
        own_db = min(own_db, behind[0]) - 40
    gain_db, share = add_db(own_db, behind[0])
    steepness = share * (-lobe_db / (fall + 1e-12)) ** 3
    across, down = -2 * steepness * wide * across, -2 * steepness * tall * down
    doubt = offset.variance + unread_variance(offset, entry)
    residual_db2 = (share * spread_db) ** 2 * doubt * (DISTORTION if own.is_disturbed else 1)
    residual_db2 += (1 - share) ** 2 * behind[1] + 2 * steepness**2 * (
        blur_across**2 + blur_down**2
    )
    variances = state_variance(own, across, down, share), residual_db2
    return Gain(gain_db, across, down, share, *variances, lobe_db, share * spread_db)


@inner_kernel
def state_variance(own: Any, across: float, down: float, share: float) -> float:
    """Of a gain with these slopes along the place and the level."""
    covariance = own.covariance
    state_db2 = across**2 * covariance[0, 0] + down**2 * covariance[1, 1]
    state_db2 += share**2 * covariance[LEVEL, LEVEL] + 2 * across * down * covariance[0, 1]
    state_db2 += 2 * share * (across * covariance[0, LEVEL] + down * covariance[1, LEVEL])
    return float(max(state_db2, 0.0))


@inner_kernel
def alone(known: GainMap, own: Any, beam: int) -> Gain:
    return expect(known, own, beam, (-1e3, 0.0), True)


@inner_kernel
def covary(own: Any, gain: Gain, part: int) -> float:
    """The covariance of a part of the state with a gain."""
    row = own.covariance[part]
    return float(gain.across * row[0] + gain.down * row[1] + gain.share * row[LEVEL])


@inner_kernel
def update(own: Any, gain: Gain, reading: Any, error_db2: float, lost: float) -> None:
    """Weigh by the reading's likelihood, and move the state as a Kalman filter does."""
    noise_db2 = gain.residual_db2 + reading.noise_db2 + error_db2
    variance, innovation = gain.state_db2 + noise_db2, reading.gain_db - gain.db
    if reading.is_bound:
        chance, z, told = censored(innovation / math.sqrt(variance), lost)
        own.weight *= chance
        pull, narrowing = z / math.sqrt(variance), told / variance
    else:
        # Student's law with 4 degrees of freedom, under which an outlier counts as noisier.
        excess = 1 + innovation**2 / variance / 4
        own.weight /= excess**2 * math.sqrt(excess * variance)
        narrowing = 1 / (gain.state_db2 + noise_db2 * max(excess * 4 / 5, 1.0))
        pull = innovation * narrowing
    place = covary(own, gain, 0), covary(own, gain, 1)
    shared = *place, covary(own, gain, 2), covary(own, gain, 3), covary(own, gain, LEVEL)
    for row in range(SIZE):
        own.mean[row] += pull * shared[row]
        for column in range(SIZE):
            own.covariance[row, column] -= narrowing * shared[row] * shared[column]


@inner_kernel
def merge(total: Any, part: Any, weight: float) -> None:
    """Add `part` with this weight, and match the mixture's mean and covariance."""
    if total.weight == 0:
        total.place = part.place
        total.mean.fill(0.0)
        total.covariance.fill(0.0)
    total.weight += weight
    share = weight / total.weight
    for row in range(SIZE):
        apart = (1 - share) * (part.mean[row] - total.mean[row])
        for column in range(SIZE):
            step = part.covariance[row, column] - total.covariance[row, column]
            total.covariance[row, column] += share * (
                step + apart * (part.mean[column] - total.mean[column])
            )
    for row in range(SIZE):
        total.mean[row] += share * (part.mean[row] - total.mean[row])


@inner_kernel
def split(own: Any, whole: Any, axis: int, side: int) -> None:
    """Part -1, 0 or 1 along an axis. With weights of ¼, ½ and ¼ they have the whole's moments."""
    shared = whole.covariance[axis]
    scale = 1.15 / math.sqrt(shared[axis])
    for row in range(SIZE):
        own.mean[row] = whole.mean[row] + side * scale * shared[row]
        for column in range(SIZE):
            own.covariance[row, column] = (
                whole.covariance[row, column] - scale**2 / 2 * shared[row] * shared[column]
            )


@inner_kernel
def set_part(own: Any, part: int, mean: float, variance: float) -> None:
    """Make one part of the state independent of the others."""
    for other in range(SIZE):
        own.covariance[part, other] = own.covariance[other, part] = 0.0
    own.mean[part], own.covariance[part, part] = mean, variance
