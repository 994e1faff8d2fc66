"""An epoch's episodes laid end to end, as the kernels take them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from beamtrack.learning.base import Episode
from beamtrack.support.errors import InputError
from beamtrack.support.jit import kernel

# How far below a frame's likeliest state any other can be, in nats. Nothing is ruled out.
LOG_LIKELIHOOD_FLOOR = -80.0


class Batch(NamedTuple):
    """Episodes of one frame or more.

    log_likelihood: [frames, states] float64; each row's largest is 0.
    bounds: [episodes + 1], the first frame of each episode and then the number of frames.
    exited: [episodes].
    offset: what was taken off the rows of `log_likelihood`, summed over the frames.
    """

    log_likelihood: np.ndarray
    bounds: np.ndarray
    exited: np.ndarray
    offset: float = 0.0

    @property
    def frames(self) -> int:
        return len(self.log_likelihood)

    def per_frame(self, objective: float) -> float:
        """An objective summed over this batch, in nats a frame of the episodes as given."""
        return (objective + self.offset) / self.frames

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(
            np.concatenate([self.log_likelihood, later.log_likelihood]),
            np.concatenate([self.bounds, self.frames + later.bounds[1:]]),
            np.concatenate([self.exited, later.exited]),
        )

    def episodes(self, start: int, stop: int) -> "Batch":
        bounds = self.bounds[start : stop + 1]
        rows = self.log_likelihood[bounds[0] : bounds[-1]]
        return Batch(rows, bounds - bounds[0], self.exited[start:stop])


def checked_episodes(episodes: Iterable[Episode], size: int) -> list[Episode]:
    """Refuse wrong shapes and states. An episode may leave either of its arrays empty."""
    if isinstance(episodes, Episode):
        raise InputError("update takes a list of episodes; for a single one, give [episode]")
    episodes, states = list(episodes), set(range(size))
    for episode in episodes:
        shape, decided = np.shape(episode.log_likelihood), np.asarray(episode.decided)
        if shape[:1] != (0,) and shape[1:] != (size,):
            raise InputError(f"log-likelihoods must have shape [frames, {size}], not {shape}")
        if decided.ndim != 1 or (shape[0] and len(decided) not in (0, shape[0])):
            raise InputError(
                f"decided must have a state for each of {shape[0]} frames, "
                f"not shape {decided.shape}"
            )
        if not states.issuperset(decided.tolist()):
            raise InputError(f"decided must hold states from 0 to {size - 1}")
    return episodes


def pack(episodes: Sequence[Episode], size: int) -> Batch:
    """Check and join episodes over `size` states, leaving out those with no frame."""
    return joined(checked_episodes(episodes, size), size)


def joined(episodes: Sequence[Episode], size: int) -> Batch:
    episodes = [episode for episode in episodes if len(episode.log_likelihood)]
    rows = np.concatenate([np.empty((0, size)), *(e.log_likelihood for e in episodes)])
    rows = np.ascontiguousarray(rows, np.float64)
    if not math.isfinite(offset := _take_off_tops(rows)):
        raise InputError("log-likelihoods must not be NaN or +inf")
    return Batch(
        rows,
        np.array([0, *itertools.accumulate(len(e.log_likelihood) for e in episodes)], np.int64),
        np.array([e.exited for e in episodes], np.bool_),
        offset,
    )


@kernel
def _take_off_tops(rows: np.ndarray) -> float:
    """Make each row's largest 0, in place, and return the sum of what was taken off."""
    offset = 0.0
    for row in rows:
        top = row.max()
        # Feedback that no state explains says nothing about which state it came from.
        is_explained = top != -np.inf
        offset += top if is_explained else 0.0
        for state in range(len(row)):
            row[state] = max(row[state] - top, LOG_LIKELIHOOD_FLOOR) if is_explained else 0.0
    return offset


def blank_batch(size: int) -> Batch:
    """Two frames with no evidence, for loading code before the first real epoch."""
    return pack([Episode(np.zeros((2, size)), np.zeros(2, np.int64))], size)
