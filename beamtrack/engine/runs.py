"""Running a flowgraph to a result."""

import dataclasses
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from beamtrack.engine.catalog import load
from beamtrack.engine.head_start import new_parent
from beamtrack.engine.planning import with_walker
from beamtrack.engine.result import Result
from beamtrack.engine.spool import Spool
from beamtrack.phy.score import Scoreboard
from beamtrack.runtime.block_types import local_classes
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.notices import noticing
from beamtrack.runtime.outcome import Observer, Outcome
from beamtrack.support.errors import InputError, unknown

log = logging.getLogger(__name__)

SUMMARY_VERSION = 1
ENGINES = ("stream", "batch", "auto")
# Version 1's keys keep their order, and so their columns in a grid's tables.
_FIRST_KEYS = (
    *("episodes", "frames", "se_aligned", "se_aligned_ci95", "se_delivered", "se_delivered_ci95"),
    *("se_oracle", "overhead", "alignment_rate", "probes_per_frame", "power_loss_db"),
    *("kl_divergence", "model_updates"),
)
# The figures that every summary has, if only as None.
SUMMARY_KEYS = tuple(dict.fromkeys([*_FIRST_KEYS, *Scoreboard().recent(), "power_loss_p95_db"]))


def run(
    flowgraph: Flowgraph | str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    engine: str = "stream",
    out: str | Path | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
    frames: bool = True,
) -> Result:
    """Run a graph, a YAML file or a bundled name; `settings` are as for `load`.

    The engine "auto" is the batch engine where it fits. After Ctrl-C the results so far are
    returned, with `interrupted` set in the summary. Raises InputError or RunError.

    A setting may be a policy, learner or block class. `out` is a folder for the run's files.
    `frames=False` spares an endless run the temporary file behind `Result.frames`.

    >>> result = run("markov", {"episodes": 5, "learner": "truth"}, engine="batch")
    >>> result.summary["episodes"]
    5
    """
    graph = graph_of(flowgraph, settings)
    return run_graph(graph, choose_engine(graph, engine.lower()), out, overwrite, observer, frames)


def run_graph(
    graph: Flowgraph,
    engine: str,
    out: str | Path | None,
    overwrite: bool,
    observer: Observer | None,
    frames: bool = True,
    amend: Callable[[dict[str, Any]], None] = lambda summary: None,
) -> Result:
    """`amend` may add to the summary before it is saved."""
    if out is None:
        result, outcome = _execute(graph, engine, None, observer, frames)
        amend(result.summary)
    else:
        from beamtrack.engine.run_folder import RunFolder

        with RunFolder(Path(out), graph, overwrite) as folder:
            result, outcome = _execute(graph, engine, folder.path, observer, frames)
            amend(result.summary)
            folder.finish(result, outcome)
    if outcome.failure:
        raise outcome.failure
    return result


def graph_of(flowgraph: Flowgraph | str | Path, settings: Mapping[str, Any] | None) -> Flowgraph:
    if not isinstance(flowgraph, Flowgraph):
        return load(flowgraph, settings)
    if settings:
        raise InputError("settings apply to a file or a bundled name; give them to `load`")
    return flowgraph


def _placed(graph: Flowgraph) -> Flowgraph:
    """The graph as it streams: in one process, if others could not import one of its classes."""
    local = [name for node in graph.nodes.values() for name in local_classes(node.block)]
    if not local or graph.placement != "processes":
        return with_walker(graph)
    log.warning(
        "All blocks run in one process, since no other can import %s. To use several, "
        "define each class at the top of a module.",
        " and ".join(name.partition(":")[2].partition("#")[0] for name in local),
    )
    return dataclasses.replace(graph, placement="single")


def choose_engine(graph: Flowgraph, engine: str) -> str:
    """Resolve "auto". Raises InputError if the one that was asked for cannot run the graph."""
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    if engine == "stream":
        return engine
    from beamtrack.engine.batch_fit import fits, roles

    if engine == "batch":
        roles(graph)
    return "batch" if fits(graph) else "stream"


def _execute(
    graph: Flowgraph, engine: str, folder: Path | None, observer: Observer | None, frames: bool
) -> tuple[Result, Outcome]:
    with noticing() as warnings, Spool(graph, frames) as spool:
        if engine == "batch":
            from beamtrack.engine.batch import execute_batch

            outcome = execute_batch(graph, folder, observer)
        else:
            from beamtrack.runtime.execute import execute

            outcome = execute(_placed(graph), folder, observer, new_parent)
        records = spool.records()
    summary: dict[str, Any] = dict.fromkeys(SUMMARY_KEYS)
    for name in graph.nodes:
        summary |= outcome.results.get(name, {}).get("summary", {})
    summary |= {
        "warnings": list(dict.fromkeys(warnings + outcome.warnings)),
        "wall_s": outcome.wall_s,
        "processes": outcome.processes,
        "engine": engine,
        "interrupted": outcome.interrupted,
        "format_version": SUMMARY_VERSION,
    }
    return Result(summary, outcome.results, records), outcome
