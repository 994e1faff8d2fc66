"""Which columns of a table of patterns are angles, which tell beams apart, and which are gains."""

import re
from collections import Counter

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.table import Table
from beamtrack.readers.units import take_units
from beamtrack.support.errors import InputError

ANGLES = ("azimuth", "elevation", "phi", "theta")
ROLES = (*ANGLES, "beam", "gain", "gain_db", *(f"{a}_{u}" for a in ANGLES for u in ("deg", "rad")))
_HEADERS = {
    "azimuth": r"(az|azi|azim|azimuth|pan|yaw|horizontal)( angle)?|angle",
    "elevation": r"(el|elev|elevation|tilt|pitch|vertical)( angle)?",
    "phi": r"phi|φ|ϕ",
    "theta": r"theta|zenith|θ",
    "beam": r"(beam|sector|codeword|awv)( ?(id|idx|index|no|nr|number))?",
    "frequency": r"(f|freq|frequency)( [kmg]? ?hz)?",
    "other": r"index|idx|row|no|unnamed 0|time|timestamp|date|trial|run|repeat|repetition|sample|"
    r"distance|temp|temperature|"
    r".*\b(phase|ang|std|sd|err|error|uncertainty|sigma|ax(ial)? ratio|noise|vswr|efficiency)\b.*",
}
_STEERING = re.compile(
    r"\D*\b(steer|scan|pointing)\D*|beam (angle|direction|az|azimuth|el|elevation)"
)
# Columns that differ in one of these are views of one beam.
_VIEWS = {
    "statistics": r"\b(mean|avg|average|median|min|max|low|high|var)\b",
    "frequencies": r"(\d[\d.]*) ?[kmg]hz\b",
    "polarisations": r"\b(co|cross|cx|x(?= ?pol)|h(?! ?plane)|v|[lr]hcp|[hv]{2})(?: ?pol\w*)?\b|"
    r"\b(?:gain|dir|abs|e) ?(theta|phi|total)\b(?! \d)",
    "cuts": r"\b([eh]|az\w*|el\w*|xy|xz|yz) ?(?:plane|cut)\b|"
    r"\b(horizontal|vertical|azimuth|elevation)\b",
    "quantities": r"\b(reali[sz]ed|directivity|dir|eirp|rssi|rsrp|snr|sinr|loss|gain|power)\b",
}
_WORD_BREAK = re.compile(r"[^A-Za-z\d.]+|(?<=[a-z])(?=[A-Z][a-z]{2})|(?<=[a-z])\.")
_ANGLE_IN_NAME = re.compile(r"(?<![a-z])(?:phi|theta|el|elev|elevation)[ _=']*(-?\d+)", re.I)


def find_roles(table: Table) -> dict[str, int]:
    """The columns of the angles and the beam: as the path names them, else as the header does."""
    take_units(table)
    roles = {role: c for role in ANGLES if (c := table.column(role)) is not None}
    taken = {column for columns in table.named.values() for column in columns}
    for column, name in enumerate(table.names):
        role = role_of(name)
        if column in taken or role in (None, "other", *(table.named.keys() & ANGLES)):
            continue
        if role and roles.setdefault(role, column) != column:
            raise InputError(
                f"{table.source}: {table.describe(roles[role])} and {table.describe(column)} both "
                f"seem to give the {role}; leave one out, as in {table.with_suffix(skip=column)}"
            )
    if (frequency := roles.pop("frequency", None)) is not None and table.labels(frequency).any():
        raise InputError(
            f"{table.source}: holds several frequencies; keep the carrier's rows, as in "
            + _with_first_value(table, frequency)
        )
    return roles


def role_of(name: str) -> str | None:
    bare = bare_name(name)
    return next((role for role, names in _HEADERS.items() if re.fullmatch(names, bare)), None)


def is_blank(table: Table, column: int) -> bool:
    unused = not table.names[column] and column not in table.text
    return unused and bool(np.isnan(table.values[:, column]).all())


def is_in_db(table: Table, column: int) -> bool:
    return any(word.startswith("db") for word in [table.units[column], *words(table.names[column])])


def beam_columns(table: Table, roles: dict[str, int], directions: np.ndarray) -> list[int]:
    """The columns that say which beam a row is of, such as its number or its steering angles.

    Rows of one direction are averaged, so any other setting that tells them apart is refused.
    """
    beams = table.named.get("beam", []) + ([roles["beam"]] if "beam" in roles else [])
    taken = {*roles.values(), *beams, *table.named.get("gain", [])}
    others = [c for c in table.columns if c not in taken and role_of(table.names[c]) != "other"]
    keys = _codes(*directions.round().T, *map(table.labels, beams))
    steering = [column for column in others if _is_steering(table, column)]
    if any(_is_setting(table, column, keys) for column in steering):
        beams += steering
        keys = _codes(keys, beam_numbers(table, steering))
    for column in others:
        if _is_setting(table, column, keys):
            raise InputError(
                f"{table.source}: each angle has a row for several values of "
                f"{table.describe(column)}; if they are beams, give "
                f"{table.with_suffix(beam=column)}, or else keep one, as in "
                f"{_with_first_value(table, column)}, or average them with "
                f"skip={table.spec(column)}"
            )
    return beams


def beam_numbers(table: Table, columns: list[int]) -> np.ndarray:
    return _codes(*map(table.labels, columns))


def _codes(*columns: np.ndarray) -> np.ndarray:
    """A number for each row, from 0, that is the same where all the columns are."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(values) + own, return_inverse=True)[1]
    return codes


def _is_steering(table: Table, column: int) -> bool:
    return bool(_STEERING.fullmatch(bare_name(table.names[column])))


def _is_setting(table: Table, column: int, keys: np.ndarray) -> bool:
    """Whether the directions were measured anew for each of a column's few values."""
    if len(keys) < 1.2 * (directions := keys.max() + 1):
        return False
    is_text = table.is_text(column)
    codes = _codes(np.array(table.text[column]) if is_text else table.values[:, column])
    count, pairs = codes.max() + 1, _codes(keys, codes).max() + 1
    if pairs < 1.2 * directions or 3 * count > len(keys):
        return False
    in_blocks = np.count_nonzero(np.diff(codes)) < count
    return bool(is_text or in_blocks or pairs > 0.8 * count * directions)


def _with_first_value(table: Table, column: int) -> str:
    return table.with_suffix(f"{table.spec(column)}=={table.label(0, column)}")


def candidates(table: Table, roles: dict[str, int]) -> list[int]:
    """The columns that may hold gains."""
    if "gain" in table.named:
        return table.named["gain"].copy()
    taken = {*roles.values(), *table.named.get("beam", [])}
    columns = [c for c in table.need_numbers() if role_of(table.names[c]) is None]
    columns = [column for column in columns if column not in taken and not is_blank(table, column)]
    if roles and columns[:1] == [0] and not table.names[0] and table.is_counter(0):
        columns.pop(0)  # A data frame's index.
    return columns


def gain_columns(
    table: Table, columns: list[int], azimuth: np.ndarray | None, is_one: bool
) -> list[int]:
    """Of the candidates, each beam's, or the only one if `is_one`.

    azimuth: that of each row, if the table is one cut.
    """
    if "gain" not in table.named:
        columns = [c for c in columns if not _is_other_quantity(table, c)] or columns
    if is_one and len(columns) > 1:
        likeliest = max(columns, key=lambda column: is_in_db(table, column))
        raise InputError(
            f"{table.source}: a row for each reading needs one gain, not {table.listing(columns)}; "
            f"name it, as in {table.with_suffix(gain=likeliest)}"
        )
    if "gain" in table.named:
        return columns
    names = [_WORD_BREAK.sub(" ", table.names[column]).lower() for column in columns]
    for kind, pattern in _VIEWS.items():
        if len({found.groups() for name in names if (found := re.search(pattern, name))}) > 1:
            raise _not_beams(table, columns, f"its columns are several {kind}, and not beams")
    if azimuth is not None and _are_cuts(table, columns, azimuth):
        raise _not_beams(table, columns, "its columns are several cuts, and not beams")
    if strangers := _strangers(table, columns):
        others = [column for column in columns if column not in strangers]
        if flat := [column for column in strangers if _is_flat(table, column)]:
            raise _not_beams(table, others, f"{table.describe(flat[0])} is the same at every angle")
        table.doubts.append(
            f"{table.source}: {table.listing(strangers)} counts as a beam, though not named like "
            f"the others. If it is none, give {table.with_suffix(skip=strangers[0])}."
        )
    return table.by_number(columns)


def _is_other_quantity(table: Table, column: int) -> bool:
    # A header such as "30 deg" names a beam, and one such as "S21 (deg)" does not.
    is_place = table.units[column] in ("deg", "rad", "m", "cm", "mm")
    is_place = is_place and not re.search(r"\d[ _]?(deg|°|rad|[cm]?m)", table.names[column], re.I)
    return is_place or (_is_steering(table, column) and _is_flat(table, column))


def _not_beams(table: Table, columns: list[int], cause: str) -> InputError:
    return InputError(
        f"{table.source}: {cause}; name each beam's gain, as in "
        f"{table.with_suffix(gain=columns[0])}, with FIRST..LAST or * for several"
    )


def _are_cuts(table: Table, columns: list[int], azimuth: np.ndarray) -> bool:
    """Columns named by angles are cuts, unless each points where its name says."""
    found = {c: int(at[1]) for c in columns if (at := _ANGLE_IN_NAME.search(table.names[c]))}
    named = np.array(list(found.values()))
    if len(found) < 2 or np.ptp(named) < len(found):  # the same angle, or a numbering
        return False
    peaks = azimuth[np.nan_to_num(table.values[:, list(found)], nan=-np.inf).argmax(axis=0)]
    misses = [abs((sign * peaks - named + 180) % 360 - 180) for sign in (1, -1)]
    # A planar codebook's beams are named by both angles, and peak at several azimuths.
    return bool(min(map(np.median, misses)) > 10 and not re.search("az", table.names[columns[0]]))


def _is_flat(table: Table, column: int) -> bool:
    is_omni = re.search("omni|iso", table.names[column], re.IGNORECASE)
    return not is_omni and bool(np.ptp(table.values[:, column]) == 0)


def _strangers(table: Table, columns: list[int]) -> list[int]:
    """Columns outside a series such as b0, b1, b2, or else beside columns that are in dB."""
    stems = {c: re.sub(r"[-+]?\d[\d.]*", "#", table.names[c]) for c in columns}
    series = {stem for stem, count in Counter(stems.values()).items() if count > 1}
    kept = [c for c in columns if stems[c] in series]
    kept = kept or [c for c in columns if is_in_db(table, c) and not _is_flat(table, c)]
    kept = kept or [c for c in columns if not _is_flat(table, c)]
    return [column for column in columns if column not in kept] if kept else []
