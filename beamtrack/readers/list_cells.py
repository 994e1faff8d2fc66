"""Entries that hold a list of numbers, as pandas writes an array, spread over columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from beamtrack.readers.entries import number
from beamtrack.readers.table import Table, check_size
from beamtrack.support.errors import InputError

_WRAPPING = re.compile(r"(?:np\.)?(?:float|int)\d+|dtype=[\w.]*|array|tensor|[][(){}']")
_PAIRS = re.compile(r"\[[(\[]\d+, [^,]+[)\]], ")
_BETWEEN = re.compile(r"\s*[,;|]\s*|\s+")


def holds_lists(table: Table, column: int) -> bool:
    texts = [text for text in table.text.get(column, ())[:200] if text]
    lists = [[entry for entry in _entries(text) if entry != "..."] for text in texts[:20]]
    is_several = [len(own) > 1 and all(number(entry, ".") for entry in own) for own in lists]
    # "-61,5" is a number with the wrong decimal mark.
    is_decimal = all(re.fullmatch(r"-?\d+,\d+", text) for text in texts[:20])
    return table.is_text(column) and 2 * sum(is_several) > len(lists) and not is_decimal


def spread(table: Table, columns: Sequence[int], may_differ: bool) -> Table:
    """The table with numbered columns in place of each of these, under the same role.

    may_differ: allow lists of different lengths, as when one of them tells the beams.
    """
    blocks = {column: _lists(table, column, may_differ) for column in columns}
    widths = [blocks[c].shape[1] if c in blocks else 1 for c in table.columns]
    sources = np.repeat(table.columns, widths).tolist()
    check_size(table.source, len(sources) * len(table.values), len(sources))
    plain = replace(table, text={c: text for c, text in table.text.items() if c not in blocks})
    wide = plain.part(np.arange(len(table.values)), sources)
    for column, block in blocks.items():
        own = slice(first := sources.index(column), first + block.shape[1])
        wide.values[:, own] = block
        wide.names[own] = [f"{table.names[column] or 'beam'} {n}" for n in range(block.shape[1])]
    wide.named = {
        role: [new for old in own for new, source in enumerate(sources) if source == old]
        for role, own in table.named.items()
    }
    wide.add_note(f"a list in each entry of {table.listing(columns)}")
    return wide


def _entries(text: str) -> list[str]:
    text = _WRAPPING.sub("", text).strip(" ,;|")
    return _BETWEEN.split(text) if text else []


def _lists(table: Table, column: int, may_differ: bool) -> np.ndarray:
    rows, longest = [], 0
    for row, text in enumerate(table.text[column]):
        if _PAIRS.match(text):
            raise InputError(
                f"{table.place(row, column)}: a list of pairs; give the beams and their powers a "
                "column of lists each"
            )
        entries = _entries(text)
        try:
            values = np.array(entries if text else table.values[row, column : column + 1], float)
        except ValueError:
            found = [number(entry, ".") for entry in entries]
            if None in found:
                entry = entries[found.index(None)]
                why = "was cut short when it was printed; write array.tolist()"
                why = why if entry == "..." else f"holds {entry[:40]!r}, which is not a number"
                raise InputError(f"{table.place(row, column)}: the list {why}") from None
            values = np.array([own[0] for own in found if own])
        if not may_differ and longest and len(entries) not in (0, longest):
            raise InputError(
                f"{table.place(row, column)}: a list of {len(entries)} after lists of {longest}; "
                "give every beam a place, with nan where it has no reading"
            )
        longest = max(longest, len(entries))
        check_size(table.source, longest * len(table.values), longest)
        rows.append(values)
    block = np.full((len(rows), longest), np.nan)
    for own, values in zip(block, rows, strict=True):
        own[: len(values)] = values
    return block
