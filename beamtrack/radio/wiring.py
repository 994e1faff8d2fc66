"""Faults in how an emulated radio is wired."""

from typing import Any

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.units import from_db
from beamtrack.radio.beam_index import pin_count, reverse_bits

WIRING_FAULTS = (
    *("unwired", "broken-pin", "reversed-pins", "untimed-pins", "late-switch"),
    *("stale-reading", "frozen-reading", "milliwatts", "restart"),
)
# A restart before the first frame would be none.
RESTART_FRAME = 100
# A round's beacons come back to back, and so within this of each other.
ROUND_S = 0.003


class Wiring:
    """What lies between a beam's index and its reading, with one of WIRING_FAULTS from `frame` on.

    `pin` is the broken one, counted round the index's bits.
    """

    def __init__(
        self, beams: int, fault: str | None = None, frame: int | None = None, pin: int = 0
    ) -> None:
        self._beams, self._bits, self._fault = beams, pin_count(beams), fault
        self._first = RESTART_FRAME * (fault == "restart") if frame is None else frame
        self._pin = pin % self._bits
        self.fault: str | None = None
        self._frame = self._index = 0
        self._is_reset = False
        self._reading: Any = None

    def enter(self, frame: int) -> bool:
        """Call it with each request's frame. Returns whether the radio restarts now."""
        restarts = self._fault == "restart" and self._frame < self._first <= frame
        self._is_reset |= restarts
        self._frame, self.fault = frame, self._fault if frame >= self._first else None
        return restarts

    def set_up(self) -> None:
        self._is_reset = False

    def beacon_beams(self, indices: list[int]) -> list[int]:
        """The beams on which a scan's beacons go out; NO_BEAM where an index names none."""
        before, self._index = self._index, indices[-1]
        if self.fault == "untimed-pins":
            indices = indices[-1:] * len(indices)
        elif self.fault == "late-switch":
            indices = [before, *indices[:-1]]
        return [self._beam(index) for index in indices]

    def data_beam(self, index: int) -> int:
        self._index = index
        return self._beam(index)

    def reading(self, fresh: Any) -> Any:
        """What the receiver gives, when it has just measured this power or these samples."""
        before = fresh if self._reading is None else self._reading
        if self.fault != "frozen-reading" or self._reading is None:
            self._reading = fresh
        is_old = self.fault in ("stale-reading", "frozen-reading")
        return before if is_old and np.shape(before) == np.shape(fresh) else fresh

    def power(self, fresh_db: float) -> float:
        level_db = float(self.reading(fresh_db))
        return min(float(from_db(level_db)), 300.0) if self.fault == "milliwatts" else level_db

    def _beam(self, index: int) -> int:
        if self.fault == "unwired" or self._is_reset:
            return 0
        if self.fault == "broken-pin":
            index &= ~(1 << self._pin)
        elif self.fault == "reversed-pins":
            index = reverse_bits(index, self._bits)
        return index if index < self._beams else NO_BEAM
