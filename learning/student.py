"""A learner with all that surrounds it, online or offline: its evidence and its model file."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import msgspec
import numpy as np

from beamtrack.learning.base import Episode, Learner, Round, StateSpace
from beamtrack.learning.batch import blank_batch, joined
from beamtrack.learning.chain import check_chain, normalised, positive_chain
from beamtrack.learning.checks import nested, part, taken
from beamtrack.learning.forward_backward import expected_counts
from beamtrack.learning.gain_evidence import GainEvidence, known_gains
from beamtrack.learning.identity import translated
from beamtrack.learning.store import THROUGH_GAINS, StoredModel, save_model, start_from
from beamtrack.phy.link import Link
from beamtrack.phy.survey import SiteMap, Survey

log = logging.getLogger(__name__)

# Epoch k's visits to the sub-states weigh k to this power.
_FORGETTING = 2.0


class Feedback(Protocol):
    """A stretch of a pass, from the policy or from a log."""

    @property
    def episode(self) -> Episode: ...
    @property
    def rounds(self) -> Sequence[Round]: ...
    @property
    def first_frame(self) -> int: ...


class Student:
    """Runs a learner on the policy's own likelihoods: the paper's way, for the paper's policies."""

    evidence = "binary"

    def __init__(self, learner: Learner, kind: str, space: StateSpace) -> None:
        self.learner, self.kind, self.space, self.epochs = learner, kind, space, 0

    def update(self, epoch: Sequence[Feedback]) -> float | None:
        """Learn from one epoch, and return the learner's objective."""
        return self._learn([each.episode for each in epoch])

    def chain(self) -> np.ndarray:
        """The chain over the policy's states."""
        chain = np.array(self.learner.chain(), np.float64)
        check_chain(chain, self.space.size)
        return chain

    def start_from(self, stored: StoredModel) -> None:
        self._take(stored)
        self.epochs = stored.epochs
        if stored.space.knowledge:
            self.know(stored.space.knowledge)

    def know(self, knowledge: dict[str, np.ndarray]) -> None:
        """Keep a copy, since a refiner may go on in place while the policy reads it."""
        copy = {name: np.array(value) for name, value in knowledge.items()}
        self.space = msgspec.structs.replace(self.space, knowledge=copy)

    def save(self, path: Path) -> None:
        chain, state = self.chain(), self._state()
        save_model(
            path, kind=self.kind, space=self.space, chain=chain, epochs=self.epochs, state=state
        )

    def _learn(self, episodes: list[Episode]) -> float | None:
        objective = self.learner.update(episodes)
        self.epochs += 1
        return None if objective is None else float(objective)

    def _take(self, stored: StoredModel) -> None:
        start_from(self.learner, self.kind, stored)

    def _state(self) -> dict[str, np.ndarray]:
        return self.learner.state()


class GainStudent(Student):
    """Runs a learner on sub-states of the sectors, and sums its chain to sectors by visits."""

    evidence = "gains"

    def __init__(self, learner: Learner, kind: str, space: StateSpace, reader: GainEvidence):
        super().__init__(learner, kind, space)
        self._reader = reader
        self._members = np.equal.outer(reader.sector, np.arange(space.size)).astype(np.float64)
        self._visits = np.zeros(reader.space.size)
        self._fine = self._fine_chain()

    def update(self, epoch: Sequence[Feedback]) -> float | None:
        episodes = [self._reader.episode(e.episode, e.rounds, e.first_frame) for e in epoch]
        self._visits *= (self.epochs / (self.epochs + 1)) ** _FORGETTING
        objective = self._learn(episodes)
        self._fine = self._fine_chain()
        counts, _ = expected_counts(self._fine, joined(episodes, len(self._visits)))
        self._visits += counts.sum(axis=1)
        return objective

    def chain(self) -> np.ndarray:
        rows = (self._members.T * (self._visits + self._reader.shares)) @ self._fine
        return normalised(np.column_stack([rows[:, :-1] @ self._members, rows[:, -1]]))

    def _fine_chain(self) -> np.ndarray:
        return positive_chain(np.asarray(self.learner.chain()), len(self._visits))

    def start_from(self, stored: StoredModel) -> None:
        super().start_from(stored)
        self._fine = self._fine_chain()

    def _take(self, stored: StoredModel) -> None:
        moved = translated(stored.chain, stored.space, self.space)
        saved, gains = part(THROUGH_GAINS, stored.state), self._reader.gains
        if moved is None and _same_patterns(saved.get("mean_db"), gains.mean_db):
            self._visits = taken(saved, "visits", self._visits)
            if self.kind == stored.kind and (state := part("learner", saved)):
                self.learner.restore(state)
            else:
                self.learner.adopt(taken(saved, "chain", self._fine_chain()))
            return
        rows = (stored.chain if moved is None else moved)[self._reader.sector]
        spread = rows[:, self._reader.sector] * self._reader.shares
        self.learner.adopt(np.column_stack([spread, rows[:, -1]]))

    def _state(self) -> dict[str, np.ndarray]:
        own = {"mean_db": self._reader.gains.mean_db, "visits": self._visits}
        own |= {"chain": self._fine_chain()} | nested("learner", self.learner.state())
        return nested(THROUGH_GAINS, own)


def warm_up() -> None:
    """Load the code that reads reports through gains."""
    flat = np.zeros((1, 1))
    gains = SiteMap(mean_db=flat, spread_db=flat, start=np.ones(1), sector=np.zeros(1, np.int64))
    GainEvidence(gains, Link.plain(1))
    expected_counts(np.full((1, 2), 0.5), blank_batch(1))


def enrol(
    cls: type[Learner],
    make: Callable[[StateSpace], Learner],
    kind: str,
    space: StateSpace,
    gains: Survey,
    evidence: str | None,
) -> Student:
    """A student whose learner, of class `cls`, comes from `make`.

    `evidence` is "gains", "binary", or None for gains wherever they are known.
    """
    has_own = space.name != "sectors" or space.survey is not None or space.prior is not None
    if has_own and evidence == "binary" and space.survey is not None:
        log.warning("evidence=binary has no effect, since this policy weighs the reports itself.")
    # A calibration goes into the model file, whichever block it was made for.
    if space.survey is None and (gains.sweeps or gains.unit_power):
        space = msgspec.structs.replace(space, survey=gains)
    if has_own or evidence == "binary" or not cls.reads_likelihoods:
        return Student(make(space), kind, space)
    link = space.link
    known = link and link.beams == space.size and not link.stations and known_gains(gains, link)
    if link and known:
        reader = GainEvidence(known, link)
        return GainStudent(make(reader.space), kind, space, reader)
    if evidence == "gains":
        log.warning(
            "The learner reads reports through the binary model although evidence is 'gains', "
            "since the site's gains are not known to it. They come from a site model, from "
            "unscored passes (train_fraction) or from a radio's calibration, through its `gains` "
            "input; a log without `site` in its header has none."
        )
    return Student(make(space), kind, space)


def _same_patterns(theirs: np.ndarray | None, ours: np.ndarray) -> bool:
    """Whether two maps have the same sub-states, at whatever SNR."""
    if theirs is None or theirs.shape != ours.shape:
        return False
    # By their strongest beams, since releases differ in how deep they let a null be.
    return bool(np.ptp(theirs.max(axis=1) - ours.max(axis=1)) < 0.01)
