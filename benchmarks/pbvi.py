"""PBVI's value against exact search, and its solve time against a plain NumPy solver."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import resource
import sys
import time
from pathlib import Path

import numpy as np

import beamtrack
from beamtrack.phy.threshold import thresholds
from beamtrack.policy.belief_set import belief_set
from beamtrack.policy.pbvi import ranks_that_matter
from beamtrack.policy.solver import solve

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from brute_force import exact_value, likelihoods

SLOTS = 50
# The baseline is spared the long scans, which cost it the most.
BASELINE_MAX_SCAN = 7


def numpy_solve(beliefs: np.ndarray, model: tuple[np.ndarray, ...]) -> np.ndarray:
    """Algorithm 1, vectorised over beliefs, with posteriors sorted once and duplicates dropped."""
    states = beliefs.shape[1]
    branches = {}
    for size in range(1, BASELINE_MAX_SCAN + 1):
        likelihood = np.array(list(likelihoods(model, states, range(size))), np.float32)
        joint = (beliefs[:, None] * likelihood).astype(np.float32)
        order = np.argsort(-joint, axis=2)
        ranked = np.take_along_axis(joint, order, 2).reshape(-1, states)
        branches[size] = likelihood, ranked, order.argsort(axis=2)
    planes: dict[int, np.ndarray] = {}
    for left in range(1, SLOTS + 1):
        best = np.zeros(beliefs.shape, np.float32)
        best[:, 0] = left / SLOTS
        for size in range(1, min(BASELINE_MAX_SCAN, left - 2) + 1):
            likelihood, ranked, undo = branches[size]
            later = planes[left - size - 1]
            chosen = later[(ranked @ later.T).argmax(axis=1)].reshape(undo.shape)
            plane = (np.take_along_axis(chosen, undo, 2) * likelihood).sum(axis=1)
            better = ((plane - best) * beliefs).sum(axis=1) > 0
            best[better] = plane[better]
        planes[left] = np.unique(-np.sort(-best).round(4), axis=0)
    return planes[SLOTS]


def accuracy() -> None:
    rng = np.random.default_rng(0)
    cases = [([0.25] * 4, 12), ([0.4, 0.3, 0.2, 0.1], 12), ([0.5, 0.3, 0.2], 16)]
    cases += [(rng.dirichlet([3] * rng.integers(2, 5)), rng.integers(8, 14)) for _ in range(17)]
    gaps = []
    for belief, slots in cases:
        belief, model = np.array(belief), thresholds(20, -10.2, 64, len(belief))
        exact = exact_value(belief, int(slots), model, symmetric=True)
        found = [solve(model, int(slots), all_sets=a, root=belief) for a in (True, False)]
        gaps.append([1 - solution.best(belief)[0] / exact for solution in found])
    with_all, by_default = np.max(gaps, axis=0)
    print(f"worst gap to the exact value over {len(cases)} problems:")
    print(f"  all sets {with_all:.4%} (target 0.1%), default {by_default:.4%} (target 0.5%)")
    print(f"  most above exact {max(-np.min(gaps), 0):.1e} (target 0, up to rounding)")


def speed() -> None:
    began = time.perf_counter()
    solve(thresholds(20, -10.2, 64, ranks_that_matter(64, SLOTS)), SLOTS)
    took_s = time.perf_counter() - began
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"64 states: {took_s:.1f} s, {peak_gb:.2f} GB (target 20 s, 2 GB)")

    model, uniform = thresholds(20, -10.2, 64, 15), np.full(15, 1 / 15)
    began = time.perf_counter()
    ours = solve(model, SLOTS).best(uniform)[0]
    ours_s, began = time.perf_counter() - began, time.perf_counter()
    theirs = (numpy_solve(belief_set(2000, model, SLOTS, None, False), model) @ uniform).max()
    theirs_s = time.perf_counter() - began
    print(f"15 states: {ours_s:.2f} s (value {ours:.4f}), NumPy {theirs_s:.1f} s ({theirs:.4f})")
    print(f"  {theirs_s / ours_s:.1f} times as fast (target 5)")


def efficiency() -> None:
    settings = {"learner": "truth", "episodes": 200_000}
    summary = beamtrack.run("markov", settings, engine="batch").summary
    mean, width = summary["se_aligned"], summary["se_aligned_ci95"]
    print(f"on the 15-state chain: {mean:.4f} ± {width:.4f} bit/s/Hz (target 3.24)")


if __name__ == "__main__":
    accuracy()
    speed()
    efficiency()
