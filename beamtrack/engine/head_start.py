"""The parent of a run's processes, which a command starts before it has read the flowgraph."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from beamtrack.runtime.parent import Parent

_PRELOAD = ["beamtrack.engine.preload"]
_started: list[Parent] = []


@contextmanager
def head_start() -> Iterator[None]:
    """The next run in here finds the parent's imports under way or done."""
    with Parent(_PRELOAD) as parent:
        _started.append(parent)
        try:
            yield
        finally:
            _started.clear()


def give_up_head_start() -> None:
    """For a run that turns out to need no other process."""
    while _started:
        _started.pop().close()


def new_parent() -> AbstractContextManager[Parent]:
    """With a head start, the command goes on while the processes are being cleared away."""
    return nullcontext(_started.pop()) if _started else Parent(_PRELOAD)
