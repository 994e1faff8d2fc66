"""The paper's naive estimate: count the moves between the states that the policy decided on."""

from collections.abc import Sequence

import numpy as np

from beamtrack.learning.base import Episode
from beamtrack.learning.counting import CountingLearner
from beamtrack.support.errors import InputError


class NaiveCounting(CountingLearner):
    """Takes every decision for the truth, so feedback errors become moves of the chain."""

    def update(self, episodes: Sequence[Episode]) -> None:
        size = self.space.size
        paths = [(np.asarray(e.decided, np.int64), e.exited) for e in episodes if len(e.decided)]
        if not paths:
            return
        if any(path.min() < 0 or path.max() >= size for path, _ in paths):
            raise InputError(f"decided must hold states from 0 to {size - 1}")
        for path, exited in paths:
            np.add.at(self._counts, (path[:-1], path[1:]), 1.0)
            self._counts[path[-1], size] += exited
        self._chain = self._estimate(self._counts)
        self._epochs += 1
