"""A bench, from its plan to the files in its folder."""

from pathlib import Path
from typing import NamedTuple

from beamtrack.studies.bench.plan import Plan
from beamtrack.studies.bench.report import FILES, report_files
from beamtrack.studies.bench.rows import Row, credited, rows_of
from beamtrack.studies.grid.cluster import Cluster
from beamtrack.studies.grid.runner import Progress, Runner, silent
from beamtrack.studies.study_folder import StudyFolder
from beamtrack.support.cache import cache_folder, digest


class Outcome(NamedTuple):
    """`ran` counts the runs that were made now, and not found in the `folder`."""

    rows: list[Row]
    ran: int
    folder: Path


def run_bench(
    plan: Plan,
    out: Path | None,
    cluster: Cluster | None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Outcome:
    """Run what `out` lacks. With no `out`, a folder in the cache resumes only unfinished work."""
    identity = plan.identity()
    if out is None:
        out, overwrite = cache_folder("bench") / digest(identity), True
    with StudyFolder(out, identity, FILES, overwrite) as folder:
        runner = Runner(folder.progress, cluster, progress)
        entries, controls = plan.entries, plan.controls()
        jobs = [(entry.label, entry.job) for entry in (*entries, *controls.values())]
        found = runner.records("runs", jobs)
        records, frozen = found[: len(entries)], found[len(entries) :]
        pairs = zip(controls.values(), frozen, strict=True)
        rows = rows_of(credited(entries, records, dict(zip(controls, pairs, strict=True))), records)
        folder.finish(report_files(plan, rows, records))
    return Outcome(rows, runner.ran, out)
