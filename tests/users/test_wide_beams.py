"""Wide beams, the UE's own beams, and the policies under them. On a road, so with no Sionna."""

import numpy as np
import pandas as pd
import pytest
from cells import run

import beamtrack
from beamtrack import InputError, Policy, Scan, Send
from beamtrack.blocks import UeBeams
from beamtrack.blocks.road_channel import RoadChannel
from beamtrack.engine.catalog import load
from beamtrack.messages import Burst, Gamma
from beamtrack.phy import codebooks
from beamtrack.phy.arrays import PlanarArray

SITE = {"wide_beams": [4, 1], "bs_beams": [16, 1], "bs_array": [16, 2], "trajectories": 100}
SITE |= {"ue_array": [4, 1], "ue_beams": [4, 1], "fading": "none"}
EXACT = {"report": "all", "report_error_db": 0, "report_delay_frames": 0}


@pytest.fixture
def road(tmp_path):
    (tmp_path / "road.yaml").write_text(
        "version: 1\nextends: wide-beams\n"
        "variables: {narrow_beams: [16, 1], wide_beams: 4, speed_mps: 8, episodes: 8, users: 4,\n"
        "            tx_power_dbm: 5}\n"
        "blocks:\n  channel: {type: road_channel, routes: [[[-15, -22], [15, -22]]],\n"
        "            bs_position_m: [0, 0, 10], bs_array: [16, 2], trajectories: 100, cells: 100,\n"
        "            speed_std_mps: 1, blockage_probability: 0}\n"
    )
    return tmp_path / "road.yaml"


def test_a_steered_beams_direction_is_read_from_its_weights():
    array = PlanarArray(8, 4)
    found = codebooks.directions_of(array, codebooks.steered(array, 3, 3))
    step = codebooks.HALF_POWER_WIDTH
    expected = [(across * step / 8, up * step / 4) for up in (-1, 0, 1) for across in (-1, 0, 1)]
    assert found == pytest.approx(np.array(expected), abs=1e-4)


def test_wide_beams_tile_the_narrow_ones_at_the_gain_of_their_part_of_the_array():
    block = RoadChannel(wide_beams=(4, 2), bs_beams=(16, 4), bs_array=(16, 8))
    wide = block.wide()
    assert np.linalg.norm(block.antenna("bs").weights, axis=1) == pytest.approx(1, abs=1e-5)
    rows, columns = np.divmod(np.arange(64), 16)
    assert wide.parent[:64].tolist() == (4 * (rows // 2) + columns // 4).tolist()
    # 4 by 4 of 16 by 8 elements, so 9 dB less at the peak, and at most 3 dB more along each axis.
    covered_db = wide.overlap_db.max(axis=0)
    assert covered_db.max() < -10 * np.log10(8) and covered_db.min() > -15


def test_a_beams_gain_is_with_the_ues_best_and_the_pairs_agree_with_the_plain_site():
    medium = RoadChannel(**SITE).medium()
    passes = next(medium.episodes(0, 1))
    assert passes.gain == pytest.approx(passes.crossed.max(axis=2), rel=1e-5)
    plain = RoadChannel(**SITE | {"wide_beams": None}).medium()
    theirs = next(plain.episodes(0, 1)).gain / plain.full_power
    ours = passes.crossed[:, *plain.link.pairs.T] / medium.full_power
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-6 * float(theirs.max()))


def test_the_ue_tries_one_beam_a_burst_and_keeps_the_best_for_each_wide_beam():
    link, block = RoadChannel(**SITE).medium().link, UeBeams()
    block(link=link)
    blocks, none = link.wide.beams, np.zeros((4, 1), np.complex64)
    # Wide beam w is loudest through the UE's beam 3 - w.
    heard = 10.0 + 90 * np.eye(4)[::-1]
    for frame in range(4):
        (burst,) = block(burst=Burst(7, frame, -1, blocks, none))
        assert burst.ue_beams == [frame] * 4
        (told,) = block(gamma=Gamma(7, frame, -1, blocks, heard[:, frame].tolist()))
        assert told.gamma == heard[:, : frame + 1].max(axis=1).tolist()
    assert block(burst=Burst(7, 3, 0, [0, 5, 15], none))[0].ue_beams == [3, 2, 0]
    assert block(burst=Burst(7, 3, 5, [5] * 4, none))[0].ue_beams == [0, 1, 2, 3]
    block(gamma=Gamma(7, 3, 5, [5] * 4, [1.0, 900.0, 30.0, 1.0]))
    assert block(burst=Burst(7, 4, 0, [0, 5, 6], none))[0].ue_beams == [3, 1, 1]


class Listener(Policy):
    """Sends on the wide beam of its last report, and never scans."""

    heard = []

    def begin_frame(self, new_pass):
        self.frame, self.beam = (0, 0) if new_pass else (self.frame + 1, self.beam)

    def observe_blocks(self, gamma):
        self.heard.append((self.frame, np.count_nonzero(gamma)))
        self.beam = self.link.wide.beams[gamma.argmax()]

    def decide(self, slot):
        return Send(self.beam)


@pytest.mark.parametrize("engine", ["batch", "stream"])
def test_every_policy_gets_the_blocks_reports_at_their_period_and_delay(road, engine):
    Listener.heard.clear()
    settings = {"policy": Listener, "users": 1, "episodes": 1, "wide_beams": 8}
    result = run(road, settings, report_period_frames=8, report_delay_frames=2, engine=engine)
    frames = result.frames
    assert Listener.heard == [(frame, 4) for frame in range(2, len(frames), 8)]
    assert result.summary["probes_per_frame"] == 0
    # Eight blocks of four symbols in each frame, and two symbols for a report.
    assert (frames.overhead * 2240).round().tolist() == (32 + 2 * frames.reports).tolist()


class Alternating(Policy):
    """Changes between a beam that reaches the UE and one that does not."""

    def begin_frame(self, new_pass):
        self.frame = 0 if new_pass else self.frame + 1

    def decide(self, slot):
        if slot == 0:
            return Scan(range(16))
        return Send(self.best if self.frame % 2 else (self.best + 8) % 16)

    def observe(self, beams, detected, gamma):
        self.best = int(gamma.argmax())


def test_a_new_beam_applies_only_after_the_indication(road):
    settings = EXACT | {"policy": Alternating, "users": 1, "episodes": 1}
    settings |= {"ue_beams": [1, 1], "channel.ue_array": [1, 1]}
    at_once, late = (run(road, settings, indication_s=s).frames for s in (0, 5e-3))
    data_slots = 2240 * (1 - at_once.overhead)
    old = 560 / data_slots
    # The channel hardly moves in a frame, so the last frame's rate stands for the old beam's.
    expected = (1 - old) * at_once.se_delivered + old * at_once.se_delivered.shift()
    assert (late.se_delivered - expected).abs().median() < 0.03
    assert (late.se_delivered - at_once.se_delivered).abs().median() > 0.3


def test_the_loss_counts_the_ues_own_beam(road):
    settings = EXACT | {"policy": "exos", "users": 1, "episodes": 6}
    settings |= {"channel.routes": [[[15, -22], [-15, -22]]], "channel.ue_turns": False}
    loss_db = run(road, settings).frames.groupby("frame").power_loss_db.mean()
    # It has tried only some of its beams in a pass's first frames.
    assert loss_db[0] > 3 and loss_db[5:40].mean() < 0.5


def test_the_hierarchy_sweeps_under_the_best_wide_beam_and_keeps_its_budget(road, tmp_path):
    settings = {"policy": "hierarchy", "policy.cold": True, "policy.options": {"size": 6}}
    result = beamtrack.run(
        road,
        settings | {"users": 1, "probes": 3, "episodes": 3},
        engine="batch",
        out=tmp_path / "a",
    )
    assert 2.7 < result.summary["probes_per_frame"] < 3.05
    assert result.frames.query("frame > 8").power_loss_db.mean() < 1.2
    read = beamtrack.logged_frames(tmp_path / "a").filter(like="gamma_db").to_numpy()
    for row in np.flatnonzero(~np.isnan(read[:, :16]).all(axis=1))[3:]:
        swept = np.flatnonzero(~np.isnan(read[row, :16]))
        assert len(swept) == 6 and np.ptp(swept) in (5, 15)


def test_the_users_sweeps_fall_in_the_same_frames_and_the_ues_sweeps_are_paid_for(road):
    frames = run(road, policy="hierarchy", probes=4).frames.query("users == 4")
    assert frames.probes.mean() < 4.2 and (frames.probes == 0).mean() > 0.4
    options = {"policy": "hierarchy", "probes": 100, "users": 1, "episodes": 1}
    plain, more = (run(road, options, {"policy.options": {"ue_period": n}}) for n in (0, 5))
    extra = more.summary["probes_per_frame"] - plain.summary["probes_per_frame"]
    assert extra == pytest.approx(4 / 5, abs=0.15)


def test_without_wide_beams_the_hierarchy_is_hold():
    runs = (run("markov", policy=name, episodes=4).frames for name in ("hierarchy", "hold"))
    pd.testing.assert_frame_equal(*runs)


@pytest.mark.parametrize("known", [{}, {"policy.cold": True}, {"channel.survey": "sweeps"}])
def test_gain_aware_tells_the_narrow_beam_from_the_wide_ones_alone(road, known):
    settings = known | {"channel.scans": False, "channel.calibration_passes": 4}
    ours, theirs = (run(road, settings, policy=p).summary for p in ("gain-aware", "hierarchy"))
    assert ours["probes_per_frame"] == theirs["probes_per_frame"] == 0
    assert ours["power_loss_db"] < 0.5 * theirs["power_loss_db"]
    assert ours["within_1db_rate"] > 0.55


@pytest.mark.parametrize("policy", ["er-mdp", "climb", "lookup"])
def test_other_policies_run_under_wide_beams(road, policy):
    summary = run(road, policy=policy, episodes=4, **{"learner.frozen": False}).summary
    assert summary["power_loss_db"] < 6


def test_a_model_that_was_learned_under_wide_beams_is_taken_up_again(road, tmp_path):
    settings = {"policy.cold": True, "placement": "single", "probes": 2}
    beamtrack.run(road, settings, engine="batch", out=tmp_path / "a")
    cold, warm = (
        run(road, settings, seed=1, episodes=2, users=2, model=model).summary["power_loss_db"]
        for model in (None, str(tmp_path / "a" / "model.safetensors"))
    )
    assert warm < cold


def test_a_process_for_the_ue_changes_nothing(road):
    settings = {"policy": "hierarchy", "episodes": 3, "policy.options": {"ue_period": 7}}
    apart = {"placement": "processes", "ue_beams.process": "ue"}
    runs = (run(road, settings, more, engine="stream").frames for more in ({}, apart))
    pd.testing.assert_frame_equal(*runs)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channel.wide_beams": [16, 8]}, "room for 64"),
        ({"channel.wide_beams": 30}, "half of the frame"),
        ({"channel.wide_beams": 4, "stations": 2}, "one station"),
        ({"channel.wide_beams": 4, "channel.indication_s": 0.03}, "over a frame"),
        ({"channel.indication_s": 0.003}, "with wide_beams"),
    ],
)
def test_wide_beams_that_cannot_be_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        load("highway", settings)


def test_the_ues_beams_need_their_block():
    with pytest.raises(InputError, match="ue_beams block"):
        run("highway", {f"channel.{key}": value for key, value in SITE.items()}, policy="exos")
