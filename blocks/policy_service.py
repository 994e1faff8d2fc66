"""The policy service hook."""

import math
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any

import msgspec

from beamtrack.blocks._messages import Action, FramePlan
from beamtrack.blocks._power_hook import PowerHook
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.threshold import link_thresholds
from beamtrack.phy.units import to_db
from beamtrack.phy.users import Users
from beamtrack.radio.protocol import Round
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.blocks._cell_hook import CellHook
    from beamtrack.radio.peer import Peer, Terms

# The least chance of a scan's outcome, since a weaker beam too can be detected.
MISREAD = 0.01


class PolicyService(PowerHook):
    """Serves a radio that owns the loop: it reports feedback in JSON, and gets the next action.

    A radio that asks for it gets the policy's plan with a frame's first scan, and so runs most
    frames on one call. The radio keeps its own time: feedback that takes over `timeout_s` counts
    as late, and is used. With `users`, each call names its user, and no plans are offered.
    """

    inputs = {
        **PowerHook.inputs,
        "plan": Port(FramePlan, "The policy's plan for each frame.", optional=True),
    }

    planned: bool = param(True, "False offers no plans, and the policy makes none.")
    max_plan_bytes: int | None = param(
        None, "The longest reply with a plan; null takes the radio's word, or sets no limit.", low=0
    )

    def validate(self) -> None:
        super().validate()
        if self.self_test:
            raise InputError(
                "self_test needs a hook that drives the beams, and here the radio owns the loop; "
                "test it once behind measurement_radio"
            )
        self.self_test = False

    def listens(self, port: str) -> bool:
        # A plan's outcomes are the radio's own decisions, which no simulated report can spoil.
        return port != "plan" or (
            self.planned
            and self.users == 1
            and self.report == "all"
            and not (self.report_error_db or self.lost_readings)
        )

    def users_of(self) -> Users | None:
        return Users(count=self.users, share_beacons=False) if self.users > 1 else None

    def make_peer(self, terms: "Terms") -> "Peer":
        from beamtrack.radio.cell_service import CellService
        from beamtrack.radio.pipes import JsonPipe
        from beamtrack.radio.service import Service

        address = self.or_private(self.address, "to-radio")
        pipe = JsonPipe(address, True, self.keys(), routed=True)
        self._cell: CellHook | None = None
        if self.users == 1:
            self._service = Service(pipe, terms)
        else:
            from beamtrack.blocks import _cell_hook

            self._service = CellService(pipe, terms, self.users)
            self._cell = _cell_hook.CellHook(self, self._service)
        return self._service

    def work(self) -> bool:
        if self._cell is None:
            return super().work()
        self.peer.resume(self.count)
        self._cell.serve()
        return False

    def unfinished(self) -> str | None:
        if self._cell is None:
            return super().unfinished()
        return None if self._cell.is_over else "a user's action"

    def warm_up(self, link: Link) -> None:
        eta = link_thresholds(link).eta
        self._eta, self._threshold_db = eta.tolist(), to_db(eta / link.symbols).tolist()
        self._plan: FramePlan | None = None
        self._first_plan: FramePlan | None = None

    def on_plan(self, plan: FramePlan) -> None:
        if plan.episode < 0:
            self._first_plan = plan
        else:
            self._plan = plan

    def on_action(self, action: Action) -> None:
        if self._cell:
            self._cell.on_action(action)
            return
        plan = self._plan if action.frame else self._first_plan
        if plan and self._service.wants_plan and action.slot == 0 and not action.data:
            is_for_it = (plan.episode, plan.frame) == (action.episode, action.frame)
            if is_for_it or action.frame == 0:
                self._service.plan = self._as_json(plan, action)
        super().on_action(action)

    def on_scanned(self, scan: Action, answer: Any) -> None:
        if isinstance(answer, Round):
            detected = [*scan.beams, NO_BEAM][answer.took]
            eta = self._eta[len(scan.beams) - 1]
            self.report_decision(scan, detected, self.gamma_of(answer), eta)
        else:
            super().on_scanned(scan, answer)

    def _as_json(self, plan: FramePlan, scan: Action) -> dict[str, Any]:
        """What the root adds to a scan's reply, with the nodes below it nested as replies are.

        Under a limit of size it keeps the likeliest paths, and is empty if not even the root fits.
        """
        arrays = plan.slots, plan.starts, plan.outcomes, plan.following
        slots, starts, outcomes, following = (array.tolist() for array in arrays)

        def node(index: int) -> dict[str, Any]:
            first, last, slot = starts[index], starts[index + 1], slots[index]
            if last - first == 1:
                beam, power = self.data_at_radio(outcomes[first])
                return {"type": "data", "slot": slot, "beam": beam, "power": power}
            beams, powers = self.at_radio(outcomes[first : last - 1])
            return {"type": "scan", "slot": slot, "beams": beams, "powers": powers} | {
                "threshold_db": self._threshold_db[len(beams) - 1],
                "next": [None] * (last - first),
            }

        root = {name: value for name, value in node(0).items() if name in ("threshold_db", "next")}
        limits = [n for n in (self.max_plan_bytes, self._service.max_plan_bytes) if n is not None]
        room = min(limits, default=math.inf)
        if limits:
            room -= self._service.reply_bytes(*self.at_radio(scan.beams), root)
        if room < 0:
            return {}
        # Each entry: its path's chance, negated; the node; and the list and place that it goes to.
        waiting: list[tuple[float, int, list[Any], int]] = []

        def open_up(index: int, entry: dict[str, Any], chance: float) -> None:
            first, belief = starts[index], plan.beliefs[index]
            shares = [belief.item(beam) for beam in outcomes[first : starts[index + 1] - 1]]
            for place, share in enumerate([*shares, 1 - sum(shares)]):
                if (child := following[first + place]) >= 0:
                    heappush(waiting, (-chance * max(share, MISREAD), child, entry["next"], place))

        open_up(0, root, 1.0)
        while waiting:
            negated, index, entries, place = heappop(waiting)
            entry = node(index)
            size = len(msgspec.json.encode(entry)) - len("null") if limits else 0
            if size <= room:
                entries[place], room = entry, room - size
                if "next" in entry:
                    open_up(index, entry, -negated)
        return root
