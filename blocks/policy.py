"""The policy block."""

import logging
from typing import TYPE_CHECKING, Any, cast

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
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.blocks._one_user import OneUser

log = logging.getLogger(__name__)


class Policy(PolicyChoice):
    """Keeps a belief, and picks the beams to scan or the beam to send on.

    A new model is taken at a frame boundary. The `truth` and `strongest` ports are for the
    genie: with any other policy their edges are dropped. With `report_delay_frames`, a frame has
    one scan, and its report reaches the policy as the frame that many later begins. With
    several users, each has a copy of the policy, and their scans are merged.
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
        self.policy_class()  # imported while the link is still being set up

    def on_link(self, link: Link) -> None:
        self.link = link
        if "survey" not in self.needs:
            self._set_up(None)

    def on_survey(self, survey: Survey) -> None:
        self._set_up(survey)

    def on_truth(self, truth: Truth) -> None:
        for policy in self.models.taught:
            policy.set_chain(truth.chains["sectors"])

    def on_strongest(self, strongest: Strongest) -> None:
        self._driver.on_strongest(strongest)

    def on_model(self, model: Model) -> None:
        self._driver.on_model(model)

    def on_frame(self, frame: Frame) -> None:
        self._driver.on_frame(frame)

    def on_report(self, report: Report) -> None:
        self._driver.on_report(report)

    def on_played(self, played: Played) -> None:
        cast("OneUser", self._driver).on_played(played)

    def on_recovery(self, report: Report) -> None:
        self._driver.on_recovery(report)

    def on_ack(self, ack: Ack) -> None:
        self._driver.on_ack(ack)

    def unfinished(self) -> str | None:
        waits = hasattr(self, "_driver") and self._driver.awaits_model()
        return "the learner's next model" if waits else None

    def stop(self) -> dict[str, Any]:
        if not hasattr(self, "_driver"):
            return {}
        if self._driver.unused_reports:
            log.warning(
                "%d reports came after the policy had gone on, and were not used; "
                "report_delay_frames gives them longer",
                self._driver.unused_reports,
            )
        return {"summary": {"model_updates": self.models.taken}, **self._driver.finish()}

    def _set_up(self, survey: Survey | None) -> None:
        from beamtrack.blocks._cell import Cell
        from beamtrack.blocks._one_user import OneUser

        link = self.link
        if self.acks and link.users and link.users.rf_chains > 1:
            raise InputError("acks would blame the beam for other users' leakage; set rf_chains=1")
        self.agent = self.make_policy(link, survey)
        self.agent.warm_up()
        self._driver: OneUser | Cell = (
            Cell(link, self.make_pool(self.agent, link, survey), self.acks, self.emit)
            if link.users
            else OneUser(self, self.agent, self.acks)
        )
        self.models = self._driver.models
        self.emit("states", StateSpace(**self.agent.layout(), link=link, survey=survey))
