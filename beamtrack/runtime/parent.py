"""One fresh interpreter that imports what all workers need, and forks each of them.

The caller's own process may have threads, and cannot be forked. The two talk in lines of JSON: a
job or a pid to end goes one way, and each worker's pid and later its exit code the other.
"""

import ctypes
import importlib
import json
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from beamtrack.support.errors import RunError
from beamtrack.support.start_up import collect_less, hide_coverage_folder

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


class Parent:
    """The supervisor's end. A worker's pid stays its own until `end`, even once it has exited."""

    def __init__(self, preload: Iterable[str] = ()) -> None:
        reading, writing = os.pipe()
        # Its own group keeps Ctrl-C away from it, and stdout stays the caller's alone.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(writing), *preload],
            stdin=subprocess.PIPE,
            stdout=2,
            pass_fds=[writing],
            env={**_ONE_THREAD, **os.environ},
            process_group=0,
        )
        os.close(writing)
        self._news = open(reading, "rb", buffering=0)  # noqa: SIM115
        self._pids: dict[int, int] = {}
        self._codes: dict[int, int] = {}
        self._started = 0
        self._is_gone = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Every worker has gone when this returns."""
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]
        if not self._started:
            self._process.kill()
        self._process.wait()
        self._news.close()

    def start(self, job: bytes, log_level: int) -> int:
        """Returns the worker's number, by which it is known here."""
        self._started += 1
        self._order([self._started, job.decode(), log_level])
        return self._started

    def exit_code(self, worker: int) -> int | None:
        """None while it runs; negative for a signal."""
        while not self._is_gone and select.select([self._news], [], [], 0)[0]:
            self._read()
        return self._codes.get(worker, -signal.SIGKILL if self._is_gone else None)

    def terminate(self, worker: int) -> None:
        if self.exit_code(worker) is None and worker in self._pids:
            os.kill(self._pids[worker], signal.SIGTERM)

    def end(self, worker: int) -> None:
        """Kill it, and what its blocks started, before any later worker starts."""
        self._order([worker])

    def _order(self, order: list[object]) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(order).encode() + b"\n")
            self._process.stdin.flush()

    def _read(self) -> None:
        if line := self._news.readline():
            worker, pid, code = json.loads(line)
            self._pids[worker] = pid
            self._codes |= {} if code is None else {worker: code}
        elif self._pids:
            self._is_gone = True
        else:
            raise RunError(f"no process could be started (exit code {self._process.wait()})")


def _die_with_parent() -> None:
    if sys.platform == "linux":
        # Works even while the process is stopped, or deep in compiled code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _serve(news: int) -> tuple[str, int] | None:
    """Returns a job and its log level in each worker, and None here once the orders end."""
    woken, waking = os.pipe()
    os.set_blocking(waking, False)
    signal.set_wakeup_fd(waking)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    # A worker that reads the end of this pipe has lost its parent.
    lifeline, held = os.pipe()
    pids: dict[int, int] = {}
    running: set[int] = set()
    unread = b""

    def tell(worker: int, code: int | None) -> None:
        with suppress(BrokenPipeError):
            os.write(news, json.dumps([worker, pids[worker], code]).encode() + b"\n")

    def end(*workers: int) -> None:
        for worker in workers:
            for kill in (os.killpg, os.kill):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pids[worker], signal.SIGKILL)
        for worker in workers:
            os.waitpid(pids.pop(worker), 0)
            running.discard(worker)

    while True:
        if woken in select.select([0, woken], [], [])[0]:
            os.read(woken, 4096)
            for worker in list(running):
                if how := os.waitid(os.P_PID, pids[worker], os.WEXITED | os.WNOHANG | os.WNOWAIT):
                    running.remove(worker)
                    tell(worker, how.si_status if how.si_code == os.CLD_EXITED else -how.si_status)
            continue
        if not (read := os.read(0, 2**16)):
            end(*pids)
            return None
        *lines, unread = (unread + read).split(b"\n")
        for worker, *job in map(json.loads, lines):
            if not job:
                end(worker)
            elif pid := os.fork():
                pids[worker] = pid
                running.add(worker)
                tell(worker, None)
            else:
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                os.dup2(lifeline, 0)
                for descriptor in (news, woken, waking, lifeline, held):
                    os.close(descriptor)
                return job[0], job[1]


def _watch_lifeline() -> None:
    while os.read(0, 1):
        pass
    os._exit(1)


def main() -> None:
    collect_less()
    # Otherwise a terminal may stop a group that is not in its foreground for printing.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    hide_coverage_folder()
    worker = importlib.import_module("beamtrack.runtime.worker")
    for module in sys.argv[2:]:
        # The block that needs it reports any failure.
        with suppress(Exception):
            importlib.import_module(module)
    if (job := _serve(int(sys.argv[1]))) is None:
        os._exit(0)
    os.setpgid(0, 0)
    _die_with_parent()
    threading.Thread(target=_watch_lifeline, daemon=True).start()
    if random := sys.modules.get("numpy.random"):
        random.seed()
    worker.work(*job)


if __name__ == "__main__":
    main()
