"""Passes from a table of times and positions."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name
from beamtrack.readers.geo import LocalPlane
from beamtrack.readers.gps_logs import log_format, read_log
from beamtrack.readers.journeys import HIGHEST_M, JourneyFile, heading_from_compass
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table, split_array_name
from beamtrack.readers.times import by_motion, read_times
from beamtrack.readers.track_columns import ROLES, find_roles, is_vehicle
from beamtrack.readers.units import finite, scaled
from beamtrack.support.errors import InputError, unknown

_DETOUR = 1.05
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
    GPS altitude. A GPX, KML or NMEA log is read as such a table.
    path: may name columns, as in drive.csv:time_ms=clock,vehicle=imsi.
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
        file, suffix = split_array_name(self.path)
        if (form := log_format(file)) and suffix:
            raise InputError(f"{file}: {form} has no columns to name; leave out ':{suffix}'")
        table = read_log(file, form) if form else read_table(path, roles=ROLES, is_label=is_vehicle)
        table.need_numbers()
        roles = find_roles(table, columns)
        self.doubts = table.doubts
        vehicles = _vehicles(table, roles)

        fixes = np.empty((len(table.values), 5))
        fixes[:, 0], clock = read_times(table, roles["time"])
        fixes[:, 1], fixes[:, 2] = _positions(table, roles, origin_lon_lat)
        if clock == "s" and not table.units[roles["time"]]:
            is_gps = origin_lon_lat is not None
            fixes[:, 0], clock = by_motion(fixes[:, 0], fixes[:, 1:3], vehicles, is_gps)
        fixes[:, 3] = self._heights(table, roles)
        if heading == "motion":
            roles.pop("heading", None)
        fixes[:, 4] = finite(table, roles["heading"]) if "heading" in roles else np.nan
        rows = _in_order(table, fixes, vehicles, "vehicle" in roles)
        rows = _once_each(table, fixes, vehicles, rows, is_one_receiver=bool(form))
        self._fixes, self._starts = fixes[rows], np.flatnonzero(np.diff(vehicles[rows])) + 1
        if (gaps := np.isnan(fixes[:, :3]).any(axis=1)).any():
            self.doubts.append(
                f"{table.place(int(gaps.argmax()))} is the first of {gaps.sum()} row(s) with no "
                "time or position. They are left out; fill them in or remove them."
            )
        if not np.isnan(self._fixes[:, 4]).all():
            if heading == "auto":
                heading = _fitting_heading(table, roles["heading"], self._fixes, self._starts)
            self._fixes[:, 4] = _HEADINGS[heading](self._fixes[:, 4])
        taken = ", ".join(f"{role} from {table.describe(c)}" for role, c in roles.items())
        motion = self._motion(np.split(self._fixes, self._starts))
        notes = [motion, taken, f"times in {clock}", *table.left_out(list(roles.values()))]
        self.summary = f"{self.name}: {'; '.join([motion, table.note] if form else notes)}"

    def _heights(self, table: Table, roles: dict[str, int]) -> np.ndarray | float:
        if "z" not in roles:
            return self.ue_height_m
        z = scaled(table, roles["z"], _METRES)
        if bare_name(table.names[roles["z"]]) in ("vehicle z", "person z"):
            return np.nan_to_num(z) + self.ue_height_m  # SUMO gives the road's level
        z = np.nan_to_num(z, nan=self.ue_height_m)
        if "lat" not in roles or 0 < (typical := np.median(z)) <= HIGHEST_M:
            return z
        self.doubts.append(
            f"{self.name}, {table.describe(roles.pop('z'))}, is about {typical:g} m, which is "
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


def _positions(
    table: Table, roles: dict[str, int], origin: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray]:
    if origin is None and roles.keys() >= {"x", "y"}:
        return scaled(table, roles["x"], _METRES), scaled(table, roles["y"], _METRES)
    if origin is None:
        raise InputError(
            f"{table.source}: positions are longitude and latitude; set origin_lon_lat to the "
            "point where x = y = 0"
        )
    pair = [roles[role] for role in (("lon", "lat") if roles.keys() >= {"lon", "lat"} else "xy")]
    lon, lat = (finite(table, column) for column in pair)
    outside = np.column_stack([abs(lon) > 360, abs(lat) > 90])
    table.refuse(outside, pair, "is no longitude or latitude; for metres, unset origin_lon_lat")
    return LocalPlane(origin).metres(lon, lat)


def _vehicles(table: Table, roles: dict[str, int]) -> np.ndarray:
    """Numbered as they appear, so that the order of passes does not depend on their names."""
    if (column := roles.get("vehicle")) is None:
        return np.zeros(len(table.values), np.int64)
    _, firsts, codes = np.unique(table.labels(column), return_index=True, return_inverse=True)
    if len(firsts) == len(codes) > 2:
        raise InputError(
            f"{table.source}, {table.describe(column)}: every row has another label, so each "
            "vehicle has one position; if it numbers the rows, leave it out with "
            + table.with_suffix(skip=column)
        )
    return firsts[codes]


def _in_order(
    table: Table, fixes: np.ndarray, vehicles: np.ndarray, is_labelled: bool
) -> np.ndarray:
    """The rows of the complete fixes, by vehicle and time."""
    rows = np.flatnonzero(~np.isnan(fixes[:, :3]).any(axis=1))
    if not rows.size:
        raise InputError(f"{table.source}: no row has a time and a position; fill them in")
    steps = np.diff(fixes[rows, 0])
    if not is_labelled and steps.size and steps.max() > 0 > steps.min():
        raise InputError(
            f"{table.place(rows[np.argmax(steps < 0) + 1])}: the time goes back; sort the rows, "
            + _other_remedies(table)
        )
    return rows[np.lexsort((fixes[rows, 0], vehicles[rows]))]


def _once_each(
    table: Table, fixes: np.ndarray, vehicles: np.ndarray, rows: np.ndarray, is_one_receiver: bool
) -> np.ndarray:
    """Of a vehicle's rows with one time, the first."""
    is_same = np.diff(vehicles[rows]) == 0
    repeated = is_same & (np.diff(fixes[rows, 0]) == 0)
    is_first = np.concatenate([[True], ~repeated])
    clash = repeated & np.diff(fixes[rows, 1:3], axis=0).any(axis=1)
    if not clash.any():
        return rows[is_first]

    def way_m(through: np.ndarray) -> float:
        steps = np.diff(fixes[through, 1:3], axis=0)[np.diff(vehicles[through]) == 0]
        return float(np.hypot(*steps.T).sum())

    # The fixes of a coarse clock lie along the way; those of a second vehicle make it zigzag.
    is_last = np.append(~is_same, True)
    is_along = way_m(rows) <= _DETOUR * way_m(rows[is_first | is_last])
    place = table.place(rows[clash.argmax() + 1])
    if not (is_one_receiver or is_along) or not (is_same & ~repeated).any():
        raise InputError(
            f"{place}: a second position for the same time; give times more decimals, "
            + _other_remedies(table)
        )
    table.doubts.append(
        f"{place} is the first of {clash.sum()} position(s) that repeat the time before. They are "
        "left out; give times more decimals to keep them."
    )
    return rows[is_first]


def _other_remedies(table: Table) -> str:
    if any(table.names):
        return f"or tell the vehicles apart, as in {table.with_suffix('vehicle=COLUMN')}"
    return "or add a header; if the rows are x, y and z, there is no time column, so add one"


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
