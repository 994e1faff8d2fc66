"""The tables of docs/gain-aware.md: cold starts, real reports, other codebooks and faster cars.

    python benchmarks/gain_aware_cases.py [--seeds N] [cold] [calibrated] [highway]

The first two need BEAMTRACK_DEEPSENSE. `beamtrack bench` compares the policy with others.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import beamtrack
from beamtrack.support.markdown import markdown_table

TRAIN_FRACTION = 0.7
SCENARIOS = 1, 9
REAL = {"report_error_db": 1, "report": "nr", "report_delay_frames": 1}
FOUR = {"probes": 4}
COLD = {**FOUR, "train_fraction": 0}
# Each case's settings, and what is done to the recording.
MEASURED: dict[str, dict[str, tuple[dict[str, Any], str]]] = {
    "cold": {"exact reports": (COLD, ""), "real reports": (COLD | REAL, "")},
    "calibrated": {
        "exact reports": (FOUR, ""),
        "real reports": (FOUR | REAL, ""),
        "exact, default budget": ({}, ""),
        "that, with cars three times as fast as in calibration": ({}, "hurry"),
        "default budget, beams shuffled": ({}, "shuffle"),
        "for contrast: cold, beams shuffled": (COLD, "shuffle"),
    },
}
HIGHWAY: dict[str, dict[str, Any]] = {
    "as it is": {},
    "`acks=true`": {"acks": True},
    "20 dB of blockage for 10 frames a pass": {"channel.blockage_probability": 1},
    "real reports": REAL,
    "the map's array turned by 3°": {"channel.map_error_deg": 3},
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


def summary_of(flowgraph: str, settings: dict[str, Any]) -> dict[str, Any]:
    given = {"policy": "gain-aware", **settings}
    return beamtrack.run(flowgraph, given, engine="batch", frames=False).summary


def loss_and_probes(scenario: int, settings: dict[str, Any], change: str, seeds: int) -> str:
    # The learner block orders shuffled beams. The path tracker takes nothing else from it.
    usual = {"learner": "baum-welch", "learner.frozen": change != "shuffle"}
    with tempfile.TemporaryDirectory() as folder:
        usual |= {"train_fraction": TRAIN_FRACTION, **recording(scenario, change, Path(folder))}
        runs = [summary_of("trace", {**usual, **settings, "seed": seed}) for seed in range(seeds)]
    loss, probes = (
        np.mean([run[k] for run in runs]) for k in ("power_loss_db", "probes_per_frame")
    )
    return f"{loss:.3f} ({probes:.2f})"


def measured_table(title: str, seeds: int) -> str:
    rows = [
        [name, *(loss_and_probes(scenario, *case, seeds) for scenario in SCENARIOS)]
        for name, case in MEASURED[title].items()
    ]
    return markdown_table([title, *(f"scenario {n}" for n in SCENARIOS)], rows)


def highway_table() -> str:
    runs = [
        summary_of("highway", {"learner": "truth", "episodes": 1000, **s}) for s in HIGHWAY.values()
    ]
    shares = [f"{run['se_delivered'] / run['se_oracle']:.3f}" for run in runs]
    return markdown_table(list(HIGHWAY), [shares])


def main() -> None:
    tables = [*MEASURED, "highway"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=", ".join(tables))
    parser.add_argument("--seeds", type=int, default=8, help="for each DeepSense figure")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no table is named {min(unknown)}; choose from {', '.join(tables)}")
    # Each cold start on shuffled beams would warn of them.
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    for name in arguments.tables:
        print(
            measured_table(name, arguments.seeds) if name in MEASURED else highway_table(),
            end="\n\n",
        )


if __name__ == "__main__":
    main()
