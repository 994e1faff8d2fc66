"""A radio as the hooks see it: something to greet, to scan with, and to send data through."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from beamtrack.radio.faults import Fault, Tally
from beamtrack.radio.grid import Grid
from beamtrack.radio.pipes import Pipe
from beamtrack.radio.protocol import Answer
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

# A wait is cut into slices, so that a stop is noticed.
SLICE_S = 0.05
# While we wait for a radio, how things stand is told once they have stood so for this long.
TELL_AFTER_S = 1.5


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The frame structure, and how long the radio may take: to answer, to return, to appear.

    `grid` is the one shared with the pacer, if any.
    """

    slots: int
    symbols: int
    slot_ns: int
    timeout_s: float
    silence_s: float
    join_s: float
    stopping: Callable[[], bool] = lambda: False
    grid: Grid | None = None


class Peer(ABC):
    """Frames count from the run's start, and beams are the radio's own indices.

    A method returns None when nothing usable came back, and raises RunError on long silence.
    """

    def __init__(self, pipe: Pipe, terms: Terms) -> None:
        self.pipe, self.terms = pipe, terms
        self.tally = Tally()
        self.beams = 0
        # The slot in which the last data began, if a peer may move it.
        self.data_slot = 0
        # Whether the frame under way is a self-test's.
        self.is_testing = False
        self.grid = terms.grid or Grid(terms.slots, terms.slot_ns)
        self._heard_at = time.monotonic()
        self._standing, self._standing_since = "", self._heard_at
        self._told: set[str] = set()

    @abstractmethod
    def hello(self, frame: int) -> Answer | None:
        """Wait for the radio, and ask for its description."""

    @abstractmethod
    def scan(self, frame: int, slot: int, beams: list[int], powers: list[float]) -> Any:
        """An Answer; or for IQ, the samples."""

    @abstractmethod
    def data(self, frame: int, slot: int, beam: int, power: float) -> Answer | None:
        """Send data for the rest of the frame, and hear how it went."""

    @abstractmethod
    def resume(self, frame: int) -> None:
        """Go on after a pause of our own, which is not the radio's silence."""

    @abstractmethod
    def close(self) -> None: ...

    @property
    def indices(self) -> int:
        """How many beam indices the radio can be sent."""
        return self.beams

    def begin_run(self) -> Answer | None:
        """Start again from frame 0, and return the new greeting."""
        raise NotImplementedError

    def set_up_again(self, frame: int) -> None:  # noqa: B027
        """After what may have been a restart of the radio's."""

    def note_snr(self, snr_db: float | None) -> None:  # noqa: B027
        """What this frame has read on the beam that its data are about to take, if anything."""

    def note_scan(self, gamma: float) -> None:  # noqa: B027
        """The strongest of a scan's readings."""

    def counts(self) -> dict[str, int]:
        return dict(self.tally.counts)

    def _structure(self) -> dict[str, int]:
        return {name: getattr(self.terms, name) for name in ("slots", "symbols", "slot_ns")}

    def _scan_fields(
        self, frame: int, slot: int, beams: list[int], powers: list[float]
    ) -> dict[str, Any]:
        times = [self.grid.time_ns(frame, slot + index) for index in range(len(beams))]
        where = {"type": "scan", "frame": frame, "slot": slot}
        return {**where, "beams": beams, "powers": powers, "times_ns": times}

    def _beam_fields(
        self, kind: str, frame: int, slot: int, beam: int, power: float
    ) -> dict[str, Any]:
        where: dict[str, Any] = {"type": kind, "frame": frame, "slot": slot}
        where |= {"self_test": True} if self.is_testing and kind == "data" else {}
        return {**where, "beam": beam, "power": power, "time_ns": self.grid.time_ns(frame, slot)}

    def _tell_how_it_stands(self) -> None:
        """Call it now and then while waiting for the radio to appear."""
        shown, standing = self.pipe.diagnosis()
        # What a peer sends differs each time, but the state of things does not.
        state, now = standing.partition("beginning")[0], time.monotonic()
        if state != self._standing:
            self._standing, self._standing_since = state, now
        if now - self._standing_since > TELL_AFTER_S and state not in self._told:
            self._told.add(state)
            level = logging.WARNING if shown else logging.INFO
            log.log(level, "The radio has not answered yet: %s.", standing)

    def _check_silence(self, limit_s: float) -> None:
        if time.monotonic() - self._heard_at > limit_s:
            last = f"; the last fault was {self.tally.last}" if self.tally.last else ""
            raise RunError(
                f"the radio at {self.pipe.address} has been silent for {limit_s:g} s{last}; "
                + self.pipe.diagnosis()[1]
            )

    def _fits(self, name: str, values: Any, expected: int) -> bool:
        """Whether a list has its length, counting a fault if not."""
        count = 0 if values is None else len(values)
        if count != expected:
            kind = "truncated" if count < expected else "oversized"
            self.tally.add(kind, f"{name} has {count} values for {expected}")
        return count == expected

    def _whole_outcome(self, answer: Answer) -> bool:
        sizes = {"snr": self.terms.slots, "best_snr": self.terms.slots, "gain": self.beams}
        lists = {name: getattr(answer, name) for name in sizes}
        return all(v is None or self._fits(name, v, sizes[name]) for name, v in lists.items())

    def _count(self, fault: Fault) -> None:
        self.tally.add(fault.kind, fault)
