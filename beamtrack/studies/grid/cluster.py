"""Jobs on dask.distributed: a cluster of our own on loopback, or the user's scheduler."""

import logging
import queue
import re
import signal
import tempfile
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from multiprocessing import resource_tracker
from typing import Any, Self

import msgspec

from beamtrack.studies.grid.job import GridJob, Record, run_job
from beamtrack.support.errors import InputError, RunError

log = logging.getLogger(__name__)

MAX_WORKERS = 256
_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")
_CONNECT_S, _STOP_S = 10, 0.5
_QUIET_S = 5
_LOCAL_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # We try the jobs of a dead worker again ourselves, and so find the one that kills it.
    "distributed.scheduler.allowed-failures": 0,
    # A compiled loop or a ray tracer may hold the interpreter for long.
    "distributed.scheduler.worker-ttl": None,
    # Dask's watch on itself takes the cores from the runs.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's low default hands each large array's memory back, and faults it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


class Cluster:
    """Starts or connects when the first job comes. `workers` defaults to one for each core."""

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("give --workers or --scheduler, not both")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}")
        if scheduler is not None:
            parts = _ADDRESS.fullmatch(scheduler)
            if parts is None or not 0 < int(parts["port"]) < 2**16:
                raise InputError(f"--scheduler {scheduler}: write tcp://HOST:PORT")
        self._workers, self._address = workers, scheduler
        self._client: Any = None
        self._local: Any = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with _interrupt_held():
            self._stack.close()

    def run(self, jobs: Mapping[str, GridJob]) -> Iterator[tuple[str, Record]]:
        """Each job's name and record, as they finish."""
        if not jobs:
            return
        self._open(len(jobs))
        suspects: dict[str, GridJob] = {}
        for name, record in self._attempt(jobs, alone=False):
            if record is None:
                suspects[name] = jobs[name]
            else:
                yield name, record
        for name, record in self._attempt(suspects, alone=True):
            yield name, record or Record(error="its worker died each time (a crash, or no memory)")

    def _attempt(
        self, jobs: Mapping[str, GridJob], alone: bool
    ) -> Iterator[tuple[str, Record | None]]:
        """The record is None if the worker died."""
        waiting, finished = deque(jobs), queue.SimpleQueue[Any]()
        running: dict[Any, str] = {}
        warned = False
        while waiting or running:
            threads = self._threads()
            while waiting and len(running) < (1 if alone else 2 * max(threads, 1)):
                packed = msgspec.msgpack.encode(jobs[waiting[0]])
                future = self._client.submit(run_job, packed, pure=False)
                running[future] = waiting.popleft()
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=_QUIET_S)
            except queue.Empty:
                if not threads and not warned:
                    log.warning("the scheduler has no workers; waiting for one")
                warned = not threads
                continue
            yield running.pop(future), self._record(future)

    def _threads(self) -> int:
        with suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise self._lost()

    def _record(self, future: Any) -> Record | None:
        from distributed import KilledWorker

        try:
            return msgspec.msgpack.decode(future.result(), type=Record)
        except KilledWorker:
            return None
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            raise RunError(
                f"the cluster cannot run beamtrack ({type(error).__name__}: {error}); "
                "install it for the scheduler and for every worker"
            ) from error

    def _lost(self) -> RunError:
        return RunError("lost the scheduler; the finished runs are kept, and the command resumes")

    def _open(self, jobs: int) -> None:
        from dask.system import CPU_COUNT
        from distributed import Client

        if self._client is None:
            # We report what matters ourselves; dask would add tracebacks.
            for name in ("distributed", "distributed.client", "tornado", "asyncio"):
                logger = logging.getLogger(name)
                self._stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
        if self._address is None:
            self._grow_local(min(self._workers or CPU_COUNT, jobs))
        if self._client is None:
            target = self._local or self._address
            try:
                self._client = Client(target, timeout=_CONNECT_S, set_as_default=False)
            except OSError as error:
                raise RunError(f"no dask scheduler answers at {target}") from error
            self._stack.callback(self._client.close)

    def _grow_local(self, workers: int) -> None:
        import dask
        from distributed import LocalCluster

        if self._local is not None:
            self._local.scale(max(workers, len(self._local.worker_spec)))
            return
        self._stack.enter_context(dask.config.set(_LOCAL_CONFIG))
        scratch = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="beamtrack-"))
        self._stack.enter_context(dask.config.set({"temporary-directory": scratch}))
        # Starting this later would unblock the signal again.
        resource_tracker.ensure_running()
        # Workers inherit the blocked signal, so that Ctrl-C in a terminal reaches only us.
        with _interrupt_held():
            self._local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            self._stack.callback(self._close_local)

    def _close_local(self) -> None:
        from distributed import Status

        # Workers hold nothing that we need, and a busy one would be waited for.
        async def stop_workers() -> None:
            for nanny in list(self._local.workers.values()):
                try:
                    await nanny.close(timeout=_STOP_S)
                except TimeoutError:
                    # Older dask leaves it "closing", and would wait for that for good.
                    # As "running", its worker would be started again.
                    if nanny.status == Status.closing:
                        nanny.status = Status.failed

        self._local.sync(stop_workers)
        with suppress(TimeoutError):
            self._local.close(timeout=_CONNECT_S)


def cluster_if_asked(
    workers: int | None, scheduler: str | None
) -> AbstractContextManager[Cluster | None]:
    """For the Python functions, which by default run their jobs in this process."""
    return nullcontext() if workers is None and scheduler is None else Cluster(workers, scheduler)


@contextmanager
def _interrupt_held() -> Iterator[None]:
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
