"""A USRP pair as a hook's peer: it answers nothing, and tells its time only in its stream."""

import logging
import math
import time
from typing import Any

import numpy as np

from beamtrack.phy.beacon import zadoff_chu
from beamtrack.phy.impairments import guarded
from beamtrack.radio.beam_index import index_bits
from beamtrack.radio.faults import Fault
from beamtrack.radio.grid import Grid
from beamtrack.radio.peer import SLICE_S, Peer, Terms
from beamtrack.radio.protocol import PROTOCOL_VERSION, Answer
from beamtrack.radio.usrp_air import Air, Setup
from beamtrack.radio.usrp_lock import Lock
from beamtrack.radio.usrp_search import Search
from beamtrack.radio.usrp_stream import QUEUE_FRAMES, UsrpStream

log = logging.getLogger(__name__)

# A waiting clock that has sent nothing for this long is run further. GNU Radio's blocks often hold
# samples back until more come; the emulator never does.
STALL_S, EMULATOR_STALL_S = 0.005, 0.5
# Time to build a burst that has been moved.
BUILD_NS = 1_000_000
# Above this share of skipped frames or unheard pilots, a run does not stand for a working link.
MANY = 0.05


class _WaitingGrid(Grid):
    """The grid of a clock that moves only when it is told to."""

    _now_ns = 0

    def now_ns(self) -> int:
        return self._now_ns

    def set_now(self, radio_ns: int) -> None:
        self._now_ns = radio_ns


class UsrpPeer(Peer):
    """Each frame's data phase begins with a pilot, which keeps the lock.

    Nothing leaves that is timed in the past. Under a pacer a late scan is skipped and late data
    begin later; otherwise both wait for a later frame.
    """

    def __init__(self, stream: UsrpStream, terms: Terms, setup: Setup, beams: int | None) -> None:
        super().__init__(stream, terms)
        self._stream, self._setup, self._stated_beams = stream, setup, beams
        self._air = Air(stream, setup, terms.symbols, self._wait)
        if setup.lockstep:
            self.grid = _WaitingGrid(terms.slots, terms.slot_ns)
        self._lock = Lock(self._air, Search(self._air, self._drain), terms, self._catch_up)
        self._greeting: Answer | None = None
        self._frames = self._round_trip_ns = 0
        self._counts = dict.fromkeys(("skipped_beacons", "skipped_data_slots"), 0)

    @property
    def indices(self) -> int:
        return 1 << index_bits(self.beams)

    def hello(self, frame: int) -> Answer | None:
        stream, started = self._stream, not self._setup.lockstep
        while stream.origin_ns is None:
            if self.terms.stopping():
                return None
            started = started or self._air.start_clock()
            self._read(SLICE_S)
            self._tell_how_it_stands()
            self._check_silence(self.terms.join_s)
        self._heard_at, self._air.sent_until = time.monotonic(), stream.end
        self._greeting = greeting = stream.truths.popleft() if stream.truths else None
        told = greeting.radio.beams if greeting and greeting.radio else None
        self._air.beams = beams = self._stated_beams or told or 0
        if beams:
            self._setup.pins.check(beams)
            self._find_lock(frame)
        return greeting

    def begin_run(self) -> Answer | None:
        """With the lock that it has."""
        self._heard_at = time.monotonic()
        self._take_in(0)
        self._stream.truths.clear()
        self._place(0)
        self.grid.frame = self.grid.skipped_frames = self._frames = 0
        self._counts = dict.fromkeys(self._counts, 0)
        self._lock.counts["unheard_pilots"] = 0
        return self._greeting

    def resume(self, frame: int) -> None:
        self._heard_at = time.monotonic()
        self._find_lock(frame)
        self.grid.frame, self.grid.skipped_frames, self._frames = frame, 0, 0

    def set_up_again(self, frame: int) -> None:
        """Set the pins up; and if the last pilot was not heard, search once."""
        self._take_in(frame)
        self._lock.set_up_again(frame)
        self._set_clock()

    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        beacons = np.sqrt(powers)[:, None] * zadoff_chu(self.terms.symbols)
        return self.exchange(frame, slot, beams, powers, beacons)

    def exchange(
        self, frame: int, slot: int, beams: list[int], powers: list[float], beacons: np.ndarray
    ) -> np.ndarray | None:
        """Send these symbols, and return the windows that came back, at one sample a symbol."""
        air, rows = self._air, guarded(beacons, self._setup.guard)
        bursts = air.bursts(rows)
        self._prepare(frame, slot)
        times = [self._sample(frame, slot + row) for row in range(len(beams))]
        for row, at in enumerate(times):
            if not self._send(at, beams[row], bursts[row], row > 0, frame=frame, slot=slot + row):
                self._counts["skipped_beacons"] += len(beams) - row
                return None
        windows = air.windows([air.arrival(at) for at in times], rows.shape[1])
        # After a gap the pins may be inputs, and then every window is of beam 0.
        if windows is None or self._lock.has_gap:
            self.tally.add("lost", "a scan's samples are missing or spoiled, as in an overflow")
            return None
        back_ns = self._stream.time_ns(air.now()) - self.grid.time_ns(frame, slot + len(beams))
        self._round_trip_ns += (back_ns - self._round_trip_ns) // 8
        return windows

    def data(self, frame: int, slot: int, beam: int, power: float) -> Answer | None:
        grid, air = self.grid, self._air
        # A frame with no slot left still sets its beam, in the last turnaround.
        wanted = min(slot, grid.slots - 1)
        self._prepare(frame, wanted)
        self._frames += 1
        late_ns = grid.now_ns() + self._ahead_ns() - grid.time_ns(frame, wanted)
        delay = max(-(-late_ns // grid.slot_ns), 0) if grid.paced else 0
        at = self._sample(frame, wanted + delay)
        tags = {"frame": frame, "slot": wanted, "data_power": float(power)}
        sent = wanted + delay < grid.slots and self._send(at, beam, air.pilot, False, **tags)
        self.data_slot = max(wanted + delay, slot) if sent else grid.slots
        self._counts["skipped_data_slots"] += self.data_slot - slot
        if not sent:
            return None
        self._lock.pilots.append(at)
        if self._greeting:
            return self._truth(frame)
        return Answer(version=PROTOCOL_VERSION, run="", seq=frame)

    def counts(self) -> dict[str, int]:
        timing = {"skipped_frames": self.grid.skipped_frames, "overflows": self._stream.overflows}
        return super().counts() | self._counts | self._lock.counts | timing

    def estimates(self) -> dict[str, float]:
        air = self._air
        if air.latency is None:
            return {}
        latency = air.latency.at(air.sent_until)
        return {
            "latency_samples": latency,
            "clock_offset_s": (latency - air.delay) / self._stream.rate_hz,
            "clock_ppm": 1e6 * air.latency.drift,
            "offset_hz": air.offset * self._stream.rate_hz,
            "noise_swing_db": air.front_end.swing_db,
            "lead_s": air.lead_s,
            "needed_turnaround_slots": self._needed_slots(),
        }

    def close(self) -> None:
        self._stream.close(linger_ms=200)
        if not self._frames:
            return
        if self.grid.skipped_frames > MANY * self._frames:
            log.warning(
                "%d frames went by unused beside the %d that were played, so the scores do not "
                "hold in real time. A scan's way back and the next burst's lead take about %d "
                "slots: raise turnaround_slots to that, or lengthen slot_s.",
                *(self.grid.skipped_frames, self._frames, self._needed_slots()),
            )
        if self._lock.counts["unheard_pilots"] > MANY * self._frames:
            log.warning(
                "The pilot on the data beam was not heard in %d frames: the beam was wrong or "
                "weak, or bursts reached the radio late. If UHD prints L, raise lead_s.",
                self._lock.counts["unheard_pilots"],
            )

    def _needed_slots(self) -> int:
        return max(math.ceil((self._round_trip_ns + self._notice_ns()) / self.grid.slot_ns), 1)

    def _notice_ns(self) -> int:
        return round(1e9 * self._air.lead_s) + (0 if self._setup.lockstep else BUILD_NS)

    def _ahead_ns(self) -> int:
        """The notice for the next burst, which is longer while the pins are being set up."""
        busy = self._air.queue.earliest()
        busy_ns = self._stream.time_ns(busy) - self.grid.now_ns() if math.isfinite(busy) else 0
        return max(self._notice_ns(), busy_ns)

    def _sample(self, frame: int, slot: int) -> int:
        return self._stream.sample_at(self.grid.time_ns(frame, slot))

    def _send(self, at: int, beam: int, samples: np.ndarray, follows: bool, **tags: Any) -> bool:
        return at >= self._air.earliest(follows) - 1 and self._air.send(at, beam, samples, **tags)

    def _prepare(self, frame: int, slot: int) -> None:
        """Take in what has come, keep the lock, and if unpaced find a frame that can be met."""
        self._take_in(frame)
        self._lock.keep(frame)
        self._set_clock()
        if not self.grid.paced:
            self.grid.skip_until(frame, slot, self._ahead_ns())

    def _take_in(self, frame: int) -> None:
        self._catch_up()
        if self._lock.has_restarted():
            self._find_lock(frame)

    def _find_lock(self, frame: int) -> None:
        self._lock.find(frame)
        self._place(frame)

    def _place(self, frame: int) -> None:
        """Let the frame begin soon."""
        self._set_clock()
        self.grid.place(frame, self.grid.now_ns() + self.grid.frame_ns + self._ahead_ns())

    def _set_clock(self) -> None:
        self.grid.set_now(self._stream.time_ns(self._air.now()))
        self.grid.clocked = True

    def _truth(self, frame: int) -> Answer | None:
        truths, deadline = self._stream.truths, time.monotonic() + self.terms.silence_s
        while time.monotonic() < deadline and not self.terms.stopping():
            while truths:
                answer = truths.popleft()
                if answer.seq == frame and answer.radio is None:
                    return answer if self._whole_outcome(answer) else None
            self._read(SLICE_S)
        return None

    def _catch_up(self) -> None:
        for _ in range(4 * QUEUE_FRAMES):
            if not self._read(0):
                break

    def _drain(self) -> None:
        while self._read(EMULATOR_STALL_S if self._greeting else SLICE_S):
            pass

    def _wait(self, sample: int) -> bool:
        stream, stalls, restarts = self._stream, 0, self._stream.restarts
        if self._setup.lockstep:
            self._air.run_clock(sample)
        self._heard_at = time.monotonic()
        stall_s = EMULATOR_STALL_S if self._greeting else STALL_S
        while stream.end < sample:
            if self.terms.stopping() or stream.restarts > restarts:
                return False
            if self._read(min(stall_s, SLICE_S)):
                continue
            self._check_silence(self.terms.silence_s)
            if self._setup.lockstep and time.monotonic() - self._heard_at > stall_s * 2**stalls:
                self._air.run_clock(sample + self._air.length * 2**stalls)
                stalls += 1
        return True

    def _read(self, wait_s: float) -> bool:
        end = self._stream.end
        try:
            came = self._stream.read(wait_s)
        except Fault as fault:
            self._count(fault)
            self._check_silence(self.terms.silence_s)
            return True
        if self._stream.end != end:
            self._heard_at = time.monotonic()
        return came
