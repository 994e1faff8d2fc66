"""A hidden Markov model over the places of a map that all stations share.

A reading of beam b is, in dB, usual(place, station) + offset(station) + pattern(place, b) + error,
with the pattern 0 on each station's best beam. The belief is kept as a product of one over places and
one over each station's offset. So a blocked station still tells the place, and the place tells each
neighbour's best beam. The moves, the error and a correction to the patterns are learned.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from beamtrack.phy.likelihood import UNHEARD_GAMMA
from beamtrack.policy.gain_aware.stations import levels
from beamtrack.policy.gain_aware.stations.levels import CLEAR, OUTLIER, SIZE, STEP_DB, Levels
from beamtrack.support.jit import inner_kernel

# A map is trusted to this on a best beam, and less by this share of the depth under it.
MAP_DB, PER_DEPTH = 0.3, 0.1
# A correction is for a beam wherever another is the map's best. None is worth so many readings.
PRIOR_READINGS, MEMORY_READINGS = 10.0, 60.0
# Each kind of move follows the last so many frames, and the error as many readings.
MEMORY = 200.0
# A place that is less likely than this is not learned from, and not probed for.
UNLIKELY = 1e-4

MOVE = np.dtype([("source", "i4"), ("target", "i4"), ("kind", "i4"), ("prior", "f4")])
KIND = np.dtype([("weight", "f8"), ("seen", "f8"), ("expected", "f8")])
CORRECTION = np.dtype([("db", "f4"), ("count", "f4")])
STATE = np.dtype([("error_db2", "f8"), ("count", "f8"), ("faintest", "f8"), ("is_read", "i8")])


class PlaceMap(NamedTuple):
    """usual_db: [places, stations]. pattern_db, spread_db: [places, beams]. start: [places].

    moves: sparse [places, places], and `kinds` like it: moves of a kind are learned together.
    """

    usual_db: np.ndarray
    pattern_db: np.ndarray
    spread_db: np.ndarray
    start: np.ndarray
    moves: csr_array
    kinds: np.ndarray


class PlaceFilter(NamedTuple):
    """belief: [places] in the frame that was last reported; `before` and `predicted` as in Levels.

    pattern_db, variance: [beams, places]. best: [stations, places], the map's best beam.
    corrections: [beams, beams], by that beam and the one that is read. The rest is room.
    """

    belief: np.ndarray
    before: np.ndarray
    predicted: np.ndarray
    start: np.ndarray
    moves: np.ndarray
    kinds: np.ndarray
    jump: float
    pattern_db: np.ndarray
    variance: np.ndarray
    best: np.ndarray
    corrections: np.ndarray
    sums: np.ndarray
    blurred: np.ndarray
    implied: np.ndarray
    state: np.ndarray


def new_place_filter(
    site: PlaceMap, spans: list[slice], jump: float, error_db2: float
) -> PlaceFilter:
    (places, beams), found = site.pattern_db.shape, site.moves.tocoo()
    moves = np.zeros(found.nnz, MOVE)
    moves["source"], moves["target"], moves["prior"] = found.row, found.col, found.data
    moves["kind"] = site.kinds
    variance = site.spread_db**2 + (MAP_DB - PER_DEPTH * site.pattern_db) ** 2
    best = [span.start + site.pattern_db[:, span].argmax(axis=1) for span in spans]
    return PlaceFilter(
        belief=np.zeros(places),
        before=np.zeros(places),
        predicted=np.zeros(places),
        start=(1 - jump) * site.start + jump / places,
        moves=moves,
        kinds=np.ones(site.kinds.max() + 1, KIND),
        jump=float(jump),
        pattern_db=np.ascontiguousarray(site.pattern_db.T, np.float32),
        variance=np.ascontiguousarray(variance.T, np.float32),
        best=np.array(best, np.int32),
        corrections=np.zeros((beams, beams), CORRECTION),
        sums=np.zeros((4, places)),
        blurred=np.zeros(SIZE),
        implied=np.zeros(SIZE),
        state=np.array([(error_db2, 0.0, UNHEARD_GAMMA, 0)], STATE),
    )


@inner_kernel
def pattern_of(own: PlaceFilter, station: int, beam: int, place: int) -> float:
    return float(own.pattern_db[beam, place] + own.corrections[own.best[station, place], beam].db)


@inner_kernel
def move(own: PlaceFilter, belief: np.ndarray, moved: np.ndarray) -> None:
    totals = own.sums[0]
    totals.fill(1e-30)
    moved.fill(own.jump / len(moved))
    for each in own.moves:
        totals[each.source] += each.prior * own.kinds[each.kind].weight
    for place, weight in enumerate(belief):
        totals[place] = weight / totals[place]
    for each in own.moves:
        moved[each.target] += totals[each.source] * each.prior * own.kinds[each.kind].weight


@inner_kernel
def predict(own: PlaceFilter, new_pass: bool) -> None:
    if own.state[0].is_read and not new_pass:
        _learn_moves(own)
    own.state[0].is_read = 0
    move(own, own.belief, own.predicted)
    for place in range(len(own.belief)):
        own.before[place] = own.belief[place] * (not new_pass)
        own.belief[place] = own.start[place] if new_pass else own.predicted[place]


@inner_kernel
def _learn_moves(own: PlaceFilter) -> None:
    """Scale each kind of move by how much likelier the readings have made it."""
    for kind in own.kinds:
        kind.seen = kind.expected = 0.0
    total = 0.0
    for each in own.moves:
        if own.before[each.source] > UNLIKELY:
            kind = own.kinds[each.kind]
            chance = own.before[each.source] * each.prior * kind.weight
            kind.seen += chance * own.belief[each.target] / own.predicted[each.target]
            kind.expected, total = kind.expected + chance, total + chance
    largest = 0.0
    for kind in own.kinds:
        if kind.expected > 0:
            kind.weight *= 1 + (min(kind.seen / kind.expected, 10.0) - 1) * 10 / MEMORY
        largest = max(largest, kind.weight)
    for kind in own.kinds:
        kind.weight = max(kind.weight / largest, 1e-3)


@inner_kernel
def update(
    own: PlaceFilter, known: Levels, station: int, beams: np.ndarray, read_db: np.ndarray,
    noise_db2: np.ndarray,
) -> None:  # fmt: skip
    """Take one station's readings, as SNRs with their own variances besides the report's error."""
    precision, offset_db, misfit, likelihood = own.sums[0], own.sums[1], own.sums[2], own.sums[3]
    own.sums.fill(0.0)
    likelihood.fill(1.0)
    for index, beam in enumerate(beams):
        for place in range(len(own.belief)):
            weight = 1 / (own.variance[beam, place] + noise_db2[index] + own.state[0].error_db2)
            apart_db = read_db[index] - pattern_of(own, station, beam, place) - offset_db[place]
            # A running weighted mean, and the Student's law of each reading about the mean so far.
            spread = weight * precision[place] / (precision[place] + weight)
            precision[place] += weight
            offset_db[place] += apart_db * weight / precision[place]
            misfit[place] += apart_db**2 * spread
            if index:
                excess = 1 + apart_db**2 * spread / 5
                likelihood[place] *= math.sqrt(spread) / excess**3 + OUTLIER
    variance = 1 / precision[int(own.belief.argmax())] / STEP_DB**2 + 1 / 12
    _weigh_both(own, known, station, variance)
    if len(beams) > 1:
        _learn_patterns(own, station, beams, read_db)


@inner_kernel
def _blur(weights: np.ndarray, variance: float, blurred: np.ndarray) -> None:
    """With a Gaussian of this variance in steps of the grid, and a floor for outliers."""
    blurred.fill(OUTLIER * weights.sum())
    reach = min(int(4 * math.sqrt(variance)) + 1, CLEAR)
    for apart in range(-reach, reach + 1):
        share = math.exp(-(apart**2) / variance / 2)
        for offset in range(max(-apart, 0), SIZE - max(apart, 0)):
            blurred[offset] += share * weights[offset + apart]


@inner_kernel
def _weigh_both(own: PlaceFilter, known: Levels, station: int, variance: float) -> None:
    """Bayes' rule for the places, summed over the offsets, and the other way round."""
    _blur(known.belief[station], variance, own.blurred)
    own.implied.fill(0.0)
    total = 1e-300
    for place in range(len(own.belief)):
        steps = (own.sums[1, place] - known.usual_db[place, station]) / STEP_DB
        at = min(max(steps, -CLEAR), CLEAR - 1e-6) + CLEAR
        lower, weight = int(at), own.belief[place] * own.sums[3, place]
        under, over = weight * (lower + 1 - at), weight * (at - lower)
        own.implied[lower] += under
        own.implied[lower + 1] += over
        own.belief[place] = under * own.blurred[lower] + over * own.blurred[lower + 1]
        total += own.belief[place]
    for place in range(len(own.belief)):
        own.belief[place] /= total
    for offset in range(SIZE):
        own.implied[offset] /= total
    _blur(own.implied, variance, own.blurred)
    levels.weigh(known, station, own.blurred)
    own.state[0].is_read = 1


@inner_kernel
def _learn_patterns(own: PlaceFilter, station: int, beams: np.ndarray, read_db: np.ndarray) -> None:
    state, place = own.state[0], int(own.belief.argmax())
    if own.belief[place] < 0.1:
        return
    state.count = min(state.count + 1, MEMORY)
    surprise = min(own.sums[2, place] / (len(beams) - 1), 6.0) - 1
    state.error_db2 = max(state.error_db2 * (1 + surprise / (state.count + PRIOR_READINGS)), 0.02)
    for index, beam in enumerate(beams):
        excess_db = read_db[index] - pattern_of(own, station, beam, place) - own.sums[1, place]
        entry = own.corrections[own.best[station, place], beam]
        entry.count = min(entry.count + 1, MEMORY_READINGS)
        entry.db += min(max(excess_db, -6.0), 6.0) / (entry.count + PRIOR_READINGS)
