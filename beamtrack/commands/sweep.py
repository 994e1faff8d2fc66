"""beamtrack sweep"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.commands import _study as study
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)


def command(
    flowgraph: options.FlowgraphName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keep the results here, and resume.")],
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B,...",
            help="Values of a variable or a block.parameter; a policy may have {its: options}.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs at each point.")] = 1,
    settings: options.Settings = None,
    engine: Annotated[
        str, typer.Option(help="batch, stream, or auto for batch wherever it fits.")
    ] = "auto",
    workers: study.Workers = None,
    scheduler: study.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run a flowgraph over a grid of settings and seeds."""
    from beamtrack.studies.grid.cluster import Cluster
    from beamtrack.studies.grid.plan import parse_grid, plan_grid

    with study.study_progress() as progress, Cluster(workers, scheduler) as cluster:
        axes, fixed = parse_grid(grid or ()), options.parse_settings(settings)
        plan = plan_grid(flowgraph, axes, fixed, seeds, engine.lower(), progress)
        from beamtrack.studies.grid.report import REPORT
        from beamtrack.studies.grid.study import RESULTS, run_grid
        from beamtrack.studies.grid.tables import TABLES_VERSION

        tables, ran = run_grid(plan, out, cluster, overwrite, progress)
    failed = [
        {"run": label, "error": row["error"]}
        for (label, _), row in zip(plan.jobs, tables.runs, strict=True)
        if row["error"] is not None
    ]
    warnings = [
        f"{label}: {row['warnings']}"
        for (label, _), row in zip(plan.jobs, tables.runs, strict=True)
        if row["warnings"]
    ]
    if as_json:
        counts = {"runs": len(tables.runs), "ran": ran, "reused": tables.reused, "failed": failed}
        counts |= {"differences": tables.differences, "warnings": warnings}
        options.print_json({"points": tables.points, **counts, "format_version": TABLES_VERSION})
    else:
        options.print_table(*tables.brief(), plan.name)
        if tables.differences:
            options.print_table(*tables.brief_differences(), "Differences on the same passes")
    log.info("results: %s\nreport: %s", out / RESULTS, out / REPORT)
    if failed:
        raise RunError(
            f"{len(failed)} of {len(tables.runs)} runs failed, and the same command tries them "
            f"again; the first is {failed[0]['run']}: {failed[0]['error']}"
        )
