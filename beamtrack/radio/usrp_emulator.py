"""A USRP pair and its array, played from a simulated channel."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from scipy.signal import resample

from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.impairments import delayed, rotated
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.pulses import AMPLITUDE
from beamtrack.radio.faults import Fault
from beamtrack.radio.framing import Packet, TaggedStream, stream_frame, tx_time
from beamtrack.radio.peer import SLICE_S
from beamtrack.radio.protocol import enveloped
from beamtrack.radio.sockets import Sink, Source
from beamtrack.radio.uhd import PROBE_TAG, TRUTH_TAG, WRITES, Pins, time_ns_of
from beamtrack.radio.usrp_models import MODELS
from beamtrack.radio.wiring import ROUND_S, Wiring
from beamtrack.radio.world import World
from beamtrack.support.streams import Stream, generator

# The transmitter's clock at the first sample. A USRP's is seldom 0.
EPOCH_NS = 1_700_000_000_250_000_000
FRAME_SAMPLES = 2**15
# A running clock sends its samples this often, and overflows when it is this far behind.
TICK_S, BUFFER_S = 250e-6, 0.1
# Noise is cut at random from so many samples, since drawing it all would take most of a core.
NOISE_SAMPLES = 2**21
GAIN_PERIOD_S = 1.0
OVERFLOW_S = 0.005


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """As the `usrp_emulator` block's parameters of these names."""

    sample_rate_hz: float
    samples_per_symbol: int
    latency_samples: float
    clock_ppm: float
    clock_offset_s: float
    offset_hz: float
    gain_db: float
    gain_swing_db: float
    dc_db: float
    image_db: float
    switch_s: float
    overflow_period_s: float | None
    lockstep: bool
    usrp: str | None
    queue_depth: int | None
    queue_delay_s: float
    tx_rate_hz: float | None


class EmulatedUsrp:
    """The beam is what the pins say, and a burst whose time has passed is dropped.

    A burst's `frame` and `slot` tags place the UE, and frame 0 after a later one begins the world
    again. Samples count on the receiver's clock.
    """

    def __init__(
        self,
        source: Source,
        sink: Sink,
        world: World,
        hardware: Hardware,
        pins: Pins,
        seed: int,
        wiring: Wiring | None = None,
    ) -> None:
        self._wiring = wiring or Wiring(world.link.beams)
        self._source, self._sink, self._world = source, sink, world
        self._hardware, self._pins = hardware, pins
        self._rng = generator(seed, Stream.EMULATED_USRP)
        self._noise = self._mirrored(complex_normal(self._rng, (NOISE_SAMPLES,)))
        self._noise += np.float32(10 ** (hardware.dc_db / 20))
        self._bursts = TaggedStream()
        self._arriving: list[tuple[int, np.ndarray]] = []
        self._truths: deque[np.ndarray] = deque()
        self._taken = self._items = self._frame = self._to_lose = self.late_bursts = 0
        self._needs_time = self._sink_runs = True
        # What CTRL, DDR and OUT were last set to, and when the last writes are carried out.
        self._registers: dict[str, dict[str, Any]] = {}
        self._writes: deque[float] = deque(maxlen=hardware.queue_depth or 0)
        self._began_s = 0.0
        self._tell(0, world.greeting())

    def answer(self, stopping: Callable[[], bool]) -> None:
        self._stopping, lockstep = stopping, self._hardware.lockstep
        self._run_until(1, patient=True)
        self._began_s = time.perf_counter()
        while not stopping():
            frame = self._source.get(SLICE_S if lockstep else 0)
            if frame:
                self._bursts.feed(frame)
                while self._wiring.fault == "untimed-pins" and (more := self._source.get(ROUND_S)):
                    self._bursts.feed(more)
            elif not lockstep:
                time.sleep(TICK_S)
            while self._bursts.ready:
                burst = self._bursts.ready.popleft()
                if isinstance(burst, Fault):
                    raise burst
                self.transmit(burst)
            if not (lockstep or frame):
                now = self._now()
                if now - self._taken > BUFFER_S * self._hardware.sample_rate_hz:
                    self._taken, self._needs_time = now, True
                self._run_until(now, patient=False)

    def close(self, linger_ms: int = 0) -> None:
        self._source.close()
        self._sink.close()

    def transmit(self, burst: Packet) -> None:
        tags, hardware, world = burst.meta, self._hardware, self._world
        if "tx_time" not in tags:
            return
        if "frame" in tags:
            self._enter(tags["frame"])
        start, index, wiring = self._sample_at(tags["tx_time"]), self._index(), self._wiring
        reached: float = self._now()
        if "tx_command" in tags and self._sink_runs:
            switched, reached = self._command(tags["tx_command"])
            if start - switched >= hardware.switch_s * hardware.sample_rate_hz - 1:
                index = self._index()
        present = "frame" in tags and world.seek(tags["frame"])
        beam = wiring.beacon_beams([index, *self._later_indices()])[0] if present else NO_BEAM
        if "data_power" in tags:
            held = wiring.data_beam(index)
            told = world.outcome(held, tags["data_power"]) if present else world.ahead()
            self._tell(tags["frame"], told)
        if start < reached - 1:
            self.late_bursts += PROBE_TAG not in tags
        elif present and self._sink_runs:
            first, fraction = divmod(start + hardware.latency_samples, 1)
            gain = world.coefficient(tags.get("slot", 0), beam)
            gain /= AMPLITUDE * math.sqrt(hardware.samples_per_symbol)
            signal = delayed(self._as_sent(burst.samples), fraction) * np.complex64(gain)
            signal = rotated(signal, hardware.offset_hz / hardware.sample_rate_hz)
            self._arriving.append((int(first), self._mirrored(signal)))
        if hardware.lockstep:
            self._run_until(int(start) + len(burst.samples), patient=True)

    def _later_indices(self) -> list[int]:
        """Of the commands that have come already, if the pins do not wait for their time."""
        if self._wiring.fault != "untimed-pins":
            return []
        later = [b.meta.get("tx_command") for b in self._bursts.ready if isinstance(b, Packet)]
        return [self._pins.beam_of(c["gpio"]) for c in later if c and c["gpio"]["attr"] == "OUT"]

    def _index(self) -> int:
        """What the pins say. Pins that are no plain outputs read 0."""
        control, direction, out = (self._registers.get(name) for name in ("CTRL", "DDR", "OUT"))
        if not (control and direction and out):
            return 0
        are_outputs = not control["value"] and direction["value"] == direction["mask"]
        return self._pins.beam_of(out) if are_outputs else 0

    def _command(self, command: dict[str, Any]) -> tuple[float, float]:
        """When it is carried out, and when the burst that follows it reaches the radio."""
        gpio, usrp = command["gpio"], self._hardware.usrp
        # UHD throws at an unknown bank, which ends the thread of GNU Radio's sink.
        self._sink_runs = not usrp or MODELS[usrp].has_bank(gpio["bank"])
        self._registers[gpio["attr"]] = gpio
        for _ in range(WRITES.get(gpio["attr"], 1)):
            # A late command is carried out at once.
            done = max(self._sample_at(command["time"]), self._unblocked())
            self._writes.append(done)
        return done, self._unblocked()

    def _unblocked(self) -> float:
        """When what the host sends next reaches the radio: a full queue must first have room."""
        hardware = self._hardware
        if len(self._writes) != hardware.queue_depth:
            return self._now()
        return max(self._now(), self._writes[0] + hardware.queue_delay_s * hardware.sample_rate_hz)

    def _enter(self, frame: int) -> None:
        if frame == 0 < self._frame:
            self._world.rewind()
        if self._wiring.enter(frame):
            self._wiring.set_up()
            self._registers.clear()
            self._to_lose = round(OVERFLOW_S * self._hardware.sample_rate_hz)
        self._frame = frame

    def _as_sent(self, samples: np.ndarray) -> np.ndarray:
        hardware = self._hardware
        if hardware.tx_rate_hz is None:
            return samples
        count = max(round(len(samples) * hardware.sample_rate_hz / hardware.tx_rate_hz), 1)
        return np.asarray(resample(samples, count), np.complex64)

    def _now(self) -> int:
        if self._hardware.lockstep:
            return self._taken
        return int((time.perf_counter() - self._began_s) * self._hardware.sample_rate_hz)

    def _sample_at(self, tx_time: Any) -> float:
        ticks = round((time_ns_of(tx_time) - EPOCH_NS) * self._hardware.sample_rate_hz / 1e9)
        return ticks * (1 + 1e-6 * self._hardware.clock_ppm)

    def _mirrored(self, samples: np.ndarray) -> np.ndarray:
        """IQ imbalance adds the conjugate."""
        return samples + np.float32(10 ** (self._hardware.image_db / 20)) * samples.conj()

    def _tell(self, frame: int, fields: dict[str, Any]) -> None:
        answer = enveloped("", frame, fields)
        text = msgspec.json.encode(answer, enc_hook=np.ndarray.tolist)
        self._truths.append(np.frombuffer(text, np.uint8))

    def _run_until(self, end: int, patient: bool) -> None:
        """Send the stream up to there. Samples that find no room are lost, unless `patient`."""
        rate_hz, period_s = self._hardware.sample_rate_hz, self._hardware.overflow_period_s
        while self._taken < end and not self._stopping():
            first, count = self._taken, min(end - self._taken, FRAME_SAMPLES)
            overflows = period_s and first / rate_hz % period_s > period_s - OVERFLOW_S
            # The loop waits for the truth, and under a waiting clock for the last sample too.
            needed = self._truths or (patient and first + count == end and count == 1)
            if (overflows or self._to_lose > 0) and not needed:
                count -= patient and first + count == end
                self._to_lose -= count
                self._needs_time = True
            else:
                self._deliver(self._received(first, count), patient)
            self._taken += count

    def _deliver(self, samples: np.ndarray, patient: bool) -> None:
        hardware = self._hardware
        tags: dict[str, Any] = {TRUTH_TAG: self._truths[0]} if self._truths else {}
        if self._needs_time:
            since_s = self._taken / hardware.sample_rate_hz + hardware.clock_offset_s
            tags["rx_time"] = tx_time(EPOCH_NS + round(1e9 * since_s))
            tags["rx_rate"] = float(hardware.sample_rate_hz)
        frame = stream_frame(self._items, [(self._items, *tag) for tag in tags.items()], samples)
        sent = self._sink.put(frame, 0)
        while patient and not (sent or self._stopping()):
            sent = self._sink.put(frame, SLICE_S)
        self._needs_time = not sent
        self._items += len(samples) * sent
        if sent and self._truths:
            self._truths.popleft()

    def _received(self, first: int, count: int) -> np.ndarray:
        hardware = self._hardware
        samples = self._noise[self._rng.integers(NOISE_SAMPLES - count) :][:count].copy()
        self._arriving = [(at, signal) for at, signal in self._arriving if at + len(signal) > first]
        for at, signal in self._arriving:
            if at < first + count:
                part = signal[max(first - at, 0) : first + count - at]
                samples[max(at - first, 0) :][: len(part)] += part
        swing = math.sin(2 * math.pi * first / hardware.sample_rate_hz / GAIN_PERIOD_S) / 2
        samples *= np.float32(10 ** ((hardware.gain_db + hardware.gain_swing_db * swing) / 20))
        return samples
