"""The paper's roads: a straight highway, or a T-junction, with Gauss-Markov traffic."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamtrack.channel.medium import PASSES_AT_ONCE
from beamtrack.channel.mobility.speed import distances
from beamtrack.channel.mobility.track import Tracks


@dataclass(frozen=True, kw_only=True)
class Road:
    """One or two lanes towards +x, centred on (0, -distance_m), with the origin on their left.

    With `turn_probability`, a side road of `side_length_m` leaves the middle to the right, away
    from the origin; a UE turns in its own lane.
    """

    length_m: float = 30.0
    distance_m: float = 22.0
    lanes: int = 2
    lane_width_m: float = 3.7
    lane_change_probability: float = 0.01
    turn_probability: float = 0.0
    side_length_m: float = 10.0
    speed_mps: float = 30.0
    speed_std_mps: float = 10.0
    speed_memory: float = 0.2
    ue_height_m: float = 1.5
    frame_s: float = 0.02

    def key(self) -> object:
        return "road", self

    def drive(self, rng: np.random.Generator) -> Iterator[Tracks]:
        while True:
            yield self._passes(rng, PASSES_AT_ONCE)

    def _passes(self, rng: np.random.Generator, count: int) -> Tracks:
        turns = rng.random(count) < self.turn_probability
        half = self.length_m / 2
        covered = [
            distances(
                rng,
                half + (self.side_length_m if turn else half),
                frame_s=self.frame_s,
                mean_mps=self.speed_mps,
                std_mps=self.speed_std_mps,
                memory=self.speed_memory,
            )
            for turn in turns
        ]
        lengths = np.array([len(one) for one in covered])
        along = np.concatenate(covered)
        changes = rng.random(len(along)) < self.lane_change_probability
        starts = np.cumsum(lengths) - lengths
        changes[starts] = rng.random(count) < 0.5
        lane = np.cumsum(changes) % self.lanes
        left = ((self.lanes - 1) / 2 - lane) * self.lane_width_m
        # A UE turns where its lane meets the same lane of the side road.
        row = np.arange(len(along))
        reached = np.where(np.repeat(turns, lengths) & (along > half + left), row, len(row))
        corner = np.repeat(np.minimum.reduceat(reached, starts), lengths)
        turned, corner_left = row >= corner, left.take(corner, mode="clip")
        # On the side road, `along` counts on from the main road's centre line.
        along = along - 2 * corner_left * turned
        x, y = np.where(turned, left, along - half), np.where(turned, half - along, left)
        position = np.column_stack([x, y - self.distance_m, np.full(len(x), self.ue_height_m)])
        heading = np.where(turned, -np.pi / 2, 0.0)
        return Tracks(position, heading, lane + 2 * turned, along, lengths)
