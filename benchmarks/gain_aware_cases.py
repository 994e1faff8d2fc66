"""The figures of docs/gain-aware.md: cold starts, real reports, other codebooks and faster cars.

    python benchmarks/gain_aware_cases.py [--seeds N] [CASE ...]

It needs BEAMTRACK_DEEPSENSE. `beamtrack bench` compares the policy with others.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import beamtrack

TRAIN_FRACTION = 0.7
ERROR = {"probes": 4, "report_error_db": 1}
REAL = {**ERROR, "report": "nr", "report_delay_frames": 1}
COLD = {"probes": 4, "train_fraction": 0}
# Each case's settings, and what is done to the recording.
CASES: dict[str, tuple[dict[str, Any], str]] = {
    "exact": ({}, ""),
    "exact-4": ({"probes": 4}, ""),
    "error": (ERROR, ""),
    "real": (REAL, ""),
    "shuffled": ({}, "shuffle"),
    "fast": ({}, "hurry"),
    "cold": (COLD, ""),
    "cold-real": ({**REAL, **COLD}, ""),
    "cold-shuffled": (COLD, "shuffle"),
}


def recording(scenario: int, change: str, folder: Path) -> dict[str, str]:
    source = Path(os.environ["BEAMTRACK_DEEPSENSE"])
    powers, passes = (np.load(source / f"scenario{scenario}_{k}.npy") for k in ("powers", "passes"))
    if change == "shuffle":
        powers = powers[:, np.random.default_rng(0).permutation(powers.shape[1])]
    if change == "hurry":
        starts = np.append(0, np.flatnonzero(np.diff(passes)) + 1)
        row = np.arange(len(passes))
        frame = row - starts[np.searchsorted(starts, row, side="right") - 1]
        kept = (row < starts[int(TRAIN_FRACTION * len(starts))]) | (frame % 3 == 0)
        powers, passes = powers[kept], passes[kept]
    np.save(folder / "powers.npy", powers)
    np.save(folder / "passes.npy", passes)
    return {kind: str(folder / f"{kind}.npy") for kind in ("powers", "passes")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    usual = {"policy": "gain-aware", "learner": "baum-welch", "train_fraction": TRAIN_FRACTION}
    for name in arguments.cases:
        settings, change = CASES[name]
        for scenario in (1, 9):
            with tempfile.TemporaryDirectory() as folder:
                given = {**usual, **recording(scenario, change, Path(folder)), **settings}
                runs = [
                    beamtrack.run("trace", {**given, "seed": seed}, engine="batch").summary
                    for seed in range(arguments.seeds)
                ]
            losses = [run["power_loss_db"] for run in runs]
            probes = np.mean([run["probes_per_frame"] for run in runs])
            print(
                f"{name}, scenario {scenario}: {np.mean(losses):.3f} dB at {probes:.2f} probes "
                f"(worst seed {max(losses):.3f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
