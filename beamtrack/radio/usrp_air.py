"""Timed bursts out and their windows back, through a USRP pair whose latency is to be found."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from beamtrack.phy.impairments import rotated
from beamtrack.phy.pilot import PILOT_SYMBOLS, Latency, find_pilot, pilot
from beamtrack.phy.pulses import TAIL_SYMBOLS, matched, shaped
from beamtrack.radio.framing import tx_time
from beamtrack.radio.protocol import MAX_AMPLITUDE
from beamtrack.radio.uhd import WRITES, Pins
from beamtrack.radio.usrp_front_end import FrontEndWatch
from beamtrack.radio.usrp_queue import CommandQueue
from beamtrack.radio.usrp_stream import UsrpStream

QUIET_SAMPLES = 512
# The share of each new reading in the carrier offset.
OFFSET_STEP = 0.25
# A waiting clock is run this much further, for the samples that its filters hold.
HELD_S, HELD_SAMPLES = 10e-6, 32
SEND_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Setup:
    """As the `usrp_radio` block's parameters of these names.

    queue_lead_s: the lead of a burst that the queue holds back. set_up_s: as a model's.
    """

    samples_per_symbol: int
    guard: int
    settle_s: float
    lead_s: float
    max_latency_s: float
    lockstep: bool
    pins: Pins
    queue_depth: int | None = None
    queue_lead_s: float = 0.0
    set_up_s: float = 0.0


def burst_symbols(symbols: int, guard: int) -> int:
    """All bursts have one length, since GNU Radio can hold back one that is shorter."""
    return max(symbols + 2 * guard, PILOT_SYMBOLS) + 2 * TAIL_SYMBOLS


class Air:
    """Times are in samples on the transmitter's clock, and name the moment of a beam's switch.

    `wait(sample)` reads the stream up to that sample, and is False if it did not get there.
    latency: from a burst's time to its arrival on the receiver's clock. delay: the part of it that
    is no clock offset. reach: how far the clocks may differ while the latency is unknown.
    """

    def __init__(
        self, stream: UsrpStream, setup: Setup, symbols: int, wait: Callable[[int], bool]
    ) -> None:
        self.stream, self.setup, self.wait = stream, setup, wait
        self.per_symbol = setup.samples_per_symbol
        self.length = burst_symbols(symbols, setup.guard) * self.per_symbol
        self._settle = math.ceil(setup.settle_s * stream.rate_hz)
        self.lead_s, self.front_end = setup.lead_s, FrontEndWatch()
        self.latency: Latency | None = None
        self.offset = 0.0
        self.beams = self.sent_until = 0
        self.delay, self.reach = 0.0, setup.max_latency_s * stream.rate_hz
        self.step = self.length + self._settle + QUIET_SAMPLES
        self.queue = CommandQueue(setup.queue_depth, setup.queue_lead_s * stream.rate_hz)
        self.pilot = self.bursts(pilot()[None])[0]
        self._silence = np.zeros(self.length, np.complex64)

    def now(self) -> float:
        if self.setup.lockstep:
            return self.sent_until
        return self._when_taken(self.stream.present())

    def earliest(self, follows: bool = False) -> int:
        """The first time for a switch whose burst is not late.

        One that `follows` another of its scan leaves with it, and a waiting clock does not move.
        """
        lead_s = 0.0 if follows and self.setup.lockstep else self.lead_s
        soon = self.now() + lead_s * self.stream.rate_hz
        return math.ceil(max(soon, self.sent_until, self.queue.earliest()))

    def forget(self) -> None:
        """The radio's clock has gone back."""
        self.latency, self.sent_until = None, self.stream.end
        self.queue.clear()

    def bursts(self, rows: np.ndarray) -> np.ndarray:
        """[rows, length] samples, whose symbols begin after the tail."""
        symbols = np.zeros((len(rows), self.length // self.per_symbol), np.complex64)
        symbols[:, TAIL_SYMBOLS : TAIL_SYMBOLS + rows.shape[1]] = rows
        return shaped(symbols, self.per_symbol)

    def send(self, at: int, beam: int, samples: np.ndarray, **tags: Any) -> bool:
        """Switch to the beam, and send the samples once it has settled."""
        return self._command(at, "OUT", beam, samples, tags)

    def set_up_pins(self, at: int) -> int:
        """Take the pins from the radio's automatic control and make them outputs, from then on.

        Returns the first time for a switch.
        """
        for attribute, value in (("CTRL", 0), ("DDR", -1)):
            at = math.ceil(max(at, self.queue.earliest(WRITES[attribute])))
            self._command(at, attribute, value, self._silence, {})
            at += self.step
        self.queue.busy_until = at + self.setup.set_up_s * self.stream.rate_hz
        return math.ceil(self.queue.earliest())

    def start_clock(self) -> bool:
        """An untimed silence, which makes a waiting clock tell its time."""
        return self.stream.send(self.stream.encode({}, self._silence), 0.05)

    def run_clock(self, sample: float) -> None:
        """Make a waiting clock run until the receiver has that sample, by a silence timed then."""
        held = HELD_S * self.stream.rate_hz + HELD_SAMPLES
        until = math.ceil(self._when_taken(sample) + held)
        if until > self.sent_until:
            at = max(until - self.length, self.sent_until)
            tags = {"tx_time": tx_time(self.stream.time_ns(at))}
            self.stream.send(self.stream.encode(tags, self._silence), SEND_S)
            self.sent_until = at + self.length

    def arrival(self, at: int) -> float:
        """The receiver's sample at which the burst of that switch begins."""
        return at + self._settle + (self.latency.at(at) if self.latency else 0.0)

    def windows(self, starts: list[float], symbols: int) -> np.ndarray | None:
        """[bursts, symbols] with DC, carrier offset and delay taken out; None if any is missing."""
        whole = np.floor(starts).astype(int)
        if not self.wait(int(whole[-1]) + self.length):
            return None
        rows = [
            row for first in whole.tolist() if (row := self.cut(first, self.length)) is not None
        ]
        if len(rows) < len(starts):
            return None
        tuned = rotated(np.array(rows) - np.complex64(self.front_end.dc), -self.offset)
        filtered = matched(tuned, self.per_symbol, starts - whole)[:, :: self.per_symbol]
        return np.ascontiguousarray(filtered[:, TAIL_SYMBOLS : TAIL_SYMBOLS + symbols])

    def pilot_span(self, at: int) -> tuple[int, int]:
        """The samples in which that switch's pilot may lie, and the quiet ones after it."""
        spread = self.latency.spread(at) if self.latency else 0.0
        reach = math.ceil(4 * spread) + self.setup.guard * self.per_symbol
        first = round(self.arrival(at)) - reach
        return first, first + self.length + 2 * reach + QUIET_SAMPLES

    def follow(self, at: int) -> bool | None:
        """Correct the lock by that switch's pilot. Whether it was heard; None if it is missing."""
        first, last = self.pilot_span(at)
        samples = self.cut(first, last - first)
        if samples is None or self.latency is None:
            return None
        self.front_end.add_quiet(samples[-QUIET_SAMPLES:])
        self.front_end.add_burst(samples)
        burst = samples[:-QUIET_SAMPLES] - np.complex64(self.front_end.dc)
        seen = find_pilot(burst, self.per_symbol)
        if seen:
            start = first + seen.start - TAIL_SYMBOLS * self.per_symbol
            self.latency.add(at, start - at - self._settle)
            self.offset += OFFSET_STEP * (seen.offset - self.offset)
        return seen is not None

    def cut(self, first: int, count: int, gaps: bool = False) -> np.ndarray | None:
        samples = self.stream.cut(first, count, gaps)
        usable = samples is not None and np.abs(samples.view(np.float32)).max() < MAX_AMPLITUDE
        return samples if usable else None

    def _when_taken(self, sample: float) -> float:
        """The latest that the transmitter's clock can read as the receiver takes this sample."""
        if self.latency is None:
            return sample + self.setup.lockstep * self.reach
        return sample - self.latency.at(sample) + self.delay

    def _command(
        self, at: int, attribute: str, value: int, samples: np.ndarray, tags: dict[str, Any]
    ) -> bool:
        time_ns = self.stream.time_ns
        command = self.setup.pins.command(attribute, value, self.beams, time_ns(at))
        timed = {"tx_command": command, "tx_time": tx_time(time_ns(at + self._settle))}
        self.sent_until = at + self._settle + self.length
        self.queue.add(at, WRITES[attribute])
        return self.stream.send(self.stream.encode(timed | tags, samples), SEND_S)
