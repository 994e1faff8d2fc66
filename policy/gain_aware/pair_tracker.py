"""A frame's steps when both ends steer.

Each end has a path tracker, which probes while the other end holds its predicted beam. Neither sees
a path that needs both ends to change, so a search over pairs runs beside them: at once when the
link is lost, often while it is weaker than usual, and otherwise seldom.
"""

import math
from collections import deque
from collections.abc import Generator

from beamtrack.phy.link import Link
from beamtrack.policy.gain_aware.one_end import End
from beamtrack.policy.gain_aware.pair_budget import PairBudget
from beamtrack.policy.gain_aware.pair_search import (
    HEARD_DB,
    Found,
    Levels,
    Pair,
    PairSearch,
    Steps,
    strongest,
    with_beam,
)
from beamtrack.policy.gain_aware.pair_watch import PairWatch
from beamtrack.policy.gain_aware.path_filter import PATHS
from beamtrack.policy.gain_aware.path_motion import SINKING
from beamtrack.policy.gain_aware.search import COVER_DB, RISING

Rounds = Generator[list[Pair], Levels, None]

# A level this far under an earlier one is more than ripple and error; this far, it is off the lobe.
WEAKER_DB, FALLEN_DB = 4.0, 10.0
# A path shows this far down on a first side lobe. A link as far under its usual level is lost.
SIDE_LOBE_DB = 15.0
# About a reading's error: the lead that another path needs, and the recent level's fall a frame.
ERROR_DB = 1.0
# After a fall, the beams within two and a half beamwidths are swept first.
NEARBY_DB = 6 * COVER_DB
# The search's share of the budget while the link is weaker than usual, and otherwise.
WEAKER_SHARE, USUAL_SHARE = 0.4, 0.04


class PairTracker:
    """`frame` yields the pairs to read and is sent their levels. Data then go on `pair`.

    slot: the frame's first free one, which the caller keeps up to date.
    """

    def __init__(self, link: Link, tx: End, rx: End) -> None:
        self._link, self._ends, self._budget = link, (tx, rx), PairBudget(tx.budget)
        self._search, self._watch = PairSearch(tx.order(), rx.order()), PairWatch()
        self.slot = self._first_end = 0
        # The pair in use, the last that was near its recent level, and those of other paths.
        self.pair = self._good = (0, 0)
        self._others: deque[Pair] = deque(maxlen=PATHS - 1)
        self._level_db = self._recent_db = self._usual_db = -math.inf
        self._is_tracking = self._has_fallen = False
        # The search under way, with the pairs that it still asks for, and the levels so far.
        self._steps: Steps | None = None
        self._asked: list[Pair] = []
        self._read: Levels = {}
        # The readings by which the search is ahead of its share.
        self._ahead = 0.0

    @property
    def _room(self) -> int:
        """For a round's readings, with one slot left for data."""
        return self._link.slots - 1 - self._link.turnaround_slots - self.slot

    @property
    def _knows_lobes(self) -> bool:
        return all(end.knows_lobe for end in self._ends)

    def frame(self) -> Rounds:
        if self._is_tracking:
            yield from self._track()
        else:
            # Noise would lead the trackers astray, so they rest until the pair is heard again.
            self._budget.earn()
            self._budget.spend(1)
            self._budget.borrow(1)
            self._level_db = (yield [self.pair]).get(self.pair, self._level_db)
        self._judge()
        self._budget.restore()
        yield from self._look_further()
        if self._is_tracking:
            self._recent_db = max(self._recent_db - ERROR_DB, self._level_db)
            if self._level_db > self._recent_db - WEAKER_DB:
                self._good = self.pair
            rate = RISING if self._level_db > self._usual_db else SINKING
            self._usual_db += rate * (self._level_db - self._usual_db)

    def _track(self) -> Rounds:
        for index, end in enumerate(self._ends):
            end.begin_frame(earns=index == 0)
        held = self.pair = self._ends[0].best(), self._ends[1].best()
        self._budget.spend(1)
        shared = yield [held]
        levels_db, first_slot = list(shared.values()), self.slot
        # Only a frame's first round may be a sweep, so the ends take turns at it.
        if not self._ends[self._first_end].is_sweeping:
            self._first_end = 1 - self._first_end
        for index in (self._first_end, 1 - self._first_end):
            end = self._ends[index]
            end.observe({pair[index]: level for pair, level in shared.items()})
            while beams := end.wanted(self.slot - first_slot):
                if end.is_sweeping and self.slot == first_slot:
                    self._budget.borrow(len(beams))
                levels = yield [with_beam(held, index, beam) for beam in beams]
                end.observe({pair[index]: level for pair, level in levels.items()})
                levels_db += levels.values()
            self.pair = with_beam(self.pair, index, end.policy.best_known_beam())
        if max(levels_db, default=math.inf) < self._level_db - WEAKER_DB and self._room > 0:
            # Both ends may have mended it together, or the only reading was lost.
            self._budget.spend(1)
            levels_db += (yield [self.pair]).values()
        self._level_db = max(levels_db, default=self._level_db)

    def _judge(self) -> None:
        """Whether the trackers still hear a path; as it falls, begin to sweep round it."""
        was_sound = self._is_tracking and not self._has_fallen
        self._is_tracking = self._knows_lobes and self._search.stands_out(self._level_db, HEARD_DB)
        self._has_fallen = not self._is_tracking or self._level_db < self._recent_db - FALLEN_DB
        if not self._knows_lobes:
            return
        if was_sound and self._has_fallen:
            self._others.append(self._good)
            if self._budget.allows_loan:
                each = zip(self._ends, self._good, strict=True)
                nearby = [end.cover(beam, NEARBY_DB) for end, beam in each]
                self._begin(self._search.follow(self._good, nearby))
        if not self._is_tracking:
            self.pair = self._good

    def _look_further(self) -> Rounds:
        short_db = self._usual_db - self._level_db
        is_lost = not self._is_tracking or short_db > SIDE_LOBE_DB
        self._watch.note_frame(self._knows_lobes, is_lost or self._has_fallen)
        self._ahead -= self._budget.probes * (WEAKER_SHARE if short_db > WEAKER_DB else USUAL_SHARE)
        # A link that works keeps half of its frame for data.
        kept_slots, best_db = 0 if is_lost else self._link.slots // 2, self._level_db + WEAKER_DB
        while (room := self._room - kept_slots) > 0:
            if self._steps is None:
                is_due = is_lost or self._ahead <= 0
                if not (is_due and self._budget.allows_lattice and self._begin_round()):
                    return
            pairs, self._asked = self._asked[:room], self._asked[room:]
            self._ahead += len(pairs)
            self._budget.spend(len(pairs))
            self._budget.borrow(len(pairs))
            levels = (yield pairs) if pairs else {}
            self._read |= levels
            if max(levels.values(), default=-math.inf) > best_db:
                # A search may take several frames, whose data need not wait for it.
                pair = strongest(levels)
                if self._search.stands_out(levels[pair]) or not self._knows_lobes:
                    self.pair, best_db = pair, levels[pair]
            if not self._asked and self._goes_over():
                return

    def _begin_round(self) -> bool:
        self._ahead = 0.0
        if not self._knows_lobes:
            self._begin(self._search.first_round())
            return True
        pairs, least_db = [*self._others, *self._search.lattice()], -math.inf
        if self._is_tracking:
            # The side lobes of the path in use would only lead back to it.
            tx_db, rx_db = (e.falls_db(b) for e, b in zip(self._ends, self._good, strict=True))
            pairs = [pair for pair in pairs if min(tx_db[pair[0]], rx_db[pair[1]]) >= COVER_DB]
            least_db = self._level_db - SIDE_LOBE_DB
        if pairs:
            beams = [end.cover(beam) for end, beam in zip(self._ends, self._good, strict=True)]
            self._begin(self._search.round(pairs, beams, least_db))
        return bool(pairs)

    def _begin(self, steps: Steps) -> None:
        self._steps, self._asked, self._read = steps, next(steps), {}

    def _goes_over(self) -> bool:
        """Give the search its levels. Returns whether it has ended on a better path."""
        assert self._steps
        try:
            self._asked, self._read = self._steps.send(self._read), {}
            return False
        except StopIteration as stop:
            found: Found | None = stop.value
        self._steps = None
        if not (found and self._search.stands_out(found.level_db)):
            return False
        if self._is_tracking and found.level_db <= self._level_db + ERROR_DB:
            self._others.append(found.pair)
            return False
        if self._is_tracking:
            self._others.append(self._good)
        for end, beam, line in zip(self._ends, found.pair, found.lines, strict=True):
            end.start_at(beam, found.level_db, line)
        self.pair = self._good = found.pair
        self._level_db = self._recent_db = found.level_db
        self._usual_db = max(self._usual_db, found.level_db)
        self._is_tracking, self._has_fallen, self._ahead = self._knows_lobes, False, 0.0
        return True
