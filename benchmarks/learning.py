"""The learners online under PBVI on `markov`: medians of 5 seeds, for docs/learners.md.

The DR-VAE's targets are a KL of 0.02 or less after 100 epochs, and after 400 one of 0.005 or less
that is 90% under naive's; and at most 1% of the efficiency lost after 20.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import beamtrack
from beamtrack.blocks.learner import MODEL_FILE
from beamtrack.support.markdown import markdown_table

LEARNERS = ("drvae", "baum-welch", "naive")
SEEDS = range(5)
EPOCH_EPISODES = 5
EPOCHS = (20, 100, 400)
USUAL = {"policy": "pbvi", "evidence": "binary"}
SCORING = {"episodes": 2000, "seed": 1000}


def run(out: Path | None = None, **settings: object) -> beamtrack.Result:
    return beamtrack.run("markov", {**USUAL, **settings}, engine="batch", out=out)


def divergences(learner: str, seed: int) -> np.ndarray:
    curve = run(learner=learner, seed=seed, episodes=EPOCH_EPISODES * EPOCHS[-1]).find("learning")
    return curve["kl_divergence"][np.isin(curve["epoch"], EPOCHS)]


def early_efficiency(learner: str, seed: int) -> float:
    """Of the model after 20 epochs, frozen and scored on other passes."""
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), learner=learner, seed=seed, episodes=EPOCH_EPISODES * EPOCHS[0])
        frozen = {"learner.frozen": True, "model": Path(folder, MODEL_FILE)}
        return run(learner=learner, **frozen, **SCORING).summary["se_aligned"]


def main() -> None:
    true = run(learner="truth", **SCORING).summary["se_aligned"]
    rows = []
    for name in LEARNERS:
        print(name, file=sys.stderr)
        kl = np.median([divergences(name, seed) for seed in SEEDS], axis=0)
        lost = 1 - np.median([early_efficiency(name, seed) for seed in SEEDS]) / true
        rows.append([f"`{name}`", *(f"{value:.4f}" for value in kl), f"{lost:.2%}"])
    header = ["learner", f"KL after {EPOCHS[0]} epochs", *(f"after {n}" for n in EPOCHS[1:])]
    print(markdown_table([*header, f"`se_aligned` lost after {EPOCHS[0]}"], rows))


if __name__ == "__main__":
    main()
