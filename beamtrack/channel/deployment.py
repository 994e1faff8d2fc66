"""The stations of a site together: they see the same UEs, and their beams are joined in order."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beamtrack.channel.medium import strongest_of
from beamtrack.channel.mobility.track import Tracks
from beamtrack.channel.propagation.paths import Paths
from beamtrack.channel.site import Gains, Site, drive_all, sample_all


@dataclass(frozen=True)
class Deployment:
    """sites: one for each station, with the same UE and mobility. pairs: each one's in use."""

    sites: Sequence[Site]
    pairs: Sequence[np.ndarray]

    def key(self) -> object:
        return [site.key() for site in self.sites], list(self.pairs)

    @functools.cached_property
    def all_pairs(self) -> np.ndarray:
        """[beams, 2], with the BS beams counted through all stations' codebooks."""
        firsts = np.cumsum([0, *(site.bs.beams for site in self.sites)])
        return np.concatenate([own + [at, 0] for own, at in zip(self.pairs, firsts, strict=False)])

    def crossed(self, tracks: Tracks, paths: Sequence[Paths]) -> np.ndarray:
        """[frames, BS beams, UE beams]: every pairing of those that are in use, in their order."""
        first = self.sites[0]
        ue = np.arange(first.ue.beams) if first.ue_chooses else np.unique(self.all_pairs[:, 1])
        each = (s.crossed(np.unique(own[:, 0]), ue, tracks, p) for s, own, p in self._with(paths))
        return np.concatenate([total for total, _ in each], axis=1)

    def turned(self, yaw_rad: float) -> "Deployment":
        return replace(self, sites=[site.turned(yaw_rad) for site in self.sites])

    def drive(self, rng: np.random.Generator, weight: int = 1) -> Iterator[tuple[Tracks, Any]]:
        return drive_all(self.sites, rng, weight)

    def sample(self, *most_frames: int) -> Iterator[tuple[Tracks, list[Paths]]]:
        return sample_all(self.sites, *most_frames)

    def gains(self, tracks: Tracks, paths: Sequence[Paths]) -> Gains:
        each = [site.gains(pairs, tracks, own) for site, pairs, own in self._with(paths)]
        if len(each) == 1:
            return each[0]
        steady = np.hstack([gains.steady for gains in each])
        return Gains(np.hstack([gains.total for gains in each]), steady, strongest_of(steady))

    def phasors(self, tracks: Tracks, paths: Sequence[Paths]) -> np.ndarray:
        """[frames, beams, paths] over all stations' paths; a beam has none of another station's."""
        each = [site.phasors(pairs, tracks, own) for site, pairs, own in self._with(paths)]
        if len(each) == 1:
            return each[0]
        edges = np.cumsum([(0, 0), *(own.shape[1:] for own in each)], axis=0)
        whole = np.zeros((len(tracks.lane), *edges[-1]), np.complex64)
        for own, first, end in zip(each, edges, edges[1:], strict=False):
            whole[:, first[0] : end[0], first[1] : end[1]] = own
        return whole

    def _with(self, paths: Sequence[Paths]) -> Iterator[tuple[Site, np.ndarray, Paths]]:
        return zip(self.sites, self.pairs, paths, strict=True)
