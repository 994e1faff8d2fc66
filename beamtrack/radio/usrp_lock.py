"""Keeps a USRP pair usable: the lock on its latency, and its pins as outputs."""

import logging
import time
from collections import deque
from collections.abc import Callable

from beamtrack.radio.peer import Terms
from beamtrack.radio.usrp_air import Air
from beamtrack.radio.usrp_search import Search
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

# So many frames in a row whose pilot is not heard end the lock, and lie between two searches.
UNHEARD_FRAMES = 25


class Lock:
    """`catch_up()` takes in what has come of the stream. `pilots` are those sent and not read."""

    def __init__(
        self, air: Air, search: Search, terms: Terms, catch_up: Callable[[], None]
    ) -> None:
        self._air, self._stream, self._search = air, air.stream, search
        self._terms, self._catch_up = terms, catch_up
        self.pilots: deque[int] = deque()
        self.counts = dict.fromkeys(("unheard_pilots", "locks_lost", "pins_set_again"), 0)
        self._unheard = self._restarts = self._overflows = 0
        self._is_held = self._told_of_gap = False

    @property
    def has_gap(self) -> bool:
        """Whether the stream has had a gap since the pins were set up."""
        return self._stream.overflows > self._overflows or self._stream.restarts > self._restarts

    def find(self, frame: int) -> None:
        """Search until the latency is known."""
        deadline, tries = time.monotonic() + self._terms.join_s, 0
        while not (self._terms.stopping() or self._search_once(frame, True, self._only(tries))):
            tries += 1
            if time.monotonic() > deadline:
                raise RunError(
                    f"no lock: no pilot was heard in {self._terms.join_s:g} s; {self._remedy()}"
                )
            # The first try may be lost on a stream that had backed up.
            if tries == 2:
                log.warning(
                    "The receiver has no lock, as it hears no pilot on any beam: %s.",
                    self._remedy(),
                )
        # A stream that nobody read has overflowed, which is no news.
        self._restarts = self._stream.restarts
        if self.has_gap:
            self._set_up_pins()

    def has_restarted(self) -> bool:
        """True once each time that the radio's clock has gone back; `find` must follow."""
        if self._stream.restarts == self._restarts:
            return False
        log.warning(
            "The radio's clock went back, as in a restart, so its pins are set up and the lock is "
            "found anew."
        )
        self.counts["pins_set_again"] += 1
        self._air.forget()
        return True

    def keep(self, frame: int) -> None:
        """Read the pilots that have come, search if none is heard, and mend a gap."""
        self._follow_pilots()
        if self._unheard >= UNHEARD_FRAMES:
            if not self.counts["locks_lost"]:
                log.warning(
                    "The receiver has no lock: no pilot was heard for %d frames, so the latency "
                    "is searched for again until one is. See that the UE is on and in view.",
                    UNHEARD_FRAMES,
                )
            self.counts["locks_lost"] += 1
            self._search_once(frame)
        self._mend_gap()

    def set_up_again(self, frame: int) -> None:
        self._follow_pilots()
        if not self._mend_gap():
            self.counts["pins_set_again"] += 1
            if self._is_held:
                self._set_up_pins()
        if not self._is_held:
            self._search_once(frame)

    def _mend_gap(self) -> bool:
        """The stream does not show whether the radio restarted, which makes its pins inputs."""
        if self._stream.overflows == self._overflows:
            return False
        if not self._told_of_gap:
            log.warning(
                "The radio's stream had a gap, from an overflow or a restart of the radio. A "
                "restart resets the pins, so they are set up again after every gap."
            )
        self._told_of_gap = True
        self.counts["pins_set_again"] += 1
        self._set_up_pins()
        return True

    def _set_up_pins(self) -> None:
        self._overflows = self._stream.overflows
        self._air.set_up_pins(self._air.earliest())

    def _follow_pilots(self) -> None:
        air, lockstep = self._air, self._air.setup.lockstep
        frame_samples = self._terms.slots * self._terms.slot_ns * self._stream.rate_hz / 1e9
        while self.pilots:
            last = air.pilot_span(self.pilots[0])[1]
            # Under a waiting clock, what has come must not depend on the host's speed.
            if lockstep and self.pilots[0] + frame_samples < air.now():
                air.wait(last)
            elif lockstep or last > self._stream.end:
                break
            heard = air.follow(self.pilots.popleft())
            if heard is not None:
                self.counts["unheard_pilots"] += not heard
                self._unheard, self._is_held = 0 if heard else self._unheard + 1, heard

    def _only(self, tries: int) -> int | None:
        """Untimed pins send a whole search on its last beam, so most later ones try a single beam.

        Steps of the golden ratio spread those evenly over the codebook.
        """
        return int(tries * 0.618034 % 1 * self._air.beams) if tries > 2 and tries % 3 else None

    def _search_once(self, frame: int, checks_rate: bool = False, only: int | None = None) -> bool:
        self.pilots.clear()
        self._unheard = 0
        self._catch_up()
        self._is_held = self._search.run(frame, checks_rate, only)
        return self._is_held

    def _remedy(self) -> str:
        setup = self._air.setup
        queue = (
            "raise lead_s"
            if setup.queue_depth
            else "name the model with usrp, since a B200 or B210 queues only 3 commands"
        )
        return (
            f"see that the transmitter has the GPIO bank {setup.pins.bank}, since a wrong "
            "gpio_bank stops GNU Radio's sink; that its pins are wired to the array; that both "
            "radios are on and tuned alike; that sample_rate_hz is theirs; and that their clocks "
            f"agree within max_latency_s, {setup.max_latency_s:g} s. If UHD prints L, {queue}"
        )
