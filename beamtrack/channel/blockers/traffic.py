"""Where the blockers are: modelled lanes and crowds, or the other vehicles of a SUMO trace."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from beamtrack.channel.blockers.flows import SIZES_M, Flow
from beamtrack.channel.blockers.screens import Bodies
from beamtrack.channel.mobility.recorded import headings_at
from beamtrack.channel.mobility.track import Tracks
from beamtrack.readers.sumo import SumoTracks

log = logging.getLogger(__name__)

# Words in the names of SUMO's vehicle types.
_KINDS = {
    "lorry": ("truck", "lorry", "trailer", "hgv", "lkw"),
    "bus": ("bus", "coach", "tram"),
    "person": ("person", "pedestrian", "bike", "bicycle"),
    "car": ("car", "passenger", "default_vehtype", "taxi", "pkw"),
}
# Vehicles that are further than this outside the coverage are left out.
_MARGIN_M = 50.0
# A body this near to the UE, at the same time, is its own.
_OWN_M = 0.05


class Traffic(Protocol):
    def during(self, track: Tracks, rng: np.random.Generator) -> Callable[[slice], Bodies]:
        """The bodies in any frames of this one pass."""


class Modelled:
    def __init__(self, flow: Flow, frame_s: float) -> None:
        self._flow, self._frame_s = flow, frame_s
        usual_mps = 3 / 3.6 if flow.kind == "person" else 50 / 3.6
        self._speed_mps = usual_mps if flow.speed_mps is None else flow.speed_mps

    def during(self, track: Tracks, rng: np.random.Generator) -> Callable[[slice], Bodies]:
        flow = self._flow
        heading, place = (self._in_lane if flow.lane else self._in_area)(rng)

        def bodies(rows: slice) -> Bodies:
            flat = place(
                self._speed_mps * self._frame_s * np.arange(rows.start, rows.stop)[:, None]
            )
            position = np.stack([flat.real, flat.imag, np.full(flat.shape, flow.ground_m)], axis=-1)
            sizes = np.tile(flow.size, (len(heading), 1))
            return Bodies(position, np.broadcast_to(heading, flat.shape), sizes)

        return bodies

    def _in_lane(self, rng: np.random.Generator) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
        """A Poisson count, with no body inside another."""
        flow = self._flow
        assert flow.lane and flow.spacing_m
        first, last = (complex(*point) for point in flow.lane)
        length_m, own_m = abs(last - first), flow.size[0]
        count = min(rng.poisson(length_m / flow.spacing_m), int(length_m / own_m))
        start_m = np.sort(rng.uniform(0, length_m - count * own_m, count))
        start_m += own_m * np.arange(count) + rng.uniform(0, length_m)
        way = (last - first) / length_m
        return np.full(count, np.angle(way)), lambda m: first + way * ((start_m + m) % length_m)

    def _in_area(self, rng: np.random.Generator) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
        assert self._flow.area and self._flow.count is not None
        left, bottom, right, top = self._flow.area
        x, y, turn = rng.random((3, self._flow.count))
        heading = 2 * np.pi * turn

        def place(gone_m: np.ndarray) -> np.ndarray:
            east = (x * (right - left) + gone_m * np.cos(heading)) % (right - left)
            north = (y * (top - bottom) + gone_m * np.sin(heading)) % (top - bottom)
            return np.asarray(left + east + 1j * (bottom + north))

        return heading, place


class Recorded:
    """The other vehicles and persons of the file that the UEs come from, at their true times."""

    def __init__(
        self, file: SumoTracks, coverage: Sequence[float], sizes_m: Mapping[str, Sequence[float]]
    ) -> None:
        near = np.add(coverage, [-_MARGIN_M, -_MARGIN_M, _MARGIN_M, _MARGIN_M]).tolist()
        found = list(file.bodies(near))
        types = {name for name, _, _ in found}
        sizes = {name: sizes_m.get(name) or SIZES_M[_kind_of(name) or "car"] for name in types}
        self._journeys = [(journey, sizes[name], is_front) for name, is_front, journey in found]
        self._spans_s = np.reshape([journey[[0, -1], 0] for _, _, journey in found], (-1, 2))
        for name in sorted(sizes_m.keys() - types):
            log.warning("blocker_sizes_m names the type %r, which no vehicle near here has", name)
        if guessed := sorted(name for name in types - sizes_m.keys() if not _kind_of(name)):
            log.warning(
                "SUMO's output holds no sizes, and the names of the types %s do not tell them, so "
                "they block as cars do. Give their length, width and height in blocker_sizes_m.",
                ", ".join(f"{name!r:.40}" for name in guessed[:10]),
            )
        if max((size[2] for size in sizes.values()), default=np.inf) < file.ue_height_m:
            log.warning(
                "No blocker in %s is as high as the UE's antenna, so hardly a path is blocked. "
                "Add lorries or buses, or give blocker_sizes_m.",
                file.path.name,
            )

    def during(self, track: Tracks, rng: np.random.Generator) -> Callable[[slice], Bodies]:
        def bodies(rows: slice) -> Bodies:
            assert track.time_s is not None
            time_s, ue_m = track.time_s[rows], track.position_m[rows, :2]
            meets = (self._spans_s[:, 0] <= time_s[-1]) & (self._spans_s[:, 1] >= time_s[0])
            present = [self._journeys[index] for index in np.flatnonzero(meets)]
            position, heading = np.zeros((len(time_s), len(present), 3)), []
            for index, (journey, size, is_front) in enumerate(present):
                own = position[:, index]
                for axis in range(3):
                    own[:, axis] = np.interp(
                        time_s, journey[:, 0], journey[:, 1 + axis], np.nan, np.nan
                    )
                own[np.hypot(*(own[:, :2] - ue_m).T) < _OWN_M] = np.nan
                heading.append(headings_at(journey, time_s))
                way = np.column_stack([np.cos(heading[-1]), np.sin(heading[-1])])
                own[:, :2] -= is_front * size[0] / 2 * way
            sizes = np.reshape([size for _, size, _ in present], (-1, 3))
            return Bodies(position, np.reshape(heading, (-1, len(time_s))).T, sizes)

        return bodies


def _kind_of(name: str) -> str | None:
    found = (kind for kind, words in _KINDS.items() if any(word in name.lower() for word in words))
    return next(found, None)
