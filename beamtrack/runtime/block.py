"""The base of every block."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, dataclass_transform

from beamtrack.runtime.params import parameters


@dataclasses.dataclass(frozen=True)
class Port:
    """A typed port. The flags concern inputs.

    setup: takes one message; the block gets no other message until its setup ports have theirs.
    optional: may stay unconnected.
    spooled: a sender in another process queues on disk rather than wait for this block.

    `kinds` tells apart messages of one type, such as "scan" and "data" actions: an output lists
    those it may send, and an input those it can take. A port that lists none fits any other.
    """

    type: type
    doc: str = ""
    setup: bool = False
    optional: bool = False
    spooled: bool = False
    kinds: tuple[str, ...] = ()

    def misfit(self, taker: "Port") -> tuple[str, str] | None:
        """What this output sends and what `taker` takes, if they cannot be connected."""
        name = self.type.__name__
        if not issubclass(self.type, taker.type):
            return name, taker.type.__name__
        refused = [kind for kind in self.kinds if taker.kinds and kind not in taker.kinds]
        if refused:
            return f"a {' or '.join(refused)} {name}", f"only a {' or '.join(taker.kinds)} {name}"
        return None


@dataclasses.dataclass
class Context:
    """What a block may know about the run around it.

    folder: where results go, if anywhere. scratch: a folder that lasts as long as the run.
    connected: the outputs that someone listens to; None outside a graph.
    needed: those of them that some listener cannot do without.
    progress: takes a dict of plain values for the progress display.
    stopping: a block that waits must return soon after this turns true.
    has_backlog: whether more messages already wait for this process.
    """

    folder: Path | None = None
    scratch: Path | None = None
    restarted: bool = False
    connected: frozenset[str] | None = None
    progress: Callable[[dict[str, Any]], None] = lambda _: None
    stopping: Callable[[], bool] = lambda: False
    needed: frozenset[str] | None = None
    has_backlog: Callable[[], bool] = lambda: False


@dataclass_transform(kw_only_default=True, eq_default=False)
class Block:
    """Annotated attributes are parameters; a message for input `x` calls `on_x(message)`.

    The life cycle is `start`, then messages and `work`, then `stop`. The constructor only checks
    parameters. Messages are msgspec structs, and a receiver must not change them.
    """

    inputs: ClassVar[Mapping[str, Port]] = {}
    outputs: ClassVar[Mapping[str, Port]] = {}

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, kw_only=True, eq=False)

    def __post_init__(self) -> None:
        for name, parameter in parameters(type(self)).items():
            setattr(self, name, parameter.convert(getattr(self, name)))
        self.context = Context()
        self._emitted: list[Any] = []
        self.emit: Callable[[str, Any], None] = lambda _, message: self._emitted.append(message)
        self.validate()

    def __call__(self, **messages: Any) -> list[Any]:
        """Outside a graph: handle the messages in order, and return all that was emitted."""
        for port, message in messages.items():
            getattr(self, f"on_{port}")(message)
        emitted, self._emitted = self._emitted, []
        return emitted

    def settings(self) -> dict[str, Any]:
        """The parameters as plain values."""
        values = {name: getattr(self, name) for name in parameters(type(self))}
        return {name: str(v) if isinstance(v, Path) else v for name, v in values.items()}

    def is_heard(self, port: str) -> bool:
        """Whether anything is connected to this output, so that it is worth a message."""
        return self.context.connected is None or port in self.context.connected

    def is_needed(self, port: str) -> bool:
        """Whether an empty message on this output would fail some listener."""
        return self.is_heard(port) if self.context.needed is None else port in self.context.needed

    def validate(self) -> None:
        """Raise InputError if the parameters do not go together."""

    def check_files(self) -> None:
        """Read the files that the parameters name, for `beamtrack check`."""

    def listens(self, port: str) -> bool:
        """False drops the edges into an input, so that its messages never reach this process."""
        return True

    def can_do_without(self, port: str) -> bool:
        """True if an empty message on this input will do, so its sender need not work for it."""
        return False

    def start(self) -> None:
        """Load and warm up. What is emitted here leaves once every edge is connected."""

    def work(self) -> bool:
        """For sources: do a little, and return True to be called again.

        The first call comes when all that `start` emitted has been dealt with, everywhere.
        """
        return False

    def unfinished(self) -> str | None:
        """What the block still waits for. A graph that falls idle meanwhile has stalled."""
        return None

    def stop(self) -> dict[str, Any] | None:
        """Release resources and return results: plain values and arrays. Also runs on Ctrl-C."""
        return None
