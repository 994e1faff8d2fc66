"""A hidden Markov model over the places of a map that all stations share.

A reading of beam b is, in dB, usual(place, station) + offset(station) + pattern(place, b) + error,
with the pattern 0 on each station's best beam. So a blocked station still tells the place, and the
place tells each neighbour's best beam.

Each place has its own chance that a station is clear. Within "clear" and "blocked", all places
share the belief over its offset. The moves, the error and the patterns' corrections are learned.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from beamtrack.policy.gain_aware.stations import levels
from beamtrack.policy.gain_aware.stations.levels import CLEAR, OUTLIER, SIZE, STEP_DB, Levels
from beamtrack.support.jit import inner_kernel

# A map is trusted to this on a best beam, and less by this share of the depth under it.
MAP_DB, PER_DEPTH = 0.3, 0.1
# A correction is for a beam wherever another is the map's best. None is worth so many readings.
PRIOR_READINGS, MEMORY_READINGS = 10.0, 60.0
# A station that is this far under its usual level may be so because the place is wrong.
DOUBTFUL_DB = 6.0
# The error follows so many readings, and a kind of move so many frames; none is ever ruled out.
ERROR_MEMORY, MOVES_MEMORY, LEAST_KIND = 200.0, 30.0, 0.02
# A place that is less likely than this is not learned from, and not probed for.
UNLIKELY = 1e-4

MOVE = np.dtype([("target", "i4"), ("kind", "i4"), ("prior", "f4")])
KIND = np.dtype([("weight", "f8"), ("seen", "f8"), ("expected", "f8")])
CORRECTION = np.dtype([("db", "f4"), ("count", "f4")])
STATE = np.dtype([("error_db2", "f8"), ("count", "f8"), ("faintest", "f8"), ("is_read", "i8")])


class PlaceMap(NamedTuple):
    """usual_db: [places, stations]. pattern_db, spread_db: [places, beams]. start: [places].

    moves: sparse [places, places]. kinds: one for each entry; those of a kind are learned together.
    """

    usual_db: np.ndarray
    pattern_db: np.ndarray
    spread_db: np.ndarray
    start: np.ndarray
    moves: csr_array
    kinds: np.ndarray


class PlaceFilter(NamedTuple):
    """belief: [places] in the frame that was last reported; `before` and `predicted` as in Levels.

    clear, moved: [places, stations], the chance of that at each place, and room for the next.
    moves: place p has those from firsts[p] on. pattern_db, variance: [beams, places].
    best: [stations, places], the map's best beam. corrections: [beams, beams], by that beam and the
    one that is read. sums: [4, places], and grids: [4, SIZE], are room.
    """

    belief: np.ndarray
    before: np.ndarray
    predicted: np.ndarray
    clear: np.ndarray
    moved: np.ndarray
    start: np.ndarray
    firsts: np.ndarray
    moves: np.ndarray
    kinds: np.ndarray
    jump: float
    pattern_db: np.ndarray
    variance: np.ndarray
    best: np.ndarray
    corrections: np.ndarray
    sums: np.ndarray
    grids: np.ndarray
    state: np.ndarray


def new_place_filter(
    site: PlaceMap, spans: list[slice], jump: float, error_db2: float
) -> PlaceFilter:
    places, beams = site.pattern_db.shape
    moves = np.zeros(site.moves.nnz, MOVE)
    moves["target"], moves["prior"], moves["kind"] = site.moves.indices, site.moves.data, site.kinds
    variance = site.spread_db**2 + (MAP_DB - PER_DEPTH * site.pattern_db) ** 2
    best = [span.start + site.pattern_db[:, span].argmax(axis=1) for span in spans]
    return PlaceFilter(
        belief=np.zeros(places),
        before=np.zeros(places),
        predicted=np.zeros(places),
        clear=np.zeros((places, len(spans))),
        moved=np.zeros((places, len(spans))),
        start=(1 - jump) * site.start + jump / places,
        firsts=site.moves.indptr.astype(np.int64),
        moves=moves,
        kinds=np.ones(site.kinds.max() + 1, KIND),
        jump=max(float(jump), 1e-12),
        pattern_db=np.ascontiguousarray(site.pattern_db.T, np.float32),
        variance=np.ascontiguousarray(variance.T, np.float32),
        best=np.array(best, np.int32),
        corrections=np.zeros((beams, beams), CORRECTION),
        sums=np.zeros((4, places), np.float32),
        grids=np.zeros((4, SIZE)),
        state=np.array([(error_db2, 0.0, np.inf, 0)], STATE),
    )


@inner_kernel
def pattern_of(own: PlaceFilter, station: int, beam: int, place: int) -> float:
    return float(own.pattern_db[beam, place] + own.corrections[own.best[station, place], beam].db)


@inner_kernel
def move(own: PlaceFilter, belief: np.ndarray, moved: np.ndarray, stations: int) -> None:
    """Also moves `clear` into `own.moved`, as a joint chance, for so many stations."""
    anywhere = own.jump / len(moved)
    moved.fill(anywhere)
    for place, weight in enumerate(belief):
        if weight < anywhere:
            continue
        moves, total = own.moves[own.firsts[place] : own.firsts[place + 1]], 0.0
        for each in moves:
            total += each.prior * own.kinds[each.kind].weight
        for each in moves:
            chance = weight / total * each.prior * own.kinds[each.kind].weight
            moved[each.target] += chance
            for station in range(stations):
                own.moved[each.target, station] += chance * own.clear[place, station]


@inner_kernel
def _is_clear(offset: int) -> bool:
    return abs(offset - CLEAR) <= 1


@inner_kernel
def predict(own: PlaceFilter, known: Levels, new_pass: bool) -> None:
    """After the levels have moved on."""
    if own.state[0].is_read and not new_pass:
        _learn_moves(own)
    own.state[0].is_read = 0
    # A UE that turns up anywhere is taken to be clear as often as not.
    own.moved.fill(own.jump / len(own.belief) / 2)
    move(own, own.belief, own.predicted, len(known.belief))
    for station in range(len(known.belief)):
        was, stays, will = 1e-9, 0.0, 0.0
        for offset in range(CLEAR - 1, CLEAR + 2):
            weight = known.before[station, offset]
            was, will = was + weight, will + known.belief[station, offset]
            stays += weight * known.moves[offset, CLEAR - 1 : CLEAR + 2].sum()
        returns = min(max((will - stays) / max(1 - was, 1e-4), 1e-3), 0.5)
        stays = min(max(stays / was, returns), 1 - 1e-4)
        for place, weight in enumerate(own.predicted):
            clear = returns + (stays - returns) * own.moved[place, station] / weight
            own.clear[place, station] = will if new_pass else clear
    for place in range(len(own.belief)):
        own.before[place] = own.belief[place] * (not new_pass)
        own.belief[place] = own.start[place] if new_pass else own.predicted[place]


@inner_kernel
def _learn_moves(own: PlaceFilter) -> None:
    """Scale each kind of move by how much likelier the readings have made it."""
    for kind in own.kinds:
        kind.seen = kind.expected = 0.0
    for place, weight in enumerate(own.before):
        for each in own.moves[own.firsts[place] : own.firsts[place + 1] * (weight > UNLIKELY)]:
            kind = own.kinds[each.kind]
            kind.seen += weight * each.prior * own.belief[each.target] / own.predicted[each.target]
            kind.expected += weight * each.prior
    largest = 0.0
    for kind in own.kinds:
        if kind.expected > 0:
            kind.weight *= 1 + (min(kind.seen / kind.expected, 10.0) - 1) / MOVES_MEMORY
        largest = max(largest, kind.weight)
    for kind in own.kinds:
        kind.weight = max(kind.weight / largest, LEAST_KIND)


@inner_kernel
def update(
    own: PlaceFilter, known: Levels, station: int, beams: np.ndarray, read_db: np.ndarray,
    noise_db2: np.ndarray,
) -> None:  # fmt: skip
    """Take one station's readings, as SNRs with their own variances besides the report's error.

    At each place they give a weighted mean for the level, and each is weighed by Student's law
    about the mean of those before it.
    """
    precision, level_db, misfit, likelihood = own.sums[0], own.sums[1], own.sums[2], own.sums[3]
    own.sums.fill(0.0)
    likelihood.fill(1.0)
    for index, beam in enumerate(beams):
        noise = noise_db2[index] + own.state[0].error_db2
        for place in range(len(own.belief)):
            weight = 1 / (own.variance[beam, place] + noise)
            apart_db = read_db[index] - pattern_of(own, station, beam, place) - level_db[place]
            share = weight / (precision[place] + weight)
            spread = share * precision[place]
            precision[place] += weight
            level_db[place] += share * apart_db
            if index:
                misfit[place] += apart_db**2 * spread
                fit = math.sqrt(spread) / (1 + apart_db**2 * spread / 5) ** 3 + OUTLIER
                # Scaled to about 1 for a good fit, so that a wide scan does not underflow.
                likelihood[place] = max(likelihood[place] * fit * 3 * math.sqrt(noise), 1e-25)
    variance = 1 / precision[own.belief.argmax()] / STEP_DB**2 + 1 / 12
    _weigh_both(own, known, station, variance)
    if len(beams) > 1:
        _learn_patterns(own, known, station, beams, read_db)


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
    if_clear, if_blocked, of_clear, of_blocked = (
        own.grids[0],
        own.grids[1],
        own.grids[2],
        own.grids[3],
    )
    clear = blocked = 1e-30
    total = 0.0
    for offset, weight in enumerate(known.belief[station]):
        of_clear[offset], of_blocked[offset] = (
            weight * _is_clear(offset),
            weight * (not _is_clear(offset)),
        )
        clear, blocked = clear + of_clear[offset], blocked + of_blocked[offset]
    _blur(of_clear, variance, if_clear)
    _blur(of_blocked, variance, if_blocked)
    own.grids[2:].fill(0.0)
    for place, chance in enumerate(own.clear[:, station]):
        steps = (own.sums[1, place] - known.usual_db[place, station]) / STEP_DB
        at = min(max(steps, -CLEAR), CLEAR - 1e-6) + CLEAR
        weight, lower = own.belief[place] * own.sums[3, place] + 1e-60, int(at)
        as_clear = as_blocked = 0.0
        for offset, share in ((lower, lower + 1 - at), (lower + 1, at - lower)):
            one, other = weight * share * chance / clear, weight * share * (1 - chance) / blocked
            of_clear[offset] += one
            of_blocked[offset] += other
            as_clear += one * if_clear[offset]
            as_blocked += other * if_blocked[offset]
        own.belief[place] = as_clear + as_blocked
        own.clear[place, station] = min(as_clear / (as_clear + as_blocked + 1e-300), 1 - 1e-6)
        total += own.belief[place]
    for place in range(len(own.belief)):
        own.belief[place] /= total
    _blur(of_clear, variance, if_clear)
    _blur(of_blocked, variance, if_blocked)
    for offset in range(SIZE):
        if_clear[offset] = (if_clear[offset] if _is_clear(offset) else if_blocked[offset]) / total
    levels.weigh(known, station, if_clear)
    own.state[0].is_read = 1


@inner_kernel
def _learn_patterns(
    own: PlaceFilter, known: Levels, station: int, beams: np.ndarray, read_db: np.ndarray
) -> None:
    state, place = own.state[0], int(own.belief.argmax())
    level_db = own.sums[1, place]
    if own.belief[place] < 0.1 or level_db < known.usual_db[place, station] - DOUBTFUL_DB:
        return
    state.count = min(state.count + 1, ERROR_MEMORY)
    surprise = min(own.sums[2, place] / (len(beams) - 1), 6.0) - 1
    state.error_db2 = max(state.error_db2 * (1 + surprise / (state.count + PRIOR_READINGS)), 0.02)
    for index, beam in enumerate(beams):
        excess_db = read_db[index] - pattern_of(own, station, beam, place) - level_db
        entry = own.corrections[own.best[station, place], beam]
        entry.count = min(entry.count + 1, MEMORY_READINGS)
        entry.db += min(max(excess_db, -DOUBTFUL_DB), DOUBTFUL_DB) / (entry.count + PRIOR_READINGS)
