"""The policy service hook."""

from typing import TYPE_CHECKING

from beamtrack.blocks._power_hook import PowerHook

if TYPE_CHECKING:
    from beamtrack.radio.peer import Peer, Terms


class PolicyService(PowerHook):
    """Serves a radio that owns the loop: it reports feedback in JSON, and gets the next action.

    The radio keeps its own time: feedback that takes over `timeout_s` counts as late, and is used.
    """

    def make_peer(self, terms: "Terms") -> "Peer":
        from beamtrack.radio.pipes import JsonPipe
        from beamtrack.radio.service import Service

        address = self.or_private(self.address, "to-radio")
        return Service(JsonPipe(address, True, self.keys(), routed=True), terms)
