"""Running a graph: in this process, under a supervisor, or as one part of another host's run."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from beamtrack.runtime.block import Context
from beamtrack.runtime.graph import DEFAULT_PROCESS, Flowgraph
from beamtrack.runtime.host import Host
from beamtrack.runtime.outcome import Observer, Outcome, interruption, stalled
from beamtrack.runtime.parent import Parent
from beamtrack.runtime.supervisor import Supervisor
from beamtrack.runtime.worker import Worker
from beamtrack.support.errors import InputError, RunError, unknown
from beamtrack.support.start_up import collect_as_usual


def execute(
    graph: Flowgraph,
    folder: Path | None = None,
    observer: Observer | None = None,
    parent: Callable[[], AbstractContextManager[Parent]] = Parent,
) -> Outcome:
    """Run until no block has work left. A failure is part of the outcome, not raised."""
    graph.check()
    observer = observer or Observer()
    with scratch_folder() as scratch:
        if graph.placement == "single":
            return execute_here(graph, Context(folder, scratch), observer, stream)
        with parent() as forking:
            return Supervisor(graph, folder, scratch, observer, forking).run()


def execute_part(graph: Flowgraph, process: str, folder: Path | None = None) -> None:
    """Run one process for a supervisor elsewhere, until that run ends."""
    if process not in graph.processes():
        raise InputError(unknown("process", process, graph.processes()))
    if graph.network is None or not graph.network.stations[process].remote:
        raise InputError(
            f"to run {process!r} by itself, give it a station with `remote: true` "
            "in the flowgraph's network section"
        )
    with scratch_folder() as scratch:
        failure = Worker(graph, process, Context(folder, scratch)).run()
    if failure:
        raise failure


@contextmanager
def scratch_folder() -> Iterator[Path]:
    # An ipc path holds about 100 bytes, which a deep temporary folder would use up.
    parent = None if len(os.fsencode(tempfile.gettempdir())) < 60 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="beamtrack-", dir=parent) as folder:
        yield Path(folder)


def stream(host: Host) -> Iterator[None]:
    host.release_sources()
    yield
    while host.step():
        yield
    if waits := host.unfinished():
        raise stalled(waits)


def execute_here(
    graph: Flowgraph, context: Context, observer: Observer, drive: Callable[[Host], Iterator[None]]
) -> Outcome:
    """Run all blocks in this process. `drive` yields once when ready, then between steps."""
    outcome = Outcome()
    outcome.processes = [{"name": DEFAULT_PROCESS, "pid": os.getpid(), "blocks": [*graph.nodes]}]
    context.progress = observer.progress
    context.stopping = lambda: outcome.started and interrupted.is_set()
    host = Host(graph, DEFAULT_PROCESS, context)
    began = time.monotonic()
    try:
        host.start()
        host.settle()
        steps = drive(host)
        next(steps)
        collect_as_usual()
        with interruption() as interrupted:
            observer.started(outcome.processes)
            outcome.started, began = True, time.monotonic()
            for _ in steps:
                if interrupted.is_set():
                    outcome.interrupted = True
                    break
    except (InputError, RunError) as error:
        outcome.failure = error
    finally:
        outcome.wall_s = time.monotonic() - began
        outcome.results, late_failure = host.stop()
    outcome.failure = outcome.failure or late_failure
    return outcome
