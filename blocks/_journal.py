"""What passes between a policy and its learner: episodes one way, and models the other."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.blocks._messages import Evidence, Frame, Model
from beamtrack.learning.base import Episode

if TYPE_CHECKING:
    from beamtrack.policy.base import Policy
    from beamtrack.policy.pool import Pool

# The number of the last calibration pass, which ends an epoch however short.
LAST_CALIBRATION = -1


def as_episode(
    policy: "Policy", evidence: np.ndarray, beliefs: np.ndarray, beams: np.ndarray, exited: bool
) -> Episode:
    """From each frame's likelihoods, last belief and data beam."""
    log_likelihood = np.log(evidence).astype(np.float32)
    return Episode(log_likelihood, policy.settled_states(beliefs, beams).copy(), exited)


class Journal:
    """Gathers one user's frames into a stretch of a pass."""

    def __init__(self, policy: "Policy") -> None:
        self._policy = policy
        self._evidence, self._beliefs = np.empty((2, policy.stretch_frames, len(policy.belief)))
        self._beams = np.empty(policy.stretch_frames, np.int64)
        self.frames = 0
        self.rounds: list[Any] = []

    @property
    def room(self) -> int:
        return len(self._beams) - self.frames

    def end_frame(self, beam: int) -> None:
        self._evidence[self.frames] = self._policy.tracker.evidence
        self._beliefs[self.frames] = self._policy.belief
        self._beams[self.frames] = beam
        self.frames += 1

    def close(self, last: Frame, exited: bool, learned: dict[str, np.ndarray]) -> Evidence:
        rows, rounds = slice(self.frames), self.rounds
        first_frame = last.index + 1 - self.frames
        self.frames, self.rounds = 0, []
        evidence, beliefs, beams = self._evidence[rows], self._beliefs[rows], self._beams[rows]
        episode = as_episode(self._policy, evidence, beliefs, beams, exited)
        return Evidence(last.episode, episode, rounds, first_frame, learned)


class ModelExchange:
    """Sends the learner evidence, and hands the policy the newest model when asked to.

    due_after: the episodes until a link in step waits for a model; at 0 it is waiting.
    pool: with several users, the policy's copies.
    """

    def __init__(
        self, policy: "Policy", emit: Callable[[str, Any], None], pool: "Pool | None" = None
    ) -> None:
        self._policy, self._emit = policy, emit
        self._copies: Sequence[Policy] = pool.copies if pool else [policy]
        self.taught: Sequence[Policy] = pool.taught if pool else [policy]
        self._calibration = [Episode(ll, ll.argmax(axis=1)) for ll in policy.calibration()]
        self._offered: Model | None = None
        self._is_scoring = False
        self.due_after: int | None = None
        self.version = self.taken = 0

    @property
    def has_offer(self) -> bool:
        return self._offered is not None

    def wants(self, scored: bool) -> bool:
        """A policy that was calibrated on the unscored passes has told the learner of them."""
        return scored or not self._policy.is_calibrated

    def send(self, evidence: Evidence) -> None:
        if self.due_after:
            self.due_after = 0 if evidence.number == LAST_CALIBRATION else self.due_after - 1
        self._emit("evidence", evidence)

    def offer(self, model: Model) -> None:
        self._offered, self.due_after = model, model.due_after
        while self._calibration and self.due_after != 0:
            self.send(Evidence(-len(self._calibration), self._calibration.pop(0)))

    def take(self, scored: bool) -> None:
        """Before a frame that is `scored` or not."""
        if scored and not self._is_scoring:
            self._is_scoring = True
            for policy in self._copies:
                policy.begin_scoring()
        model, self._offered = self._offered, None
        if model is not None and "truth" not in self._policy.needs:
            for policy in self.taught:
                if model.knowledge:
                    policy.adopt(model.knowledge)
                policy.set_chain(model.chain)
            self.taken += model.learned
            self.version = model.version
