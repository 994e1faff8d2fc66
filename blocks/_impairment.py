"""What the blocks that spoil received samples share."""

import msgspec
import numpy as np

from beamtrack.blocks._messages import Burst
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param


class SampleImpairment(Block):
    """A subclass gives `spoil`."""

    inputs = {"burst": Port(Burst, "Received beacons.")}
    outputs = {"burst": Port(Burst, "The same, impaired.")}

    seed: int = param(0, "Seeds this block's draws.", low=0, high=2**63)

    def __post_init__(self) -> None:
        super().__post_init__()
        # The class's name keeps blocks with one seed independent of each other.
        self.rng = np.random.default_rng([self.seed, *type(self).__name__.encode()])

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def on_burst(self, burst: Burst) -> None:
        self.emit("burst", msgspec.structs.replace(burst, samples=self.spoil(burst.samples)))
