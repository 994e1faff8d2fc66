"""The policy block."""

import logging
from typing import Any

from beamtrack.blocks._journal import ModelExchange
from beamtrack.blocks._messages import (
    Ack,
    Action,
    Evidence,
    Frame,
    FramePlan,
    Model,
    Played,
    Report,
    Strongest,
    Truth,
)
from beamtrack.blocks._policy_choice import PolicyChoice
from beamtrack.learning.base import StateSpace
from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param

log = logging.getLogger(__name__)


class Policy(PolicyChoice):
    """Keeps a belief, and picks the beams to scan or the beam to send on.

    A new model is taken at a frame boundary. The `truth` and `strongest` ports are for the
    genie: with any other policy their edges are dropped. With `report_delay_frames`, a frame has
    one scan, and its report reaches the policy as the frame that many later begins.
    """

    inputs = {
        "link": Port(Link, "The beams and the feedback model.", setup=True),
        "survey": Port(Survey, "The site map or sweeps, if the policy needs them.", setup=True),
        "truth": Port(Truth, "The true chain, for the genie.", setup=True),
        "strongest": Port(Strongest, "Each frame's strongest beam, for the genie."),
        "frame": Port(Frame, "The frame clock."),
        "report": Port(Report, "The feedback of a round."),
        "recovery": Port(Report, "What the UE sends unasked after a beam failure.", optional=True),
        "ack": Port(Ack, "Acknowledgements, with `acks`."),
        "model": Port(Model, "The learner's chains.", optional=True),
        "played": Port(Played, "Frames and reports in one message, from a walker.", optional=True),
    }
    outputs = {
        "action": Port(Action, "Scan these beams, or send on this one.", kinds=("scan", "data")),
        "states": Port(StateSpace, "The states that the policy tracks."),
        "evidence": Port(Evidence, "Each episode's log-likelihoods."),
        "plan": Port(FramePlan, "Actions in advance, where the policy can tell."),
    }

    acks: bool = param(False, "Use acknowledgements of data as evidence (gain-aware).")
    plans_ahead: bool = param(
        True, "In a process apart from a simulated link, send it plans in place of single actions."
    )

    def listens(self, port: str) -> bool:
        if port in ("truth", "strongest"):
            return "truth" in self.needs
        return "survey" in self.needs if port == "survey" else port != "ack" or self.acks

    def can_do_without(self, port: str) -> bool:
        return port == "survey" and "cold" in self.needs

    def start(self) -> None:
        self._next_frame: Frame | None = None
        self._strongest: Strongest | None = None
        self._clock = 0
        self.policy_class()  # imported while the link is still being set up

    def on_link(self, link: Link) -> None:
        self.link = link
        if "survey" not in self.needs:
            self._set_up(None)

    def on_survey(self, survey: Survey) -> None:
        self._set_up(survey)

    def on_truth(self, truth: Truth) -> None:
        self.agent.set_chain(truth.chains["sectors"])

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
        if action := self._user.report(report):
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

    def unfinished(self) -> str | None:
        waits = self._next_frame and self.models.due_after == 0
        return "the learner's next model" if waits else None

    def stop(self) -> dict[str, Any]:
        if not hasattr(self, "_user"):
            return {}
        if self._user.unused_reports:
            log.warning(
                "%d reports came after the policy had gone on, and were not used; "
                "report_delay_frames gives them longer",
                self._user.unused_reports,
            )
        decision_us = 1e6 * self._user.steps.busy_s / self._clock if self._clock else None
        return {"summary": {"model_updates": self.models.taken}, "decision_us": decision_us}

    def _set_up(self, survey: Survey | None) -> None:
        from beamtrack.blocks._outlet import outlet_for
        from beamtrack.blocks._user import User

        self.agent = self.make_policy(self.link, survey)
        self.agent.warm_up()
        self.models = ModelExchange(self.agent, self.emit)
        self._user = User(self.agent, self.acks)
        self.emit("states", StateSpace(**self.agent.layout(), link=self.link, survey=survey))
        self._outlet = outlet_for(self, self._user, self.models)

    def _begin_when_ready(self) -> None:
        frame, user, models = self._next_frame, self._user, self.models
        if frame is None or user.awaits_ack:
            return
        if (evidence := user.evidence_before(frame)) and models.wants(user.current.scored):
            models.send(evidence)
        told = self._strongest
        is_told = told is not None and (told.episode, told.frame) == (frame.episode, frame.index)
        if frame.over:
            self._next_frame = None
        elif models.due_after != 0 and (is_told or "truth" not in self.needs):
            # A frame that was planned keeps the model that it was planned with.
            if not self._outlet.has_planned(frame):
                models.take(frame.scored)
            self._next_frame, self._clock = None, self._clock + 1
            action = user.begin(frame, self._clock, models.version, told.beam if told else None)
            self._outlet.send(action)
