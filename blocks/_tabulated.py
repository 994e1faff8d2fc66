"""What the channels share whose paths are worked out once along the routes."""

from typing import TYPE_CHECKING, Any

from beamtrack.blocks._site import SiteBlock
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.medium import Band
    from beamtrack.channel.mobility.track import Mobility


class TabulatedBlock(SiteBlock):
    """A subclass's `propagation` is a `PathTable`. There is no usual traffic."""

    fading: str = param(
        "independent",
        "Rayleigh in each slot, as in the paper, or from the paths' phases and Doppler shifts.",
        choices=("independent", "coherent", "none"),
    )
    spacing_m: float = param(0.25, "Between the points whose paths are kept.", low=0.01, high=100)
    sample_rate_hz: float | None = param(
        None,
        "Pass samples at this rate through each pair's taps; null for one number a slot.",
        low=1e3,
        high=1e11,
    )

    def validate(self) -> None:
        super().validate()
        if not (self.routes or self.tracks):
            self.usual_traffic()
        if self.sample_rate_hz and not self.is_coherent():
            raise InputError("sample_rate_hz needs the paths' phases; also set fading=coherent")
        if self.sample_rate_hz and (self.bandwidth_hz or 0) > self.sample_rate_hz:
            raise InputError("bandwidth_hz is more than sample_rate_hz can hold; lower it")

    def band(self) -> "Band | None":
        from beamtrack.channel.medium import Band

        rate = self.sample_rate_hz
        return Band(rate, self.bandwidth_hz or rate) if rate else None

    def is_coherent(self) -> bool:
        return self.fading == "coherent"

    def table_settings(self, mobility: "Mobility", most_points: int) -> dict[str, Any]:
        from beamtrack.channel.propagation.path_table import points_along

        return {
            "points_m": points_along(mobility, self.spacing_m, most_points),
            "bs_position_m": self.bs_position_m,
            "carrier_hz": self.carrier_hz,
            "frame_s": self.slots * self.slot_s,
            "coherent": self.is_coherent(),
        }
