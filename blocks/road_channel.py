"""The block for the paper's two scenarios."""

from typing import TYPE_CHECKING, Any

from beamtrack.blocks._site import SiteBlock
from beamtrack.runtime.params import param

if TYPE_CHECKING:
    from beamtrack.channel.mobility.track import Mobility
    from beamtrack.channel.propagation.paths import Propagation


class RoadChannel(SiteBlock):
    """A two-lane road in free space, seen through planar arrays at both ends.

    H = Σ h_l d_rx(θ_l) d_tx(φ_l)ᴴ over a line of sight and paths from random directions, each
    with Rayleigh fading in every slot. The road runs towards +x at y = -road_distance_m.
    """

    road_length_m: float = param(30.0, "Length of road in coverage.", low=1, high=2000)
    road_distance_m: float = param(22.0, "From x = y = 0 to the road's centre.", low=0, high=2000)
    lanes: int = param(2, "That the UEs drive on.", low=1, high=2)
    lane_width_m: float = param(3.7, "Between the two lanes.", low=0, high=50)
    lane_change_probability: float = param(0.01, "In each frame.", low=0, high=1)
    turn_probability: float = param(0.0, "Of turning right at the road's middle.", low=0, high=1)
    side_length_m: float = param(10.0, "Length of the side road in coverage.", low=1, high=2000)
    scatter_paths: int = param(0, "Paths besides the line of sight.", low=0, high=16)
    scatter_power: float = param(0.1, "Each one's power over the line of sight's.", low=0, high=1)

    def usual_traffic(self) -> "Mobility":
        from beamtrack.channel.mobility.roads import Road

        return Road(
            length_m=self.road_length_m,
            distance_m=self.road_distance_m,
            lanes=self.lanes,
            lane_width_m=self.lane_width_m,
            lane_change_probability=self.lane_change_probability,
            turn_probability=self.turn_probability,
            side_length_m=self.side_length_m,
            ue_height_m=self.ue_height_m,
            frame_s=self.slots * self.slot_s,
            **self.speeds(),
        )

    def spread_stations(self, count: int) -> list[dict[str, Any]]:
        """Evenly along the road, with every other one mirrored to its far side."""
        (_, y, z), (yaw, tilt, roll) = self.bs_position_m, self.bs_orientation_deg
        sides = (y, (yaw, tilt, roll)), (-2 * self.road_distance_m - y, (-yaw, tilt, -roll))
        return [
            {"position_m": (self.road_length_m * ((n + 0.5) / count - 0.5), side, z)}
            | {"orientation_deg": orientation}
            for n in range(count)
            for side, orientation in [sides[n % 2]]
        ]

    def usual_coverage_m(self) -> tuple[float, float, float, float]:
        half, near = self.road_length_m / 2, self.lane_width_m - self.road_distance_m
        return -half, near - 2 * self.lane_width_m, half, near

    def propagation(self, mobility: "Mobility") -> "Propagation":
        from beamtrack.channel.propagation.free_space import FreeSpace

        return FreeSpace(
            bs_position_m=self.bs_position_m,
            carrier_hz=self.carrier_hz,
            scatter_paths=self.scatter_paths,
            scatter_power=self.scatter_power,
        )
