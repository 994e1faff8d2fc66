"""`track` with a second function, for the receiver's beam."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from pair_kit import NOISE_DBM, PairKit

import beamtrack
from beamtrack.learning.store import load_model
from beamtrack.policy.gain_aware.pair_search import find_pair
from beamtrack.radio import driver
from beamtrack.runtime.wire import MAX_ARRAYS
from beamtrack.support.errors import InputError

# The self-test would take some of the kit's time, in which the worlds below have their events.
UNTESTED = {"placement": "single", "sync_learning": True, "self_test": False}


@pytest.fixture
def tracked(monkeypatch):
    def track(kit, frames, settings=(), **options):
        monkeypatch.setattr(driver, "time", kit)
        return beamtrack.track(
            *(kit.set_beam, kit.read_power_db, kit.tx.beams),
            set_rx_beam=kit.set_rx_beam,
            rx_beams=kit.rx.beams,
            shape=kit.shapes[0],
            rx_shape=kit.shapes[1],
            frames=frames,
            settings=UNTESTED | dict(settings),
            **{"noise_db": NOISE_DBM, **options},
        )

    return track


def test_a_moving_pair_is_tracked_recorded_and_remembered(tracked, tmp_path):
    kit = PairKit("walk", 1)
    result = tracked(kit, 400, out=tmp_path)
    summary, frames = result.summary, result.frames
    assert kit.mean_loss_db() < 1 and not summary["warnings"]
    assert summary["probes_per_frame"] == pytest.approx(6, rel=0.05)
    assert frames.probes.sum() == kit.readings - driver.TIMED_PAIRS
    assert summary["received_snr_db"] == pytest.approx(kit.snr_db, abs=2)
    for table in (frames, pd.read_csv(tmp_path / "frames.csv")):
        assert list(zip(table.bs_beam, table.rx_beam, strict=True)) == kit.held

    model = tmp_path / "model.safetensors"
    knowledge = load_model(model).space.knowledge
    # With a few other arrays, it must fit in a message to a learner in another process.
    assert {"site_frames", "rx_site_frames"} <= set(knowledge) and len(knowledge) < MAX_ARRAYS - 8
    again = PairKit("walk", 1)
    assert tracked(again, 30, {"model": model}).frames.probes[:5].sum() < frames.probes[:5].sum()
    assert again.mean_loss_db(10) < 1.5


def test_a_blockage_moves_both_ends_to_a_reflection_and_back(tracked):
    kit = PairKit("blocked", 4)
    kit.blockages = [(50.0, 65.0, 30.0)]
    tracked(kit, 400)
    assert np.median(kit.loss_db[220:260]) < 1 and np.median(kit.loss_db[350:]) < 1


def test_a_ue_that_is_absent_at_first_is_missed_and_then_found(tracked):
    kit = PairKit("mixed", 0)
    kit.blockages, kit.paths_db[1] = [(-1.0, 26.0, 200.0)], -200
    summary = tracked(kit, 230, {"policy.probes": 8}).summary
    said = " ".join(summary["warnings"])
    assert "near the noise" in said and "No pair of beams has stood out" in said
    assert np.median(kit.loss_db[150:]) < 1


def test_a_pair_that_is_often_lost_is_told_of(tracked):
    kit = PairKit("narrow", 0)
    warnings = tracked(kit, 150, {"policy.probes": 3}).summary["warnings"]
    assert any("pair of beams was lost" in each for each in warnings)


def test_unequal_codebooks_in_short_frames_with_no_noise_level(tracked):
    kit = PairKit("unequal", 0)
    result = tracked(kit, 200, {"radio.slots": 10}, noise_db=None)
    assert kit.mean_loss_db(50) < 1 and result.frames.rx_beam.max() < kit.rx.beams


def test_each_end_is_tested_and_a_remedy_is_kept_to_its_end(tracked, tmp_path):
    kit = PairKit("walk", 2)
    set_rx_beam = kit.set_rx_beam
    kit.set_rx_beam = lambda index: set_rx_beam(int(f"{index:06b}"[::-1], 2))
    summary = tracked(kit, 120, {"self_test": True}, out=tmp_path).summary
    assert summary["warnings"][0].startswith("Self-test: At the receiver: The pins are in reverse")
    assert summary["radio"]["self_test"]["verdict"] == "remedied" and kit.mean_loss_db(30) < 1
    assert json.loads((tmp_path / "run.json").read_text())["summary"] == summary


def test_an_end_that_does_not_switch_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("beamtrack.radio.driver_calls.SETTLE_STEP_S", 0)
    kit = PairKit("still", 1)
    kit.pair[0] = int(kit.snr().max(axis=1).argmax())
    ends = {"set_rx_beam": kit.set_rx_beam, "noise_db": NOISE_DBM, "plot": tmp_path / "ends.png"}
    found = beamtrack.self_test(lambda index: None, kit.read_power_db, 63, **ends)
    assert [(each.end, each.cause) for each in found.findings] == [("transmitter", "unswitched")]


def test_the_first_pair_is_found_where_side_lobes_are_under_the_noise():
    def read(*pair):
        kit.pair, kit.now_s = pair, 0.0
        return math.nan if sum(pair) % 11 == 0 else kit.read_power_db()

    for seed in range(5):
        kit = PairKit("weak", seed)
        pair = find_pair(read, 63, 63).pair
        assert kit.snr()[pair] > kit.snr().max() / 2 and kit.readings < 63**2 / 10
    kit = PairKit("absent")
    assert find_pair(read, 63, 63, rounds=4) is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"set_rx_beam": 3}, "set_rx_beam must be a function"),
        ({"set_rx_beam": None, "rx_beams": 8}, "need set_rx_beam"),
        ({"rx_beams": 1}, "rx_beams is how many"),
        ({"rx_beams": 512}, "over 65536 pairs"),
        ({"rx_shape": (3, 4)}, r"at the receiver, the shape \(3, 4\)"),
        ({"stations": 2}, "stations cannot be"),
        ({"settings": {"policy": "climb"}}, "only gain-aware"),
        ({"settings": {"policy.probes": 1}}, "2 or more"),
        ({"settings": {"report_delay_frames": 1}}, "report_delay_frames cannot be 1"),
        ({"settings": {"radio.calibration_passes": 1}}, "calibration_passes cannot be 1"),
        ({"settings": {"radio.slots": 6}}, "needs 8 slots"),
    ],
)
def test_bad_input_is_refused_before_the_radio_is_touched(given, message):
    with pytest.raises(InputError, match=message):
        beamtrack.track(pytest.fail, pytest.fail, 200, **{"set_rx_beam": pytest.fail, **given})
