"""One process of a graph: its blocks, its sockets and its talk with the supervisor."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import Any

import msgspec

from beamtrack.runtime.awake import Vigil
from beamtrack.runtime.block import Context
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.host import Host
from beamtrack.runtime.job import Job, fingerprint
from beamtrack.runtime.network import SUPERVISOR
from beamtrack.runtime.notices import noticing
from beamtrack.runtime.transport import CONTROL, Outbox, Signal, Transport
from beamtrack.runtime.wire import Header, WireError
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.start_up import collect_as_usual

HEARTBEAT_S = 0.25


class Worker:
    def __init__(self, graph: Flowgraph, process: str, context: Context) -> None:
        assert graph.network is not None
        self._graph = graph
        self._network = graph.network
        self._process = process
        self._remote = graph.network.stations[process].remote
        self._stopping = threading.Event()
        self._running = False
        self._vigil = None if graph.in_background(process) else Vigil()
        self._heard_supervisor = time.monotonic()
        self._transport = Transport(process, graph.network)
        self._supervisor = self._transport.outbox(SUPERVISOR, lambda: True, spooled=True)
        self._edges = graph.edges()
        self._outboxes: dict[str, Outbox] = {}
        self._leaving: dict[int, Outbox] = {}
        self._arriving: dict[int, tuple[str, type]] = {}
        self._received: dict[str, int] = {}
        self._setup_sent: dict[int, Any] = {}
        self._setup_routes = {r for r, e in enumerate(self._edges) if graph.input_port(e).setup}
        self._lay_edges()
        context.stopping = self._stopping.is_set
        context.has_backlog = self._transport.has_message
        context.progress = lambda facts: self._supervisor.signal("progress", **facts)
        self._host = Host(graph, process, context, self._export)

    def run(self) -> InputError | RunError | None:
        """Run to the end and report to the supervisor. Returns the failure, if there was one."""
        ended = threading.Event()
        pulse = self._transport.outbox(SUPERVISOR, lambda: True)
        heart = threading.Thread(target=_beat, args=(pulse, ended), daemon=True)
        heart.start()
        failure: InputError | RunError | None = None
        with noticing() as warnings:
            try:
                self._supervisor.signal("joined")
                self._host.start()
                # Until here there is nothing to keep, so the signals may end the process at once.
                for number in (signal.SIGTERM, signal.SIGINT):
                    signal.signal(number, lambda *_: self._stopping.set())
                self._serve()
            except (InputError, RunError) as error:
                failure = error
            results, late_failure = self._host.stop()
        failure = failure or late_failure
        self._supervisor.signal(
            "ended",
            results=results,
            warnings=warnings,
            failure=failure and str(failure),
            bad_input=isinstance(failure, InputError),
        )
        deadline = time.monotonic() + 1
        while not self._supervisor.flush() and time.monotonic() < deadline:
            time.sleep(0.005)
        ended.set()
        heart.join()
        self._supervisor.close(linger_ms=1000)
        self._transport.close()
        return failure

    def _lay_edges(self) -> None:
        graph = self._graph
        for route, edge in enumerate(self._edges):
            source, target = graph.process_of(edge.source), graph.process_of(edge.target)
            if source == self._process != target:
                if target not in self._outboxes:
                    spooled = any(
                        graph.input_port(e).spooled and graph.process_of(e.target) == target
                        for e in self._edges
                    )
                    self._outboxes[target] = self._transport.outbox(target, self._gives_up, spooled)
                self._leaving[route] = self._outboxes[target]
            elif target == self._process != source:
                sent = graph.nodes[edge.source].block.outputs[edge.output].type
                self._arriving[route] = source, sent
                self._received[source] = 0

    def _export(self, route: int, message: Any) -> None:
        if route in self._setup_routes:
            self._setup_sent[route] = message
        self._leaving[route].send(route, message)

    def _serve(self) -> None:
        self._heard_supervisor = time.monotonic()
        for outbox in self._outboxes.values():
            outbox.signal("hello")
        ready = busy = said_idle = False
        while not self._stopping.is_set():
            arrival, was_busy = self._transport.receive(wait=not busy), busy
            if arrival and self._handle(*arrival) and said_idle:
                said_idle = False
                self._supervisor.signal("busy")
            if self._running:
                busy = self._host.step()
            elif not ready and all(self._received.values()):
                ready = True
                self._supervisor.signal(
                    "ready",
                    pid=os.getpid(),
                    host=socket.gethostname(),
                    graph=fingerprint(self._graph),
                )
            if (arrival or was_busy) and not busy and self._vigil:
                self._vigil.keep(self._transport.has_message)
            # Only after a wait in vain, since each report of it wakes the supervisor.
            if arrival is None and not (busy or was_busy):
                self._while_idle(report=self._running and not said_idle)
                said_idle = self._running

    def _while_idle(self, report: bool) -> None:
        for outbox in (self._supervisor, *self._outboxes.values()):
            outbox.flush()
        if report:
            sent = {peer: outbox.sent for peer, outbox in self._outboxes.items()}
            waits = self._host.unfinished()
            self._supervisor.signal("idle", sent=sent, received=self._received, waits=waits)
        self._check_supervisor(self._network.silence_s if self._running else self._network.join_s)

    def _gives_up(self) -> bool:
        """Asked while a send waits, and so while the supervisor's signs of life go unread."""
        self._check_supervisor(self._network.join_s)
        return self._stopping.is_set()

    def _check_supervisor(self, limit: float) -> None:
        """Nobody else ends a remote process whose run has died."""
        if self._remote and time.monotonic() - self._heard_supervisor > limit:
            key = not self._running and self._network.secret_key
            hint = f"; is it running, and does it allow the key in {key}?" if key else ""
            raise RunError(f"the supervisor has been silent for {limit:g} s{hint}")

    def _handle(self, header: Header, frames: list[bytes]) -> bool:
        """Take one message. False if it changes nothing."""
        try:
            if header.route == CONTROL:
                return self._obey(self._transport.codec.body(header, frames, Signal), header)
            if header.route not in self._arriving:
                raise WireError(f"no edge {header.route} ends here")
            source, kind = self._arriving[header.route]
            message = self._transport.codec.body(header, frames, kind)
        except WireError as error:
            raise RunError(f"process {self._process!r} got {error}") from error
        self._received[source] = header.sequence
        self._host.take(self._edges[header.route], message)
        return True

    def _obey(self, order: Signal, header: Header) -> bool:
        if order.sender == SUPERVISOR:
            self._heard_supervisor = time.monotonic()
        if order.kind == "hello":
            self._received[order.sender] = header.sequence
        elif order.kind == "prepare":
            self._running = True
        elif order.kind == "go":
            self._running = True
            collect_as_usual()
            self._host.release_sources()
        elif order.kind == "stop":
            self._stopping.set()
        elif order.kind == "restarted" and (outbox := self._outboxes.get(order.detail["process"])):
            outbox.signal("hello")
            for route, message in self._setup_sent.items():
                if self._leaving[route] is outbox:
                    outbox.send(route, message)
        return order.kind != "alive"


def _beat(outbox: Outbox, ended: threading.Event) -> None:
    while not ended.wait(HEARTBEAT_S):
        outbox.signal("alive")


def work(text: str, log_level: int) -> None:
    """The life of a process that was forked for this job."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("beamtrack").setLevel(log_level)
    job = msgspec.json.decode(text, type=Job)
    graph = job.graph()
    if graph.in_background(job.process):
        os.nice(5)
    folder = Path(job.folder) if job.folder else None
    try:
        Worker(graph, job.process, Context(folder, Path(job.scratch), job.restarted)).run()
    except RunError as error:
        sys.exit(str(error))
