"""The policy service for a cell, whose radio calls for each user by its id, in any order."""

import logging
import time
from dataclasses import dataclass, field
from typing import Any

from beamtrack.radio.peer import SLICE_S, Terms
from beamtrack.radio.pipes import JsonPipe
from beamtrack.radio.protocol import Call
from beamtrack.radio.service import Service, fallback_reply

log = logging.getLogger(__name__)

MAX_ID_CHARACTERS = 64


@dataclass
class Caller:
    """A user as the radio names it. call: its newest, with the way back to its sender.

    best: its last data beam and power. is_restarted: the newest call came with a new `run`.
    """

    number: int
    call: Call
    route: list[bytes]
    best: dict[str, Any]
    replied: list[bytes] = field(default_factory=list)
    heard_at: float = field(default_factory=time.monotonic)
    is_restarted: bool = False


class CellService(Service):
    """It is a `Service` for the first user until the link is set up, and then for up to `users`."""

    def __init__(self, pipe: JsonPipe, terms: Terms, users: int) -> None:
        super().__init__(pipe, terms)
        self._users, self._turned_away = users, 0
        self.callers: dict[Any, Caller] = {}
        self._is_serving = False

    def next_call(self) -> Caller | None:
        """Wait for a user's new call. None if the run is stopped."""
        self._is_serving = True
        while not self.terms.stopping():
            call, self._call = self._call, None
            route = self._caller if call else None
            call = call or self._read(SLICE_S)
            if call is None:
                self._check_silence(self.terms.silence_s if self.callers else self.terms.join_s)
            elif caller := self._admit(call, route or self.pipe.caller):
                self._heard_at = caller.heard_at = time.monotonic()
                self._calls += route is None
                return caller
        return None

    def silent(self) -> list[Caller]:
        """Those who have not called for `silence_s` while others did, and so have left."""
        since = self._heard_at - self.terms.silence_s
        return [caller for caller in self.callers.values() if caller.heard_at < since]

    def leave(self, caller: Caller) -> None:
        self.callers.pop(caller.call.user, None)

    def reply(self, caller: Caller, fields: dict[str, Any]) -> None:
        caller.replied = self._answer(caller.call, caller.route, fields)

    def reply_scan(self, caller: Caller, slot: int, beams: list[int], powers: list[float]) -> None:
        self.reply(caller, self._scan_fields(caller.call.frame, slot, beams, powers))

    def reply_data(self, caller: Caller, slot: int, snr_db: float) -> None:
        fields = self._beam_fields("data", caller.call.frame, slot, **caller.best)
        self.reply(caller, fields | {"expected_snr_db": snr_db})

    def close(self) -> None:
        """Calls that wait are told of the end, for as long as one is given to be answered."""
        due = time.monotonic() + self.terms.timeout_s
        while self._is_serving and time.monotonic() < due and (call := self._read(SLICE_S)):
            self._answer(call, self.pipe.caller, {"type": "end"})
        super().close()

    def counts(self) -> dict[str, int]:
        return super().counts() | {"calls_turned_away": self._turned_away}

    def _is_ours(self, call: Call) -> bool:
        if self._run is None or call.user == self._user:
            return True
        self._answer(call, self.pipe.caller, fallback_reply(call, self._best))
        return False

    def _reply(self, fields: dict[str, Any]) -> None:
        super()._reply(fields | {"user": self._user})

    def _admit(self, call: Call, route: list[bytes]) -> Caller | None:
        """None for a call that needs no more than is done here."""
        if type(call.user) not in (int, str, type(None)) or len(str(call.user)) > MAX_ID_CHARACTERS:
            cause = f"user must be an integer, or text of up to {MAX_ID_CHARACTERS} characters"
            self.tally.add("invalid", cause)
            call.user = None
            self._answer(call, route, {"type": "error", "error": cause, **self._best})
            return None
        if (caller := self.callers.get(call.user)) is None:
            return self._arrive(call, route)
        caller.is_restarted = call.run != caller.call.run
        self._rejoined += caller.is_restarted
        if caller.is_restarted or call.seq > caller.call.seq:
            caller.call, caller.route = call, route
            return caller
        if call.seq < caller.call.seq:
            self.tally.add("reordered", f"call {call.seq} came after {caller.call.seq}")
            return None
        if call.seq != self._kept_waiting:
            self.tally.add("repeated", f"call {call.seq} came again")
        self.pipe.caller = route
        self.pipe.send(caller.replied, 0)
        return None

    def _arrive(self, call: Call, route: list[bytes]) -> Caller | None:
        if call.type == "end":
            if call.user is None:
                return Caller(-1, call, route, self._best)
            self._answer(call, route, {"type": "end"})
            return None
        if len(self.callers) == self._users:
            cause = f"the cell has its {self._users} users already"
            if not self._turned_away:
                log.warning("%s, so %.70r is not served; raise users", cause, call.user)
            self._turned_away += 1
            self._answer(call, route, {"type": "error", "error": cause, **self._best})
            return None
        number = min(set(range(self._users)) - {each.number for each in self.callers.values()})
        self.callers[call.user] = Caller(number, call, route, self._best)
        return self.callers[call.user]

    def _answer(self, call: Call, route: list[bytes], fields: dict[str, Any]) -> list[bytes]:
        frames = self._encode(call.run, call.seq, fields | {"user": call.user})
        self.pipe.caller = route
        self.pipe.send(frames, 0)
        return frames
