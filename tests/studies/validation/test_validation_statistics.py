import math

import numpy as np
import pytest
from scipy import stats

from beamtrack.studies.validation.intervals import Estimate, mean, share
from beamtrack.studies.validation.markov import Dwells, order_gain
from beamtrack.studies.validation.verdicts import Check, Cost, Measure


def test_the_interval_of_equal_episodes_is_students_on_their_means():
    values = np.random.default_rng(0).normal(size=(12, 7))
    found = mean(np.repeat(np.arange(12), 7), values.ravel())
    expected = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected))


def test_intervals_cover_the_truth_when_an_episodes_frames_are_alike():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(300):
        episode = np.repeat(np.arange(130), rng.integers(5, 60, 130))
        found = mean(episode, rng.normal(size=130)[episode] + rng.normal(size=len(episode)))
        covered += found.low < 0 < found.high
    assert 0.91 < covered / 300 < 0.985


def test_an_event_never_seen_keeps_an_interval_and_few_episodes_have_none():
    assert share(np.arange(30), np.zeros(30)) == pytest.approx((0, 0, 0.1))
    assert math.isnan(mean(np.arange(400) % 4, np.ones(400)).low)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1.01, 1.02, "holds"),  # significant, but small
        (1.2, 1.3, "fails"),
        (0.7, 0.8, "fails"),
        (1.05, 1.3, "inconclusive"),
        (0.5, 1.5, "inconclusive"),
        (math.nan, math.nan, "inconclusive"),
    ],
)
def test_the_worst_measure_decides_by_its_margin(low, high, verdict):
    measures = [
        Measure("sound", 0, Estimate(0, 0, 0), 0.1),
        Measure("tested", 1, Estimate((low + high) / 2, low, high), 0.1),
        Measure("not judged", 0, Estimate(9, 8, 10), None),
    ]
    assert Check("name", "claim", measures, Cost(""), print).verdict == verdict


def bits(repeat, lag, episodes=60, frames=300):
    """Each bit repeats the one `lag` frames before with probability `repeat`."""
    flips = np.random.default_rng(2).random((episodes, frames // lag, lag)) > repeat
    flips[:, 0] = np.random.default_rng(3).random((episodes, lag)) < 0.5
    return (flips.cumsum(axis=1) % 2).ravel(), np.repeat(np.arange(episodes), frames)


def test_the_order_test_finds_the_information_of_a_second_order_chain():
    information = math.log(2) - stats.entropy([0.8, 0.2])
    found = order_gain(*bits(0.8, lag=2))
    assert found.low < information < found.high < found.low + 0.04
    assert order_gain(*bits(0.8, lag=1)).high < 0.002


def test_the_order_test_admits_that_sparse_data_cannot_tell():
    states = np.random.default_rng(4).integers(40, size=1500)
    found = order_gain(states, np.arange(1500) // 50)
    assert found.low < 0.02 < found.high


def test_dwell_times_of_a_chain_are_geometric():
    dwells, frames = Dwells(*bits(0.8, lag=1)), np.arange(1, 12)
    assert dwells.longer_than(frames) == pytest.approx(stats.geom(0.2).sf(frames), abs=0.02)
    assert dwells.gap().high < 0.05
