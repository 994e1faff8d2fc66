"""One Baum-Welch iteration against hmmlearn's, on the same sequences. The target ratio is 2."""

import logging
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from hmmlearn.hmm import CategoricalHMM

from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.baum_welch import StepwiseBaumWelch

# States, episodes, and frames in each.
CASES = [(16, 5, 56), (16, 500, 56), (64, 50, 150), (128, 10, 250)]
REPEATS = 7


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(size: int, episodes: int, frames: int) -> tuple[float, float]:
    """The best seconds an iteration: ours, and that of hmmlearn's faster implementation."""
    rng = np.random.default_rng(0)
    emission = 0.8 * np.eye(size) + 0.2 / size
    moves = 0.7 * np.eye(size) + 0.25 * np.roll(np.eye(size), 1, axis=1) + 0.05 / size
    states = np.cumsum(rng.random((episodes, frames)) < 0.25, axis=1) % size
    symbols = np.where(rng.random(states.shape) < 0.8, states, rng.choice(size, states.shape))
    # hmmlearn has no exit state, so these episodes do not end in one.
    passes = [Episode(np.log(emission.T[row]), row, exited=False) for row in symbols]
    # A prior this light sets the starting model and leaves the estimate alone.
    space = StateSpace(size, prior=1e-6 * np.pad(moves, [(0, 0), (0, 1)]))

    ours, theirs = [], []
    for _ in range(REPEATS):
        learner = StepwiseBaumWelch(space, iterations=1)
        ours.append(timed(partial(learner.update, passes)))
        for implementation in ("scaling", "log"):
            model = CategoricalHMM(
                size,
                n_features=size,
                n_iter=1,
                params="t",
                init_params="",
                implementation=implementation,
            )
            model.startprob_ = np.full(size, 1 / size)
            model.transmat_, model.emissionprob_ = moves, emission
            theirs.append(timed(partial(model.fit, symbols.reshape(-1, 1), [frames] * episodes)))
            np.testing.assert_allclose(learner.chain()[:, :size], model.transmat_, atol=1e-3)
    return min(ours), min(theirs)


def main() -> None:
    # hmmlearn warns that the small cases have more parameters than frames.
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    print("states  frames  beamtrack ms  hmmlearn ms  ratio")
    for size, episodes, frames in CASES:
        ours, theirs = compare(size, episodes, frames)
        times = f"{ours * 1e3:12.2f}  {theirs * 1e3:11.2f}"
        print(f"{size:6}  {episodes * frames:6}  {times}  {theirs / ours:5.1f}")


if __name__ == "__main__":
    main()
