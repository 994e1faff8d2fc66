"""Baum-Welch with the known feedback model and the exit state: only the chain is estimated."""

from collections.abc import Sequence

import numpy as np

from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.batch import Batch, blank_batch, pack
from beamtrack.learning.checks import State, at_least, taken
from beamtrack.learning.counting import CountingLearner
from beamtrack.learning.forward_backward import expected_counts
from beamtrack.support.errors import InputError


class _BaumWelch(CountingLearner):
    def __init__(
        self, space: StateSpace, seed: int, iterations: int, tolerance: float, **sharing: float
    ) -> None:
        super().__init__(space, seed, **sharing)
        at_least(1, iterations=iterations)
        at_least(0, tolerance=tolerance)
        self._iterations = iterations
        self._tolerance = tolerance
        expected_counts(self._chain, blank_batch(space.size))

    def _fit(self, batch: Batch, fixed: np.ndarray) -> tuple[np.ndarray, float]:
        """Iterate on `batch` beside `fixed` counts. Return its last counts and first likelihood."""
        scores: list[float] = []
        for _ in range(self._safe_passes(batch.frames, self._iterations)):
            counts, score = expected_counts(self._chain, batch)
            self._chain = self._estimate(fixed + counts)
            scores.append(score)
            if len(scores) > 1 and abs(score - scores[-2]) < self._tolerance * batch.frames:
                break
        self._epochs += 1
        return counts, scores[0]


class StepwiseBaumWelch(_BaumWelch):
    """Online Baum-Welch, public as `BaumWelch`. It needs no torch.

    Each epoch is fitted by expectation-maximisation beside the fading counts of the earlier ones.

    iterations, tolerance: an epoch ends after this many, or on a gain below this in nats a frame.
    forgetting: epoch k weighs k ** forgetting; the step size tends to (1 + forgetting) / k.
        None is 2, or 8 over sub-states.

    `update` takes a list of `Episode`, each with log-likelihoods [frames, states] in nats, and
    returns the log-likelihood in nats a frame. `chain()` is [states, states + 1], exit last.

    >>> learner = StepwiseBaumWelch(StateSpace(2))
    >>> seen = np.array([0, 0, 1, 1])
    >>> objective = learner.update([Episode(-20.0 * (seen[:, None] != [0, 1]), seen)] * 5)
    >>> learner.chain().round(1)
    array([[0.5, 0.5, 0. ],
           [0. , 0.5, 0.5]])
    """

    def __init__(
        self,
        space: StateSpace,
        seed: int = 0,
        *,
        iterations: int = 30,
        tolerance: float = 1e-3,
        forgetting: float | None = None,
        **sharing: float,
    ) -> None:
        super().__init__(space, seed, iterations, tolerance, **sharing)
        at_least(0, forgetting=forgetting or 0)
        self._forgetting = forgetting

    def update(self, episodes: Sequence[Episode]) -> float | None:
        batch = pack(episodes, self.space.size)
        if not batch.frames:
            return None
        past = self._remembered(self._forgetting)
        counts, log_likelihood = self._fit(batch, past)
        self._counts = past + counts
        return batch.per_frame(log_likelihood)


class BatchBaumWelch(_BaumWelch):
    """Classic EM, warm-started on all the episodes so far in every epoch.

    iterations, tolerance: an epoch ends after this many, or on a gain below this in nats a frame.
    memory: how many log-likelihoods (frames times states) are kept between epochs. Older episodes
        stay in the estimate through their last expected counts.

    `update` takes a list of `Episode`, each with log-likelihoods [frames, states] in nats, and
    returns the log-likelihood in nats a frame. `chain()` is [states, states + 1], exit last.

    >>> learner = BatchBaumWelch(StateSpace(2))
    >>> seen = np.array([0, 0, 1, 1])
    >>> objective = learner.update([Episode(-20.0 * (seen[:, None] != [0, 1]), seen)] * 5)
    >>> learner.chain().round(1)
    array([[0.5, 0.5, 0. ],
           [0. , 0.5, 0.5]])
    """

    def __init__(
        self,
        space: StateSpace,
        seed: int = 0,
        *,
        iterations: int = 100,
        tolerance: float = 1e-4,
        memory: int = 2**18,
        **sharing: float,
    ) -> None:
        super().__init__(space, seed, iterations, tolerance, **sharing)
        at_least(0, memory=memory)
        self._most_frames = memory // space.size
        self._kept = pack([], space.size)

    def update(self, episodes: Sequence[Episode]) -> float | None:
        batch = pack(episodes, self.space.size)
        if not batch.frames:
            return None
        _, log_likelihood = expected_counts(self._chain, batch)
        every = self._kept.followed_by(batch)
        self._fit(every, self._counts)
        old = int(np.searchsorted(every.bounds, every.frames - self._most_frames))
        self._counts += expected_counts(self._chain, every.episodes(0, old))[0]
        self._kept = every.episodes(old, len(every.exited))
        return batch.per_frame(log_likelihood)

    def state(self) -> State:
        return super().state() | {
            "log_likelihood": self._kept.log_likelihood.copy(),
            "bounds": self._kept.bounds.copy(),
            "exited": self._kept.exited.copy(),
        }

    def restore(self, state: State) -> None:
        rows = taken(state, "log_likelihood", self._kept.log_likelihood, grows=True)
        bounds = taken(state, "bounds", self._kept.bounds, grows=True)
        exited = taken(state, "exited", self._kept.exited, grows=True)
        # The kernels index with these and check nothing.
        spans_rows = len(bounds) == len(exited) + 1 and (bounds[0], bounds[-1]) == (0, len(rows))
        if not spans_rows or (bounds[1:] <= bounds[:-1]).any():
            raise InputError("the saved model is damaged: its episodes do not fit their frames")
        super().restore(state)
        self._kept = Batch(rows, bounds, exited)

    def adopt(self, chain: np.ndarray) -> None:
        super().adopt(chain)
        self._kept = pack([], self.space.size)
