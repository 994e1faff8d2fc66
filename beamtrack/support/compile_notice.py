"""Says so when compiling takes long, since a first run otherwise looks hung."""

import logging
import mmap
import os
import struct
import threading
import time
from typing import Any

from numba.core.event import Listener

from beamtrack.support.cache import cache_folder, is_temporary

log = logging.getLogger(__name__)

PATIENCE_S = 2.0
# Compilations with shorter pauses between them count as one, and so do those of a run's processes.
_PAUSE_S, _SAME_RUN_S = 10.0, 120.0
_TOLD = struct.Struct("qd")


def _is_ours(event: Any) -> bool:
    """The program around us may compile code of its own."""
    return str(event.data["dispatcher"].py_func.__module__).startswith("beamtrack.")


class CompileNotice(Listener):
    """For numba's compile events, which loading from the cache does not raise."""

    def __init__(self) -> None:
        # The pid and the time of the last notice. Processes forked from this one share it.
        self._last = mmap.mmap(-1, _TOLD.size)
        self._depth, self._has_told = 0, False
        self._spent_s = self._changed_at = 0.0

    def on_start(self, event: Any) -> None:
        if not _is_ours(event):
            return
        self._depth += 1
        if self._depth == 1:
            if time.monotonic() - self._changed_at > _PAUSE_S:
                self._spent_s, self._has_told = 0.0, False
            self._changed_at = time.monotonic()
            # From another thread, it is printed but is not among the run's warnings.
            self._timer = threading.Timer(max(PATIENCE_S - self._spent_s, 0), self._tell)
            self._timer.daemon = True
            if not self._has_told:
                self._timer.start()

    def on_end(self, event: Any) -> None:
        if not _is_ours(event):
            return
        self._depth -= 1
        if self._depth == 0:
            self._timer.cancel()
            self._spent_s += time.monotonic() - self._changed_at
            self._changed_at = time.monotonic()

    def _tell(self) -> None:
        self._has_told, (pid, when) = True, _TOLD.unpack(self._last)
        if pid in (0, os.getpid()) or time.monotonic() - when > _SAME_RUN_S:
            _TOLD.pack_into(self._last, 0, os.getpid(), time.monotonic())
            how_often = (
                "in every run, since the cache cannot be written; name another in BEAMTRACK_CACHE"
                if is_temporary(cache_folder("compiled"))
                else "once; `beamtrack doctor --compile` does it ahead"
            )
            log.warning("compiling, which can take a minute and happens %s", how_often)
