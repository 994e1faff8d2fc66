import doctest

import msgspec
import numpy as np
import pytest
from scipy import stats
from synthetic import drive_by, saved

import beamtrack
from beamtrack import blocks
from beamtrack.learning import load_model
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.policy.gain_aware import policy as policy_module
from beamtrack.policy.gain_aware.neighbours import beam_positions
from beamtrack.policy.gain_aware.policy import GainAware

STEADY = blocks.MarkovChannel().plain_link(64, fading=False)


def scores(flowgraph, **settings):
    settings = {"policy": "gain-aware", "learner": "baum-welch", **settings}
    return beamtrack.run(flowgraph, settings, engine="batch").summary


def share_of_oracle(flowgraph="highway", **settings):
    summary = scores(flowgraph, **{"learner": "truth", "episodes": 400, **settings})
    return summary["se_delivered"] / summary["se_oracle"]


def test_a_beam_left_out_under_fading_favours_states_where_it_is_weak():
    site = SiteMap(
        mean_db=np.array([[20.0, 20], [20, 14]]), spread_db=np.zeros((2, 2)), start=np.ones(2) / 2
    )
    policy = GainAware(
        blocks.MarkovChannel().plain_link(2, fading=True), survey=Survey(site_map=site)
    )
    policy.begin_frame(True)
    policy.observe([0, 1], 0, [3000.0, 0.0])
    shape, mean = policy.plan.filter.shape[:, 1], policy.plan.filter.mean[:, 1]
    under = stats.lomax(shape, scale=shape * mean).cdf(3000)
    np.testing.assert_allclose(policy.belief, under / under.sum(), atol=0.005)


def test_the_docstrings_example():
    assert doctest.testmod(policy_module) == (0, 8)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("error_db", [0.5, 1.5])
def test_the_reports_error_is_estimated(tmp_path, error_db, delay):
    settings = {"report_error_db": error_db, "report_delay_frames": delay, "train_fraction": 0}
    settings |= {"policy": "gain-aware", "learner": "baum-welch", **saved(tmp_path, *drive_by())}
    beamtrack.run("trace", settings, engine="batch", out=tmp_path / "run")
    known = load_model(tmp_path / "run/model.safetensors").space.knowledge
    assert np.sqrt(known["site_error_db2"]) == pytest.approx(error_db, rel=0.35)


def test_noise_alone_is_no_calibration(caplog):
    gain = 10 ** np.random.default_rng(0).normal(0, 0.1, (200, 64))
    policy = GainAware(STEADY, survey=Survey(sweeps=Sweeps(gain=gain, lengths=np.array([200]))))
    assert not policy.is_calibrated and "starts cold" in caplog.text


def test_the_neighbours_of_shuffled_beams_are_found():
    powers, _ = drive_by(passes=4)
    sweeps_db = 10 * np.log10(powers) + np.random.default_rng(0).normal(0, 0.7, powers.shape)
    shuffle = np.random.default_rng(1).permutation(64)
    drops_db = sweeps_db.max(axis=1, keepdims=True) - sweeps_db
    (found,) = beam_positions(drops_db[:, shuffle], np.arange(64)).T
    assert abs(np.corrcoef(found, shuffle)[0, 1]) > 0.995
    assert beam_positions(drops_db[:, shuffle], shuffle) is None
    narrow = drops_db[np.abs(powers.argmax(axis=1) - 30) < 6]
    assert beam_positions(narrow[:, shuffle], np.arange(64)) is None


def test_a_cold_start_on_shuffled_beams_warns_and_finds_their_order(tmp_path):
    powers, passes = drive_by(passes=60)
    files = saved(tmp_path, powers[:, np.random.default_rng(1).permutation(64)], passes)
    settings = {"policy": "gain-aware", "learner": "baum-welch", "train_fraction": 0, "probes": 4}
    result = beamtrack.run("trace", files | settings, engine="batch")
    assert "no line or grid" in " ".join(result.summary["warnings"])
    assert result.frames.power_loss_db[-500:].mean() < 0.3


@pytest.mark.parametrize(
    ("settings", "most_db"),
    [
        ({"train_fraction": 0}, 0.1),
        ({"train_fraction": 0, "learner.frozen": True}, 0.1),
        ({"report_error_db": 1}, 0.15),
        # Three blind frames a pass cost 0.6 dB; a lag of three frames would cost 5 dB.
        ({"report_error_db": 1, "report": "nr", "report_delay_frames": 3}, 1.2),
        ({"report_period_frames": 3}, 0.15),
        ({"channel.turnaround_slots": 20}, 0.1),
    ],
)
def test_cold_starts_and_real_reports(tmp_path, settings, most_db):
    summary = scores("trace", **saved(tmp_path, *drive_by(passes=14)), **settings)
    assert summary["power_loss_db"] < most_db and summary["probes_per_frame"] < 3.25


def test_a_model_brings_the_map_back_and_saves_the_first_sweep(tmp_path):
    settings = {"policy": "gain-aware", "learner": "baum-welch", "train_fraction": 0}
    settings |= saved(tmp_path, *drive_by(passes=10))
    beamtrack.run("trace", settings, engine="batch", out=tmp_path / "run")
    model = {"model": str(tmp_path / "run/model.safetensors")}
    cold, again = (
        beamtrack.run("trace", settings | more | {"episodes": 2}, engine="batch").frames
        for more in ({}, model)
    )
    assert again.power_loss_db.mean() < 0.7 * cold.power_loss_db.mean()
    assert again.probes[:3].sum() < 32 and cold.probes[:3].sum() >= 64


def learned(beams=64, **options):
    powers, passes = drive_by(passes=2, beams=beams)
    link = blocks.MarkovChannel().plain_link(beams, fading=False)
    survey = Survey(sweeps=Sweeps(gain=100 * powers, lengths=np.bincount(passes)))
    return GainAware(link, survey=survey, **options).learned()


@pytest.mark.parametrize(
    ("name", "value"),
    [("site_axes", 3), ("site_curvature", 0), ("sweeper_layout", 64), ("places_position", np.nan)],
)
def test_a_damaged_map_is_refused(name, value):
    known = learned()
    known[name][...] = value
    with pytest.raises(beamtrack.InputError, match=f"damaged.*{name}"):
        GainAware(STEADY).adopt(known)


def test_a_map_of_another_codebook_is_refused_or_set_aside(caplog):
    with pytest.raises(beamtrack.InputError, match="not for 64 beams"):
        GainAware(STEADY).adopt(learned(beams=32))
    policy = GainAware(STEADY, shape=(8, 8))
    policy.adopt(learned())
    assert policy.learned() == {} and "learns the site anew" in caplog.text


def test_faster_cars_and_a_shuffled_codebook(tmp_path):
    (slow, first), (fast, later) = drive_by(passes=10), drive_by(passes=4, speed=4.5, seed=0)
    powers = np.vstack([slow, fast])[:, np.random.default_rng(0).permutation(64)]
    files = saved(tmp_path, powers, np.append(first, 10 + later))
    assert scores("trace", **files, train_fraction=0.72)["power_loss_db"] < 0.2


@pytest.mark.parametrize(
    ("roams", "train_fraction", "most_db"),
    [(False, 0.7, 0.05), (False, 0, 0.1), (True, 0.7, 0.15), (True, 0, 0.2)],
)
def test_a_two_dimensional_codebook(tmp_path, roams, train_fraction, most_db):
    rng, passes, frames, gains = np.random.default_rng(0), 30, 50, []
    for _ in range(passes):
        road = np.array([[0, 2.2], [7, 4.8]])
        ends = rng.uniform(0, 7, (2, 2)) if roams else road + np.array([0, rng.normal(0, 0.2)])
        across, up = np.sinc((np.arange(8) - np.linspace(*ends, frames).T[..., None]) / 1.3) ** 2
        lobes = (up[:, :, None] * across[:, None]).reshape(frames, 64) + 0.003
        gains.append(lobes * 10 ** rng.normal(0, 0.03, lobes.shape))
    files = saved(tmp_path, np.vstack(gains), np.repeat(np.arange(passes), frames))
    summary = scores("trace", **files, train_fraction=train_fraction, probes=4)
    assert summary["power_loss_db"] < most_db


@pytest.mark.parametrize(("beams", "slots"), [(1, 50), (2, 50), (5, 3), (64, 6)])
def test_it_fits_few_beams_and_short_frames(beams, slots):
    link = blocks.MarkovChannel().plain_link(beams, fading=False)
    policy = GainAware(msgspec.structs.replace(link, slots=slots))
    gamma = 100 + 6400 * np.sinc((np.arange(beams) - beams // 2) / max(beams / 12, 1)) ** 2
    for frame in range(40):
        policy.begin_frame(frame == 0)
        slot = 0
        while isinstance(choice := policy.checked_decision(slot), list):
            policy.observe(choice, -1, gamma[choice])
            slot += len(choice) + 1
            assert slot <= slots
    assert choice == beams // 2


@pytest.mark.parametrize(
    "site", [{}, {"passes": 12, "speed": 5}, {"passes": 12, "floor": 1.0}, {"beams": 24}]
)
def test_one_set_of_defaults_serves_other_sites(tmp_path, site):
    files = saved(tmp_path, *drive_by(**site))
    summary = scores("trace", **files)
    baseline = scores("trace", **files, policy="neighbour", train_fraction=0.7)
    assert summary["frames"] == baseline["frames"]
    assert summary["power_loss_db"] < min(0.15, baseline["power_loss_db"])


@pytest.mark.parametrize("probes", [1, 2.5, 5])
def test_it_keeps_to_the_budget(tmp_path, probes):
    summary = scores("trace", **saved(tmp_path, *drive_by()), probes=probes)
    assert 0.6 * probes < summary["probes_per_frame"] <= probes + 4 / summary["frames"]


def test_a_level_that_jumps_from_frame_to_frame_costs_little(tmp_path):
    powers, passes = drive_by()
    powers *= 10 ** np.random.default_rng(0).normal(0, 0.4, (len(powers), 1))
    assert scores("trace", **saved(tmp_path, powers, passes))["power_loss_db"] < 0.1


def test_it_searches_again_after_a_leap(tmp_path):
    powers, passes = drive_by()
    frame = np.arange(len(passes)) - np.searchsorted(passes, passes)
    kept = (passes < 16) | (frame < 10) | (frame > 25)
    assert scores("trace", **saved(tmp_path, powers[kept], passes[kept]))["power_loss_db"] < 0.6


@pytest.mark.parametrize(("scenario", "most_db"), [(9, 0.075), (1, 0.11)])
def test_on_deepsense(deepsense, scenario, most_db):
    summary = scores("trace", **deepsense(scenario))
    assert summary["power_loss_db"] <= most_db and summary["probes_per_frame"] <= 3.3


def test_a_cold_start_on_deepsense(deepsense):
    summary = scores("trace", **deepsense(1), train_fraction=0, probes=4)
    assert summary["power_loss_db"] <= 0.2 and summary["probes_per_frame"] <= 4.01


def test_on_the_highway():
    known = share_of_oracle(episodes=2000)
    assert known >= 0.965
    assert share_of_oracle(learner="baum-welch") > known - 0.01
    assert share_of_oracle(learner="drvae", episodes=300) > known - 0.01
    assert share_of_oracle(acks=True) > known
    assert share_of_oracle(feedback_step_db=1) > known - 0.005


class SweptRoad(blocks.RoadChannel):
    """The highway, known only from ten passes of faded sweeps."""

    def medium(self):
        medium = super().medium()
        passes = next(medium.episodes(99, 10))
        gain = passes.gain * np.random.default_rng(0).gamma(2, 0.5, passes.gain.shape)
        medium.survey = lambda: Survey(sweeps=Sweeps(gain=gain, lengths=passes.lengths))
        return medium


def test_faded_sweeps_make_a_map_nearly_as_good_as_the_site_models():
    graph = beamtrack.load("highway", {"policy": "gain-aware", "learner": "baum-welch"})
    graph.nodes["channel"] = graph.nodes["channel"]._replace(block=SweptRoad(episodes=200))
    summary = beamtrack.run(graph, engine="batch").summary
    assert summary["se_delivered"] > 0.935 * summary["se_oracle"]


@pytest.mark.parametrize("upset", [{}, {"map_error_deg": 3}, {"blockage_probability": 1}])
def test_it_beats_pbvi_when_the_map_is_right_wrong_or_blocked(upset):
    settings = {f"channel.{name}": value for name, value in upset.items()}
    assert share_of_oracle(**settings) > share_of_oracle(policy="pbvi", **settings) + 0.01


def test_on_a_map_without_lanes_more_probes_lose_less():
    runs = [scores("markov", episodes=200, **{"policy.probes": probes}) for probes in (2, 4, 8)]
    assert (np.array([run["probes_per_frame"] for run in runs]) < [2.01, 4.01, 8.01]).all()
    two, four, eight = (run["power_loss_db"] for run in runs)
    assert 1.4 > two > four > eight


@pytest.mark.parametrize("seed", [71, 77])
def test_a_tight_budget_still_learns_where_passes_begin(seed):
    assert scores("markov", episodes=150, seed=seed, **{"policy.probes": 2})["power_loss_db"] < 1.4


def test_spare_probes_do_not_crowd_out_the_telling_ones():
    settings = {"episodes": 150, "seed": 77, "learner": "truth"}
    four, eight = (scores("highway", **settings, **{"policy.probes": n}) for n in (4, 8))
    assert eight["power_loss_db"] < four["power_loss_db"] < 0.06


def test_beams_left_out_of_a_faded_report_do_not_bias_what_is_learned():
    settings = {"episodes": 100, "policy.cold": True, "report": "nr", "report_delay_frames": 1}
    settings |= {"report_error_db": 1, "seed": 77, "learner": "baum-welch"}
    four, eight = (scores("markov", **settings, **{"policy.probes": n}) for n in (4, 8))
    assert eight["power_loss_db"] < four["power_loss_db"] - 0.3


def test_a_map_that_is_off_is_mended():
    settings = {"policy": "gain-aware", "learner": "truth", "channel.map_error_deg": 3}
    frames = beamtrack.run(
        "highway", settings | {"episodes": 400, "policy.probes": 4}, engine="batch"
    ).frames
    loss_db = frames.groupby("episode").power_loss_db.mean()
    assert loss_db[-100:].mean() < 0.5 * loss_db[:10].mean()
