"""Excel and OpenDocument workbooks, as lines for the reader of text tables."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from beamtrack.readers.entries import is_missing, number
from beamtrack.readers.sheet_extent import Block, check_archive, check_extent, check_xls
from beamtrack.readers.table import MAX_FILE_BYTES, check_size
from beamtrack.support.errors import InputError, unknown

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, RuntimeError


def is_workbook(file: BinaryIO, path: Path) -> bool:
    start = file.read(4)
    found = start == _OLD_EXCEL
    if start == b"PK\x03\x04":
        try:
            with zipfile.ZipFile(file) as archive:
                found = bool({"xl/workbook.xml", "content.xml"} & set(archive.namelist()))
                size = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            found, size = False, 0  # the reader of arrays reports the damage
        if found and size > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to over {MAX_FILE_BYTES:,} bytes; use a part of it")
    file.seek(0)
    return found


def sheet_lines(file: BinaryIO, path: Path, name: str | None) -> Iterator[str]:
    """A line for each row of the named sheet, or of the only one with numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    is_old = file.read(4) == _OLD_EXCEL
    try:
        if is_old:
            check_xls(file.read(), str(path))
        else:
            check_archive(file, str(path), name)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        if name is not None and name not in book.sheet_names:
            raise InputError(f"{path}: {unknown('sheet', name, book.sheet_names)}")
        sheets = [book.get_sheet_by_name(key) for key in ([name] if name else book.sheet_names)]
    except InputError:
        raise
    except (CalamineError, *_DAMAGE) as error:
        raise InputError(f"{path}: damaged or locked ({error}); save it again") from None
    filled = {}
    for sheet in sheets:
        if sheet.height:
            check_size(str(path), sheet.height * sheet.width, sheet.width)
            filled[sheet.name] = rows = sheet.to_python(skip_empty_area=False)
            if is_old:
                check_extent(str(path), sheet.name, _blocks(rows))
    # A sheet of notes is no rival to one of numbers.
    names = [key for key, rows in filled.items() if any(map(_has_number, rows))]
    names = names or list(filled)
    if len(names) > 1:
        raise InputError(
            f"{path}: holds several sheets ({', '.join(names[:20])}); "
            f"pick one, as in {path.name}:{names[0]}"
        )
    return ("\t".join(map(_text, row)) + "\n" for key in names for row in filled[key])


def _blocks(rows: Sequence[Sequence[object]]) -> Iterator[Block]:
    for at, row in enumerate(rows):
        if row.count("") < len(row):
            yield from ((at, column, 1, 1) for column, entry in enumerate(row) if entry != "")


def _has_number(row: Sequence[object]) -> bool:
    return any(number(_text(entry), ".") for entry in row if not is_missing(str(entry)))


def _text(entry: object) -> str:
    # Workbooks store whole numbers as floats, but a header of 0, 1, 2 is known by its digits.
    text = " ".join(str(entry).replace('"', "'").split())
    return text.removesuffix(".0") if isinstance(entry, float) else text
