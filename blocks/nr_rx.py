"""NR's beacon receiver."""

from beamtrack.blocks._messages import Burst, Gamma
from beamtrack.blocks._nr import CarrierBlock
from beamtrack.phy.link import Link
from beamtrack.phy.wide_beams import BURST_SLOT
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError


class NrRx(CarrierBlock):
    """Measures each beam's L1-RSRP from the samples of its CSI-RS or its SS/PBCH block.

    Γ = 1 + L RSRP / σ², which has the mean of a matched filter's Γ over the link's L symbols.
    """

    inputs = {
        "link": Port(Link, "The beams, the band and the frame.", setup=True),
        "burst": Port(Burst, "Received OFDM samples."),
    }
    outputs = {
        "gamma": Port(
            Gamma, "Γ for each beam of a scan, from its CSI-RS, or of a burst of wide beams."
        ),
        "ssb": Port(Gamma, "Γ for each SS/PBCH block that `listen` asked for."),
    }

    noise_power: float = param(1.0, "σ², which is 1 in the simulated channels.", low=1e-30)

    def on_burst(self, burst: Burst) -> None:
        symbols = burst.samples.shape[1] / self._carrier.symbol_samples
        if symbols == 1:
            port, rsrp = "gamma", self._carrier.csi_rsrp(burst.samples, burst.beams)
        elif symbols == 4:
            port = "gamma" if burst.slot == BURST_SLOT else "ssb"
            rsrp = self._carrier.ss_rsrp(burst.samples, burst.beams)
        else:
            raise InputError(
                f"a beacon of {burst.samples.shape[1]} samples is neither one OFDM symbol nor "
                "four; send it with nr_tx, at this block's sample_rate_hz"
            )
        gamma = 1 + self._link.symbols * rsrp / self.noise_power
        self.emit(port, Gamma(burst.episode, burst.frame, burst.slot, burst.beams, gamma.tolist()))
