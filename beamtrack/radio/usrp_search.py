"""The search for a USRP pair's latency, and for how much of it is a delay and not clock offset."""

import logging
import math
from collections.abc import Callable

import numpy as np

from beamtrack.phy.pilot import PILOT_SYMBOLS, Latency, find_pilot, pilot, which_pilot
from beamtrack.phy.pulses import TAIL_SYMBOLS
from beamtrack.radio.uhd import PROBE_TAG
from beamtrack.radio.usrp_air import Air
from beamtrack.radio.usrp_rate import rate_ratio
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

# A search begins this far ahead, beyond what the two clocks may differ by.
SEARCH_LEAD_S = 0.02
# After a search, pilots this far apart measure the drift and prove the lead.
PROOF_GAP_S, PROOFS = 0.01, 3
MAX_LEAD_S = 0.2
# The shortest notice that is tried, and the finest step between two.
NOTICE_STEP_S = 1e-4
BISECTIONS = 3
# Under a waiting clock, an offset as small as this is not worth the wait to measure it.
SMALL_OFFSET_S = 1e-3


class Search:
    """Sets the latency, the carrier offset and the delay of `air`.

    `drain()` reads the stream until a waiting clock sends no more.
    """

    def __init__(self, air: Air, drain: Callable[[], None]) -> None:
        self._air, self._drain = air, drain
        self._stream, self._setup, self._rate_hz = air.stream, air.setup, air.stream.rate_hz

    def run(self, frame: int, checks_rate: bool = False, only: int | None = None) -> bool:
        """Set the pins up and find the latency. If that fails, what was known stays.

        Each beam, or `only` one, sends pilot 0, which is searched for, and then one that names it.
        """
        air, rate_hz = self._air, self._rate_hz
        before = air.latency, air.offset, air.delay
        # Free clocks drift out of any fixed range.
        known = abs(air.latency.at(air.sent_until)) if air.latency else 0.0
        air.reach = self._setup.max_latency_s * rate_hz
        air.reach += known if known > air.reach / 2 else 0.0
        reach, step = math.ceil(air.reach), max(air.step, air.queue.spacing)
        beams = range(air.beams) if only is None else [only]
        names = air.bursts(np.array([pilot(beam + 1) for beam in beams]))
        self._stream.keep_s = (2 * reach + 2 * air.beams * step) / rate_hz + 0.2
        air.latency = None
        now = air.now()
        begin = air.set_up_pins(
            max(air.sent_until, math.ceil(now + SEARCH_LEAD_S * rate_hz) + reach)
        )
        for index in range(2 * len(beams)):
            samples = names[index // 2] if index % 2 else air.pilot
            air.send(begin + index * step, beams[index // 2], samples, frame=frame)
        first, count = begin - reach, 2 * reach + (2 * len(beams) + 1) * step
        named = self._named_pilot(first, count, step, checks_rate)
        if named and named[0] in beams:
            beam, start = named
            at = begin + 2 * beams.index(beam) * step
            air.latency = Latency(at, start - air.arrival(at), air.per_symbol, rate_hz)
            latency = air.latency.at(at)
            if self._setup.lockstep:
                delay: float | None = self._delay_of_waiting_clock(latency, before[0] is None)
            else:
                delay = self._delay_of_free_clock(frame, beam, latency, start - now)
            if delay is not None:
                air.delay = delay
                if self._prove(frame, beam):
                    return True
        air.latency, air.offset, air.delay = before
        return False

    def _named_pilot(
        self, first: int, count: int, step: int, checks_rate: bool
    ) -> tuple[int, float] | None:
        """The strongest beam in these samples, and where its first burst begins."""
        air = self._air
        samples = air.cut(first, count, gaps=True) if air.wait(first + count) else None
        if samples is None:
            return None
        air.front_end.dc = complex(samples.mean())
        samples -= np.complex64(air.front_end.dc)
        if seen := find_pilot(samples, air.per_symbol):
            start, air.offset = first + seen.start - TAIL_SYMBOLS * air.per_symbol, seen.offset
            name = air.windows([start + step], PILOT_SYMBOLS)
            if name is not None and (number := which_pilot(name[0], air.beams)):
                return number - 1, start
        if checks_rate and (ratio := rate_ratio(samples, air.pilot, step, air.per_symbol)):
            raise InputError(
                f"by its pilots the transmitter samples at about {ratio * self._rate_hz:.3g} Hz, "
                f"but sample_rate_hz is {self._rate_hz:.10g}; name the radios' models with usrp "
                "and rx_usrp, or choose a rate that both can make"
            )
        return None

    def _delay_of_waiting_clock(self, latency: float, is_first: bool) -> float:
        """The clock stands at the last burst's end, and the stream's end is the receiver's time."""
        air, small = self._air, SMALL_OFFSET_S * self._rate_hz
        if 0 <= latency <= small:
            return max(air.delay, latency)
        if not is_first:
            return air.delay
        self._drain()
        offset = self._stream.end - air.sent_until
        return max(latency - (offset if latency < 0 or abs(offset) > small else 0), 0.0)

    def _delay_of_free_clock(
        self, frame: int, beam: int, latency: float, enough: float
    ) -> float | None:
        """A radio drops a late burst, so the shortest notice that is heard bounds the delay.

        A notice runs from the sending to the arrival, both on the receiver's clock, so it is free
        of the clocks' offset. It includes the way to the radio. A notice of `enough` was heard.
        """
        air, rate_hz = self._air, self._rate_hz
        air.delay = 0.0

        def is_heard(notice_s: float) -> bool:
            # One miss may be a fade.
            return any(self._is_heard(frame, beam, notice_s, {PROBE_TAG: True}) for _ in range(2))

        heard_s = enough_s = enough / rate_hz
        for _ in range(BISECTIONS):
            missed_s = NOTICE_STEP_S
            while heard_s - missed_s > max(air.lead_s / 4, NOTICE_STEP_S):
                tried_s = math.sqrt(missed_s * heard_s)
                missed_s, heard_s = (missed_s, tried_s) if is_heard(tried_s) else (tried_s, heard_s)
            # A miss that does not repeat was the host's stall, and the bound is too high.
            if missed_s == NOTICE_STEP_S or not is_heard(missed_s):
                break
            heard_s = missed_s
        if heard_s == enough_s:
            return None
        # Half the lead is left for jitter. The clocks are taken to agree if they may.
        least = max(heard_s - air.lead_s / 2, 0.0) * rate_hz
        return latency if least <= latency <= heard_s * rate_hz else least

    def _prove(self, frame: int, beam: int) -> bool:
        """Send pilots at the shortest notice, and lengthen it until they are heard."""
        air = self._air
        lead_s, heard, missed = air.lead_s, 0, 0
        while heard < PROOFS:
            if lead_s > MAX_LEAD_S:
                return False
            if self._is_heard(frame, beam, lead_s, {}):
                heard += 1
            elif (missed := missed + 1) % 2 == 0:
                # One miss may be a fade.
                lead_s, heard = max(2 * lead_s, 1e-3), 0
        if lead_s > air.lead_s:
            log.warning(
                "Bursts sent %.3g ms ahead were not heard, most likely because they reached the "
                "radio too late, so they now leave %.3g ms ahead. Set lead_s to that.",
                *(1e3 * air.lead_s, 1e3 * lead_s),
            )
        air.lead_s = lead_s
        return True

    def _is_heard(self, frame: int, beam: int, lead_s: float, tags: dict[str, bool]) -> bool:
        """Send one pilot so far ahead, when those before it have long gone."""
        air = self._air
        if not air.wait(air.pilot_span(air.sent_until)[1]):
            return False
        air.wait(math.ceil(air.arrival(math.ceil(air.now())) + PROOF_GAP_S * self._rate_hz))
        at = math.ceil(air.now() + lead_s * self._rate_hz)
        air.send(at, beam, air.pilot, frame=frame, **tags)
        return air.wait(air.pilot_span(at)[1]) and bool(air.follow(at))
