"""Paths from Sionna's ray tracer, traced once and kept in the cache."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamtrack.channel.propagation.path_table import PathTable
from beamtrack.channel.propagation.paths import Antenna
from beamtrack.channel.propagation.scene import Scene
from beamtrack.channel.propagation.tracer import Tracer
from beamtrack.support.cache import Arrays
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

# Kerbs and cambers stay under this; more is terrain.
_LEVEL_M = 1.0
# Rounding of this size tilts a small wall enough to move its reflection by metres.
_FINE_M = 0.01


@dataclass(frozen=True, kw_only=True)
class RayTraced(PathTable):
    """Paths between isotropic elements, each polarised along its array's own vertical.

    With `follows_ground`, a point's z counts from the scene's ground rather than from z = 0.
    """

    scene: Scene
    bs_orientation_rad: tuple[float, float, float]
    ue: Antenna
    max_depth: int = 3
    rays: int = 100_000
    max_paths: int = 32
    diffraction: bool = False
    refraction: bool = False
    follows_ground: bool = False

    def table_key(self) -> object:
        pose = self.bs_orientation_rad, self.follows_ground
        return "traced", self.scene.key(), pose, self.max_paths, self._options()

    def key(self) -> object:
        return super().key(), self.ue.orientation_rad, self.ue.turns

    def build(self) -> Arrays:
        log.info("tracing %d points of %s for the cache", len(self.points_m), self.scene.source)
        tracer = Tracer(self.scene, self.carrier_hz, self.bs_position_m, self.bs_orientation_rad)
        points = np.vstack([self.bs_position_m, self.points_m])
        ground = tracer.ground_m(points)
        if self.follows_ground:
            points[1:, 2] += np.nan_to_num(ground[1:])
        enclosed = tracer.enclosed(points)
        return {
            **tracer.trace(points[1:], self.max_paths, **self._options()),
            "bs_enclosed": enclosed[:1],
            "enclosed": enclosed[1:],
            "bs_ground_m": ground[:1],
            "ground_m": ground[1:],
            "bounds_m": tracer.bounds_m,
            "rounding_m": np.array(tracer.rounding_m),
        }

    def load(self) -> Arrays:
        table = super().load()
        dark = ~np.asarray(table["field"].any(axis=(1, 2)))
        # UEs that share a hall with the BS are meant to be indoors.
        indoors = table["enclosed"] & ~table["bs_enclosed"]
        facts = list(self._doubts(table))
        if indoors.any():
            facts.append(f"the UE is inside a building or underground {self.where(indoors)}")
        if dark.all():
            if table["bs_enclosed"].any():
                facts.append("the base station is inside a building")
            facts.append("no position of any UE has a path; check bs_position_m and the routes")
            raise InputError(f"{self.scene.source}: {'; '.join(facts)}")
        if dark.any():
            facts.append(f"there is no path {self.where(dark)}; frames there are outages")
        for fact in facts:
            log.warning("%s: %s", self.scene.source, fact)
        return table

    def _doubts(self, table: Arrays) -> Iterator[str]:
        """What suggests that the scene and the positions in it do not belong together."""
        ground = table["ground_m"]
        if (void := np.isnan(ground)).any():
            x, y, z = (f"{low:.0f} to {high:.0f}" for low, high in table["bounds_m"].T)
            yield (
                f"there is no ground under the route {self.where(void)}, and the scene spans "
                f"x = {x}, y = {y}, z = {z}; if it was exported with Y up, export it with Z up"
            )
        if not (void.all() or self.follows_ground):
            above = self.points_m[:, 2] - ground
            low, high = np.nanmin(ground), np.nanmax(ground)
            uneven = min(high - low, np.nanmax(above) - np.nanmin(above)) > _LEVEL_M
            remedy = "set ue_follows_ground=true to count its height from the ground"
            if (under := above < 0).any():
                yield f"the UE is under the ground {self.where(under)}; {remedy}"
            elif uneven or high < -_LEVEL_M:
                yield (
                    f"the UE is {np.nanmin(above):.1f} to {np.nanmax(above):.1f} m above the "
                    f"ground, since its height counts from z = 0; {remedy}"
                )
        if (bs_ground := table["bs_ground_m"][0]) > self.bs_position_m[2] and not void.all():
            yield f"the base station is under the surface at z = {bs_ground:.1f}; raise it"
        if table["rounding_m"] > _FINE_M:
            yield (
                f"a mesh stores its large coordinates in steps of {table['rounding_m']:.2g} m, "
                "which bends its surfaces; export it about a local origin, or in double precision"
            )

    def amplitude(self, point: np.ndarray, heading_rad: np.ndarray) -> np.ndarray:
        arrival = self.table["arrival"][point]
        up = self.ue.vertical(heading_rad)[:, None]
        # The element takes the field along the zenith direction of its own frame.
        along = np.sum(up * arrival, axis=-1, keepdims=True) * arrival - up
        along /= np.maximum(np.linalg.norm(along, axis=-1, keepdims=True), 1e-9)
        return np.asarray(np.sum(self.table["field"][point] * along, axis=-1), np.complex64)

    def _options(self) -> dict[str, int]:
        return {
            "max_depth": self.max_depth,
            "samples_per_src": self.rays,
            "diffraction": self.diffraction,
            "refraction": self.refraction,
        }
