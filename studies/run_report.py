"""The picture and the HTML report of a run."""

from pathlib import Path
from typing import TYPE_CHECKING

from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.loader import to_yaml
from beamtrack.studies.catalog import block_types
from beamtrack.studies.page import Page
from beamtrack.studies.plotting import as_png, new_figure
from beamtrack.studies.run_folder import versions
from beamtrack.studies.run_plots import draw_efficiency, draw_learning, draw_pass
from beamtrack.studies.summary import summary_rows
from beamtrack.support.files import write_whole

if TYPE_CHECKING:
    from beamtrack.studies.runs import Result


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
    last = result.find("last_pass")
    image = draw_pass(axes["p"], last, f"The last pass (episode {last['episode'][0]})")
    figure.colorbar(image, ax=axes["p"], label="belief after training", pad=0.01)
    draw_efficiency(axes["e"], result.find("curve"))
    draw_learning(axes["l"], result.find("learning"))
    return as_png(figure)
