import numpy as np
import pytest
from cells import lobes, run, standing, trace

from beamtrack.channel.medium import crossed_indices
from beamtrack.phy import scheduler
from beamtrack.phy.link import Link
from beamtrack.phy.scheduler import DEMAND, NOBODY
from beamtrack.phy.users import Users


class Station:
    """User i is on beam i."""

    def __init__(self, count, slots=50, **rules):
        link = Link.plain(count, slots=slots, rate="adaptive", users=Users(count=count, **rules))
        self.own, self.demands = scheduler.new_scheduler(link), np.zeros(count, DEMAND)
        self.demands["user"] = self.demands["beam"] = np.arange(count)
        self.demands["is_new"], self.edges = 1, scheduler.turn_edges(0, slots)

    def frame(self, gains):
        served = np.empty((1, len(self.edges) - 1, len(self.own.rates)), np.int64)
        gains = np.diag(gains) if np.ndim(gains) == 1 else np.array(gains)
        scheduler.schedule(self.own, self.demands, gains.astype(float), self.edges, served)
        self.demands["is_new"] = 0
        return served[0]

    def shares(self, gains, frames=200):
        served = np.concatenate([self.frame(gains) for _ in range(frames)])
        return np.bincount(served[served != NOBODY], minlength=len(gains)) / len(served)


def test_proportional_fair_chooses_as_sionnas_does():
    torch = pytest.importorskip("torch")
    peer = pytest.importorskip("sionna.sys").PFSchedulerSUMIMO(5, 1, 1, precision="double")
    ours, rng, last = Station(5, slots=1), np.random.default_rng(0), np.ones(5)
    ours.own.mean_rate[:], ours.own.age[:], ours.demands["is_new"] = 1.0, 1000, 0
    mean_snr, chosen = np.array([3, 10, 30, 100, 200]), []
    for _ in range(600):
        snr = np.clip(mean_snr * rng.standard_exponential(5), 0.2, 999)
        rate = 0.6 * np.log2(1 + snr)
        theirs = peer(torch.tensor(last), torch.tensor(rate[None, None])).flatten().numpy()
        chosen.append((ours.frame(snr).item(), theirs.argmax()))
        last = rate * theirs
    assert [pair for pair in chosen if pair[0] != pair[1]] == []
    assert len(set(chosen)) == 5


@pytest.mark.parametrize("slots", [7, 50, 2240])
@pytest.mark.parametrize("name", ["pf", "round-robin"])
def test_constant_rates_get_equal_shares_of_time(name, slots):
    shares = Station(4, slots, scheduler=name).shares([1, 10, 100, 900])
    assert shares == pytest.approx(0.25, abs=0.005)


def test_max_rate_serves_only_the_best():
    assert Station(3, scheduler="max-rate").shares([10, 100, 30]).tolist() == [0, 1, 0]


@pytest.mark.parametrize("name", ["pf", "round-robin"])
def test_a_user_pays_for_its_own_reports(name):
    station = Station(2, scheduler=name)
    station.demands["report_slots"], station.edges = [10, 0], scheduler.turn_edges(10, 50)
    # Each has 25 slots, and the first spends 10 of its own on reports.
    assert station.shares([50, 50], 600) == pytest.approx([15 / 40, 25 / 40], abs=0.01)


@pytest.mark.parametrize("name", ["pf", "round-robin", "max-rate"])
def test_users_who_disturb_each_other_are_not_served_together(name):
    gains = 300 * np.array([[1, 0.8, 0, 0], [0.8, 1, 0, 0], [0, 0, 1, 0.8], [0, 0, 0.8, 1]])
    served = Station(4, scheduler=name, rf_chains=4).frame(gains)
    assert (served[:, 2:] == NOBODY).all()
    assert (np.sort(served[:, :2] // 2) == [0, 1]).all()


def test_a_user_in_a_handover_gets_no_slot_until_it_is_over():
    station = Station(2, scheduler="round-robin")
    station.demands["first_slot"] = [0, 30]
    served = station.frame([10, 10])[:, 0]
    assert (served[:30] == 0).all() and (served[30:] == 1).all()


@pytest.mark.parametrize("engine", ["batch", "stream"])
def test_equal_users_under_round_robin_get_an_equal_part_of_one_users_rate(tmp_path, engine):
    settings = standing(tmp_path, [5] * 4) | {"policy": "hold", "policy.sweep_period": 20}
    settings |= {"scheduler": "round-robin", "channel.report_s": 0}
    alone = run("trace", settings, engine=engine).summary["se_delivered"]
    result = run("trace", settings, users=4, engine=engine)
    assert result.users.se_delivered.tolist() == pytest.approx([alone / 4] * 4, rel=1e-3)
    assert result.summary["se_sum"] == pytest.approx(alone, rel=1e-9)
    assert result.summary["jain"] == pytest.approx(1)


def test_the_power_is_split_and_the_other_beam_leaks(tmp_path):
    settings = standing(tmp_path, [3, 6], frames=60) | {"policy": "exos", "users": 2}
    frames = run("trace", settings, rf_chains=2, snr_db=25).frames
    gain = lobes([3])[0] / lobes([3]).max() * 10**2.5
    sinr = gain[3] / 2 / (1 + gain[6] / 2)
    assert frames.share.tolist() == [1] * 120
    assert frames.se_delivered.to_numpy() == pytest.approx(
        0.6 * np.log2(1 + sinr) * (1 - frames.overhead.to_numpy()), rel=1e-5
    )


def test_leakage_is_heard_through_the_users_own_receive_beam():
    from beamtrack.blocks.road_channel import RoadChannel

    medium = RoadChannel(users=2, rf_chains=2, trajectories=200).medium()
    passes, link = next(medium.episodes(0, 1)), medium.link
    (bs, ue), beam = crossed_indices(link), passes.strongest[20]
    heard = passes.heard_with(20, bs, ue[beam])
    same = link.pairs[:, 1] == link.pairs[beam, 1]
    assert heard[same] == pytest.approx(passes.gain[20, same], rel=1e-4)
    # With another pair's receive beam, which points elsewhere, far less would seem to leak.
    assert heard[~same].sum() > 3 * passes.gain[20, ~same].sum()


def test_the_scheduler_goes_by_the_reports_and_not_by_the_truth(tmp_path):
    # The second user is the stronger from frame 10 on, but nobody measures again until frame 50.
    rises = np.where(np.arange(100) < 10, 0.1, 10)[:, None]
    settings = trace(tmp_path, [lobes([3] * 100), rises * lobes([9] * 100)])
    settings |= {"policy": "hold", "policy.sweep_period": 50, "users": 2}
    frames = run("trace", settings, scheduler="max-rate").frames.query("user == 1")
    assert frames.share.tolist() == [0] * 50 + [1] * 50


def test_the_schedulers_trade_the_sum_against_fairness(tmp_path):
    settings = standing(tmp_path, [2, 6, 10, 14], [8, 0, 0, -12]) | {"users": 4, "policy": "exos"}
    greedy, fair = (run("trace", settings, scheduler=name) for name in ("max-rate", "pf"))
    assert greedy.summary["se_sum"] > 1.2 * fair.summary["se_sum"]
    assert greedy.summary["jain"] == pytest.approx(0.25) and greedy.summary["se_p5"] == 0
    rates = fair.frames.groupby("user").se_delivered.mean()
    assert fair.summary["jain"] == pytest.approx(rates.sum() ** 2 / 4 / (rates**2).sum())
    assert fair.summary["se_p5"] == pytest.approx(rates.quantile(0.05))
    assert fair.summary["se_sum"] == pytest.approx(rates.sum())


def test_gain_awares_tracker_lets_four_chains_carry_more(tmp_path):
    walks = [lobes(start + np.linspace(0, 2, 150), 32) for start in (2, 3, 10, 11, 18, 19, 26, 27)]
    settings = trace(tmp_path, walks) | {"users": 8, "policy": "gain-aware", "snr_db": 25}
    one, four = (run("trace", settings, rf_chains=n).summary["se_sum"] for n in (1, 4))
    assert four > 2 * one
