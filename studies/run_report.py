"""The picture and the HTML report of a run."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.loader import to_yaml
from beamtrack.studies.catalog import block_types
from beamtrack.studies.page import Page
from beamtrack.studies.plotting import COLOURS, as_png, dress, new_figure
from beamtrack.studies.run_folder import versions
from beamtrack.studies.summary import summary_rows
from beamtrack.support.files import write_whole

if TYPE_CHECKING:
    from beamtrack.studies.runs import Result

Series = dict[str, np.ndarray]


def write_report(
    graph: Flowgraph, result: "Result", path: Path, picture_path: Path | None = None
) -> None:
    page = Page(f"beamtrack run: {graph.name}")
    page.paragraph(graph.description)
    if result.summary["interrupted"]:
        page.paragraph("The run was interrupted; these are the results up to then.")
    if result.find("last_pass"):
        picture = _picture(result)
        page.image(picture, "The last pass, and the learning curve")
        if picture_path:
            write_whole(picture_path, picture)
    page.heading("Results")
    page.table(("figure", "value", "unit"), summary_rows(result.summary))
    page.paragraph("± is a 95% confidence interval over whole episodes.")
    page.heading("Settings")
    link = {f"link {name}": f"{value:.4g}" for name, value in (result.find("link") or {}).items()}
    variables = {name: value for name, value in graph.variables.items() if value is not None}
    settings = {"engine": result.summary["engine"], **variables, **link}
    page.table(("name", "value"), settings.items())
    page.listing("The resolved flowgraph", to_yaml(graph, block_types()))
    page.paragraph(", ".join(f"{name} {version}" for name, version in versions().items()))
    write_whole(path, page.html())


def _picture(result: "Result") -> bytes:
    figure = new_figure(10, 6.2)
    axes = figure.subplot_mosaic("pp;el", height_ratios=(1.2, 1))
    _draw_pass(axes["p"], result.find("last_pass"))
    _draw_efficiency(axes["e"], result.find("curve"))
    _draw_learning(axes["l"], result.find("learning"))
    return as_png(figure)


def _draw_pass(axes: Axes, last: Series) -> None:
    frame, belief = last["frame"], last["belief"]
    dress(axes, "frame", "beam", f"The last pass (episode {last['episode'][0]})").grid(False)
    extent = frame[0] - 0.5, frame[-1] + 0.5, -0.5, belief.shape[1] - 0.5
    shade = PowerNorm(0.6, 0, 1)
    image = axes.imshow(belief.T, "Blues", shade, aspect="auto", origin="lower", extent=extent)
    axes.figure.colorbar(image, ax=axes, label="belief after training", pad=0.01)
    if (last["strongest"] >= 0).any():
        strongest = np.where(last["strongest"] >= 0, last["strongest"], np.nan)
        axes.step(frame, strongest, where="mid", color=COLOURS[4], lw=2, label="strongest beam")
    axes.plot(frame, last["chosen"], "o", ms=4, mfc="white", mec="black", label="chosen beam")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="best")


def _draw_efficiency(axes: Axes, curve: Series) -> None:
    dress(axes, "episode", "bit/s/Hz", "Spectral efficiency")
    labels = {
        "se_delivered": "delivered",
        "se_aligned": "strongest pair only",
        "se_oracle": "oracle",
    }
    for key, label in labels.items():
        if np.isfinite(curve[key]).any():
            axes.plot(curve["episode"], curve[key], ".-", ms=3, lw=1.2, label=label)
    if axes.lines:
        axes.legend()


def _draw_learning(axes: Axes, learning: Series) -> None:
    divergence, objective = learning["kl_divergence"], learning["objective"]
    if (divergence > 0).any():
        dress(axes, "epoch", "KL from the true chain (nats)", "Learning")
        axes.semilogy(learning["epoch"], divergence, ".-", ms=3)
    elif np.isfinite(objective).any():
        dress(axes, "epoch", "objective (nats a frame)", "Learning")
        axes.plot(learning["epoch"], objective, ".-", ms=3)
    else:
        axes.text(0.5, 0.5, "no learning curve in this run", ha="center", color="grey")
        axes.set_axis_off()
