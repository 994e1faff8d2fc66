"""What NR's transmitter and receiver must agree on."""

from beamtrack.phy.link import Link
from beamtrack.runtime.block import Block
from beamtrack.runtime.params import param


class CarrierBlock(Block):
    """A block at one end of an NR carrier with 120 kHz subcarriers."""

    sample_rate_hz: float = param(
        122.88e6, "A multiple of 15.36 MHz, and the same as the channel's.", low=30e6, high=2e9
    )
    cell_id: int = param(
        1,
        "The physical cell id, which seeds all sequences; further stations have the next ones.",
        low=0,
        high=1007,
    )

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.nr.carrier import Carrier

        self._link = link
        self._carrier = Carrier(link, self.sample_rate_hz, self.cell_id)
