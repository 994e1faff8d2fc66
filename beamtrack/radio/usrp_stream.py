"""A UHD source's endless stream, kept by the time of each sample."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from beamtrack.radio.faults import Fault
from beamtrack.radio.framing import parse_stream
from beamtrack.radio.grid import MAX_DRIFT
from beamtrack.radio.pipes import BurstPipe
from beamtrack.radio.protocol import Answer, from_json
from beamtrack.radio.sockets import Keys
from beamtrack.radio.uhd import TRUTH_TAG, time_ns_of
from beamtrack.radio.usrp_models import RATE_TOLERANCE
from beamtrack.support.errors import InputError

# Frames that ZeroMQ holds while the loop computes: 0.27 s of 4,096 samples each at 30 Msamples/s.
QUEUE_FRAMES = 2048
# The quickest arrival tells the radio's time. It is forgotten after twice this much reading.
MEMORY_S = 0.5


class UsrpStream(BurstPipe):
    """Tagged bursts out, and a stream in. Samples count from the first `rx_time`, gaps included.

    end: the sample after the newest. restarts: how often the radio's clock has gone back.
    """

    def __init__(self, outgoing: str, incoming: str, keys: Keys, rate_hz: float) -> None:
        super().__init__(outgoing, incoming, "stream", "push-pull", keys, QUEUE_FRAMES)
        self.rate_hz, self.keep_s = rate_hz, 0.5
        self.origin_ns: int | None = None
        self.end = self.overflows = self.restarts = 0
        self.truths: deque[Answer] = deque(maxlen=16)
        self._pieces: deque[tuple[int, np.ndarray]] = deque()
        self._lags_s, self._read_s = [math.inf, math.inf], 0.0

    def sample_at(self, time_ns: int) -> int:
        return round((time_ns - (self.origin_ns or 0)) * self.rate_hz / 1e9)

    def time_ns(self, sample: float) -> int:
        return (self.origin_ns or 0) + round(sample * 1e9 / self.rate_hz)

    def present(self) -> float:
        """The sample that the radio is taking now, but for the quickest way from it to us."""
        by_clock = (_slow_clock_s() - min(self._lags_s)) * self.rate_hz
        return max(by_clock, self.end)

    def send(self, frames: list[bytes], wait_s: float) -> bool:
        """Unlike a pipe of bursts, it leaves what comes meanwhile to `read`."""
        return all(self._sink.put(frame, wait_s) for frame in frames)

    def read(self, wait_s: float) -> bool:
        """Take one frame. False if none came; raises Fault for one that cannot be used."""
        began_s = _slow_clock_s()
        frame = self._source.get(wait_s)
        if frame is None:
            return False
        self.last_frame, done = frame[:16], 0
        samples, tags = parse_stream(frame)
        for index in sorted(tags):
            self._append(samples[done:index])
            self._note(tags[index])
            done = index
        self._append(samples[done:])
        if self.origin_ns is not None:
            now_s = _slow_clock_s()
            self._read_s += min(now_s - began_s, MEMORY_S / 10)
            if self._read_s > MEMORY_S:
                self._lags_s, self._read_s = [self._lags_s[1], math.inf], 0.0
            self._lags_s[1] = min(self._lags_s[1], now_s - self.end / self.rate_hz)
        return True

    def cut(self, start: int, count: int, gaps: bool = False) -> np.ndarray | None:
        """These samples. If any is missing: None, or with `gaps` their mean in its place."""
        found = []
        for first, samples in reversed(self._pieces):
            if first + len(samples) <= start:
                break
            if first < start + count:
                part = samples[max(start - first, 0) : start + count - first]
                found.append((max(first - start, 0), part))
        held = sum(len(part) for _, part in found)
        if not held or (held < count and not gaps):
            return None
        mean = sum(part.sum() for _, part in found) / held if held < count else 0
        window = np.full(count, mean, np.complex64)
        for place, part in found:
            window[place : place + len(part)] = part
        return window

    def diagnosis(self) -> tuple[bool, str]:
        states = [
            self._sink.contact.describe(self._sink.address, "a PULL source"),
            self._source.contact.describe(self._source.address, "a PUSH sink", "bind"),
        ]
        if self.last_frame and self.origin_ns is None:
            states.append(
                "data come, but with no rx_time tag: use a stream sink with pass_tags=True, and "
                "restart GNU Radio"
            )
        return bool(self._sink.contact.joined or self._source.contact.joined), "; ".join(states)

    def _append(self, samples: np.ndarray) -> None:
        if self.origin_ns is None or not len(samples):
            return
        self._pieces.append((self.end, samples))
        self.end += len(samples)
        oldest = self.end - len(samples) - self.keep_s * self.rate_hz
        while self._pieces[0][0] + len(self._pieces[0][1]) < oldest:
            self._pieces.popleft()

    def _note(self, tags: dict[str, Any]) -> None:
        rate = tags.get("rx_rate")
        if isinstance(rate, float) and abs(rate / self.rate_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"the radio samples at {rate:.10g} Hz, but sample_rate_hz is {self.rate_hz:.10g}; "
                "set that, or give usrp the model that GNU Radio was given"
            )
        if "rx_time" in tags:
            time_ns = time_ns_of(tags["rx_time"])
            if self.origin_ns is None:
                self.origin_ns = time_ns
            # A time is rounded to a tick, so a sample either way is no gap.
            gap = self.sample_at(time_ns) - self.end
            self.overflows += gap > 1
            if gap < -1:
                self.restarts += 1
                self._pieces.clear()
                self._lags_s = [math.inf, math.inf]
            self.end += gap if abs(gap) > 1 else 0
        if TRUTH_TAG in tags:
            if not isinstance(tags[TRUTH_TAG], np.ndarray):
                raise Fault("invalid", f"{TRUTH_TAG} is no vector of bytes")
            self.truths.append(from_json(tags[TRUTH_TAG].tobytes(), Answer))


def _slow_clock_s() -> float:
    """Slower than any radio's, so that a newer arrival wins over an older one as quick."""
    return time.perf_counter() * (1 - MAX_DRIFT)
