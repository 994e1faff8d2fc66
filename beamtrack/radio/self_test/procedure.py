"""The self-test's steps. A sound radio passes each at once; a fault must show again and again."""

import dataclasses
import math
import time
from contextlib import suppress

import numpy as np

from beamtrack.radio.beam_index import index_bits
from beamtrack.radio.self_test import findings, settling
from beamtrack.radio.self_test.findings import SelfTest
from beamtrack.radio.self_test.flat import FlatSweeps, is_linear
from beamtrack.radio.self_test.pins import PinCheck, reversed_order
from beamtrack.radio.self_test.reader import End, Ended, Reader
from beamtrack.radio.self_test.remedy import HOLDS, Remedy
from beamtrack.radio.self_test.settling import Held

# So few beams can all cover the UE, and need not differ.
MIN_BEAMS = 4
# The readings for which a beam is held, at first and once the radio has proved slow; and the
# unsettled readings that prove it so.
SHORT_HOLD, LONG_HOLD, LONG_AFTER = 6, 48, 2
# Sweeps that find no two beams that differ, before the UE counts as unheard.
FLAT_SWEEPS = 3
# A signal on which all beams read alike may be a blocked UE's. So it must last this many readings,
# which is over a second of the paper's slots, or on a slow radio this long.
FLAT_READINGS, FLAT_S = 3000, 20.0
# The largest of 512 readings of noise is seldom this far over their median.
PEAK_DB = 12.0
# A sweep's strongest beams, among which the strongest is sought again.
CANDIDATES = 6
# The readings of one beam that show how well they repeat.
REPEATS = 16
# How often a way of reading must fail: the one in use, and any other.
FAILURES, LATER_FAILURES = 3, 2
# After so many sweeps that settle nothing, a question is left to the next test.
MAX_SWEEPS = 16


class Examiner:
    """Tests one radio, as often as asked. `remedy` is what the tests so far have called for."""

    def __init__(self, scanner: End) -> None:
        self._scanner, self.remedy = scanner, Remedy()
        self._rng = np.random.default_rng(0)
        self._flat, self._pins = FlatSweeps(), PinCheck(scanner.beams, self._rng)

    def run(self) -> SelfTest:
        self._reader, self._found = Reader(self._scanner), SelfTest()
        self._began_s = time.monotonic()
        # The sweeps so far, and the readings that a long hold has shown a beam to take to settle.
        self._sweeps = self._unsettled = 0
        # Since two beams last proved to differ: each sweep's contrast, and whether it had a peak.
        self._contrasts: list[float] = []
        self._peaks: list[bool] = []
        self._has_differed = self._has_signal = False
        self._found.is_complete = self._scanner.beams == 1
        with suppress(Ended):
            if not self._found.is_complete:
                self._examine()
        self._found.remedy, self._found.readings = self.remedy, self._reader.readings
        self._found.noise_db = self._scanner.noise_db
        return self._found

    def _examine(self) -> None:
        found, reader = self._found, self._reader
        found.unchecked_bits = list(range(index_bits(self._scanner.beams)))
        sweep = self._sweep(self.remedy)
        if is_linear(reader, self._as_read):
            found.findings.append(findings.linear_units(reader.lowest_db, reader.highest_db))
            return
        before, had_peak = self.remedy, _has_peak(sweep)
        if not self._find_timing(sweep):
            found.contrast_db = found.contrast_db if self._has_differed else None
            return
        found.is_heard_at_once = had_peak or self._sweeps == 1
        if self.remedy.apart > before.apart:
            found.findings.append(findings.untimed())
        if self.remedy.hold > before.hold:
            found.findings.append(findings.late(self.remedy.hold))
        if self.remedy != before:
            found.as_wired, found.sweeps = found.sweeps[-1], []
        self._check_pins()

    def _sweep(self, remedy: Remedy) -> np.ndarray:
        """Up, down and at random, in turn. Unheard beams get a level, but not in `_as_read`."""
        beams = np.arange(self._scanner.beams)
        order = (beams, beams[::-1], self._rng.permutation(beams))[self._sweeps % 3]
        self._sweeps += 1
        sweep = np.full(len(beams), math.nan)
        for _ in range(FLAT_SWEEPS):
            if len(order := order[np.isnan(sweep[order])]):
                sweep[order] = self._reader.read(order, remedy)
        if np.isnan(sweep).mean() > 0.5:
            raise Ended
        self._as_read, sweep = sweep, self._reader.floored(sweep)
        self._scanner.rest_on(remedy.index(int(np.nanargmax(sweep))), np.nanmax(sweep))
        if remedy == self.remedy:
            self._found.sweeps.append(sweep)
        return sweep

    def _find_timing(self, sweep: np.ndarray) -> bool:
        """Find the quickest way of reading that is right. False if there is none, or no telling."""
        way, *slower = self.remedy.and_slower(self._scanner.room)
        failures, held = 0, self._two_beams(sweep)
        while held and self._sweeps <= MAX_SWEEPS * (2 if way == self.remedy else 3):
            is_right = settling.reads_right(self._reader, held, way, self._rng)
            if is_right is not None:
                self._has_differed, self._contrasts, self._peaks = True, [], []
                self._flat.end(self._as_read)
            # Among so many ways, a wrong one could pass once by chance.
            if is_right and way != self.remedy:
                is_right = settling.reads_right(self._reader, held, way, self._rng)
            if is_right:
                self.remedy = way
                repeats = self._reader.read(np.full(REPEATS, held.beams[0]), way)
                self._found.repeat_db = _spread_db(repeats)
                return True
            failures += is_right is False
            before = held
            # A beam that is right at once in a scan of its own leaves no other cause.
            is_likely = way.apart and not held.unsettled_readings
            allowed = FAILURES if way == self.remedy else LATER_FAILURES * (3 if is_likely else 1)
            if failures >= allowed:
                is_slow = max(way.hold, held.unsettled_readings) >= LONG_AFTER
                held = self._hold(held.beams, is_long=is_slow)
                slower = [each for each in slower if each.hold >= self._unsettled]
                if not slower:
                    self._found.findings.append(findings.unsettled(way.hold + 1, is_sure=True))
                    return False
                failures, way = 0, slower.pop(0)
            elif is_right is False:
                held = self._hold(held.beams)
            has_moved = held.beams != before.beams or held.difference.db < before.difference.db / 2
            if is_right is None or has_moved or not held.is_clear:
                held = self._two_beams(self._sweep(self._slowed(way)))
        if way != self.remedy and not self._found.findings:
            self._found.findings.append(findings.unsettled(self.remedy.hold + 1, is_sure=False))
        return False

    def _hold(self, beams: tuple[int, int], is_long: bool = False) -> Held:
        usual = SHORT_HOLD + 2 * max(self.remedy.hold, self._unsettled)
        readings = min(LONG_HOLD if is_long else usual, LONG_HOLD, self._scanner.room)
        held = settling.hold(self._reader, beams, readings, self.remedy)
        if held.is_clear or self._found.contrast_db is None:
            self._found.steps = held.levels
        if held.is_clear:
            self._found.contrast_db = float(held.difference.db)
            self._unsettled = held.unsettled_readings if is_long else self._unsettled
        return held

    def _two_beams(self, sweep: np.ndarray) -> Held | None:
        """A strong beam and a weak one. If none can be found, the findings say why."""
        way, contrasts = self.remedy, self._contrasts
        while True:
            ranked = np.argsort(sweep)[: np.count_nonzero(~np.isnan(sweep))]
            strong = self._strongest(ranked[-CANDIDATES:], way) if contrasts else ranked[-1]
            beams = int(strong), int(ranked[len(ranked) // 8])
            held = self._hold(beams, is_long=way.hold >= HOLDS[-1])
            if held.is_clear:
                return held
            contrasts.append(held.difference.db * (1 if held.beams == beams else -1))
            self._peaks.append(_has_peak(sweep))
            if not self._peaks[-1]:
                reader = self._reader
                self._has_signal |= self._flat.add(reader, self._as_read, self.remedy, self._rng)
            takes_long = time.monotonic() - self._began_s > FLAT_S
            # A radio that is very slow shows a peak in the wrong place, or only a level.
            may_be_slow = len(contrasts) == FLAT_SWEEPS and not takes_long
            may_be_slow = may_be_slow and (self._has_signal or self._peaks[-1])
            if len(contrasts) >= FLAT_SWEEPS and not may_be_slow and self._gives_up(takes_long):
                return None
            way = self._slowed(self.remedy)
            if may_be_slow or len(contrasts) % FLAT_SWEEPS == FLAT_SWEEPS - 1:
                # Now and then, a sweep that no timing fault spoils.
                hold = HOLDS[-1] if may_be_slow else SHORT_HOLD // 2
                way = dataclasses.replace(self._slowed(way, hold), apart=True)
            sweep = self._sweep(way)

    def _gives_up(self, takes_long: bool) -> bool:
        """After a few sweeps in which no two beams differed."""
        has_lasted = self._reader.readings > FLAT_READINGS and len(self._peaks) > 3 * FLAT_SWEEPS
        has_lasted = has_lasted or (takes_long and len(self._peaks) > FLAT_SWEEPS)
        if self._has_differed or np.mean(self._peaks) > 0.5:
            # The beams do differ, but the UE is too quick or too faint to test by.
            return has_lasted
        if self._scanner.beams < MIN_BEAMS or _is_above(self._contrasts, 1.0):
            return True
        if is_over := has_lasted or not self._has_signal:
            self._found.findings.append(self._flat.finding(has_lasted))
        return is_over

    def _slowed(self, way: Remedy, hold: int = 0) -> Remedy:
        """With beams held for as long as they have been seen to need."""
        hold = min(max(way.hold, self._unsettled, hold), self._scanner.room - 1)
        return dataclasses.replace(way, hold=hold)

    def _strongest(self, beams: np.ndarray, way: Remedy) -> int:
        """Read them again, since a fade or a quick UE may have misled the sweep."""
        levels = self._reader.floored(self._reader.read(np.tile(beams, 3), way))
        return int(beams[np.nan_to_num(levels, nan=-math.inf).reshape(3, -1).sum(axis=0).argmax()])

    def _check_pins(self) -> None:
        found, pins, beams = self._found, self._pins, self._scanner.beams
        pins.begin()
        for count in range(MAX_SWEEPS):
            sweep = found.sweeps[-1] if found.sweeps and not count else self._sweep(self.remedy)
            if pins.add(self._reader, sweep, self.remedy):
                break
        found.is_complete, found.is_order_checked = not pins.is_in_doubt, pins.knows_order
        found.bits_db = [bit.difference_db for bit in pins.bits]
        found.unchecked_bits = [bit.bit for bit in pins.bits if not (bit.is_alive or bit.is_dead)]
        dead = [findings.broken_pin(bit.bit, bit.pairs[0]) for bit in pins.bits if bit.is_dead]
        found.findings += dead
        if pins.is_reversed and not (dead or self.remedy.reversed_bits):
            can_remedy = reversed_order(beams).max() < self._scanner.indices
            found.findings.append(findings.reversed_pins(len(pins.bits), can_remedy))
            if can_remedy:
                self.remedy = dataclasses.replace(self.remedy, reversed_bits=len(pins.bits))
                order = reversed_order(beams)
                found.as_wired = found.sweeps[-1]
                found.sweeps = [
                    np.append(each, math.nan)[order.clip(max=beams)] for each in found.sweeps
                ]


def _has_peak(sweep: np.ndarray) -> bool:
    return bool(np.nanmax(sweep) > np.nanmedian(sweep) + PEAK_DB)


def _is_above(values: list[float], least: float) -> bool:
    return bool(np.mean(values) > least + 3 * np.std(values, ddof=1) / math.sqrt(len(values)))


def _spread_db(levels: np.ndarray) -> float | None:
    """The standard deviation of a reading, from the steps between successive ones."""
    steps = np.abs(np.diff(levels[np.isfinite(levels)]))
    return float(steps.mean() * math.sqrt(math.pi) / 2) if len(steps) else None
