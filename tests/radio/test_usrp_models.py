"""What real USRPs add to the stream: their models, their queues, their clocks, and restarts."""

import contextlib
import dataclasses
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from radios import EXAMPLES
from ruamel.yaml import YAML

from beamtrack.blocks import UsrpEmulator, UsrpRadio
from beamtrack.radio import usrp_emulator
from beamtrack.radio.peer import Terms
from beamtrack.radio.usrp_models import MODELS
from beamtrack.radio.usrp_search import Search
from beamtrack.support.errors import InputError, RunError


@pytest.fixture
def pair(tmp_path, monkeypatch):
    """Makes a peer and its emulator, whose clock waits. The first search that fails is the last."""
    ends = {end: f"ipc://{tmp_path}/{end}" for end in ("to_radio", "from_radio")}
    monkeypatch.setattr(usrp_emulator, "NOISE_SAMPLES", 2**17)

    def make(emulated, **settings):
        world = {"channel": "markov_channel", "options": {"snr_db": 40, "rho_db": -60}}
        emulator = UsrpEmulator(**ends, **world, **emulated)
        hook = UsrpRadio(**ends, lockstep=True, **{"max_latency_s": 0.003} | settings)
        waits = dict.fromkeys(("timeout_s", "silence_s", "join_s"), 30)
        terms = Terms(slots=50, symbols=64, slot_ns=round(1e9 * hook.slot_s), **waits)
        peer = hook.make_peer(terms)
        peer._lock._terms = dataclasses.replace(terms, join_s=0)
        stack.callback(peer.close)
        emulator.start()
        stack.callback(emulator.stop)
        return peer, emulator._radio

    with contextlib.ExitStack() as stack:
        yield make


def greet(peer):
    greeting = peer.hello(0)
    peer.beams = greeting.radio.beams
    return greeting


def play(peer, frames):
    """Each frame's strongest beam as it is read, or None if the scan was lost; and as it is."""
    beams, read, true = list(range(peer.beams)), [], []
    for frame in range(frames):
        windows = peer.scan(frame, 0, beams, [1.0] * len(beams))
        read.append(None if windows is None else int(np.abs(windows).sum(axis=1).argmax()))
        true.append(int(np.argmax(peer.data(frame, len(beams) + 1, read[-1] or 0, 1.0).gain)))
    return read, true


@pytest.mark.parametrize(
    ("settings", "brought"),
    [
        ({}, (8e6, "FP0", 32, None, 400e-6, 15)),
        ({"usrp": "B210"}, (8e6, "FP0", 8, 3, 1e-3, 6)),
        ({"usrp": "b210", "lead_s": 8e-4, "gpio_pins": 10}, (8e6, "FP0", 10, 3, 400e-6, 15)),
        ({"usrp": "e310", "rx_usrp": "n310"}, (7.68e6, "INT0", 6, 102, 400e-6, 15)),
        ({"usrp": "x410", "sample_rate_hz": 12.5e6}, (12.5e6, "GPIO", 24, 102, 400e-6, 15)),
    ],
)
def test_a_model_brings_what_was_not_set(settings, brought):
    hook = UsrpRadio(lockstep=False, **settings)
    pins, timing = hook.pins(), (hook.queue_depth, hook.slot_s, hook.turnaround_slots)
    assert (hook.sample_rate_hz, pins.bank, pins.count, *timing) == brought


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"usrp": "b201"}, "unknown usrp 'b201'"),
        ({"usrp": "n310", "sample_rate_hz": 10e6}, "n310 cannot .* 9.61538462e6 or 10.24e6"),
        ({"usrp": "b200", "rx_usrp": "x410", "sample_rate_hz": 9e6}, "x410 cannot sample"),
        ({"usrp": "b210", "beams": 64, "gpio_first_pin": 3}, "need 6 pins .* FP0 has 8"),
        ({"usrp": "x410", "gpio_bank": "INT0"}, "no GPIO bank 'INT0'.* GPIO"),
        ({"usrp": "b210", "slot_s": 5e-4}, "raise slot_s to 0.001, or lower lead_s"),
    ],
)
def test_what_a_model_cannot_do_is_refused(settings, told):
    with pytest.raises(InputError, match=told):
        UsrpRadio(**settings)


@pytest.mark.parametrize(
    ("emulated", "error", "told"),
    [
        ({"usrp": "b210"}, RunError, "queues only 3 commands"),
        ({"usrp": "e310"}, RunError, "has the GPIO bank FP0"),
        ({"tx_rate_hz": 7.68e6}, InputError, r"transmitter samples at about 7\.6[789]e"),
    ],
)
def test_a_radio_that_is_not_as_stated_is_told(pair, emulated, error, told):
    with pytest.raises(error, match=told):
        greet(pair(emulated)[0])


def test_a_short_queue_drops_no_burst_and_a_restart_is_mended(pair, caplog):
    restart = {"miswired": "restart", "miswired_frame": 2}
    peer, radio = pair({"usrp": "b210", "queue_delay_s": 2e-3, **restart}, usrp="b210")
    greet(peer)
    read, true = play(peer, 6)
    assert read == [*true[:2], None, *true[3:]]
    assert (radio.late_bursts, peer.counts()["pins_set_again"]) == (0, 1)
    assert caplog.text.count("restart of the radio") == 1


def test_a_second_run_begins_the_world_again(pair):
    peer, radio = pair({})
    greeting, (_, true) = greet(peer), play(peer, 20)
    radio._registers.clear()
    peer.set_up_again(19)
    assert peer.begin_run() is greeting
    assert play(peer, 20) == (true, true)
    assert len(set(true)) > 1
    assert peer.counts()["skipped_frames"] == peer.counts()["locks_lost"] == 0


@pytest.mark.parametrize("offset_s", [0.02, -0.02])
def test_a_waiting_clock_that_is_set_wrong_costs_nothing(pair, offset_s):
    peer, _ = pair({"clock_offset_s": offset_s}, max_latency_s=0.025)
    greet(peer)
    play(peer, 2)
    assert peer.estimates()["clock_offset_s"] == pytest.approx(offset_s, abs=1e-4)
    assert peer.estimates()["needed_turnaround_slots"] == 1


@pytest.mark.parametrize("delay_s", [2e-4, 0.03])
@pytest.mark.parametrize("offset_s", [0.02, 0, -0.02])
def test_probes_tell_a_free_clocks_offset_from_a_delay(offset_s, delay_s):
    air = SimpleNamespace(stream=SimpleNamespace(rate_hz=1.0), setup=None, lead_s=2e-3)
    search, stalls = Search(air, drain=None), iter([False, False])
    search._is_heard = lambda frame, beam, notice_s, tags: (
        next(stalls, True) and notice_s > delay_s + 4e-4
    )
    found_s = search._delay_of_free_clock(0, 0, latency=offset_s + delay_s, enough=0.2)
    assert found_s == pytest.approx(delay_s, abs=7e-4 if offset_s else 0)


class Radio:
    """A gr-uhd block whose PPS edges are the whole seconds of `host.now_s`."""

    def __init__(self, host, rate_hz=8e6, banks=("FP0A", "FP0B")):
        self.host, self.edge_and_time = host, (0, 0.0)
        self.get_samp_rate, self.get_gpio_banks = lambda: rate_hz, lambda board: banks
        self.set_clock_source = self.set_time_source = lambda source, board: None
        self.get_mboard_sensor_names = lambda board: []

    def get_time_last_pps(self, board):
        self.host.sleep(0.01)
        edge, time_s = self.edge_and_time
        return SimpleNamespace(get_real_secs=lambda: time_s + int(self.host.now_s) - edge)

    def set_time_next_pps(self, time_s):
        self.host.sleep(0.01)
        self.edge_and_time = math.ceil(self.host.now_s), time_s


@pytest.fixture(scope="module")
def example():
    """The Python module inside usrp.grc."""
    blocks = YAML(typ="safe").load(EXAMPLES / "usrp.grc")["blocks"]
    source = next(each for each in blocks if each["id"] == "epy_module")["parameters"]
    names = {}
    exec(source["source_code"], names)
    return names


def test_the_example_knows_the_same_models(example):
    ours = {name: (m.rate_hz, m.banks[0], m.clocks_hz) for name, m in MODELS.items()}
    assert example["MODELS"] == ours
    assert all(model.makes(7.68e6) and model.makes(model.rate_hz) for model in MODELS.values())
    assert example["device"]("addr=a", "N310", 7.68e6) == "addr=a,master_clock_rate=122880000"


@pytest.mark.parametrize(
    ("transmitter", "told"),
    [({"rate_hz": 7.8125e6}, "transmitter cannot sample"), ({"banks": ["GPIOA"]}, "no GPIO bank")],
)
def test_the_example_stops_at_a_wrong_rate_or_bank(example, transmitter, told):
    radios = {"transmitter": Radio(None, **transmitter), "receiver": Radio(None)}
    with pytest.raises(SystemExit, match=told):
        example["prepare"](SimpleNamespace(**radios, pair_rate=8e6, usrp="x310", gpio_bank=""))


@pytest.mark.parametrize("start_s", [100.2, 100.985])
def test_the_example_sets_both_times_on_one_edge(example, monkeypatch, start_s):
    host = SimpleNamespace(now_s=start_s, time=lambda: host.now_s)
    host.sleep = lambda wait_s: setattr(host, "now_s", host.now_s + wait_s)
    monkeypatch.setitem(example, "time", host)
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", SimpleNamespace(time_spec=float))
    radios = {"transmitter": Radio(host), "receiver": Radio(host)}
    example["share_time"](radios, "external")
    assert radios["transmitter"].edge_and_time == radios["receiver"].edge_and_time
