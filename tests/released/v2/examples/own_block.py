"""A block of your own: beamtrack run own_block.yaml"""

import msgspec
import numpy as np

from beamtrack import Block, Port, param
from beamtrack.messages import Burst


class Jammer(Block):
    """Adds a strong pulse of noise to some of the beacons."""

    inputs = {"burst": Port(Burst)}
    outputs = {"burst": Port(Burst)}

    share: float = param(0.2, "Share of beacons that are hit.", low=0, high=1)
    power_db: float = param(35.0, "Pulse power over the receiver's noise.")
    seed: int = param(0, "Seeds the pulses.", low=0)

    def start(self) -> None:
        self.rng = np.random.default_rng(self.seed)

    def on_burst(self, burst: Burst) -> None:
        hit = self.rng.random((len(burst.beams), 1)) < self.share
        noise = self.rng.normal(size=(*burst.samples.shape, 2)) @ [1, 1j] / np.sqrt(2)
        samples = burst.samples + hit * 10 ** (self.power_db / 20) * noise
        self.emit("burst", msgspec.structs.replace(burst, samples=samples.astype(np.complex64)))
