"""Sweeps of several stations: arrays with an axis for them, and tables with a column for them."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from beamtrack.readers.entries import bare_name
from beamtrack.readers.table import Table, check_size
from beamtrack.support.errors import InputError

# As many as a link takes.
MAX_STATIONS = 8
_WORDS = "n?r? ?pci|cell|station|base ?station|bs|[ge]nb|site|trp|phys(?:ical)? ?cell"
_COLUMN = re.compile(f"(?:nr |serving )?(?:{_WORDS})(?: ?(?:id|idx|index|no|nr|number|name))?")
_PREFIX = re.compile(rf"(?:[a-z]+ )?(?:{_WORDS}) ?(\d+)(?!\d)")


def station_column(table: Table) -> int | None:
    """The column that names each row's station, if it names more than one."""
    named = [c for c in table.columns if _COLUMN.fullmatch(bare_name(table.names[c]))]
    # Over fractions, "cell" is a word of a title and numbers nothing.
    named = [c for c in named if not np.any(np.mod(table.values[:, c], 1) > 0)]
    counts = {column: table.labels(column).max() + 1 for column in named}
    # A site may hold several cells, so the finest grouping counts.
    finest = max(counts, key=counts.__getitem__, default=None)
    return finest if finest is not None and counts[finest] > 1 else None


def stations_by_name(table: Table, beams: list[int]) -> dict[str, list[int]]:
    """The columns of each station, if they are named like pci17_ssb0; else nothing."""
    found = [_PREFIX.match(bare_name(table.names[column])) for column in beams]
    groups: dict[str, list[int]] = {}
    for column, match in zip(beams, found, strict=True):
        if match is None:
            return {}
        groups.setdefault(match[1], []).append(column)
    ordered = {name: _by_last_number(table, groups[name]) for name in sorted(groups, key=int)}
    return ordered if len(ordered) > 1 else {}


def _by_last_number(table: Table, columns: list[int]) -> list[int]:
    return sorted(columns, key=lambda c: [int(n) for n in re.findall(r"\d{1,9}", table.names[c])])


def check_stations(source: str, count: int, remedy: str) -> None:
    if count > MAX_STATIONS:
        raise InputError(f"{source}: {count} stations, and the limit is {MAX_STATIONS}; {remedy}")


def arranged(
    source: str, array: np.ndarray, stations: int | Sequence[int] | None, most_beams: int
) -> tuple[np.ndarray, list[str], str]:
    """An array as rows of sweeps, with its columns' names if it has stations, and what was done."""
    if array.ndim == 3 and min(array.shape[:2]) > 1 and array.size and not array.dtype.names:
        rows, count, beams = array.shape
        if beams == 1 and (count > MAX_STATIONS or stations == 1):
            return array, [], ""
        check_stations(source, count, "the axes must be [rows, stations, beams]")
        names = [f"station{s}_beam{b}" for s in range(count) for b in range(min(beams, 10_000))]
        return array.reshape(rows, -1), names, "as [rows, stations, beams]"
    if array.ndim == 2 and 1 < len(array) <= MAX_STATIONS < array.shape[1]:
        if stations == len(array):
            return array.T, [f"station{s}" for s in range(len(array))], "a row for each station"
        if stations is None and array.shape[1] > most_beams:
            raise InputError(
                f"{source}: {len(array)} rows of {array.shape[1]:,} columns, too many for "
                f"beams; if each row is a station, set stations={len(array)}, or else transpose it"
            )
    return array, [], ""


def pivoted(
    table: Table,
    column: int,
    values: np.ndarray,
    beams: np.ndarray | None,
    passes: np.ndarray,
    clock: np.ndarray | None,
) -> tuple[np.ndarray, list[str], np.ndarray, int]:
    """Rows that each hold one station's `values`: a reading of one of `beams`, or else all beams.

    Returns sweeps, their columns' names, the first row of each, and how often a station was absent.
    """
    station = table.labels(column)
    check_stations(table.source, station.max() + 1, f"keep some values of {table.describe(column)}")
    beam = np.zeros(len(station), np.int64) if beams is None else beams
    sweep = _sweep_numbers(station, beam, passes, clock)
    width = max(values.shape[1], beam.max() + 1)
    shape = int(sweep.max()) + 1, int(station.max()) + 1, int(width)
    check_size(table.source, int(np.prod(shape, dtype=float)), shape[1] * shape[2])
    if len(np.unique((sweep * shape[1] + station) * width + beam)) < len(beam):
        raise InputError(
            f"{table.source}: a beam of one {table.describe(column)} is read twice at one time; "
            "keep one UE's rows, and give each pass its own label"
        )
    powers = np.full(shape, np.nan)
    powers[sweep[:, None], station[:, None], beam[:, None] + np.arange(values.shape[1])] = values
    is_there = ~np.isnan(powers).all(axis=0)
    absent = np.isnan(powers).all(axis=2)
    # A station that is not reported is not heard, and interpolating it would hide its blockage.
    powers[absent] = np.nanmin(powers, initial=np.inf)
    labels = _labels(table, column, station)
    names = [f"station{labels[s]}_beam{b}" for s, b in zip(*is_there.nonzero(), strict=True)]
    return powers[:, is_there], names, np.unique(sweep, return_index=True)[1], int(absent.sum())


def _labels(table: Table, column: int, codes: np.ndarray) -> list[int]:
    """The stations' own numbers where they have them, such as cell ids."""
    own = table.values[np.unique(codes, return_index=True)[1], column]
    return [int(n) for n in own] if ((own >= 0) & (own < 1e15)).all() else list(range(len(own)))


def _sweep_numbers(
    station: np.ndarray, beam: np.ndarray, passes: np.ndarray, clock: np.ndarray | None
) -> np.ndarray:
    """Readings of one time form a sweep. Where each has its own, a sweep ends as one repeats."""
    visit = np.concatenate([[0], np.cumsum(np.diff(passes) != 0)])
    # A table that is sorted by station goes through its passes once for each.
    visit = passes if np.count_nonzero(np.diff(station)) == station.max() else visit
    order = np.lexsort((np.arange(len(beam)) if clock is None else clock, visit))
    if clock is not None:
        moment = np.unique(np.column_stack([visit, clock]), axis=0, return_inverse=True)[1].ravel()
        if len(np.unique(moment * MAX_STATIONS + station)) > 1.5 * (moment.max() + 1):
            return moment
    sweep, seen, number = np.zeros(len(beam), np.int64), set[tuple[int, int]](), 0
    rows = zip(
        order.tolist(), *(own[order].tolist() for own in (visit, station, beam)), strict=True
    )
    for _, group in itertools.groupby(rows, key=lambda row: row[1]):
        for row, _, *key in group:
            if (key[0], key[1]) in seen:
                number, seen = number + 1, set()
            sweep[row] = number
            seen.add((key[0], key[1]))
        number, seen = number + 1, set()
    return sweep
