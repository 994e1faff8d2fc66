"""What a phone's log of the best four beams makes of DeepSense 9. It needs BEAMTRACK_DEEPSENSE."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import beamtrack
from beamtrack.readers.sweeps import read_sweeps
from beamtrack.support.markdown import markdown_table

POLICIES = "hold", "gain-aware"
SETTINGS = {"probes": 4, "train_fraction": 0.7, "learner": "baum-welch"}


def main() -> None:
    source = Path(os.environ["BEAMTRACK_DEEPSENSE"])
    whole, passes = (source / f"scenario9_{kind}.npy" for kind in ("powers", "passes"))
    power, lines = np.load(whole), []
    best = np.argsort(-power, axis=1, kind="stable")[:, :4]
    readings = {
        "sweep": np.arange(best.size) // 4,
        "beam": best.ravel(),
        "power": np.take_along_axis(power, best, 1).ravel(),
    }
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(readings).to_csv(log := Path(folder, "log.csv"), index=False)
        for name, file in (("all 64 beams", whole), ("the best four", log)):
            strongest = read_sweeps(file, passes).power.argmax(axis=1)
            is_right = power[np.arange(len(power)), strongest] == power.max(axis=1)
            settings = SETTINGS | {"powers": str(file), "passes": str(passes)}
            runs = [
                beamtrack.run("trace", settings | {"policy": policy}, engine="batch").summary
                for policy in POLICIES
            ]
            losses = [f"{run['power_loss_db']:.2f} dB" for run in runs]
            lines.append([name, f"{is_right.mean():.1%}", *losses])
    print(markdown_table(["log", "strongest beam right", *(f"`{p}`" for p in POLICIES)], lines))


if __name__ == "__main__":
    main()
