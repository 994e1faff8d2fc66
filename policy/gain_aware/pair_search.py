"""The search for a pair of beams, one at each end, that needs no sweep of every combination.

It reads a coarse lattice of pairs until one stands out from the noise, which takes no more than a
side lobe at one end. From there it sweeps each end in turn, with the other held on its best beam.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

Pair = tuple[int, int]
# In dB. A pair that was not heard has -inf, and one whose reading is missing is left out.
Levels = dict[Pair, float]
Line = dict[int, float]

# The pairs in a round of the lattice: about one on each lobe of either end.
ROUND = 16
# Noise with 1 dB of error seldom reads this far over its lower quartile.
STANDS_OUT_DB = 5.0
# It takes less to show that a path which was there still is.
HEARD_DB = 3.0
# The steps of the R2 sequence (Roberts, 2018). However many of its points are taken they lie
# evenly, so the lattice grows finer for as long as it runs, and needs no beamwidth.
_STEPS = 0.7548776662466927, 0.5698402909980532


class Found(NamedTuple):
    """lines: each end's sweep, as the level on each of its beams."""

    pair: Pair
    level_db: float
    lines: list[Line]


Steps = Generator[list[Pair], Levels, Found | None]


def with_beam(pair: Pair, end: int, beam: int) -> Pair:
    return (pair[0], beam) if end else (beam, pair[1])


def strongest(levels: Levels) -> Pair:
    return max(levels, key=levels.__getitem__)


def _outwards(order: Sequence[int], beam: int) -> list[int]:
    centre = order.index(beam)
    return [order[at] for at in sorted(range(len(order)), key=lambda at: abs(at - centre))]


class PairSearch:
    """Its generators yield the pairs to read, are sent their levels, and return what they found.

    Each end's beams are given in the order in which they lie, row by row.
    """

    def __init__(self, beams: Sequence[int], rx_beams: Sequence[int]) -> None:
        self._orders, self._drawn = (beams, rx_beams), 0
        self._recent_db: deque[float] = deque(maxlen=4 * ROUND)
        self._floor_db = math.inf

    def stands_out(self, level_db: float, by_db: float = STANDS_OUT_DB) -> bool:
        """From the lattice's own readings, since the noise level may be a guess."""
        return level_db > self._floor_db + by_db

    def lattice(self) -> list[Pair]:
        """The next round's pairs."""
        return [self._draw() for _ in range(ROUND)]

    def first_round(self) -> Steps:
        """With no beamwidth known. It ends with a full sweep of each end, which shows that."""
        coarse = yield from self.round(self.lattice(), None)
        if not (coarse and self.stands_out(coarse.level_db)):
            return None
        # The sweeps take frames, in which the held end may move. So the lobes are read first.
        near = yield from self._sweep_lobes(coarse.pair)
        if not self.stands_out(near.level_db):
            return None
        each = zip(self._orders, near.lines, strict=True)
        far = yield from self.follow(
            near.pair, [[beam for beam in order if beam not in line] for order, line in each]
        )
        lines = [old | new for old, new in zip(far.lines, near.lines, strict=True)]
        if far.level_db > near.level_db + STANDS_OUT_DB:
            near = yield from self._sweep_lobes(far.pair)
        # A peak among readings of another time would show a false beamwidth.
        for line, own in zip(lines, near.lines, strict=True):
            most_db = max(own.values(), default=math.inf) - STANDS_OUT_DB
            line.update({beam: min(level, most_db) for beam, level in line.items()} | own)
        return near._replace(lines=lines)

    def _sweep_lobes(self, pair: Pair) -> Generator[list[Pair], Levels, Found]:
        orders = map(_outwards, self._orders, pair)
        return (yield from self.follow(pair, [order[:ROUND] for order in orders]))

    def round(
        self, pairs: list[Pair], beams: Sequence[Sequence[int]] | None, least_db: float = -math.inf
    ) -> Steps:
        """Read these pairs, and `follow` the strongest if it stands out and is over `least_db`.

        With no `beams` to sweep, it takes about `ROUND` of each end's, evenly spaced.
        """
        levels = yield list(dict.fromkeys(pairs))
        if not levels:
            return None
        self._recent_db.extend(levels.values())
        self._floor_db = sorted(self._recent_db)[(len(self._recent_db) - 1) // 4]
        pair = strongest(levels)
        if not self.stands_out(levels[pair]) or levels[pair] < least_db:
            return None
        # One more reading is cheaper than the sweeps that an outlier would start.
        if not self.stands_out((yield [pair]).get(pair, levels[pair]), HEARD_DB):
            return None
        if beams is None:
            steps = [max(round(len(order) / ROUND), 1) for order in self._orders]
            each = zip(pair, self._orders, steps, strict=True)
            beams = [order[order.index(beam) % step :: step] for beam, order, step in each]
        return (yield from self.follow(pair, beams))

    def follow(
        self, pair: Pair, beams: Sequence[Sequence[int]]
    ) -> Generator[list[Pair], Levels, Found]:
        """From this pair, sweep the transmitter's `beams` and then the receiver's."""
        lines: list[Line] = []
        for end, own in enumerate(beams):
            levels = yield [with_beam(pair, end, beam) for beam in dict.fromkeys([*own, pair[end]])]
            lines.append({read[end]: level for read, level in levels.items()})
            level_db = max(levels.values(), default=-math.inf)
            if self.stands_out(level_db):
                pair = strongest(levels)
        return Found(pair, level_db, lines)

    def _draw(self) -> Pair:
        self._drawn += 1
        beam, rx_beam = (
            order[int((0.5 + self._drawn * step) % 1 * len(order))]
            for step, order in zip(_STEPS, self._orders, strict=True)
        )
        return beam, rx_beam


def find_pair(
    read: Callable[[int, int], float | None], beams: int, rx_beams: int, rounds: int = 16
) -> Found | None:
    """A good pair, or None if none stands out in so many rounds of the lattice.

    `read(beam, rx_beam)` gives a power in dB, None if nothing was heard, or NaN for no reading.

    >>> def read(beam, rx_beam):
    ...     return max(40 - (beam - 40) ** 2 - (rx_beam - 9) ** 2, 0)
    >>> find_pair(read, 63, 63).pair
    (40, 9)
    """
    search = PairSearch(range(beams), range(rx_beams))
    for _ in range(rounds):
        steps = search.first_round()
        try:
            pairs = next(steps)
            while True:
                levels = {pair: -math.inf if (db := read(*pair)) is None else db for pair in pairs}
                pairs = steps.send({pair: db for pair, db in levels.items() if not math.isnan(db)})
        except StopIteration as stop:
            found: Found | None = stop.value
        if found:
            return found
    return None
