"""The IQ hook."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._gnuradio import GnuradioBlock
from beamtrack.blocks._hook import Hook
from beamtrack.blocks._link import MAX_SLOTS
from beamtrack.blocks._messages import Action, Burst, lost_report
from beamtrack.blocks.synchroniser import SearchBlock
from beamtrack.phy.link import Link
from beamtrack.phy.synchronise import Receiver, searched_threshold
from beamtrack.phy.units import to_db
from beamtrack.radio.protocol import Description
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.radio.peer import Peer, Terms
    from beamtrack.radio.usrp_peer import UsrpPeer

# The exchange of samples and the search take about two slots of 400 µs; a third is for jitter.
PACED_TURNAROUND_SLOTS = 3


class IqRadio(GnuradioBlock, Hook, SearchBlock):
    """Sends each beacon to a radio over gr-zeromq, and takes back the samples it received.

    It stands in for the channel, and a synchroniser follows it. The search parameters here are
    for the calibration sweeps.
    """

    inputs = {
        "burst": Port(Burst, "Beacons to send."),
        "data": Port(Action, "The data phase, which ends the frame.", kinds=("data",)),
    }
    outputs = {**Hook.outputs, "burst": Port(Burst, "The windows that the radio received.")}

    to_radio: str | None = param(None, "Where we bind to feed it; null for the run's emulator.")
    from_radio: str | None = param(None, "Where we connect to read it.")
    guard: int = param(8, "Zeros at each end of a beacon: the timing search.", low=0, high=256)
    weights: Path | None = param(None, "A codebook file; each burst then carries its weights.")
    elements: int | None = param(None, "The array's elements, with `weights`.", low=1, high=4096)
    paced: bool = param(False, "Whether a pacer keeps real time, which lengthens the turnaround.")
    turnaround_slots: int | None = param(  # type: ignore[assignment]
        None,
        "Slots between a scan's last beacon and the next action; null is 1, or "
        f"{PACED_TURNAROUND_SLOTS} when paced.",
        low=1,
        high=MAX_SLOTS,
    )

    def validate(self) -> None:
        SearchBlock.validate(self)
        self.turnaround_slots = self.turnaround_slots or (
            PACED_TURNAROUND_SLOTS if self.paced else 1
        )
        if (self.to_radio is None) != (self.from_radio is None):
            raise InputError("give both to_radio and from_radio")
        if self.weights and not self.elements:
            raise InputError("with weights, give the number of elements")
        self.check_addresses(bound=self.to_radio, dialled=self.from_radio)

    def check_files(self) -> None:
        self._codebook()

    def check_radio(self, radio: Description, beams: int) -> None:
        super().check_radio(radio, beams)
        if self._weights is None and radio.wants_weights:
            raise InputError("the radio asks for weights; set weights and elements")
        if self._weights is not None and len(self._weights) != beams:
            raise InputError(f"{self.weights} holds {len(self._weights)} beams, not {beams}")

    def make_peer(self, terms: "Terms") -> "Peer":
        from beamtrack.radio.pipes import BurstPipe
        from beamtrack.radio.requester import IqRequester

        self._weights = self._codebook()
        self._receiver: Receiver | None = None
        outgoing = self.or_private(self.to_radio, "to-radio")
        incoming = self.or_private(self.from_radio, "from-radio")
        pipe = BurstPipe(outgoing, incoming, self.format, self.pattern, self.keys())
        self._requester: IqRequester | UsrpPeer = IqRequester(
            pipe, terms, self.guard, self._weights
        )
        return self._requester

    def warm_up(self, link: Link) -> None:
        """The synchroniser and the detector would fit the search on the first burst."""
        receiver = self.receiver(self.symbols, noise_power=1.0)
        receiver(np.ones((1, self.symbols + 2 * self.guard), np.complex64))
        for trials in (receiver.search.trials, receiver.search.locked_trials):
            for beams in range(1, min(link.beams, link.slots) + 1):
                searched_threshold(link.snr_db, link.rho_db, link.symbols, beams, trials)

    def gamma_of(self, scanned: Any) -> np.ndarray:
        self._receiver = self._receiver or self.receiver(self.symbols)
        _, found = self._receiver(scanned)
        return found.peak / self._receiver.noise_power

    def levels_of(self, scanned: Any) -> tuple[np.ndarray, float | None]:
        receiver = self.receiver(self.symbols)
        peak = receiver(scanned)[1].peak / self.symbols
        return to_db(np.maximum(peak, 1e-30)), float(to_db(receiver.noise_power))

    def on_burst(self, burst: Burst) -> None:
        beams, powers = self.at_radio(burst.beams)
        peer = self._tested or self._requester
        windows = peer.exchange(self.count, burst.slot, beams, powers, burst.samples)
        if windows is None:
            self.emit("report", lost_report(burst))
        else:
            self.emit("burst", msgspec.structs.replace(burst, samples=windows))

    def _codebook(self) -> np.ndarray | None:
        if not (self.weights and self.elements):
            return None
        from beamtrack.readers.weights_file import read_weights

        return read_weights(self.weights, self.elements)
