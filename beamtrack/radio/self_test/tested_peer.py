"""A hook's peer with the self-test's remedies applied, and tested again when the link falters."""

import logging
import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from beamtrack.phy.levels import snr_db_of
from beamtrack.phy.units import from_db
from beamtrack.radio.peer import Peer
from beamtrack.radio.protocol import Answer
from beamtrack.radio.self_test import findings
from beamtrack.radio.self_test.ends import Ends
from beamtrack.radio.self_test.findings import SelfTest
from beamtrack.radio.self_test.procedure import MIN_BEAMS
from beamtrack.radio.self_test.reader import Ended
from beamtrack.radio.self_test.watch import Watch

log = logging.getLogger(__name__)

# A radio that has left so many requests in a row unanswered may have restarted.
GAP_REQUESTS = 3
Levels = Callable[[Any], tuple[np.ndarray, float | None]]


class TestedPeer(Peer):
    """`levels_of` turns what the peer's scan returns into levels and a noise level, in dB.

    A test, or a scan that its remedy has lengthened, takes frames that the hook does not count.
    """

    sets_power = True

    def __init__(self, peer: Peer, turnaround_slots: int, levels_of: Levels, rx_beams: int) -> None:
        super().__init__(peer.pipe, peer.terms)
        self._peer, self._turnaround, self._levels_of = peer, turnaround_slots, levels_of
        self.tally, self.grid, self.beams = peer.tally, peer.grid, peer.beams
        self.room = peer.terms.slots - turnaround_slots
        self.noise_db: float | None = None
        self._ends, self.watch = Ends(self, rx_beams), Watch()
        self._tests: list[SelfTest] = []
        self._said: set[str] = set()
        self._snr_db: float | None = None
        self._best_gamma: float | None = None
        # The radio's frame, how far it is ahead of the hook's, and its first free slot.
        self._frame = self._ahead = self._free = self._unanswered = 0
        # The outcome of the last frame that the hook did not count, until the hook has its marks.
        self._uncounted: Answer | None = None
        self._has_spilled = False

    def test_first(self) -> SelfTest:
        """As a run of its own, so that the real one has the same frames with or without it."""
        found = self._test(0)
        self._frame = self._ahead = self.grid.frame = 0
        self._uncounted = None
        return found

    def announce(self, found: SelfTest, when: str = "") -> None:
        found.announce(self._said, when)

    @property
    def indices(self) -> int:
        return self._peer.indices

    def begin_run(self) -> Answer | None:
        return self._peer.begin_run()

    def hello(self, frame: int) -> Answer | None:
        return self._peer.hello(frame)

    def resume(self, frame: int) -> None:
        self._peer.resume(frame + self._ahead)

    def close(self) -> None:
        self._peer.close()
        has_judged = any(test.bits_db or test.findings for test in self._tests)
        if len(self._tests) > 1 and self.beams >= MIN_BEAMS and not has_judged:
            log.warning(
                "No self-test could judge the radio: its beams differed too little or too "
                "unsteadily, or its scans got no answer. Try beamtrack self-test with the UE still."
            )

    def counts(self) -> dict[str, int]:
        return self._peer.counts()

    def summary(self) -> dict[str, Any]:
        return findings.summary_of(self._tests) | {"frames": self._ahead}

    def note_snr(self, snr_db: float | None) -> None:
        self._snr_db = snr_db

    def note_scan(self, gamma: float) -> None:
        self._best_gamma = max(gamma, self._best_gamma or 0.0)

    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        return self.exchange(frame, slot, beams, powers)

    def exchange(
        self, frame: int, slot: int, beams: list[int], powers: list[float], *beacons: np.ndarray
    ) -> Any:
        """With `beacons`, an IQ peer sends those samples."""
        self._frame, remedy = frame + self._ahead, self._ends.timing
        indices = [self._ends.index(beam) for beam in beams]
        if remedy.hold or remedy.apart:
            scanned = self._held_scan(slot, indices, powers, *beacons)
        else:
            scanned = self._scan(slot, indices, powers, *beacons)
        if scanned is not None:
            is_iq = isinstance(scanned, np.ndarray)
            if is_iq and self.noise_db is not None:
                energy = np.square(np.abs(scanned)).sum(axis=1).max() / from_db(self.noise_db)
                self.note_scan(energy - scanned.shape[1])
            for reading in scanned[:, 0].tolist() if is_iq else scanned.power_db or ():
                if reading is not None:
                    self.watch.note_reading(reading)
        return scanned

    def data(self, frame: int, slot: int, beam: int, power: float) -> Answer | None:
        self._frame, remedy = frame + self._ahead, self._ends.timing
        if remedy.hold or remedy.apart:
            slot = self._free if self._has_spilled else max(slot, self._free)
        self._ends.resting, self._has_spilled = self._ends.index(beam), False
        outcome = self._end_frame(slot, power)
        self.data_slot = max(self._peer.data_slot, slot)
        if outcome and self._uncounted:
            outcome.end, self._uncounted = outcome.end or self._uncounted.end, None
        if outcome and outcome.end:
            return outcome
        if outcome and self._unanswered >= GAP_REQUESTS:
            self._peer.set_up_again(self._frame)
        self._unanswered *= outcome is None
        snr_db, gamma, self._snr_db, self._best_gamma = self._snr_db, self._best_gamma, None, None
        # A tracker may read only the beams beside the one that it sends on.
        if snr_db is None and gamma is not None:
            snr_db = snr_db_of(gamma, self.terms.symbols)
        if self.watch.is_due(snr_db):
            when = f" at frame {self._frame}"
            self.announce(self._test(frame + 1), when)
        if outcome and (latest := self._uncounted):
            marks = {name: getattr(latest, name) for name in ("next_pass", "next_best", "end")}
            outcome, self._uncounted = msgspec.structs.replace(outcome, **marks), None
        return outcome

    def read(self, indices: list[int], power: float) -> np.ndarray:
        self._make_room(len(indices))
        if self.terms.stopping() or (self._uncounted and self._uncounted.end):
            raise Ended
        scanned = self._scan(self._free, indices, [power] * len(indices))
        if scanned is None:
            return np.full(len(indices), math.nan)
        levels, self.noise_db = self._levels_of(scanned)
        return levels

    def _test(self, frame: int) -> SelfTest:
        """Begin with this frame of the hook's, and leave the radio at the start of a later one."""
        grid = self.grid
        # The test waits for its slots, and what it lets go by is no fault of the loop's.
        paced, skipped, grid.paced = grid.paced, grid.skipped_frames, False
        self._frame, ahead = frame + self._ahead, self._ahead
        self._peer.is_testing = True
        try:
            found = self._examine(is_first=frame == 0)
            if self._free:
                self._skip_frame()
        finally:
            grid.paced, grid.skipped_frames, self._peer.is_testing = paced, skipped, False
        self._tests.append(found)
        is_faulty = found.verdict == "faulty"
        took = (self._ahead - ahead) * bool(frame)
        self.watch.note_test(found.is_complete or is_faulty, is_faulty, took)
        return found

    def _examine(self, is_first: bool) -> SelfTest:
        """With each later test the radio is set up anew, as it may have restarted."""
        was_heard = not is_first and (not self._tests or self._tests[-1].contrast_db is not None)
        # A fault that is known explains a flat sweep better.
        was_heard = was_heard and all(test.verdict != "faulty" for test in self._tests)
        if not (is_first or was_heard):
            self._set_up_again()
        found = self._ends.run()
        is_sure = any(each.cause in ("unswitched", "frozen") for each in found.findings)
        is_flat = found.contrast_db is None or any(f.cause == "unheard" for f in found.findings)
        # Also where they seem to differ, since a level that swings can feign that.
        if was_heard and self._set_up_again() and (is_sure or is_flat):
            again = self._ends.run()
            if again.is_heard_at_once or (again.bits_db and is_sure):
                again.findings.append(findings.pins_reset(is_sure))
            return again if again.contrast_db is not None or not is_sure else found
        return found

    def _set_up_again(self) -> bool:
        if self._free:
            self._skip_frame()
        if self._uncounted and self._uncounted.end:
            return False
        self._peer.set_up_again(self._frame)
        return True

    def _held_scan(
        self, slot: int, indices: list[int], powers: list[float], *beacons: np.ndarray
    ) -> Any:
        remedy, parts = self._ends.timing, []
        self._free = self._free if self._has_spilled else max(slot, self._free)
        for places in remedy.scans(len(indices), self.room):
            self._has_spilled |= self._make_room(len(places))
            sent = [indices[p] for p in places], [powers[p] for p in places]
            scanned = self._scan(self._free, *sent, *(each[places] for each in beacons))
            if scanned is None:
                return None
            parts.append((scanned, remedy.kept(places)))
        if isinstance(parts[0][0], np.ndarray):
            return np.concatenate([windows[kept] for windows, kept in parts])
        read = [(answer, place) for answer, kept in parts for place in kept]
        return msgspec.structs.replace(
            parts[-1][0],
            power_db=[answer.power_db[place] for answer, place in read],
            missing=[at for at, (answer, place) in enumerate(read) if place in answer.missing],
        )

    def _scan(
        self, slot: int, indices: list[int], powers: list[float], *beacons: np.ndarray
    ) -> Any:
        self._free, lost = slot + len(indices) + self._turnaround, self.tally.counts["lost"]
        scan: Any = getattr(self._peer, "exchange" if beacons else "scan")
        scanned = scan(self._frame, slot, indices, powers, *beacons)
        self._unanswered += self.tally.counts["lost"] > lost
        return scanned

    def _make_room(self, readings: int) -> bool:
        """Whether that took a new frame."""
        if is_full := bool(self._free and self._free + readings > self.room):
            self._skip_frame()
        return is_full

    def _skip_frame(self) -> None:
        self._uncounted = self._end_frame(self._free, 1.0) or self._uncounted
        self._ahead += 1
        self.grid.frame += 1

    def _end_frame(self, slot: int, power: float) -> Answer | None:
        lost = self.tally.counts["lost"]
        outcome = self._peer.data(
            self._frame, min(slot, self.terms.slots), self._ends.resting, power
        )
        self._unanswered += self.tally.counts["lost"] > lost
        self._frame, self._free = self._frame + 1, 0
        return outcome
