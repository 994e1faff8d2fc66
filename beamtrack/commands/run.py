"""beamtrack run"""

import logging
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.engine.head_start import give_up_head_start, head_start
from beamtrack.support.start_up import collect_less, import_meanwhile

log = logging.getLogger(__name__)


def command(
    flowgraph: options.FlowgraphName,
    settings: options.Settings = None,
    engine: Annotated[
        str, typer.Option(help="stream makes symbols; batch draws Γ in compiled loops.")
    ] = "stream",
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    process: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run only this process, for a run on another host."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Run a flowgraph."""
    collect_less()
    may_fork = engine.lower() != "batch" and process is None
    with head_start() if may_fork else nullcontext():
        _run(flowgraph, settings, engine, out, overwrite, process, as_json)


def _run(
    flowgraph: str,
    settings: list[str] | None,
    engine: str,
    out: Path | None,
    overwrite: bool,
    process: str | None,
    as_json: bool,
) -> None:
    from beamtrack.cli import EXIT_INTERRUPTED
    from beamtrack.commands._progress import RunProgress
    from beamtrack.engine.catalog import load
    from beamtrack.engine.run_folder import REPORT, run_part, save_report
    from beamtrack.engine.runs import run
    from beamtrack.views.summary import summary_rows

    # What a user's block prints must not end up in the JSON.
    with redirect_stdout(sys.stderr):
        graph = load(flowgraph, options.parse_settings(settings))
        if process is not None:
            run_part(graph, process, out, overwrite)
            return
        if graph.placement != "single" and engine.lower() == "stream":
            # This process only waits while the others start, and Matplotlib is slow to import.
            import_meanwhile("beamtrack.views.run_report")
        else:
            give_up_head_start()
        with RunProgress() as progress:
            result = run(
                graph, engine=engine, out=out, overwrite=overwrite, observer=progress, frames=False
            )
    collect_less()
    if as_json:
        options.print_json(result.summary)
    else:
        title = graph.name + (" (interrupted)" if result.summary["interrupted"] else "")
        options.print_table(("", "", ""), summary_rows(result.summary), title)
    if out is None:
        from beamtrack.support.cache import dated_path

        report = dated_path("reports", ".html")
        save_report(graph, result, report)
        log.info("report: %s", report)
    elif (out / REPORT).exists():
        log.info("report: %s", out / REPORT)
    if result.summary["interrupted"]:
        raise typer.Exit(EXIT_INTERRUPTED)
