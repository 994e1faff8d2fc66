"""Measured beam patterns, from a table of angle against beam in dB."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beamtrack.readers import pattern_checks, pattern_columns
from beamtrack.readers.entries import number
from beamtrack.readers.pattern_checks import gains_db
from beamtrack.readers.pattern_columns import ANGLES, ROLES, is_blank, role_of
from beamtrack.readers.pattern_exports import read_export
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table, split_array_name
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

MAX_VALUES = 16_000_000
# No chamber sees deeper, and exports mark "under the noise" with numbers such as -999.
RANGE_DB = 80.0


class _Readings(NamedTuple):
    """Angles in degrees, [rows], and gain_db [rows, beams] with NaN for a gap."""

    azimuth: np.ndarray
    elevation: np.ndarray
    gain_db: np.ndarray


def read_patterns(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising azimuths and elevations in degrees, and gains in dB [elevations, azimuths, beams].

    The table has a row for each angle and a column for each beam, or the reverse, or a row for
    each reading. A folder has a file for each beam. Gaps between readings are interpolated, and
    those beyond get the lowest gain.
    """
    tables = [read_export(file) or read_table(file, roles=ROLES) for file in _files(Path(path))]
    source = str(path) if tables[1:] else tables[0].source
    readings = _joined(tables)
    gain_db = readings.gain_db
    if (few := np.isfinite(gain_db).sum(axis=0) < 2).any():
        raise InputError(
            f"{source}: beam {few.argmax()} (from 0) has under two readings; remove it"
        )
    peak_db = np.nanmax(gain_db)
    readings = readings._replace(gain_db=np.maximum(gain_db, peak_db - RANGE_DB))
    azimuth, elevation, grid = _gridded(source, readings)
    log.info(
        "%s: %d beams at azimuths of %g° to %g° and %s, with a peak of %.1f dB and %d gaps%s",
        source,
        grid.shape[2],
        *azimuth[[0, -1]].clip(-180, 180),
        f"elevations of {elevation[0]:g}° to {elevation[-1]:g}°"
        if elevation[1:].size
        else "any elevation",
        peak_db,
        np.isnan(gain_db).sum(),
        "".join(f"; {note}" for note in dict.fromkeys(t.note for t in tables) if note),
    )
    for doubt in next((table.doubts for table in tables if table.doubts), []):
        log.warning(doubt)
    for doubt in pattern_checks.doubts(azimuth, elevation, grid, "dbi" in tables[0].units):
        log.warning("%s: %s", source, doubt)
    return azimuth, elevation, grid


def _files(path: Path) -> list[Path]:
    """The path, or the files of a folder in the order of the numbers in their names."""
    folder, suffix = split_array_name(path)
    if not folder.is_dir():
        return [path]
    if not (files := [file for file in folder.glob("[!.]*") if file.is_file()]):
        raise InputError(f"{folder}: this folder has no files; give one for each beam")
    files.sort(key=lambda f: ([*map(int, re.findall(r"(?:(?<![^\W_])-)?\d+", f.stem))], f.name))
    return [Path(f"{file}:{suffix}") if suffix else file for file in files]


def _joined(tables: list[Table]) -> _Readings:
    first, *others = parts = [_readings(table) for table in tables]
    for table, other in zip(tables[1:], others, strict=True):
        if not np.array_equal(first[:2], other[:2]):
            raise InputError(
                f"{table.source}: its angles are not those of {tables[0].source}; export all "
                "beams alike, or join them in one table with a column named beam"
            )
    return first._replace(gain_db=np.hstack([part.gain_db for part in parts]))


def _readings(table: Table) -> _Readings:
    """The table's note comes to name the columns that were not used."""
    roles = pattern_columns.find_roles(table)
    columns = pattern_columns.candidates(table, roles)
    if not roles.keys() & ANGLES:
        if across := _angles_across(table):
            return across
        first = 0 if "gain" in table.named else columns.pop(0) if columns else None
        if first is None or first in columns or not _is_steady(table.values[:, first]):
            raise InputError(
                f"{table.source}: no column of angles was found; name it, as in "
                f"{table.with_suffix('azimuth_deg=COLUMN')}, and a second one as elevation_deg"
            )
        roles["azimuth"] = first
    directions = np.column_stack(_angles(table, roles))
    azimuth, elevation = directions.T
    beams = pattern_columns.beam_columns(table, roles, directions)
    columns = [column for column in columns if column not in beams]
    columns = pattern_columns.gain_columns(
        table, columns, None if elevation.any() else azimuth, bool(beams)
    )
    gain_db = gains_db(table, columns)
    table.note = "; ".join(table.left_out([*roles.values(), *beams, *columns]))
    if not beams:
        return _Readings(azimuth, elevation, gain_db)
    beam = pattern_columns.beam_numbers(table, beams)
    angles, row = np.unique(directions, axis=0, return_inverse=True)
    shape = _within_limit(table.source, len(angles), beam.max() + 1)
    return _Readings(
        angles[:, 0], angles[:, 1], _mean_at((row.ravel(), beam), gain_db[:, 0], shape)
    )


def _angles_across(table: Table) -> _Readings | None:
    """A row for each beam, under a header or first row of angles whose first entry is a label."""
    columns, first = [c for c in table.columns[1:] if not is_blank(table, c)], 0
    if any(table.names):
        names = [table.names[column] for column in columns]
        found = [number(name, "," if "," in name else ".") or (np.nan, "") for name in names]
        angles, units = np.array([one[0].real for one in found]), {one[1] for one in found}
    elif np.isnan(table.values[0, 0]):
        angles, units, first = table.values[0, columns], set(), 1
    else:
        return None
    known = np.isfinite(angles)
    if not _is_steady(angles[known]):
        return None
    labels = table.values[first:, 0]
    if role_of(table.names[0]) != "beam" and "beam" not in table.named and not table.is_text(0):
        numbered_across, numbered_down = (_is_numbering(one) for one in (angles, labels))
        if numbered_across and not numbered_down:
            return None
        if numbered_across or not numbered_down:
            raise InputError(
                f"{table.source}: the angles may run across or down; name the first column, as in "
                f"{table.with_suffix(azimuth_deg=0)} or {table.with_suffix(beam=0)}, and for two "
                "angles give a row for each direction"
            )
    if not known.all():
        place = table.describe(columns[known.argmin()])
        raise InputError(f"{table.source}, {place}: its heading is no angle; correct it")
    azimuth = _degrees(table.source, angles, max(units, default=""), "after each angle")
    return _Readings(azimuth, np.zeros(len(azimuth)), gains_db(table, columns, first).T)


def _is_numbering(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and np.all(np.diff(values) == 1))


def _is_steady(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool((steps > 0).all() or (steps < 0).all())


def _angles(table: Table, roles: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    found = {}
    for role in ANGLES:
        if (column := roles.get(role)) is not None:
            values = table.numbers([column])
            table.refuse(~np.isfinite(values), [column], "is no angle; fill it in")
            place = f"{table.source}, {table.describe(column)}"
            fix = f"or give {table.with_suffix(**{f'{role}_deg': column})}"
            found[role] = _degrees(place, values[:, 0], table.units[column], fix)
    varied = {role: angle for role, angle in found.items() if np.ptp(angle) > 0}
    if len(varied) == 1 and "elevation" not in varied:
        # One cut, whatever the positioner calls its axis.
        (azimuth,) = varied.values()
        return azimuth, np.zeros(len(azimuth))
    if varied.keys() == {"azimuth", "elevation"} and abs(varied["elevation"]).max() <= 90:
        return varied["azimuth"], varied["elevation"]
    if varied.keys() in ({"phi", "theta"}, {"azimuth", "theta"}):
        zenith = varied.pop("theta")
        if zenith.min() >= 0 and 90 < zenith.max() <= 180:
            return varied.popitem()[1], 90 - zenith
    raise InputError(
        f"{table.source}: its angles ({', '.join(found)}) do not give a direction; give an azimuth "
        "from boresight and, if there is one, an elevation within ±90°, or a theta that is 90° at "
        "boresight"
    )


def _degrees(place: str, angles: np.ndarray, unit: str, fix: str) -> np.ndarray:
    if unit == "rad":
        angles = np.degrees(angles).round(6)
    elif unit != "deg" and np.ptp(angles) > 0 and abs(angles).max() <= 2 * np.pi + 0.01:
        raise InputError(
            f"{place}: may be degrees or radians; write deg or rad in the header, {fix}"
        )
    if abs(angles).max() > 360.01:
        raise InputError(f"{place}: {abs(angles).max():g}° is more than a turn; check the unit")
    return angles


def _within_limit(source: str, *shape: int) -> tuple[int, ...]:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        raise InputError(f"{source}: over the limit of {MAX_VALUES:,} gains; use coarser angles")
    return shape


def _mean_at(
    index: tuple[np.ndarray, ...], values: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The mean of the values that fall on each entry, or NaN."""
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, index, np.where(np.isnan(values), 0, values))
    np.add.at(counts, index, ~np.isnan(values))
    return np.divide(sums, counts, out=np.full(shape, np.nan), where=counts > 0)


def _gridded(source: str, readings: _Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    azimuth, elevation, gain_db = readings
    azimuth = (azimuth + 180) % 360 - 180
    if len(np.unique(azimuth)) * len(np.unique(elevation)) > 4 * len(azimuth):
        # A positioner's read-back wanders, so that no two rows share an angle.
        azimuth, elevation = azimuth.round(), elevation.round()
    (across, column), (up, row) = (np.unique(a, return_inverse=True) for a in (azimuth, elevation))
    grid = _mean_at(
        (row, column), gain_db, _within_limit(source, len(up), len(across), gain_db.shape[1])
    )
    if len(across) < 2:
        raise InputError(f"{source}: all readings are at one azimuth; give a cut in azimuth")
    if across[0] + 360 - across[-1] <= 1.01 * np.diff(across).max():
        # A full turn closes on itself.
        across = np.concatenate([across[-1:] - 360, across, across[:1] + 360])
        grid = np.concatenate([grid[:, -1:], grid, grid[:, :1]], axis=1)
    if len(up) > 1:
        _check_sphere(source, across, up, grid)
    if (np.nanmax(gain_db, axis=0) - np.nanmax(grid, axis=(0, 1))).max() > 6:
        log.warning(
            "%s: rows of one direction differ widely, and were averaged. If they are of several "
            "beams, tell them apart in a column named beam.",
            source,
        )
    return across, up, _filled(across, up, grid)


def _check_sphere(source: str, across: np.ndarray, up: np.ndarray, grid: np.ndarray) -> None:
    tilt = np.mean(abs(up[np.nanargmax(np.fmax.reduce(grid, axis=1), axis=0)]))
    remedy = "give azimuth and elevation from boresight, or export with boresight along x and z up"
    if tilt > 60:
        raise InputError(
            f"{source}: the beams peak towards the pole, so theta seems to count from boresight; "
            + remedy
        )
    if tilt > 30:
        log.warning(
            "%s: the beams peak %.0f° off the horizon. If they should not, %s.",
            source,
            tilt,
            remedy,
        )
    if np.diff(across).min() >= 90 or np.isnan(grid).all(axis=2).mean() > 0.8:
        log.warning(
            "%s holds a few cuts and no grid, so most gains are made up. Keep the cut in azimuth "
            "alone, or give a row for each direction.",
            source,
        )


def _filled(across: np.ndarray, up: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Gaps are bridged along azimuth, and then along elevation."""
    for angles, lines in ((across, grid.transpose(0, 2, 1)), (up, grid.transpose(1, 2, 0))):
        gaps = np.isnan(lines)
        for index in np.argwhere(gaps.any(axis=2) & ~gaps.all(axis=2)):
            line = lines[tuple(index)]
            known = ~np.isnan(line)
            line[:] = np.interp(angles, angles[known], line[known], np.nan, np.nan)
    return np.where(np.isnan(grid), np.nanmin(grid), grid)
