import numpy as np
import pytest

from beamtrack.learning.base import StateSpace
from beamtrack.learning.chain import kl_divergence, normalised
from beamtrack.learning.sharing import LIMIT, Sharing


@pytest.mark.parametrize("steps", [(0.6, 0.35, 0.05), (0.1, 0.2, 0.3, 0.4)])
def test_a_uniform_road_is_lent_its_own_chain_up_to_the_ends(steps, road):
    world = road(20, lanes=2, steps=steps)
    lent = Sharing(world.cells).borrowed(100 * world.chain)
    np.testing.assert_allclose(lent, LIMIT * world.chain, atol=1e-9)


def test_lanes_keep_their_own_direction_and_any_numbering(road):
    forward = road(12).chain
    chain = np.zeros((24, 25))
    chain[:12, :12], chain[12:, 12:24] = forward[:, :12], forward[:, :12]
    chain[:, 24] = np.tile(forward[:, 12], 2)
    lane, place = np.repeat([7, -1], 12), np.r_[np.arange(12), 5 - np.arange(12)]
    lent = Sharing(StateSpace(24, lane=lane, place=place)).borrowed(100 * chain)
    np.testing.assert_allclose(normalised(lent), chain, atol=1e-9)


def test_a_lane_change_is_shared_along_the_road(road):
    world = road(20, lanes=2)
    counts = np.zeros_like(world.chain)
    counts[5, 26] = 1
    lent = Sharing(world.cells).borrowed(counts)
    assert lent[7, 28] == pytest.approx(lent[7].sum())
    assert lent[6, 27] > lent[7, 28] > 0
    assert not lent[15:].any()


def test_a_gap_in_the_places_is_no_exit():
    place = np.array([0, 1, 2, 3, 5, 6])
    counts = np.zeros((6, 7))
    counts[[0, 1, 2], [1, 2, 3]] = 10
    lent = Sharing(StateSpace(6, lane=np.zeros(6, int), place=place)).borrowed(counts)
    assert lent[3, 6] == 0 and lent[5, 6] > 0


def test_bias_fades_as_data_grows(road):
    world = road(20)
    world.chain[10, 10:13] = 0.95, 0.05, 0.0
    sharing = Sharing(world.cells)
    errors = []
    for visits in (10, 1_000, 100_000):
        counts = visits * world.chain
        errors.append(abs(normalised(counts + sharing.borrowed(counts)) - world.chain).max())
    assert errors[0] > 0.2 and errors[1] < 0.02 and errors[2] < 2e-4


@pytest.mark.parametrize("kind", ["drvae", "baum-welch", "baum-welch-batch", "hybrid", "naive"])
def test_ten_passes_cover_two_lanes(kind, road, build):
    world = road(64, lanes=2)
    shared, alone = build(kind, world.cells), build(kind, world.plain)
    for _ in range(2):
        episodes = world.passes(5, error=0.01 if kind == "naive" else 0.15)
        shared.update(episodes)
        alone.update(episodes)
    error = kl_divergence(world.chain, shared.chain())
    assert error < 0.08
    assert error < 0.3 * kl_divergence(world.chain, alone.chain())


def test_paper_drvae_shares_too(road, build):
    world = road(8)
    shared, alone = build("drvae-paper", world.cells), build("drvae-paper", world.plain)
    for _ in range(3):
        episodes = world.passes(2)
        shared.update(episodes)
        alone.update(episodes)
    assert not np.allclose(shared.chain(), alone.chain())
