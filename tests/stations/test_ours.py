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


def test_a_longer_interruption_makes_fewer_handovers():
    counts = [
        on_corridor(probes=4, interruption_s=s, episodes=20).summary["handovers"]
        for s in (0, 0.02, 0.2)
    ]
    assert counts[0] > counts[1] > 1.3 * counts[2]


def test_a_map_that_is_too_coarse_is_left_aside_with_a_warning():
    summary = on_corridor(probes=4, episodes=10, **{"channel.cells": 24}).summary
    assert "leaves the map aside" in summary["warnings"][0] and share(summary) > 0.94
