"""The self-test's steps. A sound radio passes each at once; a fault must show again and again."""

import dataclasses
import math
import time

import numpy as np

from beamtrack.radio.self_test import findings, pins, settling
from beamtrack.radio.self_test.findings import Finding, SelfTest
from beamtrack.radio.self_test.reader import Ended, Reader, Scanner
from beamtrack.radio.self_test.remedy import HOLDS, Remedy, index_bits
from beamtrack.radio.self_test.settling import Held

# So few beams can all cover the UE, and need not differ.
MIN_BEAMS = 4
# The readings for which a beam is held, at first and once the radio has proved slow.
SHORT_HOLD, LONG_HOLD = 6, 48
# Sweeps that find no two beams that differ, before the UE counts as unheard.
FLAT_SWEEPS = 3
# A signal on which all beams read alike may be a blocked UE's. So it must last this many readings,
# which is over a second of the paper's slots, or on a slow radio this long.
FLAT_READINGS, FLAT_S = 3000, 20.0
# A level this far over the noise is a signal, and not an error in noise_db.
SIGNAL_DB = 6.0
# The largest of 512 readings of noise is seldom this far over their median.
PEAK_DB = 12.0
# A reading that falls with the beacon's power is a signal too. So many readings tell.
LOW_POWER, POWER_READINGS = 0.01, 24
# The same samples give levels this close.
ROUNDING_DB = 1e-4
# A sweep's strongest beams, among which the strongest is sought again.
CANDIDATES = 6
# How often a way of reading must fail: the one in use, and any other.
FAILURES, LATER_FAILURES = 3, 1
# After so many sweeps that settle nothing, a question is left to the next test, a few times.
MAX_SWEEPS, MAX_TESTS = 16, 4


class Examiner:
    """Tests one radio, as often as asked. `remedy` is what the tests so far have called for."""

    def __init__(self, scanner: Scanner, remedy: Remedy | None = None) -> None:
        self._scanner, self.remedy = scanner, remedy or Remedy()
        # What the last test left in doubt: bits with their evidence, and sweeps in no clear order.
        self._doubts: dict[int, pins.BitEvidence] = {}
        self._unordered: list[np.ndarray] = []
        self._rng = np.random.default_rng(0)
        # Levels that hold little but noise, for a radio that does not know its own.
        self._floor_db, self._flat_db = math.inf, -math.inf

    def run(self) -> SelfTest:
        self._reader, self._found = Reader(self._scanner), SelfTest()
        self._began_s, self._sweeps = time.monotonic(), 0
        try:
            if self._scanner.beams > 1:
                self._examine()
        except Ended:
            self._found.is_complete = False
        self._found.remedy, self._found.readings = self.remedy, self._reader.readings
        self._found.noise_db = self._scanner.noise_db
        return self._found

    def _examine(self) -> None:
        found = self._found
        found.unchecked_bits = list(range(index_bits(self._scanner.beams)))
        found.first_sweep = sweep = self._sweep(self.remedy)
        if self._is_linear(sweep):
            found.findings.append(findings.linear_units(np.nanmin(sweep), np.nanmax(sweep)))
            return
        before = self.remedy
        if not self._find_timing(sweep):
            return
        if self.remedy.apart > before.apart:
            found.findings.append(findings.untimed())
        if self.remedy.hold > before.hold:
            found.findings.append(findings.late(self.remedy.hold))
        if self.remedy != before:
            found.sweeps = []
        found.is_complete = self._check_pins()

    def _sweep(self, remedy: Remedy) -> np.ndarray:
        """Up, down and at random, in turn."""
        beams = np.arange(self._scanner.beams)
        order = (beams, beams[::-1], self._rng.permutation(beams))[self._sweeps % 3]
        self._sweeps += 1
        sweep = np.full(len(beams), math.nan)
        for _ in range(FLAT_SWEEPS):
            if len(order := order[np.isnan(sweep[order])]):
                sweep[order] = self._reader.read(order, remedy)
        if np.isnan(sweep).mean() > 0.5:
            raise Ended
        sweep = self._reader.floored(sweep)
        self._scanner.rest_on(remedy.index(int(np.nanargmax(sweep))))
        if remedy == self.remedy:
            self._found.sweeps.append(sweep)
        return sweep

    def _is_linear(self, sweep: np.ndarray) -> bool:
        lowest, highest = self._reader.lowest_db, self._reader.highest_db
        noise_db = self._scanner.noise_db
        if not 0 <= lowest <= highest or highest == 0 or noise_db == 0:
            return False
        if noise_db is not None and noise_db < -30:
            return lowest < 1
        return bool(highest < 0.01 or 10 * abs(np.nanmedian(sweep)) < highest < 1)

    def _find_timing(self, sweep: np.ndarray) -> bool:
        """Find the quickest way of reading that is right. False if there is none, or no telling."""
        ways = self.remedy.and_slower(self._scanner.room)
        failures, held = 0, self._two_beams(sweep)
        while held and self._sweeps <= MAX_SWEEPS:
            is_right = settling.reads_right(self._reader, held, ways[0], self._rng)
            # Among so many ways, a wrong one could pass once by chance.
            if is_right and ways[0] != self.remedy:
                is_right = settling.reads_right(self._reader, held, ways[0], self._rng)
            if is_right:
                self.remedy = ways[0]
                return True
            failures += is_right is False
            if failures >= (FAILURES if ways[0] == self.remedy else LATER_FAILURES):
                failures, last = 0, ways.pop(0)
                if not ways:
                    self._found.findings.append(findings.unsettled(last.hold + 1))
                    return False
            if is_right is False:
                held = self._hold(held.beams, is_slow=ways[0].hold >= SHORT_HOLD // 2)
            if is_right is None or not held.is_clear:
                held = self._two_beams(self._sweep(ways[0]))
        return False

    def _hold(self, beams: tuple[int, int], is_slow: bool) -> Held:
        readings = LONG_HOLD if is_slow else SHORT_HOLD + 2 * self.remedy.hold
        held = settling.hold(self._reader, beams, min(readings, self._scanner.room), self.remedy)
        if held.is_clear or self._found.contrast_db is None:
            self._found.steps = held.levels
        if held.is_clear:
            self._found.contrast_db = float(held.difference.db)
            settled = held.levels[0, :, held.levels.shape[-1] // 2 :]
            self._found.repeat_db = _spread_db(settled)
        return held

    def _two_beams(self, sweep: np.ndarray) -> Held | None:
        """A strong beam and a weak one. If none can be found, the findings say why."""
        first_reading, way, peaks = self._reader.readings, self.remedy, []
        contrasts: list[float] = []
        while True:
            ranked = np.argsort(sweep)[: np.count_nonzero(~np.isnan(sweep))]
            strong = self._strongest(ranked[-CANDIDATES:], way) if contrasts else ranked[-1]
            beams = int(strong), int(ranked[len(ranked) // 8])
            peaks.append(sweep[ranked[-1]] > np.nanmedian(sweep) + PEAK_DB)
            held = self._hold(beams, is_slow=False)
            if way != self.remedy and peaks[-1] and not held.is_clear:
                held = self._hold(beams, is_slow=True)
            if held.is_clear:
                self._floor_db = min(self._floor_db, np.nanquantile(sweep, 0.25))
                return held
            contrasts.append(held.difference.db * (1 if held.beams == beams else -1))
            if len(contrasts) >= FLAT_SWEEPS:
                # Beams that have differed belong to a UE that is too quick or too faint to test by.
                has_differed = self._found.contrast_db is not None or np.mean(peaks) > 0.5
                flat = (
                    None if has_differed else self._why_flat(sweep, np.array(contrasts))
                )
                lasted = self._reader.readings - first_reading > FLAT_READINGS
                lasted = lasted or time.monotonic() - self._began_s > FLAT_S
                if lasted or (flat.outcome != "stops" if flat else not has_differed):
                    self._found.findings += [flat] if flat else []
                    return None
            way = self._next_way(len(contrasts), was_slow=way != self.remedy and peaks[-1])
            sweep = self._sweep(way)

    def _next_way(self, flat_sweeps: int, was_slow: bool) -> Remedy:
        """Now and then, one that no timing fault spoils; a slower one if its peak was not real."""
        if was_slow and flat_sweeps == FLAT_SWEEPS:
            hold = HOLDS[-1]
        elif flat_sweeps % FLAT_SWEEPS == FLAT_SWEEPS - 1:
            hold = SHORT_HOLD // 2
        else:
            return self.remedy
        hold = max(min(hold, self._scanner.room - 1), self.remedy.hold)
        return dataclasses.replace(self.remedy, hold=hold, apart=True)

    def _strongest(self, beams: np.ndarray, way: Remedy) -> int:
        """Read them again, since a fade or a quick UE may have misled the sweep."""
        levels = self._reader.floored(self._reader.read(np.tile(beams, 3), way))
        return int(beams[np.nan_to_num(levels, nan=-math.inf).reshape(3, -1).sum(axis=0).argmax()])

    def _why_flat(self, sweep: np.ndarray, contrasts: np.ndarray) -> Finding | None:
        """None if the beams do differ, but too little for a test."""
        reader, noise_db = self._reader, self._scanner.noise_db
        if not math.isfinite(reader.lowest_db):
            return findings.unheard(None)
        level_db = float(np.nanmedian(sweep))
        is_constant = reader.highest_db - min(reader.lowest_db, level_db) < ROUNDING_DB
        differ = contrasts.mean() > 1 + 3 * contrasts.std(ddof=1) / math.sqrt(len(contrasts))
        if differ or (len(sweep) < MIN_BEAMS and not is_constant):
            return None
        if level_db < reader.lowest_db:
            return findings.unheard(None)
        self._floor_db, self._flat_db = min(self._floor_db, level_db), max(self._flat_db, level_db)
        # A level that has been much lower before is a signal too, wherever the noise lies.
        swing_db = self._flat_db - self._floor_db - 2 * float(np.nanstd(sweep))
        over_db = swing_db if noise_db is None else max(swing_db, level_db - noise_db)
        if is_constant:
            return findings.frozen(level_db) if over_db > SIGNAL_DB else findings.unheard(level_db)
        beams = self._rng.integers(len(sweep), size=POWER_READINGS)
        full, low = (reader.read(beams, self.remedy, power) for power in (1.0, LOW_POWER))
        db, error_db, _ = reader.difference(full, low)
        if db > max(SIGNAL_DB, settling.SURE * error_db):
            return findings.unswitched(max(over_db, db), by_level_alone=False)
        if over_db > SIGNAL_DB:
            return findings.unswitched(over_db, by_level_alone=swing_db <= SIGNAL_DB)
        return findings.unheard(None)

    def _check_pins(self) -> bool:
        """Whether every doubt was settled."""
        found, beams = self._found, self._scanner.beams
        bits = [self._doubts.get(bit) or pins.BitEvidence(bit) for bit in range(index_bits(beams))]
        doubted, is_reversed = bits, None
        for count in range(MAX_SWEEPS):
            sweep = found.sweeps[-1] if found.sweeps and not count else self._sweep(self.remedy)
            for bit in doubted:
                bit.compare(self._reader, sweep, self.remedy, self._rng)
            # A bit whose beams all point away from the UE does no harm for now.
            doubted = [
                b for b in doubted if not (b.is_alive or b.is_dead) and (b.pairs or count < 1)
            ]
            sweeps = np.array([*self._unordered, *found.sweeps])
            is_reversed = is_reversed or pins.is_reversed(sweeps, self._rng)
            if not doubted and is_reversed is not None:
                break
        found.unchecked_bits = [b.bit for b in bits if not (b.is_alive or b.is_dead)]
        found.bits_db = [bit.difference_db for bit in bits]
        found.findings += [findings.broken_pin(b.bit, b.pairs[0]) for b in bits if b.is_dead]
        if is_reversed and not (self.remedy.reversed_bits or any(b.is_dead for b in bits)):
            can_remedy = pins.reversed_order(beams).max() < self._scanner.indices
            found.findings.append(findings.reversed_pins(len(bits), can_remedy))
            if can_remedy:
                self.remedy = dataclasses.replace(self.remedy, reversed_bits=len(bits))
        enough = range(pins.COMPARISONS, MAX_TESTS * MAX_SWEEPS * pins.COMPARISONS)
        self._doubts = {bit.bit: bit for bit in doubted if len(bit.pairs) in enough}
        # Lobes in other places, once the UE has moved, may yet settle the order.
        is_new = len(self._unordered) < MAX_TESTS * MAX_SWEEPS
        self._unordered = [*sweeps] if is_reversed is None and is_new else []
        return not (self._doubts or self._unordered)


def _spread_db(scans: np.ndarray) -> float | None:
    """The standard deviation of a reading, from successive ones, and robust to lost ones."""
    steps = np.abs(np.diff(scans)).ravel()
    steps = np.sort(steps[~np.isnan(steps)])
    return float(steps.mean() * math.sqrt(math.pi) / 2) if len(steps) else None
