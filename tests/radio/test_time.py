"""Bursts against a radio's clock. The host's clock is virtual, so that load changes nothing."""

import numpy as np
import pytest

from beamtrack.blocks import Pacer, pacer
from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Action, Frame
from beamtrack.radio import grid, requester
from beamtrack.radio.peer import Terms
from beamtrack.radio.pipes import NO_SAMPLES, Pipe
from beamtrack.radio.protocol import Answer, Description

SLOT_NS, FRAME_NS, TRIP_NS = 400_000, 20_000_000, 50_000


class Clock:
    """In the place of the time module."""

    now_ns = 7 * 10**12

    def perf_counter_ns(self):
        return self.now_ns

    def perf_counter(self):
        return self.now_ns / 1e9

    monotonic = perf_counter

    def sleep(self, seconds):
        self.now_ns += round(1e9 * seconds)

    def wait_until(self, moment, awake_s):
        self.now_ns = max(self.now_ns, round(1e9 * moment))


class ClockedRadio(Pipe):
    """Notes how far ahead of its own clock each timed request is."""

    address = "mock"

    def __init__(self, clock, tells_now, ppm):
        self.clock, self.tells_now, self.ppm = clock, tells_now, ppm
        self.zero_ns, self.ahead_ns, self.times_ns, self.answers = clock.now_ns - 10**10, [], [], []

    def encode(self, fields, samples=NO_SAMPLES):
        return [(fields, samples)]

    def send(self, frames, wait_s):
        ((fields, samples),) = frames
        self.clock.now_ns += TRIP_NS
        now_ns = round((self.clock.now_ns - self.zero_ns) * (1 + 1e-6 * self.ppm))
        answer = Answer(version=1, run=fields["run"], seq=fields["seq"])
        answer.now_ns = now_ns if self.tells_now else None
        if fields["type"] == "hello":
            answer.radio = Description(start_ns=now_ns + 10**6)
        if "tx_time" in fields:
            whole, fraction = fields["tx_time"]
            self.ahead_ns.append(round(1e9 * (whole + fraction)) - now_ns)
            self.times_ns.append(fields["time_ns"] - fields["slot"] * SLOT_NS)
        self.answers.append((answer, samples))
        return True

    def receive(self, kind, wait_s):
        return self.answers.pop(0)

    def close(self, linger_ms=0):
        pass


@pytest.fixture
def loop(monkeypatch, tmp_path):
    clock = Clock()
    for module in (grid, pacer, requester):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(pacer, "wait_until", clock.wait_until)

    def play(frames, stalls_s=None, paced=True, tells_now=False, ppm=0):
        """Stalls are by (frame, 0) before the frame, and by (frame, 1) before its scan."""
        radio, stalls_s = ClockedRadio(clock, tells_now, ppm), stalls_s or {}
        waits = {"timeout_s": 1, "silence_s": 1e9, "join_s": 1e9}
        shared = grid.shared_grid(tmp_path, 50, 400e-6)
        terms = Terms(slots=50, symbols=4, slot_ns=SLOT_NS, grid=shared, **waits)
        peer, block = requester.IqRequester(radio, terms, 0, None), Pacer(paced=paced)
        block.context.scratch = tmp_path
        block(link=LinkBlock().plain_link(4))
        peer.resume(100)
        for index in range(frames):
            clock.sleep(stalls_s.get((index, 0), 0))
            block(frame=Frame(0, index))
            clock.sleep(stalls_s.get((index, 1), 0))
            block(action=Action(0, index, 0, [1, 2]))
            peer.scan(100 + index, 0, [1, 2], [1.0, 1.0])
            peer.data(100 + index, 3, 1, 1.0)
        return radio, peer.counts(), (block.stop() or {}).get("summary", {}).get("pacing")

    return play


@pytest.mark.parametrize("tells_now", [False, True])
def test_after_a_stall_the_pacer_and_the_bursts_skip_the_same_frames(loop, tells_now):
    radio, counts, pacing = loop(50, {(10, 0): 0.11}, tells_now=tells_now)
    assert min(radio.ahead_ns) > 0 and max(radio.ahead_ns) < 16 * SLOT_NS
    assert counts["skipped_frames"] == pacing["slipped_frames"] == 5
    assert set(np.diff(radio.times_ns)) == {0, FRAME_NS, 6 * FRAME_NS}


def test_a_scan_whose_time_has_passed_is_skipped_and_counted(loop):
    radio, counts, pacing = loop(50, {(10, 1): 0.008}, tells_now=True)
    assert min(radio.ahead_ns) > 0 and len(radio.ahead_ns) == 3 * 50 - 2
    assert (counts["skipped_beacons"], pacing["misses"]) == (2, 1)
    assert 7 <= counts["skipped_data_slots"] <= 11


def test_without_a_pacer_a_late_scan_waits_for_a_later_frame(loop):
    radio, counts, _ = loop(20, {(10, 1): 1.0}, paced=False)
    assert min(radio.ahead_ns) > 0 and len(radio.ahead_ns) == 3 * 20
    assert counts["skipped_beacons"] == 0 < counts["skipped_frames"]


@pytest.mark.parametrize("ppm", [-90, 90])
def test_now_ns_keeps_the_lead_while_the_clocks_drift(loop, ppm):
    radio, counts, _ = loop(4000, tells_now=True, ppm=ppm)
    # The clocks part by 7 ms, which is more than the lead of ten slots.
    assert radio.ahead_ns[-3] == pytest.approx(10 * SLOT_NS, abs=100_000)
    assert counts["skipped_beacons"] == 0
