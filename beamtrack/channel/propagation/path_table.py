"""Paths worked out once at points along the routes, and looked up by position."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from beamtrack.channel.mobility.track import Mobility, Tracks
from beamtrack.channel.mobility.waypoints import Waypoints
from beamtrack.channel.propagation.paths import Paths
from beamtrack.phy.units import LIGHT_MPS
from beamtrack.support.cache import Arrays, cached, digest
from beamtrack.support.errors import InputError

CACHE_VERSION = 2
# Sionna holds positions in 32 bits, which beyond this are too coarse for it to find reflections.
_NEAR_M = 500.0


def local_origin_m(position_m: Any) -> np.ndarray:
    """What to subtract from the coordinates of a site around there: 0 unless they are large."""
    position = np.asarray(position_m, float)
    return np.where(abs(position) > _NEAR_M, position.round(), 0.0)


@dataclass(frozen=True, kw_only=True)
class PathTable(ABC):
    """A `Propagation` that gives each frame the paths of the nearest of `points_m`.

    With `coherent`, their phases are carried on to the frame's true position.
    """

    points_m: np.ndarray
    bs_position_m: tuple[float, float, float]
    carrier_hz: float
    frame_s: float
    coherent: bool = False

    def __post_init__(self) -> None:
        if np.linalg.norm(self.points_m - self.bs_position_m, axis=1).min() < self.wavelength_m:
            raise InputError("a UE drives through the BS array; move bs_position_m or the route")

    @abstractmethod
    def table_key(self) -> object:
        """Plain values for what decides the table, besides the points, the BS and the carrier."""

    @abstractmethod
    def build(self) -> Arrays:
        """The table: arrays of [points, paths, ...], the direct or else strongest path first.

        amplitude, departure, arrival, delay_s: as in `Paths`. length_m: from the path's
        apparent source.
        """

    def amplitude(self, point: np.ndarray, heading_rad: np.ndarray) -> np.ndarray:
        """[rows, paths], for a UE at each of those points with that heading."""
        return np.asarray(self.table["amplitude"][point])

    def key(self) -> object:
        return self.file_key

    @functools.cached_property
    def file_key(self) -> str:
        """Worked out once, since it may read all of a scene's files."""
        site = self.points_m, self.bs_position_m, self.carrier_hz
        return digest((CACHE_VERSION, site, self.table_key()))

    def load(self) -> Arrays:
        return cached("rays", self.file_key, self.build)

    @functools.cached_property
    def table(self) -> Arrays:
        return self.load()

    @property
    def width(self) -> int:
        return int(self.table["length_m"].shape[1])

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / self.carrier_hz

    def where(self, chosen: np.ndarray) -> str:
        """Words for a warning about some of the points."""
        x, y, _ = self.points_m[chosen.argmax()]
        return f"at {chosen.sum()} of {len(chosen)} points, first at x = {x:.1f}, y = {y:.1f}"

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points_m)

    def paths(self, tracks: Tracks, rng: np.random.Generator) -> Paths:
        point = self._tree.query(tracks.position_m)[1]
        poses, place = np.unique(point + 1j * tracks.heading_rad, return_inverse=True)
        amplitude = self.amplitude(poses.real.astype(np.int64), poses.imag)[place]
        departure, arrival = self.table["departure"][point], self.table["arrival"][point]
        delay_s = self.table["delay_s"][point]
        if not self.coherent:
            return Paths(amplitude, departure, arrival, place=place, delay_s=delay_s)
        # A reflected wave is spherical about the BS's mirror image, so this is exact for it.
        offset = tracks.position_m - self.points_m[point]
        length = self.table["length_m"][point]
        closer = np.einsum("fpi,fi->fp", arrival, offset)
        squared = length * (length - 2 * closer) + np.sum(offset**2, axis=1, keepdims=True)
        amplitude *= np.exp(-2j * np.pi * (np.sqrt(squared) - length) / self.wavelength_m)
        speed = np.einsum("fpi,fi->fp", arrival, _steps(tracks) / self.frame_s)
        doppler_hz = speed / self.wavelength_m
        return Paths(amplitude, departure, arrival, doppler_hz, place=place, delay_s=delay_s)


def _steps(tracks: Tracks) -> np.ndarray:
    """How far the UE moves during each frame; the last of a pass repeats the one before."""
    steps = np.diff(tracks.position_m, axis=0, append=tracks.position_m[-1:])
    last = np.cumsum(tracks.lengths) - 1
    steps[last] = np.where(tracks.lengths[:, None] > 1, steps[last - 1], 0.0)
    return steps


def in_order(table: Arrays, power: np.ndarray, direct: np.ndarray, most: int) -> Arrays:
    """Keep `most` paths at each point: the direct one, and then the strongest."""
    rank = np.where(direct & (power > 0), np.inf, power)
    width = min(most, max(1, int((power > 0).sum(axis=1).max())))
    order = np.lexsort((table["length_m"], -rank))[:, :width]
    return {name: values[np.arange(len(order))[:, None], order] for name, values in table.items()}


def points_along(mobility: Mobility, spacing_m: float, most: int) -> np.ndarray:
    """[points, 3] positions of UEs, about `spacing_m` apart, in the order of travel."""

    def refuse_over(count: float) -> None:
        if count > most:
            raise InputError(
                f"the UEs' ways need over {most:,} points at a spacing of {spacing_m:g} m; "
                "raise spacing_m, or shorten the routes or coverage_m"
            )

    if isinstance(mobility, Waypoints):
        refuse_over(mobility.length_m / spacing_m)
        return mobility.points(spacing_m)

    def visited() -> Arrays:
        points = np.empty((0, 3))
        for tracks in mobility.drive(np.random.default_rng(0)):
            points = np.concatenate([points, tracks.position_m])
            first = np.unique(np.floor(points / spacing_m), axis=0, return_index=True)[1]
            points = points[np.sort(first)]
            refuse_over(len(points))
        return {"points": points}

    key = CACHE_VERSION, mobility.key(), spacing_m, most
    return cached("points", key, visited)["points"]
