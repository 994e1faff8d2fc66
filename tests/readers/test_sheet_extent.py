"""A stray cell must be found before the workbook is loaded."""

import struct
import zipfile
from pathlib import Path

import pytest
import python_calamine

from beamtrack.readers.sweeps import read_sweeps
from beamtrack.readers.tables import read_table
from beamtrack.support.errors import InputError

CASES = Path(__file__).parents[1] / "cases"
XLSX = CASES / "stray-cell/stray.xlsx"
STRAY = '<row r="1048576"><c r="BM1048576"><v>1</v></c></row>'
ODS_CELL = '<table:table-cell office:value-type="float" office:value="1"/>'


def edited(source, folder, old, new):
    path = folder / source.name
    with zipfile.ZipFile(source) as original, zipfile.ZipFile(path, "w") as copy:
        for name in original.namelist():
            copy.writestr(name, original.read(name).decode().replace(old, new))
    return path


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        (STRAY, "BM1048576"),
        ('<row r="500"><c><v>1</v></c></row>', "A500"),
        (STRAY.replace("</row>", '<c r="BN1048576"><v>1</v></c></row>'), "BN1048576"),
        (
            '<row r="4"><c r="XFD4"><v>1</v></c></row>' + "<row><c><v>1</v></c></row>" * 99,
            "XFD4",
        ),
    ],
    ids=["corner", "below", "two", "beside"],
)
def test_xlsx(tmp_path, monkeypatch, rows, cell):
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", None)
    with pytest.raises(InputError, match=f"cell {cell} of sheet"):
        read_table(edited(XLSX, tmp_path, STRAY, rows))


def test_a_cell_that_is_only_formatted_is_no_stray(tmp_path):
    assert read_table(edited(XLSX, tmp_path, "<v>1</v>", "")).values.shape == (2, 2)


def test_ods(tmp_path, monkeypatch):
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", None)
    rows = (
        '<table:table-row table:number-rows-repeated="900000"><table:table-cell/></table:table-row>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="64"/>{ODS_CELL}'
        "</table:table-row></table:table>"
    )
    path = edited(CASES / "workbook-and-struct/with_notes.ods", tmp_path, "</table:table>", rows)
    with pytest.raises(InputError, match=r"cell BM90000\d of sheet"):
        read_table(path)


def test_xls(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cell C500 of sheet"):
        read_table(near := CASES / "stray-cell/stray.xls")
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", None)
    content = near.read_bytes().replace(struct.pack("<HH", 499, 2), struct.pack("<HH", 65535, 255))
    (tmp_path / "far.xls").write_bytes(content)
    with pytest.raises(InputError, match="cell IV65536 lies"):
        read_table(tmp_path / "far.xls")


def test_a_stray_entry_beside_a_table_with_no_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("-61,-70,,,\n-62,-71,,,5\n-63,-72,,,\n")
    with pytest.raises(InputError, match="line 2, column 5: this entry lies outside"):
        read_sweeps(path)
