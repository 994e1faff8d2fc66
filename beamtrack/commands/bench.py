"""beamtrack bench"""

import logging
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.commands import _study as study
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)


def command(
    case: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="markov, highway, highway-turned, urban, sionna-canyon; with several stations, "
            "corridor, corridor-swept, corridor-60ms, corridor-turned, crowd and sionna-street; "
            "a trace in --data, a trace's file or folder, `worlds`, or a family of them. "
            "NAME-cold starts cold, and NAME-users or `users` has 1 to 32 users. narrow-from-wide "
            "predicts beams. By default all but the worlds and those two.",
        ),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A name or module:Class, which may have {its: options}; by default all of ours.",
        ),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder of traces; by default $BEAMTRACK_DEEPSENSE."),
    ] = None,
    reports: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="exact or real; by default both.")
    ] = None,
    probes: Annotated[
        list[float] | None,
        typer.Option(metavar="N", help="A budget of beacons a frame; by default 1, 2, 4 and 8."),
    ] = None,
    worlds: Annotated[
        int, typer.Option(metavar="N", help="How many random worlds each family has.")
    ] = 10,
    settings: options.Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the results here, and resume.")
    ] = None,
    workers: study.Workers = None,
    scheduler: study.Scheduler = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A policy to show in the figures and LaTeX tables; by default yours and the best.",
        ),
    ] = None,
) -> None:
    """Score policies on named cases, with exact and with real reports."""
    from beamtrack.studies.bench import cells, tables
    from beamtrack.studies.bench.cases import find_cases
    from beamtrack.studies.bench.plan import BENCH_VERSION, plan_bench
    from beamtrack.studies.grid.cluster import Cluster

    with study.study_progress() as progress, Cluster(workers, scheduler) as cluster:
        cases, fixed = find_cases(case or (), data, worlds), options.parse_settings(settings)
        axes = policy or (), reports or (), probes or ()
        plan = plan_bench(cases, *axes, fixed, progress, plot or ())
        from beamtrack.studies.bench.report import FOR_PAPERS, REPORT, ROWS
        from beamtrack.studies.bench.study import run_bench

        rows, ran, folder = run_bench(plan, out, cluster, overwrite, progress)
    if as_json:
        facts = {"ran": ran, "settings": fixed, "folder": str(folder)}
        options.print_json({"rows": rows, **facts, "format_version": BENCH_VERSION})
    else:
        rows = tables.renamed(rows)
        for title, table in (tables.scores(rows, plan.main_budget) | cells.tables_of(rows)).items():
            options.print_table(*table, title)
        for note in tables.notes(rows):
            print(textwrap.fill(note, 100), end="\n\n")
        options.print_table(*tables.givens(rows), "What each policy was given")
        for title, table in tables.headlines(rows, plan.main_budget).items():
            options.print_table(*table, title)
    files = folder / ROWS, folder / REPORT, folder / FOR_PAPERS
    log.info("results: %s\nreport: %s\nPDF, SVG and LaTeX: %s", *files)
    if failed := [row for row in rows if row["error"] is not None]:
        raise RunError(
            f"{len(failed)} of {len(rows)} runs failed, and the same command tries them again; "
            f"the first is {failed[0]['policy']} on {failed[0]['case']}: {failed[0]['error']}"
        )
