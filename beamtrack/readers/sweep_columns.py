"""Tell a sweep table's beams from its pass, time, index and label columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.station_forms import is_station_name
from beamtrack.readers.table import Table
from beamtrack.readers.times import read_times
from beamtrack.support.errors import InputError

_NUMBERED = "(?: ?(?:id|idx|index|no|nr|num|number|label|name))?"
# In order of preference, where a table has several.
_PASS_NAMES = [
    re.compile(f"(?:{names}){_NUMBERED}")
    for names in (
        "pass|passes|passage|episode|durchlauf|durchgang|pasada",
        "run|seq|sequence|trip|track|trajectory|drive|lap|fahrt",
        "vehicle|car|ue",
    )
]
_OTHER_NAMES = re.compile(
    r"(?:.* )?(?:time|timestamp|date|datetime|index|idx|id|label|best|angle|speed|heading)"
    r"|(?:time|best|unnamed|gps|pos|position)\b.*"
    r"|t|ts|zeit|temps|[xyz]|lat|lon|latitude|longitude|distance|class|note|notes|comment"
    r"|az|el|azimuth|elevation|theta|phi"
)
_COUNTER_NAMES = re.compile(f"(?:frame|row|sample|sweep|scan|step|slot|beam|no|nr){_NUMBERED}")
_QUANTITIES = {"rsrp", "rsrq", "rssi", "sinr", "snr", "cqi", "mean", "min", "max", "std", "median"}
_BEAM = re.compile(f"(?:tx |rx )?(?:ssb|beam|sector){_NUMBERED}")
_SWEEP = re.compile(
    f"(?:frame|sweep|scan|burst){_NUMBERED}|time ?(?:stamp)? (?:id|idx|index|no|number)"
)
_TIME = re.compile(r"time ?(stamp)?|t|ts|date ?time|zeit|temps|seconds")
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d+[-/.]\w+[-/.]\d+")


@dataclass(kw_only=True)
class SweepTable(Table):
    """A table with a row for each sweep.

    levels: [rows, beams], the readings in the columns `beams`, with NaN for none.
    passes: the columns that may label the passes.
    times_s: [rows], if they are known; `has_times` tells whether the file has a column of them.
    is_best_few: whether only the strongest beams have readings.
    """

    levels: np.ndarray
    beams: list[int]
    passes: list[int]
    times_s: np.ndarray | None
    has_times: bool
    is_best_few: bool = False


def joined(table: Table, levels: np.ndarray, used: Sequence[int], firsts: np.ndarray) -> SweepTable:
    """Sweeps that were put together from the columns `used`, of which the first has the powers.

    firsts: each sweep's first row in the table.
    """
    beams = list(range(levels.shape[1]))
    names, values, times_s = [f"beam{beam}" for beam in beams], levels, times_of(table)
    passes = named_pass_columns(table)[:1]
    if passes:
        names.append(table.names[passes[0]] or "pass")
        values = np.column_stack([levels, table.labels(passes[0])[firsts]])
    return SweepTable(
        table.source,
        values,
        names,
        [table.units[used[0]]] * len(names),
        title=f"{table.title} {table.names[used[0]]}",
        note="; ".join(table.left_out([*used, *passes, *clock_columns(table)])),
        doubts=table.doubts,
        named={role: beams for role in ("power", "loss") if role in table.named},
        levels=values[:, : len(beams)],
        beams=beams,
        passes=[len(beams)] * len(passes),
        times_s=None if times_s is None else times_s[firsts],
        has_times=bool(time_columns(table)),
    )


def time_columns(table: Table) -> list[int]:
    if (told := table.column("time")) is not None:
        return [told]
    return [c for c in table.unnamed if _TIME.fullmatch(bare_name(table.names[c]))]


def clock_columns(table: Table) -> list[int]:
    """The columns that may number the sweeps."""
    if (told := table.column("sweep")) is not None:
        return [told]
    counters = [c for c in table.unnamed if _SWEEP.fullmatch(bare_name(table.names[c]))]
    return counters + time_columns(table)


def times_of(table: Table) -> np.ndarray | None:
    """Each row's time in seconds, if one column leaves no doubt of it."""
    if len(columns := time_columns(table)) != 1:
        return None
    try:
        times_s, unit = read_times(table, columns[0])
    except InputError:
        return None
    # Small whole numbers with no unit may count milliseconds or sweeps just as well.
    is_guess = unit == "s" and not table.units[columns[0]] and not (times_s > 1e9).any()
    return None if is_guess and table.is_whole(columns[0]) else times_s


def is_pass_name(name: str) -> bool:
    return any(pattern.fullmatch(bare_name(name)) for pattern in _PASS_NAMES)


def named_pass_columns(table: Table) -> list[int]:
    if (told := table.column("pass")) is not None:
        return [told]
    names = {column: bare_name(table.names[column]) for column in table.unnamed}
    for pattern in _PASS_NAMES:
        if found := [column for column, name in names.items() if pattern.fullmatch(name)]:
            return found
    return []


def has_series_of_beams(table: Table) -> bool:
    """Whether there are numbered columns, and no column that numbers more beams than they do."""
    names = {column: bare_name(table.names[column]) for column in table.unnamed}
    count = sum(bool(re.search(r"\d", name)) for name in names.values())
    numbers = [table.values[:, c] for c, name in names.items() if _BEAM.fullmatch(name)]
    return count > 1 and all(len(np.unique(own[own >= 0])) <= count + 1 for own in numbers)


def sort_columns(table: Table) -> tuple[list[int], list[int]]:
    """The columns of the beams, and those that may label the passes."""
    passes = named_pass_columns(table)
    if told := table.named.get("power") or table.named.get("loss"):
        return told, passes
    beams = [column for column in table.unnamed if not _is_named_otherwise(table, column)]
    family = _numbered_family(table, beams)
    guessed = []
    # Numbers for names say nothing: pandas numbers a time column like any other.
    if family and any(letter.isalpha() for letter in table.names[family[0]]):
        beams = family
    else:
        beams = family or beams
        for edge in (0, -1):
            while len(beams) > 1 and (role := _role(table, beams, edge)) != "beam":
                column = beams.pop(edge)
                if role == "pass" and not re.search("[a-z]", table.names[column].lower()):
                    guessed.append(column)
    named = [set(words(table.names[column])) for column in beams]
    kinds = {frozenset(name & _QUANTITIES) for name in named} - {frozenset()}
    if not family and len(kinds) > 1:
        raise InputError(
            f"{table.source}: {table.listing(beams, 6)} are different "
            "quantities, not beams; give a column for each beam, or, if each row is a reading, "
            f"name its beam and power, as in {table.with_suffix('beam=COLUMN', power=beams[-1])}"
        )
    return table.by_number(beams), passes or guessed


def _is_named_otherwise(table: Table, column: int) -> bool:
    name = bare_name(table.names[column])
    if _COUNTER_NAMES.fullmatch(name) or is_station_name(name):
        # Over fractions, "beam" or "sweep" is a word of a title and numbers nothing.
        return table.is_whole(column)
    return is_pass_name(name) or bool(_OTHER_NAMES.fullmatch(name))


def _numbered_family(table: Table, columns: list[int]) -> list[int]:
    """The columns whose names differ only in their numbers, such as beam_0 to beam_63."""
    families: dict[str, list[int]] = defaultdict(list)
    for column in columns:
        name = table.names[column]
        if re.search(r"\d", name):
            stem = re.sub(r"\(.*?\)|\[.*?\]", "", name) if table.units[column] else name
            families[re.sub(r"[\W\d_]+", "", bare_name(stem))].append(column)
    ranked = sorted([*families.values(), [], []], key=len, reverse=True)
    largest, second = ranked[:2]
    if len(largest) < 2:
        return []
    if len(second) > 1 and len(largest) < 4 * len(second):
        # Whole numbers beside powers may be the beams that those belong to.
        numbers, powers = sorted(ranked[:2], key=lambda own: not _may_number_beams(table, own))
        is_ranked = len(numbers) == len(powers) and _may_number_beams(table, numbers)
        received = second if "tx" in words(table.names[largest[0]]) else largest
        roles = {"beam": numbers, "power": powers} if is_ranked else {"power": received}
        raise InputError(
            f"{table.source}: both {table.describe(largest[0])} and {table.describe(second[0])} "
            "start a series, so the beams are unclear; name the columns, as in "
            + table.with_suffix(**roles)
        )
    # A name out of line within the series, such as "boresight", is a beam too.
    inner = range(largest[0], largest[-1] + 1)
    return [c for c in columns if c in inner and (c in largest or not table.is_text(c))]


def _may_number_beams(table: Table, columns: list[int]) -> bool:
    return all(map(table.is_whole, columns)) and not (table.values[:, columns] < -1).any()


def _role(table: Table, beams: list[int], edge: int) -> str:
    """Judge the first or last column by how it differs from those in the middle."""
    column = beams[edge]
    if table.is_text(column):
        codes = table.labels(column) if table.text[column][0] else np.arange(len(table.values))
        dated = _DATE_OR_TIME.search(table.text[column][0])
        return "pass" if _in_runs(codes) and not dated else "label"
    rest = [other for other in beams if other != column]
    middle = rest[len(rest) // 2 :][:8] if edge == 0 else rest[: (len(rest) + 1) // 2][-8:]
    middle = [other for other in middle if not table.is_text(other)]
    own, others = table.values[:, column], table.values[:, middle]
    known = others[np.isfinite(others)]
    if len(own) < 2 or not known.size or not np.isfinite(own[0]):
        return "beam"
    own = own[np.isfinite(own)]
    steps = np.diff(own)
    if not steps.size or own.min() < 0:
        return "beam"
    low, high = known.min(), known.max()
    apart = np.mean((own < low) | (own > high)) > 0.5
    lively = np.mean(others[1:] != others[:-1]) > 0.5

    if np.all(own == np.round(own)):
        fractional = np.mean(known != np.round(known)) > 0.5
        counts = own[0] in (0, 1) and steps.any() and np.isin(steps, (0, 1)).all()
        if (fractional and lively) or (counts and (len(own) > 3 or fractional)) or high < 0:
            if own[0] > 1e8 or not _in_runs(own) or _names_strongest(table, column, rest):
                return "label"
            return "pass"
    if _is_steady(own) and not any(_is_steady(other) for other in others.T):
        return "time"
    rising = len(own) >= 8 and np.mean(steps >= 0) >= 0.9 and np.mean(steps > 0) > 0.5
    if rising and np.mean(np.diff(others, axis=0) > 0) < 0.9:
        # A beam at the edge of the sweep may rise all the way, but not far above the others.
        peak = max(np.nanmax(table.values[:, other], initial=-np.inf) for other in rest)
        if apart and own.max() > peak + abs(peak):
            return "time"
        # Nor does it rise smoothly while the other beams flicker.
        flicker = np.mean(np.diff(np.sign(np.diff(others, axis=0)), axis=0) != 0) > 0.3
        if flicker and len(own) >= 30:
            return "time"
        if flicker and edge == 0 and np.all(steps >= 0):
            raise InputError(
                f"{table.source}: {table.describe(column)} only rises, so it may be a time or a "
                f"beam; write {table.with_suffix(time=column)} or {table.with_suffix(power=beams)}"
            )
    return "beam"


def _in_runs(labels: np.ndarray) -> bool:
    return bool(2 * np.count_nonzero(np.diff(labels)) < len(labels))


def _is_steady(values: np.ndarray) -> bool:
    """Whether most steps are the same step up, as of a clock that may restart with each pass."""
    steps = np.diff(values)
    step = np.median(steps)
    return bool(len(steps) > 1 and step > 0 and np.mean(abs(steps - step) < 0.02 * step) > 0.7)


def _names_strongest(table: Table, column: int, rest: list[int]) -> bool:
    """Whether a column holds the number of each row's strongest beam."""
    rows = table.values[:: max(len(table.values) // 500, 1)]
    offset = rows[:, column] - np.nan_to_num(rows[:, rest], nan=-np.inf).argmax(axis=1)
    return bool(np.all(offset == offset[0]) and abs(offset[0]) <= 1 and np.ptp(rows[:, column]))
