"""Frames a second of the batch engine with PBVI, beside a plain numba loop and the release."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import statistics
import time

import numba
import numpy as np
from _released import runner

from beamtrack.channel.markov import forward_chain
from beamtrack.phy.threshold import thresholds
from beamtrack.policy.belief import feedback_table
from beamtrack.policy.solver import solve

ROUNDS = 9
CASES = {
    "markov, the true chain": ("markov", {"learner": "truth", "episodes": 10_000}),
    "highway, the true chain": ("highway", {"learner": "truth", "episodes": 5000}),
    "markov, Baum-Welch, binary": (
        "markov",
        {"learner": "baum-welch", "evidence": "binary", "episodes": 2000},
    ),
    "markov, Baum-Welch, gains": ("markov", {"learner": "baum-welch", "episodes": 2000}),
}


@numba.njit
def plain_loop(episodes, chain, planes, scans, offsets, eta, table):  # type: ignore[no-untyped-def]
    """The same hyperplanes and feedback, written the obvious way. Gives frames and score."""
    states, frames, score = len(chain), 0, 0.0
    moves = chain[:, :-1].copy()
    for _ in range(episodes):
        state, belief = 0, np.full(states, 1 / states)
        while state < states:
            slot = 0
            while True:
                order = np.argsort(-belief, kind="mergesort")
                values = planes[offsets[slot] : offsets[slot + 1]] @ belief[order]
                beams = order[scans[offsets[slot] + values.argmax()]]
                if len(beams) == 0:
                    break
                mean = 1 + 6400 * np.where(beams == state, 1, 10**-1.02)
                gamma = mean * np.random.exponential(1.0, len(beams))
                correct, wrong, missed, false_alarm, quiet = table[len(beams)]
                heard = gamma.max() > eta[len(beams) - 1]
                likelihood = np.full(states, false_alarm if heard else quiet)
                likelihood[beams] = wrong if heard else missed
                if heard:
                    likelihood[beams[gamma.argmax()]] = correct
                belief = belief * likelihood / (belief @ likelihood)
                slot += len(beams) + 1
            delivered = (100 * np.random.exponential(1.0, 50 - slot) > 28.54).sum()
            score += 4.8844 * delivered / 50 * (order[0] == state)
            frames += 1
            belief = belief @ moves
            belief /= belief.sum()
            state = np.searchsorted(chain[state].cumsum(), np.random.random())
    return frames, score / frames


def main() -> None:
    model = thresholds(20, -10.2, 64, 15)
    tables = forward_chain(), *solve(model, 50), model.eta, feedback_table(model)
    plain_loop(1, *tables)
    print(
        f"medians of {ROUNDS} rounds   frames/s  times the plain loop (release)  times the release"
    )
    with runner("released") as released, runner("now") as now:
        for name, case in CASES.items():
            rounds = []
            for _ in range(1 + ROUNDS):
                began = time.perf_counter()
                plain = plain_loop(1500, *tables)[0] / (time.perf_counter() - began)
                new, old = now(*case, "batch"), released(*case, "batch")
                rounds.append((new, new / plain, old / plain, new / old))
            figures = map(statistics.median, zip(*rounds[1:], strict=True))
            print("{:28}{:9,.0f}{:13.2f} ({:.2f}){:21.2f}".format(name, *figures), flush=True)


if __name__ == "__main__":
    main()
