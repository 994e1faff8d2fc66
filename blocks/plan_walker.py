"""The block that plays a policy's plans beside the link."""

from collections import deque
from typing import Any

from beamtrack.blocks._messages import Action, Frame, FramePlan, Played, Reception, Report
from beamtrack.phy.levels import FrameLevels
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import RunError

# Passes of a single frame would never leave the plan.
_MOST_UNHEARD = 256


class PlanWalker(Block):
    """Takes the policy's round trip out of the slot, by acting from the plan that it sent ahead.

    It goes in the link's process, with all that passes between the link and the policy going
    through it. The policy still hears every report and takes every decision; the walker only
    gets there first, and waits for the policy where the plan ends. With `played` connected, it
    keeps the frames and reports until then, and sends them as one message.
    """

    is_impairment = False
    inputs = {
        "link": Port(Link, "The beacons' length.", setup=True),
        "plan": Port(FramePlan, "The policy's plans."),
        "frame": Port(Frame, "The link's frame clock."),
        "report": Port(Report, "Feedback for the policy."),
        "action": Port(Action, "The policy's actions."),
        "reception": Port(Reception, "Each frame's truth, which it does not read.", optional=True),
    }
    outputs = {
        "frame": Port(Frame, "Passed on."),
        "report": Port(Report, "Passed on."),
        "action": Port(Action, "Each action once, from the plan or from the policy."),
        "played": Port(Played, "In place of `frame` and `report`, where the plan ends."),
        "reception": Port(Reception, "Passed on after `played`, to be scored during the wait."),
    }

    enabled: bool = param(True, "False passes everything on, and the policy makes no plans.")

    def listens(self, port: str) -> bool:
        return self.enabled or port != "plan"

    def on_link(self, link: Link) -> None:
        self._levels = FrameLevels(link.symbols)
        self._gathers = "played" in (self.context.connected or ())
        self._frame = Frame(-1, 0)
        self._first_plan: FramePlan | None = None
        self._plan: FramePlan | None = None
        # The last action with its plan and node, while the link is on the tree.
        self._at: tuple[Action, FramePlan, int] | None = None
        self._unheard: list[tuple[Frame | None, Report | None]] = []
        self._unscored: list[Reception] = []
        self._played: deque[Action] = deque()
        self._has_begun = True
        self._newest_model = self._model_version = self._probes = 0
        self._counts = {"planned_actions": 0, "asked_actions": 0}

    def on_plan(self, plan: FramePlan) -> None:
        self._newest_model = plan.model_version
        if plan.episode < 0:
            self._first_plan = plan
        elif self._gathers:
            self._play(plan, 0, is_answer=True)
        else:
            self._plan = plan
            self._begin()

    def on_frame(self, frame: Frame) -> None:
        self._frame, self._has_begun, self._probes = frame, frame.over, 0
        self._levels.clear()
        is_same_pass = self._at is not None and self._at[0].episode == frame.episode
        if not self._follow(0 if is_same_pass else None):
            self._begin()
        self._pass_on(frame, None)

    def on_report(self, report: Report) -> None:
        if self._at is not None:
            scan, plan, node = self._at
            if not scan.data and (report.frame, report.slot) == (scan.frame, scan.slot):
                outcomes = [*scan.beams, NO_BEAM]
                is_whole = not report.lost and len(report.gamma) == len(scan.beams)
                if is_whole and report.detected in outcomes:
                    self._levels.note(scan.beams, report.gamma)
                    has_left = not self._follow(outcomes.index(report.detected))
                    if has_left and self._gathers and plan is not self._first_plan:
                        self.emit("played", Played([(None, report)], [], node))
                else:
                    self._at = None
        self._pass_on(None, report)

    def on_action(self, action: Action) -> None:
        if not self._played:
            self._has_begun = True
            self._counts["asked_actions"] += 1
            self.emit("action", action)
            return
        played = self._played.popleft()
        if (played.slot, played.beams, played.data) != (action.slot, action.beams, action.data):
            raise RunError(f"the policy chose {action.beams}, but had planned {played.beams}")

    def on_reception(self, reception: Reception) -> None:
        if self._gathers:
            self._unscored.append(reception)
        else:
            self.emit("reception", reception)

    def stop(self) -> dict[str, Any] | None:
        counts = getattr(self, "_counts", None)
        return {"summary": {"planning": counts}} if self.enabled and counts else None

    def _pass_on(self, frame: Frame | None, report: Report | None) -> None:
        if not self._gathers:
            self.emit("frame" if frame else "report", frame or report)
            return
        self._unheard.append((frame, report))
        if self._at is None or len(self._unheard) >= _MOST_UNHEARD:
            self.emit("played", Played(self._unheard, [each.beams[0] for each in self._played]))
            for reception in self._unscored:
                self.emit("reception", reception)
            self._unheard, self._unscored = [], []
            self._played.clear()

    def _begin(self) -> None:
        frame = self._frame
        plan = self._plan if frame.index else self._first_plan
        if plan and not self._has_begun:
            is_for_it = (plan.episode, plan.frame) == (frame.episode, frame.index)
            if is_for_it or frame.index == 0:
                self._play(plan, 0)

    def _follow(self, outcome: int | None) -> bool:
        """Play what comes after this outcome of the last action. False if the plan ends here."""
        at, self._at = self._at, None
        if at is not None and outcome is not None:
            _, plan, node = at
            if (following := plan.following.item(plan.starts.item(node) + outcome)) >= 0:
                self._play(plan, following)
        return self._at is not None

    def _play(self, plan: FramePlan, node: int, is_answer: bool = False) -> None:
        """The root of a plan that `is_answer` is a decision that the policy has taken already."""
        if not self._has_begun:
            self._has_begun, self._model_version = True, self._newest_model
        beams = plan.outcomes[plan.starts.item(node) : plan.starts.item(node + 1)].tolist()
        where = self._frame.episode, self._frame.index, plan.slots.item(node)
        if len(beams) > 1:
            action = Action(*where, beams[:-1])
            self._probes += len(action.beams)
        else:
            belief, snr_db = plan.beliefs[node].tobytes(), self._levels.close(beams[0])
            action = Action(*where, beams, True, self._probes, self._model_version, belief, snr_db)
        self._at = action, plan, node
        if not is_answer:
            self._played.append(action)
        self._counts["asked_actions" if is_answer else "planned_actions"] += 1
        self.emit("action", action)
