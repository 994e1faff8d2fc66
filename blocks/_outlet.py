"""How a policy's decisions leave its block: one at a time, or planned in advance."""

import logging
from collections import deque
from typing import Any

from beamtrack.blocks._journal import ModelExchange
from beamtrack.blocks._messages import Action, Frame, FramePlan
from beamtrack.blocks._user import User
from beamtrack.policy.frame_tree import Planner, Tree, can_plan
from beamtrack.runtime.block import Block
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)


class Outlet:
    """Sends each action as it is decided."""

    def __init__(self, block: Block, user: User, models: ModelExchange) -> None:
        self._block, self._user, self._models = block, user, models

    def send(self, action: Action, is_blind: bool = False) -> None:
        """An action `is_blind` after a lost report, which no plan foresees."""
        self._block.emit("action", action)

    def has_planned(self, frame: Frame) -> bool:
        return False

    def note_model(self) -> None:
        """The learner has sent a model."""

    def expect(self, beams: list[int]) -> None:
        """A walker has played the next actions already, and these were their first beams."""

    def plan_from(self, node: int, report: Any) -> None:
        """A walker has left the last plan with this report, and all before it is still to come."""


class PlanningOutlet(Outlet):
    """For real time, it also plans each frame during the data of the one before.

    Once a walker has reported what it `Played`, it answers each such message with one plan instead.
    """

    def __init__(self, block: Block, user: User, models: ModelExchange) -> None:
        super().__init__(block, user, models)
        self._planner = Planner(user.policy)
        # The first beam of each action that the link has had; None until a walker reports any.
        self._played: deque[int] | None = None
        self._answered: list[int] = []
        self._planned: tuple[int, int] | None = None
        self._needs_first_plan = True

    def expect(self, beams: list[int]) -> None:
        self._played, self._answered = deque(beams + self._answered), []

    def plan_from(self, node: int, report: Any) -> None:
        """The link then need not wait for the policy to catch up, which a new model does need."""
        if not self._models.has_offer:
            tree = self._planner.after(node, report.detected)
            self._answered = [tree.outcomes.item(0)]
            self._emit(report.episode, report.frame, tree)

    def has_planned(self, frame: Frame) -> bool:
        return bool(self._played) or self._planned == (frame.episode, frame.index)

    def note_model(self) -> None:
        # A link in step with its learner waits at a pass's start anyway.
        if self._needs_first_plan and self._models.due_after is None:
            self._needs_first_plan = False
            self._models.take(scored=False)
            self._emit(-1, 0, self._planner.next_frame(new_pass=True))

    def send(self, action: Action, is_blind: bool = False) -> None:
        # The end of a stretch may have to wait for a model, so no plan goes past it.
        room = self._user.journal.room
        if self._played:
            if (beam := self._played.popleft()) != action.beams[0]:
                raise RunError(f"the policy chose {action.beams}, but had planned beam {beam}")
        elif self._played is None or is_blind:
            super().send(action)
            if self._played is None and action.data and room:
                self._models.take(self._user.current.scored)
                self._planned = action.episode, action.frame + 1
                self._emit(*self._planned, self._planner.next_frame(new_pass=False))
        else:
            # A chain acts only between frames, so this one goes on as it began.
            self._models.take(self._user.current.scored)
            tree = self._planner.onward(action.slot, room - (not action.data))
            self._emit(action.episode, action.frame, tree)

    def _emit(self, episode: int, frame: int, tree: Tree) -> None:
        self._block.emit("plan", FramePlan(episode, frame, self._models.version, *tree))


def outlet_for(block: Block, user: User, models: ModelExchange) -> Outlet:
    if "plan" not in (block.context.connected or ()):
        return Outlet(block, user, models)
    if can_plan(user.policy) and not user.acks:
        return PlanningOutlet(block, user, models)
    log.info("the policy cannot plan a frame in advance, so it is asked for each action")
    return Outlet(block, user, models)
