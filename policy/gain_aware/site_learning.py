"""Online expectation-maximisation of the gain map, from the strongest path at each frame's end."""

import math
from typing import Any

from beamtrack.phy.likelihood import censored
from beamtrack.policy.gain_aware.gain_map import (
    CLOSE_DB,
    LOBE_DB,
    MEMORY,
    PRIOR_COUNT,
    GainMap,
    fall_db,
    unread_variance,
    usual_at,
)
from beamtrack.policy.gain_aware.hypothesis import LEVEL, VELOCITY, Gain, expect
from beamtrack.policy.gain_aware.path_filter import FEW_FRAMES, PathFilter, background, span
from beamtrack.support.jit import inner_kernel

# One entry follows its readings sooner than what many places share.
ENTRY_PRIOR, ENTRY_MEMORY = 2.4, 40.0
# However steady a site has been, this much is left of the variances and of the disturbed frames.
LEAST_VARIANCE, LEAST_STEP_DB2, LEAST_DISTURBED = 0.16, 0.03, 0.005
ERROR_MEMORY = 100.0
# An error that seems larger than this is more likely a misfit; the deviations then take the rest.
MOST_ERROR_DB2 = 4.0
DEPTH_RANGE_DB, CURVATURE_RANGE = (12.0, 40.0), (0.02, 30.0)
# The floor moves by this much to each reading that is off the lobe, and so finds their median.
FLOOR_STEP_DB = 0.2
# A pass continues the last if it begins within this q of its end. The first counts as this share.
CONTINUED_DB, FIRST_CONTINUED = 12.0, 0.6


@inner_kernel
def learn_from_reading(own: PathFilter, first: int, is_serving: bool) -> None:
    """From the newest reading: the floor, the share that is lost, and from a repeat, the error."""
    known, site, reading = own.known, own.known.site[0], own.readings[own.taken[0]]
    if is_serving:
        site.lost_count = min(site.lost_count + 1, MEMORY)
        site.lost += (0.001 + 0.9 * reading.is_bound - site.lost) / (site.lost_count + FEW_FRAMES)
    if reading.is_bound:
        return
    if reading.gain_db < site.floor_db:
        site.floor_db = min(site.floor_db - FLOOR_STEP_DB, reading.gain_db + 2)
    elif fall_db(known, own.summaries[0].mean, known.places[reading.beam].position) > 6 * LOBE_DB:
        site.floor_db += FLOOR_STEP_DB * (reading.gain_db < site.floor_db + 10)
    for earlier in own.readings[:first]:
        if earlier.beam == reading.beam and not earlier.is_bound and reading.noise_db2 < 0.5:
            site.repeats += 1
            error_db2 = (reading.gain_db - earlier.gain_db) ** 2 / 2 - reading.noise_db2
            site.error_db2 += (error_db2 - site.error_db2) / min(site.repeats + 0.5, ENTRY_MEMORY)
            site.error_db2 = max(site.error_db2, 0.002)


@inner_kernel
def learn_from_frame(own: PathFilter, learns_error: bool) -> None:
    """`learns_error` is for a link that cannot repeat a beam within a frame."""
    known, site, path, summary = own.known, own.known.site[0], own.paths[0], own.summaries[0]
    for index, other in enumerate(own.paths):
        if other.is_alive and 0 < other.down < FEW_FRAMES - 1 and other.served > FEW_FRAMES:
            site.dips, site.rescues = site.dips + 1, site.rescues + (index > 0)
    if not path.is_read:
        return
    path.served, site.frames, site.all_frames = (
        path.served + 1,
        site.frames + 1,
        site.all_frames + 1,
    )
    site.level_db += (summary.mean[LEVEL] - site.level_db) / min(site.frames, 3 * MEMORY)
    blur_db = (
        site.curvature[0] * summary.covariance[0, 0] + site.curvature[1] * summary.covariance[1, 1]
    )
    sure = summary.weight**2 / (1 + (blur_db / CLOSE_DB) ** 2)
    disturbed = score = information = 0.0
    for each in own.hypotheses[span(own, 0)]:
        disturbed += each.weight * each.is_disturbed
        if each.weight > 0.02:
            for reading in own.readings[: own.taken[0]]:
                behind = background(own, 0, reading.beam, FEW_FRAMES + 1)
                gain = expect(known, each, reading.beam, behind, True)
                _learn_gain(known, each, reading, gain, each.weight * sure, learns_error)
            if not each.is_disturbed:
                # The level's squared step should equal the variance that the readings took off it.
                explained = 1 - each.covariance[LEVEL, LEVEL] / each.prior_db2
                step2 = min((each.mean[LEVEL] - each.prior_db) ** 2 / each.prior_db2, 9.0)
                score += each.weight * sure * (step2 - explained)
                information += each.weight * sure * explained**2
    if path.age >= FEW_FRAMES - 1:
        _learn_motion(known, summary)
        site.disturbed += (disturbed - site.disturbed) / min(site.frames + 50, MEMORY)
        site.disturbed = min(max(site.disturbed, LEAST_DISTURBED), 0.25)
        site.level_information = (
            max(site.level_information * (1 - 2 / MEMORY), PRIOR_COUNT) + information
        )
        step_db2 = site.level_step_db2 * math.exp(score / site.level_information)
        site.level_step_db2 = min(max(step_db2, LEAST_STEP_DB2), 50.0)


@inner_kernel
def _learn_motion(known: GainMap, summary: Any) -> None:
    site, mean = known.site[0], summary.mean
    speed2 = mean[VELOCITY] ** 2 + mean[VELOCITY + 1] ** 2
    apart2 = (mean[LEVEL] - usual_at(known, summary.place)[0]) ** 2
    site.level_db2 += (apart2 - site.level_db2) / min(site.frames + 3 * PRIOR_COUNT, 3 * MEMORY)
    site.speed2 += (speed2 - site.speed2) / min(site.frames, 3 * MEMORY)
    for index in known.places[summary.place].near:
        place = known.places[index]
        share = summary.weight / (1 + fall_db(known, mean, place.position) / CLOSE_DB) ** 2 + 1e-9
        place.frames = min(place.frames + share, MEMORY)
        share /= place.frames
        place.level_db += share * (mean[LEVEL] - place.level_db)
        place.speed2 += share * (speed2 - place.speed2)
        for axis in range(2):
            place.velocity[axis] += share * (mean[VELOCITY + axis] - place.velocity[axis])


@inner_kernel
def learn_start(own: PathFilter, frames: int, left_at: int, is_new_ue: bool) -> None:
    """So many frames into a pass, note where it began. The one before ended at `left_at`."""
    own.spare[0] = own.summaries[0]
    known, site, mean, total = own.known, own.known.site[0], own.spare[0].mean, 0.0
    for axis in range(2):
        mean[axis] -= frames * mean[VELOCITY + axis]
    site.passes += 1
    if left_at < 0 and not is_new_ue:
        site.continued += FIRST_CONTINUED
    elif not is_new_ue:
        site.continued += fall_db(known, mean, known.places[left_at].position) < CONTINUED_DB
    for place in known.places:
        total += _nearness(known, mean, place)
    for place in known.places:
        place.starts += _nearness(known, mean, place) / total


@inner_kernel
def _nearness(known: GainMap, point: Any, place: Any) -> float:
    """A smoothing kernel of about a lobe's width, with Student's tails."""
    return float((1 + fall_db(known, point, place.position) / 3) ** -3)


@inner_kernel
def _learn_error(site: Any, square_db2: float, variance: float, weight: float) -> None:
    rate = weight / min(site.all_frames + 2 * PRIOR_COUNT, ERROR_MEMORY)
    factor = 1 + rate * (min(square_db2 / variance, 9.0) - 1) * site.error_db2 / variance
    site.error_db2 = min(site.error_db2 * factor, max(site.error_db2, MOST_ERROR_DB2))


@inner_kernel
def _learn_gain(
    known: GainMap, own: Any, reading: Any, gain: Gain, weight: float, learns_error: bool
) -> None:
    """Move the deviations, their variance and the lobe's shape to fit one reading."""
    site, entry = known.site[0], known.entries[reading.beam, own.place]
    offset, excess_db = known.offsets[entry.offset], reading.gain_db - gain.db
    variance, doubt_db2 = gain.residual_db2 + reading.noise_db2 + site.error_db2, gain.state_db2
    if reading.is_bound:
        # Its mean under the bound stands in, or else only the readings that were high would count.
        _, z, narrowing = censored(excess_db / math.sqrt(variance), site.lost)
        excess_db, doubt_db2 = z * math.sqrt(variance), (1 - narrowing) * variance
    weight *= min(5 / (4 + excess_db**2 / variance), 1.0)
    surprise = min((excess_db**2 + doubt_db2) / variance, 9.0) - 1
    # Only near the peak, where a wrong lobe cannot pass for an error.
    if learns_error and gain.lobe_db > -LOBE_DB / 2:
        # The doubt in an unread entry is only assumed, so it must not stand in for the error.
        known_db2 = variance - gain.spread_db**2 * unread_variance(offset, entry)
        _learn_error(site, excess_db**2 + doubt_db2, known_db2, weight)
    # The share of the residual that is the deviation's, and not the error's or the background's.
    told = weight * gain.spread_db**2 * offset.variance / variance
    residual = told * excess_db / gain.spread_db
    # The entry also takes what is put down to its being seldom read.
    own_told = told * (1 + unread_variance(offset, entry) / offset.variance)
    offset.count = min(offset.count + told, MEMORY)
    entry.count = min(entry.count + own_told, ENTRY_MEMORY)
    offset.deviation += residual / (offset.count + PRIOR_COUNT)
    offset.variance *= 1 + told * surprise / (offset.count + PRIOR_COUNT)
    offset.variance = max(offset.variance, LEAST_VARIANCE)
    entry.deviation += own_told * excess_db / gain.spread_db / (entry.count + ENTRY_PRIOR)
    if gain.lobe_db < -0.8 * site.depth_db:
        site.depth_count = min(site.depth_count + told, MEMORY)
        step_db = (residual + told * offset.deviation) * gain.spread_db / gain.share
        depth_db = site.depth_db - step_db / (site.depth_count + ENTRY_PRIOR)
        site.depth_db = min(max(depth_db, DEPTH_RANGE_DB[0]), DEPTH_RANGE_DB[1])
    elif gain.lobe_db > -3 * LOBE_DB and gain.share > 0.8:
        # Fisher scoring on the curvature's logarithm, which takes over part of what is learned.
        excess_db += gain.spread_db * offset.deviation / 4
        for axis in range(site.axes):
            apart = own.mean[axis] - known.places[reading.beam].position[axis]
            slope = (gain.down if axis else gain.across) * apart / 2
            site.curvature_information[axis] *= 1 - weight / (2 * MEMORY)
            site.curvature_information[axis] += weight * slope**2 / variance
            step = (
                weight * excess_db * slope / variance / (site.curvature_information[axis] / 2 + 12)
            )
            curvature = site.curvature[axis] * (1 + min(max(step, -0.1), 0.1))
            site.curvature[axis] = min(max(curvature, CURVATURE_RANGE[0]), CURVATURE_RANGE[1])
