import itertools

import numpy as np
import pytest
from brute_force import exact_value, likelihoods

from beamtrack.phy.threshold import error_free, thresholds
from beamtrack.policy.belief_set import belief_set
from beamtrack.policy.mdp import best_scan, value_table
from beamtrack.policy.solver import solve

REFERENCE = [
    ([0.25] * 4, 12, 0.517115, 0.517115),
    ([0.4, 0.3, 0.2, 0.1], 12, 0.544046, 0.542870),
    ([0.5, 0.3, 0.2], 16, 0.672998, 0.672680),
]


def model_of(states, snr_db=20, rho_db=-10.2):
    return thresholds(snr_db, rho_db, 64, states)


@pytest.mark.parametrize(("belief", "slots", "with_all", "with_prefixes"), REFERENCE)
def test_brute_force_gives_the_reference_values(belief, slots, with_all, with_prefixes):
    model = model_of(len(belief))
    assert exact_value(belief, slots, model, True, True) == pytest.approx(with_all, abs=1e-6)
    assert exact_value(belief, slots, model, False, True) == pytest.approx(with_prefixes, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_pbvi_is_close_to_exact_and_never_above(seed):
    rng = np.random.default_rng(seed)
    belief = rng.dirichlet(np.full(rng.integers(2, 5), 3.0))
    slots, model = int(rng.integers(6, 13)), model_of(len(belief), *rng.uniform((0, -20), (25, -6)))
    exact = exact_value(belief, slots, model, symmetric=True)
    for all_sets, margin in ((True, 0.001), (False, 0.005)):
        value, _ = solve(model, slots, all_sets=all_sets, root=belief).best(belief)
        assert exact * (1 - margin) <= value <= exact + 1e-9


def test_following_the_stored_actions_earns_the_stated_value():
    """Catches an action that was not permuted along with its hyperplane."""
    belief, slots, model = np.array([0.1, 0.4, 0.2, 0.3]), 12, model_of(4)
    solution = solve(model, slots, all_sets=True, root=belief)

    def earned(weights, slot):
        scan = solution.best(weights, slot)[1]
        if not scan:
            return weights.max() * (1 - slot / slots)
        return sum(earned(weights * p, slot + len(scan) + 1) for p in likelihoods(model, 4, scan))

    assert earned(belief, 0) >= solution.best(belief)[0] - 1e-9


def test_theorem_1_a_permuted_belief_has_the_same_value():
    model, belief = model_of(3), (0.45, 0.35, 0.2)
    values = [exact_value(order, 10, model) for order in itertools.permutations(belief)]
    assert min(values) > max(belief)
    assert values == pytest.approx([solve(model, 10, all_sets=True).best(np.array(belief))[0]] * 6)


@pytest.mark.parametrize("seed", range(10))
def test_theorem_2_without_errors_it_is_best_to_scan_the_likeliest(seed):
    rng = np.random.default_rng(seed)
    belief, model = rng.dirichlet(np.ones(6)), error_free(6)
    values = []
    for slots in range(1, 14):
        _, planned = best_scan(belief, np.argsort(-belief), slots, value_table(6, slots))
        values.append(slots * exact_value(belief, slots, model))
        assert planned == pytest.approx(values[-1])
    assert (np.diff(values) > 0).all()


def test_no_hyperplane_is_dominated_over_the_sorted_beliefs():
    solution = solve(model_of(6), 20, beliefs=400)
    corners = solution.planes[: solution.offsets[1]].cumsum(axis=1)[1:]
    assert len(corners) > 20
    assert (corners[:, None] >= corners).all(axis=2).sum() == len(corners)


def test_the_belief_set_is_sorted_and_holds_reached_beliefs():
    root, model = np.array([0.5, 0.3, 0.2]), model_of(3)
    beliefs = belief_set(2000, model, 16, root, any_set=False)
    assert beliefs.shape == (2000, 3) and (np.diff(beliefs) <= 0).all()
    np.testing.assert_allclose(beliefs.sum(axis=1), 1)
    for likelihood in likelihoods(model, 3, [0, 1]):
        reached = np.sort(root * likelihood)[::-1] / (root @ likelihood)
        assert reached[0] > 14 / 16 or np.abs(beliefs - reached).max(axis=1).min() < 1e-6
