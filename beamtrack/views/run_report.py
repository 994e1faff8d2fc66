"""The picture and the HTML report of a run."""

from html import escape
from pathlib import Path
from typing import Any, Protocol

from matplotlib.figure import Figure

from beamtrack.runtime.graph import Flowgraph
from beamtrack.support.files import write_whole
from beamtrack.support.versions import versions
from beamtrack.views.page import Page
from beamtrack.views.plotting import as_png
from beamtrack.views.run_plots import draw_efficiency, draw_learning, draw_pass, draw_snr
from beamtrack.views.summary import summary_rows


class Shown(Protocol):
    """What the views need of a run's result."""

    @property
    def summary(self) -> dict[str, Any]: ...

    def find(self, key: str) -> Any: ...


def write_report(
    graph: Flowgraph, resolved: str, result: Shown, path: Path, picture_path: Path | None = None
) -> None:
    page = Page(f"beamtrack run: {graph.name}")
    page.paragraph(graph.description)
    for sentence in _cautions(result.summary):
        page.paragraph(sentence)
    if result.find("last_pass"):
        picture = as_png(run_figure(result))
        page.image(picture, "The last pass, and the learning curve")
        if picture_path:
            write_whole(picture_path, picture)
    page.heading("Results")
    page.table(("figure", "value", "unit"), summary_rows(result.summary))
    page.paragraph("± is a 95% confidence interval over whole episodes.")
    if stations := result.find("stations"):
        page.heading("Stations")
        each = enumerate(zip(*(stations[key] for key in ("names", "beams", "shares")), strict=True))
        rows = [(number, name, beams, f"{share:.1%}") for number, (name, beams, share) in each]
        page.table(("station", "name", "beams", "served"), rows)
    if users := result.find("users"):
        page.heading("Users")
        lines = zip(*users.values(), strict=True)
        page.table(list(users), [[f"{value:.6g}" for value in line] for line in lines])
    page.heading("Settings")
    link = {f"link {name}": f"{value:.4g}" for name, value in (result.find("link") or {}).items()}
    variables = {name: value for name, value in graph.variables.items() if value is not None}
    settings = {"engine": result.summary["engine"], **variables, **link}
    page.table(("name", "value"), settings.items())
    page.listing("The resolved flowgraph", resolved)
    page.paragraph(", ".join(f"{name} {version}" for name, version in versions().items()))
    write_whole(path, page.html())


def summary_html(summary: dict[str, Any]) -> str:
    """For a notebook: the warnings, then the figures."""
    cautions = "".join(f"<p><b>{escape(text)}</b></p>" for text in _cautions(summary))
    lines = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in summary_rows(summary))
    return f"{cautions}<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _cautions(summary: dict[str, Any]) -> list[str]:
    cautions = [f"Warning: {sentence}" for sentence in summary.get("warnings", ())]
    if summary.get("interrupted"):
        cautions.append("The run was interrupted; these are the results up to then.")
    return cautions


class _NotebookFigure(Figure):
    """Shows itself even where pyplot, which teaches a notebook to show figures, was never used."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def run_figure(result: Shown) -> Figure:
    figure = _NotebookFigure(figsize=(10, 7.6), dpi=110)
    # Fixed margins, since working them out doubles the time that drawing takes.
    figure.subplots_adjust(left=0.07, right=0.97, bottom=0.07, top=0.96, hspace=0.55, wspace=0.22)
    axes = figure.subplot_mosaic("pp;ss;el", height_ratios=(1.2, 0.4, 1))
    last = result.find("last_pass")
    image = draw_pass(axes["p"], last, f"The last pass (episode {last['episode'][0]})")
    strips = [axes["p"], axes["s"]]
    figure.colorbar(image, ax=strips, label="belief after training", pad=0.01, fraction=0.05)
    draw_snr(axes["s"], last)
    draw_efficiency(axes["e"], result.find("curve"))
    draw_learning(axes["l"], result.find("learning"))
    return figure
