"""ZeroMQ between processes: each has one inbox, and an outbox to every process it feeds."""

import logging
import tempfile
from collections.abc import Callable
from typing import IO, Any

import msgspec
import zmq

from beamtrack.runtime.network import Network
from beamtrack.runtime.security import bind
from beamtrack.runtime.wire import MAX_FRAME_BYTES, Codec, Header, WireError
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

QUEUE_MESSAGES = 32
# Setting up and ending each take a few such waits, one after another.
WAIT_MS = 8
CONTROL = -1
# Plain integers: combining pyzmq's enum flags costs a microsecond each time.
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_EVENTS, _READABLE, _HAS_MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVMORE)


class Signal(msgspec.Struct):
    """A message about the run itself, on the CONTROL route."""

    kind: str
    sender: str
    detail: dict[str, Any] = {}


class Transport:
    """The sockets of one process."""

    def __init__(self, name: str, network: Network) -> None:
        self.name = name
        self.codec = Codec()
        self._network = network
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._inbox = self._socket(zmq.PULL, name)
        self._inbox.rcvhwm = QUEUE_MESSAGES
        self._inbox.rcvtimeo = WAIT_MS
        self._inbox.maxmsgsize = MAX_FRAME_BYTES
        self._end_authenticator = network.security.serve(self._inbox)
        try:
            bind(self._inbox, network.stations[name].address)
        except RunError as error:
            self.close()
            raise RunError(f"{name!r} {error}") from error

    def outbox(self, peer: str, give_up: Callable[[], bool], spooled: bool = False) -> "Outbox":
        socket = self._socket(zmq.PUSH, peer)
        socket.sndhwm = QUEUE_MESSAGES
        socket.sndtimeo = WAIT_MS
        socket.reconnect_ivl = WAIT_MS
        station = self._network.stations[peer]
        self._network.security.dial(socket, station.public_key)
        socket.connect(station.address)
        return Outbox(self.name, socket, give_up, spooled)

    def receive(self, wait: bool) -> tuple[Header, list[bytes]] | None:
        """The next message; None if there is none now, or with `wait`, within WAIT_MS."""
        try:
            header = self.codec.header(self._inbox.recv(0 if wait else _NOW))
            frames: list[bytes] = []
            while len(frames) < header.arrays and self._inbox.get(_HAS_MORE):
                frames.append(self._inbox.recv())
            return header, frames
        except zmq.Again:
            return None
        except WireError as error:
            while self._inbox.get(zmq.RCVMORE):
                self._inbox.recv()
            log.warning("process %r ignored a message: %s", self.name, error)
            return None

    def has_message(self) -> bool:
        return bool(self._inbox.get(_EVENTS) & _READABLE)  # type: ignore[operator]

    def close(self) -> None:
        self._end_authenticator()
        self._context.destroy()

    def _socket(self, kind: int, station: str) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.ipv6 = self._network.stations[station].address.startswith("tcp://[")
        return socket


class Outbox:
    """Sends in order and drops nothing: when the peer is behind it waits, or spools to disk."""

    def __init__(
        self, sender: str, socket: zmq.Socket, give_up: Callable[[], bool], spooled: bool
    ) -> None:
        self.sent = 0
        self._sender = sender
        self._socket = socket
        self._give_up = give_up
        self._spooled = spooled
        self._spool: IO[bytes] | None = None
        self._spool_read = 0
        self._codec = Codec()

    def send(self, route: int, message: Any) -> None:
        self.sent += 1
        frames = self._codec.encode(route, self.sent, message)
        if not self._spooled:
            while not self._try(frames, 0) and not self._give_up():
                pass
        elif not (self.flush() and self._try(frames, _NOW)):
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
            record = msgspec.msgpack.encode(frames)
            self._spool.seek(0, 2)
            self._spool.write(len(record).to_bytes(8) + record)

    def signal(self, kind: str, **detail: Any) -> None:
        self.send(CONTROL, Signal(kind, self._sender, detail))

    def flush(self) -> bool:
        """Send what the spool holds, as far as the peer takes it. True once it is empty."""
        while self._spool:
            self._spool.seek(self._spool_read)
            size = int.from_bytes(self._spool.read(8))
            if size == 0:
                self._spool.close()
                self._spool, self._spool_read = None, 0
            elif self._try(msgspec.msgpack.decode(self._spool.read(size)), _NOW):
                self._spool_read += 8 + size
            else:
                return False
        return True

    def close(self, linger_ms: int = 0) -> None:
        self._socket.close(linger_ms)

    def _try(self, frames: list[bytes], flags: int) -> bool:
        try:
            # Only the first part can be refused: ZeroMQ queues a message whole.
            for frame in frames[:-1]:
                self._socket.send(frame, flags | _MORE)
            self._socket.send(frames[-1], flags)
        except zmq.Again:
            return False
        return True
