"""Which column of a table of tracks is the time, the position, the heading and the vehicle."""

import re
from collections.abc import Sequence

import numpy as np

from beamtrack.readers.entries import bare_name, unit_of
from beamtrack.readers.table import Table
from beamtrack.readers.times import parse_time
from beamtrack.readers.units import take_units
from beamtrack.support.errors import InputError, unknown

# For each role, its headers in order of preference.
_HEADERS = {
    "time": (
        "time|t|timestep time|zeit|temps|seconds",
        "timestamp|time stamp|date ?time",
        "(gps|utc|unix) ?time|utc|time utc",
    ),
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
ROLES = (*_HEADERS, "time_s", "time_ms", "time_us", "time_ns")
# A third column that stays within this may be an antenna's height just as well as y.
_HEIGHT_M = 10.0


def is_vehicle(name: str) -> bool:
    return _rank(name, "vehicle") is not None


def find_roles(table: Table, given: Sequence[str] | None) -> dict[str, int]:
    """The column of each role: as the path names it, else as `given` or the header does."""
    take_units(table)
    roles = {role: c for role in _HEADERS if (c := table.column(role)) is not None}
    names = table.names if given is None else _given_names(table, given)
    if given is None and not roles and all(name.isdigit() or not name for name in names):
        names = _default_names(table)
    free = {column: name for column, name in enumerate(names) if column not in roles.values()}
    for role in [role for role in _HEADERS if role not in roles]:
        ranks = [(_rank(name, role), column) for column, name in free.items()]
        found = sorted((rank, column) for rank, column in ranks if rank is not None)
        if len(found) > 1 and found[0][0] == found[1][0]:
            raise InputError(
                f"{table.source}: both column {found[0][1] + 1} and column {found[1][1] + 1} may "
                f"be the {role}; name one, as in {table.with_suffix(**{role: found[0][1]})}"
            )
        if found:
            roles[role] = found[0][1]
    needed = ("time", "lon", "lat") if roles.keys() & {"lon", "lat"} else ("time", "x", "y")
    if not roles.keys() >= {"time", "x", "y"} and (absent := [r for r in needed if r not in roles]):
        raise InputError(
            f"{table.source}: no column for {' or '.join(absent)} among "
            f"{', '.join(map(repr, names[:20]))}; name it, as in "
            + table.with_suffix(*(f"{role}=COLUMN" for role in absent))
            + ", or give positions that have no times as routes" * (absent == ["time"])
        )
    return {role: roles[role] for role in _HEADERS if role in roles}


def _rank(name: str, role: str) -> int | None:
    matches = (re.fullmatch(pattern, bare_name(name)) for pattern in _HEADERS[role])
    return next((rank for rank, match in enumerate(matches) if match), None)


def _given_names(table: Table, given: Sequence[str]) -> list[str]:
    for name in given:
        if name and all(_rank(name, role) is None for role in _HEADERS):
            raise InputError(unknown("column role", name, _HEADERS))
    if len(given) != len(table.names):
        raise InputError(
            f"{table.source}: {len(table.names)} columns, but track_columns names {len(given)}"
        )
    table.units = [unit_of(name) or unit for name, unit in zip(given, table.units, strict=True)]
    return list(given)


def _default_names(table: Table) -> list[str]:
    """Without a header, only three numeric columns and one of text are clear."""
    labels = [c for c in table.columns if table.is_text(c) and parse_time(table.text[c][0]) is None]
    numeric = [column for column in table.columns if column not in labels]
    if len(labels) > 1 or len(numeric) != 3:
        raise InputError(
            f"{table.source}: {len(table.columns)} column(s) and no header; name them, as in "
            f"{table.with_suffix('time=1,x=2,y=3,z=4')}, or set track_columns"
        )
    first, second, third = table.values[:, numeric].T
    roles = dict(zip(("time", "x", "y", "vehicle"), numeric + labels, strict=False))
    # Ray tracers take rows of x, y and z. Time is not negative, and does not run backwards.
    is_height = ((third >= 0) & (third <= _HEIGHT_M)).all() and first.max() < 1e5
    if is_height or (first < 0).any() or (not labels and (np.diff(first) < 0).any()):
        doubt = (
            f"{table.source} has no header, and may hold x, y and z with no time column. If so, "
            "add one, or give the positions as routes; if it holds time, x and y, say so with "
            f"{table.with_suffix(**roles)}"
        )
        if is_height and (np.ptp(second) == 0 or np.ptp(first) == 0) and np.ptp(third) == 0:
            raise InputError(doubt)
        table.doubts.append(f"{doubt}. It is read that way.")
    return [{column: role for role, column in roles.items()}[c] for c in table.columns]
