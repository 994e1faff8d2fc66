"""beamtrack self-test"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options

log = logging.getLogger(__name__)


def command(
    flowgraph: options.FlowgraphName,
    settings: options.Settings = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A PNG file; by default one in the cache.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Test how a radio is wired. Exits with 1 unless it is sound, or beamtrack can remedy it."""
    from beamtrack.cli import EXIT_FAILED
    from beamtrack.engine.self_test import self_test_of
    from beamtrack.support.cache import dated_path
    from beamtrack.views.self_test import check_plot_path, save_plot, self_test_rows

    if plot:
        check_plot_path(plot)
        options.check_new(plot, overwrite)
    found = self_test_of(flowgraph, options.parse_settings(settings))
    plot = plot or dated_path("reports", ".png")
    save_plot(found, plot)
    if as_json:
        options.print_json(found.summary() | {"findings": found.findings, "plot": str(plot)})
    else:
        options.print_table(("", ""), self_test_rows(found))
        log.info("plot: %s", plot)
    if found.verdict not in ("sound", "remedied"):
        raise typer.Exit(EXIT_FAILED)
