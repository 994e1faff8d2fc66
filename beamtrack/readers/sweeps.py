"""Measured beam sweeps: a row of powers for each frame, grouped into passes."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import words
from beamtrack.readers.station_forms import arranged, check_stations, stations_by_name
from beamtrack.readers.sweep_columns import is_pass_name, named_pass_columns, sort_columns
from beamtrack.readers.sweep_forms import NO_READING, read_sweep_table, time_columns, times_of
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table
from beamtrack.support.errors import InputError, unknown

MIN_BEAMS, MAX_BEAMS = 2, 1024
UNITS = ("auto", "linear", "db")
_LOGARITHMIC = {"rssi", "rsrp", "snr", "sinr"}
# Positive dB values lie in this range, and their typical sweep spans less than this ratio.
_DB_RANGE, _DB_RATIO = (3.0, 130.0), 10.0
# A 0 is no reading in a table of dB whose other readings are all below this.
_FAR_BELOW_ZERO_DB = -20.0
# Among passes that are typically this long, one of a single row suggests a mistyped label.
_LONG_PASS = 5
_UNEVEN_SHARE = 0.1
# Outside this, a step is more likely in days or milliseconds than in seconds.
_ROW_RANGE_S = 1e-4, 10.0
# Well inside float32, so that later products and ratios stay finite.
_SMALLEST, _LARGEST = 1e-30, 1e30


@dataclass(frozen=True)
class Sweeps:
    """What `read_sweeps` found.

    power: [rows, beams], float32, linear, finite and positive.
    lengths: [passes], int64, the rows in each pass.
    missing: [rows, beams], true where a reading was filled in; None if none was.
    summary: one line that says what was read.
    outages: [rows], true where no beam had any power; None if there is no such row.
    doubts: a sentence for each thing that may have been misread.
    row_s: the usual time from a row to the next, if the table has times.
    stations: how many beams each has, by its name, if the file tells of several.
    raised: [rows, beams], true where a reading of no power was raised; None if none was.
    """

    power: np.ndarray
    lengths: np.ndarray
    missing: np.ndarray | None
    summary: str
    outages: np.ndarray | None = None
    doubts: tuple[str, ...] = ()
    row_s: float | None = None
    stations: dict[str, int] = field(default_factory=dict)
    raised: np.ndarray | None = None


def read_sweeps(
    powers: Path,
    passes: Path | None = None,
    unit: str = "auto",
    stations: int | Sequence[int] | None = None,
) -> Sweeps:
    """Read per-beam powers, and their passes from `passes` or else from a pass column.

    `stations` is what the user says of them, which tells how an array without names is laid out.
    """
    if unit.lower() not in UNITS:
        raise InputError(unknown("unit", unit, UNITS))
    table = read_sweep_table(
        powers, functools.partial(arranged, stations=stations, most_beams=MAX_BEAMS)
    )
    if len(table.columns) > 2 * MAX_BEAMS:
        raise _beam_count_error(table, len(table.columns), "")
    table.need_numbers()
    columns = sort_columns(table)
    if groups := stations_by_name(table, columns.beams):
        check_stations(table.source, len(groups), "remove the columns of some")
        columns = replace(columns, beams=[column for own in groups.values() for column in own])
    aside = table.listing(columns.aside)
    if not MIN_BEAMS <= len(columns.beams) <= MAX_BEAMS:
        raise _beam_count_error(table, len(columns.beams), aside)

    if passes is not None:
        lengths, origin = _read_passes(passes, table), f" (from {Path(passes).name})"
    elif columns.passes:
        lengths = _lengths_from(table, columns.passes)
        origin = f" (from {table.describe(columns.passes[0])})"
    else:
        lengths, origin = np.array([len(table.values)], np.int64), ""

    times_s = times_of(table)
    values = table.numbers(columns.beams)
    table.refuse(values == np.inf, columns.beams, "is no power; correct it or leave it empty")
    missing = np.isnan(values)
    for code in NO_READING:
        missing |= values == code
    values[missing] = np.nan
    _refuse_angles(table, values)
    in_db, reason = _is_db(table, columns.beams, values, unit.lower())
    doubts = list(table.doubts)
    if lengths.min() == 1 and np.median(lengths) >= _LONG_PASS:
        doubts.append(
            f"{table.place(lengths[: lengths.argmin()].sum())} is a pass of a single sweep. If it "
            "belongs to the pass before or after it, give it exactly the same label."
        )
    if not in_db and unit.lower() == "auto" and reason != "linear" and _looks_like_db(values):
        doubts.append(
            f"{Path(powers).name} is read as linear power, but its values look like dB. Set "
            "unit to 'db' if they are, or to 'linear' if not."
        )
    if in_db and (zeros := values == 0).any():
        others = np.max(values, where=~(zeros | missing), initial=-np.inf)
        if -np.inf < others < _FAR_BELOW_ZERO_DB:
            values[zeros], missing = np.nan, missing | zeros
            doubts.append(
                f"{Path(powers).name} has {zeros.sum()} reading(s) of exactly 0 among others of "
                f"{others:g} dB or less. They are taken as missing; write 0.001 for a real 0 dB."
            )
    if in_db:
        table.refuse(values > 300, columns.beams, "is too large for dB; check the unit")
        values /= 10
        np.power(10.0, values, out=values)
    outages = np.asarray(~values.any(axis=1))
    notes, raised = _make_positive(table.source, values, missing, lengths)
    if outages.any():
        notes.append(f"{outages.sum()} sweep(s) with no power in any beam are outages")
    if row_s := _row_s(times_s, lengths, doubts):
        notes.append(f"a row every {row_s:.4g} s")
    elif len(values) > 1 and time_columns(table):
        notes.append("its times are unreadable, ambiguous or have no unit, so give frame_s")
    if table.note:
        notes.insert(0, table.note)

    of_stations = f" of stations {', '.join(groups)}" * bool(groups)
    counts = f"{len(values)} rows, {len(columns.beams)} beams{of_stations}, {len(lengths)} pass"
    summary = f"{Path(powers).name}: {counts}{'es' * (len(lengths) > 1)}{origin}, {reason}"
    return Sweeps(
        np.ascontiguousarray(values, np.float32),
        lengths,
        missing if missing.any() else None,
        "; ".join([summary, *([f"not beams: {aside}"] if aside else []), *notes]),
        outages if outages.any() else None,
        tuple(doubts),
        row_s,
        {name: len(own) for name, own in groups.items()},
        raised if raised.any() else None,
    )


def _row_s(times_s: np.ndarray | None, lengths: np.ndarray, doubts: list[str]) -> float | None:
    if times_s is None:
        return None
    steps = np.delete(np.diff(times_s), lengths.cumsum()[:-1] - 1)
    if not (steps := steps[np.isfinite(steps)]).size:
        return None
    # A clock that is coarser than the rows stands still for most of them.
    row_s = float(np.median(steps) if np.mean(steps == 0) < 0.1 else steps.mean())
    if row_s > 0 and not _ROW_RANGE_S[0] <= row_s <= _ROW_RANGE_S[1]:
        doubts.append(
            f"The table's times give a row every {row_s:.4g} s, so they may be in another unit, "
            "and are not used. Name the unit in the header, as in time_ms, or give frame_s."
        )
        return None
    if row_s > 0 and (uneven := np.mean((steps > 2 * row_s) & (steps > 0).all())) > _UNEVEN_SHARE:
        doubts.append(
            f"{uneven:.0%} of the rows come over twice as late as the usual {row_s:.4g} s, but "
            "each is played as one frame. Start a new pass after each gap, or resample the rows."
        )
    return row_s if row_s > 0 else None


def _looks_like_db(values: np.ndarray) -> bool:
    rows = values[:: max(len(values) // 500, 1)]
    rows = rows[~np.isnan(rows).all(axis=1)]
    if not rows.size or np.nanmax(rows) > _DB_RANGE[1]:
        return False
    peak, typical = np.median(np.nanmax(rows, axis=1)), np.nanmedian(rows)
    return bool(typical > _DB_RANGE[0] and peak < _DB_RATIO * typical)


def _beam_count_error(table: Table, beams: int, aside: str) -> InputError:
    return InputError(
        f"{table.source}: {beams} beam column(s){f' besides {aside}' if aside else ''}, but "
        f"{MIN_BEAMS} to {MAX_BEAMS} are needed; give a row for each sweep and a column for "
        "each beam, named beam0, beam1, ... if there is a header"
    )


def _run_lengths(labels: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.diff(starts, prepend=0, append=len(labels)).astype(np.int64)


def _lengths_from(table: Table, columns: list[int]) -> np.ndarray:
    first, *others = (_run_lengths(table.labels(column)) for column in columns)
    if any(not np.array_equal(first, other) for other in others):
        raise InputError(
            f"{table.source}: any of {table.listing(columns)} may label the "
            "passes; add a header that calls just one of them 'pass'"
        )
    if len(first) > 2 and first.max() == 1:
        raise InputError(
            f"{table.source}, {table.describe(columns[0])}: the pass label changes with every "
            "row; give all rows of a pass the same label"
        )
    return first


def _read_passes(path: Path, powers: Table) -> np.ndarray:
    table = read_table(path, is_label=is_pass_name)
    rows = len(powers.values)
    if table.values.shape == (1, rows) and rows > 1:
        text = [table.text.get(column, [""])[0] for column in table.columns]
        numbers = table.values[0].tolist()
        return _run_lengths(np.array([t or repr(n) for t, n in zip(text, numbers, strict=True)]))
    columns = named_pass_columns(table)
    if not columns:
        columns = [c for c in table.columns if not table.is_counter(c)] or [0]
    lengths = _lengths_from(table, columns)
    # Among labels, a header looks like one more: a word, or the 0 that pandas writes.
    if table.lines is not None and len(table.values) == rows + 1 and not any(table.names):
        heading = table.is_text(columns[0]) or table.values[0, columns[0]] == 0
        if heading and lengths[0] == 1:
            return lengths[1:]
    if len(table.values) != rows:
        turned = len(table.values) == len(powers.columns)
        raise InputError(
            f"{path}: {len(table.values)} pass labels, but {powers.source} has {rows} rows; "
            + ("transpose the powers" if turned else "give one label for each row")
        )
    return lengths


def _refuse_angles(table: Table, values: np.ndarray) -> None:
    """A header of bare angles would pass for a sweep, and turn linear powers into dB."""
    first, rest = values[0], values[1:]
    if any(table.names) or len(rest) < 2 or len(first) < 4 or not np.isfinite(first).all():
        return
    if first[0] < 0 < first[-1] and np.all(np.diff(first) > 0):
        even = np.ptp(np.diff(first)) < 0.02 * (first[1] - first[0])
        mirrored = np.allclose(first, -first[::-1])
        if even or mirrored or not (rest < 0).any():
            raise InputError(
                f"{table.place(0)}: this row may hold the beams' angles; remove it, or put a "
                "header such as beam0,beam1,... above it if it is a sweep"
            )


def _is_db(table: Table, beams: list[int], values: np.ndarray, unit: str) -> tuple[bool, str]:
    """Whether the values are in dB, and the words that say how that is known."""
    stated = {table.units[c] for c in beams if re.fullmatch("db.*|.?w", table.units[c])}
    if len(stated) > 1:
        raise InputError(
            f"{table.source}: the beams are in different units ({', '.join(sorted(stated))}); "
            "convert them to one"
        )
    says = next(("db" if name.startswith("db") else "linear" for name in stated), None)
    if says and unit not in ("auto", says):
        raise InputError(
            f"{table.source}: the file gives its unit as {stated.pop()!r}, but unit is {unit!r}; "
            f"set unit to {says!r} or correct the file"
        )
    negative = values < 0
    if "linear" in (unit, says):
        table.refuse(negative, beams, "is negative, so no linear power; for dB, set unit to 'db'")
        return False, "linear"
    if unit == "db":
        return True, "dB"
    # "Gain 20 dB" in a title is a setting, not the table's unit.
    if says or re.search(r"(?<!\d )\bdb(m|w|fs)?\b", " ".join(words(table.title))):
        return True, "dB (as the file says)"
    named = _LOGARITHMIC.intersection(words(f"{table.names[beams[0]]} {table.title}"))
    if named and not negative.any() and _looks_like_db(values):
        return True, f"dB (as is usual for {min(named).upper()})"
    if not negative.any():
        return False, "linear (no value is negative)"
    return True, "dB (there are negative values)"


def _make_positive(
    source: str, power: np.ndarray, missing: np.ndarray, lengths: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """Bring linear powers into range and fill the gaps, in place.

    Returns what was done, and which readings were raised.
    """
    notes = []
    peak = np.max(power, where=~missing, initial=0.0)
    if peak == 0:
        raise InputError(f"{source}: every reading is zero or missing; check the file and unit")
    if not 1e10 * _SMALLEST <= peak <= _LARGEST:
        power /= peak
        notes.append(f"divided by the largest power, {peak:.3g}")
    floor = np.min(power, where=power >= _SMALLEST, initial=np.inf)
    if zeros := np.count_nonzero(raised := power < floor):
        np.maximum(power, floor, out=power)
        notes.append(f"{zeros} zero or vanishing reading(s) raised to the weakest other one")
    if not missing.any():
        return notes, raised
    unknown_beams = 0
    for end, length in zip(np.cumsum(lengths), lengths, strict=True):
        block, gaps = power[end - length : end], missing[end - length : end]
        for beam in np.flatnonzero(gaps.any(axis=0)):
            absent, present = np.flatnonzero(gaps[:, beam]), np.flatnonzero(~gaps[:, beam])
            if present.size:
                level = np.interp(absent, present, np.log(block[present, beam]))
                block[absent, beam] = np.exp(level)
            else:
                block[:, beam] = floor
                unknown_beams += length
    if interpolated := np.count_nonzero(missing) - unknown_beams:
        notes.append(f"{interpolated} missing reading(s) interpolated in dB along their pass")
    if unknown_beams:
        notes.append(
            f"{unknown_beams} missing reading(s), of beams absent for a whole pass, "
            "set to the weakest reading"
        )
    return notes, raised
