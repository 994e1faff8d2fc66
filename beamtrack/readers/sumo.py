"""Passes from SUMO's floating-car data."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.fcd import FcdReader, Fix, Step
from beamtrack.readers.geo import LocalPlane
from beamtrack.readers.gps_logs import log_format
from beamtrack.readers.journeys import JUMP_M, JourneyFile, heading_from_compass
from beamtrack.readers.tables import split_array_name
from beamtrack.readers.text import open_bytes
from beamtrack.support.errors import InputError

# The summary comes from this many fixes, so that a large file is parsed whole only once.
_SAMPLE_FIXES = 2000


def is_xml(path: Path) -> bool:
    """Tells SUMO's output from a table or GPS log by its content, since either may be gzipped."""
    path = split_array_name(path)[0]
    if log_format(path):
        return False
    with open_bytes(path, unzip=True) as file:
        # Past byte-order marks, the zeros of wide encodings, and white space.
        return file.read(1024).lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<")


class SumoTracks(JourneyFile):
    """The output of `sumo --fcd-output`, plain or gzipped.

    The antenna is `ue_height_m` above the road. Persons are the UEs if there are no vehicles.
    Only fixes near coverage are held in memory.
    origin_lon_lat: where x = y = 0, for a file in longitude and latitude.
    """

    def __init__(
        self,
        *,
        path: Path,
        ue_height_m: float,
        origin_lon_lat: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(path, ue_height_m)
        if suffix := split_array_name(self.path)[1]:
            raise InputError(f"{self.name}: XML has no columns to name; leave out ':{suffix}'")
        self._origin = origin_lon_lat
        self._plane = None if origin_lon_lat is None else LocalPlane(origin_lon_lat)
        self._seen = (math.inf, math.inf, -math.inf, -math.inf)
        # Refuse the wrong file or unit now, before anything runs.
        for self._kind in ("vehicle", "person"):
            sample, is_whole = self._sample()
            if sample:
                break
        else:
            raise InputError(
                f"{path}: there are no vehicles or persons in it; check the simulation's routes"
            )
        part = "" if is_whole else f"in its first {sum(map(len, sample)):,} positions, "
        self.summary = (
            f"{self.path.name}: {part}{self._motion(sample)}; SUMO's {self._kind}s in "
            f"{'longitude and latitude' if self._plane else 'metres'}, {ue_height_m:g} m above "
            "the road"
        )

    def _sample(self) -> tuple[list[np.ndarray], bool]:
        """The journeys at the start of the file, and whether they are all of it."""
        rows: dict[str, list[tuple[float, ...]]] = {}
        count = 0
        for time, fixes in self._steps(self._kind):
            for vehicle, fix in fixes.items():
                rows.setdefault(vehicle, []).append((time, *fix[:4]))
            # A speed needs some vehicle to be seen twice.
            if (count := count + len(fixes)) > max(_SAMPLE_FIXES, len(rows)):
                break
        return [*map(self._journey, rows.values())], count <= _SAMPLE_FIXES

    def _options(self) -> object:
        return self._origin

    def extent(self) -> Sequence[float]:
        return self._seen

    def _steps(self, kind: str) -> Iterator[Step]:
        """The file's steps, in metres."""
        reader = FcdReader(self.path, kind)
        for time, fixes in reader:
            for vehicle, fix in fixes.items():
                if self._plane or reader.geo:
                    fixes[vehicle] = self._projected(fix, reader.geo)
            if fixes:
                xs, ys = [fix.x for fix in fixes.values()], [fix.y for fix in fixes.values()]
                left, bottom, right, top = self._seen
                self._seen = min(left, *xs), min(bottom, *ys), max(right, *xs), max(top, *ys)
            yield time, fixes

    def _projected(self, fix: Fix, geo: bool | None) -> Fix:
        if geo is False:
            raise InputError(f"{self.path}: SUMO wrote it in metres; unset origin_lon_lat")
        if abs(fix.x) > 180 or abs(fix.y) > 90:
            raise InputError(
                f"{self.path}: ({fix.x:g}, {fix.y:g}) is no longitude and latitude; for a network "
                "in metres, use neither --fcd-output.geo nor origin_lon_lat"
            )
        if self._plane is None:
            raise InputError(
                f"{self.path}: positions are longitude and latitude, starting at ({fix.x}, "
                f"{fix.y}); set origin_lon_lat to the point where x = y = 0"
            )
        x, y = self._plane.metres(fix.x, fix.y)
        return fix._replace(x=x, y=y)

    def journeys(self, near: Sequence[float]) -> Iterator[np.ndarray]:
        return (journey for _, journey in self._typed(near, self._kind))

    def bodies(self, near: Sequence[float]) -> Iterator[tuple[str, bool, np.ndarray]]:
        """Each vehicle's and person's type, whether it is placed by its front, and its journey.

        The heights are those of the road.
        """
        for kind in ("vehicle", "person"):
            for name, journey in self._typed(near, kind):
                journey[:, 3] -= self.ue_height_m
                yield name if kind == "vehicle" else kind, kind == "vehicle", journey

    def _typed(self, near: Sequence[float], kind: str) -> Iterator[tuple[str, np.ndarray]]:
        under_way: dict[str, list[tuple[float, ...]]] = {}
        earlier_time, earlier = 0.0, dict[str, Fix]()
        by_speed_m = by_position_m = 0.0
        for time, fixes in self._steps(kind):
            continued = {}
            for vehicle, fix in fixes.items():
                if (last := earlier.get(vehicle)) is None:
                    continue
                step_s, step_m = time - earlier_time, math.hypot(fix.x - last.x, fix.y - last.y)
                by_speed_m += min(fix.speed, last.speed) * step_s
                by_position_m += step_m
                # Between two fixes a vehicle may have been faster than at either.
                reach_m = (max(fix.speed, last.speed) + step_s) * step_s + JUMP_M
                if not step_m > reach_m and self._is_near(last, fix, near):
                    rows = under_way.pop(vehicle, None) or [(earlier_time, *last[:4])]
                    rows.append((time, *fix[:4]))
                    continued[vehicle] = rows
            if by_speed_m > 1 and by_position_m < by_speed_m / 1000 and by_position_m > 0:
                raise InputError(
                    f"{self.path}: positions change far less than the speeds say, as longitude "
                    "and latitude would; set origin_lon_lat to the point where x = y = 0"
                )
            yield from ((earlier[key].type, self._journey(own)) for key, own in under_way.items())
            under_way, earlier_time, earlier = continued, time, fixes
        yield from ((earlier[key].type, self._journey(own)) for key, own in under_way.items())

    def _is_near(self, last: Fix, fix: Fix, near: Sequence[float]) -> bool:
        left, bottom, right, top = near
        if max(last.x, fix.x) < left or min(last.x, fix.x) > right:
            return False
        return max(last.y, fix.y) >= bottom and min(last.y, fix.y) <= top

    def _journey(self, rows: list[tuple[float, ...]]) -> np.ndarray:
        journey = np.array(rows)
        journey[:, 3] += self.ue_height_m
        journey[:, 4] = heading_from_compass(journey[:, 4])
        return journey
