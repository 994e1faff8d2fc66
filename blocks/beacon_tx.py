"""The beacon transmitter."""

import numpy as np

from beamtrack.blocks._messages import Action, Burst
from beamtrack.phy.beacon import zadoff_chu
from beamtrack.phy.link import Link
from beamtrack.runtime.block import Block, Port


class BeaconTx(Block):
    """Turns a scan into a Zadoff-Chu beacon on each beam, at that sector's power.

    x_j = sqrt(P_j) x, where P_j is a share of full power, so that |x_j| <= 1.
    """

    inputs = {
        "link": Port(Link, "The beams and their powers.", setup=True),
        "action": Port(Action, "What the policy chose."),
    }
    outputs = {
        "burst": Port(Burst, "The beacons of a scan."),
        "data": Port(Action, "Data actions, passed on."),
    }

    def on_link(self, link: Link) -> None:
        self._amplitude = np.sqrt(link.power).astype(np.complex64)[:, None]
        self._beacon = zadoff_chu(link.symbols)

    def on_action(self, action: Action) -> None:
        if action.data:
            self.emit("data", action)
            return
        samples = self._amplitude.take(action.beams, axis=0) * self._beacon
        self.emit("burst", Burst(action.episode, action.frame, action.slot, action.beams, samples))
