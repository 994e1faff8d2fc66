"""The measurement hook."""

from typing import TYPE_CHECKING

from beamtrack.blocks._power_hook import PowerHook

if TYPE_CHECKING:
    from beamtrack.radio.peer import Peer, Terms


class MeasurementRadio(PowerHook):
    """Asks a radio for the power on each beam of a scan, in JSON, as RSRP firmware gives it.

    It stands in for the beacon transmitter, the channel and the matched filter.
    """

    def make_peer(self, terms: "Terms") -> "Peer":
        from beamtrack.radio.pipes import JsonPipe
        from beamtrack.radio.requester import Requester

        address = self.or_private(self.address, "to-radio")
        return Requester(JsonPipe(address, True, self.keys()), terms)
