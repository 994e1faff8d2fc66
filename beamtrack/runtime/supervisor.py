"""Starts the processes of a graph, watches them, and ends them."""

import dataclasses
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.job import Job, describe_blocks, fingerprint
from beamtrack.runtime.network import SUPERVISOR, Network, Station
from beamtrack.runtime.outcome import Observer, Outcome, interruption, stalled
from beamtrack.runtime.parent import Parent
from beamtrack.runtime.transport import Outbox, Signal, Transport
from beamtrack.runtime.wire import WireError
from beamtrack.support.errors import InputError, RunError

log = logging.getLogger(__name__)

# How long the processes get to hand in their results.
GRACE_AFTER_FAILURE_S = 0.7
GRACE_AFTER_INTERRUPT_S = 5.0
GRACE_S = 120.0


@dataclasses.dataclass
class _Member:
    name: str
    blocks: list[str]
    outbox: Outbox
    remote: bool
    restarts: int
    child: int | None = None  # its number with the parent
    pid: int | None = None
    heard: float = dataclasses.field(default_factory=time.monotonic)
    exited: float | None = None
    ready: bool = False
    idle: dict[str, Any] | None = None
    ended: bool = False
    finished: bool = False  # it has ended by itself, and said so

    def __str__(self) -> str:
        blocks = ", ".join(map(repr, self.blocks))
        return f"process {self.name!r} (block{'s' * (len(self.blocks) > 1)} {blocks})"


class Supervisor:
    def __init__(
        self,
        graph: Flowgraph,
        folder: Path | None,
        scratch: Path,
        observer: Observer,
        parent: Parent,
    ) -> None:
        self._parent = parent
        self._graph = graph
        self._blocks = describe_blocks(graph)
        self._folder = folder
        self._scratch = scratch
        self._observer = observer
        self._outcome = Outcome()
        self._began = self._pinged = self._stirred = time.monotonic()
        self._ending = False
        self._network = graph.network or Network(
            {
                name: Station(f"ipc://{scratch}/{index}")
                for index, name in enumerate([SUPERVISOR, *graph.processes()])
            }
        )
        self._transport = Transport(SUPERVISOR, self._network)
        self._members = {
            name: _Member(
                name,
                blocks,
                self._transport.outbox(name, lambda: True, spooled=True),
                self._network.stations[name].remote,
                min(graph.nodes[block].restarts for block in blocks),
            )
            for name, blocks in graph.processes().items()
        }

    def run(self) -> Outcome:
        try:
            with interruption() as interrupted:
                for member in self._members.values():
                    if member.remote:
                        log.info("waiting for `beamtrack run --process %s`", member.name)
                    else:
                        self._spawn(member)
                members = self._members.values()
                if self._wait(lambda: all(member.ready for member in members), interrupted):
                    self._tell_all("prepare")
                if self._wait(self._drained, interrupted):
                    self._observer.started(self._listing())
                    self._outcome.started, self._began = True, time.monotonic()
                    self._tell_all("go")
                self._wait(self._drained, interrupted)
                self._outcome.wall_s = time.monotonic() - self._began
                self._outcome.interrupted = interrupted.is_set()
                self._collect(interrupted)
        finally:
            for member in self._members.values():
                if member.child:
                    self._parent.end(member.child)
                member.outbox.close(linger_ms=200 if member.remote else 0)
            if any(member.child and not member.finished for member in self._members.values()):
                # It may still use the run's folders, which go next.
                self._parent.close()
            self._transport.close()
        self._outcome.processes = self._listing()
        return self._outcome

    def _spawn(self, member: _Member) -> None:
        folder = str(self._folder) if self._folder else None
        job = Job(
            member.name,
            self._blocks,
            self._graph.connections,
            self._network,
            folder,
            str(self._scratch),
            self._outcome.started,
            sys.path,
        )
        member.child = self._parent.start(msgspec.json.encode(job), log.getEffectiveLevel())
        member.exited, member.idle = None, None
        member.ready = member.ended = member.finished = False
        member.heard = time.monotonic()

    def _listing(self) -> list[dict[str, Any]]:
        return [{"name": m.name, "pid": m.pid, "blocks": m.blocks} for m in self._members.values()]

    def _wait(self, until: Callable[[], bool], interrupted: threading.Event) -> bool:
        """False if the run was interrupted or failed first."""
        while not (interrupted.is_set() or self._outcome.failure):
            if until():
                return True
            self._listen()
        return False

    def _tell_all(self, order: str) -> None:
        for member in self._members.values():
            member.idle = None
            member.outbox.signal(order)

    def _listen(self) -> None:
        arrival = self._transport.receive(wait=True)
        if arrival:
            try:
                news = self._transport.codec.body(*arrival, Signal)
            except WireError as error:
                log.warning("the supervisor ignored a message: %s", error)
            else:
                if news.sender in self._members:
                    self._note(self._members[news.sender], news)
        now = time.monotonic()
        ping = now - self._pinged > 0.25
        self._pinged = now if ping else self._pinged
        for member in self._members.values():
            if member.outbox.flush() and ping and member.remote and member.ready:
                member.outbox.signal("alive")
            if not member.ended:
                self._check_alive(member, now)

    def _note(self, member: _Member, news: Signal) -> None:
        member.heard = time.monotonic()
        detail = news.detail
        if news.kind == "progress":
            self._observer.progress(detail)
        elif news.kind in ("idle", "busy"):
            member.idle, self._stirred = detail or None, member.heard
        elif news.kind == "joined" and member.remote and member.ready:
            self._lost(member, RunError(f"{member} has lost its state"), is_back=True)
        elif news.kind == "ready":
            member.ready, member.pid = True, detail["pid"]
            if detail["graph"] != fingerprint(self._graph):
                self._fail(InputError(f"{member} on {detail['host']} runs another flowgraph"))
            elif self._outcome.started:
                member.outbox.signal("go")
        elif news.kind == "ended" and not member.ended:
            member.ended = member.finished = True
            self._outcome.results.update(detail["results"])
            self._outcome.warnings += detail.get("warnings", [])
            if detail["failure"]:
                kind = InputError if detail["bad_input"] else RunError
                self._lost(member, kind(detail["failure"]))
            elif not self._ending:
                self._lost(member, RunError(f"{member} was told to stop from outside"))

    def _check_alive(self, member: _Member, now: float) -> None:
        if member.child is None:
            limit = self._network.silence_s if member.ready else self._network.join_s
            if now - member.heard > limit:
                member.ended = True
                self._fail(RunError(f"{member} has been silent for {limit:g} s"))
        elif (code := self._parent.exit_code(member.child)) is not None:
            member.exited = member.exited or now
            # After a clean exit its last message may still be on the way.
            if code or now - member.exited > 1:
                member.ended = True
                how = f"was killed by {signal.Signals(-code).name}" if code < 0 else None
                self._lost(member, RunError(f"{member} {how or f'exited with {code}'}"))

    def _lost(self, member: _Member, failure: InputError | RunError, is_back: bool = False) -> None:
        """A remote process `is_back` when someone has started it again by hand."""
        revivable = member.restarts and (member.child or is_back)
        if self._ending or not (self._outcome.started and revivable):
            self._fail(failure)
            return
        log.warning("%s; %s", failure, "it joins again" if is_back else "starting it again")
        member.restarts -= 1
        if member.child is None:
            member.ready, member.idle = False, None
        else:
            self._parent.end(member.child)
            self._spawn(member)
        for other in self._members.values():
            if other is not member:
                other.idle = None
                other.outbox.signal("restarted", process=member.name)

    def _fail(self, failure: InputError | RunError) -> None:
        self._outcome.failure = self._outcome.failure or failure

    def _drained(self) -> bool:
        """True when every process is idle and has received all that was sent to it."""
        silent_since = time.monotonic() - self._network.silence_s
        frozen = [
            member
            for member in self._members.values()
            if self._outcome.started
            and max(member.heard, self._stirred) < silent_since
            and self._graph.in_background(member.name)
        ]
        reports = {m.name: m.idle or {} for m in self._members.values() if m not in frozen}
        if not all(reports.values()) or any(
            peer in reports and reports[peer]["received"][name] != count
            for name, report in reports.items()
            for peer, count in report["sent"].items()
        ):
            return False
        waits = [wait for report in reports.values() for wait in report["waits"]]
        if waits and self._outcome.started:
            if not frozen:
                self._fail(stalled(waits))
            return False
        for member in frozen:
            log.warning("%s does not answer; the run ends without it", member)
            member.ended = True
        return True

    def _collect(self, interrupted: threading.Event) -> None:
        self._ending = True
        began = time.monotonic()
        for member in self._members.values():
            if member.child is None:
                member.outbox.signal("stop")
                member.ended |= not member.ready
            elif member.ready and self._outcome.started:
                self._parent.terminate(member.child)
            else:
                member.ended = True
        while late := [member for member in self._members.values() if not member.ended]:
            grace = GRACE_AFTER_INTERRUPT_S if interrupted.is_set() else GRACE_S
            if time.monotonic() - began > (
                GRACE_AFTER_FAILURE_S if self._outcome.failure else grace
            ):
                if not self._outcome.failure:
                    log.warning("%s did not stop in time; its results are missing", late[0])
                return
            self._listen()
