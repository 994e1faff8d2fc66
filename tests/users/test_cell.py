import numpy as np
import pandas as pd
import pytest
from cells import QUICK, REAL, lobes, run, standing, trace

import beamtrack
from beamtrack import InputError, Policy, Scan, Send
from beamtrack.blocks.policy import Policy as PolicyBlock
from beamtrack.channel.arrivals import Arrivals
from beamtrack.channel.medium import Passes
from beamtrack.engine.catalog import load
from beamtrack.policy.catalog import POLICIES


def drives(count, seed=0, beams=32):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(40, 90, count)
    return [lobes(np.linspace(1, beams - 2, n), beams, 2.0) for n in lengths]


class Private(Policy):
    """Written for one user: it scans around its beam, and insists on the report of that scan."""

    made = []

    def __init__(self, link, probes=3.0):
        super().__init__(link)
        self.probes, self.asked, self.beam = probes, None, 0
        self.made.append(self)

    def begin_frame(self, new_pass):
        self.is_new = new_pass

    def decide(self, slot):
        if slot:
            return Send(self.beam)
        near = range(max(self.beam - 1, 0), min(self.beam + 2, self.link.beams))
        self.asked = list(range(self.link.beams) if self.is_new else near)
        return Scan(self.asked)

    def observe(self, beams, detected, gamma):
        assert beams.tolist() == self.asked
        self.beam = int(beams[gamma.argmax()])


def test_a_policy_for_one_user_runs_unchanged_and_each_beacon_counts_once(tmp_path):
    Private.made.clear()
    settings = standing(tmp_path, [3, 4, 12], frames=40) | {"policy": Private, "probes": 12}
    result = run("trace", settings, users=3, engine="stream")
    assert [(each.beam, each.probes) for each in Private.made] == [(3, 4), (4, 4), (12, 4)]
    later = result.frames.query("frame > 0")
    # Beams 2 to 5, and 11 to 13.
    assert {*later.probes} == {7} and {*later.training_slots} == {8} and {*later.reports} == {1}
    assert result.summary["probes_per_frame"] == pytest.approx((16 + 39 * 7) / 40)
    assert result.summary["power_loss_db"] == 0


def test_reports_take_time_from_the_data(tmp_path):
    settings = standing(tmp_path, [1, 4, 7, 10, 13]) | {"policy": "exos", "users": 5}
    free, dear = (run("trace", settings, {"channel.report_s": s}).summary for s in (0, 400e-6))
    assert (free["overhead"], dear["overhead"]) == pytest.approx((17 / 50, 21 / 50))
    assert dear["se_sum"] / free["se_sum"] == pytest.approx(29 / 33)


def test_scans_that_find_no_room_are_dropped_with_a_warning(tmp_path):
    passes = [lobes([3 * user + 1] * 30, 64) for user in range(20)]
    settings = trace(tmp_path, passes) | {"policy": "neighbour", "policy.sweep_step": 3}
    summary = run("trace", settings, users=20).summary
    assert any("found no room" in warning for warning in summary["warnings"])
    assert summary["overhead"] <= 0.8


def test_one_user_gives_the_same_files_and_figures_whatever_the_scheduler(tmp_path):
    plain = run("markov", episodes=5, policy="er-mdp")
    other = run("markov", episodes=5, policy="er-mdp", users=1, scheduler="max-rate", rf_chains=4)
    pd.testing.assert_frame_equal(plain.frames, other.frames)
    assert "user" not in plain.frames and "se_sum" not in plain.summary


@pytest.mark.parametrize("policy", ["er-mdp", "gain-aware", "hold"])
@pytest.mark.parametrize("reports", [{}, REAL])
def test_a_user_who_is_alone_in_a_cell_plays_as_on_a_link_of_its_own(tmp_path, policy, reports):
    settings = trace(tmp_path, drives(1)) | reports | {"policy": policy, "policy.probes": 3.2}
    alone, cell = (run("trace", settings, users=n, engine="stream").frames for n in (1, 2))
    pd.testing.assert_frame_equal(alone, cell[alone.columns])


@pytest.mark.parametrize("policy", [name for name in POLICIES if name not in ("gru", "a3", "ltm")])
def test_each_copy_of_a_bundled_policy_has_its_own_state(policy):
    """One that was used for another UE first must play as a fresh one does."""
    medium = load("markov", {"users": 3}).nodes["channel"].block.medium()
    block, link = PolicyBlock(policy=policy, probes=None), medium.link
    survey = medium.survey() if "survey" in block.needs else None
    first = block.make_policy(link, survey)
    first.warm_up()
    copies = block.make_pool(first, link, survey).copies

    def arrays(value):
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            for each in value:
                yield from arrays(each)

    def own(copy):
        others = {id(a) for a in arrays((copies[0].plan, copies[0].tracker))}
        return [a.tobytes() for a in arrays((copy.plan, copy.tracker)) if id(a) not in others]

    before = own(copies[2])
    for frame in range(5):
        copies[1].begin_frame(frame == 0)
        if isinstance(action := copies[1].decide(0), Scan):
            gamma = 600 + 6000.0 * (np.array(action.beams) == 7)
            copies[1].observe(action.beams, 7 if 7 in action.beams else -1, gamma)
    assert own(copies[2]) == before != own(copies[1]) or policy == "fixed"
    assert copies[1].tracker.moves is copies[0].tracker.moves


@pytest.mark.parametrize("policy", ["gain-aware", "lookup", "climb", "hold"])
def test_the_budget_is_for_all_users_together_and_is_used(tmp_path, policy):
    settings = trace(tmp_path, drives(60)) | {"train_fraction": 0.1, "policy": policy}
    summary = run("trace", settings, REAL, users=6, probes=9).summary
    assert 0.8 * 9 < summary["probes_per_frame"] < 1.05 * 9
    assert summary["power_loss_db"] < 2


def test_gain_aware_spends_on_the_user_in_doubt(tmp_path):
    rng = np.random.default_rng(0)
    restless = 24 + 5 * np.sin(np.cumsum(rng.uniform(0, 0.3, 400)))
    settings = trace(tmp_path, [lobes([4] * 400, 32, 2), lobes(restless, 32, 2)])
    settings |= QUICK | {"policy": "gain-aware", "users": 2, "probes": 3}
    beamtrack.run("trace", settings, engine="batch", out=tmp_path / "out")
    read = beamtrack.logged_frames(tmp_path / "out").query("frame > 100").filter(like="gamma_db")
    sent = read.notna().sum().to_numpy()
    assert sent[16:].sum() > 2 * sent[:10].sum() > 0


@pytest.mark.parametrize("cold", [False, True])
def test_shared_beacons_do_more_than_private_ones(tmp_path, cold):
    settings = trace(tmp_path, drives(40)) | {"train_fraction": 0 if cold else 0.2, **REAL}
    settings |= {"policy": "gain-aware"}
    private, shared = (
        run("trace", settings, users=n, probes=1.5 * n).summary["power_loss_db"] for n in (1, 8)
    )
    assert shared < 0.8 * private


def test_eight_users_at_16_probes_lose_about_what_one_does_at_4(deepsense):
    settings = deepsense(9) | REAL | {"policy": "gain-aware"}
    one, eight = (run("trace", settings, users=n, probes=p).summary for n, p in ((1, 4), (8, 16)))
    assert eight["power_loss_db"] < 1.15 * one["power_loss_db"]
    assert eight["probes_per_frame"] < 16


def test_both_engines_agree_and_a_process_changes_nothing():
    settings = {"users": 5, "episodes": 30, "policy": "er-mdp", "learner.frozen": False}
    settings |= {"sync_learning": True, "rf_chains": 2}
    here, apart = (
        run("markov", settings, placement=placement, engine="stream")
        for placement in ("single", "processes")
    )
    pd.testing.assert_frame_equal(here.frames, apart.frames)
    drawn = run("markov", settings)
    assert drawn.frames.strongest.tolist() == here.frames.strongest.tolist()
    for name in ("se_sum", "probes_per_frame", "alignment_rate"):
        assert drawn.summary[name] == pytest.approx(here.summary[name], rel=0.12)


def test_all_users_teach_one_learner():
    def frames_to_learn(users):
        settings = {"episodes": 60, "policy": "er-mdp", "learner.frozen": False, "users": users}
        frames = run("markov", settings).frames
        return frames.get("clock", frames.index.to_series())[frames.model_version >= 8].min()

    assert frames_to_learn(1) > 4.5 * frames_to_learn(6)


@pytest.mark.parametrize(
    ("policy", "survey"), [("gain-aware", "map"), ("gain-aware", "cold"), ("ltm", "cold")]
)
def test_each_station_serves_its_own_users(policy, survey):
    settings = {"episodes": 8, "policy": policy, "policy.cold": survey == "cold"}
    settings |= {"channel.trajectories": 30, "channel.calibration_passes": 2, "speed_mps": 30}
    result = run("corridor", settings, users=6)
    frames, summary = result.frames, result.summary
    assert summary["handovers"] >= 8 and summary["se_bound"] is None
    assert set(result.events.episode) <= set(frames.episode)
    shares = frames.query("outage == 0").groupby(["clock", "station"]).share.sum()
    assert shares.max() < 1 + 1e-9 and shares.median() == pytest.approx(1)
    assert summary["se_sum"] > 1.3 * run("corridor", settings, episodes=3).summary["se_delivered"]


@pytest.mark.parametrize("more", [{"acks": True}, {"report_period_frames": 3}, {"policy": "genie"}])
def test_other_options_hold_with_several_users(more):
    settings = {"episodes": 12, "policy": "gain-aware", "users": 4} | more
    result = run("markov", settings, engine="stream")
    assert result.summary["episodes"] == 12 and result.summary["alignment_rate"] > 0.3
    if "report_period_frames" in more:
        assert result.frames.query("clock % 3 > 0 and frame > 0").reports.sum() == 0


@pytest.mark.parametrize("delay", [0, 2])
def test_lost_and_late_reports_stall_nobody(tmp_path, delay):
    (tmp_path / "a.yaml").write_text(
        "version: 1\nextends: markov\nblocks:\n"
        "  faults: {type: feedback_faults, process: link, lost: 0.1, late: 0.1, wrong: 0.05}\n"
        "insert:\n  - feedback -> faults -> policy\n"
    )
    settings = {"episodes": 10, "users": 4, "policy": "er-mdp", "report_delay_frames": delay}
    assert run(tmp_path / "a.yaml", settings, engine="stream").summary["episodes"] == 10


def test_the_files_have_each_users_rows(tmp_path):
    settings = QUICK | {"episodes": 9, "users": 3, "policy": "stss"}
    result = beamtrack.run("markov", settings, engine="batch", out=tmp_path)
    frames = pd.read_csv(tmp_path / "frames.csv")
    assert list(frames) == list(result.frames) and {*frames.user} == {0, 1, 2}
    assert not frames.duplicated(["clock", "user"]).any()
    assert (frames.groupby("clock").size() == frames.groupby("clock").users.first()).all()
    assert (frames.groupby("episode").frame.diff().dropna() == 1).all()
    in_all = frames.groupby("clock").se_delivered.sum().mean()
    assert result.summary["se_sum"] == pytest.approx(in_all, rel=1e-5)
    assert len(beamtrack.logged_frames(tmp_path)) == len(frames)


def passes_of(lengths, scored=True, starts=None):
    rows = sum(lengths)
    clock = starts and np.concatenate(
        [s + np.arange(n) for s, n in zip(starts, lengths, strict=True)]
    )
    return Passes(np.ones((rows, 2)), np.zeros(rows, int), np.array(lengths), scored, clock=clock)


def schedule_of(arrivals):
    return [(clock, {stay.user: stay.episode for stay in stays}) for clock, stays in arrivals]


def test_a_free_number_goes_to_the_next_pass_but_scored_ones_wait_for_the_others():
    arrivals = Arrivals([passes_of([1, 3, 1], False), passes_of([1, 1])], 2, staggered=False)
    assert schedule_of(arrivals) == [
        (0, {0: 0, 1: 1}),
        (1, {0: 2, 1: 1}),
        (2, {1: 1}),
        (3, {0: 3, 1: 4}),
    ]


def test_drawn_users_do_not_arrive_as_one():
    played = schedule_of(Arrivals([passes_of([8] * 6)], 4, staggered=True))
    assert [len(users) for _, users in played[:9]] == [1, 1, 2, 2, 3, 3, 4, 4, 4]


def fcd(path, starts_s):
    """Cars that each take 2 s along the highway, listed last first."""
    steps = []
    for tenth in range(round(10 * max(starts_s)) + 21):
        cars = [
            f'<vehicle id="{-start}" x="{-15 + 1.5 * (tenth - 10 * start)}" y="-22" angle="90"/>'
            for start in starts_s
            if 0 <= tenth - 10 * start <= 20
        ]
        steps.append(f'<timestep time="{tenth / 10}">{"".join(cars)}</timestep>')
    path.write_text(f"<fcd-export>{''.join(steps)}</fcd-export>")
    return {"channel.tracks": str(path), "channel.coverage_m": [-20, -30, 20, -10]}


def test_sumos_vehicles_keep_their_true_times(tmp_path):
    settings = fcd(tmp_path / "a.xml", [0, 0.5, 1, 9]) | {"policy": "exos"}
    result = run("highway", settings, users=3)
    starts = result.frames.groupby("episode").first()
    assert starts.clock.tolist() == [0, 25, 50, 450] and starts.user.tolist() == [0, 1, 2, 0]
    full = run("highway", settings, users=2).summary
    assert full["episodes"] == 3 and any("1 of 4 vehicles" in each for each in full["warnings"])


def test_a_traces_budget_for_one_is_said_to_be_shared(tmp_path):
    settings = standing(tmp_path, [1, 5, 9], frames=9) | {"users": 3, "policy": "gain-aware"}
    usual, chosen = (run("trace", settings, more).summary for more in ({}, {"probes": 6}))
    assert "set probes=6" in str(usual["warnings"]) and "probes=" not in str(chosen["warnings"])


def test_fewer_passes_than_users_is_said(tmp_path):
    summary = run("trace", standing(tmp_path, [1, 2], frames=9), users=5, policy="exos").summary
    assert any("no more than 2" in each for each in summary["warnings"])
    assert summary["users_present"] == 2


@pytest.mark.parametrize(
    ("flowgraph", "settings", "words"),
    [
        ("highway", {"users": 65}, "64"),
        ("highway", {"users": 0}, "users"),
        ("highway", {"users": 2, "rf_chains": 5}, "4"),
        ("highway", {"users": 2, "scheduler": "fifo"}, "round-robin"),
        ("corridor", {"users": 2, "stations": 9}, "8 stations"),
        ("hil", {"users": 2}, "one UE"),
        ("measurement", {"users": 2}, "one UE"),
    ],
)
def test_what_cannot_run_is_refused_as_it_is_loaded(flowgraph, settings, words):
    with pytest.raises(InputError, match=words):
        load(flowgraph, settings)


def test_what_plays_one_user_says_so():
    settings = {"users": 2, "episodes": 2}
    with pytest.raises(InputError, match="one user"):
        beamtrack.validate("markov", settings)
    with pytest.raises(InputError, match="rf_chains=1"):
        run("markov", settings, acks=True, rf_chains=2, policy="gain-aware")


def test_an_estimate_that_is_no_snr_is_refused():
    class Wrong(Private):
        def expected_gains(self):
            return np.full(self.link.beams, -3.0)

    with pytest.raises(beamtrack.RunError, match="expected_gains"):
        run("markov", policy=Wrong, users=2, episodes=2, engine="stream")
