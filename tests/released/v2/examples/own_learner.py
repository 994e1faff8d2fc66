"""A learner of your own: beamtrack run highway --set learner=own_learner:FadingCounts"""

from collections.abc import Sequence

import numpy as np

from beamtrack import Learner
from beamtrack.messages import Episode, StateSpace


class FadingCounts(Learner):
    """Counts the moves that the policy settled on, and slowly forgets old ones."""

    def __init__(self, space: StateSpace, seed: int = 0, memory: float = 0.98) -> None:
        super().__init__(space, seed)
        self.memory = memory
        self.counts = np.zeros((space.size, space.size + 1))

    def update(self, episodes: Sequence[Episode]) -> None:
        self.counts *= self.memory
        for episode in episodes:
            path = [*episode.decided, *[self.space.size] * episode.exited]
            np.add.at(self.counts, (path[:-1], path[1:]), 1)

    def chain(self) -> np.ndarray:
        smoothed = self.counts + 0.01
        return smoothed / smoothed.sum(axis=1, keepdims=True)
