"""Each form in which sweeps are stored, turned into a table with a row for each."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from beamtrack.readers.gaps import lists_best_few
from beamtrack.readers.levels import levels_of
from beamtrack.readers.list_cells import holds_lists, spread
from beamtrack.readers.reading_columns import (
    ReadingColumns,
    is_id_name,
    is_rank_name,
    power_columns,
    reading_columns,
)
from beamtrack.readers.reading_forms import from_readings
from beamtrack.readers.station_forms import station_column
from beamtrack.readers.sweep_checks import refuse_mixed, refuse_numbers_as_beams, refuse_stray
from beamtrack.readers.sweep_columns import (
    SweepTable,
    has_series_of_beams,
    is_pass_name,
    joined,
    sort_columns,
    time_columns,
    times_of,
)
from beamtrack.readers.table import MOST_LEFT_OUT, Table, check_size
from beamtrack.readers.tables import Arrange, read_table, split_array_name
from beamtrack.support.errors import InputError

ROLES = ("power", "loss", "beam", "station", "time", "sweep", "pass")
_SWEEP_SUFFIXES = (".txt", ".csv", ".npy", ".mat")


def read_sweep_table(path: Path, arrange: Arrange) -> SweepTable:
    """A table with a row for each sweep. Its `note` says how it was put together, if it was."""
    file, suffix = split_array_name(path)
    if file.is_dir():
        return _from_folder(file, f":{suffix}" if suffix else "", arrange)
    table = read_table(path, roles=ROLES, is_label=is_pass_name, arrange=arrange)
    if {"power", "loss"} <= table.named.keys():
        raise InputError(f"{table.source}: name columns as power or as loss, not both")
    powers = [column for group in power_columns(table) for column in group]
    if indexes := [column for column in powers if _names_files(table, column)]:
        return _from_index(table, indexes, file.parent)
    table = _without_lists(table)
    table.need_numbers()
    if columns := reading_columns(table, has_series_of_beams(table)):
        return from_readings(table, columns)
    return _from_rows(table)


def _without_lists(table: Table) -> Table:
    if not (lists := [column for column in table.text if holds_lists(table, column)]):
        return table
    told = table.named.get("beam", []) + table.named.get("station", [])
    ids = [column for column in lists if column in told or is_id_name(table.names[column])]
    groups = power_columns(table)
    powers = next(filter(None, ([c for c in own if c in lists] for own in groups)), [])
    if not groups and not has_series_of_beams(table):
        powers = [column for column in lists if column not in ids] or lists
    if not table.named and len({re.sub(r"\d+$", "", table.names[c]) for c in powers}) > 1:
        raise table.ambiguous("the powers", powers, "power")
    ids = [column for column in ids if column not in powers]
    return spread(table, ids + powers, may_differ=bool(ids)) if powers else table


def _from_rows(table: Table) -> SweepTable:
    beams, passes = sort_columns(table)
    is_told = bool({"power", "loss"} & table.named.keys())
    if not is_told:
        _refuse_other_quantities(table, beams)
    is_series = len(beams) > 1 and (bool(table.named) or has_series_of_beams(table))
    if is_series and (station := station_column(table)) is not None:
        return from_readings(table, ReadingColumns(beams, [], [station]))
    levels = levels_of(table, beams) if beams else table.values[:, :0]
    aside = sorted(set(table.columns) - set(beams))
    if len(beams) > 1 and not is_told:
        refuse_stray(table, beams, levels)
        refuse_numbers_as_beams(table, beams, levels)
    if len(beams) > 1:
        refuse_mixed(table, aside, np.arange(len(levels)), levels)
    if len(levels) > 3 and any(is_id_name(table.names[c]) and table.is_counter(c) for c in aside):
        table.doubts.append(
            f"{Path(table.source).name} numbers its rows as beams or stations, but each is read as "
            "a sweep. If the sweeps are its columns, transpose it."
        )
    if aside:
        table.add_note(f"not beams: {table.listing(aside, MOST_LEFT_OUT)}")
    return SweepTable(
        **vars(table),
        levels=levels,
        beams=beams,
        passes=passes,
        times_s=times_of(table),
        has_times=bool(time_columns(table)),
        is_best_few=lists_best_few(levels),
    )


def _refuse_other_quantities(table: Table, beams: list[int]) -> None:
    names = [table.names[column] for column in beams[1:]]
    if all(map(is_rank_name, names)) and re.search(r"\d", "".join(names)):
        raise InputError(
            f"{table.source}: {table.listing(beams, 2)} hold the best few levels, and no column "
            "tells their beams; export the beam numbers too, or, if they are there, name them by "
            "adding :beam=COLUMNS,power=COLUMNS to the path"
        )
    powers = [column for group in power_columns(table) for column in group if column in beams]
    if not powers or has_series_of_beams(table):
        return
    known = table.values[:, powers][np.isfinite(table.values[:, powers])]
    others = [column for column in beams if column not in powers and known.size]
    outside = (table.values[:, others] < known.min(initial=np.inf)) | (
        table.values[:, others] > known.max(initial=-np.inf)
    )
    if len(beams) == 1 or (outside.mean(axis=0) > 0.5).any():
        # The beam of a reading changes from row to row, and comes again.
        turning = [
            column
            for column, own in enumerate(table.values[:2000].T)
            if column not in powers
            and 2 * len(np.unique(own))
            <= len(own)
            < 2 * np.sum((own[1:] > own[:-1]) | (own[1:] < own[:-1]))
        ]
        suffix = f"beam={table.spec(turning[0]) if turning else 'COLUMN'}"
        raise InputError(
            f"{table.source}: {table.describe(powers[0])} is a power, but the other columns are "
            "not beams; if each row is a reading, name its beam, as in "
            f"{table.with_suffix(suffix, power=powers[0])}, or else the beams, as power=FIRST..LAST"
        )


def _from_folder(folder: Path, suffix: str, arrange: Arrange) -> SweepTable:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    if len(indexes := [file for file in files if file.suffix.lower() == ".csv"]) == 1:
        return read_sweep_table(Path(f"{indexes[0]}{suffix}"), arrange)
    series: dict[str, list[tuple[int, Path]]] = {}
    for file in files:
        found = re.fullmatch(r"(.*?)(\d+)", file.stem)
        if found and file.suffix.lower() in _SWEEP_SUFFIXES:
            series.setdefault(found[1] + file.suffix, []).append((int(found[2]), file))
    if len(series) != 1:
        raise InputError(
            f"{folder}: this is a folder with {len(series)} series of numbered files; give a "
            "table, or a folder with one series such as power_1.txt, power_2.txt"
        )
    values = _stacked([Path(f"{file}{suffix}") for _, file in sorted(*series.values())])
    names = [f"beam{beam}" for beam in range(values.shape[1])]
    note = "a sweep from each numbered file"
    return _from_rows(Table(str(folder), values, names, [""] * len(names), note=note))


def _names_files(table: Table, column: int) -> bool:
    return table.is_text(column) and table.text[column][0].lower().endswith(_SWEEP_SUFFIXES)


def _from_index(index: Table, columns: list[int], folder: Path) -> SweepTable:
    """Columns that differ only in a last number are the arrays of one receiver, side by side."""
    stems = [re.sub(r"\d+$", "", index.names[column]) for column in columns]
    used = [c for c, stem in zip(columns, stems, strict=True) if stem == stems[0] or index.named]
    if others := [column for column in columns if column not in used]:
        index.doubts.append(
            f"{Path(index.source).name} also names files of powers in {index.listing(others)}. "
            f"To read those, write {index.with_suffix(power=others[0])}."
        )
    blocks = []
    for column in used:
        if "" in (names := index.text[column]):
            place = index.place(names.index(""), column)
            raise InputError(f"{place}: names no file; remove the row")
        blocks.append(_stacked([folder / name.replace("\\", "/") for name in names]))
    index.add_note(f"a sweep from each file in {index.listing(used)}")
    values = np.hstack(blocks)
    names, units = ([own[used[0]]] * values.shape[1] for own in (index.names, index.units))
    files = replace(index, values=values, names=names, units=units, text={})
    levels, index.note = levels_of(files, files.columns), files.note
    sweeps = joined(index, levels, used, np.arange(len(values)))
    sweeps.is_best_few = lists_best_few(sweeps.levels)
    return sweeps


def _stacked(files: list[Path]) -> np.ndarray:
    rows: list[np.ndarray] = []
    for file in files:
        table = read_table(file)
        values = table.numbers(table.columns)
        if 1 not in values.shape or (rows and values.size != rows[0].size):
            raise InputError(
                f"{file}: {len(values)} row(s) of {values.shape[1]}; each file must hold one "
                "sweep, with as many beams as the others"
            )
        check_size(str(file.parent), len(files) * values.size, values.size)
        rows.append(values.ravel())
    return np.array(rows)
