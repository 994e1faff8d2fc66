"""A USRP's queue of timed commands, as the host must see it."""

import math
from collections import deque


class CommandQueue:
    """UHD's write returns only when fewer than `depth` are pending, and gr-uhd sends a burst only
    after its command. So a burst leaves when the write `depth - 1` before its own is carried out,
    which must be `lead` before its time. Times are in samples. A depth of None has no limit.
    """

    def __init__(self, depth: int | None, lead: float) -> None:
        self._ahead, self._lead = (depth - 1 if depth else 0), lead
        self._times = deque([-math.inf] * self._ahead, maxlen=self._ahead)
        self.busy_until = -math.inf

    @property
    def spacing(self) -> int:
        """The least time between commands of one write, in a long train of them."""
        return math.ceil(self._lead / self._ahead) if self._ahead else 0

    def earliest(self, writes: int = 1) -> float:
        """The first time for a command of so many writes whose burst leaves in time."""
        freed = self._times[writes - 1] + self._lead if self._ahead else -math.inf
        return max(freed, self.busy_until)

    def add(self, at: float, writes: int) -> None:
        self._times.extend([at] * writes)

    def clear(self) -> None:
        self.add(-math.inf, self._ahead)
        self.busy_until = -math.inf
