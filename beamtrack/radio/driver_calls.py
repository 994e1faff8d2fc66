"""The calls of a Python driver, through which every beam is set and every reading is taken."""

import logging
import math
import time
from collections.abc import Callable

from beamtrack.radio.protocol import NOT_HEARD_DB
from beamtrack.support.errors import InputError, RunError

log = logging.getLogger(__name__)

TRIES = 3
# The pause doubles with each failure in a row: one fault costs little, and a reconnection has time.
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1e-3, 0.15
# A driver is given up after so many failures in a row, once they have lasted so long.
GIVE_UP_FAILURES, GIVE_UP_S = 20, 2.0
# Slow failures, such as timeouts, must end the run before the hook takes them for silence.
LONGEST_RUN_S = 15.0
# A quick driver's readings take no time in which a beam could settle, so each repeat waits longer.
SETTLE_STEP_S, LONGEST_SETTLE_S = 1e-3, 10e-3


class DriverCalls:
    """A call that raises, or a reading that is NaN, is tried again; a run of them is raised.

    missing_readings: the tries at a reading that failed, whether or not a later one succeeded.
    """

    def __init__(
        self,
        set_beam: Callable[[int], object],
        read_power_db: Callable[[], float | None],
        set_rx_beam: Callable[[int], object] | None = None,
    ) -> None:
        self._set_beam, self._set_rx_beam = set_beam, set_rx_beam
        self._read_power_db = read_power_db
        self.missing_readings = self._failures = 0
        self._tried_at = self._failed_s = 0.0
        self._has_read = self._has_missed_data = False

    def read(self, beam: int, rx_beam: int = 0, repeat: int = 0) -> float | None:
        """The power on these beams: None if nothing was heard, and NaN if there is no reading.

        `repeat` counts the readings of them just before, which were taken to let them settle.
        """
        for _ in range(TRIES):
            try:
                self._set(beam, rx_beam)
                if repeat:
                    time.sleep(min(repeat * SETTLE_STEP_S, LONGEST_SETTLE_S))
                reading = self._read_power_db()
            except Exception as error:
                cause = f"the driver raised {error!r:.100} on {self._named(beam, rx_beam)}"
                self._miss(cause, error)
                continue
            level = self._as_level(reading, beam, rx_beam)
            if not math.isnan(level):
                self._has_read, self._failures, self._failed_s = True, 0, 0.0
                return level if level > NOT_HEARD_DB else None
            self._miss(f"read_power_db gave NaN on {self._named(beam, rx_beam)}", None)
        return math.nan

    def hold(self, beam: int, rx_beam: int = 0) -> None:
        """Set the beams for data. Only a reading ends a run of failures."""
        for _ in range(TRIES):
            try:
                self._set(beam, rx_beam)
            except Exception as error:
                self._fail(failure := error)
            else:
                return
        if not self._has_missed_data:
            self._has_missed_data = True
            log.warning(
                "The driver raised %.100r each time that %s was set for data, so that frame's data "
                "went on whichever beam was set before. Later such frames are not reported.",
                *(failure, self._named(beam, rx_beam)),
            )

    def _set(self, beam: int, rx_beam: int) -> None:
        self._tried_at = time.monotonic()
        self._set_beam(beam)
        if self._set_rx_beam:
            self._set_rx_beam(rx_beam)

    def _as_level(self, reading: float | None, beam: int, rx_beam: int) -> float:
        try:
            level = -math.inf if reading is None else float(reading)
        except (TypeError, ValueError, OverflowError):
            level, hint = math.inf, ""
        else:
            hint = f". No power in dB is over {-NOT_HEARD_DB:g}; take 10·log10 of a linear one"
        if level > -NOT_HEARD_DB:
            raise InputError(
                f"read_power_db gave {reading!r:.60} on {self._named(beam, rx_beam)}; it must give "
                f"a power in dB, or None for a beam that was not heard{hint}"
            )
        return level

    def _miss(self, cause: str, error: Exception | None) -> None:
        if not self.missing_readings:
            log.warning(
                "A reading is missing, since %s. Such readings are tried again, and left out if "
                "they stay missing; missing_readings counts them.",
                cause,
            )
        self.missing_readings += 1
        self._fail(
            error or RunError(f"{cause}, the last of {self._failures + 1} failures in a row")
        )

    def _fail(self, error: Exception) -> None:
        # The data between the failures do not count, since a slow radio's frame is long.
        self._failed_s += time.monotonic() - self._tried_at
        self._failures += 1
        if self._has_read:
            gives_up = self._failures >= GIVE_UP_FAILURES and self._failed_s >= GIVE_UP_S
        else:
            # Enough to get past a beam or two that the array lacks.
            gives_up = self._failures >= TRIES**2
        if gives_up or (self._failures >= TRIES and self._failed_s > LONGEST_RUN_S):
            raise error
        pause_s = min(FIRST_PAUSE_S * 2 ** (self._failures - 1), LONGEST_PAUSE_S)
        self._failed_s += pause_s
        time.sleep(pause_s)

    def _named(self, beam: int, rx_beam: int) -> str:
        return f"beam {beam}" + (f" with rx beam {rx_beam}" if self._set_rx_beam else "")
