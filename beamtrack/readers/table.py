"""A table of numbers, with what its file said about them."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from beamtrack.support.errors import InputError

MAX_ENTRIES = 64_000_000
MAX_COLUMNS = 8192
MAX_FILE_BYTES = 2_000_000_000
MOST_LEFT_OUT = 60


@dataclass
class Table:
    """Rows and columns as they stand in a file.

    source: the file, as messages name it.
    values: [rows, columns], float64 or complex128; NaN where an entry is missing or text.
    names: each column's header, or "".
    units: each column's unit, from its entries or header, in lower case, or "".
    text: for each column that has any text, a list with each row's text or "".
    lines: [rows], each row's line in a text file.
    title: what stands above the header, or the array's name.
    note: which array was taken, or how the table was put together.
    doubts: what may have gone wrong in putting it together.
    named: the columns that the user gave each role, in the `suffix` of the path.
    places: each column's place in the file, if some were left out.
    """

    source: str
    values: np.ndarray
    names: list[str]
    units: list[str]
    text: dict[int, list[str]] = field(default_factory=dict)
    lines: np.ndarray | None = None
    title: str = ""
    note: str = ""
    doubts: list[str] = field(default_factory=list)
    named: dict[str, list[int]] = field(default_factory=dict)
    suffix: str = ""
    places: list[int] | None = None

    @property
    def columns(self) -> range:
        return range(self.values.shape[1])

    def place(self, row: int, column: int | None = None) -> str:
        """The start of a message about one row or entry."""
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {place}" + ("" if column is None else f", {self.describe(column)}")

    def describe(self, column: int) -> str:
        name = self.names[column]
        return f"column {name[:40]!r}" if name else f"column {self._number(column)}"

    def _number(self, column: int) -> int:
        return 1 + (self.places[column] if self.places else column)

    def column(self, role: str) -> int | None:
        """The one column that the user gave this role, if any."""
        if len(found := self.named.get(role, [])) > 1:
            raise InputError(f"{self.source}: {role} is one column, not {self.listing(found)}")
        return found[0] if found else None

    @property
    def unnamed(self) -> list[int]:
        """The columns that the user gave no role."""
        named = {column for own in self.named.values() for column in own}
        return [column for column in self.columns if column not in named]

    def spec(self, column: int) -> str:
        """How a suffix names a column."""
        name = self.names[column]
        is_plain = re.fullmatch(r"[^,=:*/]{1,40}", name) and self.names.count(name) == 1
        return name if is_plain and ".." not in name else str(self._number(column))

    def term(self, row: int, column: int) -> str:
        """How a suffix keeps the rows that have this entry."""
        return f"{self.spec(column)}=={self.label(row, column)}"

    def with_suffix(self, *terms: str, **roles: int | Sequence[int]) -> str:
        """For a message: the path that also names these columns, ready for a shell."""
        named = [f"{role}={spec}" for role, own in roles.items() for spec in self._specs(own)]
        suffix = ",".join(filter(None, [self.suffix, *terms, *named]))
        return shlex.quote(f"{Path(self.source).name}:{suffix}")

    def _specs(self, columns: int | Sequence[int]) -> list[str]:
        columns = [columns] if isinstance(columns, int) else sorted(columns)
        specs = [self.spec(column) for column in columns]
        if len(columns) > 1 and columns[-1] - columns[0] == len(columns) - 1:
            return [f"{specs[0]}..{specs[-1]}"]
        pattern = re.sub(r"\d+", "*", specs[0])
        series = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
        matching = [column for column in self.columns if series.fullmatch(self.names[column])]
        return [pattern] if len(columns) > 1 and matching == columns else specs

    def ambiguous(self, what: str, columns: Sequence[int], role: str) -> InputError:
        return InputError(
            f"{self.source}: any of {self.listing(columns)} may be {what}; name one, as in "
            + self.with_suffix(**{role: columns[0]})
        )

    def add_note(self, note: str) -> None:
        self.note = f"{self.note}; {note}" if self.note else note

    def part(self, rows: np.ndarray, columns: Sequence[int]) -> "Table":
        """A copy with only these rows and columns, which messages still place in the file."""
        text = {
            new: [self.text[old][row] for row in rows.tolist()]
            for new, old in enumerate(columns)
            if old in self.text
        }
        return replace(
            self,
            values=self.values[np.ix_(rows, np.array(columns))],
            names=[self.names[column] for column in columns],
            units=[self.units[column] for column in columns],
            text={column: own for column, own in text.items() if any(own)},
            lines=None if self.lines is None else self.lines[rows],
            places=[self._number(column) - 1 for column in columns],
        )

    def label(self, row: int, column: int) -> str:
        """An entry as a user would write it."""
        text = self.text[column][row] if column in self.text else ""
        return text or f"{self.values[row, column].real:.15g}"

    def listing(self, columns: Sequence[int], most: int = 12) -> str:
        more = f" and {len(columns) - most} more" if len(columns) > most else ""
        return ", ".join(map(self.describe, columns[:most])) + more

    def left_out(self, used: Sequence[int]) -> list[str]:
        """Notes for a summary on what was taken, if these columns are not the whole file."""
        aside = sorted(set(self.columns) - set(used))
        left_out = f"left out: {self.listing(aside, MOST_LEFT_OUT)}"
        return [self.note] * bool(self.note) + [left_out] * bool(aside)

    def is_text(self, column: int) -> bool:
        """Whether a column holds more text than numbers."""
        if column not in self.text:
            return False
        return sum(map(bool, self.text[column])) > np.sum(~np.isnan(self.values[:, column]))

    def is_whole(self, column: int) -> bool:
        """Whether a column has no fractions, and so may number something."""
        values = self.values[:, column]
        return not np.any(values[np.isfinite(values)] % 1)

    def is_counter(self, column: int) -> bool:
        """Whether a column numbers the rows, from 0 or 1."""
        start = self.values[:, column] - np.arange(len(self.values))
        return bool(start[0] in (0, 1) and np.all(start == start[0]))

    def need_numbers(self) -> list[int]:
        """The columns from the first to the last that holds numbers. There must be one."""
        numeric = [column for column in self.columns if not self.is_text(column)]
        if numeric:
            return list(range(numeric[0], numeric[-1] + 1))
        if len(self.values) == 1:
            raise InputError(
                f"{self.source}: there is a header but no data; check that it is complete"
            )
        row, column = len(self.values) - 1, self.columns[-1]
        raise InputError(
            f"{self.place(row, column)}: {self.text[column][row][:40]!r} is not a number, and no "
            "column holds numbers; write them like -61.5"
        )

    def by_number(self, columns: list[int]) -> list[int]:
        """Columns in the order of their names, if those count through: b0, b1, b2, ..., b10."""
        found = [re.findall(r"\d{1,9}", self.names[column]) for column in columns]
        numbers = [int(digits[0]) for digits in found if len(digits) == 1]
        if not numbers or sorted(numbers) != [min(numbers) + n for n in range(len(columns))]:
            return columns
        return [column for _, column in sorted(zip(numbers, columns, strict=True))]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """These columns, which must hold no text. Neighbouring columns come as a view."""
        for column in columns:
            for row, text in enumerate(self.text.get(column, ())):
                if text:
                    raise InputError(
                        f"{self.place(row, column)}: {text[:40]!r} is not a number, or not "
                        "written like the file's other numbers; correct it"
                    )
        if columns and list(columns) == list(range(columns[0], columns[-1] + 1)):
            return self.values[:, columns[0] : columns[-1] + 1]
        return self.values[:, list(columns)]

    def labels(self, column: int) -> np.ndarray:
        """A code from 0 for each row: numbers in rising order, then texts as they appear.

        An empty entry repeats the one above.
        """
        values = self.values[:, column]
        codes = np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
        seen: dict[str, int] = {}
        for row, text in enumerate(self.text.get(column, ())):
            if text:
                codes[row] = len(codes) + seen.setdefault(text, len(seen))
        if codes[0] < 0:
            raise InputError(f"{self.place(0, column)}: the first label is missing; fill it in")
        filled = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), 0))
        return np.unique(codes[filled], return_inverse=True)[1]

    def refuse(self, bad: np.ndarray, columns: Sequence[int], why: str) -> None:
        """Raise for the first entry marked in `bad`, which is [rows, len(columns)]."""
        if bad.any():
            row, index = divmod(int(bad.argmax()), bad.shape[1])
            value = self.values[row, columns[index]]
            shown = "an empty entry or NaN" if np.isnan(value) else f"{value.real:g}"
            raise InputError(f"{self.place(row, columns[index])}: {shown} {why}")


def check_size(source: str, entries: int, columns: int = 1) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{source}: more than the limit of {MAX_ENTRIES:,} entries; use a part of it"
        )
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{source}: {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "if each column is a record, transpose the table"
        )
