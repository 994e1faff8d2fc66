"""Sweeps that are stored a file each or a reading a row, turned into a table with a row each."""

import re
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.station_forms import pivoted, station_column
from beamtrack.readers.sweep_columns import is_pass_name, named_pass_columns, sort_columns
from beamtrack.readers.table import Table, check_size
from beamtrack.readers.tables import Arrange, read_table
from beamtrack.readers.times import read_times
from beamtrack.support.errors import InputError

# What loggers write for "no reading"; no power is this many dB.
NO_READING = (-999.0, -999.9, -9999.0, -99999.0, -32768.0)
# In order of preference, where a table has several.
_POWER_WORDS = ("rsrp", "power", "pwr", "rssi", "rss", "gain", "snr", "sinr")
_BEAM = re.compile(r"(tx )?(ssb|beam|sector)( ?(id|idx|index|no|nr|number))?")
_SWEEP = re.compile(r"(time ?(stamp)?|t|date ?time|frame|sweep|scan)( (id|idx|index|no|number))?")
_TIME = re.compile(r"time ?(stamp)?|t|ts|date ?time|zeit|temps|seconds")
_SWEEP_SUFFIXES = (".txt", ".csv", ".npy", ".mat")


def read_sweep_table(path: Path, arrange: Arrange) -> Table:
    """A table with a row for each sweep. Its `note` says how it was put together, if it was."""
    if Path(path).is_dir():
        return _from_folder(Path(path), arrange)
    table = read_table(path, is_label=is_pass_name, arrange=arrange)
    station = station_column(table)
    if sum(bool(re.search(r"\d$", bare_name(name))) for name in table.names) > 1:
        # It has a series of beams already.
        return table if station is None else _of_stations(table, station, sort_columns(table).beams)
    powers = _power_columns(table)
    for column in powers:
        if table.is_text(column) and table.text[column][0].lower().endswith(_SWEEP_SUFFIXES):
            return _from_index(table, column, Path(path).parent)
    beams = [c for c in table.columns if _BEAM.fullmatch(bare_name(table.names[c]))]
    # Over fractions, "beam" is a word of a title and numbers nothing.
    if len(beams) == 1 and powers and not np.any(np.mod(table.values[:, beams], 1) > 0):
        return _from_readings(table, beams[0], powers[0], station)
    if station is not None and powers and not beams:
        _refuse_rivals(table)
        return _of_stations(table, station, powers)
    return table


def time_columns(table: Table) -> list[int]:
    return [c for c in table.columns if _TIME.fullmatch(bare_name(table.names[c]))]


def times_of(table: Table) -> np.ndarray | None:
    """Each row's time in seconds, if one column leaves no doubt of it."""
    if len(columns := time_columns(table)) != 1:
        return table.times_s
    try:
        times_s, unit = read_times(table, columns[0])
    except InputError:
        return None
    # Small whole numbers with no unit may count milliseconds or sweeps just as well.
    is_guess = unit == "s" and not table.units[columns[0]] and not (times_s > 1e9).any()
    return None if is_guess and not (np.mod(times_s, 1) > 0).any() else times_s


def _power_columns(table: Table) -> list[int]:
    names = [words(name) for name in table.names]
    for word in _POWER_WORDS:
        if found := [column for column, name in enumerate(names) if word in name]:
            return found
    return []


def _from_folder(folder: Path, arrange: Arrange) -> Table:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    if len(indexes := [file for file in files if file.suffix.lower() == ".csv"]) == 1:
        return read_sweep_table(indexes[0], arrange)
    series: dict[str, list[tuple[int, Path]]] = {}
    for file in files:
        found = re.fullmatch(r"(.*?)(\d+)", file.stem)
        if found and file.suffix.lower() in _SWEEP_SUFFIXES:
            series.setdefault(found[1] + file.suffix, []).append((int(found[2]), file))
    if len(series) != 1:
        raise InputError(
            f"{folder}: this is a folder with {len(series)} series of numbered files; give a "
            "table, or a folder with one series such as power_1.txt, power_2.txt"
        )
    values = _stacked([file for _, file in sorted(*series.values())])
    return _wide(str(folder), values, "", None, "a sweep from each numbered file")


def _from_index(index: Table, column: int, folder: Path) -> Table:
    if "" in (names := index.text[column]):
        raise InputError(f"{index.place(names.index(''), column)}: names no file; remove the row")
    values = _stacked([folder / name.replace("\\", "/") for name in names])
    note = f"a sweep from each file in {index.describe(column)}"
    wide = _wide(index.source, values, "", _passes(index), note)
    wide.times_s = times_of(index)
    return wide


def _stacked(files: list[Path]) -> np.ndarray:
    rows: list[np.ndarray] = []
    for file in files:
        table = read_table(file)
        values = table.numbers(table.columns)
        if 1 not in values.shape or (rows and values.size != rows[0].size):
            raise InputError(
                f"{file}: {len(values)} row(s) of {values.shape[1]}; each file must hold one "
                "sweep, with as many beams as the others"
            )
        check_size(str(file.parent), len(files) * values.size, values.size)
        rows.append(values.ravel())
    return np.array(rows)


def _passes(table: Table) -> np.ndarray | None:
    columns = named_pass_columns(table)
    return table.labels(columns[0]) if columns else None


def _refuse_rivals(table: Table) -> None:
    if len(rivals := _power_columns(table)) > 1:
        raise InputError(
            f"{table.source}: any of {table.listing(rivals)} may be the power; remove all but one"
        )


def _clocks(table: Table) -> list[np.ndarray]:
    """For each column that may number the sweeps, its values' ranks."""
    clocks = [c for c in table.columns if _SWEEP.fullmatch(bare_name(table.names[c]))]
    clocks += [c for c in time_columns(table) if c not in clocks]
    numeric = [column for column in clocks if not table.is_text(column)]
    table.refuse(np.isinf(table.numbers(numeric)), numeric, "is no time; correct it")
    return [table.labels(column) for column in clocks]


def _of_stations(
    table: Table, station: int, powers: list[int], beams: np.ndarray | None = None
) -> Table:
    passes, clock = _passes(table), min(_clocks(table), key=np.max, default=None)
    within = np.zeros(len(table.values), np.int64) if passes is None else passes
    read = table.numbers(powers)
    table.refuse(read == np.inf, powers, "is no power; correct it or leave it empty")
    read = np.where(np.isin(read, NO_READING), np.nan, read)
    if np.isnan(read).all():
        raise InputError(f"{table.source}: there is no reading in {table.listing(powers)}")
    values, names, firsts, absent = pivoted(table, station, read, beams, within, clock)
    wide = _joined(table, values, powers[0], passes, firsts)
    wide.names[: len(names)], wide.note = names, f"stations by {table.describe(station)}"
    if absent:
        wide.doubts.append(
            f"In {Path(table.source).name}, a station is missing from a sweep {absent} time(s) in "
            f"{len(values)} sweeps. It is taken as not heard there, and given the weakest reading; "
            "if it was only not measured, fill in its rows."
        )
    return wide


def _joined(
    table: Table, values: np.ndarray, power: int, passes: np.ndarray | None, firsts: np.ndarray
) -> Table:
    """Sweeps that were put together from the rows of a table, of which these came first."""
    own = None if passes is None else passes[firsts]
    wide = _wide(table.source, values, table.units[power], own, "")
    wide.title = f"{table.title} {table.names[power]}"
    wide.times_s = None if (times_s := times_of(table)) is None else times_s[firsts]
    return wide


def _from_readings(table: Table, beam: int, power: int, station: int | None) -> Table:
    _refuse_rivals(table)
    if not table.is_text(beam):
        table.refuse(np.isnan(table.numbers([beam])), [beam], "is no beam; fill it in")
    beams = table.labels(beam)
    if station is not None:
        return _of_stations(table, station, [power], beams)
    passes = _passes(table)
    keys = [key for key in _clocks(table) if key.max() + 1 < len(key)]
    within = np.zeros(len(beams), np.int64) if passes is None else passes
    if keys:
        pairs = np.column_stack([within, min(keys, key=np.max)])
        starts = np.diff(pairs, axis=0).any(axis=1)
    else:
        # Each reading has a time of its own, or none: a sweep ends where the beams start over.
        starts = (np.diff(beams) <= 0) | (np.diff(within) != 0)
    sweeps = np.concatenate([[0], np.cumsum(starts)])
    shape = int(sweeps[-1]) + 1, int(beams.max()) + 1
    check_size(table.source, shape[0] * shape[1], shape[1])
    if len(np.unique(sweeps * shape[1] + beams)) < len(beams) or 2 * shape[0] > len(beams):
        raise InputError(
            f"{table.source}: its readings do not form sweeps; keep one BS's rows, sort them by "
            "time, and give the readings of a sweep the same time, with each beam once"
        )
    values = np.full(shape, np.nan)
    values[sweeps, beams] = table.numbers([power])[:, 0]
    firsts = np.flatnonzero(np.concatenate([[True], starts]))
    wide = _joined(table, values, power, passes, firsts)
    wide.note = f"a reading a row, of {table.describe(power)} by {table.describe(beam)}"
    return wide


def _wide(
    source: str, values: np.ndarray, unit: str, passes: np.ndarray | None, note: str
) -> Table:
    names = [f"beam{beam}" for beam in range(values.shape[1])]
    units = [unit] * len(names)
    if passes is not None:
        values, names, units = np.column_stack([values, passes]), [*names, "pass"], [*units, ""]
    return Table(source, values, names, units, note=note)
