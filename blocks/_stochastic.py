"""What the TR 38.901 channels share."""

from typing import TYPE_CHECKING, Any

from beamtrack.blocks._tabulated import TabulatedBlock
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.mobility.track import Mobility

# Each station has rays of its own, which are not those of the next few drops.
_STATIONS_APART = 1_000_003


class StochasticBlock(TabulatedBlock):
    """A subclass's `propagation` is a `Stochastic`."""

    drop: int = param(0, "Seeds the site's rays, which all passes share.", low=0, high=2**32)

    def validate(self) -> None:
        super().validate()
        if not 0.5e9 <= self.carrier_hz <= 100e9:
            raise InputError(f"TR 38.901 covers 0.5 to 100 GHz; carrier_hz is {self.carrier_hz:g}")

    def of_station(self, number: int) -> dict[str, Any]:
        return {"drop": (self.drop + number * _STATIONS_APART) % 2**32}

    def table_settings(self, mobility: "Mobility", most_points: int) -> dict[str, Any]:
        return {**super().table_settings(mobility, most_points), "drop": self.drop}
