"""Cold starts on lines and grids, with second paths, blockers and lost readings."""

import msgspec
import numpy as np
import pytest
from synthetic import saved

import beamtrack
from beamtrack.channel.families import FAMILIES, draw_world
from beamtrack.learning import load_model
from beamtrack.phy.link import Link
from beamtrack.policy import Climb, Fixed, GainAware, Scan
from beamtrack.policy.codebook import positions

TIME = np.arange(1500)


def lobe(beams, place, level_db=0.0):
    """Of a uniform array whose beams cross at -2 dB."""
    shape = np.sinc(0.73 * (np.arange(beams) - place[:, None])) ** 2
    return shape * 10 ** (np.reshape(level_db, (-1, 1)) / 10)


def walk(beams, speed):
    return (beams - 1) / 2 + (beams - 3) / 2 * np.sin(1 + TIME * speed / (beams / 2))


def planar(rows, columns):
    return (rows[:, :, None] * columns[:, None]).reshape(len(rows), -1)


def dft():
    """A UE that crosses 16 by 16 beams in both angles, and passes round their edge."""
    time = np.linspace(0, 1, 800)
    cosines = 0.7 * np.sin(2 * np.pi * time), 0.15 + 0.5 * time
    fields = (np.fft.fft(np.exp(1j * np.pi * np.outer(u, np.arange(16)))) for u in cosines)
    return planar(*(abs(field) ** 2 for field in fields)) + 1e-2


DIRECT, WALL = 8 + 3 * np.sin(TIME / 90), 22 + 3 * np.sin(1 + TIME / 130)
SWING_DB = 3 * np.sin(TIME / 8)
WORLDS = {
    "walker": lambda: lobe(32, walk(32, 0.1)),
    "drone": lambda: planar(lobe(7, walk(7, 0.05)), lobe(9, walk(9, 0.08))),
    "hand": lambda: lobe(32, DIRECT, -25 * (TIME % 40 >= 35)) + lobe(32, WALL, -8),
    "swing": lambda: lobe(32, DIRECT, SWING_DB) + lobe(32, WALL, -SWING_DB),
    "growth": lambda: lobe(32, DIRECT) + lobe(32, WALL, np.minimum(TIME / 15 - 30, 10)),
}


def cold(folder, powers, frames=250, out=None, engine="batch", **settings):
    files = saved(folder, powers, np.arange(len(powers)) // frames)
    usual = {"policy": "gain-aware", "learner": "baum-welch", "train_fraction": 0, "probes": 3.1}
    return beamtrack.run("trace", files | usual | settings, engine=engine, out=out)


@pytest.mark.parametrize(
    ("world", "lost", "most_db"),
    [
        ("walker", 0, 0.1),
        ("drone", 0, 0.2),
        ("hand", 0, 1.0),
        ("swing", 0, 0.3),
        ("growth", 0, 0.2),
        ("walker", 0.1, 0.3),
    ],
)
def test_it_holds_without_being_told_the_codebook(tmp_path, world, lost, most_db):
    settings = {"report_error_db": 0.3, "channel.lost_readings": lost}
    summary = cold(tmp_path, WORLDS[world]() + 3e-4, **settings).summary
    assert summary["power_loss_db"] < most_db and summary["probes_per_frame"] < 3.11


@pytest.mark.parametrize("shape", [None, [16, 16]])
def test_a_large_planar_codebook(tmp_path, shape):
    losses = []
    for seed in range(4):
        settings, out = {"probes": 4, "codebook_shape": shape, "seed": seed}, tmp_path / f"{seed}"
        summary = cold(tmp_path, dft(), 100, out, **settings).summary
        losses.append(summary["power_loss_db"])
        assert summary["probes_per_frame"] < 4.01
        known = load_model(out / "model.safetensors").space.knowledge
        assert known["site_extent"].ravel().tolist() == [15, 15]
    assert np.mean(losses) < 0.3


@pytest.mark.parametrize(("family", "probes"), [("grids", 1), ("grids", 4), ("blocked", 2)])
def test_any_thousand_frames_keep_the_budget(tmp_path, family, probes):
    world = draw_world(family, 1002)
    sent = cold(tmp_path, world.power, probes=probes).frames.probes.to_numpy()
    share = np.convolve(sent, np.ones(1000), "valid") / 1000 / probes
    # Just after the first sweep it is under the budget, since that sweep is being repaid.
    assert share.max() <= 1.05 and min(share[0], share[600:].min()) >= 0.95


def test_a_first_sweep_that_the_budget_cannot_repay_is_announced(tmp_path):
    assert "first 1,000 frames" in " ".join(cold(tmp_path, dft(), probes=0.5).summary["warnings"])


def test_shuffled_beams_with_their_angles_are_as_good_as_a_grid(tmp_path):
    order = np.random.default_rng(0).permutation(63)
    angles = (np.column_stack(np.divmod(order, 9)) * [12.0, 7.5]).tolist()
    powers = WORLDS["drone"]()[:, order] + 3e-4
    for policy in ("gain-aware", "climb"):
        told, untold = (
            cold(tmp_path, powers, policy=policy, beam_angles=given).summary["power_loss_db"]
            for given in (angles, None)
        )
        assert told < min(0.25, untold)


@pytest.mark.parametrize(("shape", "is_swapped"), [([7, 9], False), ([9, 7], True)])
def test_a_shape_with_rows_and_columns_swapped_is_announced(tmp_path, shape, is_swapped):
    warnings = cold(tmp_path, WORLDS["drone"]() + 3e-4, codebook_shape=shape).summary["warnings"]
    assert any("show 7 rows of 9" in warning for warning in warnings) == is_swapped
    assert is_swapped or not warnings


def test_a_ue_that_comes_late_is_found(tmp_path):
    powers = WORLDS["drone"]() * (TIME[:, None] >= 300) + 1e-5
    assert cold(tmp_path, powers).frames.power_loss_db[500:].mean() < 0.3


def test_without_a_budget_it_buys_throughput(tmp_path):
    powers, free = WORLDS["walker"]() + 3e-4, {"policy.options": {"budgeted": False}}
    priced, budgeted = (cold(tmp_path, powers, rate="adaptive", **s).summary for s in (free, {}))
    assert priced["probes_per_frame"] < 1.5
    assert priced["se_delivered"] > 1.03 * budgeted["se_delivered"]


@pytest.mark.parametrize(
    "option", [{"directions": False}, {"correlated": False}, {"jump": 0.2}, {"foresight": 0}]
)
def test_the_options_change_what_it_does(tmp_path, option):
    powers = WORLDS["walker"]() + 3e-4
    usual, other = (cold(tmp_path, powers, **{"policy.options": o}) for o in ({}, option))
    assert not usual.frames.probes.equals(other.frames.probes)
    assert other.summary["power_loss_db"] < 0.5


@pytest.mark.parametrize("engine", ["batch", "stream"])
def test_readings_are_lost_as_often_as_asked(tmp_path, engine):
    settings = {"policy": "exos", "channel.lost_readings": 0.25, "engine": engine}
    summary = cold(tmp_path, WORLDS["walker"]()[:600] + 3e-4, **settings).summary
    assert summary["alignment_rate"] == pytest.approx(0.75, abs=0.06)


def test_climb_follows_a_walker_within_its_budget_and_fixed_does_nothing(tmp_path):
    powers = WORLDS["walker"]() + 3e-4
    climb, fixed = (cold(tmp_path, powers, policy=name) for name in ("climb", "fixed"))
    assert climb.summary["power_loss_db"] < 0.1
    assert climb.summary["probes_per_frame"] < 3.1 + 32 / len(powers)
    assert set(fixed.frames.chosen) == {16} and fixed.summary["probes_per_frame"] == 0
    surveyed = cold(tmp_path, WORLDS["hand"]() + 3e-4, policy="fixed", train_fraction=0.5)
    assert set(surveyed.frames.chosen) <= {8, 9, 10}


def test_track_takes_the_shape():
    powers, state = 10 * np.log10(WORLDS["drone"]()[0] + 1e-3), {}
    radio = lambda beam: state.update(beam=beam), lambda: powers[state["beam"]]
    result = beamtrack.track(*radio, 63, shape=(7, 9), noise_db=-40, frames=12)
    assert result.frames.chosen.iloc[-1] == powers.argmax()
    with pytest.raises(beamtrack.InputError, match=r"\(8, 9\) has 72 beams, but there are 63"):
        beamtrack.track(*radio, 63, shape=(8, 9))


def test_positions_are_in_beam_spacings():
    link = Link.plain(6)
    grid = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert positions(link, (2, 3), None).tolist() == grid
    assert positions(link, None, np.multiply(grid, [5, 20])).tolist() == grid
    assert positions(link, (6, 1), None).ravel().tolist() == list(range(6))


@pytest.mark.parametrize("policy", [GainAware, Climb])
@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"shape": (2, 2)}, "has 4 beams, but there are 6"),
        ({"shape": (10**6, 10**6)}, "but there are 6"),
        ({"shape": 6}, "rows and its columns"),
        ({"shape": (2.5, 2)}, "rows and its columns"),
        ({"angles": [1, 2, 3]}, "are of 3 beams"),
        ({"angles": [[1, 2, 3]] * 6}, "an azimuth and an elevation"),
        ({"angles": [1, 2, 3, 4, 5, np.nan]}, "a number for each beam"),
        ({"angles": [7] * 6}, "all the same"),
        ({"angles": range(6), "shape": (2, 3)}, "not both"),
    ],
)
def test_a_wrong_codebook_is_named(policy, told, message):
    with pytest.raises(beamtrack.InputError, match=message):
        policy(Link.plain(6, fading=False), **told)


def test_fixed_refuses_a_beam_that_there_is_not():
    with pytest.raises(beamtrack.InputError, match="0 to 5"):
        Fixed(Link.plain(6), beam=6)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_world_repeats_and_its_strongest_beam_moves_between_neighbours(family):
    world, again, other = (draw_world(family, number) for number in (3, 3, 4))
    assert np.array_equal(world.power, again.power) and world.description != other.description
    assert world.power.shape == (world.lengths.sum(), len(world.angles)) and world.power.min() > 0
    steps = np.linalg.norm(np.diff(world.angles[world.power.argmax(axis=1)], axis=0), axis=1)
    assert np.mean(steps < 2) > 0.8


@pytest.mark.parametrize("site", ["markov", "highway"])
def test_from_cold_under_fading_it_is_ahead_of_climb(site):
    usual = {"policy.cold": True, "policy.probes": 4, "learner": "baum-welch"}
    ours, climb = (
        beamtrack.run(site, usual | {"policy": name}, engine="batch").summary["power_loss_db"]
        for name in ("gain-aware", "climb")
    )
    assert ours < 0.85 * climb


def test_noise_on_a_beam_at_low_power_is_no_path():
    link = msgspec.structs.replace(Link.plain(16, fading=False), power=np.logspace(0, -3, 16))
    gain, rng = lobe(16, np.array([2.0]))[0] + 1e-4, np.random.default_rng(0)
    policy, sent = GainAware(link), []
    for frame in range(200):
        policy.begin_frame(frame == 0)
        slot = 0
        while isinstance(action := policy.decide(slot), Scan):
            noise = rng.uniform(0.5, 3, len(action.beams))
            policy.observe(action.beams, -1, (300 * gain * link.power)[action.beams] + noise)
            slot += len(action.beams) + 1
        sent.append(action.beam)
    assert set(sent[5:]) == {2}


@pytest.mark.parametrize(("family", "number"), [("grids", 1000), ("sectors", 1004)])
def test_side_lobes_in_calibration_sweeps_do_not_widen_the_lobe(tmp_path, family, number):
    powers = draw_world(family, number).power
    assert cold(tmp_path, powers, train_fraction=0.7).summary["power_loss_db"] < 0.3


@pytest.mark.parametrize("number", [1014, 1050])
def test_a_ue_that_stands_still_in_calibration_gives_the_beams_no_order(tmp_path, number):
    summary = cold(tmp_path, draw_world("sectors", number).power, train_fraction=0.7).summary
    assert summary["power_loss_db"] < 0.3
    assert any("no line or grid" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("number", [1032, 1070])
def test_nor_do_the_errors_of_its_reports(tmp_path, number):
    real = {"report_error_db": 1, "report": "nr", "report_delay_frames": 1, "probes": 4}
    summary = cold(
        tmp_path, draw_world("sectors", number).power, train_fraction=0.7, **real
    ).summary
    assert summary["power_loss_db"] < 0.6


def test_the_beams_beside_the_data_beam_are_read_whatever_the_map_says():
    policy, reads = GainAware(Link.plain(64, fading=False), probes=1), np.zeros(64)
    gamma = 6400 * lobe(64, np.array([20.0]))[0] + 2
    for frame in range(1500):
        policy.begin_frame(frame == 0)
        slot = 0
        while isinstance(action := policy.decide(slot), Scan):
            policy.observe(action.beams, -1, gamma[action.beams])
            slot += len(action.beams) + 1
            reads[action.beams] += frame >= 500
    assert reads[18:23].min() > 1000 / 30


def test_a_filter_that_has_broken_down_starts_again(caplog):
    policy, gamma = GainAware(Link.plain(16, fading=False)), 6400 * lobe(16, np.array([5.0]))[0] + 2
    for frame in range(120):
        if frame == 60:
            policy.plan.filter.hypotheses["covariance"] = np.nan
        policy.begin_frame(frame == 0)
        slot = 0
        while isinstance(action := policy.decide(slot), Scan):
            policy.observe(action.beams, -1, gamma[action.beams])
            slot += len(action.beams) + 1
    assert action.beam == 5 and np.isfinite(policy.plan.filter.summaries["mean"][0]).all()
    assert all(np.isfinite(array).all() for array in policy.learned().values())
    assert "filter broke down" in caplog.text
