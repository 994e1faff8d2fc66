"""The IQ hook for a continuous stream."""

import logging
import math
from typing import TYPE_CHECKING, Any

from beamtrack.blocks._usrp import UsrpBlock
from beamtrack.blocks.iq_radio import IqRadio
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.radio.peer import Peer, Terms

log = logging.getLogger(__name__)

# A burst's way through GNU Radio and UHD to the radio; and what a waiting clock asks for.
LEAD_S, LOCKSTEP_LEAD_S = 2e-3, 50e-6
# That lead, and as long again for the samples' way back and the search, come to 10 slots of
# 400 µs against the emulator. The rest is for jitter.
REAL_TURNAROUND_SLOTS, SLOT_S = 15, 400e-6


class UsrpRadio(UsrpBlock, IqRadio):
    """Sends timed bursts and beam commands to a UHD sink, and reads a UHD source's stream.

    It finds the latency, follows drift and carrier offset, and cuts each beacon's window. A
    synchroniser follows it.
    """

    settle_s: float = param(10e-6, "From a beam's command to its burst.", low=0, high=1)
    lead_s: float | None = param(
        None, f"How long before its time a burst must leave; null is {LEAD_S:g}.", low=0, high=0.2
    )
    max_latency_s: float = param(
        0.1, "The latency is searched for this far each way.", low=1e-4, high=1
    )
    max_offset_hz: float = param(0.0, "Search beyond the carrier offset that is followed.", low=0)
    turnaround_slots: int | None = param(
        None,
        "Slots between a scan's last beacon and the next action; null is "
        f"{REAL_TURNAROUND_SLOTS}, fewer with a model and longer slots, or 1 if the clock waits.",
        low=1,
        high=200,
    )

    def validate(self) -> None:
        self._waits = self.clock_waits(emulated=self.to_radio is None)
        self.apply_models()
        self._fit_slot_to_queue()
        slots = REAL_TURNAROUND_SLOTS
        if self.queue_depth:
            slots = min(slots, math.ceil(round(slots * SLOT_S / self.slot_s, 6)))
        self.turnaround_slots = self.turnaround_slots or (1 if self._waits else slots)
        super().validate()
        if self.beams:
            self.pins().check(self.beams)
        if self.weights:
            raise InputError("pins carry a beam's index and no weights; load those into the array")

    def make_peer(self, terms: "Terms") -> "Peer":
        from beamtrack.radio.usrp_air import Setup, burst_symbols
        from beamtrack.radio.usrp_peer import UsrpPeer
        from beamtrack.radio.usrp_stream import UsrpStream

        samples = burst_symbols(self.symbols, self.guard) * self.samples_per_symbol
        needed_s = (samples + 2) / self.sample_rate_hz + self.settle_s
        if needed_s > self.slot_s:
            raise InputError(
                f"a burst of {samples} samples and settle_s take {1e6 * needed_s:.0f} µs, but a "
                f"slot has {1e6 * self.slot_s:.0f}; raise sample_rate_hz or slot_s, or lower "
                "samples_per_symbol"
            )
        self._tell_of_model()
        usual_lead_s = LOCKSTEP_LEAD_S if self._waits else LEAD_S
        setup = Setup(
            samples_per_symbol=self.samples_per_symbol,
            guard=self.guard,
            settle_s=self.settle_s,
            lead_s=usual_lead_s if self.lead_s is None else self.lead_s,
            max_latency_s=self.max_latency_s,
            lockstep=self._waits,
            pins=self.pins(),
            queue_depth=self.queue_depth,
            queue_lead_s=self._queue_lead_s,
            set_up_s=self.transmitter.set_up_s if self.transmitter else 0.0,
        )
        self._weights = self._receiver = None
        outgoing = self.or_private(self.to_radio, "to-radio")
        incoming = self.or_private(self.from_radio, "from-radio")
        stream = UsrpStream(outgoing, incoming, self.keys(), self.sample_rate_hz)
        self._requester = self._usrp = UsrpPeer(stream, terms, setup, self.beams)
        return self._usrp

    def stop(self) -> dict[str, Any]:
        result = super().stop()
        result["summary"]["radio"] |= self._usrp.estimates()
        if self.usrp or self.rx_usrp or self.queue_depth:
            brought = ("usrp", "sample_rate_hz", "gpio_bank", "queue_depth", "slot_s")
            result["summary"]["radio"] |= {name: getattr(self, name) for name in brought}
        return result

    def _fit_slot_to_queue(self) -> None:
        """A burst that the queue holds back leaves only `queue_depth - 1` slots ahead."""
        # The queue is emulated in full even where the clock waits.
        self._queue_lead_s = LEAD_S if self.lead_s is None else self.lead_s
        least_us = 1e6 * self._queue_lead_s / (self.queue_depth - 1) if self.queue_depth else 0
        self._least_slot_s = math.ceil(round(least_us, 3)) / 1e6
        if self.slot_s == SLOT_S:
            self.slot_s = max(SLOT_S, self._least_slot_s)
        elif self.slot_s < self._least_slot_s:
            raise InputError(
                f"with a queue of {self.queue_depth} commands, slots of {self.slot_s:g} s leave a "
                f"burst less than lead_s, {self._queue_lead_s:g} s; raise slot_s to "
                f"{self._least_slot_s:g}, or lower lead_s"
            )

    def _tell_of_model(self) -> None:
        if self.usrp or self.rx_usrp:
            log.info(
                "for the %s: %.9g Msamples/s, and the GPIO bank %s",
                " and the ".join(filter(None, (self.usrp, self.rx_usrp))),
                *(self.sample_rate_hz / 1e6, self.gpio_bank),
            )
        if self.slot_s == self._least_slot_s > SLOT_S:
            log.warning(
                "The transmitter queues only %d commands, and a burst must leave %g ms ahead, so "
                "a slot takes %g ms and a frame %g ms. A lower lead_s allows shorter slots, as "
                "long as UHD prints no L.",
                *(self.queue_depth, 1e3 * self._queue_lead_s),
                *(1e3 * self.slot_s, 1e3 * self.slot_s * self.slots),
            )
