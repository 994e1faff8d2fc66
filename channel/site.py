"""A site: two antennas, the traffic and the propagation between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamtrack.channel.paths import Antenna, Paths, Propagation, pair_phasors, power_of
from beamtrack.channel.track import Mobility, Tracks
from beamtrack.phy.link import NO_BEAM

SURVEY_SEED = 2107


class Gains(NamedTuple):
    """Path gains through some pairs. `steady` decides `strongest`; `total` is what arrives."""

    phasors: np.ndarray
    total: np.ndarray
    steady: np.ndarray
    strongest: np.ndarray


@dataclass(frozen=True)
class Site:
    """`trajectories` is how many passes its sector map and true chain are taken from."""

    bs: Antenna
    ue: Antenna
    mobility: Mobility
    propagation: Propagation
    trajectories: int = 10_000

    def key(self) -> object:
        return self.bs, self.ue, self.mobility.key(), self.propagation.key(), self.trajectories

    def drive(self, rng: np.random.Generator) -> Iterator[tuple[Tracks, Paths]]:
        for tracks in self.mobility.drive(rng):
            yield tracks, self.propagation.paths(tracks, rng)

    def sample(self, most_frames: int = 2_000_000) -> Iterator[tuple[Tracks, Paths]]:
        """The same passes every time, apart from those of any run."""
        passes = frames = 0
        for tracks, paths in self.drive(np.random.default_rng([SURVEY_SEED, 2])):
            yield tracks, paths
            passes += len(tracks.lengths)
            frames += len(tracks.lane)
            if passes >= self.trajectories or frames >= most_frames:
                return

    def gains(self, pairs: np.ndarray, tracks: Tracks, paths: Paths) -> Gains:
        phasors = pair_phasors(self.bs, self.ue, pairs, paths, tracks.heading_rad)
        power = power_of(phasors)
        steady = power[:, : paths.steady].sum(axis=1)
        total = steady if paths.steady in (None, power.shape[1]) else power.sum(axis=1)
        strongest = steady.argmax(axis=1)
        strongest[steady[np.arange(len(steady)), strongest] <= 0] = NO_BEAM
        return Gains(phasors, total, steady, strongest)
