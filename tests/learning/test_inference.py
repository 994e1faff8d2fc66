import itertools

import numpy as np
import pytest
import torch
from hmmlearn.hmm import CategoricalHMM
from scipy.special import log_softmax

from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.batch import pack
from beamtrack.learning.elbo import exact_elbo
from beamtrack.learning.forward_backward import backward_messages, expected_counts

SIZE = 5


@pytest.fixture
def case():
    rng = np.random.default_rng(1)
    episodes = [
        Episode(rng.normal(0, 2, (frames, SIZE)), np.zeros(frames, int), exited)
        for frames, exited in [(4, True), (1, True), (3, False), (1, False)]
    ]
    return rng.dirichlet(np.ones(SIZE + 1), SIZE), episodes, pack(episodes, SIZE)


def paths(chain, episode):
    """Every trajectory, with its transition counts and its log joint probability."""
    frames = len(episode.decided)
    for path in itertools.product(range(SIZE), repeat=frames):
        counts = np.zeros_like(chain)
        for move in itertools.pairwise(path + (SIZE,) * episode.exited):
            counts[move] += 1
        evidence = episode.log_likelihood[range(frames), path].sum()
        yield path, counts, evidence + (counts * np.log(chain)).sum() - np.log(SIZE)


def test_forward_backward_equals_enumeration(case):
    chain, episodes, batch = case
    counts, log_likelihood = np.zeros_like(chain), 0.0
    for episode in episodes:
        _, each, log_joint = zip(*paths(chain, episode), strict=True)
        joint = np.exp(log_joint)
        counts += np.average(each, axis=0, weights=joint)
        log_likelihood += np.log(joint.sum())
    ours, score = expected_counts(chain, batch)
    np.testing.assert_allclose(ours, counts, rtol=1e-10)
    assert score + batch.offset == pytest.approx(log_likelihood, rel=1e-12)


@pytest.mark.parametrize("sharpness", [1, 20])
def test_forward_backward_equals_hmmlearn(sharpness):
    rng, size, lengths = np.random.default_rng(2), 9, [700, 1, 40]
    emission = np.maximum(rng.dirichlet(np.ones(size), size) ** sharpness, 1e-34)
    emission /= emission.sum(axis=1, keepdims=True)
    model = CategoricalHMM(size, n_features=size, n_iter=1, params="t", init_params="")
    model.startprob_, model.emissionprob_ = np.full(size, 1 / size), emission
    model.transmat_ = rng.dirichlet(np.ones(size), size)
    symbols = rng.integers(size, size=sum(lengths))
    pieces = np.split(symbols, np.cumsum(lengths)[:-1])
    batch = pack([Episode(np.log(emission.T[s]), s, exited=False) for s in pieces], size)

    counts, score = expected_counts(np.pad(model.transmat_, [(0, 0), (0, 1)]), batch)
    assert score + batch.offset == pytest.approx(model.score(symbols[:, None], lengths))
    model.fit(symbols[:, None], lengths)
    moves = counts[:, :size] / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(moves, model.transmat_, atol=1e-9)


def test_elbo_equals_enumeration_and_is_a_lower_bound(case):
    chain, episodes, batch = case
    scores = np.random.default_rng(3).normal(0, 2, batch.log_likelihood.shape)
    expected, expected_moves = 0.0, np.zeros_like(chain)
    for episode, score in zip(episodes, np.split(scores, batch.bounds[1:-1]), strict=True):
        steps = log_softmax(np.log(chain[:, :SIZE]) + score[:, None], axis=2)
        for path, counts, log_joint in paths(chain, episode):
            log_q = log_softmax(score[0])[path[0]]
            log_q += sum(steps[t, path[t - 1], path[t]] for t in range(1, len(path)))
            expected += np.exp(log_q) * (log_joint - log_q)
            expected_moves += np.exp(log_q) * counts

    log_chain = torch.tensor(np.log(chain), requires_grad=True)
    elbo, moves = exact_elbo(log_chain, torch.tensor(scores), batch)
    assert elbo.item() + batch.offset == pytest.approx(expected, rel=1e-10)
    assert elbo.item() < expected_counts(chain, batch)[1]
    np.testing.assert_allclose(moves, expected_moves, rtol=1e-9)
    np.testing.assert_allclose(torch.autograd.grad(elbo, log_chain)[0], expected_moves, rtol=1e-9)


def test_backward_message_makes_the_elbo_tight(case):
    chain, _, batch = case
    scores = batch.log_likelihood + np.log(backward_messages(chain, batch))
    elbo, _ = exact_elbo(torch.tensor(np.log(chain)), torch.tensor(scores), batch)
    assert elbo.item() == pytest.approx(expected_counts(chain, batch)[1], rel=1e-12)


def test_encoder_gradient_equals_finite_differences(case):
    chain, _, batch = case
    log_chain = torch.tensor(np.log(chain))
    scores = torch.tensor(batch.log_likelihood, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: exact_elbo(log_chain, s, batch)[0], scores)


def test_sampled_elbo_is_unbiased(case, build):
    chain, episodes, batch = case
    learner = build("drvae-paper", StateSpace(SIZE, prior=chain), trajectories=3000)
    expected = 0.0
    for episode in episodes:
        evidence = episode.log_likelihood - episode.log_likelihood.max(axis=1, keepdims=True)
        inputs = [np.hstack([np.eye(SIZE), np.tile(np.exp(row), (SIZE, 1))]) for row in evidence]
        steps = [learner._encoder(torch.tensor(x)).log_softmax(1).detach().numpy() for x in inputs]
        for path, _, log_joint in paths(chain, episode):
            log_q = log_softmax(evidence[0])[path[0]]
            log_q += sum(steps[t][path[t - 1], path[t]] for t in range(1, len(path)))
            expected += np.exp(log_q) * (log_joint - log_q)
    assert learner.update(episodes) == pytest.approx(expected / batch.frames, abs=0.05)


@pytest.mark.parametrize("kind", ["drvae", "drvae-paper", "baum-welch", "baum-welch-batch"])
def test_objective_never_exceeds_the_log_likelihood(kind, road, build):
    world = road(SIZE)
    learner = build(kind, world.plain)
    for _ in range(15):
        episodes = world.passes(5)
        batch = pack(episodes, SIZE)
        exact = batch.per_frame(expected_counts(learner.chain(), batch)[1])
        objective = learner.update(episodes)
        assert objective <= exact + 1e-12
        if kind != "drvae-paper":
            assert objective == pytest.approx(exact, abs=1e-3)


def test_encoder_learns_what_the_missing_lookahead_costs(road, build):
    world = road(SIZE)
    episodes = world.passes(10, error=0.5)
    space = StateSpace(SIZE, prior=1e6 * world.chain + 1e3)
    elbos = {}
    for rate in (0.0, 0.02):
        learner = build("drvae", space, lookahead=False, learning_rate=rate)
        elbos[rate] = [learner.update(episodes) for _ in range(25)][-1]
    assert elbos[0.02] > elbos[0.0] + 0.05
