"""Reports read through a site's gains: the likelihood, the sub-states, and whole runs."""

import numpy as np
import pytest
from scipy import integrate, stats

import beamtrack
from beamtrack.blocks.learner import Learner as LearnerBlock
from beamtrack.learning import gain_evidence
from beamtrack.learning.base import Episode, Learner
from beamtrack.learning.gain_evidence import GainEvidence, known_gains
from beamtrack.learning.store import load_model
from beamtrack.phy.link import Link
from beamtrack.phy.substates import substate_map
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.studies.offline import Lesson, learn

MEAN_DB = np.array([[20.0, 14, 0], [16, 19, 12], [2, 13, 21]])
GAINS = SiteMap(mean_db=MEAN_DB, spread_db=0 * MEAN_DB + 2, start=np.ones(3), sector=np.arange(3))
QUICK = {"policy": "er-mdp", "learner": "baum-welch", "channel.trajectories": 1000}


def reader(**fields):
    return GainEvidence(GAINS, Link.plain(3, 20, -10, **fields))


def by_quadrature(gamma, link):
    """The documented model under Rayleigh fading, with no tables; 0 is under the weakest report."""
    weakest, width_db = min(g for g in gamma if g), np.hypot(2, gain_evidence.SLACK_DB)
    wild, error_db = gain_evidence.WILD_SHARE, np.linspace(-12, 12, 241)

    def reading(value, mean):
        law = stats.expon(scale=mean * 10 ** (error_db / 10))
        inner = law.pdf(value) * value * np.log(10) / 10 if value else law.cdf(weakest)
        tame = integrate.trapezoid(inner * stats.norm.pdf(error_db, 0, width_db), error_db)
        return (1 - wild) * tame + wild * (1 / 120 if value else 0.5)

    def state(row):
        total = 0
        for level in gain_evidence.LEVELS_DB:
            means = 1 + link.symbols * link.power * 10 ** ((row + level) / 10)
            share = 0.9 if level == 0 else 0.01
            total += share * np.prod([reading(g, m) for g, m in zip(gamma, means, strict=True)])
        return np.log(total)

    return [state(row) for row in MEAN_DB]


@pytest.mark.parametrize("gamma", [[5000.0, 900.0, 40.0], [0.0, 300.0, 2000.0]])
def test_the_likelihood_is_that_of_the_stated_model(gamma):
    link = Link(power=np.array([1, 0.5, 0.8]), pairs=np.zeros((3, 2)), snr_db=20, rho_db=-10)
    found = GainEvidence(GAINS, link).log_likelihood([(0, 0, [0, 1, 2], 0, gamma)], 1)
    np.testing.assert_allclose(found[0], by_quadrature(gamma, link), atol=0.2)


def test_a_beam_left_out_is_weaker_than_those_reported_and_not_silent():
    steady = reader(fading=False)
    left_out = steady.log_likelihood([(0, 0, [0, 1], 1, [0.0, 64 * 10**1.9])], 1)[0]
    silent = steady.log_likelihood([(0, 0, [0, 1], 1, [1.0, 64 * 10**1.9])], 1)[0]
    # Sub-state 1 has beam 0 just under beam 1, and sub-state 0 has it above.
    assert left_out[1] > max(left_out[0], silent[1]) + 3


def test_a_late_report_counts_in_the_frame_of_its_scan():
    report = [0, 2], 0, [6000.0, 50.0]
    late = [(256, 0, *report), (259, 0, *report)]
    found = reader(report_delay_frames=2).log_likelihood(late, 4, first_frame=256)
    np.testing.assert_array_equal(found, reader().log_likelihood([(1, 0, *report)], 4))
    assert found.any(axis=1).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("beams", "gamma"), [([3], [1.0]), ([-1], [1.0]), ([0, 1], [1.0]), ([0], [np.nan]), ([], [])]
)
def test_a_bad_round_is_refused(beams, gamma):
    with pytest.raises(beamtrack.InputError, match="round"):
        reader().log_likelihood([(0, 0, beams, -1, gamma)], 1)


def test_sub_states_are_a_sectors_patterns_and_a_beam_that_never_won_keeps_one():
    patterns = np.array([[20, 18, 5], [20, 10, 5], [20, 5, 15], [12, 20, 5.0]])
    gain = np.repeat(10 ** (patterns / 10), 50, axis=0)
    found = substate_map(gain, gain.argmax(axis=1))
    assert found.sector.tolist() == [0, 0, 0, 1, 2]
    assert sorted(found.mean_db[:4].round(6).tolist()) == sorted(patterns.tolist())
    assert found.mean_db[4].argmax() == 2


def test_noise_alone_tells_no_gains():
    noise = np.random.default_rng(0).exponential(size=(200, 3)) / 64
    sweeps = Sweeps(gain=noise, lengths=np.array([200]))
    assert known_gains(Survey(sweeps=sweeps), Link.plain(3, 20, -10)) is None


def divergence(flowgraph="highway", **settings):
    result = beamtrack.run(flowgraph, {**QUICK, "episodes": 200, **settings}, engine="batch")
    return result.summary["kl_divergence"]


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_the_default_learner_comes_within_its_target_on_any_seed(seed):
    settings = {"episodes": 600, "seed": seed}
    assert beamtrack.run("highway", settings, engine="batch").summary["kl_divergence"] < 0.03


def test_readings_in_deep_nulls_do_not_mislead():
    assert divergence(policy="exos") < 0.05


def test_a_frame_of_very_many_readings_keeps_its_likelihoods():
    one = (0, 0, [0, 1, 2], 0, [5000.0, 900.0, 40.0])
    a, b, c = (reader(fading=False).log_likelihood([one] * n, 1)[0, 0] for n in (30, 60, 300))
    assert c < -1000 and c - b == pytest.approx(8 * (b - a), rel=1e-3)


@pytest.fixture(scope="module")
def by_counting():
    return divergence(learner="naive")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"channel.map_error_deg": 1},
        {"report": "nr", "report_error_db": 2},
        {"channel.blockage_probability": 0.5},
    ],
)
def test_gains_beat_counting_on_real_beams(settings, by_counting):
    assert divergence(**settings) < by_counting / 2


def test_the_binary_model_does_not(by_counting):
    assert divergence(evidence="binary") > by_counting / 2


@pytest.mark.parametrize("engine", ["stream", "batch"])
def test_a_log_teaches_what_its_run_learned(engine, tmp_path):
    settings = {**QUICK, "episodes": 10, "placement": "single", "report_delay_frames": 1}
    beamtrack.run("highway", settings, engine=engine, out=tmp_path / "run")
    chains = {}
    for evidence in (None, "binary"):
        block, out = LearnerBlock(learner="baum-welch", evidence=evidence), tmp_path / f"{evidence}"
        kind = learn(Lesson([tmp_path / "run"], block), out)["evidence"]
        chains[kind] = load_model(out / "model.safetensors").chain
    online = load_model(tmp_path / "run" / "model.safetensors").chain
    np.testing.assert_allclose(chains["gains"], online, rtol=1e-9)
    assert np.abs(chains["binary"] - online).max() > 0.05


class Likeliest(Learner):
    """Counts moves between each frame's likeliest states."""

    def __init__(self, space):
        super().__init__(space)
        self.counts = np.full((space.size, space.size + 1), 1e-3)

    def update(self, episodes: list[Episode]):
        assert self.space.name == "sub-states"
        for episode in episodes:
            path = episode.log_likelihood.argmax(axis=1)
            np.add.at(self.counts, (path, [*path[1:], -1]), 1)

    def chain(self):
        return self.counts / self.counts.sum(axis=1, keepdims=True)


def test_a_users_learner_gets_sub_states_and_the_policy_a_chain_over_sectors():
    assert (
        divergence(learner=Likeliest, episodes=50) < divergence(learner=Likeliest, episodes=1) / 2
    )


def test_gains_that_are_asked_for_and_not_known_give_a_warning(tmp_path):
    np.save(tmp_path / "powers.npy", np.eye(4).repeat(5, axis=0) + 0.01)
    settings = {"powers": tmp_path / "powers.npy", "learner": "baum-welch", "policy": "mdp"}
    for evidence, warned in ((None, False), ("gains", True)):
        result = beamtrack.run("trace", {**settings, "evidence": evidence}, engine="batch")
        assert any("gains are not known" in text for text in result.summary["warnings"]) == warned
