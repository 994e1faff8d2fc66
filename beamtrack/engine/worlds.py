"""A flowgraph with its policy taken out, to be played one action at a time."""

import dataclasses
import functools
import itertools
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._messages import Action, Frame, FrameResult, Report, Service
from beamtrack.blocks.feedback_log import FeedbackLog
from beamtrack.blocks.learner import Learner
from beamtrack.blocks.metrics import Metrics
from beamtrack.blocks.policy import Policy
from beamtrack.blocks.telemetry import Telemetry
from beamtrack.channel.medium import Passes
from beamtrack.engine.batch_fit import drawn_link_of, fits, roles
from beamtrack.phy.drawn import draw_data, draw_report
from beamtrack.phy.handover import Server
from beamtrack.phy.link import Link
from beamtrack.phy.scorer import efficiency, loss_db
from beamtrack.runtime.block import Block, Context, Port
from beamtrack.runtime.graph import DEFAULT_PROCESS, Flowgraph
from beamtrack.runtime.host import Host
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.jit import without_dispatch
from beamtrack.support.streams import Stream, generator

# A report's beams, the detected one, and Γ.
Heard = tuple[list[int], int, list[float]]


class Sent(NamedTuple):
    """A frame's scores, whether the UE then left, and any report that it sent unasked.

    service: with several stations, the beam in use and what became of the frame.
    """

    se_delivered: float
    power_loss_db: float
    strongest: int
    left: bool
    unasked: Heard | None = None
    service: Service | None = None


class _Seat(Block):
    """Stands where the policy stood, and keeps the last message of each input."""

    inputs = {
        "link": Port(Link, setup=True),
        "frame": Port(Frame),
        "report": Port(Report),
        "recovery": Port(Report, optional=True),
        "result": Port(FrameResult),
    }
    outputs = {"action": Port(Action)}

    def start(self) -> None:
        self.report: Report | None = None
        self.recovery: Report | None = None
        self.result: FrameResult | None = None

    def on_link(self, link: Link) -> None:
        self.link = link

    def on_frame(self, frame: Frame) -> None:
        self.frame = frame

    def on_report(self, report: Report) -> None:
        self.report = report

    def on_recovery(self, report: Report) -> None:
        self.recovery = report

    def on_result(self, result: FrameResult) -> None:
        self.result = result


def _only(graph: Flowgraph, kind: type, what: str) -> str:
    names = [name for name, node in graph.nodes.items() if isinstance(node.block, kind)]
    if len(names) != 1:
        raise InputError(f"the environment needs a flowgraph with one {what}, not {len(names)}")
    return names[0]


def _seated(graph: Flowgraph, seed: int) -> Flowgraph:
    """The link alone, without an end, with the seat for its policy and its metrics."""
    channel = _only(graph, ChannelBlock, "simulated or replayed channel")
    policy, metrics = _only(graph, Policy, "policy"), _only(graph, Metrics, "metrics block")
    nodes = {}
    for name, node in graph.nodes.items():
        if not isinstance(node.block, Learner | FeedbackLog | Telemetry | Metrics):
            settings = node.block.settings()
            settings |= {"seed": seed} if "seed" in settings else {}
            settings |= {"episodes": None} if name == channel else {}
            block = _Seat() if name == policy else type(node.block)(**settings)
            nodes[name] = node._replace(block=block)
    edges = [
        edge._replace(target=policy) if (edge.target, edge.input) == (metrics, "result") else edge
        for edge in graph.edges()
    ]
    kept = [
        edge
        for edge in edges
        if {edge.source, edge.target} <= nodes.keys()
        and edge.output in nodes[edge.source].block.outputs
        and edge.input in nodes[edge.target].block.inputs
    ]
    return dataclasses.replace(graph, nodes=nodes, connections=kept, placement="single")


def _from_any_pass(batches: Iterator[Passes], seed: int) -> Iterator[Passes]:
    """Leave out some leading passes of each kind, since a recording's are alike for all seeds."""
    rng, begun = generator(seed, Stream.FIRST_PASS), set()
    for passes in batches:
        count = len(passes.lengths)
        yield passes if passes.scored in begun else passes.part(int(rng.integers(count)), count)
        begun.add(passes.scored)


class World(ABC):
    """Blocks cannot be copied, so a copy leaves out the `_OPENED` and opens them when it must."""

    _OPENED: tuple[str, ...] = ("_host",)

    def __init__(self, graph: Flowgraph, seed: int, from_any_pass: bool) -> None:
        self._graph, self._seed, self._from_any_pass = graph, seed, from_any_pass
        self._policy = _only(graph, Policy, "policy")
        self._channel = _only(graph, ChannelBlock, "simulated or replayed channel")
        self.link: Link = self._seat.link
        if self.link.users:
            self.close()
            raise InputError("the environment plays one user; leave out users and wide_beams")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._OPENED}

    @functools.cached_property
    def _host(self) -> Host:
        host = Host(_seated(self._graph, self._seed), DEFAULT_PROCESS, Context())
        host.start()
        host.settle()
        if self._from_any_pass:
            channel = cast(ChannelBlock, host.block(self._channel))
            channel.batches = _from_any_pass(channel.batches, self._seed)
        return host

    @property
    def _seat(self) -> _Seat:
        return cast(_Seat, self._host.block(self._policy))

    @abstractmethod
    def next_pass(self) -> bool | None:
        """Go to the start of a pass. Returns whether it is scored, or None if there is none."""

    @abstractmethod
    def scan(self, slot: int, beams: list[int]) -> Heard | None:
        """The report, unless it is lost."""

    @abstractmethod
    def send(self, slot: int, beam: int) -> Sent: ...

    def close(self) -> None:
        if "_host" in vars(self):
            self._host.stop()


class StreamedWorld(World):
    """Every block does its own work, symbol by symbol. A copy plays all actions again."""

    _OPENED = ("_host", "_begun")

    def __init__(self, graph: Flowgraph, seed: int, from_any_pass: bool) -> None:
        super().__init__(graph, seed, from_any_pass)
        self._episode = -1
        # For each action: its slot, its count of beams or 0 for data, and its beams.
        self._actions = array("h")

    def next_pass(self) -> bool | None:
        while self._begun.frame.episode == self._episode:
            self.send(0, 0)
        frame = self._begun.frame
        self._episode = frame.episode
        return None if frame.over else frame.scored

    def scan(self, slot: int, beams: list[int]) -> Heard | None:
        return _heard(self._act(self._begun, slot, len(beams), beams).report)

    def send(self, slot: int, beam: int) -> Sent:
        seat = self._act(self._begun, slot, 0, [beam])
        if (result := seat.result) is None:
            raise RunError("the flowgraph gave no result for a frame")
        scores = result.se_delivered, result.power_loss_db, result.strongest
        left = seat.frame.episode != self._episode
        return Sent(*scores, left, _heard(seat.recovery), result.service)

    @functools.cached_property
    def _begun(self) -> _Seat:
        self._host.release_sources()
        self._host.settle()
        earlier, self._actions = iter(self._actions), array("h")
        for slot, count in zip(earlier, earlier, strict=True):
            self._act(self._seat, slot, count, list(itertools.islice(earlier, count or 1)))
        return self._seat

    def _act(self, seat: _Seat, slot: int, count: int, beams: list[int]) -> _Seat:
        self._actions.extend([slot, count, *beams])
        seat.start()
        seat.emit("action", Action(seat.frame.episode, seat.frame.index, slot, beams, not count))
        self._host.settle()
        return seat


def _heard(report: Report | None) -> Heard | None:
    return None if report is None or report.lost else (report.beams, report.detected, report.gamma)


class BatchWorld(World):
    """Γ is drawn from its law, by the batch engine's kernels."""

    _OPENED = ("_host", "_batches", "_kernels")

    def __init__(self, graph: Flowgraph, seed: int, from_any_pass: bool) -> None:
        super().__init__(graph, seed, from_any_pass)
        blocks = {role: graph.nodes[name].block for role, name in roles(graph).items()}
        self._drawn = drawn_link_of(self.link, blocks)
        self._rng = generator(seed, Stream.COMPILED_LOOP)
        self._beams, self._gamma = np.zeros(self.link.beams, np.int64), np.zeros(self.link.beams)
        self._batches_taken = self._row = self._first = self._end = 0
        self._server = Server(self.link) if self.link.stations else None
        self._lengths: list[int] = []

    def next_pass(self) -> bool | None:
        while not self._lengths:
            if (passes := next(self._batches, None)) is None:
                return None
            self._batches_taken += 1
            self._gains, self._strongest = passes.drawn(self.link), passes.strongest
            self._lengths, self._end, self._scored = passes.lengths.tolist()[::-1], 0, passes.scored
            self._loss_db = loss_db(passes.gain.max(axis=1, keepdims=True), passes.gain)
            vars(self).pop("_kernels", None)
        self._row, self._end = self._end, self._end + self._lengths.pop()
        self._first = self._row
        return self._scored

    def scan(self, slot: int, beams: list[int]) -> Heard:
        scanned, gamma = self._beams[: len(beams)], self._gamma[: len(beams)]
        scanned[:] = beams
        return beams, self._kernels[0](self._row, slot, scanned, gamma), gamma.tolist()

    def send(self, slot: int, beam: int) -> Sent:
        row, self._row, service = self._row, self._row + 1, None
        if self._server:
            service = Service(*self._server.serve(row == self._first, beam, self._gains.gain[row]))
            beam, slot = service.beam, max(slot, service.dark_slots)
        carried, _ = self._kernels[1](row, slot, beam)
        bits = efficiency(self._drawn.rate, self.link.slots, carried)
        scores = bits, self._loss_db.item(row, beam), self._strongest.item(row)
        return Sent(*scores, self._row == self._end, None, service)

    @functools.cached_property
    def _batches(self) -> Iterator[Passes]:
        channel = cast(ChannelBlock, self._host.block(self._channel))
        return itertools.islice(channel.batches, self._batches_taken, None)

    @functools.cached_property
    def _kernels(self) -> list[Any]:
        shared = self._drawn, self._gains, self._rng
        rests = {draw_report: (0, 0, self._beams, self._gamma), draw_data: (0, 0, 0)}
        return [
            functools.partial(without_dispatch(kernel, *shared, *rest), *shared)
            for kernel, rest in rests.items()
        ]


def open_world(graph: Flowgraph, seed: int, from_any_pass: bool = False) -> World:
    return (BatchWorld if fits(graph) else StreamedWorld)(graph, seed, from_any_pass)
