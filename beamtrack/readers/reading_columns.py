"""Find the power, beam and station of each reading, in a table that has no column for each beam."""

import re
from dataclasses import dataclass

import numpy as np

from beamtrack.readers.entries import bare_name, words
from beamtrack.readers.levels import is_loss_name
from beamtrack.readers.station_forms import STATION, station_column
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError

# In order of preference, where a table has several.
_POWER_WORDS = (
    ".*rsrps?",
    "powers?",
    "pwr",
    "rssi",
    "rss",
    "gain",
    "snr",
    "sinr",
    "level|rxlev|prx|dbm",
)
_VAGUE_WORDS = {"power", "powers", "pwr", "gain", "level"}
# With one of these, a power is more likely a setting or a statistic than the reading.
_NOT_A_READING = re.compile(
    r"\b(tx(?! beam| sector)|transmit\w*|eirp|ul|pusch|pucch|headroom|noise|interference|agc|lna"
    r"|[rt]x gain|(antenna|rf|if) gain|battery|threshold|target|offset|setting"
    r"|std|stdev|dev|sd|var|spread|min|max)\b"
)
_MOST_RECEIVED_DBM = -20.0
_NUMBERED = "(?: ?(?:id|idx|index|no|nr|num|number))?"
_BEAM = f"(?:ssb|ssbri|ss block|beam|sector|cri){_NUMBERED}"
_OTHER_END = re.compile(f"(?:(?:rx|ue|receive) ?{_BEAM}|(?:panel|array){_NUMBERED})")
_RANK = r"top|best|rank|strongest|first|second|third|fourth|st|nd|rd|th"


@dataclass(frozen=True)
class ReadingColumns:
    """A row holds a reading for each of `powers`: one, or the best few in order.

    beams, stations: a column for each power, one for all, or none.
    other_end: the column of the other end's beam, or of the panel.
    """

    powers: list[int]
    beams: list[int]
    stations: list[int]
    other_end: int | None = None

    @property
    def is_ranked(self) -> bool:
        return max(len(self.beams), len(self.stations)) > 1


def power_columns(table: Table) -> list[list[int]]:
    """The columns that are named as powers: a list for each quantity, the likeliest first."""
    if named := table.named.get("power") or table.named.get("loss"):
        return [named]
    groups: dict[tuple[bool, bool, int], list[int]] = {}
    for column in table.unnamed:
        name = _plain(table.names[column])
        is_it = [any(re.fullmatch(word, own) for own in name.split()) for word in _POWER_WORDS]
        if any(is_it := [*is_it, is_loss_name(name)]):
            is_idle = table.is_text(column) or _is_constant(table, column)
            key = bool(_NOT_A_READING.search(name)), is_idle, is_it.index(True)
            groups.setdefault(key, []).append(column)
    return [groups[key] for key in sorted(groups)]


def reading_columns(table: Table, has_series: bool) -> ReadingColumns | None:
    """None if a row is a sweep. `has_series` tells of numbered columns that are named as beams."""
    powers, *rivals = power_columns(table) or [[]]
    if len(powers) > 1 and (ranked := _ranked(table, powers)):
        return ranked
    beams = table.named.get("beam", [])
    is_told = {"power", "loss"} & table.named.keys()
    if not beams and (len(powers) > 1 if is_told else has_series):
        return None
    ends = _matching(table, _OTHER_END)[:1]
    if not beams:
        beams = _matching(table, f"(?:tx |bs )?{_BEAM}")
        beams = beams or _matching(table, f".*\\b{_BEAM}", ends) * (len(powers) == 1)
        # Of the two ends, one may stand still.
        beams, ends = (beams, ends) if beams else (ends, [])
        if ends and len(beams) == 1 and _is_constant(table, beams[0]):
            beams, ends = ends, []
    elif len(beams) == 2:
        beams, ends = beams[:1], beams[1:]
    station = station_column(table)
    if not powers and "beam" not in table.named or not beams and station is None:
        return None
    if len(beams) > 1:
        raise table.ambiguous("the beam", beams, "beam")
    if len(powers) != 1:
        others = [c for c in table.unnamed if not table.is_text(c)] or table.columns
        raise table.ambiguous("the power", powers or list(others)[::-1], "power")
    if not is_told:
        _check_power(table, powers[0], [column for group in rivals for column in group])
    stations = [] if station is None else [station]
    return ReadingColumns(powers, beams, stations, next((c for c in ends if c not in beams), None))


def is_id_name(name: str) -> bool:
    """Whether a header is that of a beam's or a station's number, or of a list of them."""
    return bool(re.fullmatch(rf"(?:.* )?(?:{_BEAM}|{STATION})(?:e?s| list)?", _plain(name)))


def is_rank_name(name: str) -> bool:
    return bool(re.search(rf"\b({_RANK}|sorted|neighbou?r)\b", " ".join(words(name))))


def _plain(name: str) -> str:
    """A header without its unit and numbers, and without what only tells its rank."""
    return " ".join(re.sub(r"\d+|\bsorted ?by \w+", " ", bare_name(name)).split())


def _matching(
    table: Table, pattern: str | re.Pattern[str], but: list[int] | None = None
) -> list[int]:
    found = [c for c in table.unnamed if re.fullmatch(pattern, bare_name(table.names[c]))]
    return [column for column in found if table.is_whole(column) and column not in (but or ())]


def _is_constant(table: Table, column: int) -> bool:
    known = table.values[:, column][~np.isnan(table.values[:, column])]
    return not table.is_text(column) and len(table.values) > 1 and bool(np.all(known == known[:1]))


def _ranked(table: Table, powers: list[int]) -> ReadingColumns | None:
    """Each power beside a column that tells whose it is, as in SSB 1, RSRP 1, SSB 2, RSRP 2."""

    def rank(column: int) -> list[int]:
        name = re.sub(r"\b(5 g|l [13])\b", "", bare_name(table.names[column]))
        return [int(digits) for digits in re.findall(r"\d{1,9}", name)]

    def ending_in(pattern: str) -> list[int]:
        names = {c: _plain(table.names[c]) for c in table.unnamed if c not in powers}
        pattern = rf"(?:.* )?(?:{pattern})(?:e?s| list)?(?: (?:{_RANK}|n))*"
        found = [c for c, name in names.items() if re.fullmatch(pattern, name)]
        return [c for c in found if table.is_whole(c) and not (table.values[:, c] < -1).all()]

    stations = table.named.get("station") or ending_in(STATION)
    beams = table.named.get("beam") or ending_in(_BEAM)
    if len(beams) < 2 and len(stations) < 2:
        beams = (
            beams if "beam" in table.named else [c for c in ending_in("id|idx|index") if rank(c)]
        )
    if max(len(beams), len(stations)) < 2:
        return None
    if not {"power", "loss", "beam"} & table.named.keys():
        # The serving beam may stand beside the list, with no rank.
        ids = beams if len(beams) >= len(stations) else stations
        shared = [own for own in map(rank, ids) if own in map(rank, powers)]
        powers, beams, stations = (
            sorted((c for c in own if rank(c) in shared), key=rank) if len(own) > 1 else own
            for own in (powers, beams, stations)
        )
    if len(stations) != len(powers):
        stations = [] if (station := station_column(table)) is None else [station]
    if len(powers) > 1 and len(beams or stations) == len(powers):
        return ReadingColumns(powers, beams, stations)
    if "beam" in table.named:
        raise InputError(
            f"{table.source}: {len(beams)} column(s) of beams, but {len(powers)} of powers; name "
            "as many of each, as in beam=SSB*,power=RSRP*"
        )
    return None


def _is_like_a_setting(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(np.all(known % 0.5 == 0) and np.all(known > _MOST_RECEIVED_DBM))


def _is_like_dbm(table: Table, column: int) -> bool:
    """Whether a column that no name explains holds levels that were received, on several beams."""
    known = table.values[:, column][~np.isnan(table.values[:, column])]
    if len(known) < 2 or _NOT_A_READING.search(_plain(table.names[column])):
        return False
    return bool(known.max() < _MOST_RECEIVED_DBM and abs(np.diff(known)).mean() > 0.5)


def _check_power(table: Table, power: int, rivals: list[int]) -> None:
    """What was received differs between readings, and rises with the other received levels."""
    name = _plain(table.names[power])
    if _is_constant(table, power) and not np.isnan(table.values[:, power]).any():
        raise InputError(
            f"{table.source}: {table.describe(power)} never changes, so it is no received power; "
            f"name the column that is, as in {table.with_suffix('power=COLUMN')}"
        )
    if _NOT_A_READING.search(name):
        table.doubts.append(
            f"{table.source}: {table.describe(power)} is taken as the received power, but is named "
            f"like a setting or a statistic. Confirm it with {table.with_suffix(power=power)}, or "
            "name another column."
        )
    if not _VAGUE_WORDS.intersection(name.split()):
        return
    if _is_like_a_setting(table.values[:, power]):
        others = [c for c in table.unnamed if c not in rivals and _is_like_dbm(table, c)]
        if others:
            raise table.ambiguous("the received power", [*others, power], "power")
    for rival in rivals:
        other = _plain(table.names[rival])
        if _NOT_A_READING.search(other) or _VAGUE_WORDS.intersection(other.split()):
            continue
        both = table.values[:5000, [power, rival]] * [1, -1 if is_loss_name(other) else 1]
        steps = np.sign(np.diff(both, axis=0)).prod(axis=1)
        if np.sum(steps < 0) > np.sum(steps > 0) / 2:
            raise table.ambiguous("the received power, as they disagree", [rival, power], "power")
