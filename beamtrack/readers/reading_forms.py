"""Readings that each name their beam or station, put together into sweeps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamtrack.readers.gaps import lists_best_few
from beamtrack.readers.levels import levels_of
from beamtrack.readers.reading_columns import ReadingColumns
from beamtrack.readers.station_forms import MAX_STATIONS, check_stations
from beamtrack.readers.sweep_checks import refuse_mixed, repeating_labels
from beamtrack.readers.sweep_columns import (
    SweepTable,
    clock_columns,
    joined,
    named_pass_columns,
    times_of,
)
from beamtrack.readers.sweep_numbers import Readings, codes, sweep_numbers
from beamtrack.readers.table import Table, check_size
from beamtrack.support.errors import InputError

# Beam numbers that start above this, the last of 5G's, do not count from 0.
_LAST_SSB = 63
# 5G reports all but the best beam as differences from it, of up to this much.
_MOST_DIFFERENCE_DB = 30.0


def from_readings(table: Table, columns: ReadingColumns) -> SweepTable:
    """From a row for each reading, or for the best few, or for all the beams of one station."""
    readings = _readings(table, columns)
    used = [*columns.powers, *columns.beams, *columns.stations]
    if columns.beams:
        form = "the best beams in each row" if columns.is_ranked else "a reading a row"
        by = f"{table.listing(columns.powers, 2)} by {table.listing(columns.beams, 2)}"
        table.add_note(f"{form}, of {by}")
    else:
        table.add_note(f"powers from {table.listing(columns.powers, 2)}")
    if readings.station.any():
        table.add_note(f"stations by {table.listing(columns.stations, 2)}")
    sweep, is_guess = sweep_numbers(readings)
    if (end := columns.other_end) is not None and table.labels(end).any():
        count = readings.beam.max() + 1
        pairs = replace(readings, beam=table.labels(end) * count + readings.beam, beam_ids=None)
        if (paired := _of_pairs(pairs, sweep is None)) is not None:
            table.add_note(f"{count} beams for each value of {table.describe(end)}, in turn")
            readings, sweep, is_guess, used = pairs, paired, False, [*used, end]
    if sweep is None:
        raise _no_sweeps(table, readings, used)
    if is_guess:
        table.doubts.append(
            f"{Path(table.source).name} lists few beams a sweep, and its sweeps were told apart "
            "only by the order of the rows, which may be wrong. Name the column that numbers "
            f"them, as in {table.with_suffix('sweep=COLUMN')}."
        )
    levels, names, is_best_few = _pivoted(table, readings, sweep, columns.is_ranked)
    firsts = readings.row[np.unique(sweep, return_index=True)[1]]
    refuse_mixed(table, [column for column in table.columns if column not in used], firsts, levels)
    wide = joined(table, levels, used, firsts)
    wide.names[: len(names)], wide.is_best_few = names, is_best_few
    return wide


def _readings(table: Table, columns: ReadingColumns) -> Readings:
    levels = levels_of(table, columns.powers)
    if np.isnan(levels).all():
        raise InputError(f"{table.source}: there is no reading in {table.listing(columns.powers)}")
    is_listed = np.ones(levels.shape, bool)
    if columns.is_ranked:
        is_listed = _listed_ranks(table, columns, levels)
    rows, ranks = np.nonzero(is_listed)
    beam, beam_ids = _ids(table, columns.beams, rows, ranks, "beam")
    station, station_ids = _ids(table, columns.stations, rows, ranks, "station")
    remedy = "use a part of the log"
    if len(station_ids) > MAX_STATIONS and len(columns.stations) == 1:
        common = [int(np.argmax(station == own)) for own in np.argsort(-np.bincount(station))[:2]]
        kept = [table.term(rows[first], columns.stations[0]) for first in common]
        remedy = f"keep some, as in {table.with_suffix(*kept)}"
    check_stations(table.source, len(station_ids), remedy)

    numeric = [column for column in clock_columns(table) if not table.is_text(column)]
    table.refuse(np.isinf(table.numbers(numeric)), numeric, "is no time; correct it")
    passes, times_s = named_pass_columns(table), times_of(table)
    return Readings(
        row=rows,
        level=levels[rows, ranks],
        beam=beam if columns.beams or columns.is_ranked else ranks,
        station=station,
        passes=table.labels(passes[0])[rows] if passes else 0 * rows,
        clocks=sorted((table.labels(column)[rows] for column in clock_columns(table)), key=np.max),
        times_s=None if times_s is None else times_s[rows],
        beam_ids=beam_ids if columns.beams else None,
        station_ids=station_ids,
    )


def _listed_ranks(table: Table, columns: ReadingColumns, levels: np.ndarray) -> np.ndarray:
    """Which entries are readings. Those that are given as differences are changed to levels."""
    ids = [table.values[:, own] for own in (columns.beams, columns.stations) if len(own) > 1]
    is_filler = np.any([(own < 0) | (own == 255) for own in ids], axis=0) & ~np.isnan(levels)
    if 1 < is_filler.sum() < np.sum(~np.isnan(levels)) and np.ptp(levels[is_filler]) == 0:
        levels[is_filler] = np.nan
    best, others = levels[:, :1], levels[:, 1:]
    largest = np.nanmax(abs(others), initial=-np.inf)
    if 0 <= largest <= _MOST_DIFFERENCE_DB < np.nanmin(-best, initial=np.inf) < np.inf:
        others[:] = best - abs(others)
        table.add_note("the later ranks are differences from the first")
    is_listed = ~np.isnan(levels)
    if empty := np.count_nonzero(~is_listed.any(axis=1)):
        table.add_note(f"{empty} row(s) with no reading skipped")
    # The serving beam may be listed again among the best.
    for rank in range(1, levels.shape[1]):
        is_same = np.all([own[:, :rank] == own[:, [rank]] for own in (levels, *ids)], axis=0)
        is_listed[:, rank] &= ~is_same.any(axis=1)
    return is_listed


def _ids(
    table: Table, columns: Sequence[int], rows: np.ndarray, ranks: np.ndarray, role: str
) -> tuple[np.ndarray, np.ndarray]:
    """A code for each reading's beam or station, and each code's number, or NaN for a name."""
    if not columns:
        return 0 * rows, np.zeros(1)
    if len(columns) == 1 and (role == "station" or table.is_text(columns[0])):
        labels = table.labels(columns[0])[rows]
        _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
        return labels, table.values[rows[firsts], columns[0]]
    values, is_bad = table.numbers(columns), np.zeros((len(table.values), len(columns)), bool)
    is_bad[rows, ranks] = ~np.isfinite(values[rows, ranks])
    table.refuse(is_bad, columns, f"is no {role}; fill it in")
    numbers, labels = np.unique(values[rows, ranks], return_inverse=True)
    return labels, numbers


def _of_pairs(pairs: Readings, is_needed: bool) -> np.ndarray | None:
    """The sweeps of pairs of beams, unless the other end only tells which beam it had chosen."""
    for own in (pairs, replace(pairs, clocks=[])):
        sweep, _ = sweep_numbers(own)
        if sweep is not None and own.fills(sweep):
            return sweep
    return sweep_numbers(pairs)[0] if is_needed else None


def _no_sweeps(table: Table, readings: Readings, used: list[int]) -> InputError:
    clocks = clock_columns(table)
    if not readings.is_once_in(readings.row):
        return InputError(
            f"{table.source}: a beam has two different readings in one row; if they are of "
            f"different cells, name the cells' columns, as in {table.with_suffix('station=PCI*')}"
        )
    if not readings.clocks or readings.is_once_in(codes(readings.passes, readings.clocks[0])):
        return InputError(
            f"{table.source}: its readings do not form sweeps, as when only the serving beam is "
            "logged; give several beams the same time, or name the column that numbers the sweeps, "
            f"as in {table.with_suffix('sweep=COLUMN')}"
        )
    moment = codes(readings.passes, readings.clocks[0])
    for column in repeating_labels(table, [c for c in table.columns if c not in used + clocks]):
        if readings.is_once_in(codes(moment, table.labels(column)[readings.row])):
            return InputError(
                f"{table.source}: a beam is read twice at one time, once for each value of "
                f"{table.describe(column)}; keep one, as in "
                f"{table.with_suffix(table.term(0, column))}, or name it as the station or the pass"
            )
    return InputError(
        f"{table.source}: a beam is read twice at one time; keep one UE's rows and give each pass "
        "its own label, or, if the clock is slower than the sweeps, leave it out with "
        + table.with_suffix(skip=clocks or [0])
    )


def _pivoted(
    table: Table, readings: Readings, sweep: np.ndarray, is_ranked: bool
) -> tuple[np.ndarray, list[str], bool]:
    """The levels as [sweeps, beams], their columns' names, and whether they are the best few."""
    shape = [int(own.max()) + 1 for own in (sweep, readings.station, readings.beam)]
    check_size(table.source, shape[0] * shape[1] * shape[2], shape[1] * shape[2])
    power = np.full(shape, np.nan)
    power[sweep, readings.station, readings.beam] = readings.level
    is_read = ~np.isnan(power)
    # A whole station that is missing says nothing of how beams are reported.
    gaps = ~is_read & is_read.any(axis=0) & is_read.any(axis=2, keepdims=True)
    has_gaps = shape[1] == 1 or gaps.sum() > 0.05 * is_read.sum()
    is_best_few = is_ranked or bool(has_gaps and lists_best_few(power.reshape(shape[0], -1)))
    is_there = is_read.any(axis=0) | (shape[1] == 1)
    if not is_best_few:
        _fill_absent_stations(table, power)
    elif readings.beam_ids is not None and shape[2] > 1:
        power, is_there = _with_unheard_beams(table, power, readings.beam_ids)
    ids = readings.station_ids
    ids = ids if ((ids >= 0) & (ids < 1e15)).all() else np.arange(len(ids))
    prefixes = [f"station{own:.0f}_" * (len(ids) > 1) for own in ids]
    names = [f"{prefixes[station]}beam{beam}" for station, beam in np.argwhere(is_there)]
    return power[:, is_there], names, is_best_few


def _with_unheard_beams(
    table: Table, power: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the beams that were never among the best a place, so that neighbours stay neighbours."""
    places = np.arange(len(numbers))
    # Numbers that are far apart are names, or angles.
    if not np.mod(numbers, 1).any() and numbers[0] >= 0 and np.median(np.diff(numbers)) == 1:
        counts_from_1 = numbers[0] > 0 and np.log2(numbers[-1]).is_integer()
        first = numbers[0] if numbers[0] > _LAST_SSB else int(counts_from_1)
        places = (numbers - first).astype(np.int64)
        if first:
            table.add_note(f"beam 0 is the file's beam {first:.0f}")
    check_size(table.source, len(power) * power.shape[1] * int(places[-1] + 1), int(places[-1] + 1))
    wide = np.full((*power.shape[:2], places[-1] + 1), np.nan)
    wide[..., places] = power
    is_heard = np.asarray(~np.isnan(wide).all(axis=0))
    return wide, np.logical_or.accumulate(is_heard[:, ::-1], axis=1)[:, ::-1]


def _fill_absent_stations(table: Table, power: np.ndarray) -> None:
    """A station that is not reported is not heard, and interpolating it would hide its blockage."""
    if power.shape[1] > 1 and (absent := np.isnan(power).all(axis=2)).any():
        power[absent] = np.nanmin(power)
        table.doubts.append(
            f"In {Path(table.source).name}, a station is missing from a sweep {absent.sum()} "
            f"time(s) in {len(power)} sweeps. It is taken as not heard there, and given the "
            "weakest reading; if it was only not measured, fill in its rows."
        )
