"""Each path's hypotheses as one Gaussian over its nearest beams' gains, its place and its level."""

import math
from typing import Any

import numpy as np

from beamtrack.phy.likelihood import receiver_db2
from beamtrack.policy.gain_aware.gain_map import LOBE_DB, fall_db, top
from beamtrack.policy.gain_aware.hypothesis import LEVEL, VELOCITY, alone, covary, expect
from beamtrack.policy.gain_aware.path_filter import PathFilter, background, is_on_lobe, span
from beamtrack.support.jit import inner_kernel

# The rows are these beams, then the place a little ahead, in units of √q, and then the level.
SLOTS = 13
ROWS = SLOTS + 3
AHEAD_FRAMES = 2.3

# is_own: whether the beam is this path's to probe and send on. read_db, precision: this frame's.
OUTLOOK = np.dtype(
    [("beam", "i8", SLOTS), ("is_own", "i8", SLOTS), ("mean", "f8", ROWS)]
    + [
        (name, "f8", SLOTS)
        for name in ("behind_db", "behind_db2", "read_db", "precision", "noise_db2")
    ]
    + [("covariance", "f8", (ROWS, ROWS))]
    # One hypothesis: its means less the mixture's, its slopes, and its covariances with the state.
    + [("apart", "f8", ROWS), ("slopes", "f8", (3, ROWS)), ("shared", "f8", (3, ROWS))]
)


@inner_kernel
def best_slot(
    outlooks: np.ndarray, view: PathFilter, work: np.ndarray, station: int
) -> tuple[int, int]:
    """The path and the slot of the beam with the best expected gain, in this station if any is.

    Stale outlooks are renewed.
    """
    best, at, most = 0, 0, -np.inf
    for index, path in enumerate(view.paths):
        outlook = outlooks[index]
        if path.is_alive and path.is_changed:
            _choose_slots(outlook, view, index, work)
            _collapse(outlook, view, index)
            path.is_changed = 0
        for slot in range(SLOTS * path.is_alive):
            if outlook.is_own[slot]:
                is_other = view.known.places[outlook.beam[slot]].station != station
                if outlook.mean[slot] - 1e3 * is_other > most:
                    best, at, most = index, slot, outlook.mean[slot] - 1e3 * is_other
    return best, at


@inner_kernel
def _choose_slots(own: Any, view: PathFilter, path: int, work: np.ndarray) -> None:
    known, site, summary = view.known, view.known.site[0], view.summaries[path]
    for beam, place in enumerate(known.places):
        work[beam] = -fall_db(known, summary.mean, place.position)
    top(work, own.beam)
    for slot, beam in enumerate(own.beam):
        own.behind_db[slot], own.behind_db2[slot] = background(view, path, beam, 0)
        gain, has_rival = alone(known, summary, beam), own.behind_db[slot] > site.floor_db + 3
        is_ahead = gain.db > own.behind_db[slot] or not has_rival
        own.is_own[slot] = slot == 0 or (slot < len(work) and is_ahead and is_on_lobe(known, gain))
        own.read_db[slot], own.precision[slot] = 0.0, 1e-9
        own.noise_db2[slot] = receiver_db2(10 ** (gain.db / 10))
        for reading in view.readings[: view.taken[0]]:
            if reading.beam == beam and not reading.is_bound:
                precision = 1 / (reading.noise_db2 + site.error_db2)
                own.precision[slot] += precision
                own.read_db[slot] += (
                    (reading.gain_db - own.read_db[slot]) * precision / own.precision[slot]
                )


@inner_kernel
def _collapse(own: Any, view: PathFilter, path: int) -> None:
    """The law of total variance: the hypotheses' covariances, plus that of their means."""
    summary, total = view.summaries[path], 1e-300
    own.mean.fill(0.0)
    own.covariance.fill(0.0)
    for each in view.hypotheses[span(view, path)]:
        if (
            each.weight > summary.weight / 250
            and fall_db(view.known, each.mean, summary.mean) < LOBE_DB
        ):
            total += each.weight
            _linearise(own, view, each)
            for row in range(ROWS):
                own.mean[row] += each.weight / total * own.apart[row]
                between = each.weight * (1 - each.weight / total) * own.apart[row]
                for column in range(ROWS):
                    own.covariance[row, column] += between * own.apart[column]
                for part in range(3):
                    slope = each.weight * own.slopes[part, row]
                    for column in range(ROWS):
                        own.covariance[row, column] += slope * own.shared[part, column]
    for row in range(ROWS):
        for column in range(ROWS):
            own.covariance[row, column] /= total


@inner_kernel
def _linearise(own: Any, view: PathFilter, each: Any) -> None:
    """Fill in one hypothesis, and add what only its diagonal holds. A reading shows a residual."""
    mean, covariance = each.mean, each.covariance
    for slot, beam in enumerate(own.beam):
        gain = expect(view.known, each, beam, (own.behind_db[slot], own.behind_db2[slot]), True)
        kept = 1 / (1 + gain.residual_db2 * own.precision[slot])
        own.apart[slot] = own.read_db[slot] + kept * (gain.db - own.read_db[slot]) - own.mean[slot]
        own.covariance[slot, slot] += each.weight * kept * gain.residual_db2
        for index, slope in enumerate((gain.across, gain.down, gain.share)):
            own.slopes[index, slot] = kept * slope
            own.shared[index, slot] = kept * covary(each, gain, index if index < 2 else LEVEL)
    for axis in range(3):
        part, speed, row, ahead, scale = LEVEL, VELOCITY + axis % 2, SLOTS + axis, 0.0, 1.0
        if axis < 2:
            part, ahead, scale = axis, AHEAD_FRAMES, math.sqrt(view.known.site[0].curvature[axis])
        own.apart[row] = scale * (mean[part] + ahead * mean[speed]) - own.mean[row]
        for index, other in enumerate((0, 1, LEVEL)):
            own.shared[index, row] = scale * (
                covariance[part, other] + ahead * covariance[speed, other]
            )
        moving = 2 * covariance[part, speed] + ahead * covariance[speed, speed]
        own.covariance[row, row] += (
            each.weight * scale**2 * (covariance[part, part] + ahead * moving)
        )
