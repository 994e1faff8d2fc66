"""The radio's side of each hook, played from a simulated channel."""

import secrets
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from beamtrack.radio.faults import Fault, Tally
from beamtrack.radio.mischief import Mischief
from beamtrack.radio.peer import SLICE_S
from beamtrack.radio.pipes import NO_SAMPLES, Pipe
from beamtrack.radio.protocol import Request, enveloped
from beamtrack.radio.wiring import ROUND_S, Wiring
from beamtrack.radio.world import World

# How long a client waits for the reply to a call that it did not spoil itself.
PATIENCE_S = 5.0
# And for the first frame's, since a service with an empty cache compiles and solves meanwhile.
SET_UP_S = 120.0


class EmulatedRadio:
    def __init__(self, pipe: Pipe, world: World, faults: float, seed: int, wiring: Wiring) -> None:
        self._pipe, self._world, self._wiring = pipe, world, wiring
        self._waiting: deque[tuple[Request, np.ndarray]] = deque()
        self.mischief = Mischief(pipe, faults, seed)
        self._tally = Tally()

    def answer(self, stopping: Callable[[], bool]) -> None:
        """Serve the IQ or measurement hook, run after run."""
        run = None
        while not stopping():
            arrival = self._waiting.popleft() if self._waiting else self._receive(SLICE_S)
            if arrival is None or arrival[0].type in ("end", "error"):
                continue
            request, samples = arrival
            if request.run != run:
                run = request.run
                self._world.rewind()
            if self._world.seek(request.frame):
                fields, samples = self._response(request, samples)
            else:
                fields, samples = self._world.ahead(), NO_SAMPLES
            answer = enveloped(request.run, request.seq, fields)
            self.mischief.send(answer, samples, spare=request.type == "hello")

    def call(self, stopping: Callable[[], bool], timeout_s: float) -> None:
        """Own the loop as a client of the policy service, until either side ends it."""
        self._run, self._seq, self._stopping = secrets.token_hex(8), 0, stopping
        world, frame, told = self._world, 0, self._world.greeting()
        while world.seek(frame) and not stopping():
            begin = {"type": "frame", "frame": frame}
            reply = self._exchange(begin | told, timeout_s)
            if reply and reply.type == "hello":
                reply = self._exchange(begin | world.greeting(), timeout_s)
            while reply and reply.type == "scan":
                feedback = {"type": "feedback", "frame": frame, "slot": reply.slot}
                reply = self._exchange(feedback | self._response(reply)[0], timeout_s)
            if reply and reply.type == "end":
                return
            sent = reply if reply and reply.type == "data" else None
            told = self._response(sent)[0] if sent else world.ahead() | {"lost": True}
            frame += 1
        self._exchange({"type": "end", "frame": frame, **told}, timeout_s)

    def _exchange(self, fields: dict[str, Any], timeout_s: float) -> Request | None:
        self._seq += 1
        fields = enveloped(self._run, self._seq, fields)
        spoiled = sum(self.mischief.counts.values())
        # An emulated UE can wait for the service to appear, and to finish setting up.
        while not (self.mischief.send(fields, spare="radio" in fields) or self._stopping()):
            pass
        patient = spoiled == sum(self.mischief.counts.values())
        patience_s = SET_UP_S if (fields["type"], fields["frame"]) == ("frame", 0) else PATIENCE_S
        deadline = time.monotonic() + (max(timeout_s, patience_s) if patient else timeout_s)
        while (left := deadline - time.monotonic()) > 0 and not self._stopping():
            arrival = self._receive(min(left, SLICE_S))
            if arrival and (arrival[0].seq == self._seq or arrival[0].type == "end"):
                return arrival[0]
        return None

    def _receive(self, wait_s: float) -> tuple[Request, np.ndarray] | None:
        try:
            arrival = self._pipe.receive(Request, wait_s)
        except Fault as fault:
            self._tally.add(fault.kind, fault)
            return None
        if arrival:
            request = arrival[0]
            known = max([request.beam, *request.beams]) < self._world.link.beams
            if not known or len(request.beams) != len(request.powers):
                self._tally.add("invalid", "a request names a beam that the emulator lacks")
                return None
        return arrival

    def _response(
        self, request: Request, samples: np.ndarray = NO_SAMPLES
    ) -> tuple[dict[str, Any], np.ndarray]:
        world, wiring = self._world, self._wiring
        wiring.enter(request.frame)
        if request.type == "beacon":
            while wiring.fault == "untimed-pins" and (later := self._receive(ROUND_S)):
                self._waiting.append(later)
            round_on = [request.beam, *(later.beam for later, _ in self._waiting)]
            beam = wiring.beacon_beams(round_on)[0]
            return {}, wiring.reading(world.received(request.slot, beam, samples))
        if request.type == "scan":
            told = world.measured(request.slot, wiring.beacon_beams(request.beams), request.powers)
            return told | {"power_db": list(map(wiring.power, told["power_db"]))}, NO_SAMPLES
        if request.type == "data":
            return world.outcome(wiring.data_beam(request.beam), request.power), NO_SAMPLES
        wiring.set_up()
        return world.greeting(), NO_SAMPLES
