"""What a run leaves in its folder, besides what its blocks write."""

from pathlib import Path
from typing import Any

from beamtrack.blocks.feedback_log import LOG_FILE
from beamtrack.blocks.learner import MODEL_FILE
from beamtrack.blocks.metrics import EVENTS_FILE, RECORDS_FILE
from beamtrack.engine.catalog import block_types
from beamtrack.engine.result import Result
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.loader import to_yaml
from beamtrack.runtime.outcome import Outcome
from beamtrack.support.errors import RunError
from beamtrack.support.files import as_json, write_whole
from beamtrack.support.out_folder import OutFolder
from beamtrack.support.versions import versions

MANIFEST_VERSION = 1
MANIFEST, RESOLVED, PICTURE, REPORT = "run.json", "resolved.yaml", "pass.png", "report.html"
_FILES = (MANIFEST, RESOLVED, PICTURE, REPORT, RECORDS_FILE, EVENTS_FILE, LOG_FILE, MODEL_FILE)


class RunFolder(OutFolder):
    def __init__(self, target: Path, graph: Flowgraph, overwrite: bool) -> None:
        super().__init__(target, _FILES, overwrite)
        self._graph = graph
        try:
            write_whole(self.path / RESOLVED, to_yaml(graph, block_types()))
            self._write_manifest("running")
        except RunError:
            self.__exit__()
            raise

    def finish(self, result: Result, outcome: Outcome) -> None:
        self.began = outcome.started
        if not outcome.started:
            return
        if outcome.failure:
            self._write_manifest("failed", summary=result.summary, error=str(outcome.failure))
            return
        self._write_manifest(
            "interrupted" if outcome.interrupted else "finished",
            summary=result.summary,
            **{key: result.find(key) for key in ("link", "curve", "learning")},
        )
        save_report(self._graph, result, self.path / REPORT, self.path / PICTURE)
        self.done = not outcome.interrupted

    def _write_manifest(self, status: str, **facts: Any) -> None:
        seeds = [node.block.settings().get("seed") for node in self._graph.nodes.values()]
        manifest = {
            "format_version": MANIFEST_VERSION,
            "status": status,
            "flowgraph": self._graph.name,
            "seed": next((seed for seed in seeds if seed is not None), None),
            "variables": self._graph.variables,
            "versions": versions(),
        }
        write_whole(self.path / MANIFEST, as_json({**manifest, **facts}))


def save_report(graph: Flowgraph, result: Result, path: Path, picture: Path | None = None) -> None:
    from beamtrack.views.run_report import write_report

    write_report(graph, to_yaml(graph, block_types()), result, path, picture)


def run_part(graph: Flowgraph, process: str, out: Path | None, overwrite: bool) -> None:
    """Run one process for a supervisor on another host; its blocks write into `out`."""
    from beamtrack.runtime.execute import execute_part

    if out is None:
        execute_part(graph, process)
        return
    with OutFolder(out, (RESOLVED, *_FILES), overwrite) as folder:
        write_whole(folder.path / RESOLVED, to_yaml(graph, block_types()))
        try:
            execute_part(graph, process, folder.path)
        except RunError:
            folder.began = True
            raise
        folder.done = True
