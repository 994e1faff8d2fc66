"""A policy's copies, one for each user of a link, and the budget of beacons that they share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


class Pool:
    """Copies that know nothing of each other, and each keep their own budget, if they have one.

    With `share_knowledge`, what the first is taught holds for all.
    """

    def __init__(self, copies: Sequence[Any], share_knowledge: bool = True) -> None:
        self.copies = copies
        self.taught = copies[:1] if share_knowledge else copies

    def begin(self, users: Sequence[int], present: Sequence[int]) -> None:
        """A frame begins for these `users`, of those that are `present` in the cell."""

    def note(self, beams: Sequence[int]) -> None:
        """A user has asked for these in the round that is being put together."""

    def measured(self, user: int, asked: list[int], sent: list[int]) -> list[int]:
        """Which of a round's beacons an overhearing user is told to report on, if any.

        It has `asked` for some of them, or for none but has its data beam among them.
        """
        return sent

    def charge(self, asked: Mapping[int, Sequence[int]], sent: Sequence[int]) -> None:
        """These users asked for beacons and paid for them, and the `sent` ones went out once."""

    def learned(self, user: int) -> dict[str, np.ndarray]:
        return dict(self.taught[min(user, len(self.taught) - 1)].learned())


class Refunds(Pool):
    """Each copy has an equal part of the budget, and gets back what the cell did not spend.

    That is the parts of users who are not there, and beacons that several asked for.
    """

    def __init__(
        self, copies: Sequence[Any], each: float, refund: Callable[[Any, float], None]
    ) -> None:
        super().__init__(copies)
        self._each, self._refund = each, refund

    def begin(self, users: Sequence[int], present: Sequence[int]) -> None:
        for user in users:
            self._refund(self.copies[user], self._each * (len(self.copies) / len(present) - 1))

    def charge(self, asked: Mapping[int, Sequence[int]], sent: Sequence[int]) -> None:
        paid = sum(map(len, asked.values()))
        for user, beams in asked.items():
            self._refund(self.copies[user], (1 - len(sent) / paid) * len(beams))
