"""Read a table of numbers from any of the supported kinds of file."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers import array_files, workbook
from beamtrack.readers.delimited import read_delimited
from beamtrack.readers.entries import unit_of
from beamtrack.readers.selection import Selection
from beamtrack.readers.table import MAX_FILE_BYTES, Table, check_size
from beamtrack.readers.text import open_bytes, read_lines
from beamtrack.support.errors import InputError

SUFFIXES = array_files.SUFFIXES + workbook.SUFFIXES
_PAIR = re.compile(r"\(\s*([-+.\deE]+)\s*,\s*([-+.\deE]+)\s*\)")
_NAMED = re.compile(rf"(.+(?:{'|'.join(map(re.escape, SUFFIXES))})):(.+)", re.IGNORECASE)
_SELECTION = re.compile(r":(?=[^:=/\\]+=)")

Arrange = Callable[[str, np.ndarray], tuple[np.ndarray, list[str], str]]


def split_array_name(path: Path) -> tuple[Path, str | None]:
    """Split `FILE[:name][:role=column,...]` into the file and all that follows it, if anything."""
    file, name, selection = _split(path)
    return file, ":".join(filter(None, [name, selection])) or None


def _split(path: Path) -> tuple[Path, str | None, str]:
    text = str(path)
    cuts = [(text[: colon.start()], text[colon.end() :]) for colon in _SELECTION.finditer(text)]
    splits = []
    for start, selection in [*cuts, (text, "")]:
        found = None if os.path.exists(start) else _NAMED.fullmatch(start)
        splits.append((Path(found[1] if found else start), found[2] if found else None, selection))
    # A file's own name may hold a colon.
    if os.path.exists(text):
        return splits[-1]
    return next((split for split in splits if os.path.exists(split[0])), splits[0])


def read_table(
    path: Path,
    *,
    roles: Sequence[str] = (),
    imaginary: bool = False,
    is_label: Callable[[str], bool] = lambda name: False,
    arrange: Arrange = lambda source, array: (array, [], ""),
) -> Table:
    """Read at least one row of `FILE[:name][:role=column,...]`. The content decides the format.

    roles: those that the path may give to columns; the table's `named` holds them.
    imaginary: allow complex numbers, and give complex values.
    is_label: tells the headers and roles whose entries stay text, so that "1.1" and "1.10" differ.
    arrange: takes a source and its array, and gives it as rows, with any names and a note.
    """
    file, name, text = _split(path)
    selection = Selection.parse(str(file), text, roles)
    labels = {spec.lower() for role, spec in selection.columns if is_label(role)}
    table = _read(file, name, imaginary, lambda n: is_label(n) or n.lower() in labels, arrange)
    return selection.apply(table)


def _read(
    file: Path, name: str | None, imaginary: bool, is_label: Callable[[str], bool], arrange: Arrange
) -> Table:
    source = f"{file}:{name}" if name else str(file)
    try:
        with open_bytes(file, MAX_FILE_BYTES) as opened:
            if workbook.is_workbook(opened, file):
                lines = workbook.sheet_lines(opened, file, name)
                return read_delimited(source, lines, imaginary, is_label)
            found = array_files.read_array(opened, file, name)
    except ImportError as error:
        raise broken_library(file, error) from error
    if found is not None:
        array, names, note = arrange(source, found[1])
        table = _from_array(source, found[0], array, imaginary)
        table.names, table.note = names or table.names, ", ".join(filter(None, [table.note, note]))
        return table
    if name is not None:
        raise InputError(f"{file}: not a file of named arrays; leave out ':{name}'")
    lines = read_lines(file, MAX_FILE_BYTES)
    return read_delimited(source, _joined_pairs(lines) if imaginary else lines, imaginary, is_label)


def broken_library(path: Path, error: Exception) -> InputError:
    return InputError(
        f"a library that is needed to read {path} cannot be loaded ({error}); the installation "
        "is at fault and not the file, so reinstall or upgrade that library"
    )


def _joined_pairs(lines: Iterator[str]) -> Iterator[str]:
    """Turn C++'s complex numbers, (re,im), into Python's, and blank the header of ns-3."""
    in_header = False
    for line in lines:
        line, pairs = _PAIR.subn(r"\1+\2j", line)
        in_header = not pairs and (in_header or line.startswith("ns3::"))
        yield "\n" if in_header else line.replace("++", "+")


def _from_array(source: str, name: str, array: np.ndarray, imaginary: bool) -> Table:
    shape = array.shape
    if array.ndim > 2:
        array = array.squeeze()
    fields = list(array.dtype.names or ())
    if array.size == 0 or array.ndim > 2 or any(array[key].ndim != 1 for key in fields):
        raise InputError(f"{source}: an array of shape {shape}; save one of rows and columns")
    if array.ndim < 2:
        array = array.reshape(-1, 1)
    blocks = [array[key] for key in fields] or [array]
    width = len(fields) or array.shape[1]
    # MATLAB has no one-dimensional arrays, so a long single row is fine.
    check_size(source, array.size, width if len(array) > 1 else 1)
    text: dict[int, list[str]] = {}
    for index, block in enumerate(blocks):
        if block.dtype.kind in "USM" and block.shape[1] == 1:
            text[index] = (
                np.char.decode(block[:, 0], "latin-1").tolist()
                if (block.dtype.kind == "S")
                else block[:, 0].astype(str).tolist()
            )
            blocks[index] = np.full(block.shape, np.nan)
        elif block.dtype.kind not in ("biufc" if imaginary else "biuf"):
            fix = "save abs(x)**2 for powers" if block.dtype.kind == "c" else "convert them"
            raise InputError(f"{source}: holds {block.dtype.name} values, not real numbers; {fix}")
    joined = np.hstack(blocks) if fields else blocks[0]
    values = np.require(joined, complex if imaginary else float, ["C", "W"])
    units = [unit_of(key) for key in fields] or [""] * width
    note = f"from the array {name!r}" if name else ""
    return Table(source, values, fields or [""] * width, units, text, None, name, note)
