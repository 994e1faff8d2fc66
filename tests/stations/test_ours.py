"""`gain-aware` with several stations."""

import msgspec
import numpy as np
import pytest

import beamtrack
from beamtrack.learning.store import load_model, save_model
from beamtrack.support.errors import InputError, RunError

REAL = {"report_error_db": 1, "report": "nr", "report_delay_frames": 1}


def share(summary):
    return summary["se_delivered"] / summary["se_bound"]


def on_corridor(**settings):
    return beamtrack.run("corridor", REAL | {"episodes": 60} | settings, engine="batch")


@pytest.mark.parametrize("survey", ["map", "sweeps"])
def test_four_probes_do_better_than_ltm_with_full_sweeps(survey):
    ours, ltm = on_corridor(probes=4, survey=survey).summary, on_corridor(policy="ltm").summary
    assert ours["probes_per_frame"] < 4.05 and ltm["probes_per_frame"] == 90
    assert share(ours) > 0.98 > share(ltm) / (1 - ltm["overhead"]) > 0.96
    assert ours["outage"] <= ltm["outage"] and ours["ping_pongs"] <= ltm["ping_pongs"]


@pytest.mark.parametrize(("stations", "least"), [(3, 0.95), (8, 0.92)])
def test_from_cold(stations, least):
    result = on_corridor(probes=4, stations=stations, **{"policy.cold": True})
    late, summary = result.frames.query("episode >= 20"), result.summary
    bound = late.se_oracle.mean() * summary["se_bound"] / summary["se_oracle"]
    assert late.se_delivered.mean() > least * bound
    assert result.frames.probes.rolling(1000).mean().max() < 4.2


def test_it_does_not_settle_on_a_wrong_place_where_a_blockage_would_explain_the_readings():
    """Two ways past two far-apart stations, whose end-on beams look alike."""
    panel = {"array": [8, 8], "beams": [12, 4], "beam_spacing": 0.75}
    stations = [
        panel | {"position_m": [-52, -15, 6.4], "orientation_deg": [84, 10, 0]},
        panel | {"position_m": [48, 12, 7.2], "orientation_deg": [-100, 10, 0]},
    ]
    routes = {"channel.routes": [[[-90, 0], [90, 0]], [[90, 3], [-90, 3]]]}
    result = on_corridor(probes=4, stations=stations, episodes=40, speed_mps=12, **routes)
    assert result.frames.query("episode >= 20").power_loss_db.mean() < 0.6


def street(tmp_path, passes=30, frames=120):
    """Station 0 is 6 dB the stronger, until a corner takes it away within a frame."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(passes):
        along = np.arange(0, 1, rng.uniform(0.9, 1.1) / frames)[:, None]
        lobes = [np.sinc((np.arange(16) - 15 * x) / 2.5) ** 2 + 0.003 for x in (along, 1 - along)]
        rows.append(np.stack([lobes[0] * np.where(along < 0.6, 1, 1e-5), lobes[1] / 4], axis=1))
    np.save(tmp_path / "a.npy", np.concatenate(rows))
    np.save(tmp_path / "p.npy", np.repeat(np.arange(passes), [len(own) for own in rows]))
    files = {"powers": tmp_path / "a.npy", "passes": tmp_path / "p.npy"}
    return (
        files | REAL | {"rate": "adaptive", "learner": "naive", "probes": 4, "policy": "gain-aware"}
    )


@pytest.mark.parametrize("handover", ["ltm", "baseline"])
@pytest.mark.parametrize("train_fraction", [0.5, 0])
def test_it_leaves_before_the_corner_that_costs_ltm_its_command(tmp_path, handover, train_fraction):
    settings = street(tmp_path) | {"handover": handover, "train_fraction": train_fraction}

    def lost(**own):
        events = beamtrack.run("trace", settings | own, engine="batch").events
        return len(events.query("episode >= 20 and event == 'command_lost'"))

    assert lost(policy="ltm", **{"policy.offset_db": 3}) > 5 and lost() <= 1


@pytest.mark.parametrize("train_fraction", [0.5, 0])
def test_a_model_brings_the_corner_along(tmp_path, train_fraction):
    settings = street(tmp_path) | {"train_fraction": train_fraction}
    beamtrack.run("trace", settings, engine="batch", out=tmp_path / "run")
    model = tmp_path / "run/model.safetensors"
    again = settings | {"train_fraction": 0, "episodes": 3}
    taught, new = (
        beamtrack.run("trace", again | {"model": own}, engine="batch").summary
        for own in (model, None)
    )
    assert taught["handover_failures"] == 0 < new["handover_failures"] and not taught["warnings"]

    stored = load_model(model)
    knowledge = stored.space.knowledge | {
        "stations_risk": -1 - stored.space.knowledge["stations_risk"]
    }
    space = msgspec.structs.replace(stored.space, knowledge=knowledge)
    save_model(
        model, kind=stored.kind, space=space, chain=stored.chain, epochs=1, state=stored.state
    )
    with pytest.raises((InputError, RunError), match="damaged: see risk"):
        beamtrack.run("trace", again | {"model": model}, engine="batch")
    with pytest.raises(InputError, match="the model is for"):
        beamtrack.run("trace", again | {"model": model, "stations": 1}, engine="batch")


def replayed(tmp_path, power_db, **settings):
    np.save(tmp_path / "a.npy", power_db)
    own = {"powers": tmp_path / "a.npy", "rate": "adaptive", "learner": "naive", "unit": "db"}
    return beamtrack.run("trace", own | {"train_fraction": 0} | settings, engine="batch")


@pytest.mark.parametrize("handover", ["ltm", "baseline"])
@pytest.mark.parametrize("policy", ["gain-aware", "ltm"])
def test_a_command_that_is_lost_on_a_dead_beam_comes_over_another(tmp_path, policy, handover):
    """The direct path goes for good. A reflection is left, and the other station is better."""
    power_db = np.full((200, 2, 4), -105.0)
    power_db[:100, 0, 0], power_db[:, 0, 3], power_db[:, 1, 1] = -60, -76, -66
    settings = {"policy": policy, "handover": handover, "probes": 8, "report_delay_frames": 1}
    result = replayed(tmp_path, power_db, **settings)
    done = result.events.query("event == 'handover'")
    assert result.summary["link_failures"] == 0 and done.frame.between(100, 115).tolist() == [True]


def test_the_charge_for_a_ping_pong_sends_no_handover_to_a_worse_station(tmp_path):
    """Station 0 dips, and is back when station 1 falls. Station 2 is always 2 dB under it."""
    power_db = np.tile([-60.0, -62, -62], (300, 1))
    power_db[200:220, [0, 2]], power_db[230:, 1] = -75, -75
    result = replayed(tmp_path, power_db[..., None], policy="gain-aware", probes=3)
    assert result.events.query("event == 'handover'").target.tolist() == [1, 0]


@pytest.mark.parametrize("interruption_s", [0.02, 0.06])
@pytest.mark.parametrize(("station", "level_db"), [(0, -72), (1, -54)])
def test_a_lead_of_6_db_is_taken_at_once(tmp_path, station, level_db, interruption_s):
    """Although a level that has fallen or risen is expected to come back within a second."""
    power_db = np.tile([-60.0, -66], (400, 1))
    power_db[300:, station] = level_db
    settings = REAL | {"policy": "gain-aware", "probes": 2, "interruption_s": interruption_s}
    events = replayed(tmp_path, power_db[..., None], **settings).events
    assert events.query("event == 'executed'").frame.between(300, 306).tolist() == [True]


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("heard", range(4))
def test_it_begins_on_a_weak_station_and_not_on_one_that_is_silent(tmp_path, heard, delay):
    """The others come within reach later, so that this one is at an SNR of 0 dB."""
    power_db = np.full((200, 4), -60.0)
    power_db[:60] = np.where(np.arange(4) == heard, -80, -300)
    settings = {"policy": "gain-aware", "report_delay_frames": delay}
    result = replayed(tmp_path, power_db[..., None], **settings)
    assert set(result.frames.station[delay:60]) == {heard}


@pytest.mark.parametrize("frame_s", [0.001, 0.005, 0.02])
def test_it_goes_back_from_a_station_that_is_blocked_whatever_the_frame(tmp_path, frame_s):
    """The return comes within a second, and so is charged as a ping-pong."""
    steps = round(0.2 / frame_s)
    power_db = np.repeat([[-60.0, -66], [-78, -62], [-60, -78], [-60, -78]], steps, axis=0)
    settings = {"policy": "gain-aware", "probes": 2, "frame_s": frame_s}
    events = replayed(tmp_path, power_db[..., None], **settings).events
    executed_s = events.query("event == 'executed'").time_s.tolist()
    assert executed_s == pytest.approx([0.2, 0.4], abs=0.03)


def test_a_longer_interruption_makes_fewer_handovers():
    counts = [
        on_corridor(probes=4, interruption_s=s, episodes=20).summary["handovers"]
        for s in (0, 0.02, 0.2)
    ]
    assert counts[0] > counts[1] > 1.3 * counts[2]


def test_a_map_that_is_too_coarse_is_left_aside_with_a_warning():
    summary = on_corridor(probes=4, episodes=10, **{"channel.cells": 24}).summary
    assert "leaves the map aside" in summary["warnings"][0] and share(summary) > 0.94
