"""A flowgraph: named blocks, their processes and their connections."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.network import SUPERVISOR, Network
from beamtrack.support.errors import InputError, unknown

DEFAULT_PROCESS = "main"
MAX_PROCESSES = 32
PLACEMENTS = ("processes", "single")
_MOST_OFFERS = 8  # keeps a message to a line or two
_NAME = re.compile(r"[^\W\d][\w-]{0,31}")


class Edge(NamedTuple):
    source: str
    output: str
    target: str
    input: str

    def __str__(self) -> str:
        return f"{self.source}.{self.output} -> {self.target}.{self.input}"


class Node(NamedTuple):
    block: Block
    process: str
    restarts: int


@dataclass
class Flowgraph:
    """Built by `add` and `connect`, or loaded from YAML; both refuse the same mistakes."""

    name: str = "flowgraph"
    placement: str = "processes"
    description: str = ""
    variables: dict[str, Any] = field(default_factory=dict)
    network: Network | None = None
    nodes: dict[str, Node] = field(default_factory=dict)
    connections: list[Edge] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """For a copy, each block is its class and parameters, as it is for a run."""
        nodes = {name: (type(b), b.settings(), *rest) for name, (b, *rest) in self.nodes.items()}
        return vars(self) | {"nodes": nodes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        nodes = {name: Node(cls(**s), *rest) for name, (cls, s, *rest) in state["nodes"].items()}
        vars(self).update(state, nodes=nodes)

    def add(
        self, name: str, block: Block, process: str = DEFAULT_PROCESS, restarts: int = 0
    ) -> None:
        """Add a block. Its process is started again after up to `restarts` crashes."""
        for word in (name, process):
            if not _NAME.fullmatch(word) or word == SUPERVISOR:
                raise InputError(
                    f"{word!r} cannot name a block or process: use up to 32 letters, digits, "
                    f"'_' and '-', and not {SUPERVISOR!r}"
                )
        if name in self.nodes:
            raise InputError(f"there is already a block named {name!r}")
        if len({process, *(node.process for node in self.nodes.values())}) > MAX_PROCESSES:
            raise InputError(f"a flowgraph has at most {MAX_PROCESSES} processes")
        for port in block.inputs:
            if not hasattr(block, f"on_{port}"):
                raise InputError(f"{type(block).__name__} has an input {port!r} but no on_{port}")
        self.nodes[name] = Node(block, process, restarts)

    def connect(self, source: str, target: str) -> None:
        """Connect two ports, each written `block.port`."""
        *start, sent = self._port(source, "output")
        *end, taken = self._port(target, "input")
        edge = Edge(*start, *end)
        if misfit := sent.misfit(taken):
            inputs = self.nodes[edge.target].block.inputs.items()
            fitting = [f"{edge.target}.{name}" for name, p in inputs if not sent.misfit(p)]
            hint = f"; did you mean {fitting[0]!r}?" if fitting else self._offers(*end)
            raise InputError(
                f"port type mismatch: {source} sends {misfit[0]}, but {target} takes "
                f"{misfit[1]}{hint}"
            )
        if edge in self.connections:
            raise InputError(f"the connection {edge} is given twice")
        self.connections.append(edge)

    def check(self) -> None:
        """Raise InputError if the graph cannot run, as when a needed input is not connected."""
        if self.placement not in PLACEMENTS:
            raise InputError(unknown("placement", self.placement, PLACEMENTS))
        if not self.nodes:
            raise InputError("the flowgraph has no blocks")
        self.check_inputs(*self.nodes)
        if self.network and self.placement != "single":
            self.network.check(self.processes())

    def check_inputs(self, name: str, *others: str) -> None:
        if missing := [cause for each in (name, *others) for cause in self.missing_inputs(each)]:
            raise InputError("\n".join(missing))

    def missing_inputs(self, name: str) -> list[str]:
        """A sentence for each input that the block needs and nothing feeds."""
        block = self.nodes[name].block
        fed = {edge.input for edge in self.connections if edge.target == name}
        return [
            f"the input {name}.{port_name} is not connected{self._offers(name, port_name)}"
            for port_name, port in block.inputs.items()
            if port_name not in fed and not port.optional and block.listens(port_name)
        ]

    def _offers(self, name: str, port_name: str) -> str:
        port = self.nodes[name].block.inputs[port_name]
        offers = [
            f"{other}.{output}"
            for other, node in self.nodes.items()
            for output, sent in node.block.outputs.items()
            if other != name and not sent.misfit(port)
        ]
        return f"; it could take {' or '.join(offers[:_MOST_OFFERS])}" if offers else ""

    def edges(self) -> list[Edge]:
        """The connections that carry messages."""
        return [e for e in self.connections if self.nodes[e.target].block.listens(e.input)]

    def input_port(self, edge: Edge) -> Port:
        return self.nodes[edge.target].block.inputs[edge.input]

    def process_of(self, name: str) -> str:
        return DEFAULT_PROCESS if self.placement == "single" else self.nodes[name].process

    def processes(self) -> dict[str, list[str]]:
        """The blocks of each process."""
        members: dict[str, list[str]] = {}
        for name in self.nodes:
            members.setdefault(self.process_of(name), []).append(name)
        return members

    def in_background(self, process: str) -> bool:
        """Whether the others only ever spool to this process, and so can go on without it."""
        ports = [self.input_port(e) for e in self.edges() if self.process_of(e.target) == process]
        return any(p.spooled for p in ports) and all(p.spooled or p.setup for p in ports)

    def _port(self, address: str, side: str) -> tuple[Any, Any, Port]:
        name, dot, port = address.strip().partition(".")
        if not dot:
            raise InputError(f"write a port as block.port, not {address!r}")
        if name not in self.nodes:
            raise InputError(unknown("block", name, self.nodes))
        block = self.nodes[name].block
        ports = block.outputs if side == "output" else block.inputs
        if port not in ports:
            raise InputError(f"block {name!r}: {unknown(f'{side} port', port, ports)}")
        return name, port, ports[port]
