"""The picture of where the bench's subjects did worst."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamtrack.studies.bench.plan import Entry
from beamtrack.studies.grid.job import Record, WorstPass
from beamtrack.views.plotting import COLOURS, dress, new_figure

MAX_PASSES = 8


def worst_passes(
    entries: Sequence[Entry], records: Sequence[Record], policies: Sequence[str], budget: float
) -> list[tuple[Entry, WorstPass]]:
    """Worst first, at the budget: one for each policy, kind of reports, and case or family."""
    runs: dict[tuple[str, str, str], tuple[Entry, WorstPass]] = {}
    played = [
        (entry, record.worst_pass)
        for entry, record in zip(entries, records, strict=True)
        if entry.policy in policies and record.worst_pass
    ]

    def order(run: tuple[Entry, WorstPass]) -> tuple[float, float]:
        return abs((run[0].budget or math.inf) - budget), -run[1].mean_loss_db

    for run in sorted(played, key=order):
        runs.setdefault(run[0].group, run)
    return sorted(runs.values(), key=lambda run: -run[1].mean_loss_db)[:MAX_PASSES]


def draw_passes(passes: Sequence[tuple[Entry, WorstPass]]) -> Figure:
    across = min(len(passes), 2)
    down = -(-len(passes) // across)
    figure = new_figure(6.0 * across, 3.4 * down + 0.3)
    grid = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    for place, (entry, worst) in enumerate(passes):
        row, column = divmod(place, across)
        beams = figure.add_subplot(grid[2 * row, column])
        losses = figure.add_subplot(grid[2 * row + 1, column], sharex=beams)
        dress(
            beams, "", "beam", f"{entry.label}\npass {worst.episode}: {worst.mean_loss_db:.2f} dB"
        )
        strongest = [beam if beam >= 0 else math.nan for beam in worst.strongest]
        beams.plot(worst.frame, strongest, "o", ms=5, color=COLOURS[4], label="strongest beam")
        beams.plot(worst.frame, worst.chosen, ".", ms=4, color="black", label="chosen beam")
        beams.tick_params(labelbottom=False)
        for axis in (beams.xaxis, beams.yaxis):
            axis.set_major_locator(MaxNLocator(6, integer=True))
        dress(losses, "frame", "loss (dB)")
        losses.fill_between(worst.frame, worst.loss_db, step="mid", color=COLOURS[1], lw=0.5)
    figure.legend(
        *beams.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure
