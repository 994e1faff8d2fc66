"""The policy service, where the radio calls and beamtrack replies.

Our reply to one call plays the part of a request, and the radio's next call that of its answer.
A reply may carry the rest of the frame's plan. The call after it then tells of several rounds,
which are played to the policy one by one.
"""

import dataclasses
import logging
import time
from collections import deque
from typing import Any

from beamtrack.radio.faults import Fault
from beamtrack.radio.peer import SLICE_S, Peer, Terms
from beamtrack.radio.pipes import JsonPipe
from beamtrack.radio.protocol import Answer, Call, Round, enveloped
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)


def fallback_reply(call: Call, best: dict[str, Any]) -> dict[str, Any]:
    """For a call that no frame waits for: data on the `best` known beam and power."""
    return {"type": "data", "frame": call.frame, "slot": call.slot, **best}


class Service(Peer):
    pipe: JsonPipe

    def __init__(self, pipe: JsonPipe, terms: Terms) -> None:
        # The radio keeps the time here, so no pacer shares the grid.
        super().__init__(pipe, dataclasses.replace(terms, grid=None))
        # The call that waits for our reply, and the way back to its sender.
        self._call: Call | None = None
        self._caller: list[bytes] = []
        self._run: str | None = None
        self._user: Any = None
        self._has_warned = False
        self._seq = -1
        self._replied: list[bytes] = []
        # The radio's number for the frame under way, and whether the waiting call belongs to it.
        self._frame = -1
        self._in_step = False
        self._best: dict[str, Any] = {"beam": 0, "power": 1.0}
        self._skipped = self._rejoined = 0
        self._restarted = self._joined = False
        # The call that waited while we set up, which the radio may well have repeated.
        self._kept_waiting = -1
        self.wants_plan = False
        self.max_plan_bytes: int | None = None
        # The fields that the next scan's reply carries besides its own: `threshold_db` and `next`.
        self.plan: dict[str, Any] = {}
        # The rounds that the radio settled by itself, and the plan's node for the first of them.
        self._rounds: deque[Round] = deque()
        self._node: dict[str, Any] | None = None
        self._calls = self._planned_rounds = 0

    def hello(self, frame: int) -> Answer | None:
        self._heard_at = time.monotonic()
        call = self._frame_call(self.terms.join_s)
        if call and call.type == "frame" and call.radio is None:
            self._reply({"type": "hello", **self._structure()})
            call = self._frame_call(self.terms.join_s)
        self._joined = True
        return call and self._begin(call)

    def resume(self, frame: int) -> None:
        self._heard_at, self._kept_waiting = time.monotonic(), self._seq

    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        """A Call, or a Round that the radio settled from the plan."""
        plan, self.plan = self.plan, {}
        if not self._in_step:
            return None
        due = time.monotonic() + self.terms.timeout_s
        if self._node is None:
            fields = self._scan_fields(self._frame, slot, beams, powers) | plan
            self._reply(fields)
            if self._next(self.terms.silence_s) and plan:
                self._take_rounds(fields)
        if self._rounds:
            return self._planned_round(slot, beams)
        call, self._node = self._call, None
        if call is None:
            return None
        self._in_step = not self._restarted and (
            (call.type, call.frame, call.slot) == ("feedback", self._frame, slot)
        )
        # The radio may still be waiting for our reply, so late feedback is used all the same.
        if self._in_step and time.monotonic() > due:
            self.tally.add("late", f"feedback took over {self.terms.timeout_s:g} s")
        if not self._in_step:
            self.tally.add("lost", f"no feedback on frame {self._frame}, slot {slot}")
            return None
        return call if self.usable(call, beams) else None

    def reply_bytes(self, beams: list[int], powers: list[float], plan: dict[str, Any]) -> int:
        """The size of the reply with this frame's first scan."""
        fields = self._scan_fields(self._frame, 0, beams, powers) | plan
        return len(self._encode(self._run or "", self._seq, fields)[0])

    def usable(self, call: Call, beams: list[int]) -> bool:
        """Whether this feedback answers a scan of these beams, counting a fault if not."""
        if call.lost:
            self.tally.add("lost", f"no feedback on frame {call.frame}, slot {call.slot}")
            return False
        if call.power_db is not None or call.detected is None:
            return self._fits("power_db", call.power_db, len(beams))
        if call.detected not in (-1, *beams):
            self.tally.add("invalid", f"beam {call.detected} was not scanned")
        return call.detected in (-1, *beams)

    def follows(self, call: Call, frame: int) -> bool:
        """Whether this call holds the outcome of that frame."""
        self._skipped += max(call.frame - frame - 1, 0)
        return call.frame == frame + 1 and not call.lost and self._whole_outcome(call)

    def data(self, frame: int, slot: int, beam: int, power: float) -> Answer | None:
        self._best = {"beam": beam, "power": power}
        told, ended = self._in_step and not self._rounds, self._frame
        # A radio that found its data beam in the plan has called for the next frame already.
        planned = self._node is not None and self._call and self._call.type != "feedback"
        self._node, self.plan = None, {}
        self._rounds.clear()
        if told and not planned:
            self._reply(self._beam_fields("data", ended, slot, beam, power))
        call = self._frame_call(self.terms.silence_s)
        if call is None:
            return None
        follows = not self._restarted and self.follows(call, ended)
        call.lost = not (told and follows)
        return self._begin(call)

    def close(self) -> None:
        self._reply({"type": "end"})
        self.pipe.close(linger_ms=200)

    def counts(self) -> dict[str, int]:
        calls = {"calls": self._calls, "planned_rounds": self._planned_rounds}
        frames = {"skipped_frames": self._skipped, "rejoined": self._rejoined}
        return super().counts() | frames | calls

    def _take_rounds(self, root: dict[str, Any]) -> None:
        """Keep the waiting call's rounds, if they are a path through the plan that it was sent."""
        call, node = self._call, root
        if call is None or self._restarted or not call.rounds:
            return
        if call.frame != self._frame + (call.type != "feedback"):
            return
        for each in call.rounds:
            count = len(node.get("beams", ()))
            fits = each.power_db is None or len(each.power_db) == count
            if not (count and fits and each.took < count and node["next"][each.took]):
                self.tally.add("invalid", f"the rounds of frame {self._frame} leave the plan")
                return
            node = node["next"][each.took]
        self._node, self._rounds = root, deque(call.rounds)

    def _planned_round(self, slot: int, beams: list[int]) -> Round:
        node, settled = self._node or {}, self._rounds.popleft()
        if (node["slot"], node["beams"]) != (slot, beams):
            raise RunError(f"the policy chose {beams}, but had planned {node['beams']}")
        self._node = node["next"][settled.took]
        self._planned_rounds += 1
        return settled

    def _begin(self, call: Call) -> Call:
        self._frame, self._in_step, self._restarted = call.frame, True, False
        if call.radio:
            self.wants_plan, self.max_plan_bytes = call.radio.wants_plan, call.radio.max_plan_bytes
        call.end = call.end or call.type == "end"
        if call.time_ns is not None:
            self.grid.place(call.frame, call.time_ns)
        return call

    def _frame_call(self, limit_s: float) -> Call | None:
        """The call that begins the next frame. Stray feedback gets the best-known beam."""
        while (call := self._call or self._next(limit_s)) and call.type == "feedback":
            self.tally.add("late", f"feedback on frame {call.frame}, which is not under way")
            self._reply(fallback_reply(call, self._best))
        return call

    def _next(self, limit_s: float) -> Call | None:
        """The newest call: one that has been overtaken is one that the radio gave up on."""
        while not self.terms.stopping():
            if self._receive(0 if self._call else SLICE_S) is None and self._call:
                self._heard_at = time.monotonic()
                return self._call
            if self._call is None:
                if not self._joined:
                    self._tell_how_it_stands()
                self._check_silence(limit_s)
        return None

    def _read(self, wait_s: float) -> Call | None:
        """A call that is spoilt but still says what it answers is marked as lost."""
        try:
            arrival: tuple[Call, Any] | None = self.pipe.receive(Call, wait_s)
        except Fault as fault:
            self._count(fault)
            if fault.message is None:
                error = {"type": "error", "error": f"{fault!s:.200}", **self._best}
                self.pipe.send(self._encode("", 0, error), 0)
                return None
            fault.message.lost = True
            arrival = fault.message, None
        return arrival[0] if arrival else None

    def _is_ours(self, call: Call) -> bool:
        if self._run is not None and call.user != self._user and not self._has_warned:
            self._has_warned = True
            log.warning(
                "The radio's calls name more than one user, and all are taken for the same UE. "
                "To serve a cell, set users."
            )
        return True

    def _receive(self, wait_s: float) -> Call | None:
        if (call := self._read(wait_s)) is None or not self._is_ours(call):
            return None
        self._user = call.user
        if call.run != self._run:
            self._restarted = self._run is not None
            self._rejoined += self._restarted
            self._run, self._seq = call.run, -1
        if call.seq > self._seq:
            if self._call:
                self.tally.add("late", f"call {self._seq} was overtaken before its reply")
            self._call, self._caller, self._seq = call, self.pipe.caller, call.seq
            self._calls += 1
        elif call.seq == self._seq:
            if self._joined and call.seq != self._kept_waiting:
                self.tally.add("repeated", f"call {call.seq} came again")
            if self._call:
                self._caller = self.pipe.caller
            else:
                self.pipe.send(self._replied, 0)
        else:
            self.tally.add("reordered", f"call {call.seq} came after {self._seq}")
        return call

    def _reply(self, fields: dict[str, Any]) -> None:
        call, self._call = self._call, None
        if call:
            self._replied = self._encode(call.run, call.seq, fields)
            self.pipe.caller = self._caller
            self.pipe.send(self._replied, 0)

    def _encode(self, run: str, seq: int, fields: dict[str, Any]) -> list[bytes]:
        return self.pipe.encode(enveloped(run, seq, fields))
