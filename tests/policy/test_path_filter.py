"""The parts of the tracker that needs no map, each against an independent calculation."""

import numba
import numpy as np
import pytest
from scipy import stats

from beamtrack.phy.likelihood import censored, log_lomax
from beamtrack.policy.gain_aware import hypothesis, path_motion, path_probes
from beamtrack.policy.gain_aware.gain_map import new_gain_map
from beamtrack.policy.gain_aware.hypothesis import HYPOTHESIS, READING

CURVATURE = np.array([3.0, 5.0])


def gaussian(seed=0, scale=(0.08, 0.08, 0.02, 0.02, 1.0)):
    """A hypothesis near the second beam of a grid of 2 by 2."""
    rng, own = np.random.default_rng(seed), np.zeros(1, HYPOTHESIS)
    own["weight"], own["mean"], own["place"] = 1, [0.8, 0.3, 0.1, -0.05, 40], 1
    own["covariance"] = np.outer(scale, scale) * np.corrcoef(rng.normal(size=(5, 12)))
    return own


def grid():
    known = new_gain_map(4, 0.5)
    known.places["position"] = [[0, 0], [1, 0], [0, 1], [1, 1]]
    known.places["near"] = np.arange(9) % 4
    known.site["axes"], known.site["curvature"], known.site["floor_db"] = 2, CURVATURE, 10
    return known


@numba.njit
def updated(known, own, readings, error_db2):
    gain = hypothesis.expect(known, own[0], readings[0].beam, (10.0, 0.0), True)
    hypothesis.update(own[0], gain, readings[0], error_db2, 0.0)
    return gain


@pytest.mark.parametrize("is_bound", [False, True])
def test_an_update_is_that_of_importance_sampling(is_bound):
    known, own = grid(), gaussian()
    states = np.random.default_rng(1).multivariate_normal(
        own["mean"][0], own["covariance"][0], 400_000
    )
    fall_db = (states[:, :2] - [0, 0]) ** 2 @ CURVATURE
    gain_db = states[:, 4] - fall_db * 18 / np.hypot(fall_db, 18)
    read_db = gain_db.mean() - 0.7
    gain = updated(known, own, np.array([(0, 0, read_db, 0.0, is_bound)], READING), 0.5)
    assert gain.db == pytest.approx(gain_db.mean(), abs=0.15)
    assert gain.state_db2 == pytest.approx(gain_db.var(), rel=0.05)
    law = stats.norm(gain_db + gain.db - gain_db.mean(), np.sqrt(0.5 + gain.residual_db2))
    weight = law.cdf(read_db) if is_bound else law.pdf(read_db)
    deviation = states.std(axis=0)
    np.testing.assert_allclose(
        own["mean"][0] / deviation, np.average(states, 0, weight) / deviation, atol=0.02
    )
    scale = np.outer(deviation, deviation)
    expected = np.cov(states.T, aweights=weight)
    np.testing.assert_allclose(own["covariance"][0] / scale, expected / scale, atol=0.05)


def test_a_reading_weighs_a_hypothesis_by_students_law():
    weights, densities = [], []
    for read_db in (37.0, 31.0, 45.0):
        own = gaussian()
        gain = updated(grid(), own, np.array([(0, 0, read_db, 0.0, False)], READING), 0.5)
        law = stats.t(4, gain.db, np.sqrt(gain.state_db2 + gain.residual_db2 + 0.5))
        weights.append(own["weight"][0]), densities.append(law.pdf(read_db))
    np.testing.assert_allclose(np.divide(weights, densities), weights[0] / densities[0])


def test_splitting_and_merging_keep_the_moments():
    @numba.njit
    def rejoined(whole, work):
        for side in range(-1, 2):
            hypothesis.split(work[1], whole[0], 1, side)
            hypothesis.merge(work[0], work[1], 0.5 ** (1 + abs(side)))

    whole, work = gaussian(), np.zeros(2, HYPOTHESIS)
    rejoined(whole, work)
    assert work["covariance"][1, 1, 1] < whole["covariance"][0, 1, 1] / 2
    for name in ("weight", "mean", "covariance"):
        np.testing.assert_allclose(work[name][0], whole[name][0], atol=1e-12)


def test_a_prediction_is_the_constant_velocity_models_with_some_noise():
    own = gaussian()
    step, mean, covariance = (
        np.eye(5) + np.diag([1, 1, 0], 2),
        own["mean"][0].copy(),
        own["covariance"][0].copy(),
    )
    numba.njit(lambda known, own: path_motion._move(known, own[0], True, False))(grid(), own)
    np.testing.assert_allclose(own["mean"][0], step @ mean, rtol=0.02)
    noise = own["covariance"][0] - step @ covariance @ step.T
    # The velocity also decays by a hundredth.
    np.testing.assert_allclose(noise, np.diag(np.diag(noise)), atol=2e-4)
    assert (np.diag(noise) > 0).all()


def test_a_path_stays_where_the_outermost_beams_can_see_it():
    own = gaussian()
    own["mean"][0, 2:4] = 0.4, 0.4
    move = numba.njit(lambda known, own: path_motion._move(known, own[0], True, False))
    for _ in range(50):
        move(grid(), own)
    assert (CURVATURE * (own["mean"][0, :2] - 1) ** 2 < 3).all()


def test_the_laws_are_scipys():
    lomax = stats.lomax(3.0, scale=3.0)
    assert log_lomax(0.7, 3.0, False) == pytest.approx(np.log(0.7 * lomax.pdf(0.7)))
    assert log_lomax(0.7, 3.0, True) == pytest.approx(lomax.logcdf(0.7))
    cut, under = stats.truncnorm(-np.inf, 0.4), stats.norm.cdf(0.4)
    assert censored(0.4, 0.0) == pytest.approx((under, cut.mean(), 1 - cut.var()))
    # With lost readings it is a mixture of that and the whole law.
    share = 0.8 * under / (0.2 + 0.8 * under)
    mean, square = share * cut.mean(), share * cut.moment(2) + 1 - share
    assert censored(0.4, 0.2) == pytest.approx((0.2 + 0.8 * under, mean, 1 - square + mean**2))
    excess = numba.njit(lambda: path_probes.expected_excess(0.5, 2.0))()
    assert excess == pytest.approx(stats.laplace(0, 1).expect(lambda x: x - 0.5, lb=0.5))
