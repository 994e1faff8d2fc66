"""Which readings form a sweep, by their times or else by their order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Sweeps are regular if this share of them is of one size, and full with this share of the beams.
_NEARLY_ALL = 0.9
# With more readings than this at each time, the times are those of the sweeps.
_SHARED = 1.2


@dataclass(frozen=True)
class Readings:
    """An entry for each reading, but for the ids. Beams, stations and passes are codes from 0.

    row: its row in the table.
    clocks: the ranks of each column that may number the sweeps, the coarsest first.
    beam_ids, station_ids: the file's number for each code, or NaN for a name.
    """

    row: np.ndarray
    level: np.ndarray
    beam: np.ndarray
    station: np.ndarray
    passes: np.ndarray
    clocks: list[np.ndarray]
    times_s: np.ndarray | None
    beam_ids: np.ndarray | None
    station_ids: np.ndarray

    @cached_property
    def key(self) -> np.ndarray:
        """A code for each beam of each station."""
        return codes(self.station, self.beam)

    def is_once_in(self, sweep: np.ndarray) -> bool:
        return bool(codes(sweep, self.key).max() + 1 == len(sweep))

    def fills(self, sweep: np.ndarray) -> bool:
        """Whether these sweeps have nearly every beam, and more than one."""
        size = self.key.max() + 1
        return bool(size > 1 and len(sweep) > _NEARLY_ALL * (sweep.max() + 1) * size)


def codes(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Number the pairs of two codes, in rising order."""
    return np.unique(outer * (inner.max() + 1) + inner, return_inverse=True)[1]


def sweep_numbers(readings: Readings) -> tuple[np.ndarray | None, bool]:
    """Each reading's sweep, or None if they form none; and whether that is only a guess."""
    row = np.unique(readings.row, return_inverse=True)[1]
    # Rows of several readings are whole sweeps, unless each is of one station among several.
    is_mixed = codes(row, readings.station).max() > row.max()
    if is_mixed or (row.max() + 1 < len(row) and not readings.station.any()):
        return (row if readings.is_once_in(row) else None), False
    if readings.station.any():
        return _of_stations(readings, row)
    in_order = _cut(readings, np.diff(readings.beam) <= 0)
    moments = [codes(readings.passes, clock) for clock in readings.clocks]
    if shared := [moment for moment in moments if _is_shared(moment)]:
        # A table that is sorted by beam has the readings of a sweep far apart.
        options = [
            own for moment in shared for own in (_cut(readings, np.diff(moment) != 0), moment)
        ]
        sweep = next((s for s in options if _is_shared(s) and readings.is_once_in(s)), None)
        # The clock may tick within a sweep.
        is_split = sweep is not None and readings.fills(in_order) and in_order.max() < sweep.max()
        return (in_order if is_split else sweep), False
    if readings.fills(in_order):
        return in_order, False
    if (sweep := _by_pattern(readings)) is not None:
        return sweep, False
    if readings.fills(sweep := _until_repeat(readings.key, readings.passes)):
        return sweep, False
    sizes = np.bincount(in_order)
    is_guess = not _is_regular(in_order) and sizes.mean() < 0.75 * (readings.beam.max() + 1)
    return (in_order if sizes.mean() >= 2 else None), bool(is_guess)


def _of_stations(readings: Readings, row: np.ndarray) -> tuple[np.ndarray | None, bool]:
    station, passes = readings.station, readings.passes
    visit = np.concatenate([[0], np.cumsum(np.diff(passes) != 0)])
    # A table that is sorted by station goes through its passes once for each.
    visit = passes if np.count_nonzero(np.diff(station)) == station.max() else visit
    moment = codes(visit, readings.clocks[0] if readings.clocks else row)
    heard = (codes(moment, station).max() + 1) / (moment.max() + 1)
    if heard > 1.5:
        return (moment if readings.is_once_in(moment) else None), False
    order, sweep = np.argsort(moment, kind="stable"), np.empty_like(moment)
    sweep[order] = _until_repeat(readings.key[order], visit[order])
    if readings.fills(sweep):
        return sweep, False
    moment = moment if readings.is_once_in(moment) else row
    if heard > 1.05 and moment is not row:
        return moment, False
    if _is_shared(moment) and readings.is_once_in(moment):
        # Stations that take turns have their own times, and a sweep ends as one repeats.
        firsts = np.unique(moment, return_index=True)[1]
        turns = _until_repeat(station[firsts], visit[firsts])[moment]
        take_turns = np.mean(np.diff(station[firsts]) != 0) > 0.3 and readings.is_once_in(turns)
        return (turns if take_turns else moment), False
    if np.bincount(codes(sweep, station)).mean() >= 0.75 * (readings.beam.max() + 1):
        return sweep, False
    found = _by_pattern(readings)
    return (sweep, True) if found is None else (found, False)


def _by_pattern(readings: Readings) -> np.ndarray | None:
    """Sweeps whose readings come in bursts, or in equal numbers from the strongest down."""
    steps = np.diff([] if readings.times_s is None else readings.times_s)
    if steps.size and np.isfinite(steps).all():
        sweep = _cut(readings, abs(steps) > 4 * np.quantile(abs(steps), 0.3))
        if _is_shared(sweep) and readings.is_once_in(sweep):
            return sweep
    falling = _cut(readings, np.diff(readings.level) > 0)
    # Two sweeps fall as one where the link fades between them.
    place = np.arange(len(falling)) - np.searchsorted(falling, falling)
    sweep = _cut(readings, place[1:] % np.bincount(np.bincount(falling)).argmax() == 0)
    return sweep if _is_regular(falling) and readings.is_once_in(sweep) else None


def _cut(readings: Readings, is_start: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(is_start | (np.diff(readings.passes) != 0))])


def _is_shared(sweep: np.ndarray) -> bool:
    return bool(len(sweep) > _SHARED * (sweep.max() + 1))


def _is_regular(sweep: np.ndarray) -> bool:
    sizes = np.bincount(np.bincount(sweep))
    return bool(sizes.argmax() > 1 and sizes.max() >= _NEARLY_ALL * sizes.sum())


def _until_repeat(keys: np.ndarray, passes: np.ndarray) -> np.ndarray:
    numbers, seen, number, last = [], set[int](), -1, -1
    for key, own in zip(keys.tolist(), passes.tolist(), strict=True):
        if key in seen or own != last:
            number, seen, last = number + 1, set(), own
        seen.add(key)
        numbers.append(number)
    return np.array(numbers)
