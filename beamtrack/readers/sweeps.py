"""Measured beam sweeps: a row of powers for each frame, grouped into passes."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import words
from beamtrack.readers.gaps import fill_lost, fill_unreported
from beamtrack.readers.levels import MOST_DB
from beamtrack.readers.station_forms import arranged, check_stations, stations_by_name
from beamtrack.readers.sweep_checks import unlikely_levels
from beamtrack.readers.sweep_columns import SweepTable, is_pass_name, named_pass_columns
from beamtrack.readers.sweep_forms import read_sweep_table
from beamtrack.readers.table import Table
from beamtrack.readers.tables import read_table
from beamtrack.support.errors import InputError, unknown

MIN_BEAMS, MAX_BEAMS = 2, 1024
UNITS = ("auto", "linear", "db")
_LOGARITHMIC = {"rssi", "rsrp", "snr", "sinr"}
# Positive dB values lie in this range, and their typical sweep spans less than this ratio.
_DB_RANGE, _DB_RATIO = (3.0, 130.0), 10.0
# Among passes that are typically this long, one of a single row suggests a mistyped label.
_LONG_PASS = 5
_UNEVEN_SHARE = 0.1
# Of the sweeps, those whose strongest beam may be an interpolated one without a warning.
_INVENTED_SHARE = 0.02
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
    beams, values, name = table.beams, table.levels, Path(table.source).name
    if not MIN_BEAMS <= len(beams) <= MAX_BEAMS:
        raise _beam_count_error(table)
    if groups := stations_by_name(table, beams):
        check_stations(table.source, len(groups), "skip the columns of some")
        if (in_order := [column for own in groups.values() for column in own]) != beams:
            beams, values = in_order, values[:, [beams.index(column) for column in in_order]]

    if passes is not None:
        lengths, origin = _read_passes(passes, table), f" (from {Path(passes).name})"
    elif table.passes:
        lengths = _lengths_from(table, table.passes)
        origin = f" (from {table.describe(table.passes[0])})"
    else:
        lengths, origin = np.array([len(values)], np.int64), ""

    _refuse_angles(table, values)
    in_db, reason = _is_db(table, beams, values, unit.lower())
    doubts = table.doubts + unlikely_levels(table, beams, values, in_db)
    if lengths.min() == 1 and np.median(lengths) >= _LONG_PASS:
        doubts.append(
            f"{table.place(lengths[: lengths.argmin()].sum())} is a pass of a single sweep. If it "
            "belongs to the pass before or after it, give it exactly the same label."
        )
    if not in_db and unit.lower() == "auto" and reason != "linear" and _looks_like_db(values):
        doubts.append(
            f"{name} is read as linear power, but its values look like dB. Set "
            "unit to 'db' if they are, or to 'linear' if not."
        )
    missing = np.isnan(values)
    if in_db:
        table.refuse(values > MOST_DB, beams, "is too large for dB; check the unit")
        values /= 10
        np.power(10.0, values, out=values)
    outages = np.asarray(~values.any(axis=1)) | (table.is_best_few & missing.all(axis=1))
    notes, raised, floor = _make_positive(table.source, values, missing)
    if missing.any():
        notes += _fill(table, values, missing, floor, lengths, doubts)
    if outages.any():
        notes.append(f"{outages.sum()} sweep(s) with no power in any beam are outages")
    if row_s := _row_s(table.times_s, lengths, doubts):
        notes.append(f"a row every {row_s:.4g} s")
    elif len(values) > 1 and table.has_times:
        notes.append("its times are unreadable, ambiguous or have no unit, so give frame_s")
    if table.note:
        notes.insert(0, table.note)

    of_stations = f" of stations {', '.join(groups)}" * bool(groups)
    counts = f"{len(values)} rows, {len(beams)} beams{of_stations}, {len(lengths)} pass"
    summary = f"{name}: {counts}{'es' * (len(lengths) > 1)}{origin}, {reason}"
    return Sweeps(
        np.ascontiguousarray(values, np.float32),
        lengths,
        missing if missing.any() else None,
        "; ".join([summary, *notes]),
        outages if outages.any() else None,
        tuple(doubts),
        row_s,
        {name: len(own) for name, own in groups.items()},
        raised if raised.any() else None,
    )


def _fill(
    table: SweepTable,
    power: np.ndarray,
    missing: np.ndarray,
    floor: float,
    lengths: np.ndarray,
    doubts: list[str],
) -> list[str]:
    name, share = Path(table.source).name, missing.mean()
    if table.is_best_few:
        fill_unreported(power, missing, floor)
        if share > 0.5:
            doubts.append(
                f"{name} has only {(~missing).sum(axis=1).mean():.3g} of {power.shape[1]} beams in "
                f"a sweep, which are taken as the strongest. The other {share:.0%} of the readings "
                "are given the file's weakest, which overstates the loss on a wrong beam."
            )
        return [f"{missing.sum()} unreported beam(s) given the weakest reading"]
    notes = fill_lost(power, missing, floor, lengths)
    invented = missing[np.arange(len(power)), power.argmax(axis=1)].sum()
    if share > 0.5 or invented > max(_INVENTED_SHARE * len(power), 2):
        doubts.append(
            f"{share:.0%} of the readings in {name} are missing and filled in, and one of those is "
            f"the strongest beam in {invented} of {len(power)} sweeps. If they were too weak to "
            "report, write a low level in their place."
        )
    return notes


def _row_s(times_s: np.ndarray | None, lengths: np.ndarray, doubts: list[str]) -> float | None:
    if times_s is None:
        return None
    steps = np.delete(np.diff(times_s), lengths.cumsum()[:-1] - 1)
    if not (steps := steps[np.isfinite(steps)]).size:
        return None
    if back := np.count_nonzero(steps < 0):
        doubts.append(
            f"The table's time goes back {back} time(s) within a pass. If it joins several "
            "recordings, name the column that tells them apart by adding :pass=COLUMN to the path."
        )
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


def _beam_count_error(table: SweepTable) -> InputError:
    return InputError(
        f"{table.source}: {len(table.beams)} beam column(s){f' ({table.note})' * bool(table.note)}"
        f", but {MIN_BEAMS} to {MAX_BEAMS} are needed; give a row for each sweep and a column for "
        "each beam, or name the columns after the path, as :power=FIRST..LAST, or as "
        ":beam=COLUMN,power=COLUMN if each row is a reading"
    )


def _run_lengths(labels: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.diff(starts, prepend=0, append=len(labels)).astype(np.int64)


def _lengths_from(table: Table, columns: list[int]) -> np.ndarray:
    first, *others = (_run_lengths(table.labels(column)) for column in columns)
    if any(not np.array_equal(first, other) for other in others):
        raise table.ambiguous("the one to label the passes", columns, "pass")
    if len(first) > 2 and first.max() == 1:
        raise InputError(
            f"{table.source}, {table.describe(columns[0])}: the pass label changes with every "
            "row; give all rows of a pass the same label, or keep one UE's rows with "
            f":{table.spec(columns[0])}==VALUE, or leave it out with :skip={table.spec(columns[0])}"
        )
    return first


def _read_passes(path: Path, powers: Table) -> np.ndarray:
    table = read_table(path, roles=("pass",), is_label=is_pass_name)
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
    source: str, power: np.ndarray, missing: np.ndarray
) -> tuple[list[str], np.ndarray, float]:
    """Bring linear powers into range, in place.

    Returns what was done, which readings were raised, and the weakest one.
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
    return notes, raised, float(floor)
