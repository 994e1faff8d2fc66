"""NR's data phase."""

from typing import Any

import numpy as np

from beamtrack.blocks._messages import FrameResult, Reception
from beamtrack.blocks.data_phase import DataPhase
from beamtrack.phy.link import Link
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param


class NrDataPhase(DataPhase):
    """Sends at full power, by default at the adaptive rate, in the resource elements that are left.

    An element carries `efficiency` × log2(1 + SNR) bits. An analogue array points one way at a
    time, so a beacon takes all the elements of its symbols from the data, not only its own.
    """

    usual_rate = "adaptive"
    inputs = {**DataPhase.inputs, "link": Port(Link, "The band and the frame.", setup=True)}
    outputs = {"result": Port(FrameResult, "What the frame delivered.")}

    report_symbols: int = param(2, "Symbols to trigger a scan and report it.", low=0, high=280)

    def start(self) -> None:
        self._frames = self._probes = self._beacon_symbols = 0.0

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.nr import carrier, ofdm, ssb

        super().on_link(link)
        self._subcarriers = carrier.subcarriers(link)
        self._csi_rs_elements = carrier.csi_rs_elements(link)
        self._frame_symbols = ofdm.SYMBOLS_PER_SLOT * link.slots
        self._ssb_symbols = ssb.SYMBOLS * carrier.burst_size(link)
        self._ssb_elements = self._ssb_symbols * ssb.SUBCARRIERS

    def on_reception(self, frame: Reception) -> None:
        assert frame.snr is not None and frame.best_snr is not None
        action, beam = frame.action, frame.action.beams[0]
        share, slots = action.share, self._link.slots
        reports = share.all_reports if share else action.probes > 0
        taken = self._ssb_symbols + action.probes + self.report_symbols * reports
        if self._link.stations and action.probes:
            # The frame has charged for turning to other cells; here such a slot is a symbol.
            taken += max(action.slot - action.probes - self._link.turnaround_slots, 0)
        if frame.scored:
            weight = 1 / share.present.bit_count() if share else 1
            self._frames += weight
            self._probes += weight * action.probes
            self._beacon_symbols += weight * taken
        overhead, power = min(taken / self._frame_symbols, 1.0), self._link.data_power
        carried = (1 - overhead) * self._carried(frame.snr / power[beam], 0)
        if share:
            # The scheduler shared out the slots after the training, which here takes only symbols.
            carried *= slots / max(slots - share.first_slot, 1)
        possible = self._possible(frame.best_snr / power[frame.strongest])
        self._emit_result(frame, carried, possible, frame.mean_snr / power[beam], overhead)

    def _possible(self, snr: np.ndarray | None) -> float:
        return (1 - self._ssb_symbols / self._frame_symbols) * self._carried(snr, 0)

    def stop(self) -> dict[str, Any] | None:
        if not self._frames:
            return None
        summary = {
            "csi_rs_elements_per_frame": self._csi_rs_elements * self._probes / self._frames,
            "ssb_elements_per_frame": self._ssb_elements,
            "overhead_elements_per_frame": self._subcarriers * self._beacon_symbols / self._frames,
        }
        return {"summary": summary}
