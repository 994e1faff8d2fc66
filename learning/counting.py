"""What the learners have in common: counted transitions, a prior, and shared statistics."""

import numpy as np

from beamtrack.learning.base import Learner, StateSpace
from beamtrack.learning.chain import normalised, positive_chain, prior_counts
from beamtrack.learning.checks import State, taken
from beamtrack.learning.sharing import LIMIT, WIDTH, Sharing
from beamtrack.phy import substates

# An adopted chain is worth this many transitions in each row, and fades like this many epochs.
ADOPTED_COUNT = 100.0
ADOPTED_EPOCHS = 10
# Among sub-states, an epoch's counts mostly repeat the chain that it was read through, so the
# errors of the first epochs outlast them unless these fade faster.
FORGETTING, FORGETTING_OF_SUBSTATES = 2.0, 8.0


class CountingLearner(Learner):
    """A learner that remembers past epochs as [states, states + 1] counts of transitions."""

    def __init__(
        self,
        space: StateSpace,
        seed: int = 0,
        *,
        share_width: float = WIDTH,
        share_limit: float = LIMIT,
    ) -> None:
        super().__init__(space, seed)
        self._prior = prior_counts(space)
        self._sharing = Sharing(space, share_width, share_limit)
        self._counts = np.zeros_like(self._prior)
        self._chain = normalised(self._prior)
        self._epochs = 0

    def chain(self) -> np.ndarray:
        return self._chain.copy()

    def state(self) -> State:
        return {
            "counts": self._counts.copy(),
            "chain": self._chain.copy(),
            "epochs": np.array(self._epochs),
        }

    def restore(self, state: State) -> None:
        self._counts = taken(state, "counts", self._counts)
        self._chain = taken(state, "chain", self._chain)
        self._epochs = int(taken(state, "epochs", 0))

    def adopt(self, chain: np.ndarray) -> None:
        self._chain = positive_chain(chain, self.space.size)
        self._counts = ADOPTED_COUNT * self._chain
        self._epochs = ADOPTED_EPOCHS

    def _pseudo_counts(self, counts: np.ndarray) -> np.ndarray:
        """What the prior and the neighbours add to `counts`."""
        return self._prior + self._sharing.borrowed(counts)

    def _estimate(self, counts: np.ndarray) -> np.ndarray:
        return normalised(counts + self._pseudo_counts(counts))

    def _safe_passes(self, frames: int, most: int) -> int:
        """How often an epoch may go over the same `frames`.

        With few frames for each free entry, a chain fitted to convergence learns their noise by
        heart, and reads all later evidence through it. Shared statistics leave few entries free.
        """
        least = 1 if self.space.name == substates.NAME else 2
        return most if self._sharing.active else min(most, least + frames // self.space.size**2)

    def _remembered(self, forgetting: float | None) -> np.ndarray:
        """The past counts as the next epoch sees them: epoch k weighs k ** forgetting.

        Early epochs were read through a poor model, and a plain sum would be slow to lose them.
        """
        if forgetting is None:
            is_fine = self.space.name == substates.NAME
            forgetting = FORGETTING_OF_SUBSTATES if is_fine else FORGETTING
        return self._counts * (self._epochs / (self._epochs + 1)) ** forgetting
