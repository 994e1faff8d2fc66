"""A codebook's complex weights, from a user's file."""

import logging
import re
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table
from beamtrack.readers.units import take_units
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

_LABEL = re.compile(
    r"(beam|element|antenna|codeword|row)?( ?(id|idx|index|no|nr|number))?|"
    r"label|name|angle|az|azimuth|el|elevation|theta|phi|unnamed 0|"
    r"(beam|steer|steering|scan)( angle| direction| az| azimuth| el| elevation)?"
)
_PARTS = {
    "real": {"re", "real", "i"},
    "imag": {"im", "imag", "imaginary", "q"},
    "phase": {"phase", "phases", "ph", "arg"},
    "magnitude": {"mag", "magnitude", "amp", "amplitude", "abs"},
}
_ROLES = ("weights", "real", "imag", "phase_deg", "phase_rad", "magnitude", "magnitude_db")
_RADIANS = {"deg": np.pi / 180, "rad": 1.0}


def read_weights(path: Path, elements: int) -> np.ndarray:
    """Complex weights [beams, elements] with rows of unit norm. A square table is read as it is."""
    table = read_table(path, roles=_ROLES, imaginary=True)
    take_units(table)
    parts = {role: table.named[role] for role in _PARTS if role in table.named}
    if parts.keys() == {"phase"}:
        rest = [column for column in table.columns if column not in parts["phase"]]
        parts |= {role: c for role, c in _named_parts(table, rest).items() if role == "magnitude"}
    columns = [c for own in parts.values() for c in own] or table.named.get("weights")
    columns = columns or _weight_columns(table, elements)
    weights = table.numbers(columns)
    table.refuse(~np.isfinite(weights), columns, "is no weight; an unused element has magnitude 0")
    if weights.imag.any() and not parts:
        form = "complex numbers"
    elif parts := parts or _named_parts(table, columns):
        weights, form = _from_parts(table, parts)
        columns = [column for own in parts.values() for column in own]
    else:
        weights, form = _from_real(table, columns, weights.real, elements)
    if elements not in weights.shape:
        raise InputError(
            f"{table.source}: {weights.shape[0]} rows of {weights.shape[1]} weights, but the array "
            f"has {elements} elements; give a row for each beam and a weight for each element"
        )
    way = "row" if weights.shape[1] == elements else "column"
    if way == "column":
        weights = weights.T
    peaks = abs(weights).max(axis=1, keepdims=True)
    if not peaks.all():
        raise InputError(
            f"{table.source}: beam {peaks.argmin()} (from 0) has only zeros; remove it"
        )
    taken = f"{len(weights)} beams of {elements} weights, a beam in each {way}, from {form}"
    notes = [taken, *table.left_out(columns), "each beam scaled to unit norm"]
    log.info("%s: %s", Path(table.source).name, "; ".join(notes))
    weights = weights / peaks  # so that the squares neither overflow nor vanish
    return np.ascontiguousarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), complex)


def _weight_columns(table: Table, elements: int) -> list[int]:
    names = {column: table.names[column] for column in table.need_numbers()}
    columns = [c for c, name in names.items() if not (name and _LABEL.fullmatch(bare_name(name)))]
    if not columns:
        raise InputError(f"{table.source}: there are no weights in it; write them like 0.5-0.5j")
    if table.is_counter(columns[0]) and len(columns) > 1:
        spare = len(columns) - 1 in (elements, 2 * elements) and len(columns) != elements
        if spare or len(table.values) > 2:
            columns = columns[1:]
    return table.by_number(columns)


def _named_parts(table: Table, columns: list[int]) -> dict[str, list[int]]:
    """The columns of each part that the header names, if they make up weights."""
    found = {
        role: table.by_number([c for c in columns if names & set(words(table.names[c]))])
        for role, names in _PARTS.items()
    }
    if found["real"] and found["imag"]:
        return {role: found[role] for role in ("real", "imag")}
    rest = [column for column in columns if column not in found["magnitude"]]
    if not found["phase"] and all(_is_angle(table, column) for column in rest):
        found["phase"] = table.by_number(rest)
    if found["phase"] and not found["magnitude"]:
        found["magnitude"] = [c for c in columns if "gain" in words(table.names[c])]
    return {role: found[role] for role in ("phase", "magnitude") if found[role]}


def _is_angle(table: Table, column: int) -> bool:
    """A header such as "-30°" says where a beam points, not what its column holds."""
    names_beam = re.search(r"^[-+\d]|\d ?(deg|°|rad)|beam|steer|scan", table.names[column], re.I)
    return table.units[column] in _RADIANS and not names_beam


def _from_parts(table: Table, parts: dict[str, list[int]]) -> tuple[np.ndarray, str]:
    counts = {role: len(columns) for role, columns in parts.items()}
    wholes = ({"real", "imag"}, {"phase"}, {"phase", "magnitude"})
    if parts.keys() not in wholes or len(set(counts.values())) > 1:
        found = " and ".join(f"{count} {role}" for role, count in counts.items())
        raise InputError(
            f"{table.source}: {found} columns; give real and imag, or phase_deg and any magnitude, "
            "for every weight"
        )
    values = {role: table.values[:, columns].real for role, columns in parts.items()}
    if "real" in parts:
        return values["real"] + 1j * values["imag"], "columns named by part"
    units = {table.units[column] for column in parts["phase"]} - {""}
    if len(units) != 1 or (unit := units.pop()) not in _RADIANS:
        raise InputError(
            f"{table.source}: its phases may be degrees, radians or a phase shifter's codes; give "
            f"the unit in the header, or as in {_as_phases(table, parts['phase'])}"
        )
    weights, form = np.exp(1j * _RADIANS[unit] * values["phase"]), f"phases in {unit}"
    if "magnitude" not in parts:
        return weights, form
    if any(table.units[column].startswith("db") for column in parts["magnitude"]):
        return weights * 10 ** (values["magnitude"] / 20), f"{form} and magnitudes in dB"
    why = "is no magnitude; if it is in dB, say so in the header"
    table.refuse(values["magnitude"] < 0, parts["magnitude"], why)
    return weights * values["magnitude"], f"{form} and magnitudes"


def _as_phases(table: Table, columns: list[int]) -> str:
    if max(columns) - min(columns) < len(columns):
        return f"{table.with_suffix(phase_deg=columns)} (or phase_rad)"
    return f"{table.with_suffix('phase_deg=ph*')} (or phase_rad)"


def _from_real(
    table: Table, columns: list[int], values: np.ndarray, elements: int
) -> tuple[np.ndarray, str]:
    """Join real and imaginary columns, or take weights that can only be real, and say which."""
    if "weights" in table.named and elements in values.shape and len(columns) != 2 * elements:
        return values, "real numbers"
    # Phases of 0 and 180° are no pattern of elements that are off and on.
    is_half_turn = np.isclose(values.max(), [180, np.pi], 1e-3).any() and values.min() == 0
    is_signs = _is_level(values) and not is_half_turn
    if len(columns) != 2 * elements and elements in values.shape and is_signs:
        return values, "signs and zeros"  # as in a Hadamard codebook
    if len(columns) % 2 == 0 and len(columns) != elements:
        pairs = values[:, 0::2] + 1j * values[:, 1::2]
        left, right = np.hsplit(values, 2)
        if _is_level(left + 1j * right) and not _is_level(pairs):
            raise InputError(
                f"{table.source}: the real parts seem to come first and the imaginary parts "
                "after them; say which is which in a header such as re0,re1,im0,im1, or with "
                + table.with_suffix(real=columns[: len(left.T)], imag=columns[len(left.T) :])
            )
        if len(columns) == 2 * elements and not _is_level(pairs) and _is_polar(pairs):
            raise InputError(
                f"{table.source}: these may be magnitudes and phases in turn; add a header such "
                "as mag0,phase0_deg,mag1,phase1_deg, or re0,im0,re1,im1"
            )
        if len(columns) == 2 * elements or _is_level(pairs):
            return pairs, "real and imaginary columns in turn"
    if elements in values.shape:
        raise InputError(
            f"{table.source}: no weight has an imaginary part, so these may be phases or halves of "
            f"pairs; for phases give {_as_phases(table, columns)}, for real weights "
            f"{table.with_suffix(weights=columns)}, and for pairs a header such as re0,im0,re1,im1"
        )
    return values, "real numbers"


def _is_polar(pairs: np.ndarray) -> bool:
    """Steering changes real parts, but leaves each element's magnitude as it is."""
    is_taper = (pairs.real == pairs.real[0]).all() and (abs(pairs.imag) != abs(pairs.imag[0])).any()
    is_degrees = abs(pairs.imag).max() > 10 * pairs.real.max()
    return bool((pairs.real >= 0).all() and (is_taper or is_degrees))


def _is_level(weights: np.ndarray) -> bool:
    """Whether all weights in use have one magnitude, as those of phase shifters do."""
    size = abs(weights[weights != 0])
    return not size.size or bool(size.min() > 0.95 * size.max())
