"""Handover, link failure and their scores, with a policy that follows a script."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import beamtrack
from beamtrack import Link, Policy, Scan, Send
from beamtrack.engine.environment import BeamTracking
from beamtrack.messages import Stations
from beamtrack.phy.detection import as_nr_reports
from beamtrack.phy.mobility_score import add_to_bound, new_bound
from beamtrack.support.errors import InputError

FRAMES, BITS = 150, 0.6 * np.log2(101)


class Scripted(Policy):
    """Sends on `beams[n]` from frame n on. It notes what the link tells it."""

    told = []

    def __init__(self, link, *, beams, scan=()):
        super().__init__(link)
        self._beams, self._scan, self._frame = dict(beams), scan, -1
        Scripted.told = []

    def begin_frame(self, new_pass):
        self._frame += 1
        self._beam = self._beams.get(self._frame, getattr(self, "_beam", 0))
        self.told.append(self.serving_beam)

    def decide(self, slot):
        return Scan(self._scan) if self._scan and slot == 0 else Send(self._beam)


def settings_for(tmp_path, dead=()):
    """Two stations of two beams, all at 20 dB but where one is `dead`: (station, from, until)."""
    power_db = np.full((FRAMES, 2, 2), -60.0)
    for station, first, end in dead:
        power_db[first:end, station] = -120
    np.save(tmp_path / "a.npy", power_db)
    quick = {"placement": "single", "learner": "naive", "rate": "adaptive"}
    return {"powers": tmp_path / "a.npy", **quick}


def played(tmp_path, beams, dead=(), scan=(), out=None, **settings):
    script = {"policy": Scripted, "policy.options": {"beams": list(beams.items()), "scan": scan}}
    return beamtrack.run("trace", settings_for(tmp_path, dead) | script | settings, out=out)


def events(result):
    return list(zip(result.events.frame, result.events.event, strict=True))


@pytest.mark.parametrize(
    ("handover", "executed", "dark"), [("baseline", 13, 2), ("cho", 10, 2), ("ltm", 10, 1)]
)
def test_each_procedure_takes_its_usual_times(tmp_path, handover, executed, dark):
    result = played(tmp_path, {0: 1, 10: 3}, handover=handover)
    done = executed + dark - 1
    assert events(result) == [(10, "requested"), (executed, "executed"), (done, "handover")]
    frames = result.frames
    assert frames.chosen.tolist() == [1] * executed + [3] * (FRAMES - executed)
    assert frames.station.tolist() == [beam // 2 for beam in frames.chosen]
    assert Scripted.told == [-1, *frames.chosen[:-1]]
    is_dark = (frames.frame >= executed) & (frames.frame <= done)
    np.testing.assert_allclose(frames.se_delivered, BITS * ~is_dark, rtol=1e-5)
    assert result.summary["outage"] == pytest.approx(dark / FRAMES)
    assert result.summary["se_bound"] == pytest.approx(BITS)


def test_an_interruption_need_not_be_whole_frames(tmp_path):
    result = played(tmp_path, {10: 2}, interruption_s=0.03)
    np.testing.assert_allclose(result.frames.se_delivered[9:13] / BITS, [1, 0, 0.5, 1], atol=1e-5)
    assert result.events.time_s.tolist() == [0.2, 0.2, 0.23]


def test_going_back_during_the_preparation_cancels_it(tmp_path):
    result = played(tmp_path, {10: 2, 12: 0}, handover="baseline")
    assert events(result) == [(10, "requested"), (12, "cancelled")]
    assert result.summary["handovers"] == result.summary["outage"] == 0


def test_conditional_handovers_are_prepared_anew_after_each(tmp_path):
    result = played(tmp_path, {10: 2, 12: 0}, handover="cho", preparation_s=0.2)
    assert [frame for frame, event in events(result) if event == "executed"] == [10, 22]


@pytest.mark.parametrize("handover", ["baseline", "ltm"])
def test_a_command_is_lost_on_a_blocked_link_and_comes_once_that_is_back(tmp_path, handover):
    result = played(tmp_path, {11: 2}, dead=[(0, 10, 30)], handover=handover)
    assert [event for _, event in events(result)] == [
        "requested",
        "command_lost",
        "executed",
        "handover",
    ]
    assert (30, "executed") in events(result)
    summary = result.summary
    assert (summary["handover_failures"], summary["handover_failure_rate"]) == (1, 0.5)


def test_a_conditional_handover_needs_no_command(tmp_path):
    summary = played(tmp_path, {11: 2}, dead=[(0, 10, FRAMES)], handover="cho").summary
    assert (summary["handovers"], summary["handover_failures"]) == (1, 0)
    assert summary["outage"] == pytest.approx(3 / FRAMES)


def test_a_link_fails_after_t310_and_is_established_again(tmp_path):
    # The mean over 200 ms falls under Qout when its last good frame has gone.
    result = played(tmp_path, {81: 3}, dead=[(0, 10, FRAMES)])
    assert events(result) == [(19 + 50, "link_failure"), (69 + 12, "reestablished")]
    assert result.summary["outage"] == pytest.approx((69 + 12.5 - 10) / FRAMES)
    assert (result.summary["link_failures"], result.summary["handover_failures"]) == (1, 0)
    assert any("radio link failed 1 time" in each for each in result.summary["warnings"])


def test_t310_stops_when_the_link_comes_back(tmp_path):
    assert played(tmp_path, {}, dead=[(0, 10, 68)]).summary["link_failures"] == 0


def test_a_failure_during_the_preparation_and_a_dead_target_are_failed_handovers(tmp_path):
    late = played(tmp_path, {68: 2}, dead=[(0, 10, FRAMES)], handover="baseline")
    assert (69, "failed_in_preparation") in events(late) and late.summary["handover_failures"] == 1
    wrong = played(tmp_path, {10: 2, 11: 0}, dead=[(1, 0, 50)])
    assert events(wrong)[2:] == [(10, "target_failed"), (23, "reestablished")]
    assert (wrong.summary["handovers"], wrong.summary["handover_failures"]) == (0, 1)


def test_ping_pongs_and_the_time_of_stay(tmp_path):
    result = played(tmp_path, {10: 2, 59: 0, 109: 2}, out=tmp_path / "run")
    summary = result.summary
    assert (summary["handovers"], summary["ping_pongs"]) == (3, 1)
    assert summary["time_of_stay_s"] == pytest.approx(0.99)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "run/events.csv"), result.events)
    assert [*pd.read_csv(tmp_path / "run/frames.csv")][-2:] == ["station", "outage"]
    assert "<h2>Stations" in (tmp_path / "run/report.html").read_text()


def test_one_station_leaves_the_files_as_they_were(tmp_path):
    result = played(tmp_path, {10: 2}, out=tmp_path / "run", stations=1)
    assert [*pd.read_csv(tmp_path / "run/frames.csv")][-1] == [*result.frames][-1] == "overhead"
    assert "handovers" not in json.loads((tmp_path / "run/run.json").read_text())["summary"]
    assert not (tmp_path / "run/events.csv").exists() and set(Scripted.told) == {-1}
    with pytest.raises(InputError, match="one station"):
        result.events  # noqa: B018


def test_a_scan_pays_for_each_neighbour_in_it_once(tmp_path):
    result = played(tmp_path, {10: 2}, scan=[0, 1], **{"channel.neighbour_slots": 3})
    assert result.frames.training_slots.tolist() == [3] * 11 + [6] * (FRAMES - 11)


def test_an_nr_report_holds_four_beams_of_each_station():
    beams, station = np.random.default_rng(0).permutation(12), np.repeat([0, 1], 6)
    gamma = 10.0 ** (beams * 0.2 + 2)
    as_nr_reports(gamma, beams, station, np.zeros(12))
    np.testing.assert_allclose(gamma, 10.0 ** (beams * 0.2 + 2) * (beams % 6 >= 2), rtol=1e-6)


@pytest.mark.parametrize(("interruption", "delay"), [(0, 0), (0.4, 0), (1, 0), (2.5, 0), (1, 2)])
def test_the_bound_is_the_best_of_all_choices(interruption, delay):
    rates = np.random.default_rng(1).exponential(1, (7, 3)) ** 3

    def delivered(stations):
        total = dark = 0.0
        for frame, station in enumerate(stations):
            if frame > delay and station != stations[frame - 1]:
                if dark > 0:
                    return 0.0
                dark = interruption
            total, dark = total + rates[frame, station] * (1 - min(dark, 1)), max(dark - 1, 0)
        return total

    stations = Stations(beams=(1, 1, 1), interruption_s=0.02 * interruption)
    bound = new_bound(Link.plain(3, stations=stations, report_delay_frames=delay))
    index = np.tile(np.arange(7), 2)
    twice = sum(
        add_to_bound(bound, index[p], np.tile(rates, (2, 1))[p])
        for p in np.split(np.arange(14), [3, 9])
    )
    assert twice == pytest.approx(2 * max(map(delivered, itertools.product(range(3), repeat=7))))


@pytest.mark.parametrize("policy", ["ltm", "a3", "er-mdp", "genie", "gain-aware", "climb"])
def test_both_engines_agree_frame_by_frame(tmp_path, policy):
    """Levels are whole steps of NR's apart, and 60 dB of SNR cannot change a report."""
    time = np.arange(400) % 100
    rank = abs(np.arange(6) - time[:, None] / 19.7 - 0.1).argsort(axis=1).argsort(axis=1)
    level_db = np.column_stack([-20.0 * (time % 50 > 30), np.full(400, -8.0), -16.0 + 0 * time])
    np.save(tmp_path / "a.npy", level_db[:, :, None] - 2 * rank[:, None] - 60)
    np.save(tmp_path / "p.npy", np.arange(400) // 100)
    settings = {"powers": tmp_path / "a.npy", "passes": tmp_path / "p.npy", "policy": policy}
    settings |= {"snr_db": 60, "symbols": 4000, "report": "nr", "report_delay_frames": 1}
    settings |= {"handover": "baseline", "interruption_s": 0.03, "channel.q_out_db": 45}
    settings |= {"channel.q_in_db": 46, "channel.t310_s": 0.1, "channel.neighbour_slots": 1}
    settings |= {"rate": "adaptive", "data_phase.max_snr_db": 60, "train_fraction": 0}
    settings |= {"learner": "naive", "sync_learning": True, "placement": "single", "probes": 6}
    batch, stream = (beamtrack.run("trace", settings, engine=each) for each in ("batch", "stream"))
    np.testing.assert_allclose(stream.frames, batch.frames, rtol=1e-5)
    pd.testing.assert_frame_equal(stream.events, batch.events)
    assert stream.summary["se_bound"] == pytest.approx(batch.summary["se_bound"], rel=1e-5)
    assert batch.summary["se_delivered"] < batch.summary["se_bound"] < batch.summary["se_oracle"]
    assert len(batch.events) or policy == "gain-aware"


@pytest.mark.parametrize("streams", [False, True])
def test_an_agent_changes_station_by_its_data_beam(tmp_path, streams):
    # The batch engine has no stand-in for this block, so the environment streams.
    idle = "blocks: {turn: {type: carrier_offset, offset_hz: 0, process: link}}\n"
    idle += "insert: [channel.burst -> turn -> matched_filter]"
    (tmp_path / "a.yaml").write_text(f"extends: trace\n{idle * streams}")
    graph = beamtrack.load(tmp_path / "a.yaml", settings_for(tmp_path) | {"handover": "baseline"})
    env, rows = BeamTracking(graph, probes=1), []
    env.reset(seed=0)
    for frame in range(20):
        env.step([4])
        observation, reward, _, _, info = env.step([0 if frame < 10 else 3])
        rows.append((info["station"], info["outage"], info["handover"], round(reward / BITS)))
        assert observation[8:12].argmax() == info["chosen"]
    before, dark, after = (0, 0, False, 1), [(1, 1, False, 0), (1, 1, True, 0)], (1, 0, False, 1)
    assert rows == [before] * 13 + dark + [after] * 5


@pytest.mark.parametrize("rule", [None, "ltm"])
def test_a_run_says_when_an_untuned_rule_chooses_the_station(tmp_path, rule):
    np.save(tmp_path / "a.npy", np.tile([[-60.0, -70.0], [-75.0, -80.0]], (60, 1, 1)))
    settings = {"powers": tmp_path / "a.npy", "policy": "er-mdp", "policy.station_rule": rule}
    summary = beamtrack.run("trace", settings | {"learner": "naive"}, engine="batch").summary
    assert any("untuned ltm" in each for each in summary["warnings"]) == (rule is None)
