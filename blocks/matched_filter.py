"""The matched filter block."""

from beamtrack.blocks._messages import Burst, Gamma
from beamtrack.phy.beacon import matched_filter, zadoff_chu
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
        self._beacon = zadoff_chu(link.symbols)

    def on_burst(self, burst: Burst) -> None:
        if burst.samples.shape[1] != len(self._beacon):
            raise InputError(
                f"a burst has {burst.samples.shape[1]} samples for a beacon of "
                f"{len(self._beacon)}; put a synchroniser before this block"
            )
        gamma = matched_filter(burst.samples, self._beacon, self.noise_power).tolist()
        self.emit(
            "gamma", Gamma(burst.episode, burst.frame, burst.slot, burst.beams, gamma, burst.trials)
        )
