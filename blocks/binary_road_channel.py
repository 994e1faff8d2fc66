"""The block for the paper's abstraction of its two scenarios."""

from typing import TYPE_CHECKING

from beamtrack.blocks.road_channel import RoadChannel

if TYPE_CHECKING:
    from beamtrack.channel.markov import MarkovMedium


class BinaryRoadChannel(RoadChannel):
    """A road's true chain and ρ under the binary SNR model, in place of its real beams.

    The strongest beam is Markov and has SNR_BA; every other has ρ·SNR_BA. It takes the
    parameters of `road_channel`, and blockage has no effect on it.
    """

    def medium(self) -> "MarkovMedium":  # type: ignore[override]
        return super().medium().abstraction()
