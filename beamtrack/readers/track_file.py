"""Passes from a table of times and positions."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name, seconds
from beamtrack.readers.geo import LocalPlane
from beamtrack.readers.gpx import is_gpx, read_gpx
from beamtrack.readers.journeys import HIGHEST_M, JourneyFile, heading_from_compass
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table
from beamtrack.support.errors import InputError, unknown

# For each role, its headers in order of preference.
_HEADERS = {
    "time": ("time|t|timestep time|zeit|temps|seconds", "timestamp|time stamp|date ?time"),
    "x": ("x|(pos|position|vehicle|person) ?x|x ?(pos|position)|east|easting",),
    "y": ("y|(pos|position|vehicle|person) ?y|y ?(pos|position)|north|northing",),
    "z": ("z|(pos|position|vehicle|person) ?z|z ?(pos|position)|height",),
    "lon": ("lon|lng|long|longitude",),
    "lat": ("lat|latitude",),
    "heading": ("heading|yaw", "(vehicle )?angle|course|bearing"),
    "vehicle": (
        "(vehicle|person|veh|car|ue|track|pass|trip|fahrzeug) ?(id|no|name)?",
        "id",
        "name",
    ),
}
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
# A Unix time since 1973 is at least this large in each unit; in seconds it would be past 5000 AD.
_UNIX_FLOORS = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_DAY_S = 86_400.0
_METRES = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_HEADINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "degrees": np.radians,
    "radians": np.asarray,
    "compass": heading_from_compass,
    "compass-radians": lambda angle: heading_from_compass(np.degrees(angle)),
}


class TrackFile(JourneyFile):
    """A table with time, x and y, and optionally z, heading and vehicle.

    z is the antenna's height and replaces `ue_height_m`, unless it is SUMO's road level or a
    GPS altitude. A GPX file is read as such a table.
    columns: each column's role, in place of a header; "" leaves a column out.
    heading: "degrees" or "radians" from east towards north, "compass" or "compass-radians"
        clockwise from north, "motion" to ignore the column, or "auto" for whichever of the
        first four fits the motion.
    origin_lon_lat: where x = y = 0, for a table with lon and lat in place of x and y.
    """

    def __init__(
        self,
        *,
        path: Path,
        ue_height_m: float,
        columns: Sequence[str] | None = None,
        heading: str = "auto",
        origin_lon_lat: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(path, ue_height_m)
        if heading not in (choices := ("auto", "motion", *_HEADINGS)):
            raise InputError(unknown("heading", heading, choices))
        self._settings = columns and list(columns), heading, origin_lon_lat
        table = (
            read_gpx(self.path)
            if is_gpx(self.path)
            else read_table(self.path, is_label=lambda name: _rank(name, "vehicle") is not None)
        )
        table.need_numbers()
        roles = _roles(table, columns)

        fixes = np.empty((len(table.values), 5))
        fixes[:, 0], clock = read_times(table, roles["time"])
        fixes[:, 1], fixes[:, 2] = _positions(table, roles, origin_lon_lat)
        fixes[:, 3] = self._heights(table, roles)
        angled = "heading" in roles and heading != "motion"
        fixes[:, 4] = _finite(table, roles["heading"]) if angled else np.nan
        vehicles = table.labels(roles["vehicle"]) if "vehicle" in roles else None
        if vehicles is not None and vehicles.max() + 1 == len(vehicles) > 2:
            raise InputError(
                f"{table.source}, {table.describe(roles['vehicle'])}: every row has another "
                "label, so each vehicle has one position; if it numbers the rows, rename it to row"
            )
        self._fixes, self._starts = _by_vehicle(table, fixes, vehicles)
        if (gaps := np.isnan(fixes[:, :3]).any(axis=1)).any():
            self.doubts.append(
                f"{table.place(int(gaps.argmax()))} is the first of {gaps.sum()} row(s) with no "
                "time or position. They are left out; fill them in or remove them."
            )
        if angled and not np.isnan(self._fixes[:, 4]).all():
            if heading == "auto":
                heading = _fitting_heading(table, roles["heading"], self._fixes, self._starts)
            self._fixes[:, 4] = _HEADINGS[heading](self._fixes[:, 4])
        taken = ", ".join(f"{role} from {table.describe(c)}" for role, c in roles.items())
        motion = self._motion(np.split(self._fixes, self._starts))
        self.summary = f"{self.path.name}: {motion}; {taken}; times in {clock}"

    def _heights(self, table: Table, roles: dict[str, int]) -> np.ndarray | float:
        if "z" not in roles:
            return self.ue_height_m
        z = _scaled(table, roles["z"], _METRES)
        if bare_name(table.names[roles["z"]]) in ("vehicle z", "person z"):
            return np.nan_to_num(z) + self.ue_height_m  # SUMO gives the road's level
        z = np.nan_to_num(z, nan=self.ue_height_m)
        if "lat" not in roles or 0 < (typical := np.median(z)) <= HIGHEST_M:
            return z
        self.doubts.append(
            f"{self.path.name}, {table.describe(roles.pop('z'))}, is about {typical:g} m, which is "
            "taken for an altitude and left out; the antenna is at ue_height_m. For a UE that "
            "flies, give x, y and z in metres."
        )
        return self.ue_height_m

    def journeys(self, near: Sequence[float]) -> Iterator[np.ndarray]:
        return iter(sorted(np.split(self._fixes, self._starts), key=lambda fixes: fixes[0, 0]))

    def _options(self) -> object:
        return self._settings

    def extent(self) -> Sequence[float]:
        return [*self._fixes[:, 1:3].min(axis=0), *self._fixes[:, 1:3].max(axis=0)]


def _rank(name: str, role: str) -> int | None:
    matches = (re.fullmatch(pattern, bare_name(name)) for pattern in _HEADERS[role])
    return next((rank for rank, match in enumerate(matches) if match), None)


def _roles(table: Table, given: Sequence[str] | None) -> dict[str, int]:
    names = table.names
    if given is not None:
        for name in given:
            if name and all(_rank(name, role) is None for role in _HEADERS):
                raise InputError(unknown("column role", name, _HEADERS))
        if len(given) != len(names):
            raise InputError(
                f"{table.source}: {len(names)} columns, but track_columns names {len(given)}"
            )
        names = list(given)
    elif all(name.isdigit() or not name for name in names):
        names = _default_names(table)
    roles = {}
    for role in _HEADERS:
        ranks = [(_rank(name, role), column) for column, name in enumerate(names)]
        found = sorted((rank, column) for rank, column in ranks if rank is not None)
        if len(found) > 1 and found[0][0] == found[1][0]:
            raise InputError(
                f"{table.source}: both column {found[0][1] + 1} and column {found[1][1] + 1} may "
                f"be the {role}; rename one"
            )
        if found:
            roles[role] = found[0][1]
    if not (roles.keys() >= {"time", "x", "y"} or roles.keys() >= {"time", "lon", "lat"}):
        absent = " or ".join(role for role in ("time", "x", "y") if role not in roles)
        raise InputError(
            f"{table.source}: no column for {absent} among {', '.join(map(repr, names[:20]))}; "
            "rename one, or set track_columns"
        )
    return roles


def _default_names(table: Table) -> list[str]:
    """Without a header, only three numeric columns and one of text are clear."""
    labels = [c for c in table.columns if table.is_text(c) and seconds(table.text[c][0]) is None]
    if len(labels) > 1 or len(table.columns) - len(labels) != 3:
        raise InputError(
            f"{table.source}: {len(table.columns)} column(s) and no header; add one such as "
            "time,x,y,z,heading,vehicle, or set track_columns"
        )
    order = iter(["time", "x", "y"])
    return ["vehicle" if column in labels else next(order) for column in table.columns]


def _finite(table: Table, column: int) -> np.ndarray:
    values = table.numbers([column])
    table.refuse(np.isinf(values), [column], "is not finite; correct it or leave it empty")
    return values[:, 0]


def _scaled(table: Table, column: int, factors: dict[str, float]) -> np.ndarray:
    unit = table.units[column]
    if unit not in factors:
        raise InputError(
            f"{table.source}, {table.describe(column)}: its unit is {unit!r}; "
            f"convert it to one of {', '.join(filter(None, factors))}"
        )
    return _finite(table, column) * factors[unit]


def read_times(table: Table, column: int) -> tuple[np.ndarray, str]:
    """Seconds, and what the file had."""
    if not table.is_text(column):
        values, unit = _scaled(table, column, _SECONDS), table.units[column]
        if not unit:
            first = np.min(values, where=~np.isnan(values), initial=np.inf)
            unit = next((name for name, low in _UNIX_FLOORS.items() if first >= low), "s")
            values = values * _SECONDS[unit]
        return values, unit
    times = []
    for row, text in enumerate(table.text[column]):
        if (time := seconds(text)) is None:
            raise InputError(
                f"{table.place(row, column)}: {text[:40]!r} is no time; write seconds, "
                "h:mm:ss or 2024-01-31 12:00:00"
            )
        times.append(time)
    if max(times) < _DAY_S:
        # A clock that falls back from the last hour of the day to the first has passed midnight.
        return np.unwrap(times, discont=_DAY_S - 3600, period=_DAY_S), "clock time"
    return np.array(times), "dates"


def _positions(
    table: Table, roles: dict[str, int], origin: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray]:
    if origin is None and roles.keys() >= {"x", "y"}:
        return _scaled(table, roles["x"], _METRES), _scaled(table, roles["y"], _METRES)
    if origin is None:
        raise InputError(
            f"{table.source}: positions are longitude and latitude; set origin_lon_lat to the "
            "point where x = y = 0"
        )
    pair = [roles[role] for role in (("lon", "lat") if roles.keys() >= {"lon", "lat"} else "xy")]
    lon, lat = (_finite(table, column) for column in pair)
    outside = np.column_stack([abs(lon) > 360, abs(lat) > 90])
    table.refuse(outside, pair, "is no longitude or latitude; for metres, unset origin_lon_lat")
    return LocalPlane(origin).metres(lon, lat)


def _by_vehicle(
    table: Table, fixes: np.ndarray, vehicles: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The complete fixes by vehicle and time, and the row at which each later vehicle starts."""
    rows = np.flatnonzero(~np.isnan(fixes[:, :3]).any(axis=1))
    if not rows.size:
        raise InputError(f"{table.source}: no row has a time and a position; fill them in")
    if vehicles is None:
        steps = np.diff(fixes[rows, 0])
        if steps.size and steps.max() > 0 > steps.min():
            raise InputError(
                f"{table.place(rows[np.argmax(steps < 0) + 1])}: the time goes back; sort the "
                "rows, or tell the vehicles apart in a column named vehicle"
            )
        vehicles = np.zeros(len(fixes), np.int64)
    else:
        # Numbered as they appear, so that the order of passes does not depend on their names.
        _, firsts, codes = np.unique(vehicles, return_index=True, return_inverse=True)
        vehicles = firsts[codes]
    rows = rows[np.lexsort((fixes[rows, 0], vehicles[rows]))]
    repeated = (np.diff(vehicles[rows]) == 0) & (np.diff(fixes[rows, 0]) == 0)
    clash = repeated & np.diff(fixes[rows, 1:3], axis=0).any(axis=1)
    if clash.any():
        raise InputError(
            f"{table.place(rows[clash.argmax() + 1])}: a second position for the same time; give "
            "times more decimals, or tell the vehicles apart in a column named vehicle"
        )
    rows = rows[np.concatenate([[True], ~repeated])]
    return fixes[rows], np.flatnonzero(np.diff(vehicles[rows])) + 1


def _fitting_heading(table: Table, column: int, fixes: np.ndarray, starts: np.ndarray) -> str:
    """The convention under which the vehicles point where they go."""
    east, north = np.diff(fixes[:, 1:3], axis=0).T
    moving = ((east != 0) | (north != 0)) & ~np.isnan(fixes[1:, 4])
    moving[starts - 1] = False
    course, angle = np.arctan2(north, east)[moving], fixes[1:, 4][moving]
    unit = table.units[column]
    radians = unit == "rad" or (unit != "deg" and np.all(abs(angle) < 6.3))
    fits = {
        name: np.mean(np.cos(convert(angle) - course))
        for name, convert in _HEADINGS.items()
        if moving.any() and (radians if "radians" in name else unit != "rad")
    }
    if max(fits.values(), default=0.0) < 0.7:
        raise InputError(
            f"{table.source}, {table.describe(column)}: the motion does not show what the angles "
            f"mean; set heading (track_heading in a flowgraph) to one of "
            f"{', '.join(_HEADINGS)} or motion"
        )
    return max(fits, key=fits.__getitem__)
