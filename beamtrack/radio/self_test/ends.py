"""The self-test of a link whose receiver may steer too: one end at a time, with the other held."""

import dataclasses
import math

import numpy as np

from beamtrack.radio.self_test.findings import SelfTest
from beamtrack.radio.self_test.procedure import Examiner
from beamtrack.radio.self_test.reader import Reader, Scanner
from beamtrack.radio.self_test.remedy import Remedy

# A fall that ripple and a reading's error do not explain.
MOVED_DB = 5.0


class Ends:
    """With `rx_beams`, the scanner's index of a pair is beam × rx_beams + rx beam.

    resting: the index that carries data, and on which the end that is not under test is held.
    """

    def __init__(self, scanner: Scanner, rx_beams: int = 1) -> None:
        self.scanner, self.rx_beams, self.resting = scanner, rx_beams, 0
        self._level_db = math.inf
        self._tx, self._rx = (Examiner(_End(self, is_rx)) for is_rx in (False, True))

    @property
    def timing(self) -> Remedy:
        """How long to hold a beam, and whether in a scan of its own."""
        return self._tx.remedy

    def index(self, beam: int) -> int:
        """What the radio must be told, to use this beam or pair."""
        tx, rx = divmod(beam, self.rx_beams)
        return self._tx.remedy.index(tx) * self.rx_beams + self._rx.remedy.index(rx)

    def aim(self, is_rx: bool, level_db: float) -> None:
        """Sweep the end that is held, if the level has fallen so that it may have moved."""
        if self.rx_beams > 1 and level_db < self._level_db - MOVED_DB:
            end, remedy = _End(self, is_rx), (self._rx if is_rx else self._tx).remedy
            levels = np.fmax(Reader(end).read(np.arange(end.beams), remedy), -math.inf)
            if levels.max() > level_db + MOVED_DB / 2:
                self.resting = end.paired(remedy.index(int(levels.argmax())))
            self._level_db = levels.max()
        self._level_db = max(self._level_db, level_db)

    def run(self) -> SelfTest:
        # What rests may be stale from the start.
        self._level_db = math.inf
        found = self._tx.run()
        if self.rx_beams == 1:
            return found
        _share_timing(self._tx, self._rx)
        found.name_end("transmitter")
        if not any(each.outcome == "stops" for each in found.findings):
            found.receiver = of_rx = self._rx.run()
            _share_timing(self._rx, self._tx)
            of_rx.name_end("receiver")
            # The UE is unheard only if neither end hears it.
            unheard = [each for each in found.findings if each.cause == "unheard"]
            both = [each for each in found.findings + of_rx.findings if each.cause != "unheard"]
            found.findings = both or (unheard if of_rx.contrast_db is None else [])
            found.is_complete &= of_rx.is_complete
            found.readings += of_rx.readings
        return found


class _End:
    def __init__(self, ends: Ends, is_rx: bool) -> None:
        self._ends, self._scanner, self._is_rx = ends, ends.scanner, is_rx
        self.beams = ends.rx_beams if is_rx else ends.scanner.beams // ends.rx_beams
        self.room, self.sets_power = ends.scanner.room, ends.scanner.sets_power

    @property
    def noise_db(self) -> float | None:
        return self._scanner.noise_db

    @property
    def indices(self) -> int:
        return self._scanner.indices if self._ends.rx_beams == 1 else self.beams

    def read(self, indices: list[int], power: float) -> np.ndarray:
        return self._scanner.read([self.paired(index) for index in indices], power)

    def rest_on(self, index: int, level_db: float) -> None:
        self._ends.resting = self.paired(index)
        self._ends.aim(not self._is_rx, level_db)

    def paired(self, index: int) -> int:
        count = self._ends.rx_beams
        tx, rx = divmod(self._ends.resting, count)
        return tx * count + index if self._is_rx else index * count + rx


def _share_timing(tested: Examiner, other: Examiner) -> None:
    hold, apart = tested.remedy.hold, tested.remedy.apart
    other.remedy = dataclasses.replace(other.remedy, hold=hold, apart=apart)
