"""One antenna's pattern in CST's far-field text or the MSI Planet format, as a table."""

import re
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import number
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table, split_array_name
from beamtrack.readers.text import open_bytes, read_text
from beamtrack.support.errors import InputError

MAX_MSI_BYTES = 1_000_000

_CST = re.compile(r"Theta *\[deg\.\]\s+Phi *\[deg\.\]\s+(Abs\([^)]*\)) *\[([^\]]*)\]")
_MSI_CUT = re.compile(r"^\s*(HORIZONTAL|VERTICAL)[ \t]+(\d+)\s*$", re.IGNORECASE | re.MULTILINE)
_MSI_GAIN = re.compile(r"^\s*GAIN\b(.*?)(-?\d+(?:[.,]\d+)?)(.*)", re.IGNORECASE | re.MULTILINE)
_DIPOLE_DBI = 2.15


def read_export(path: Path) -> Table | None:
    """None for any other file, and for a path that names the columns itself."""
    file, suffix = split_array_name(path)
    with open_bytes(file, unzip=True) as opened:
        start = opened.read(16384).replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")
    if _MSI_CUT.search(start):
        if suffix:
            raise InputError(f"{file}: MSI has no columns to name; leave out ':{suffix}'")
        return _from_msi(file)
    header = _CST.search(start)
    return _from_cst(read_table(file), *header.groups()) if header and not suffix else None


def _from_cst(table: Table, quantity: str, unit: str) -> Table:
    theta, phi, gain = table.numbers(table.columns[:3]).T
    if "dB" not in unit:
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = (20 if re.search("[VA]/m", unit) else 10) * np.log10(gain)
    # Theta may run through a whole turn, with phi through half of one.
    theta = np.where(theta > 180, theta - 360, theta)
    values = np.column_stack([abs(theta), (phi + 180 * (theta < 0)) % 360, gain])
    note = f"read as CST's far field, without the components and phases after {quantity}"
    units = ["deg", "deg", "db" if "/m" in unit else "dbi"]
    return Table(table.source, values, ["theta", "phi", "gain"], units, {}, table.lines, note=note)


def _from_msi(path: Path) -> Table:
    """The two cuts' losses add up, as far as the deepest of either, as in TR 38.901."""
    head, *parts = _MSI_CUT.split(read_text(path, MAX_MSI_BYTES))
    cuts = {
        name.upper(): _msi_cut(f"{path}, {name}", int(count), text)
        for name, count, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    }
    if len(cuts) != 2 or len(parts) != 6 or not (gain := _MSI_GAIN.search(head)):
        raise InputError(f"{path}: an MSI file needs one each of GAIN, HORIZONTAL and VERTICAL")
    is_dbi = "dbi" in gain[0].lower()
    peak_dbi = float(gain[2].replace(",", ".")) + _DIPOLE_DBI * (not is_dbi)
    azimuth, elevation = (a.ravel() for a in np.meshgrid(range(-180, 180), range(-90, 91)))
    # The format's angles run clockwise and downwards.
    across = np.interp(-azimuth, *cuts["HORIZONTAL"], period=360)
    up = np.interp(-elevation, *cuts["VERTICAL"], period=360)
    loss_db = np.minimum(across - across.min() + up - up.min(), max(np.ptp(across), np.ptp(up)))
    note = "read as MSI Planet, with its angles clockwise and downwards"
    return Table(
        str(path),
        np.column_stack([azimuth, elevation, peak_dbi - loss_db]),
        ["azimuth", "elevation", "gain"],
        ["deg", "deg", "db"],
        note=note + " and its GAIN in dBd" * (not is_dbi),
    )


def _msi_cut(place: str, count: int, text: str) -> tuple[np.ndarray, np.ndarray]:
    """Angles, and losses in dB, which some makers write with a minus sign."""
    rows = [[number(e, ".") for e in line.split()] for line in text.replace(",", ".").split("\n")]
    pairs = np.array([[e[0] for e in row if e] for row in rows if len(row) == 2 and all(row)])
    if len(pairs) < max(count, 1) or not np.isfinite(pairs).all():
        raise InputError(f"{place}: expected {count} lines of angle and loss; export it again")
    angle, loss_db = pairs.T
    return angle, -loss_db if np.median(loss_db) < 0 else loss_db
