"""The learner block."""

import logging
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.blocks._journal import LAST_CALIBRATION
from beamtrack.blocks._messages import Evidence, Model, Truth
from beamtrack.learning import base
from beamtrack.learning.base import StateSpace
from beamtrack.learning.catalog import LEARNERS, WITH_TORCH
from beamtrack.learning.chain import check_chain
from beamtrack.phy.survey import Survey
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError
from beamtrack.support.plugins import construct, find_class, import_class, require_subclass

if TYPE_CHECKING:
    from beamtrack.learning.student import Student

log = logging.getLogger(__name__)

ENTRY_POINTS = "beamtrack.learners"
MODEL_FILE = "model.safetensors"
CHECKPOINT_S = 1.0
# A refiner takes a backlog in parts of this many frames, so that the link need not await its end.
BACKLOG_FRAMES = 1000
# The link has outrun a refiner if one backlog held this share of the run, and this many frames.
OUTRUN_SHARE, OUTRUN_FRAMES = 1 / 3, 500


class Learner(Block):
    """Learns the beam dynamics from the policy's evidence, and publishes a model each epoch.

    `learner: truth` publishes the true chain once; with any other the `truth` edge is dropped.
    If the policy names a refiner, that learns the site from each episode as it comes. It goes
    first: while episodes queue up, it takes them together and the chain leaves them out.
    """

    inputs = {
        "gains": Port(Survey, "The site's gains, where known.", setup=True, optional=True),
        "states": Port(StateSpace, "The states to learn over.", setup=True),
        "truth": Port(Truth, "The true chain, for `learner: truth`.", setup=True),
        "evidence": Port(Evidence, "Episodes; the link never waits for them.", spooled=True),
    }
    outputs = {"model": Port(Model, "The starting model, then one for each epoch.")}

    learner: str = param(
        "drvae", "Which learner.", choices=(*LEARNERS, "truth"), plugins=ENTRY_POINTS
    )
    evidence: str | None = param(
        None,
        "Read reports through the site's gains, or the paper's binary model; "
        "null for gains wherever they are known.",
        choices=("gains", "binary"),
    )
    sync: bool = param(False, "Make the link wait at each epoch, so that a seed repeats exactly.")
    epoch_episodes: int = param(5, "Episodes in an epoch, N.", low=1, high=1000)
    model: Path | None = param(None, "A saved model to start from.")
    frozen: bool = param(False, "Keep the starting model and learn nothing.")
    seed: int = param(0, "Seeds the learner.", low=0, high=2**63)
    options: dict[str, Any] = param({}, "Further keyword arguments for the learner's class.")

    @property
    def learns(self) -> bool:
        return self.learner != "truth" and not self.frozen

    @property
    def reads_rounds(self) -> bool:
        """After set-up: whether the evidence must hold each round's beams and Γ."""
        student = self._student
        return self.learns and bool(self._refiner or (student and student.evidence == "gains"))

    def listens(self, port: str) -> bool:
        return {"truth": self.learner == "truth", "evidence": self.learns}.get(port, True)

    def validate(self) -> None:
        if self.learner not in (*LEARNERS, "truth"):
            require_subclass(self.learner_class(), base.Learner)
        if self.learner == "truth" and self.model:
            raise InputError("learner 'truth' cannot start from a model")

    def check_files(self) -> None:
        if self.model:
            from beamtrack.learning.store import load_model

            load_model(self.model)

    def start(self) -> None:
        self._student: Student | None = None
        self._refiner: Any = None
        self._gains = Survey()
        self._chain: np.ndarray | None = None
        self._epoch: list[Evidence] = []
        self._unrefined: list[Evidence] = []
        self._frames = self._backlog_frames = self._longest_backlog_frames = 0
        self._saved_at = time.monotonic()
        folder = self.context.folder or self.context.scratch
        self._checkpoint = folder / MODEL_FILE if folder else None
        cls: Any = None if self.learner == "truth" else self.learner_class()
        if cls and cls.reads_likelihoods:
            # Now, while the link is still being set up.
            from beamtrack.learning.student import warm_up

            warm_up()

    def on_gains(self, gains: Survey) -> None:
        self._gains = gains

    def on_states(self, space: StateSpace) -> None:
        from beamtrack.learning.store import load_model

        self._space = space
        if self.learner == "truth":
            return
        student = self._student = self.student(space, self._gains)
        resumed = self.context.restarted and self._checkpoint and self._checkpoint.exists()
        if path := self._checkpoint if resumed else self.model:
            student.start_from(load_model(path))
        if space.refiner and self.learns:
            self._refiner = import_class(space.refiner)(student.space.knowledge)
        self._chain = student.chain()
        self._publish(learned=False)

    def on_truth(self, truth: Truth) -> None:
        if self._space.name not in truth.chains:
            raise InputError(
                f"this channel has no true chain over the policy's {self._space.name}; "
                "choose a learner other than 'truth'"
            )
        self._chain = np.array(truth.chains[self._space.name], np.float64)
        check_chain(self._chain, self._space.size)
        self._publish(learned=False)

    def on_evidence(self, evidence: Evidence) -> None:
        student = self._student
        assert student is not None
        if self._refiner and not self.sync and evidence.number >= 0 and self._queues(evidence):
            return
        self._epoch.append(evidence)
        ends = len(self._epoch) >= self.epoch_episodes or evidence.number == LAST_CALIBRATION
        if self._refiner:
            refined = self._refine([evidence])
            # A link in step waits for exactly one answer; any other should not wait for the chain.
            if not ends if self.sync else refined:
                self._publish(learned=False)
        if ends:
            epoch, self._epoch = self._epoch, []
            objective = student.update(epoch)
            self._chain = student.chain()
            self._publish(True, objective)
        if ends or self._refiner:
            self._save_if_due()

    def stop(self) -> None:
        if self._unrefined:
            self._refine(self._unrefined)
        if self._longest_backlog_frames >= max(OUTRUN_FRAMES, OUTRUN_SHARE * self._frames):
            log.warning(
                "The link outran its learner: %d of %d frames queued up at once, so they ran "
                "without what could have been learned of the site, and may have lost more. Set "
                "sync_learning=true to make the link wait, or pace the run.",
                self._longest_backlog_frames,
                self._frames,
            )
        if self.context.folder and self._chain is not None:
            self._save()

    def learner_class(self) -> type:
        try:
            return find_class(self.learner, kind="learner", ours=LEARNERS, group=ENTRY_POINTS)
        except InputError as error:
            if self.learner not in WITH_TORCH:
                raise
            raise InputError(
                f"learner {self.learner!r} needs torch, which cannot be imported "
                f"({error.__cause__}). Install torch, or set learner=baum-welch, which works "
                "without it"
            ) from error

    def student(self, space: StateSpace, gains: Survey) -> "Student":
        """This block's learner, with the evidence that it is set to."""
        from beamtrack.learning.student import enrol

        cls = self.learner_class()

        def make(states: StateSpace) -> Any:
            return construct(cls, states, {"seed": self.seed}, self.options)

        return enrol(cls, make, self.learner, space, gains, self.evidence)

    def _queues(self, evidence: Evidence) -> bool:
        """Whether this episode is part of a backlog, which then goes to the refiner alone."""
        frames, more = len(evidence.episode.decided), self.context.has_backlog()
        self._frames += frames
        if not (more or self._backlog_frames):
            return False
        self._unrefined.append(evidence)
        self._backlog_frames += frames
        # A policy that learns the site by itself loses nothing by a backlog.
        if not evidence.knowledge:
            self._longest_backlog_frames = max(self._longest_backlog_frames, self._backlog_frames)
        if not more:
            self._backlog_frames = 0
        if not more or sum(len(e.episode.decided) for e in self._unrefined) >= BACKLOG_FRAMES:
            backlog, self._unrefined = self._unrefined, []
            if self._refine(backlog):
                self._publish(learned=False)
            self._save_if_due()
        return True

    def _refine(self, evidence: list[Evidence]) -> bool:
        assert self._student is not None
        knowledge = self._refiner.update(evidence)
        if knowledge is not None:
            self._student.know(knowledge)
        return knowledge is not None

    def _publish(self, learned: bool, objective: float | None = None) -> None:
        assert self._chain is not None
        space, epochs = self._space, 0
        if self._student:
            space, epochs = self._student.space, self._student.epochs
        due_after = None
        if self.sync and self.learns:
            due_after = 1 if self._refiner else self.epoch_episodes
        facts = learned, objective, due_after, space.knowledge
        self.emit("model", Model(epochs, space.name, self._chain, *facts))

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at > CHECKPOINT_S:
            self._save()

    def _save(self) -> None:
        from beamtrack.learning.store import save_model

        if self._checkpoint and self._student:
            self._student.save(self._checkpoint)
        elif self._checkpoint and self._chain is not None:
            save_model(
                self._checkpoint,
                space=self._space,
                chain=self._chain,
                epochs=0,
                state={},
                kind=self.learner,
            )
        self._saved_at = time.monotonic()
