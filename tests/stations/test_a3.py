"""Event A3 against ns-3's test vector, and the whole policy against HandoverLab."""

import os
from pathlib import Path

import handoverlab
import numpy as np
import pytest
import scipy.io
from handoverlab.channel.source import Chunk
from handoverlab.engine.core import Engine

import beamtrack
from beamtrack import Link
from beamtrack.messages import Stations
from beamtrack.phy.survey import Survey, Sweeps
from beamtrack.policy import A3, Ltm
from beamtrack.policy.baselines import event_a3
from beamtrack.support.errors import InputError

# The neighbour's lead at 200, 400, ... ms in ns-3's suite lte-ue-measurements-piecewise-2.
LEAD_DB = [-20.8, 0, -20.8, 20.8, -20.8, -2.9, 2.9, 20.8, 2.9, -2.9, -20.8]


def reports_ms(offset_db, hysteresis_db, trigger_ms, k):
    """On entering and each 240 ms from then on, and the times of leaving."""
    event = event_a3.new_event(2, offset_db, hysteresis_db, trigger_ms / 1000, k, 0.2)
    reports, leavings, due = [], [], None
    for now in range(200, 2201, 4):
        if now % 200 == 0:
            event_a3.measure(event, 0, 0.0, now / 1000)
            event_a3.measure(event, 1, LEAD_DB[now // 200 - 1], now / 1000)
        has_entered = event_a3.evaluate(event, 0, now / 1000) == 1
        if due and not has_entered:
            leavings, due = [*leavings, now], None
        elif has_entered and now >= (due or 0):
            reports, due = [*reports, now], now + 240
    return reports, leavings


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ((3.5, 0, 0, 0), [800, 1600]),
        ((0, 0, 0, 0), [800, 1400, 1640, 1880]),
        ((0, 0, 160, 0), [960, 1560, 1800, 2040]),
        ((0, 0, 320, 0), [1720, 1960, 2200]),
        ((0, 3, 0, 0), [800, 1600, 1840, 2080]),
        ((-3.5, 0, 0, 0), [400, 800, 1200, 1440, 1680, 1920, 2160]),
        ((0, 3, 0, 4), [1600, 1840, 2080]),
        ((0, 3, 256, 4), [1856, 2096]),
    ],
)
def test_the_reports_of_the_test_vector(settings, expected):
    assert reports_ms(*settings)[0] == expected


def test_the_vectors_times_of_leaving_and_its_filtered_levels():
    assert reports_ms(0, 3, 0, 0)[1] == [1000, 2200]
    event, levels = event_a3.new_event(1, 0, 0, 0, 4, 0.2), []
    for sample, lead_db in enumerate(LEAD_DB):
        event_a3.measure(event, 0, lead_db, 0.2 * sample)
        levels.append(event.cells["level_db"][0])
    expected = [-20.8, -10.4, -15.6, 2.6, -9.1, -6.0, -1.55, 9.625, 6.263, 1.681, -9.559]
    assert levels == pytest.approx(expected, abs=1e-3)


def test_the_filter_keeps_its_time_constant_at_another_rate():
    event = event_a3.new_event(1, 0, 0, 0, 4, 0.48)
    event_a3.measure(event, 0, 0.0, 0.0)
    event_a3.measure(event, 0, 1.0, 0.02)
    assert event.cells["level_db"][0] == pytest.approx(0.0285, abs=1e-4)


@pytest.fixture(scope="module")
def drives():
    files = sorted(Path(os.environ.get("BEAMTRACK_HANDOVER", "")).absolute().glob("rsrp_*.mat"))
    if not files:
        pytest.skip("BEAMTRACK_HANDOVER names no folder of drives; see docs/stations.md")
    return files


def peers_handovers(rsrp_dbm, offset_db, trigger_s, k):
    """With no interference, and so far over the noise that no link fails."""
    scenario = handoverlab.Scenario.from_dict(
        {
            "layout": {"kind": "open_area", "sites": [[50.0 * n, 0.0] for n in range(5)]},
            "mobility": {"users": 1},
            "radio": {"isolation": 0.0},
            "protocol": {"l1_period_s": 0.01, "l3_k": k, "rrc_detail": "simple"},
            "run": {"duration_s": len(rsrp_dbm) / 100, "warmup_s": 0.0},
        }
    )
    rule = handoverlab.A3(off_db=offset_db, ttt_s=trigger_s)
    engine = Engine(handoverlab.build_world(scenario, 1), rule, True)
    engine.advance(Chunk.from_rsrp(0, rsrp_dbm[:, None] + 300, 1))
    engine.finish()
    done = [event for event in engine.events if event["t_exec"] >= 0]
    return np.array([[event[key] for key in ("src", "tgt", "t_exec")] for event in done])


@pytest.mark.parametrize(("offset_db", "trigger_s", "k"), [(3, 0.16, 4), (1, 0.04, 1), (2, 0, 0)])
def test_it_hands_over_when_handoverlab_does(drives, offset_db, trigger_s, k):
    count = 0
    for file in drives:
        theirs = peers_handovers(scipy.io.loadmat(file)["rsrp"].T, offset_db, trigger_s, k)
        options = {"offset_db": offset_db, "time_to_trigger_s": trigger_s, "filter_k": k}
        settings = {"powers": file, "stations": 5, "frame_s": 0.01, "handover": "baseline"}
        settings |= {"policy": "a3", "policy.options": options, "learner.frozen": True}
        # The receiver's noise, which the peer's samples lack, is then some 100 dB down.
        settings |= {"snr_db": 60, "symbols": 40_000, "learner": "naive"}
        settings |= {"channel.q_out_db": -300, "channel.q_in_db": -300}
        events = beamtrack.run("trace", settings, engine="batch").events
        ours = events[events.event == "executed"][["source", "target", "time_s"]].to_numpy()
        np.testing.assert_allclose(ours, theirs, atol=1e-6, err_msg=file.name)
        count += len(ours)
    assert count > 30


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"filter_period_s": 0}, "filter_period_s over 0"),
        ({"time_to_trigger_s": -1}, "from 0 up"),
        ({"ofset": 1}, "unknown option"),
        ({"shape": (2, 3)}, "station 0"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        A3(Link.plain(8, stations=Stations(beams=(4, 4))), **options)


def test_with_no_budget_it_sweeps_only_what_leaves_room_for_data():
    def probes(beams):
        return Ltm(Link.plain(2 * beams, stations=Stations(beams=(beams, beams)))).plan.probes

    assert (probes(4), probes(32)) == (8, 5)


def test_its_tuning_for_one_fixed_rate_is_not_reused_for_another(monkeypatch, tmp_path):
    steps_db = np.random.default_rng(0).normal(0, 1, (600, 2))
    gain = 10 ** ((15 + 8 * np.sin(steps_db.cumsum(axis=0) / 6)) / 10)
    survey = Survey(sweeps=Sweeps(gain=gain, lengths=np.full(6, 100)))

    def tuned(snr_db, cache):
        (tmp_path / cache).mkdir(exist_ok=True)
        monkeypatch.setattr("beamtrack.support.cache.cache_folder", lambda kind: tmp_path / cache)
        link = Link.plain(2, snr_db, fading=False, stations=Stations(beams=(1, 1)))
        return A3(link, survey=survey).settings

    assert tuned(10, "used") != tuned(22, "fresh") == tuned(22, "used")
