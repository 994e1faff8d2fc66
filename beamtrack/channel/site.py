"""A site: two antennas, the traffic and the propagation between them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamtrack.channel.medium import strongest_of
from beamtrack.channel.mobility.handheld import Handheld
from beamtrack.channel.mobility.track import Mobility, Tracks
from beamtrack.channel.propagation.paths import (
    Antenna,
    Paths,
    Propagation,
    crossed_gains,
    pair_phasors,
    power_of,
)
from beamtrack.support.streams import Stream, generator

SURVEY_SEED = 2107
_PATHS_AT_ONCE = 2**21


class Gains(NamedTuple):
    """Path gains through some pairs. `steady` decides `strongest`; `total` is what arrives."""

    total: np.ndarray
    steady: np.ndarray
    strongest: np.ndarray


@dataclass(frozen=True)
class Site:
    """`trajectories` is how many passes its sector map and true chain are taken from.

    If `ue_chooses`, a pair stands for its BS beam with whichever of the UE's is the best.
    """

    bs: Antenna
    ue: Antenna
    mobility: Mobility
    propagation: Propagation
    trajectories: int = 10_000
    handheld: Handheld | None = None
    ue_chooses: bool = False

    def key(self) -> object:
        traffic = self.mobility.key(), self.trajectories, self.handheld
        plain = self.bs, self.ue, traffic, self.propagation.key()
        return (*plain, "ue chooses") if self.ue_chooses else plain

    def tracks(self, rng: np.random.Generator) -> Iterator[Tracks]:
        """The mobility's passes, with the heading that the UE's array counts from."""
        if self.handheld is None:
            return self.mobility.drive(rng)
        # Its own stream, so that the UE goes the same ways whether it turns or not.
        turned, hand = self.handheld.turned, rng.spawn(1)[0]
        return (turned(tracks, hand) for tracks in self.mobility.drive(rng))

    def turned(self, yaw_rad: float) -> "Site":
        """With the BS array turned by this much."""
        yaw, tilt, roll = self.bs.orientation_rad
        return replace(self, bs=replace(self.bs, orientation_rad=(yaw + yaw_rad, tilt, roll)))

    def drive(self, rng: np.random.Generator, weight: int = 1) -> Iterator[tuple[Tracks, Paths]]:
        return ((tracks, paths) for tracks, (paths,) in drive_all([self], rng, weight))

    def sample(self, *most_frames: int) -> Iterator[tuple[Tracks, Paths]]:
        return ((tracks, paths) for tracks, (paths,) in sample_all([self], *most_frames))

    def gains(self, pairs: np.ndarray, tracks: Tracks, paths: Paths) -> Gains:
        if self.ue_chooses:
            crossed = self.crossed(pairs[:, 0], np.arange(self.ue.beams), tracks, paths)
            total, steady = (gain.max(axis=2) for gain in crossed)
            return Gains(total, steady, strongest_of(steady))
        frames, alike = paths.distinct()
        sums = []
        for phasors in pair_phasors(self.bs, self.ue, pairs, paths, tracks.heading_rad, frames):
            power = power_of(phasors)
            sums.append((power.sum(axis=1), power[:, : paths.steady].sum(axis=1)))
        total, steady = (np.concatenate(parts)[alike] for parts in zip(*sums, strict=True))
        return Gains(total, steady, strongest_of(steady))

    def crossed(
        self, bs_beams: np.ndarray, ue_beams: np.ndarray, tracks: Tracks, paths: Paths
    ) -> tuple[np.ndarray, np.ndarray]:
        return crossed_gains(self.bs, self.ue, (bs_beams, ue_beams), paths, tracks.heading_rad)

    def phasors_apart(self, tracks: Tracks, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """[frames, beams, paths] of the BS and of the UE, whose products are `phasors`."""
        sent = self.bs.amplitudes(paths.departure, tracks.heading_rad)
        sent *= paths.amplitude[..., None].astype(np.complex64)
        taken = self.ue.amplitudes(paths.arrival, tracks.heading_rad)
        return sent.transpose(0, 2, 1), taken.transpose(0, 2, 1)

    def phasors(
        self, pairs: np.ndarray, tracks: Tracks, paths: Paths, rows: np.ndarray | None = None
    ) -> np.ndarray:
        """[frames or `rows`, pairs, paths]: each path's complex amplitude through each pair."""
        frames = np.arange(len(tracks.lane)) if rows is None else rows
        parts = pair_phasors(self.bs, self.ue, pairs, paths, tracks.heading_rad, frames)
        return np.concatenate([part.transpose(0, 2, 1) for part in parts])


def drive_all(
    sites: Sequence[Site], rng: np.random.Generator, weight: int = 1
) -> Iterator[tuple[Tracks, list[Paths]]]:
    """The first site's passes, with the paths to each site's station.

    They come a few at a time; fewer if a path will take `weight` times its own memory.
    """
    width = sum(site.propagation.width for site in sites)
    for batch in sites[0].tracks(rng):
        for tracks in _groups(batch, _PATHS_AT_ONCE // (width * weight)):
            yield tracks, [site.propagation.paths(tracks, rng) for site in sites]


def sample_all(
    sites: Sequence[Site], most_frames: int = 2_000_000
) -> Iterator[tuple[Tracks, list[Paths]]]:
    """The same passes every time, apart from those of any run."""
    passes = frames = 0
    for tracks, paths in drive_all(sites, generator(SURVEY_SEED, Stream.SURVEY)):
        yield tracks, paths
        passes += len(tracks.lengths)
        frames += len(tracks.lane)
        if passes >= sites[0].trajectories or frames >= most_frames:
            return


def _groups(tracks: Tracks, most_frames: int) -> Iterator[Tracks]:
    """Whole passes, with about `most_frames` frames in each group."""
    edges = np.concatenate([[0], np.cumsum(tracks.lengths)])
    firsts = np.unique(edges[:-1] // max(most_frames, 1), return_index=True)[1]
    for first, end in itertools.pairwise([*firsts, len(tracks.lengths)]):
        yield tracks.part(first, end)
