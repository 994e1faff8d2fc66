"""The block for DeepMIMO's scenarios."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.blocks._tabulated import TabulatedBlock
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.mobility.track import Mobility
    from beamtrack.channel.propagation.deepmimo_paths import DeepmimoPaths
    from beamtrack.channel.propagation.receivers import Receivers
    from beamtrack.channel.site import Site
    from beamtrack.readers.deepmimo_scenario import Scenario

log = logging.getLogger(__name__)

MAX_POINTS = 100_000
_SAME_CARRIER = 0.01
_SAME_PLACE_M = 0.5
_MOST_FRAMES_HELD = 2
# Above this, receivers are on a slope or a floor rather than on the ground at z = 0.
_STREET_LEVEL_M = 3.0


class DeepmimoChannel(TabulatedBlock):
    """A DeepMIMO v4 scenario in a folder, played along routes over its receivers.

    H = Σ a_l s_rx(θ_l) s_tx(φ_l)ᵀ over the paths of the nearest receiver. One with no path is an
    outage.
    """

    scenario: Path = param(REQUIRED, "The folder of a DeepMIMO v4 scenario.")
    bs_transmitter: int | tuple[int, int] | None = param(
        None, "Its set's id, or that and its index in the set; null for the only one.", low=0
    )
    receivers: int | None = param(None, "The id of their set; null for the only one.", low=0)
    reach_m: float | None = param(
        None, "How far the UE may be from a receiver; null for their spacing.", low=0.001
    )
    max_paths: int = param(32, "The most paths that are kept at a point.", low=1, high=256)
    spacing_m: float = param(
        0.1, "Between the points at which receivers are looked up.", low=0.01, high=100
    )
    # The scenario knows these, so here they may be null.
    carrier_hz: float | None = param(  # type: ignore[assignment]
        None, "Null for the scenario's; another is refused.", low=1e8, high=1e12
    )
    bs_position_m: tuple[float, float, float] | None = param(  # type: ignore[assignment]
        None, "Null for the transmitter's; another is refused."
    )
    bs_orientation_deg: tuple[float, float, float] | None = param(  # type: ignore[assignment]
        None, "Its yaw from +x, downward tilt and roll; null faces the paths to the routes."
    )
    ue_height_m: float | None = param(  # type: ignore[assignment]
        None, "Takes only the receivers at this z; null takes all, at their own."
    )

    def spread_stations(self, count: int) -> list[dict[str, Any]]:
        raise InputError(
            "list the scenario's stations, as in stations=[{transmitter: 3}, {transmitter: [4, 0]}]"
        )

    def usual_traffic(self) -> "Mobility":
        from beamtrack.readers.deepmimo_scenario import extent

        scenario = self._scenario()
        x, y, _ = scenario.bs_position_m
        raise InputError(
            "give the UEs' routes, as in [[[x0, y0], [x1, y1]]], or tracks; the receivers span "
            f"{extent(scenario.positions_m)}, and the transmitter is at x = {x:g}, y = {y:g}"
        )

    def usual_coverage_m(self) -> tuple[float, float, float, float]:
        flat = self._receivers().positions_m[:, :2]
        # The margin gives a row of receivers some width.
        margin = self.reach_m or self.spacing_m / 2
        (west, south), (east, north) = flat.min(axis=0) - margin, flat.max(axis=0) + margin
        return west, south, east, north

    def usual_height_m(self) -> float:
        return self._receivers().height_m

    def check_files(self) -> None:
        super().check_files()
        mobility = self.mobility()
        for block in self.station_blocks():
            block.propagation(mobility).load()

    def site(self, mobility: "Mobility") -> "Site":
        site: Any = super().site(mobility)
        if self.bs_orientation_deg is None:
            facing = site.propagation.facing_rad()
            yaw, tilt, _ = map(math.degrees, facing)
            log.info("bs_orientation_deg is [%.1f, %.1f, 0], to face the paths", yaw, tilt)
            site = replace(site, bs=replace(site.bs, orientation_rad=facing))
        return site

    def propagation(self, mobility: "Mobility") -> "DeepmimoPaths":
        from beamtrack.channel.propagation.deepmimo_paths import DeepmimoPaths

        scenario, receivers = self._scenario(), self._receivers()
        settings = self.table_settings(mobility, MAX_POINTS)
        settings |= {"carrier_hz": self._carrier_hz(scenario), "bs_position_m": self._bs(scenario)}
        way_m = settings["points_m"]
        rows, spacing_m = receivers.along(way_m, self.reach_m)
        points_m = scenario.positions_m[rows]
        log.info(
            "%s: %g GHz, %d receivers on the way, %.3g m apart",
            *(scenario, settings["carrier_hz"] / 1e9, len(rows), spacing_m),
        )
        self._warn_if_coarse(scenario, mobility, points_m, spacing_m)
        self._warn_of_heights(way_m[:, 2] - receivers.height_m, points_m[:, 2])
        points_m[:, 2] = receivers.height_m
        settings["points_m"] = points_m
        return DeepmimoPaths(scenario=scenario, rows=rows, max_paths=self.max_paths, **settings)

    def _scenario(self) -> "Scenario":
        """With several stations, the first one's; they share the receivers."""
        from beamtrack.readers.deepmimo_scenario import Scenario

        return Scenario(self.scenario, self.station_blocks()[0].bs_transmitter, self.receivers)

    def _receivers(self) -> "Receivers":
        from beamtrack.channel.propagation.receivers import Receivers

        return Receivers(self._scenario().positions_m, self.ue_height_m)

    def _carrier_hz(self, scenario: "Scenario") -> float:
        traced, given = scenario.carrier_hz, self.carrier_hz
        if not 1e8 <= traced <= 1e12:
            if given is None:
                raise InputError(f"{scenario}: its frequency is {traced:g} Hz; give carrier_hz")
            return given
        if given and abs(given / traced - 1) > _SAME_CARRIER:
            raise InputError(
                f"{scenario}: was traced at {traced / 1e9:g} GHz, but carrier_hz is "
                f"{given / 1e9:g} GHz; set it to null, or take another scenario"
            )
        return traced

    def _bs(self, scenario: "Scenario") -> tuple[float, float, float]:
        traced = scenario.bs_position_m
        if self.bs_position_m and math.dist(self.bs_position_m, traced) > _SAME_PLACE_M:
            place = ", ".join(f"{value:g}" for value in traced)
            raise InputError(f"{scenario}: is at ({place}) and cannot move; set bs_position_m=null")
        return traced

    def _warn_if_coarse(
        self, scenario: "Scenario", mobility: "Mobility", points_m: np.ndarray, spacing_m: float
    ) -> None:
        tracks = next(mobility.drive(np.random.default_rng(0)))
        steps = np.linalg.norm(np.diff(tracks.position_m, axis=0), axis=1)
        steps = np.delete(steps, np.cumsum(tracks.lengths)[:-1] - 1)
        step_m = np.median(steps[steps > 0]) if steps.any() else np.inf
        held_m = max(spacing_m, self.spacing_m)
        if held_m > _MOST_FRAMES_HELD * step_m:
            nearest_m = np.linalg.norm(points_m - scenario.bs_position_m, axis=1).min()
            log.warning(
                "%s: the receivers in use are %.3g m apart and the UE moves %.3g m a frame, so the "
                "paths stand still for about %.0f frames and then jump, by up to %.1f° at the BS; "
                "a finer grid or a faster UE gives smoother tracks",
                *(scenario, held_m, step_m, held_m / step_m),
                math.degrees(math.atan2(held_m, nearest_m)),
            )

    def _warn_of_heights(self, above_m: np.ndarray, heights_m: np.ndarray) -> None:
        low, high = heights_m.min(), heights_m.max()
        if abs(above_m).max() > _SAME_PLACE_M:
            log.warning(
                "the tracks have heights of their own, but the paths are those of the receivers, "
                "at z = %.1f to %.1f",
                *(low, high),
            )
        if (self.blockers or self.tracks_block) and not 0 < low <= high <= _STREET_LEVEL_M:
            log.warning(
                "blockers stand at z = 0, but the receivers are at z = %.1f to %.1f", low, high
            )
