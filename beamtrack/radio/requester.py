"""The IQ and measurement hooks, where beamtrack asks and the radio answers."""

import secrets
import time
from typing import Any

import numpy as np

from beamtrack.phy.beacon import zadoff_chu
from beamtrack.phy.impairments import guarded
from beamtrack.radio.faults import Fault
from beamtrack.radio.framing import tx_time
from beamtrack.radio.peer import SLICE_S, Peer, Terms
from beamtrack.radio.pipes import NO_SAMPLES, Pipe
from beamtrack.radio.protocol import Answer, enveloped
from beamtrack.support.errors import RunError

HELLO_S = 0.25
# How many unanswered requests are remembered, to tell a late answer from a repeated one.
MEMORY = 4096
# A request must leave this long before its time. One that is moved gets longer, to be built.
NOTICE_NS, MOVED_NOTICE_NS = 100_000, 1_000_000
# A round that waits for a later frame costs that frame anyway, so it takes ample notice.
POSTPONED_NOTICE_NS = 2_000_000
# Ten seconds of the paper's frames.
MAX_MISSING_FRAMES = 500
Message = tuple[dict[str, Any], np.ndarray]


class Requester(Peer):
    """The measurement hook.

    Once the radio has told its time, nothing leaves that is timed in the past. Under a pacer a
    late scan is skipped and late data begin later; otherwise both wait for a later frame.
    """

    def __init__(self, pipe: Pipe, terms: Terms) -> None:
        super().__init__(pipe, terms)
        self._run = secrets.token_hex(8)
        self._seq = 0
        # Those with a scan, since the last reading that was not missing.
        self._missing_frames: set[int] = set()
        self._blank = NO_SAMPLES
        self._highest = self._greeted = -1
        self._given_up: dict[int, None] = {}
        self._skipped = {"skipped_beacons": 0, "skipped_data_slots": 0}

    def hello(self, frame: int) -> Answer | None:
        return self._greet(frame, self.terms.join_s)

    def resume(self, frame: int) -> None:
        self._greet(frame, self.terms.silence_s)
        self.grid.frame = frame

    def begin_run(self) -> Answer | None:
        self._run, self._highest = secrets.token_hex(8), -1
        self._skipped = dict.fromkeys(self._skipped, 0)
        return self._greet(0, self.terms.silence_s)

    def set_up_again(self, frame: int) -> None:
        self._greet(frame, self.terms.silence_s)

    def counts(self) -> dict[str, int]:
        timing = {**self._skipped, "skipped_frames": self.grid.skipped_frames}
        return super().counts() | (timing if self.grid.clocked else {})

    def _greet(self, frame: int, limit_s: float) -> Answer | None:
        self._heard_at, first = time.monotonic(), self._seq
        fields = {"type": "hello", "frame": frame, **self._structure()}
        asked_ns = {}
        while not self.terms.stopping():
            asked_ns[self._seq] = time.perf_counter_ns()
            self._send((fields, self._blank), SLICE_S)
            # The radio may be working through the greetings that waited for it: any will do.
            self._greeted, deadline = self._seq - 1, time.monotonic() + HELLO_S
            while time.monotonic() < deadline:
                arrival = self._receive(SLICE_S)
                if arrival and arrival[0].seq >= first:
                    answer, self._heard_at = arrival[0], time.monotonic()
                    self._take_clock(frame, answer, asked_ns[answer.seq])
                    return answer
            self._tell_how_it_stands()
            self._check_silence(limit_s)
        return None

    def _take_clock(self, frame: int, greeting: Answer, asked_ns: int) -> None:
        start_ns = greeting.radio.start_ns if greeting.radio else None
        if greeting.now_ns is not None:
            self.grid.read_clock(greeting.now_ns, asked_ns)
            self.grid.place(frame, greeting.now_ns if start_ns is None else start_ns)
        elif start_ns is not None:
            # The radio's clock has not reached start_ns yet; by how much, we cannot know.
            self.grid.set_now(start_ns)
            self.grid.place(frame, start_ns)
            self.grid.clocked = True

    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        self._postpone(frame, slot)
        fields = self._scan_fields(frame, slot, beams, powers)
        answers = self._ask([(fields, self._blank)], fields["times_ns"][:1], len(beams))
        answer = answers[0][0] if answers else None
        # An answer with a NaN in it has been counted already.
        if answer is None or (answer.missing and len(answer.power_db or ()) != len(beams)):
            return None
        if len(answer.missing) < len(beams):
            self._missing_frames.clear()
        else:
            self._missing_frames.add(frame)
        if len(self._missing_frames) >= MAX_MISSING_FRAMES:
            raise RunError(f"every reading has been NaN or missing for {MAX_MISSING_FRAMES} frames")
        return answer if self._fits("power_db", answer.power_db, len(beams)) else None

    def data(self, frame: int, slot: int, beam: int, power: float) -> Answer | None:
        self._postpone(frame, slot)
        grid, begins = self.grid, slot
        if grid.clocked and grid.time_ns(frame, slot) < grid.now_ns() + 2 * NOTICE_NS:
            begins -= (grid.time_ns(frame, slot) - grid.now_ns() - MOVED_NOTICE_NS) // grid.slot_ns
        fields, samples = self._on_beam("data", frame, begins, beam, power)
        fields["slot"] = self.data_slot = min(begins, grid.slots)
        self._skipped["skipped_data_slots"] += self.data_slot - slot
        asked_ns = time.perf_counter_ns()
        answers = self._ask([(fields, samples)])
        if answers and answers[0][0].now_ns is not None and grid.clocked:
            grid.read_clock(answers[0][0].now_ns, asked_ns)
        return answers[0][0] if answers and self._whole_outcome(answers[0][0]) else None

    def close(self) -> None:
        self._send(({"type": "end"}, self._blank), SLICE_S if self._highest >= 0 else 0)
        self.pipe.close(linger_ms=200)

    def _postpone(self, frame: int, slot: int) -> None:
        if self.grid.clocked and not self.grid.paced:
            self.grid.skip_until(frame, slot, POSTPONED_NOTICE_NS)

    def _on_beam(self, kind: str, frame: int, slot: int, beam: int, power: float) -> Message:
        return self._beam_fields(kind, frame, slot, beam, power), self._blank

    def _send(self, message: Message, wait_s: float) -> None:
        self.pipe.send(self._encode(message, self._seq), wait_s)
        self._seq += 1

    def _encode(self, message: Message, seq: int) -> list[bytes]:
        return self.pipe.encode(enveloped(self._run, seq, message[0]), message[1])

    def _ask(
        self, messages: list[Message], times_ns: list[int] | None = None, beacons: int = 1
    ) -> list[tuple[Answer, np.ndarray]]:
        """An answer to each message, or none at all. Each has its time, and so many beacons."""
        first, deadline = self._seq, time.monotonic() + self.terms.timeout_s
        timed = times_ns if self.grid.clocked else None
        # Sent back to back, a round's messages share the wake-ups on their way.
        encoded = [self._encode(message, first + index) for index, message in enumerate(messages)]
        for index, frames in enumerate(encoded):
            if timed and timed[index] < self.grid.now_ns() + NOTICE_NS:
                self._skipped["skipped_beacons"] += beacons * (len(messages) - index)
                break
            self._seq += 1
            self.pipe.send(frames, max(min(deadline - time.monotonic(), 1.0), 0))
        asked, deadline = range(first, self._seq), time.monotonic() + self.terms.timeout_s
        answers: dict[int, Any] = {}
        while len(answers) < len(asked) and not self.terms.stopping():
            left = deadline - time.monotonic()
            if left <= 0:
                self._give_up([seq for seq in asked if seq not in answers])
                break
            arrival = self._receive(min(left, SLICE_S))
            if arrival is None:
                continue
            seq = arrival[0].seq
            expected = seq in asked and seq not in answers
            self._account(seq, expected)
            if expected:
                answers[seq] = arrival
        usable = [answers[seq] for seq in asked if seq in answers and answers[seq][1] is not None]
        if len(usable) < len(asked):
            self._check_silence(self.terms.silence_s)
            return []
        if usable:
            self._heard_at = time.monotonic()
        return usable if len(usable) == len(messages) else []

    def _receive(self, wait_s: float) -> tuple[Answer, Any] | None:
        """A message of this run; in place of the samples of a spoiled one stands None."""
        try:
            arrival: tuple[Answer, Any] | None = self.pipe.receive(Answer, wait_s)
        except Fault as fault:
            self._count(fault)
            told = fault.message
            arrival = told and (told, NO_SAMPLES if told.missing else None)
        if arrival and (arrival[0].run != self._run or arrival[0].seq >= self._seq):
            # Until the first answer, the radio may still be passing on the end of an earlier run.
            if self._highest >= 0:
                self.tally.add("invalid", "an answer to no request of this run")
            return None
        return arrival

    def _account(self, seq: int, expected: bool) -> None:
        if expected or seq in self._given_up:
            self._given_up.pop(seq, None)
            if seq < self._highest:
                self.tally.add("reordered", f"answer {seq} came after {self._highest}")
            elif not expected:
                self.tally.add("late", f"answer {seq} took over {self.terms.timeout_s:g} s")
            self._highest = max(self._highest, seq)
        elif seq > self._greeted:
            self.tally.add("repeated", f"answer {seq} came again")

    def _give_up(self, unanswered: list[int]) -> None:
        for seq in unanswered:
            self.tally.add("lost", f"no answer to {seq} within {self.terms.timeout_s:g} s")
            self._given_up[seq] = None
            if len(self._given_up) > MEMORY:
                del self._given_up[next(iter(self._given_up))]


class IqRequester(Requester):
    """The IQ hook: a burst for each beacon, with `guard` zeros at each end."""

    def __init__(self, pipe: Pipe, terms: Terms, guard: int, weights: np.ndarray | None) -> None:
        super().__init__(pipe, terms)
        self._guard = guard
        # GNU Radio's tagged stream blocks hold back a burst that is shorter than the one before.
        self._blank = np.zeros(terms.symbols + 2 * guard, np.complex64)
        self._weights = None if weights is None else weights.astype(np.complex64)

    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        beacons = np.sqrt(powers)[:, None] * zadoff_chu(self.terms.symbols)
        return self.exchange(frame, slot, beams, powers, beacons)

    def exchange(
        self, frame: int, slot: int, beams: list[int], powers: list[float], beacons: np.ndarray
    ) -> np.ndarray | None:
        """Send these samples, and return the windows that the radio received."""
        windows = guarded(beacons, self._guard)
        self._postpone(frame, slot)
        messages = [
            (self._on_beam("beacon", frame, slot + row, beam, powers[row])[0], windows[row])
            for row, beam in enumerate(beams)
        ]
        answers = self._ask(messages, [fields["time_ns"] for fields, _ in messages])
        if answers and all(self._fits("a burst", got, windows.shape[1]) for _, got in answers):
            return np.array([samples for _, samples in answers])
        return None

    def _on_beam(self, kind: str, frame: int, slot: int, beam: int, power: float) -> Message:
        fields = self._beam_fields(kind, frame, slot, beam, power)
        fields["tx_time"] = tx_time(fields["time_ns"])
        if self._weights is not None:
            fields["weights"] = self._weights[beam]
        return fields, self._blank
