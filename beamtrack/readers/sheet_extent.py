"""How far a sheet's cells reach, found before loading it, which takes memory for empty ones too."""

import functools
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO
from xml.etree import ElementTree

from beamtrack.readers.table import check_size
from beamtrack.support.errors import InputError

# A block of filled cells: its first row and column, from 0, and how many of each it spans.
Block = tuple[int, int, int, int]

# A sheet of this many cells loads at once, however empty.
_SMALL_SHEET = 1_000_000
# A cell that is alone after this many empty rows is no part of the table.
_FAR_ROWS = 100
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# In an .xls file, the record of a number, a short number or a text, with its row and column.
_XLS_CELL = re.compile(rb"(?:\x03\x02\x0e|\x7e\x02\x0a|\xfd\x00\x0a)\x00(...\x00)", re.DOTALL)


def check_xls(content: bytes, source: str) -> None:
    """Refuse a file that is far too small for its extent. Lesser strays show after loading."""
    cells = [struct.unpack("<HH", found) for found in _XLS_CELL.findall(content)] or [(0, 0)]
    height, width = (max(own) + 1 for own in zip(*cells, strict=True))
    if height * width > max(_SMALL_SHEET, 20 * len(content)):
        raise _stray(source, "", *max(cells))


def check_archive(file: IO[bytes], source: str, wanted: str | None) -> None:
    """Check the sheets of an .xlsx or .ods file that will be loaded."""
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as content:
                events = ElementTree.iterparse(content, ("start", "end"))
                for event, element in events:
                    if event == "start" and element.tag == f"{_ODS}table":
                        check_extent(source, element.get(f"{_ODS}name", ""), _ods_blocks(events))
            return
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        members = {member.lower(): member for member in archive.namelist()}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            member = "xl/" + targets.get(link, "").lower().lstrip("/").removeprefix("xl/")
            if wanted in (None, sheet.get("name")) and member in members:
                with archive.open(members[member]) as content:
                    check_extent(source, sheet.get("name", ""), _xlsx_blocks(content))


def check_extent(source: str, sheet: str, blocks: Iterable[Block]) -> None:
    """Refuse a sheet that a stray cell stretches, or that is too large. Blocks come row by row."""
    rows, columns = 0, set[int]()
    lowest = rightmost = (-1, -1)
    is_alone = False
    for row, column, height, width in blocks:
        check_size(source, height * width, width)
        is_alone = rows > 0 and row > lowest[0] + _FAR_ROWS and height * width == 1
        rows += height * (row > lowest[0])
        columns.update(range(column, column + width))
        lowest = max(lowest, (row + height - 1, column))
        if column + width - 1 > rightmost[1]:
            rightmost = row, column + width - 1
    height, width = lowest[0] + 1, rightmost[1] + 1
    if is_alone or height * width > max(_SMALL_SHEET, 4 * rows * len(columns)):
        row, column = lowest if is_alone or height * len(columns) > width * rows else rightmost
        raise _stray(source, f" of sheet {sheet!r}", row, column)
    check_size(source, height * width)


def _stray(source: str, sheet: str, row: int, column: int) -> InputError:
    return InputError(
        f"{source}: cell {_letters(column)}{row + 1}{sheet} lies far outside the rest of the "
        "table; delete it, or copy the table to a new workbook"
    )


@functools.cache
def _column(letters: str) -> int:
    return sum(26**n * (ord(a) - 64) for n, a in enumerate(reversed(letters.upper()))) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _xlsx_blocks(content: IO[bytes]) -> Iterator[Block]:
    row = -1
    for _, element in ElementTree.iterparse(content):
        if element.tag.endswith("}row") or element.tag == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            # A cell that is only formatted has no content, and takes no memory.
            width = sum(map(bool, map(len, element)))
            if width and element[-1].get("r") == f"{_letters(width - 1)}{row + 1}":
                yield row, 0, 1, width
            else:
                for cell in element:
                    letters = (name := cell.get("r", "")).rstrip("0123456789")
                    column = _column(letters) if letters else column + 1
                    if len(cell):
                        yield int(name[len(letters) :] or row + 1) - 1, column, 1, 1
            element.clear()


def _ods_blocks(events: Iterator[tuple[str, ElementTree.Element]]) -> Iterator[Block]:
    row = 0
    for event, element in events:
        if event == "end" and element.tag == f"{_ODS}table":
            return
        if event == "end" and element.tag == f"{_ODS}table-row":
            height, column = int(element.get(f"{_ODS}number-rows-repeated", 1)), 0
            for cell in element:
                width = int(cell.get(f"{_ODS}number-columns-repeated", 1))
                if any(key.endswith(("value-type", "value", "formula")) for key in cell.attrib):
                    yield row, column, height, width
                column += width
            row += height
            element.clear()
