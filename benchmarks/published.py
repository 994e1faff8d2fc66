"""Our policies on the split of DeepSense 6G's scenario 9 that Kang et al. score.

    python benchmarks/published.py [--seeds N] [--first-frames]

It needs BEAMTRACK_DEEPSENSE. Their figures are from results/reference/table2_s9.log at
github.com/jeongwankang95/sensing-aided-beam-tracking (commit 0ae134a), for arXiv:2610.20196.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import beamtrack
from beamtrack.studies.intervals import half_width
from beamtrack.support.markdown import markdown_table

FIRST_SCORED = 109
# Each of their trackers' loss in dB, and its probes a frame.
THEIRS = {"feedback alone": (0.370, 3.78), "with a camera": (0.225, 3.25)}
# Their frames, and their loss for holding each pass's first beam, which only the data decides.
FRAMES, HELD_DB = 1138, 6.352
OURS = {"cold": ("gain-aware", "climb", "hold"), "calibrated": ("gain-aware", "lookup")}
BUDGET_STEP = 0.02


def check_split(powers: np.ndarray, passes: np.ndarray) -> None:
    scored = [powers[passes == number] for number in range(FIRST_SCORED, passes.max() + 1)]
    ratios = [ratio for own in scored for ratio in own[1:].max(axis=1) / own[1:, own[0].argmax()]]
    if len(ratios) != FRAMES or abs(np.mean(10 * np.log10(ratios)) - HELD_DB) > 0.0005:
        raise SystemExit("These sweeps, or their passes' numbers, are not those of Kang et al.")


def recording(start: str, folder: Path) -> dict[str, Any]:
    """The settings that score their passes. A cold start never sees the earlier ones."""
    source = Path(os.environ["BEAMTRACK_DEEPSENSE"])
    powers, passes = (np.load(source / f"scenario9_{kind}.npy") for kind in ("powers", "passes"))
    check_split(powers, passes)
    kept = passes >= (FIRST_SCORED if start == "cold" else 0)
    np.save(folder / "powers.npy", powers[kept])
    np.save(folder / "passes.npy", passes[kept])
    files = {kind: str(folder / f"{kind}.npy") for kind in ("powers", "passes")}
    return files | {"train_fraction": float(np.mean(np.unique(passes[kept]) < FIRST_SCORED))}


def within(most: float, settings: dict[str, Any], seeds: int) -> tuple[pd.DataFrame, float]:
    """All seeds' frames and their mean probes, at the first budget down that keeps within `most`.

    The beacons of each pass's first frame count too, though that frame is not among theirs.
    """
    for budget in np.arange(most, 0, -BUDGET_STEP).round(2).tolist():
        given = [{**settings, "probes": budget, "seed": seed} for seed in range(seeds)]
        runs = [beamtrack.run("trace", own, engine="batch").frames for own in given]
        frames = pd.concat(runs).query("scored == 1")
        assert (frames["frame"] > 0).sum() == seeds * FRAMES
        if (probes := frames["probes"].sum() / seeds / FRAMES) <= most:
            return frames, probes
    raise SystemExit(f"{settings['policy']} sends over {most} probes at every budget.")


def figure(frames: pd.DataFrame, probes: float) -> str:
    """The seeds replay the same passes, so the interval is over passes alone."""
    losses = frames.groupby("episode")["power_loss_db"]
    width = half_width(losses.mean().to_numpy(), losses.size().to_numpy())
    return f"{frames['power_loss_db'].mean():.3f} ± {width:.3f} ({probes:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-frames", action="store_true", help="score those too")
    arguments = parser.parse_args()
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    limits = [probes for _, probes in THEIRS.values()]
    published = (f"{loss:.3f} ({probes}), {name}" for name, (loss, probes) in THEIRS.items())
    rows = [["Kang et al.", *published]]
    for start, policies in OURS.items():
        with tempfile.TemporaryDirectory() as folder:
            usual = recording(start, Path(folder)) | {"learner": "baum-welch"}
            for policy in policies:
                rows.append([f"`{policy}`, {start}"])
                for most in limits:
                    frames, probes = within(most, usual | {"policy": policy}, arguments.seeds)
                    scored = frames if arguments.first_frames else frames.query("frame > 0")
                    rows[-1].append(figure(scored, probes))
    print(markdown_table(["tracker", *(f"up to {most} probes" for most in limits)], rows))


if __name__ == "__main__":
    main()
