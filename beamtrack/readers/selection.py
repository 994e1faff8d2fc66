"""The columns and rows that a user names after a table's path, as in log.csv:power=rssi,pci==17."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamtrack.readers.entries import bare_name, number
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError, nearest, unknown

SKIP = "skip"


@dataclass(frozen=True)
class Selection:
    """`columns` holds each `role=column`, and `rows` each `column==value`."""

    text: str
    columns: list[tuple[str, str]]
    rows: list[tuple[str, str]]

    @classmethod
    def parse(cls, source: str, text: str, roles: Sequence[str]) -> "Selection":
        columns, rows = [], []
        for term in filter(None, map(str.strip, text.split(","))):
            if not (found := re.fullmatch(r"([^=]+?) *(==?) *([^=].*)", term)):
                raise InputError(
                    f"{source}: {term!r} after the path is neither ROLE=COLUMN nor COLUMN==VALUE; "
                    "for several columns write FIRST..LAST, use *, or repeat the role"
                )
            if found[2] == "==":
                rows.append((found[1], found[3]))
            elif found[1].lower() in (*roles, SKIP):
                columns.append((found[1].lower(), found[3]))
            else:
                raise InputError(
                    f"{source}: {unknown('column role', found[1], (*roles, SKIP))}; to keep the "
                    f"rows with that value, write {found[1]}=={found[3]}"
                )
        return cls(text, columns, rows)

    def apply(self, table: Table) -> Table:
        """The table without what is left out, and with the columns of each role."""
        if not self.text:
            return table
        # Under a header of numbers, "3" is that header if all the numbers given are.
        specs = [spec for _, spec in self.columns] + [spec for spec, _ in self.rows]
        digits = {end for spec in specs for end in spec.split("..") if end.isdecimal()}
        by_place = not digits <= set(table.names)
        roles: dict[int, str] = {}
        for role, spec in self.columns:
            for column in _columns(table, spec, by_place):
                # Leaving out wins, so that it can cut a hole in a range.
                if (other := roles.setdefault(column, role)) != role:
                    if SKIP not in (role, other):
                        raise InputError(
                            f"{table.source}: {table.describe(column)} is named as both "
                            f"{other} and {role}; give it one role"
                        )
                    roles[column] = SKIP
        wanted: dict[int, np.ndarray] = {}
        for spec, value in self.rows:
            for column in _columns(table, spec, by_place):
                wanted[column] = wanted.get(column, False) | _holds(table, column, value)
        is_kept = np.all([np.ones(len(table.values), bool), *wanted.values()], axis=0)
        kept = [column for column in table.columns if roles.get(column) != SKIP]
        if not kept or not is_kept.any():
            raise InputError(f"{table.source}: nothing is left of it with ':{self.text}'")
        notes = [table.note, f"{is_kept.sum()} of {len(is_kept)} rows kept" * bool(wanted)]
        if skipped := [column for column in table.columns if roles.get(column) == SKIP]:
            notes.append(f"skipped {table.listing(skipped)}")
        named: dict[str, list[int]] = {}
        for column, role in roles.items():
            if role != SKIP:
                named.setdefault(role, []).append(kept.index(column))
        part = table.part(np.flatnonzero(is_kept), kept) if wanted or skipped else table
        return replace(part, named=named, suffix=self.text, note=", ".join(filter(None, notes)))


def _columns(table: Table, spec: str, by_place: bool) -> list[int]:
    """The columns that a header, a number, FIRST..LAST or a pattern with * stands for."""
    if spec.isdecimal() and by_place:
        found = [column for column in table.columns if str(column + 1) == spec]
    elif ".." in spec and spec not in table.names:
        first, last = (_columns(table, end.strip(), by_place)[0] for end in spec.split("..", 1))
        return list(range(first, last + 1) if first <= last else range(first, last - 1, -1))
    elif "*" in spec and spec not in table.names:
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", spec))), re.IGNORECASE)
        found = table.by_number([c for c in table.columns if pattern.fullmatch(table.names[c])])
    else:
        found = []
        for form in (str, str.lower, bare_name):
            found = found or [c for c in table.columns if form(table.names[c]) == form(spec) != ""]
        if len(found) > 1:
            places = " or ".join(str(column + 1) for column in found[:12])
            raise InputError(f"{table.source}: several columns are {spec!r}; write {places}")
    if found:
        return found
    near = nearest(spec, filter(None, table.names))
    there = ", ".join(f"{c + 1} {table.names[c][:40]!r}" for c in table.columns[:40])
    there += f" and {len(table.names) - 40} more" * (len(table.names) > 40)
    raise InputError(
        f"{table.source}: there is no column {spec!r}{f'; did you mean {near!r}?' * bool(near)} "
        f"(columns: {there if any(table.names) else f'1 to {len(table.names)}, with no header'})"
    )


def _holds(table: Table, column: int, value: str) -> np.ndarray:
    """The rows with this value. As with any label, an empty entry repeats the one above."""
    codes = table.labels(column)
    labels = [table.label(row, column) for row in np.unique(codes, return_index=True)[1]]
    found = [code for code, label in enumerate(labels) if label.lower() == value.lower()]
    if not found and (wanted := number(value, ".")):
        found = [code for code, label in enumerate(labels) if number(label, ".") == wanted]
    if not found:
        raise InputError(
            f"{table.source}: no row has {value!r} in {table.describe(column)}, which holds "
            + ", ".join(labels[:12])
            + f" and {len(labels) - 12} more" * (len(labels) > 12)
        )
    return np.isin(codes, found)
