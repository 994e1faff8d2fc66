"""The block that writes the feedback log."""

from beamtrack.blocks._messages import Evidence
from beamtrack.learning.base import StateSpace
from beamtrack.learning.log import FeedbackLogWriter
from beamtrack.phy.survey import Survey
from beamtrack.runtime.block import Block, Port

LOG_FILE = "feedback.jsonl"


class FeedbackLog(Block):
    """Writes each episode's feedback and log-likelihoods to the run's folder, if it has one."""

    inputs = {
        "gains": Port(Survey, "The site's gains, where known.", setup=True, optional=True),
        "states": Port(StateSpace, "The states that the log is over.", setup=True),
        "evidence": Port(Evidence, "The episodes."),
    }

    def start(self) -> None:
        self._writer: FeedbackLogWriter | None = None
        self._gains = Survey()

    def on_gains(self, gains: Survey) -> None:
        self._gains = gains

    def on_states(self, space: StateSpace) -> None:
        if self.context.folder:
            self._writer = FeedbackLogWriter(self.context.folder / LOG_FILE, space, self._gains)

    def on_evidence(self, evidence: Evidence) -> None:
        if self._writer:
            self._writer.append(
                evidence.episode,
                evidence.number,
                list(evidence.rounds),
                evidence.first_frame,
            )

    def stop(self) -> None:
        if self._writer:
            self._writer.close()
