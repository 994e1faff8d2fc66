"""Mobility, codebooks, fading and outages through whole runs."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scenes import YARD, needs_sionna, require_tracer, write_scene

import beamtrack
from beamtrack.engine.runs import SUMMARY_KEYS
from beamtrack.phy import codebooks
from beamtrack.phy.arrays import PlanarArray

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"policy": "er-mdp", "learner": "truth", "placement": "single", "episodes": 20}


def load(flowgraph, channel, **variables):
    settings = {f"channel.{name}": value for name, value in channel.items()}
    return beamtrack.load(flowgraph, {**QUICK, **settings, **variables})


def medium(graph):
    return graph.nodes["channel"].block.medium()


def scores(graph, engine="batch"):
    summary = beamtrack.run(graph, engine=engine).summary
    return {name: summary[name] for name in SUMMARY_KEYS}


@pytest.fixture
def yard(tmp_path):
    require_tracer()
    pose = {"bs_position_m": (0, 0, 10), "bs_orientation_deg": (-90, 35, 0)}
    settings = {**YARD, **pose, "scene_file": write_scene(tmp_path)}
    return lambda channel, **rest: load("sionna-canyon", {**settings, **channel}, **rest)


@pytest.fixture(params=["road", "traced"])
def site(request):
    if request.param == "traced":
        return request.getfixturevalue("yard")
    return lambda channel, **rest: load("highway", {"trajectories": 64, **channel}, **rest)


@pytest.mark.parametrize(
    "codebook",
    [
        {"bs_codebook": "dft", "ue_codebook": "dft"},
        {"bs_codebook": "dft", "oversampling": 2},
        {"phase_bits": 2},
        {"bs_codebook": "dft", "ue_codebook": "dft", "oversampling": 2, "phase_bits": 1},
    ],
)
def test_codebooks_carry_data(site, codebook):
    graph = site(codebook)
    assert not np.array_equal(medium(graph).link.weights, medium(site({})).link.weights)
    result = scores(graph)
    assert 0.5 * result["se_oracle"] < result["se_delivered"] < result["se_oracle"]


def test_own_weights_give_the_results_of_the_codebook_they_hold(site, tmp_path):
    np.save(tmp_path / "bs.npy", 3 * codebooks.steered(PlanarArray(16, 8), 12, 3))
    np.savetxt(tmp_path / "ue.csv", codebooks.steered(PlanarArray(8, 4), 6, 3, 1.13), delimiter=",")
    # Its beacons do not depend on what it heard, so a rounding cannot shift the noise that follows.
    files = {"bs_weights": tmp_path / "bs.npy", "ue_weights": tmp_path / "ue.csv"}
    own, built = (
        scores(site(beams, policy="exos"))
        for beams in (files, {"bs_beams": (12, 3), "ue_beams": (6, 3)})
    )
    assert own == pytest.approx(built, rel=0.02)


@pytest.mark.parametrize("name, opener", [("cars.csv", open), ("cars.csv.gz", gzip.open)])
def test_a_csv_track_gives_an_episode_for_each_car(site, tmp_path, name, opener):
    rows = [f"{car + t / 10},{t - 8},-12,car{car}\n" for car in range(5) for t in range(13)]
    with opener(tmp_path / name, "wt") as file:
        file.writelines(["time,x,y,vehicle\n", *rows])
    channel = {"routes": None, "tracks": tmp_path / name, "coverage_m": (-6.1, -20, 2.1, 0)}
    result = scores(site(channel), "stream")
    assert (result["episodes"], result["frames"]) == (5, 5 * 41)
    assert result["se_delivered"] > 2.5 and result["kl_divergence"] is None


def test_sumo_traffic_gives_an_episode_for_each_car(site):
    channel = {
        "routes": None,
        "tracks": EXAMPLES / "traffic.fcd.xml.gz",
        "coverage_m": (-5, 15, 5, 29),
        "bs_orientation_deg": (90, 21, 0),
        "ue_orientation_deg": (90, 0, 0),
    }
    result = scores(site(channel, episodes=None))
    assert result["episodes"] == 48 and result["se_delivered"] > 2.5


@pytest.mark.parametrize("fading", ["independent", "coherent"])
def test_both_engines_agree_through_an_outage(yard, fading):
    graph = yard({}, fading=fading, episodes=40)
    stream, batch = scores(graph, "stream"), scores(graph)
    assert stream["frames"] == batch["frames"]
    # With coherent fading, both engines see the very same channel.
    assert stream["se_oracle"] == pytest.approx(
        batch["se_oracle"], 1e-3 if fading == "coherent" else 0.01
    )
    for name in ("se_aligned", "se_delivered"):
        assert stream[name] == pytest.approx(batch[name], abs=0.2)
    # A quarter of the route is in the house, and the rate is 4.88 bit/s/Hz.
    assert 2 < batch["se_delivered"] < batch["se_oracle"] < 0.76 * 4.885
    assert np.isfinite([stream["power_loss_db"], batch["power_loss_db"]]).all()


@pytest.mark.parametrize("variables", [{"policy": "genie"}, {"learner": "baum-welch"}])
def test_the_genie_and_a_learner_get_through_an_outage(yard, variables):
    result = scores(yard({}, **variables))
    assert result["se_delivered"] > 1.5 and np.isfinite(result["kl_divergence"])


def test_the_maps_stay_finite_through_an_outage(yard):
    channel = medium(yard({}))
    site_map = channel.survey().site_map
    assert np.isfinite(site_map.mean_db).all() and np.isfinite(site_map.spread_db).all()
    assert np.mean(site_map.mean_db.max(axis=1) < -50) == pytest.approx(0.27, abs=0.08)
    for chain in channel.chains(surveyed=True).values():
        np.testing.assert_allclose(chain.sum(axis=1), 1)


def test_blockage_reaches_frames_that_share_a_traced_point(yard):
    def passes(**channel):
        return next(medium(yard(channel, fading="coherent")).episodes(0, 20))

    clear, blocked = passes(), passes(blockage_probability=1, blockage_frames=2)
    np.testing.assert_allclose((abs(blocked.phasors) ** 2).sum(axis=2), blocked.gain, rtol=1e-3)
    np.testing.assert_array_equal(clear.phasors[..., 1:], blocked.phasors[..., 1:])
    assert 20 <= np.sum(blocked.gain.max(axis=1) < 0.99 * clear.gain.max(axis=1)) <= 40


@needs_sionna
@pytest.mark.parametrize("name, fading", [("cdl.yaml", "coherent"), ("umi.yaml", "independent")])
def test_the_stochastic_examples_run(name, fading):
    graph = load(EXAMPLES / name, {"trajectories": 32}, episodes=3, fading=fading)
    assert scores(graph)["se_delivered"] > 2


@pytest.mark.parametrize("name", ["sionna-canyon", "sionna-city"])
def test_the_bundled_scenes_are_wired_like_the_highway(name):
    ours, highway = beamtrack.load(name), beamtrack.load("highway")
    assert set(ours.variables) == {*highway.variables, "fading"}
    assert ours.connections == highway.connections
