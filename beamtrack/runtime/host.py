"""The blocks of one process, and the delivery of messages among them."""

import dataclasses
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any

from beamtrack.runtime.block import Block, Context
from beamtrack.runtime.graph import Edge, Flowgraph
from beamtrack.support.errors import InputError, RunError, unknown


def failure_in(name: str, error: Exception) -> InputError | RunError:
    """One message that names the block and, for a fault in code, the place."""
    if isinstance(error, InputError | RunError):
        kind = InputError if isinstance(error, InputError) else RunError
        return kind(f"block {name!r}: {error}")
    place = traceback.extract_tb(error.__traceback__)[-1]
    cause = f"{type(error).__name__}: {error}"
    return RunError(f"block {name!r} failed: {cause} ({place.filename}:{place.lineno})")


class _Gate:
    """Holds a block's messages back until its setup ports have theirs."""

    def __init__(self, name: str, block: Block, setup_ports: set[str]) -> None:
        self.name = name
        self.block = block
        self._handlers = {port: getattr(block, f"on_{port}") for port in block.inputs}
        self._setup_ports = frozenset(setup_ports)
        self._missing = setup_ports
        self._held: list[tuple[str, Any]] = []

    def deliver(self, port: str, message: Any) -> None:
        if not self._missing:
            if port not in self._setup_ports:
                self._handlers[port](message)
            return
        self._held.append((port, message))
        self._missing.discard(port)
        if not self._missing:
            # Setup messages go in the order declared, whichever came first.
            setup = dict(self._held)
            for name in self._handlers:
                if name in self._setup_ports:
                    self._handlers[name](setup[name])
            held, self._held = self._held, []
            for waiting in held:
                self.deliver(*waiting)


class Host:
    """Runs copies of a graph's blocks. `export(route, message)` carries an edge that leaves."""

    def __init__(
        self,
        graph: Flowgraph,
        process: str,
        context: Context,
        export: Callable[[int, Any], None] | None = None,
    ) -> None:
        self._edges = graph.edges()
        self._export = export
        self._queue: deque[tuple[Any, Any, Any]] = deque()
        self._gates: dict[str, _Gate] = {}
        self._started: list[_Gate] = []
        for name in graph.processes()[process]:
            block = graph.nodes[name].block
            setup = {e.input for e in self._edges if e.target == name and graph.input_port(e).setup}
            self._gates[name] = _Gate(name, type(block)(**block.settings()), setup)
        for name, gate in self._gates.items():
            leaving = [edge for edge in self._edges if edge.source == name]
            heard = frozenset(edge.output for edge in leaving)
            needed = frozenset(
                e.output for e in leaving if not graph.nodes[e.target].block.can_do_without(e.input)
            )
            gate.block.context = dataclasses.replace(context, connected=heard, needed=needed)
            gate.block.emit = self._emitter(gate)
        self._sources: list[_Gate] = []

    def start(self) -> None:
        for gate in self._gates.values():
            self._guarded(gate, gate.block.start)
            self._started.append(gate)

    def block(self, name: str) -> Block:
        return self._gates[name].block

    def settle(self) -> None:
        """Deliver messages until none is left."""
        while self.step():
            pass

    def release_sources(self) -> None:
        self._sources = list(self._gates.values())

    def take(self, edge: Edge, message: Any) -> None:
        self._queue.append((self._gates[edge.target], edge.input, message))

    def step(self, limit: int = 32) -> bool:
        """Deliver up to `limit` messages, or else let the sources work. False when idle."""
        queue = self._queue
        if not queue and self._sources:
            self._sources = [g for g in self._sources if self._guarded(g, g.block.work)]
        while queue and limit:
            limit -= 1
            gate, port, message = queue.popleft()
            if gate is None:
                assert self._export is not None
                self._guarded(self._gates[self._edges[port].source], self._export, port, message)
                continue
            try:
                gate.deliver(port, message)
            except Exception as error:
                raise failure_in(gate.name, error) from error
        return bool(queue or self._sources)

    def unfinished(self) -> list[str]:
        waits = {name: gate.block.unfinished() for name, gate in self._gates.items()}
        return [f"block {name!r} waits for {what}" for name, what in waits.items() if what]

    def stop(self) -> tuple[dict[str, Any], InputError | RunError | None]:
        """Stop every block that started, even if one fails. Returns results and that failure."""
        results, failure = {}, None
        while self._started:
            gate = self._started.pop(0)
            try:
                results[gate.name] = self._guarded(gate, gate.block.stop) or {}
            except (InputError, RunError) as error:
                failure = failure or error
        return results, failure

    def _emitter(self, gate: _Gate) -> Callable[[str, Any], None]:
        outputs = gate.block.outputs
        targets: dict[str, list[tuple[Any, Any]]] = {port: [] for port in outputs}
        for route, edge in enumerate(self._edges):
            if edge.source == gate.name:
                local = self._gates.get(edge.target)
                targets[edge.output].append((local, edge.input if local else route))
        append = self._queue.append

        def emit(port: str, message: Any) -> None:
            if port not in outputs:
                raise RunError(unknown("output port", port, outputs))
            if not isinstance(message, outputs[port].type):
                expected = outputs[port].type.__name__
                raise RunError(f"output {port!r} carries {expected}, not {type(message).__name__}")
            for target, address in targets[port]:
                append((target, address, message))

        return emit

    @staticmethod
    def _guarded(gate: _Gate, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception as error:
            raise failure_in(gate.name, error) from error
