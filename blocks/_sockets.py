"""Parameters of the blocks that open sockets of their own."""

from pathlib import Path
from typing import TYPE_CHECKING

from beamtrack.runtime.block import Block
from beamtrack.runtime.params import param
from beamtrack.runtime.security import Security, check_address

if TYPE_CHECKING:
    from beamtrack.radio.sockets import Keys


class SocketBlock(Block):
    secret_key: Path | None = param(None, "CURVE: this host's .key_secret file.")
    allow: Path | None = param(None, "CURVE: a folder with the .key file of each client.")
    peer_key: Path | None = param(None, "CURVE: the .key file of a peer that we connect to.")
    insecure: bool = param(False, "Allow binding beyond loopback without CURVE.")

    def check_addresses(self, bound: str | None = None, dialled: str | None = None) -> None:
        """None stands for an ipc address of the run's own."""
        security = Security(self.secret_key, self.allow, self.insecure)
        for address in filter(None, (bound, dialled)):
            check_address(address)
        if bound:
            security.check_bind(bound)
        if dialled and (self.secret_key or self.peer_key):
            security.check_peer(self.peer_key, f"the peer at {dialled} (peer_key)")

    def keys(self) -> "Keys":
        from beamtrack.radio.sockets import Keys

        return Keys(Security(self.secret_key, self.allow, self.insecure), self.peer_key)

    def or_private(self, address: str | None, name: str) -> str:
        return address or f"ipc://{self.context.scratch}/{name}"
