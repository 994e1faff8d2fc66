"""Propagation paths, and what a pair of arrays makes of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamtrack.channel.track import Tracks
from beamtrack.phy.arrays import PlanarArray, rotation


@dataclass(frozen=True)
class Paths:
    """The paths of each frame, padded with zero amplitude.

    amplitude: [frames, paths] complex, between single elements, with the carrier phase.
    departure, arrival: [frames, paths, 3] global unit vectors, each pointing away from its array.
    doppler_hz: [frames, paths]; needed for coherent fading only.
    steady: how many leading paths decide the strongest pair; None for all of them.
    """

    amplitude: np.ndarray
    departure: np.ndarray
    arrival: np.ndarray
    doppler_hz: np.ndarray | None = None
    steady: int | None = None


class Propagation(Protocol):
    def paths(self, tracks: Tracks, rng: np.random.Generator) -> Paths:
        """The paths at each frame's position."""

    def key(self) -> object:
        """Plain values that change whenever the paths would, for cache keys."""


@dataclass(frozen=True)
class Antenna:
    """An array with its codebook and its yaw, tilt and roll.

    If it `turns`, the yaw counts from the vehicle's heading rather than from +x.
    """

    array: PlanarArray
    weights: np.ndarray
    orientation_rad: tuple[float, float, float]
    turns: bool = False

    def amplitudes(
        self, direction: np.ndarray, heading_rad: np.ndarray, beams: np.ndarray | None = None
    ) -> np.ndarray:
        """[frames, paths, beams] for global directions [frames, paths, 3]."""
        if self.turns:
            cos, sin = np.cos(heading_rad)[:, None], np.sin(heading_rad)[:, None]
            x, y, z = np.moveaxis(direction, -1, 0)
            direction = np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=-1)
        local = direction.reshape(-1, 3) @ rotation(*self.orientation_rad)
        weights = self.weights if beams is None else self.weights[beams]
        return self.array.beam_amplitudes(weights, local.reshape(direction.shape))


def pair_phasors(
    bs: Antenna, ue: Antenna, pairs: np.ndarray, paths: Paths, heading_rad: np.ndarray
) -> np.ndarray:
    """Each path's complex amplitude through each of `pairs`: [frames, paths, pairs]."""
    sent = bs.amplitudes(paths.departure, heading_rad, pairs[:, 0])
    sent *= ue.amplitudes(paths.arrival, heading_rad, pairs[:, 1])
    sent *= paths.amplitude[..., None].astype(np.complex64)
    return sent


def power_of(phasors: np.ndarray) -> np.ndarray:
    return np.asarray(phasors.real**2 + phasors.imag**2)


def strongest_pairs(bs: Antenna, ue: Antenna, paths: Paths, heading_rad: np.ndarray) -> np.ndarray:
    """[frames with a path, 2]: the strongest of all BS and UE beams together."""
    steady = slice(paths.steady)
    per_frame = len(bs.weights) * (len(ue.weights) + paths.amplitude[:, steady].shape[1])
    step = max(1, 2**23 // per_frame)
    winners = []
    for start in range(0, len(heading_rad), step):
        rows = slice(start, start + step)
        sent = power_of(bs.amplitudes(paths.departure[rows, steady], heading_rad[rows]))
        sent *= power_of(paths.amplitude[rows, steady])[..., None]
        taken = power_of(ue.amplitudes(paths.arrival[rows, steady], heading_rad[rows]))
        gain = (sent.transpose(0, 2, 1) @ taken).reshape(len(sent), -1)
        winners.append(gain.argmax(axis=1)[gain.max(axis=1) > 0])
    return np.column_stack(np.divmod(np.concatenate(winners), len(ue.weights)))
