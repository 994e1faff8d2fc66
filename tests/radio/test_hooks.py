"""Whole runs behind each hook."""

import csv
import sys

import pytest
from radios import EXAMPLES, HOOKS, MARKOV, QUICK, running

from beamtrack.engine.runs import run
from beamtrack.support.errors import InputError, RunError

# No answer is lost only because the machine is busy.
PATIENT = {"radio.timeout_s": 20, "radio.silence_s": 60}
# The self-test is slow where beams differ by only 10 dB and fade.
KNOWN = {**QUICK, **MARKOV, **PATIENT, "episodes": 12, "radio.first_test_frame": None}


@pytest.mark.parametrize("hook", HOOKS)
def test_a_hook_does_as_well_as_the_channel_inside(hook):
    summary = run(HOOKS[hook], KNOWN).summary
    # Behind a hook, nobody knows the site's gains.
    inside = run("markov", {**QUICK, "episodes": 12, "evidence": "binary"}).summary
    assert summary["frames"] == summary["radio"]["frames"] == inside["frames"]
    assert summary["se_oracle"] == pytest.approx(inside["se_oracle"], rel=0.02)
    assert summary["se_aligned"] == pytest.approx(inside["se_aligned"], rel=0.1)


@pytest.mark.parametrize("hook", HOOKS)
def test_gain_aware_runs_on_calibration_sweeps(hook):
    settings = {"policy": "gain-aware", "episodes": 4, "radio.calibration_passes": 5}
    summary = run(HOOKS[hook], {**QUICK, **PATIENT, **settings}).summary
    assert summary["radio"]["calibration_frames"] > 200
    assert summary["se_delivered"] > 0.8 * summary["se_oracle"]


def test_calibration_finds_the_emulated_link_through_iq():
    settings = {"calibrate": True, "snr_db": 12, "radio.snr_db": 30, "episodes": 1}
    radio = run("hil", {**KNOWN, **settings, "radio.calibration_passes": 3}).summary["radio"]
    assert (radio["snr_db"], radio["rho_db"]) == pytest.approx((12, -10.2), abs=1)


def test_the_genie_runs_on_what_an_emulator_tells():
    summary = run("hil", {**KNOWN, "policy": "genie", "learner": "truth", "episodes": 2}).summary
    assert summary["alignment_rate"] > 0.95


@pytest.mark.parametrize(("form", "pattern"), [("stream", "pub-sub"), ("pdu", "req-rep")])
def test_the_emulator_speaks_the_other_formats_and_patterns(form, pattern):
    summary = run("hil", {**KNOWN, "format": form, "pattern": pattern, "episodes": 1}).summary
    assert summary["frames"] > 20
    assert summary["radio"]["lost"] == 0


@pytest.mark.parametrize("hook", HOOKS)
def test_every_fault_is_counted_and_every_frame_accounted_for(hook, tmp_path):
    waits = {"radio.timeout_s": 0.03, "emulator.timeout_s": 0.03}
    settings = {**KNOWN, **waits, "faults": 0.015 if hook == "iq" else 0.04}
    summary = run(HOOKS[hook], settings, out=tmp_path).summary
    radio = summary["radio"]
    for kind in ("repeated", "truncated", "oversized", "nan"):
        assert radio[kind] == pytest.approx(summary["emulated_faults"][kind], abs=1)
    assert min(radio[kind] for kind in summary["emulated_faults"]) > 0
    with (tmp_path / "frames.csv").open() as records:
        rows = list(csv.DictReader(records))
    assert len(rows) == radio["frames"] == summary["frames"] + radio["unscored_frames"]
    frames = (
        len(rows) + radio.get("skipped_frames", 0) + radio.get("self_test", {}).get("frames", 0)
    )
    assert frames == pytest.approx(
        run("markov", {**QUICK, "episodes": 12}).summary["frames"], abs=3
    )
    assert summary["se_delivered"] > 0.5 * summary["se_oracle"]


@pytest.mark.parametrize("hook", ["measurement", "policy"])
def test_the_short_clients_close_the_loop(hook, tmp_path):
    client, address = EXAMPLES / f"{hook}_client.py", f"ipc://{tmp_path}/radio"
    assert len(client.read_text().splitlines()) <= 40
    assert "beamtrack" not in client.read_text()
    with running(sys.executable, client, address) as child:
        summary = run(HOOKS[hook], {**QUICK, **PATIENT, "address": address, "episodes": 10}).summary
        assert child.wait(60) == 0
    assert (summary["frames"], summary["se_aligned"]) == (400, None)
    assert summary["se_delivered"] > 3.5
    assert summary["radio"]["usable_beams"] == list(range(8))


def test_a_plan_saves_calls_and_changes_no_decision(tmp_path):
    radios, records = {}, {}
    for planned in (True, False):
        address, out = f"ipc://{tmp_path}/{planned}", tmp_path / f"run-{planned}"
        known = {"rho_db": -12, "episodes": 8, "planned": planned, "address": address}
        with running(sys.executable, EXAMPLES / "policy_client.py", address):
            summary = run(HOOKS["policy"], {**QUICK, **PATIENT, **known}, out=out).summary
        radios[planned], records[planned] = summary["radio"], (out / "feedback.jsonl").read_text()
    assert records[True] == records[False]
    assert radios[True]["calls"] < 1.2 * 320 < 2 * 320 < radios[False]["calls"]
    assert radios[True]["lost"] == radios[True]["invalid"] == 0


@pytest.mark.parametrize("hook", ["measurement", "policy"])
def test_a_radio_that_never_comes_ends_the_run(hook, tmp_path):
    settings = {**QUICK, "address": f"ipc://{tmp_path}/radio", "radio.join_s": 0.2}
    with pytest.raises(RunError, match=r"radio at ipc://.* has been silent for 0.2 s"):
        run(HOOKS[hook], settings)


def test_a_radio_of_another_shape_is_refused():
    with pytest.raises(InputError, match="the radio has 15 beams, but beams is set to 9"):
        run("hil", {**KNOWN, "beams": 9})


def test_a_paced_run_keeps_time_and_counts_what_it_misses():
    settings = {**KNOWN, "episodes": 1, "paced": True}
    summary = run("hil", settings).summary
    pacing = summary["pacing"]
    assert summary["wall_s"] > 0.02 * (summary["frames"] - 1)
    assert pacing["deadlines"] > pacing["frames"] == summary["frames"]
    assert pacing["latency_p50_us"] <= pacing["latency_p99_us"] <= pacing["latency_max_us"]
    # Each round pays for three slots of turnaround.
    assert (
        summary["overhead"] * 50
        >= summary["probes_per_frame"]
        + 3 * (pacing["deadlines"] - pacing["slipped_frames"] - pacing["frames"]) / pacing["frames"]
        - 1e-6
    )
    assert run("hil", {**settings, "radio.slot_s": 1e-6}).summary["pacing"]["miss_rate"] > 0.9


def test_a_capped_plan_fits_and_keeps_the_likeliest_paths(tmp_path, monkeypatch):
    from beamtrack.radio.pipes import JsonPipe

    sizes, send = [], JsonPipe.send
    monkeypatch.setattr(
        JsonPipe, "send", lambda *call: sizes.append(len(call[1][0])) or send(*call)
    )
    client = (EXAMPLES / "policy_client.py").read_text()
    found = {}
    for cap in (None, 600, 10):
        address, out = f"ipc://{tmp_path}/{cap}", tmp_path / f"run-{cap}"
        capped = client.replace(
            '"wants_plan": True', f'"wants_plan": True, "max_plan_bytes": {cap}'
        )
        with running(sys.executable, "-c", capped, address):
            known = {"rho_db": -12, "episodes": 4, "address": address}
            radio = run(HOOKS["policy"], {**QUICK, **PATIENT, **known}, out=out).summary["radio"]
        found[cap] = max(sizes), radio["calls"], (out / "feedback.jsonl").read_text()
        sizes.clear()
    assert found[600][0] <= 600 < found[None][0]
    assert found[None][1] < found[600][1] < found[10][1]
    assert found[None][2] == found[600][2] == found[10][2]
