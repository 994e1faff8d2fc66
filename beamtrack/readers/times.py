"""A table's column of times, in seconds."""

import re

import numpy as np

from beamtrack.readers.entries import seconds
from beamtrack.readers.table import Table
from beamtrack.readers.units import scaled
from beamtrack.support.errors import InputError

_DAY_S = 86_400.0
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
# A Unix time since 1973 is at least this large in each unit; in seconds it would be past 5000 AD.
_UNIX_FLOORS = {"ns": 1e17, "us": 1e14, "ms": 1e11}
# Loggers that name their files by the time write it with no colons: 2024.03.24_12.11.10.
_NO_COLONS = re.compile(r"(?<=\d\d)[_ T](\d\d)[-._](\d\d)[-._](?=\d\d)")
_SERIAL_DAY_OF_1970 = 25_569


def read_times(table: Table, column: int) -> tuple[np.ndarray, str]:
    """Seconds, and what the file had."""
    if not table.is_text(column):
        values, unit = scaled(table, column, _SECONDS), table.units[column]
        if unit:
            return values, unit
        first = np.min(values, where=~np.isnan(values), initial=np.inf)
        if 1.97e13 < first < 2.1e13 and (dated := _from_digits(values)) is not None:
            return dated, "dates as YYYYMMDDhhmmss"
        unit = next((name for name, low in _UNIX_FLOORS.items() if first >= low), "s")
        return values * _SECONDS[unit], unit
    times = np.full(len(table.values), np.nan)
    for row, text in enumerate(table.text[column]):
        if text or not np.isnan(table.values[row, column]):
            if (time := parse_time(text)) is None:
                raise InputError(
                    f"{table.place(row, column)}: {table.label(row, column)[:40]!r} is no time; "
                    "write seconds, h:mm:ss or 2024-01-31 12:00:00"
                )
            times[row] = time
    return (past_midnight(times), "clock time") if np.nanmax(times) < _DAY_S else (times, "dates")


def parse_time(text: str) -> float | None:
    return seconds(_NO_COLONS.sub(r" \1:\2:", text))


def _from_digits(values: np.ndarray) -> np.ndarray | None:
    times = [np.nan if np.isnan(v) else seconds(f"{v // 1e6:.0f}T{v % 1e6:09.2f}") for v in values]
    return None if None in times else np.array(times)


def past_midnight(clock_s: np.ndarray) -> np.ndarray:
    """A clock that falls back from the last hour of the day to the first has passed midnight."""
    times, known = clock_s.copy(), ~np.isnan(clock_s)
    times[known] = np.unwrap(clock_s[known], discont=_DAY_S - 3600, period=_DAY_S)
    return times


def by_motion(
    values: np.ndarray, position_m: np.ndarray, vehicles: np.ndarray, is_gps: bool
) -> tuple[np.ndarray, str]:
    """Bare numbers as seconds, unless the motion shows them to be serial days or a clock."""
    rows = np.flatnonzero(~np.isnan(values + position_m.sum(axis=1)))
    rows = rows[np.argsort(vehicles[rows], kind="stable")]
    pairs = np.column_stack([rows[:-1], rows[1:]])
    pairs = pairs[(np.diff(vehicles[rows]) == 0) & (np.diff(values[rows]) != 0)]

    def steps(of: np.ndarray) -> np.ndarray:
        return np.asarray(abs(of[pairs[:, 1]] - of[pairs[:, 0]]))

    step, step_m = steps(values), np.hypot(*steps(position_m).T)
    if not step_m.any():
        return values, "s"
    speed, first = np.median((step_m / step)[step_m > 0]), values[rows].min()
    # Spreadsheets, MATLAB and Julian dates count days; as seconds, no road is so fast.
    if 20_000 < first < 3e6 and np.median(step) < 0.01 and speed > 1000:
        return ((values - _SERIAL_DAY_OF_1970) * _DAY_S).round(3), "serial days"
    hours, minutes, second = values // 10_000, values // 100 % 100, values % 100
    is_clock = not ((values < 0) | (hours > 23) | (minutes > 59) | (second >= 60)).any()
    # A simulation's seconds start near 0, and may pause at any time.
    if is_clock and (is_gps or np.nanmax(hours) > 0):
        clock_s = past_midnight(hours * 3600 + minutes * 60 + second)
        # Where the minute changes the two readings differ, and one fits the way that was covered.
        if (turns := steps(values // 100) > 0).any() and not turns.all():
            expected_s = np.maximum(step_m[turns] / speed, np.median(step[~turns]))
            misfit = [abs(np.log(s[turns] / expected_s)).sum() for s in (steps(clock_s), step)]
            if misfit[0] < misfit[1]:
                return clock_s, "clock time as hhmmss"
    return values, "s"
