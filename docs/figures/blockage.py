"""The README's picture of a blockage: python docs/figures/blockage.py

Of the passes in the bench's `blocked` worlds that have a line of beams and a change of path, it
shows the one in which `gain-aware`, from cold and with real reports, loses the median.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import beamtrack
from beamtrack.phy.units import to_db
from beamtrack.studies.bench.cases import REPORTS, find_cases
from beamtrack.views.plotting import COLOURS, as_png, dress, new_figure

PROBES, LEAST_JUMP_BEAMS, RANGE_DB = 4, 4, 35


class Pass(NamedTuple):
    gain_db: np.ndarray
    ours: pd.DataFrame
    rival: pd.DataFrame


def passes() -> Iterator[Pass]:
    for case in find_cases(["blocked-cold"], None):
        if np.ndim(case.angles) > 1:
            continue
        settings = case.settings | REPORTS["real"] | {"probes": PROBES, "learner": "baum-welch"}
        ours, rival = (
            beamtrack.run("trace", settings | own, engine="batch").frames
            for own in ({"policy": "gain-aware"}, {"policy": "climb", "policy.angles": case.angles})
        )
        gain_db = to_db(np.load(settings["powers"]))
        gain_db += ours.best_snr_db[0] - gain_db[0].max()
        for _, own in ours.groupby("episode"):
            if own.strongest.diff().abs().max() >= LEAST_JUMP_BEAMS:
                yield Pass(gain_db[own.index], own, rival.loc[own.index])


def main() -> None:
    ranked = sorted(passes(), key=lambda each: each.ours.power_loss_db.mean())
    gain_db, ours, rival = ranked[len(ranked) // 2]
    figure = new_figure(8.0, 4.6)
    beams, levels = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    title = f"Every beam's SNR, and the one chosen after measuring {PROBES} of {gain_db.shape[1]}"
    dress(beams, "", "beam", title).grid(False)
    shades = {"cmap": "Oranges", "vmin": gain_db.max() - RANGE_DB}
    image = beams.imshow(gain_db.T, aspect="auto", origin="lower", interpolation="none", **shades)
    figure.colorbar(image, ax=beams, label="dB", pad=0.01)
    beams.plot(ours.frame, ours.chosen, "o", ms=2.5, color="black", mec="white", mew=0.3)
    dress(levels, "frame", "received SNR (dB)")
    levels.plot(ours.frame, ours.best_snr_db, color="#cccccc", lw=6, label="the best beam")
    levels.plot(rival.frame, rival.received_snr_db, color=COLOURS[0], lw=1, label="hill climbing")
    levels.plot(ours.frame, ours.received_snr_db, color="black", lw=1.2, label="gain-aware")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    Path(__file__).with_suffix(".png").write_bytes(as_png(figure))


if __name__ == "__main__":
    main()
