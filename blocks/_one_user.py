"""The driver of a link with one user, whose policy may plan its frames in advance."""

from typing import Any

from beamtrack.blocks._journal import ModelExchange
from beamtrack.blocks._messages import Ack, Frame, Model, Played, Report, Strongest
from beamtrack.blocks._outlet import outlet_for
from beamtrack.blocks._user import User
from beamtrack.policy.base import Policy
from beamtrack.runtime.block import Block


class OneUser:
    def __init__(self, block: Block, policy: Policy, acks: bool) -> None:
        self.models, self._user = ModelExchange(policy, block.emit), User(policy, acks)
        self._outlet = outlet_for(block, self._user, self.models)
        self._next_frame: Frame | None = None
        self._strongest: Strongest | None = None
        self._clock = 0

    def on_strongest(self, strongest: Strongest) -> None:
        self._strongest = strongest
        self._begin_when_ready()

    def on_model(self, model: Model) -> None:
        self.models.offer(model)
        self._outlet.note_model()
        self._begin_when_ready()

    def on_frame(self, frame: Frame) -> None:
        self._next_frame = frame
        self._begin_when_ready()

    def on_report(self, report: Report) -> None:
        user = self._user
        if user.take(report):
            is_blind = report.lost and not user.frame.delay_frames
            action = user.send(user.policy.best_known_beam()) if is_blind else user.act()
            self._outlet.send(action, is_blind=report.lost)

    def on_played(self, played: Played) -> None:
        if played.node is not None:
            self._outlet.plan_from(played.node, played.messages[0][1])
            return
        self._outlet.expect(played.beams)
        for frame, report in played.messages:
            if frame:
                self.on_frame(frame)
            if report:
                self.on_report(report)

    def on_recovery(self, report: Report) -> None:
        self._user.recover(report)

    def on_ack(self, ack: Ack) -> None:
        self._user.acknowledge(ack)
        self._begin_when_ready()

    def awaits_model(self) -> bool:
        return self._next_frame is not None and self.models.due_after == 0

    @property
    def unused_reports(self) -> int:
        return self._user.unused_reports

    def finish(self) -> dict[str, Any]:
        return {"decision_us": 1e6 * self._user.steps.busy_s / self._clock if self._clock else None}

    def _begin_when_ready(self) -> None:
        frame, user, models = self._next_frame, self._user, self.models
        if frame is None or user.awaits_ack:
            return
        evidence = user.evidence_before(frame, user.policy.learned)
        if evidence and models.wants(user.current.scored):
            models.send(evidence)
        told = self._strongest
        is_told = told is not None and (told.episode, told.frame) == (frame.episode, frame.index)
        if frame.over:
            self._next_frame = None
        elif models.due_after != 0 and (is_told or "truth" not in user.policy.needs):
            # A frame that was planned keeps the model that it was planned with.
            if not self._outlet.has_planned(frame):
                models.take(frame.scored)
            self._next_frame, self._clock = None, self._clock + 1
            user.begin(frame, self._clock, models.version, told.beam if told else None)
            self._outlet.send(user.act())
