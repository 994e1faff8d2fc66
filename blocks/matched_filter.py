"""The matched filter block."""

import numpy as np

from beamtrack.blocks._messages import Burst, Gamma
from beamtrack.phy.beacon import zadoff_chu
from beamtrack.phy.link import Link
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError


class MatchedFilter(Block):
    """Measures each beacon from its received symbols.

    Γ = |xᴴy|² / (σ² ‖x‖²)
    """

    inputs = {
        "link": Port(Link, "The beacon's length.", setup=True),
        "burst": Port(Burst, "Received beacons."),
    }
    outputs = {"gamma": Port(Gamma, "Γ for each beam of a round.")}

    noise_power: float = param(1.0, "σ², which is 1 in the simulated channels.", low=1e-30)

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.correlate import correlate

        self._correlate = correlate
        self._beacon = zadoff_chu(link.symbols).copy()
        self._scale = 1 / (self.noise_power * link.symbols)
        correlate(self._beacon[None], self._beacon, self._scale, np.empty(1))

    def on_burst(self, burst: Burst) -> None:
        rows, symbols = burst.samples.shape
        if symbols != len(self._beacon):
            raise InputError(
                f"a burst has {symbols} samples for a beacon of {len(self._beacon)}; "
                "put a synchroniser before this block"
            )
        gamma = np.empty(rows)
        self._correlate(burst.samples, self._beacon, self._scale, gamma)
        self.emit(
            "gamma",
            Gamma(
                burst.episode, burst.frame, burst.slot, burst.beams, gamma.tolist(), burst.trials
            ),
        )
