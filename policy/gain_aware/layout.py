"""Finds how a codebook is laid out, on a line, in rows or in no order, and how wide its lobes are.

Each layout has a log-likelihood, to which every sweep adds. With narrow lobes, so does each step of
the strongest beam, which should be to one beside it.
"""

import math

import numpy as np

from beamtrack.policy.gain_aware.gain_map import LOBE_DB, GainMap
from beamtrack.support.jit import inner_kernel

# A layout is the number of beams in a row, or one of these.
LINE, UNORDERED = 0, 1
# Two rows, or two columns, are followed well enough as two paths on a line.
LEAST_ROWS = 3
MANY_BEAMS = 100
# A beam's height is 1 at the strongest one's gain, and 0 this far under it.
HEIGHT_DB = 24.0
# A beam that was left out is taken to be this far under its bound.
LEFT_OUT_DB = 7.0
# The log odds of a grid from one sweep are a logistic regression, fitted on the tuned families: on
# how far the next row stands over the middle of this one, and on its rank among all beams.
GRID_ODDS, BY_HEIGHT, BY_RANK = -2.2, 8.6, 0.7
# No layout falls further behind than this, so that it can come back.
MOST_ODDS = 25.0


@inner_kernel
def _is_grid(beams: int, columns: int) -> bool:
    return columns >= LEAST_ROWS and beams % columns == 0 and beams >= LEAST_ROWS * columns


@inner_kernel
def may_be_a_row(beams: int, columns: int) -> bool:
    return beams >= MANY_BEAMS and _is_grid(beams, columns)


@inner_kernel
def _height(drops_db: np.ndarray, peak: int, first: int, last: int) -> float:
    """The mean for the beams whose numbers are from `first` to `last` off the strongest one's."""
    total = count = 0.0
    for lag in range(first, last + 1):
        for beam in (peak - lag, peak + lag):
            if 0 <= beam < len(drops_db):
                total, count = total + max(1 - drops_db[beam] / HEIGHT_DB, 0.0), count + 1
    return total / max(count, 1.0)


@inner_kernel
def _adjacent_odds(drops_db: np.ndarray, peak: int, lag: int) -> float:
    """That the beams `lag` off the strongest are beside it: one then ranks among the next few."""
    next_db, rank = np.inf, -1.5
    for beam in (peak - lag, peak + lag):
        if 0 <= beam < len(drops_db):
            next_db = min(next_db, drops_db[beam])
    for drop_db in drops_db:
        rank += (drop_db < next_db) + (drop_db == next_db) / 2
    return math.log(0.1 + len(drops_db) / 8 * math.exp(-max(rank, 0.0) / 4))


@inner_kernel
def weigh_sweep(odds: np.ndarray, drops_db: np.ndarray, peak: int, trust: float) -> None:
    """odds: [beams], by layout. drops_db: how far each beam is under the strongest, `peak`."""
    if len(odds) >= LEAST_ROWS**2:
        odds[UNORDERED] -= trust * _adjacent_odds(drops_db, peak, 1)
    for columns in range(len(odds)):
        if _is_grid(len(odds), columns):
            middle = _height(drops_db, peak, (columns + 2) // 3, 2 * columns // 3)
            told = GRID_ODDS + BY_HEIGHT * (_height(drops_db, peak, columns, columns) - middle)
            odds[columns] += trust * (told + BY_RANK * _adjacent_odds(drops_db, peak, columns))


@inner_kernel
def weigh_step(odds: np.ndarray, before: int, after: int) -> None:
    """The strongest beam has passed to one that it never was. That is a leap, or a short step."""
    for layout in range(len(odds)):
        if layout == LINE or _is_grid(len(odds), layout):
            columns = layout or len(odds)
            apart = math.hypot(
                after % columns - before % columns, after // columns - before // columns
            )
            # A fast path on a line would step by such short rows.
            apart = max(apart, abs(after - before) * (columns < 2 * LEAST_ROWS))
            odds[layout] += math.log(
                0.4 + len(odds) * math.exp(1.5 * (1 - apart)) / (10 if layout else 4)
            )


@inner_kernel
def likeliest(odds: np.ndarray, present: int, margin: float) -> int:
    """The layout in use stays unless another is ahead by the margin."""
    best, most = present, odds[present] + margin
    for layout in range(len(odds)):
        if odds[layout] > most and (layout <= UNORDERED or _is_grid(len(odds), layout)):
            best, most = layout, odds[layout]
    most = odds[best]
    for layout in range(len(odds)):
        odds[layout] = max(odds[layout] - most, -MOST_ODDS)
    return best


@inner_kernel
def lay_out(known: GainMap, layout: int) -> None:
    known.site[0].axes = 1 if layout == LINE else 0 if layout == UNORDERED else 2
    for beam, place in enumerate(known.places):
        if layout > UNORDERED:
            place.position[0], place.position[1] = beam % layout, beam // layout
        else:
            place.position[0], place.position[1] = beam * (1e3 if layout else 1.0), 0.0


@inner_kernel
def curvature_of(known: GainMap, drops_db: np.ndarray, readings: np.ndarray, peak: int) -> float:
    """Of a parabola through the beams round the strongest, out to where they are well down."""
    centre, total_db, total2, strong, most = known.places[peak].position, 0.0, 1e-9, 0, 16.0
    is_open = True
    for count, beam in enumerate(known.places[peak].near):
        position = known.places[beam].position
        apart = math.hypot(position[0] - centre[0], position[1] - centre[1])
        is_open &= count <= 2 * known.site[0].axes or total_db < 4 * count
        if is_open:
            # Beside the strongest, a beam that was left out is only just under its bound.
            total_db += min(drops_db[beam] - LEFT_OUT_DB / 2 * readings[beam].is_bound, 20.0)
            total2 += apart**2
        # Many strong beams show a wide lobe, whatever was misread among them.
        strong += drops_db[beam] < LOBE_DB
        if strong > 2 and apart > 1.9 and drops_db[beam] < LOBE_DB:
            most = min(most, (drops_db[beam] + 1.5) / (apart**2 - apart))
    return min(max(total_db / total2, 0.1), most) if known.site[0].axes else most
