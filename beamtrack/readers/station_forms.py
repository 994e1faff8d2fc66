"""Sweeps of several stations: arrays with an axis for them, and tables with a column for them."""

import re
from collections.abc import Sequence

import numpy as np

from beamtrack.readers.entries import bare_name
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError

# As many as a link takes.
MAX_STATIONS = 8
_WORDS = "n?r? ?pci|cell|station|base ?station|bs|[ge]nb|site|trp|phys(?:ical)? ?cell"
STATION = f"(?:{_WORDS})(?: ?(?:id|idx|index|no|nr|number|name))?"
_COLUMN = re.compile(f"(?:5 g |nr |serving |cell |p ?cell )*{STATION}")
_PREFIX = re.compile(rf"(?:[a-z]+ )?(?:{_WORDS}) ?(\d+)(?!\d)")


def is_station_name(name: str) -> bool:
    return bool(_COLUMN.fullmatch(bare_name(name)))


def station_column(table: Table) -> int | None:
    """The column that names each row's station, if it names more than one."""
    # Over fractions, "cell" is a word of a title and numbers nothing.
    named = [c for c in table.unnamed if is_station_name(table.names[c]) and table.is_whole(c)]
    if (told := table.column("station")) is not None:
        named = [told]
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
