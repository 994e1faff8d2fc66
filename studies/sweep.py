"""A sweep, from its plan to the files in its folder."""

from pathlib import Path

from beamtrack.studies.csv_text import table_csv
from beamtrack.studies.study_folder import StudyFolder
from beamtrack.studies.sweep_cluster import Cluster
from beamtrack.studies.sweep_grid import Plan
from beamtrack.studies.sweep_report import PLOTTED, REPORT, report_files
from beamtrack.studies.sweep_runner import Progress, Runner, silent
from beamtrack.studies.sweep_tables import TABLES_VERSION, Tables

RESULTS, RUNS = "results.csv", "runs.csv"
_FILES = (RESULTS, RUNS, REPORT, *(f"{name}.png" for name in PLOTTED))


def sweep(
    plan: Plan, out: Path, cluster: Cluster, overwrite: bool = False, progress: Progress = silent
) -> tuple[Tables, int]:
    """Run what `out` lacks. Return the tables, and how many runs that took."""
    with StudyFolder(out, plan.identity(), _FILES, overwrite) as folder:
        runner = Runner(folder.progress, cluster, progress)
        tables = Tables(plan, runner.records("runs", plan.jobs))
        folder.finish(
            {
                RESULTS: table_csv(tables.points, TABLES_VERSION),
                RUNS: table_csv(tables.runs, TABLES_VERSION),
                **report_files(plan, tables),
            }
        )
    return tables, runner.ran
