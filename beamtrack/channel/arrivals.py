"""When each pass is played, and under which user's number."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from beamtrack.channel.medium import Passes

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Stay:
    """A UE in the cell. It is `index` frames into its pass, at this `row` of `passes`."""

    episode: int
    passes: Passes
    row: int
    length: int
    user: int = 0
    index: int = 0


class Arrivals:
    """Gives each frame's clock and the UEs that are there, by their numbers.

    Passes with a `clock` begin at its time, or are turned away if all numbers are taken. Any other
    begins as soon as a number is free. With `staggered`, the first of those are spread over the
    length of a pass, so that they do not travel as one. Scored ones wait for the unscored to leave.
    """

    def __init__(self, batches: Iterable[Passes], users: int, staggered: bool) -> None:
        self._batches, self._users, self._staggered = batches, users, staggered
        self.episodes = self.turned_away = self.most_present = 0

    def __iter__(self) -> Iterator[tuple[int, list[Stay]]]:
        waiting, here, clock = self._stays(), dict[int, Stay](), 0
        following, began, arrived, spacing = next(waiting, None), 0, 0, 0.0
        shift: int | None = None
        is_scored: bool | None = None
        while following or here:
            while following and (following.passes.scored == is_scored or not here):
                if following.passes.scored != is_scored:
                    is_scored, began, arrived, shift = following.passes.scored, clock, 0, None
                    spacing = self._staggered * following.passes.lengths.mean() / self._users
                if (times := following.passes.clock) is not None:
                    shift = clock - times[following.row] if shift is None else shift
                    due = int(times[following.row] + shift)
                else:
                    due = began + int(spacing * arrived) * (arrived < self._users)
                    due = clock + 1 if len(here) == self._users else due
                if due > clock and here:
                    break
                clock = max(clock, due)
                if len(here) < self._users:
                    following.user = min(set(range(len(here) + 1)) - here.keys())
                    following.episode, here[following.user] = self.episodes, following
                    self.episodes, arrived = self.episodes + 1, arrived + 1
                else:
                    self.turned_away += 1
                following = next(waiting, None)
            self.most_present = max(self.most_present, len(here) * bool(is_scored))
            yield clock, [here[user] for user in sorted(here)]
            clock += 1
            for stay in list(here.values()):
                stay.row, stay.index = stay.row + 1, stay.index + 1
                if stay.index == stay.length:
                    del here[stay.user]

    def warn(self) -> None:
        """After the last frame."""
        if self.turned_away:
            log.warning(
                "%d of %d vehicles came while all %d users were there, and were left out; "
                "raise users, or narrow coverage_m",
                *(self.turned_away, self.turned_away + self.episodes, self._users),
            )
        elif self.most_present < self._users:
            log.warning(
                "users is %d, but no more than %d scored passes were under way at once",
                *(self._users, self.most_present),
            )

    def _stays(self) -> Iterator[Stay]:
        for passes in self._batches:
            row = 0
            for length in passes.lengths.tolist():
                if length:
                    yield Stay(0, passes, row, length)
                row += length
