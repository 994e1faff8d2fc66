"""Several stations on radios, in NR, in captures, and in the commands."""

import json

import numpy as np
import pandas as pd
import pytest
from scenes import require_tracer
from shell import beamtrack as command
from shell import beamtrack_json

import beamtrack
from beamtrack.blocks._messages import Action
from beamtrack.blocks.nr_tx import NrTx
from beamtrack.messages import Stations
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.nr.search import find_blocks
from beamtrack.phy.nr.tuning import Tuning
from beamtrack.phy.nr.waveform import Cell
from beamtrack.readers.sweeps import read_sweeps
from beamtrack.support.errors import InputError


class Panels:
    """A panel of 12 beams and one of 8; the first is blocked in the run's middle third."""

    def __init__(self, second_db=-56):
        self.readings, self.second_db = 0, second_db

    def set_beam(self, beam):
        self.beam = beam

    def read_power_db(self):
        self.readings += 1
        if self.beam >= 12:
            return self.second_db - min(3 * (self.beam - 15) ** 2, 25)
        return -50 - 25 * (400 < self.readings < 800) - min(3 * (self.beam - 7) ** 2, 25)


def test_track_changes_panel_and_back():
    kit = Panels()
    result = beamtrack.track(
        kit.set_beam, kit.read_power_db, 20, stations=[12, 8], noise_db=-80, frames=400,
        settings={"interruption_s": 0.002, "radio.slot_s": 1e-4, "placement": "single"},
    )  # fmt: skip
    assert result.frames.chosen.iloc[[60, 190, -1]].tolist() == [7, 15, 7]
    assert result.summary["handovers"] == 2 and result.summary["se_bound"] is None


@pytest.mark.parametrize("policy", ["gain-aware", "ltm"])
def test_passes_that_the_radio_does_not_mark_change_no_handover(policy):
    """A frame is 1 ms, so that a handover takes 24 of them, and lies across such passes."""

    def tracked(pass_frames):
        kit, settings = Panels(-63), {"radio.slot_s": 2e-5, "radio.pass_frames": pass_frames}
        settings |= {"policy": policy, "learner": "naive"}
        settings |= {"radio.calibrate": False, "radio.calibration_passes": 0}
        return beamtrack.track(
            kit.set_beam, kit.read_power_db, 20, stations=[12, 8], noise_db=-76, frames=600,
            settings=settings | {"placement": "single", "rate": "adaptive"},
        )  # fmt: skip

    whole, cut = tracked(1000), tracked(15)
    assert cut.frames.station.tolist() == whole.frames.station.tolist()
    assert (cut.summary["handovers"], cut.summary["ping_pongs"]) == (2, 1)
    assert cut.summary["time_of_stay_s"] == pytest.approx(whole.summary["time_of_stay_s"])


def test_track_refuses_a_grouping_before_the_radio_is_touched():
    with pytest.raises(InputError, match="do not split evenly"):
        beamtrack.track(pytest.fail, pytest.fail, 20, stations=3)


@pytest.mark.parametrize("flowgraph", ["measurement", "examples/policy_service.yaml"])
@pytest.mark.parametrize("policy", ["gain-aware", "er-mdp"])
def test_a_radio_that_tells_of_its_stations(flowgraph, policy, pytestconfig):
    site = {"stations": 2, "fading": "none", "trajectories": 100, "road_length_m": 60}
    site |= {"ue_array": [1, 1], "ue_beams": [1, 1], "bs_array": [8, 2], "bs_beams": [8, 1]}
    path = flowgraph if flowgraph == "measurement" else pytestconfig.rootpath / flowgraph
    settings = {"emulator.options": site, "episodes": 8, "policy": policy, "learner": "naive"}
    result = beamtrack.run(path, settings | {"radio.timeout_s": 60, "radio.silence_s": 120})
    summary = result.summary
    assert summary["handovers"] >= 6 and set(result.frames.station) == {0, 1}
    assert 0.6 * summary["se_bound"] < summary["se_delivered"] < summary["se_bound"]
    assert (result.frames.query("outage == 1").se_delivered == 0).all()


def test_each_station_is_a_cell_with_its_own_id_and_indices():
    frame = {"slots": 160, "slot_s": 125e-6, "bandwidth_hz": 95.04e6}
    sender = NrTx(cell_id=1007)
    sender(link=beamtrack.Link.plain(100, stations=Stations(beams=(60, 40)), **frame))
    (burst,) = sender(listen=Action(0, 0, 0, [59, 62]))
    stream = np.zeros(614_400, np.complex64)
    for start_s, samples in zip(burst.start_s, burst.samples, strict=True):
        stream[round(start_s * 122.88e6) :][: len(samples)] = samples
    found = find_blocks(lambda at, n: stream[at : at + n], len(stream), Tuning(122.88e6, 120e3))
    assert [(block.cell_id, block.ssb_index) for block in found] == [(0, 2), (1007, 59)]


def test_nr_runs_with_several_cells(pytestconfig):
    require_tracer()
    settings = {"episodes": 3, "placement": "single", "learner": "naive", "probes": 4}
    result = beamtrack.run(pytestconfig.rootpath / "examples/nr_cells.yaml", settings)
    summary = result.summary
    assert summary["handovers"] >= 3 and 0.8 < summary["se_delivered"] / summary["se_bound"] < 1
    assert (result.frames.query("outage == 1").se_delivered < 0.2).all()


def test_ssb_writes_all_cells_for_replay(tmp_path):
    def fading(time_s):
        return {} if 0.05 < time_s < 0.09 else {1: 0.02, 2: 0.01}

    samples = 0.01 * complex_normal(np.random.default_rng(0), (int(0.155 * 3.84e6),))
    Cell(cell_id=300, amplitudes=fading, case="A").add_to(samples, 3.84e6)
    # This one is not synchronised with the other, and sends twice as often.
    Cell(cell_id=9, amplitudes={0: 0.01}, case="A", period_s=0.01).add_to(samples[26_000:], 3.84e6)
    samples.tofile(tmp_path / "a.cf32")
    flags = "--rate-hz", 3.84e6, "--scs-hz", 15e3, "--out", tmp_path / "a.csv", "--cell"
    assert "or all" in command("ssb", tmp_path / "a.cf32", *flags, "both", expect=2).stderr
    found = beamtrack_json("ssb", tmp_path / "a.cf32", *flags, "all")["table"]
    assert (found["cell_ids"], found["rows"], found["unheard"]) == ([9, 300], 8, 4)
    sweeps = read_sweeps(tmp_path / "a.csv")
    assert sweeps.stations == {"9": 1, "300": 2} and sweeps.row_s == pytest.approx(0.02, rel=1e-3)
    assert sweeps.power.argmax(axis=1).tolist() == [1, 1, 1, 0, 0, 1, 1, 1]


def test_sectors_lists_and_draws_the_stations(tmp_path):
    printed = command("sectors", "corridor", "--out", tmp_path / "s").stdout
    assert "station 1 at (0, -15, 6) is the strongest in 33" in printed
    facts = json.loads((tmp_path / "s/sectors.json").read_text())
    assert [own["position_m"][0] for own in facts["stations"]] == pytest.approx([-40, 0, 40])
    assert not facts["warnings"] and (tmp_path / "s/sectors.png").stat().st_size > 50_000


def test_a_stations_own_file_is_found_beside_the_flowgraph(tmp_path):
    np.save(tmp_path / "w.npy", np.fft.fft(np.eye(4)) / 2)
    own = "{position_m: [30, 15, 6], array: [4, 1], weights: w.npy}"
    (tmp_path / "a.yaml").write_text(f"extends: corridor\nvariables: {{stations: [{{}}, {own}]}}\n")
    link = beamtrack.load(tmp_path / "a.yaml").nodes["channel"].block.medium().link
    assert link.stations.beams[1] <= 4 < link.stations.beams[0] and link.pairs[-1, 0] >= 32


def test_the_bench_scores_handover(tmp_path):
    flags = "--reports", "real", "--probes", 4, "--set", "episodes=4", "--workers", 1
    flags += "--set", "channel.calibration_passes=2", "--set", "channel.trajectories=20"
    command("bench", "--case", "corridor", *flags, "--out", tmp_path / "b")
    rows = pd.read_csv(tmp_path / "b/bench.csv")
    assert len(rows) == 8 and rows.share_of_bound.between(0.85, 1).all()
    assert set(rows[rows.budget.isna() & (rows.policy != "gain-aware")].probes_per_frame) == {90}
    assert "ping-pongs" in (tmp_path / "b/tables.md").read_text()


def test_what_has_one_station_refuses_several(pytestconfig, tmp_path):
    assert "one station" in command("validate", "corridor", expect=2).stderr
    settings = {"stations": 2, "recording": tmp_path / "a", "channel.trajectories": 50}
    with pytest.raises(InputError, match="one station's link"):
        beamtrack.run(pytestconfig.rootpath / "examples/record.yaml", settings)
