"""NR's beacon transmitter."""

import numpy as np

from beamtrack.blocks._messages import Action, Burst
from beamtrack.blocks._nr import CarrierBlock
from beamtrack.phy.link import Link
from beamtrack.phy.wide_beams import BURST_SLOT
from beamtrack.runtime.block import Port


class NrTx(CarrierBlock):
    """Turns a scan into a set of one-port CSI-RS, an OFDM symbol for each beam at its power.

    Every beam, or every wide one, also has an SS/PBCH block in each frame, at full power and on
    case D timing. Only those that the UE listens to are made.
    """

    inputs = {
        "link": Port(Link, "The beams, the band and the frame.", setup=True),
        "action": Port(Action, "What the policy chose."),
        "listen": Port(Action, "The beams whose blocks the UE listens to.", optional=True),
    }
    outputs = {
        "burst": Port(Burst, "OFDM samples, a row for each beam."),
        "data": Port(Action, "Data actions, passed on.", kinds=("data",)),
    }

    def on_action(self, action: Action) -> None:
        if action.data:
            self.emit("data", action)
            return
        if action.slot == BURST_SLOT:
            self.on_listen(action)
            return
        samples, start_s = self._carrier.send_csi_rs(action.beams)
        amplitude = np.sqrt(self._link.power[action.beams], dtype=np.float32)
        self._send(action, amplitude[:, None] * samples, start_s)

    def on_listen(self, action: Action) -> None:
        self._send(action, *self._carrier.send_blocks(action.beams, action.frame))

    def _send(self, action: Action, samples: np.ndarray, start_s: np.ndarray) -> None:
        place = action.episode, action.frame, action.slot, action.beams
        self.emit("burst", Burst(*place, samples, start_s=start_s))
