"""Finds how a codebook is laid out, on a line, in rows or in no order, and how wide its lobes are.

Each layout has a log-likelihood, to which every sweep adds. A codebook that is too large to sweep
often also learns from each step of the strongest beam, which should be to one beside it.
"""

import math

import numpy as np

from beamtrack.policy.gain_aware.gain_map import GainMap
from beamtrack.support.jit import inner_kernel

# A layout is the number of beams in a row, or one of these.
LINE, UNORDERED = 0, 1
# Two rows are followed well enough as two paths on a line.
LEAST_ROWS = 3
MANY_BEAMS = 100
# A beam's height is 1 at the strongest one's gain, and 0 this far under it.
HEIGHT_DB = 24.0
# The next row should stand this far over the middle of this one. Each unit of height adds these odds.
CLEAR_HEIGHT, HEIGHT_ODDS = 0.12, 12.0
# The most that a sweep tells for a grid or against it, and that any layout falls behind.
FOR_ODDS, AGAINST_ODDS, MOST_ODDS = 1.4, 2.2, 25.0


@inner_kernel
def _is_grid(beams: int, columns: int) -> bool:
    return columns > UNORDERED and beams % columns == 0 and beams >= LEAST_ROWS * columns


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
def weigh_sweep(odds: np.ndarray, drops_db: np.ndarray, peak: int, trust: float) -> None:
    """odds: [beams], by layout. drops_db: how far each beam is under the strongest, `peak`."""
    beams, beside = len(odds), _height(drops_db, peak, 1, 1)
    if beams < LEAST_ROWS**2:
        return
    next_db, rank = min(drops_db[abs(peak - 1)], drops_db[beams - 1 - abs(beams - 2 - peak)]), -1.5
    for drop_db in drops_db:
        rank += (drop_db < next_db) + (drop_db == next_db) / 2
    # In any order, a neighbour by number ranks among the next few; in none, anywhere.
    odds[UNORDERED] -= trust * math.log(0.1 + beams / 8 * math.exp(-rank / 4))
    for columns in range(2, beams):
        if _is_grid(beams, columns):
            row = _height(drops_db, peak, columns, columns)
            score = row - _height(drops_db, peak, (columns + 2) // 3, 2 * columns // 3)
            for lag in (columns - 1, columns + 1):
                score -= 2 * max(_height(drops_db, peak, lag, lag) - row, 0.0)
            # Rows are about as far apart as columns, unlike a side lobe and its main lobe.
            score -= 3 * max(1 - row - 3 * (1 - beside) - CLEAR_HEIGHT, 0.0)
            told = HEIGHT_ODDS * (score - CLEAR_HEIGHT)
            odds[columns] += trust * min(max(told, -AGAINST_ODDS), FOR_ODDS + score)


@inner_kernel
def weigh_step(odds: np.ndarray, before: int, after: int) -> None:
    """The strongest beam has passed to one that it never was. That is a leap, or a short step."""
    for layout in range(len(odds)):
        if layout == LINE or _is_grid(len(odds), layout):
            columns = layout or len(odds)
            apart = math.hypot(after % columns - before % columns, after // columns - before // columns)
            odds[layout] += math.log(0.4 + len(odds) * math.exp(1.5 * (1 - apart)) / (10 if layout else 4))


@inner_kernel
def likeliest(odds: np.ndarray, present: int) -> int:
    """The layout in use stays unless another is clearly ahead."""
    best, most = present, odds[present] + 0.5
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
def curvature_of(known: GainMap, drops_db: np.ndarray, peak: int) -> float:
    """Of a parabola through the beams round the strongest, out to where they are well down."""
    centre, total_db, total2, most = known.places[peak].position, 0.0, 1e-9, 16.0
    for count, beam in enumerate(known.places[peak].near):
        position = known.places[beam].position
        apart = math.hypot(position[0] - centre[0], position[1] - centre[1])
        if count <= 2 * known.site[0].axes or total_db < 4 * count:
            total_db, total2 = total_db + min(drops_db[beam], 20.0), total2 + apart**2
        # A strong beam further out shows a wide lobe, whatever was misread nearer in.
        if apart > 1.5 and drops_db[beam] < 5:
            most = min(most, (drops_db[beam] + 1.5) / (apart**2 - apart))
    return min(max(total_db / total2, 0.1), most) if known.site[0].axes else most
