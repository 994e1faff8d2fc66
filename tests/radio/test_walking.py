"""Calibration, or none, against a radio that keeps its own score."""

import logging

import numpy as np
import pytest
from radios import QUICK
from walking_radio import BEAMS, FRAME_S, NOISE_DBM, PEAK_SNR_DB, SLOT_S, WalkingRadio

import beamtrack
from beamtrack.learning.store import stored_site
from beamtrack.radio import driver
from beamtrack.support.errors import InputError, RunError

BEFORE, AFTER = 250, 500
ONE_PASS = {"radio.calibration_passes": 1}


def served(radio, folder, settings, **options):
    address = f"ipc://{folder}/radio"
    patient = {"address": address, "episodes": None, "radio.timeout_s": 30, "radio.silence_s": 60}
    with radio.serving(address):
        return beamtrack.run("measurement", {**QUICK, **patient, **settings}, **options).summary


@pytest.mark.parametrize("case", ["still", "narrow", "absent", "turned"])
@pytest.mark.parametrize(("policy", "most_db"), [("neighbour", 2.5), ("gain-aware", 1.3)])
def test_no_calibration_loses_the_ue_for_good(case, policy, most_db, tmp_path):
    radio = WalkingRadio(case, BEFORE, frames=BEFORE + AFTER)
    summary = served(radio, tmp_path, {"policy": policy, **ONE_PASS})
    assert summary["radio"]["usable_beams"] == list(range(BEAMS))
    assert summary["radio"]["snr_db"] == pytest.approx(PEAK_SNR_DB, abs=2)
    assert not summary["radio"]["fading"]
    assert radio.mean_loss_db(BEFORE + AFTER // 2, BEFORE + AFTER) < most_db
    assert any("only noise" in each for each in summary["warnings"]) == (case == "absent")


def test_calibration_shows_progress_sends_on_a_good_beam_and_is_kept(tmp_path, caplog):
    class Watcher(beamtrack.Observer):
        frames = []

        def progress(self, facts):
            self.frames.append(facts.get("calibration_frames"))

    caplog.set_level(logging.INFO, "beamtrack")
    radio, settings = WalkingRadio(frames=BEFORE + 50), {"policy": "neighbour", **ONE_PASS}
    first = served(radio, tmp_path, settings, out=tmp_path / "run", observer=Watcher())
    assert Watcher.frames[: BEFORE // 2] == list(range(2, BEFORE + 1, 2))
    assert "calibrating, pass 1 of 1" in caplog.text
    assert radio.mean_loss_db(2, BEFORE) < 2
    model = tmp_path / "run/model.safetensors"
    sweeps = stored_site(model).survey.sweeps
    assert (len(sweeps.gain), sweeps.frames_per_row, sweeps.readings) == (BEFORE // 2, 2, 1)

    again = served(WalkingRadio(frames=20), tmp_path, {**settings, "model": str(model)})
    assert (again["radio"]["calibration"], again["frames"]) == ("stored", 20)
    assert again["radio"]["rho_db"] == first["radio"]["rho_db"]
    with pytest.raises(InputError, match="63 beams that are not this radio's"):
        beamtrack.run("measurement", {**QUICK, "model": str(model)})


def test_sweeps_suffer_the_error_of_a_report(tmp_path):
    radio = WalkingRadio("still", BEFORE, frames=BEFORE + 5)
    settings = {"policy": "neighbour", "report_error_db": 2, **ONE_PASS}
    served(radio, tmp_path, settings, out=tmp_path / "run")
    gain_db = 10 * np.log10(stored_site(tmp_path / "run/model.safetensors").survey.sweeps.gain)
    # With the radio's own error, and its rounding to whole dBm.
    assert gain_db.std(axis=0).mean() == pytest.approx(np.sqrt(4 + 0.75**2 + 1 / 12), rel=0.05)


def test_gain_aware_starts_cold_by_default(tmp_path):
    radio = WalkingRadio(frames=600)
    summary = served(radio, tmp_path, {"policy": "gain-aware"})
    assert (summary["frames"], summary["radio"]["calibration_frames"]) == (600, 0)
    assert radio.mean_loss_db(0, 600) < 1 and radio.mean_beacons(0, 600) < 4
    truth_db = radio.true_snr_db(600).max(axis=1).mean() - radio.mean_loss_db(0, 600)
    assert summary["received_snr_db"] == pytest.approx(truth_db, abs=1)


def test_another_policy_starts_cold_after_a_look(tmp_path):
    settings = {"policy": "neighbour", "radio.calibration_passes": 0}
    found = served(WalkingRadio(frames=30), tmp_path, settings)["radio"]
    assert (found["calibration"], found["calibration_frames"]) == ("look", 8)
    # About four beams of the 63 overlap at any angle.
    assert (found["snr_db"], found["rho_db"]) == pytest.approx((PEAK_SNR_DB, -12.5), abs=1.5)


def test_noise_alone_is_no_calibration(tmp_path):
    with pytest.raises(RunError, match="no beam above the noise"):
        served(WalkingRadio("absent", 400, frames=300), tmp_path, ONE_PASS)


@pytest.mark.parametrize("word", [None, float("-inf"), -999])
def test_beams_that_are_not_heard_spoil_no_scan(word, tmp_path):
    class Deaf(WalkingRadio):
        def _beacon(self, time_s, beam):
            level = super()._beacon(time_s, beam)
            return level if level > NOISE_DBM + 12 else word

    radio = Deaf(frames=BEFORE + 200)
    found = served(radio, tmp_path, {"policy": "neighbour", **ONE_PASS})["radio"]
    assert found["nan"] == found["invalid"] == found["lost"] == 0
    assert radio.mean_loss_db(BEFORE, BEFORE + 200) < 3


def test_a_fault_that_dooms_the_calibration_is_reported_at_once(tmp_path):
    class Short(WalkingRadio):
        def answer(self, request):
            return super().answer(request | {"beams": request.get("beams", [])[:8]})

    radio = Short()
    with pytest.raises(RunError, match="cannot succeed.*power_db has 8 values for 31"):
        served(radio, tmp_path, {})
    assert len(radio.loss_db) <= 50


@pytest.mark.parametrize("noise_db", [NOISE_DBM, None])
def test_two_calls_of_a_driver_make_a_tracked_link(noise_db, monkeypatch):
    radio, settings = WalkingRadio(), {**QUICK, "policy": "gain-aware"}
    monkeypatch.setattr(driver, "time", radio)
    calls = radio.set_beam, radio.read_power_db, BEAMS
    summary = beamtrack.track(*calls, noise_db=noise_db, seconds=99.9, settings=settings).summary
    assert summary["radio"]["beam_s"] == pytest.approx(SLOT_S)
    assert summary["frames"] == pytest.approx(100 / FRAME_S, abs=2)
    assert radio.mean_loss_db(0, 400) < 1
    assert any("noise_db" in each for each in summary["warnings"]) == (noise_db is None)


def test_a_drivers_fault_reaches_the_caller():
    readings = iter([-50.0, -70.0, -70.0, -70.0] * 30)
    with pytest.raises(StopIteration):
        beamtrack.track(int, lambda: next(readings), 4, noise_db=-80, settings=QUICK)
    with pytest.raises(InputError, match="read_power_db gave 'busy' on beam 0"):
        beamtrack.track(int, lambda: "busy", 4)
