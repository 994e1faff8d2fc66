"""Whether each bit of a beam's index reaches the array, and in its place."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, stdtr

from beamtrack.radio.beam_index import index_bits, reverse_bits
from beamtrack.radio.self_test.reader import Difference, Reader
from beamtrack.radio.self_test.remedy import Remedy

# Only a beam this far over the weakest quarter of a sweep tells anything by reading like another.
STANDS_OUT_DB = 6.0
# The chance at which a difference is no longer put down to noise.
CHANCE = 1e-4
# Two beams are the same if they differ by less than this, or than this share of a reading's error.
SAME_DB, SAME_SHARE = 0.7, 0.35
# A UE midway between two rows or columns makes all pairs across them alike. So unless the next pair
# along, if any, is alike too, they must be alike to within this share of the above. For bit 0,
# whose pairs are always neighbours, not even that is enough.
STRICTER = 0.6
# A pair holds the sweep's strongest beam, or one as good, if it is within this of it.
NEAR_BEST_DB = 1.0
# Where beams lie so close that all neighbours are alike, the pairs must be this much more so.
CLOSER = 3.0
MIN_COMPARISONS = 16
# How often each beam of a comparison is read, and how many a round makes once a bit is in doubt.
REPEATS, COMPARISONS = 6, 8
# A sweep's shape is what lies within this much of its peak.
SHAPE_DB = 25.0
# The correlation of neighbouring beams' levels under which a sweep shows no lobe.
NO_LOBE = 0.2
# A fade can hide a lobe, so it takes so many sweeps to show that neither order has one.
LOBELESS_SWEEPS = 6
# With fewer rows or beams, a line's lobe with its bits reversed would pass for a column.
MIN_ROWS, MIN_PLANAR_BEAMS = 4, 32
# Of all orders, so few may show lobes as well as the reverse one: to be sure of it, and to doubt.
ORDER_CHANCE, DOUBT_CHANCE = 2e-4, 0.05
# Orders are drawn at random in batches of these sizes, for as long as that is in doubt.
_SHUFFLES = 1000, *[5000] * 4
# A doubt that so many tests have not settled is dropped.
MAX_DOUBTFUL_TESTS = 6


class PinCheck:
    """What one test leaves in doubt is kept for the next, since the UE may have moved by then."""

    def __init__(self, beams: int, rng: np.random.Generator) -> None:
        self._beams, self._rng = beams, rng
        self.bits: list[BitEvidence] = []
        self.is_reversed: bool | None = False
        self._doubted: list[BitEvidence] = []
        self._sweeps: list[np.ndarray] = []
        self._tests = self._rounds = 0

    @property
    def is_in_doubt(self) -> bool:
        has_doubt = self.is_reversed is None or any(bit.matters for bit in self._doubted)
        checked = sum(bit.is_alive or bit.is_dead for bit in self.bits)
        return (has_doubt or checked < len(self.bits) / 2) and self._tests < MAX_DOUBTFUL_TESTS

    @property
    def knows_order(self) -> bool:
        """Whether the sweeps have shown a lobe, with the bits in either order."""
        as_given = np.diagonal(_correlations(np.array(self._sweeps)), 1).mean()
        return bool(self.is_reversed or as_given > NO_LOBE or len(self.bits) < 2)

    def begin(self) -> None:
        if not self.is_in_doubt:
            self._doubted, self._sweeps, self._tests = [], [], 0
        self._tests += 1
        kept = {bit.bit: bit for bit in self._doubted}
        self.bits = [kept.get(bit) or BitEvidence(bit) for bit in range(index_bits(self._beams))]
        self._doubted, self.is_reversed, self._rounds = self.bits, None, 0

    def add(self, reader: Reader, sweep: np.ndarray, remedy: Remedy) -> bool:
        """Look into a sweep. Returns whether no more are needed."""
        for bit in self._doubted:
            bit.compare(reader, sweep, remedy, self._rng)
        self._rounds += 1
        # A bit whose beams all point away from the UE does no harm for now.
        still_open = (bit for bit in self._doubted if not (bit.is_alive or bit.is_dead))
        self._doubted = [bit for bit in still_open if bit.matters or self._rounds == 1]
        self._sweeps.append(sweep)
        self.is_reversed = self.is_reversed or is_reversed(np.array(self._sweeps), self._rng)
        return not self._doubted and self.is_reversed is not None


class BitEvidence:
    """Comparisons of beams whose indices differ in one bit. A dead bit makes them the same beam."""

    def __init__(self, bit: int) -> None:
        self.bit, self._step = bit, 1 << bit
        self._all: list[Difference] = []
        # Of the comparisons that stood out: the pair, and one of it against the next beam beyond.
        self._within: list[Difference] = []
        self._beyond: list[Difference] = []
        self._holds_best: list[bool] = []
        self.pairs: list[tuple[int, int]] = []

    @property
    def is_alive(self) -> bool:
        """By Fisher's method, over all comparisons."""
        if not self._all:
            return False
        db, error_db, freedom = np.array(self._all).T
        chances = np.maximum(2 * stdtr(freedom, -np.abs(db) / error_db), 1e-300)
        return bool(chdtrc(2 * len(chances), -2 * np.log(chances).sum()) < CHANCE)

    @property
    def matters(self) -> bool:
        """Whether the strongest beam mostly has a partner across this bit."""
        return bool(self.pairs) and 2 * sum(self._holds_best) >= len(self._holds_best)

    @property
    def is_dead(self) -> bool:
        lows = {low for low, _ in self.pairs}
        if self.is_alive or len(self.pairs) < MIN_COMPARISONS:
            return False
        has_next = any(low + 2 * self._step in lows for low in lows)
        if len(lows) < 2 or not self.matters or not (has_next or self.bit):
            return False
        reading_db2 = np.mean([each.error_db**2 for each in self._within]) * REPEATS / 2
        at_most_db2 = _mean_square_db2(self._within, 2)
        beyond_db2 = _mean_square_db2(self._beyond, -2) if self._beyond else math.inf
        same_db2 = max(SAME_DB**2, SAME_SHARE**2 * reading_db2)
        same_db2 *= 1 if has_next or not self._beyond else STRICTER**2
        return bool(at_most_db2 < same_db2 and max(at_most_db2, 0) < beyond_db2 / CLOSER**2)

    @property
    def difference_db(self) -> float:
        """The root mean square between the beams of a pair, less the readings' error."""
        return math.sqrt(max(_mean_square_db2(self._all, 0), 0)) if self._all else math.nan

    def compare(
        self, reader: Reader, sweep: np.ndarray, remedy: Remedy, rng: np.random.Generator
    ) -> None:
        """Read again the pair that differs most in this sweep, and later some others too."""
        low = np.flatnonzero(np.arange(max(len(sweep) - self._step, 0)) & self._step == 0)
        over_db = np.nanquantile(sweep, 0.25) + STANDS_OUT_DB
        low = low[np.fmax(sweep[low], sweep[low + self._step]) > over_db]
        if not len(low):
            return
        best_db = np.nanmax(sweep) - NEAR_BEST_DB
        self._holds_best.append(np.fmax(sweep[low], sweep[low + self._step]).max() > best_db)
        chosen = [low[np.nan_to_num(np.abs(sweep[low] - sweep[low + self._step])).argmax()]]
        in_doubt = bool(self._all)
        for beam in [*chosen, *rng.choice(low, in_doubt * (COMPARISONS - 1))]:
            pair = int(beam), int(beam) + self._step
            beyond = [
                b for b in (pair[0] - self._step, pair[1] + self._step) if 0 <= b < len(sweep)
            ]
            beams = np.array([*pair, *rng.permutation(beyond)[: int(in_doubt)]], np.int64)
            order = np.concatenate([rng.permutation(len(beams)) for _ in range(REPEATS)])
            read = reader.read(beams[order], remedy)
            levels = [reader.of_one_beam(read[order == place]) for place in range(len(beams))]
            self._add(pair, levels, over_db)
            if self.is_alive:
                return

    def _add(self, pair: tuple[int, int], levels: list[np.ndarray], over_db: float) -> None:
        within = Difference.between(levels[0], levels[1])
        if math.isinf(within.error_db):
            return
        self._all.append(within)
        # Going by the stronger of the two would favour those that differ by chance.
        if np.nanmean(levels[:2]) > over_db:
            self._within.append(within)
            self.pairs.append(pair)
            beyond = [Difference.between(levels[0], other) for other in levels[2:]]
            self._beyond += [each for each in beyond if math.isfinite(each.error_db)]


def _mean_square_db2(differences: Sequence[Difference], errors: float) -> float:
    """Of the true differences, plus so many of its standard errors if they are all nothing."""
    db, error_db, _ = np.array(differences).T
    return float(np.mean(db**2 - error_db**2) + errors * math.sqrt(2 * sum(error_db**4)) / len(db))


def reversed_order(beams: int) -> np.ndarray:
    """The indices that give beams 0, 1, … if the bits are reversed; some may be out of range."""
    return np.array([reverse_bits(beam, index_bits(beams)) for beam in range(beams)])


def _correlations(sweeps: np.ndarray) -> np.ndarray:
    """[beams, beams], of the levels near each sweep's peak."""
    known = np.where(np.isnan(sweeps), np.nanmedian(sweeps), sweeps)
    floor_db = np.maximum(known.max(axis=1) - SHAPE_DB, np.quantile(known, 0.25, axis=1))
    shapes = np.maximum(known, floor_db[:, None])
    shapes -= shapes.mean(axis=1, keepdims=True)
    return shapes.T @ shapes / max(np.square(shapes).sum() / sweeps.shape[1], 1e-9)


def _down_columns(alike: np.ndarray) -> float:
    """The most that neighbours in a column are alike, if the beams are a planar codebook's.

    Where a row holds a power of two, reversed bits make neighbours of a column's beams too.
    """
    beams = len(alike)
    if beams < MIN_PLANAR_BEAMS:
        return -math.inf
    widths = [1 << bit for bit in range(1, index_bits(beams))]
    widths = [width for width in widths if beams % width == 0 and beams // width >= MIN_ROWS]
    return max((np.diagonal(alike, width).mean() for width in widths), default=-math.inf)


def is_reversed(sweeps: np.ndarray, rng: np.random.Generator) -> bool | None:
    """Whether levels [sweeps, beams] show lobes only in the bits' reverse order; None if unsure.

    A codebook that is numbered in no order shows them in neither.
    """
    beams, alike = sweeps.shape[1], _correlations(sweeps)
    order = reversed_order(beams)
    order = order[order < beams]
    as_given, as_reversed = np.diagonal(alike, 1).mean(), alike[order[:-1], order[1:]].mean()
    if as_given > NO_LOBE:
        return False
    if as_reversed < max(as_given + NO_LOBE, _down_columns(alike)):
        return None if len(sweeps) < LOBELESS_SWEEPS else False
    as_good = drawn = 0
    for count in _SHUFFLES:
        shuffled = rng.permuted(np.tile(np.arange(beams), (count, 1)), axis=1)[:, : len(order)]
        by_chance = alike[shuffled[:, :-1], shuffled[:, 1:]].mean(axis=1)
        as_good, drawn = as_good + np.sum(by_chance > as_reversed - 1e-9), drawn + count
        if as_good >= ORDER_CHANCE * sum(_SHUFFLES):
            return None if as_good < DOUBT_CHANCE * drawn else False
    return True
