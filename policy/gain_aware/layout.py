"""Finds how a codebook is laid out, on a line, in rows or in no order, and how wide its lobes are.

Each layout has a log-likelihood, to which every sweep adds. With narrow lobes, so does each step of
the strongest beam, which should be to one beside it.
"""

import math

import numpy as np

from beamtrack.policy.gain_aware.gain_map import LOBE_DB, STATIONS_APART, GainMap
from beamtrack.support.jit import inner_kernel

# A layout is the number of beams in a row, or one of these.
LINE, UNORDERED = 0, 1
# Two rows, or two columns, are followed well enough as two paths on a line.
LEAST_ROWS = 3
MANY_BEAMS = 100
# A beam that was left out is taken to be this far under its bound.
LEFT_OUT_DB = 7.0
# The log odds from one sweep are logistic regressions, fitted on the tuned families. A grid's is on
# the autocorrelation a row on and half a row on; that of no order, one beam on and two.
GRID_ODDS, BY_ROW, BY_HALF_ROW = -3.7, 14.4, -9.1
NO_ORDER_ODDS, BY_NEXT, BY_SECOND = 2.3, -11.5, -4.0
# No layout falls further behind than this, and a little for each sweep, so that it can come back.
MOST_ODDS = 25.0
# A shape that is given is doubted once its transpose is this far ahead.
SWAPPED_ODDS = 8.0
# The curvature of beams that cross at -4 dB.
MOST_CURVATURE = 16.0


@inner_kernel
def _is_grid(beams: int, columns: int) -> bool:
    return columns >= LEAST_ROWS and beams % columns == 0 and beams >= LEAST_ROWS * columns


def seems_swapped(odds: np.ndarray, rows: int, columns: int) -> bool:
    """Whether the readings show rows of `rows` beams, in a codebook given as having `columns`."""
    is_weighed = rows * columns == len(odds) and min(rows, columns) >= LEAST_ROWS
    return is_weighed and bool(odds[rows] - odds[columns] > SWAPPED_ODDS)


@inner_kernel
def may_be_a_row(beams: int, columns: int) -> bool:
    return beams >= MANY_BEAMS and _is_grid(beams, columns)


@inner_kernel
def _autocorrelation(swing: np.ndarray, first: int, last: int) -> float:
    """The mean over these lags."""
    total, power = 0.0, 1e-9
    for beam, own in enumerate(swing):
        power += own**2 / len(swing)
        for lag in range(first, min(last, beam) + 1):
            total += own * swing[beam - lag] / (len(swing) - lag)
    return total / power / (last + 1 - first)


@inner_kernel
def weigh_sweep(
    odds: np.ndarray, drops_db: np.ndarray, peak: int, swing: np.ndarray, trust: float
) -> None:
    """odds: [beams], by layout. `swing` is filled with the amplitudes, less their mean."""
    mean, second = 0.0, -1.0
    for beam, drop_db in enumerate(drops_db):
        swing[beam] = 10 ** (-drop_db / 20)
        mean += swing[beam] / len(swing)
    for beam in range(len(swing)):
        swing[beam] -= mean
        second = max(second, swing[beam]) if beam != peak else second
    if len(odds) >= LEAST_ROWS**2:
        told = BY_NEXT * _autocorrelation(swing, 1, 1) + BY_SECOND * _autocorrelation(swing, 2, 2)
        # Beams that do not overlap show no order, and then a line does no harm.
        overlap = min(3 * max(second, 0.0) / (1 - mean + 1e-9), 1.0)
        odds[UNORDERED] += trust * overlap * (NO_ORDER_ODDS + told)
    for row in range(len(odds)):
        if _is_grid(len(odds), row):
            told = BY_HALF_ROW * _autocorrelation(swing, (row + 2) // 3, 2 * row // 3)
            odds[row] += trust * (GRID_ODDS + BY_ROW * _autocorrelation(swing, row, row) + told)


@inner_kernel
def weigh_step(odds: np.ndarray, present: int, before: int, after: int) -> None:
    """The strongest beam has passed to one that it never was. That is a leap, or a short step."""
    for layout in range(len(odds)):
        if layout == LINE or _is_grid(len(odds), layout):
            columns = layout or len(odds)
            apart = math.hypot(
                after % columns - before % columns, after // columns - before // columns
            )
            # A fast path on a line would step by such short rows.
            apart = max(apart, abs(after - before) * (columns < 2 * LEAST_ROWS))
            told = math.log(0.4 + len(odds) * math.exp(1.5 * (1 - apart)) / (10 if layout else 4))
            odds[layout] += told
            # The probes go to this layout's neighbours, so a step to one does not show an order.
            odds[UNORDERED] += max(told, 0.0) * (layout == present)


@inner_kernel
def likeliest(odds: np.ndarray, present: int, margin: float, sweeps: int) -> int:
    """The layout in use stays unless another is ahead by the margin."""
    best, most = present, odds[present] + margin
    for layout in range(len(odds)):
        if odds[layout] > most and (layout <= UNORDERED or _is_grid(len(odds), layout)):
            best, most = layout, odds[layout]
    most = odds[best]
    for layout in range(len(odds)):
        odds[layout] = max(odds[layout] - most, -MOST_ODDS - 3 * sweeps)
    return best


@inner_kernel
def beams_beside(known: GainMap, beam: int) -> slice:
    """Those of this one's station. All stations are taken to have one layout."""
    first = end = 0
    for place in known.places:
        first += place.station < known.places[beam].station
        end += place.station <= known.places[beam].station
    return slice(first, end)


@inner_kernel
def lay_out(known: GainMap, layout: int) -> None:
    known.site[0].axes = 1 if layout == LINE else 0 if layout == UNORDERED else 2
    for beam, place in enumerate(known.places):
        own, apart = beam - beams_beside(known, beam).start, place.station * STATIONS_APART
        if layout > UNORDERED:
            first = (beam - own + layout - 1) // layout + apart
            place.position[0], place.position[1] = own % layout, first + own // layout
        else:
            place.position[0], place.position[1] = beam * (1e3 if layout else 1.0) + apart, 0.0


@inner_kernel
def curvature_of(known: GainMap, drops_db: np.ndarray, readings: np.ndarray, peak: int) -> float:
    """Of a parabola through the beams round the strongest, out to where they are well down."""
    if not known.site[0].axes:
        return MOST_CURVATURE
    centre, most, is_open = known.places[peak].position, MOST_CURVATURE, True
    total_db, total2, strong = 0.0, 1e-9, 0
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
    return min(max(total_db / total2, 0.1), most)
