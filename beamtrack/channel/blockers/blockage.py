"""All that blocks a site's paths, as it falls on each station's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamtrack.channel.blockers.screens import holder_loss_db, screen_loss_db
from beamtrack.channel.blockers.traffic import Traffic
from beamtrack.channel.mobility.track import Tracks
from beamtrack.channel.propagation.paths import Paths
from beamtrack.channel.site import Site
from beamtrack.phy.units import LIGHT_MPS, from_db

# Bounds the memory of the bodies' positions.
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Blockage:
    """In a share `probability` of passes, the first path loses `loss_db` for `frames` frames.

    That is drawn for each station apart. The `traffic` and the holder's body are shared by all.
    """

    probability: float = 0.0
    loss_db: float = 20.0
    frames: int = 10
    traffic: Sequence[Traffic] = ()
    hold: str | None = None

    def amplitude(self, lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The factor on that path in each frame."""
        begins = np.cumsum(lengths) - lengths + rng.integers(lengths)
        since = np.arange(lengths.sum()) - np.repeat(begins, lengths)
        struck = np.repeat(rng.random(len(lengths)) < self.probability, lengths)
        return np.where(
            struck & (since >= 0) & (since < self.frames), from_db(-self.loss_db / 2), 1
        )

    def on(
        self, sites: Sequence[Site], tracks: Tracks, clear: list[Paths], rng: np.random.Generator
    ) -> list[Paths]:
        """Each station's paths as they are when blocked."""
        for paths in clear if self.probability else ():
            factor = self.amplitude(tracks.lengths, rng)
            paths.amplitude[:, 0] *= factor
            if paths.place is not None:
                paths.place[:] = 2 * paths.place + (factor < 1)
        if not (self.traffic or self.hold):
            return clear
        losses_db = self._of_traffic(sites, tracks, clear, rng)
        for site, paths, loss_db in zip(sites, clear, losses_db, strict=True):
            if self.hold:
                loss_db += holder_loss_db(
                    site.ue.local(paths.arrival, tracks.heading_rad), self.hold
                )
        return [
            replace(paths, amplitude=paths.amplitude * from_db(-loss_db / 2), place=None)
            for paths, loss_db in zip(clear, losses_db, strict=True)
        ]

    def _of_traffic(
        self, sites: Sequence[Site], tracks: Tracks, clear: list[Paths], rng: np.random.Generator
    ) -> list[np.ndarray]:
        losses_db = [np.zeros(paths.amplitude.shape) for paths in clear]
        starts = np.cumsum(tracks.lengths) - tracks.lengths
        for number, (start, length) in enumerate(zip(starts, tracks.lengths, strict=True)):
            track = tracks.part(number, number + 1)
            for bodies_in in [traffic.during(track, rng) for traffic in self.traffic]:
                for first in range(0, length, _FRAMES_AT_ONCE):
                    end = min(first + _FRAMES_AT_ONCE, length)
                    bodies, rows = bodies_in(slice(first, end)), slice(start + first, start + end)
                    for site, paths, loss_db in zip(sites, clear, losses_db, strict=True):
                        own = site.propagation
                        way = (
                            tracks.position_m[rows],
                            paths.arrival[rows],
                            np.array(own.bs_position_m),
                        )
                        loss_db[rows] += screen_loss_db(*way, bodies, LIGHT_MPS / own.carrier_hz)
        return losses_db
