"""Signs that a table's numbers are not one receiver's powers, a column for each beam."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError

_SAMPLE_ROWS = 500
_MOST_SOURCES = 16
# Such a column follows the powers, and so sorts them well, without telling of their source.
_OUTCOME = re.compile(r"\b(best|top|max|serving|label|class|target|los|blocked|mcs|cqi|beam idx)\b")
# No receiver survives this many dBm, and no SNR is this high.
_MOST_RECEIVED_DB = {"dbm": 30.0, "db": 80.0}


def repeating_labels(table: Table, columns: Sequence[int]) -> Iterator[int]:
    """The columns that hold a few labels, each many times."""
    for column in columns:
        if table.label(0, column) == "nan" or _OUTCOME.search(bare_name(table.names[column])):
            continue
        if 1 < table.labels(column).max() + 1 <= min(_MOST_SOURCES, len(table.values) / 2):
            yield column


def refuse_stray(table: Table, beams: Sequence[int], levels: np.ndarray) -> None:
    """With no header, one entry far to the right would add empty beams up to its own."""
    counts = np.count_nonzero(~np.isnan(levels[:, -3:]), axis=0).tolist()
    if not table.names[beams[-1]] and counts == [0, 0, 1] and len(levels) > 1:
        is_read = ~np.isnan(levels[:, :-1])
        if is_read[:, is_read.any(axis=0)].all():
            place = table.place(int(np.nanargmax(levels[:, -1])), beams[-1])
            raise InputError(f"{place}: this entry lies outside the rest of the table; delete it")


def refuse_mixed(table: Table, aside: Sequence[int], rows: np.ndarray, levels: np.ndarray) -> None:
    """Refuse sweeps that take turns between sources, such as two carriers, which a column names.

    Each is then more like the last of its own source than like the one before it.
    `rows` is each sweep's row in the table.
    """
    levels = levels[:_SAMPLE_ROWS]
    if not (is_known := np.isfinite(levels)).any():
        return
    levels = np.where(is_known, levels, levels[is_known].min())
    for column in repeating_labels(table, aside):
        source = table.labels(column)[rows[:_SAMPLE_ROWS]]
        order = np.argsort(source, kind="stable")
        is_turn = (np.diff(source[order]) == 0) & (np.diff(order) > 1)
        now, last = order[1:][is_turn], order[:-1][is_turn]
        if len(now) < max(0.3 * len(source), 6):
            continue
        own, other = (abs(levels[now] - levels[then]).mean(axis=1) for then in (last, now - 1))
        if np.mean(own < other) > 0.8:
            raise InputError(
                f"{table.source}: the sweeps take turns between the values of "
                f"{table.describe(column)}, so they are not of one link; keep one, as in "
                f"{table.with_suffix(table.term(0, column))}, or name that column as the station, "
                "or skip it"
            )


def unlikely_levels(
    table: Table, beams: Sequence[int], values: np.ndarray, in_db: bool
) -> list[str]:
    """A doubt for each way in which `values` are unlike powers that were received."""
    rows = values[:: len(values) // _SAMPLE_ROWS + 1]
    rows, name = rows[np.isfinite(rows).all(axis=1)], Path(table.source).name
    if {"power", "loss"} & table.named.keys() or len(rows) < 8:
        return []
    doubts = []
    if len(beams) > 2 and (np.diff(rows) <= 0).all() and (np.diff(rows) < 0).mean() > 0.5:
        doubts.append(
            f"Every row of {name} is sorted from the strongest down, so its columns may be ranks "
            "and not beams. Ranks need a column of beam numbers beside each."
        )
    if in_db and rows.min() > 0:
        low, typical, high = np.median(np.quantile(rows, [0, 0.5, 1], axis=1), axis=1)
        has_troughs = len(beams) > 4 and typical > 40 and typical - low > 3 * (high - typical)
        if has_troughs or typical > _MOST_RECEIVED_DB.get(table.units[beams[0]], np.inf):
            doubts.append(
                f"{name} holds levels of about {typical:.0f} dB, which look like losses, or like "
                "powers without their minus sign. The largest is taken as the strongest; if the "
                "smallest is, name their columns after the path as loss=FIRST..LAST."
            )
    is_above = (rows > 0).all(axis=0)
    if np.median(rows) < -30 and is_above.any():
        doubts.append(
            f"In {name}, {table.listing([beams[n] for n in np.flatnonzero(is_above)])} is always "
            "positive among powers far below 0 dB. If it is no beam, add :skip=COLUMN to the path."
        )
    return doubts
