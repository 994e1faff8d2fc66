import numpy as np
import pytest
from brute_force import likelihoods

from beamtrack.channel.markov import forward_chain
from beamtrack.phy.threshold import error_free, thresholds
from beamtrack.policy.belief import new_tracker, predict, update


@pytest.mark.parametrize("outcome", range(4))
def test_the_update_is_bayes_rule(outcome):
    model, scan = thresholds(20, -10.2, 64, 6), [4, 0, 2]
    tracker = new_tracker(6, model, 50)
    tracker.belief[:] = prior = np.random.default_rng(0).dirichlet(np.ones(6))
    update(tracker, np.array(scan), [-1, *scan][outcome])
    likelihood = np.array(list(likelihoods(model, 6, scan))[outcome])
    np.testing.assert_allclose(tracker.belief, prior * likelihood / (prior @ likelihood))
    np.testing.assert_allclose(tracker.evidence, likelihood / likelihood.max())


def test_the_prior_is_renormalised_without_the_exit():
    tracker = new_tracker(3, error_free(3), 50)
    tracker.moves[:], tracker.belief[:] = forward_chain(3)[:, :-1], [0, 0.5, 0.5]
    predict(tracker, False)
    np.testing.assert_allclose(tracker.belief, np.array([0, 0.75, 0.98]) / 1.73, atol=1e-8)


def test_impossible_feedback_neither_breaks_nor_sticks():
    tracker = new_tracker(3, error_free(3), 50)
    tracker.moves[:], tracker.belief[:] = np.eye(3), [0, 0, 1]
    predict(tracker, False)
    update(tracker, np.array([0, 1, 2]), -1)
    update(tracker, np.array([0]), 0)
    assert tracker.belief[0] > 0.99
    tracker.moves[:] = 0
    predict(tracker, False)
    np.testing.assert_allclose(tracker.belief, 1 / 3)
