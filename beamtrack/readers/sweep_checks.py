"""Signs that a table's numbers are not one receiver's powers, a column for each beam."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError

_SAMPLE_ROWS = 500
_MOST_SOURCES = 16
# Such a column follows the powers, and so sorts them well, without telling of their source.
_OUTCOME = re.compile(r"\b(best|top|max|serving|label|class|target|los|blocked|mcs|cqi|beam idx)\b")
# Over these, a level is unlikely to be a received power, even on its own scale, or an SNR.
_MOST_DBM, _MOST_SNR_DB = 50.0, 80.0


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


def refuse_numbers_as_beams(table: Table, beams: Sequence[int], levels: np.ndarray) -> None:
    """Beam numbers, times or temperatures among the powers, as in a log with no header."""
    rows = levels[:: len(levels) // _SAMPLE_ROWS + 1]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 8:
        return
    low, high, fractions = rows.min(axis=0), rows.max(axis=0), np.mean(rows % 1 > 0, axis=0)
    is_whole = (fractions == 0) & (low >= 0) & (high > low + 1) & (high < 1024)
    # Beams of one link do not lie on either side of such a gap all the time.
    is_apart = (low >= 0) & (high < -30).any()
    if (is_odd := is_apart | is_whole & (low <= 1) & (fractions > 0.8).any()).any():
        odd, numbers, powers = (
            np.array(beams)[own].tolist() for own in (is_odd, is_odd & is_whole, ~is_odd)
        )
        remedy = table.with_suffix(power=powers)
        if numbers and len(powers) - len(numbers) in (0, 1):
            remedy = table.with_suffix(beam=numbers, power=powers[-len(numbers) :])
        raise InputError(
            f"{table.source}: the values in {table.listing(odd, 3)} are unlike the other beams' "
            f"powers; name the columns, as in {remedy}"
        )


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
        if len(now) < 0.3 * len(source):
            continue
        own, other = (abs(levels[now] - levels[then]).mean(axis=1) for then in (last, now - 1))
        # By chance it is so for half of them.
        if np.mean(own < other) > max(0.8, 0.5 + 1.8 / np.sqrt(len(now))):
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
        is_dbm = {"dbm", "rssi", "rsrp"} & set(words(f"{table.names[beams[0]]} {table.title}"))
        if has_troughs or typical > (_MOST_DBM if is_dbm else _MOST_SNR_DB):
            doubts.append(
                f"{name} holds levels of about {typical:.0f} dB, which look like losses, or like "
                "powers without their minus sign. The largest is taken as the strongest; if the "
                "smallest is, name their columns after the path as loss=FIRST..LAST."
            )
    return doubts
