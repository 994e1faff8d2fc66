"""Wiring faults: named, remedied where we can, and never seen in a sound radio."""

import math

import numpy as np
import pytest
from radios import HOOKS, QUICK
from walking_radio import WalkingRadio
from wired_radio import CAUSES, WiredRadio

import beamtrack
from beamtrack.engine.self_test import self_test_of
from beamtrack.radio.self_test.pins import is_reversed, reversed_order
from beamtrack.radio.self_test.procedure import Examiner
from beamtrack.radio.self_test.remedy import Remedy
from beamtrack.support.errors import InputError, RunError

PATIENT = {"radio.timeout_s": 30, "radio.silence_s": 60}
COLD = {**QUICK, **PATIENT, "policy": "gain-aware", "learner": "naive"}
COLD["radio.calibration_passes"] = 0


def kit(fault, seed=3, **options):
    power = 10 ** (WalkingRadio(seed=seed, frames=900).true_snr_db(900) / 10)
    return WiredRadio(seed, fault, power=power, **{"kind": "moving"} | options)


def served(radio, folder, **settings):
    address = f"ipc://{folder}/radio"
    with radio.serving(address):
        chosen = COLD | {"address": address, "episodes": None} | settings
        return beamtrack.run("measurement", chosen).summary


def last_loss_db(radio):
    return np.mean([radio.loss_db[frame] for frame in range(radio.frames - 80, radio.frames)])


@pytest.mark.parametrize("fault", [fault for fault in CAUSES if fault != "restart"])
@pytest.mark.parametrize("seed", [3, 4])
def test_each_fault_is_named(fault, seed):
    radio = kit(fault, seed)
    found = Examiner(radio).run()
    assert [finding.cause for finding in found.findings] == [CAUSES[fault]]
    assert fault != "broken-pin" or f"Bit {radio.pin} " in found.findings[0].sentence


def test_no_sound_world_is_blamed():
    for seed in range(39):
        radio = WiredRadio(seed)
        found = Examiner(radio).run()
        assert found.remedy == Remedy()
        assert {finding.cause for finding in found.findings} <= {"unheard"}
        assert (found.verdict == "undecided") or radio.kind != "absent"


def test_a_ue_midway_between_beams_that_are_close_is_no_dead_bit():
    gain_db = 30 - 12 * ((np.arange(128) - 40.5) / 40) ** 2
    found = Examiner(WiredRadio(1, power=10 ** (gain_db[None] / 10), kind="still")).run()
    assert found.findings == []


def test_a_fade_in_one_sweep_does_not_hide_reversed_pins():
    lobe_db = np.array([30, 28, 30, 25] + [0] * 12, float)
    faded_db = np.where(np.isin(np.arange(16), (1, 3)), 0, lobe_db)
    sweeps = np.array([faded_db, *[lobe_db] * 5])[:, reversed_order(16)]
    assert is_reversed(sweeps[:1], np.random.default_rng(0)) is None
    assert is_reversed(sweeps, np.random.default_rng(0)) is not False


def test_the_order_counts_as_checked_only_where_there_is_a_lobe():
    one_beam = np.where(np.arange(16) == 5, 1e3, 10)[None]
    assert not Examiner(WiredRadio(0, power=one_beam, kind="still")).run().is_order_checked
    assert all(Examiner(kit(fault)).run().is_order_checked for fault in (None, "reversed-pins"))


@pytest.mark.parametrize(("rows", "columns", "tall"), [(8, 8, 3), (4, 16, 2), (16, 8, 4)])
def test_a_planar_codebook_is_not_taken_for_reversed_pins(rows, columns, tall):
    def gain(elements, beams, sine):
        off = (np.arange(beams) + 0.5) / beams * 2 - 1 - sine
        return abs(np.exp(1j * np.pi * np.outer(off, np.arange(elements))).mean(axis=1)) ** 2

    rng = np.random.default_rng(0)
    for up, across in rng.uniform(-0.8, 0.8, (30, 2)):
        power = np.outer(gain(tall, rows, up), gain(columns, columns, across)).ravel()
        sweeps = 10 * np.log10(1e3 * power + 1) + rng.normal(0, 0.5, (2, len(power)))
        assert not is_reversed(sweeps, rng)


def test_the_figures_are_the_radios():
    gain_db = np.where(np.arange(16) == 5, 35.0, 15.0)
    radio = WiredRadio(0, power=10 ** (gain_db[None] / 10), kind="still")
    radio.error_db, radio.rounds = 0.5, False
    found = Examiner(radio).run()
    assert (found.verdict, found.unchecked_bits) == ("sound", [])
    assert (found.contrast_db, found.repeat_db) == pytest.approx((20, 0.5), abs=0.6)
    assert found.bits_db == pytest.approx([20] * 4, abs=1)


@pytest.mark.parametrize("fault", ["reversed-pins", "untimed-pins", "late-switch", "restart"])
def test_a_fault_that_is_remedied_costs_little(fault, tmp_path):
    radio = kit(fault, frames=330, fault_frame=60 * (fault == "restart"))
    summary = served(radio, tmp_path)
    assert last_loss_db(radio) < 1.5
    words = {"reversed-pins": "reverse", "untimed-pins": "not timed", "late-switch": "before"}
    assert words.get(fault, "restarted") in summary["warnings"][0]
    assert summary["radio"]["frames"] + summary["radio"]["self_test"]["frames"] == 330


@pytest.mark.parametrize(("fault", "seed"), [("restart", 15), ("restart", 34), ("broken-pin", 83)])
def test_fading_does_not_hide_a_fault(fault, seed):
    settings = {**PATIENT, "policy": "gain-aware", "learner": "naive", "placement": "single"}
    settings |= {"radio.calibration_passes": 0, "emulator.broken_pin": 3, "episodes": 4}
    summary = beamtrack.run("measurement", settings | {"miswired": fault, "seed": seed}).summary
    assert {"restart": "restarted", "broken-pin": "Bit 3"}[fault] in " ".join(summary["warnings"])


def test_a_restart_that_cannot_be_named_is_still_remedied(tmp_path):
    radio = WiredRadio(89, "restart", frames=600, fault_frame=150)
    served(radio, tmp_path)
    assert last_loss_db(radio) < 10


def test_the_test_can_be_turned_off(tmp_path):
    radio = kit("late-switch", frames=200)
    assert "self_test" not in served(radio, tmp_path, self_test=False)["radio"]
    assert last_loss_db(radio) > 3


@pytest.mark.parametrize(
    ("fault", "frame", "told"),
    [
        ("milliwatts", 0, r"self-test failed\. .* linear powers"),
        ("frozen-reading", 60, r"self-test at frame 6\d failed\. The reading is frozen"),
    ],
)
def test_a_run_that_cannot_work_is_stopped(fault, frame, told, tmp_path):
    with pytest.raises(RunError, match=told):
        served(kit(fault, fault_frame=frame), tmp_path)


def test_a_sound_run_is_the_same_with_and_without_it():
    with_it, without = (
        beamtrack.run("hil", {**QUICK, **PATIENT, "episodes": 2, "self_test": on}).summary
        for on in (True, False)
    )
    assert with_it["radio"]["self_test"]["verdict"] == "sound"
    assert with_it["se_delivered"] == without["se_delivered"]


def test_an_iq_scan_is_held_and_the_score_is_of_the_beam_in_use():
    settings = COLD | {"episodes": 2, "miswired": "reversed-pins"}
    assert beamtrack.run("hil", settings | {"self_test": False}).summary["power_loss_db"] > 2.5
    summary = beamtrack.run("hil", settings | {"miswired": "stale-reading"}).summary
    assert summary["radio"]["self_test"]["causes"] == ["late"]
    assert summary["power_loss_db"] < 2.5


def test_a_usrps_pins_are_tested():
    settings = {"miswired": "reversed-pins", "radio.max_latency_s": 0.003}
    assert self_test_of("usrp", settings).remedy == Remedy(reversed_bits=4)


def test_a_radio_that_owns_the_loop_is_not_tested():
    with pytest.raises(InputError, match="the radio owns the loop"):
        beamtrack.load(HOOKS["policy"], {"self_test": True})
    with pytest.raises(InputError, match="one radio whose beams beamtrack drives"):
        self_test_of("highway")


@pytest.mark.parametrize(("policy", "most_db"), [("gain-aware", 0.5), ("exos", 1.5)])
def test_a_reading_that_is_nan_is_missing_and_the_rest_is_used(policy, most_db, tmp_path):
    class Patchy(WalkingRadio):
        def _beacon(self, time_s, beam):
            return math.nan if self._rng.random() < 0.1 else super()._beacon(time_s, beam)

    radio = Patchy(frames=250)
    summary = served(radio, tmp_path, policy=policy)
    assert summary["radio"]["nan"] > 20 and summary["radio"]["self_test"]["verdict"] == "sound"
    assert radio.mean_loss_db(100, 250) < most_db


def test_a_run_of_nan_ends_the_run(tmp_path):
    class Dead(WalkingRadio):
        def _beacon(self, time_s, beam):
            return math.nan

    with pytest.raises(RunError, match="NaN or missing for 500 frames"):
        served(Dead(), tmp_path)


@pytest.mark.parametrize("kind", ["moving", "fading"])
def test_fading_is_measured_where_a_sweep_fills_the_frame(kind, tmp_path):
    settings = {"policy": "neighbour", "radio.turnaround_slots": 15, "self_test": False}
    summary = served(kit(None, kind=kind, frames=30), tmp_path, **settings)
    assert summary["radio"]["fading"] == (kind == "fading")
