"""Propagation paths, and what a pair of arrays makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beamtrack.channel.mobility.track import Tracks
from beamtrack.phy.arrays import PlanarArray, rotation
from beamtrack.phy.patterns import Patterns, tr38901_gain
from beamtrack.phy.units import from_db

# Bounds the memory of the array responses.
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Paths:
    """The paths of each frame, padded with zero amplitude.

    amplitude: [frames, paths] complex, between single elements, with the carrier phase.
    departure, arrival: [frames, paths, 3] global unit vectors, each pointing away from its array.
    doppler_hz: [frames, paths]; needed for coherent fading only.
    steady: how many leading paths decide the strongest pair; None for all of them.
    place: [frames], if known: frames with the same one differ in nothing but the paths' phases.
    delay_s: [frames, paths], each path's time of flight; None where the model has no delays.
    """

    amplitude: np.ndarray
    departure: np.ndarray
    arrival: np.ndarray
    doppler_hz: np.ndarray | None = None
    steady: int | None = None
    place: np.ndarray | None = None
    delay_s: np.ndarray | None = None

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames whose gains must be worked out, and which of them each frame is like."""
        if self.place is None:
            return (np.arange(len(self.amplitude)),) * 2
        return np.unique(self.place, return_index=True, return_inverse=True)[1:]


class Propagation(Protocol):
    @property
    def bs_position_m(self) -> tuple[float, float, float]: ...

    @property
    def carrier_hz(self) -> float: ...

    @property
    def width(self) -> int:
        """How many paths a frame has, with the padding."""

    def paths(self, tracks: Tracks, rng: np.random.Generator) -> Paths:
        """The paths at each frame's position."""

    def key(self) -> object:
        """Plain values that change whenever the paths would, for cache keys."""


@dataclass(frozen=True)
class Antenna:
    """An array with its codebook and its yaw, tilt and roll.

    If it `turns`, the yaw counts from the vehicle's heading rather than from +x.
    `element` is "isotropic" or "tr38901". Measured `patterns` stand for the array, its elements
    and its codebook together, and `weights` are then None.
    """

    array: PlanarArray
    weights: np.ndarray | None
    orientation_rad: tuple[float, float, float]
    turns: bool = False
    element: str = "isotropic"
    patterns: Patterns | None = None

    @property
    def beams(self) -> int:
        if self.patterns is not None:
            return int(self.patterns.gain_db.shape[2])
        assert self.weights is not None
        return len(self.weights)

    def vertical(self, heading_rad: np.ndarray) -> np.ndarray:
        """[frames, 3]: where the array's own z axis points."""
        x, y, z = rotation(*self.orientation_rad)[:, 2]
        flat = (x + 1j * y) * np.exp(1j * heading_rad * self.turns)
        return np.column_stack([flat.real, flat.imag, np.full(len(flat), z)])

    def amplitudes(
        self, direction: np.ndarray, heading_rad: np.ndarray, beams: np.ndarray | None = None
    ) -> np.ndarray:
        """[frames, paths, beams] for global directions [frames, paths, 3]."""
        return self.towards(self.local(direction, heading_rad), beams)

    def local(self, direction: np.ndarray, heading_rad: np.ndarray) -> np.ndarray:
        """Global directions [frames, paths, 3] in the array's own axes."""
        if self.turns:
            cos, sin = np.cos(heading_rad)[:, None], np.sin(heading_rad)[:, None]
            x, y, z = np.moveaxis(direction, -1, 0)
            direction = np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=-1)
        local = direction.reshape(-1, 3) @ rotation(*self.orientation_rad)
        return np.asarray(local.reshape(direction.shape))

    def towards(self, local: np.ndarray, beams: np.ndarray | None = None) -> np.ndarray:
        """[..., beams] for directions [..., 3] in the array's own axes. Squared, it is the gain."""
        chosen = slice(None) if beams is None else beams
        if self.patterns is not None:
            return self.patterns.amplitudes(local, chosen)
        assert self.weights is not None
        amplitudes = self.array.beam_amplitudes(self.weights[chosen], local)
        if self.element == "tr38901":
            amplitudes *= np.sqrt(tr38901_gain(local), dtype=np.float32)[..., None]
        return amplitudes

    def most_gain(self, local: np.ndarray) -> np.ndarray | float:
        """The gain of a beam that points exactly there; of measured beams, the best one's peak."""
        if self.patterns is not None:
            return float(from_db(self.patterns.gain_db.max()))
        return self.array.elements * (tr38901_gain(local) if self.element == "tr38901" else 1.0)


def pair_phasors(
    bs: Antenna,
    ue: Antenna,
    pairs: np.ndarray,
    paths: Paths,
    heading_rad: np.ndarray,
    frames: np.ndarray,
) -> Iterator[np.ndarray]:
    """Each path's amplitude through each of `pairs`, [frames, paths, pairs], a few at a time."""
    values = max(bs.array.elements, ue.array.elements, len(pairs)) * paths.amplitude.shape[1]
    for rows in _pieces(frames, values):
        sent = bs.amplitudes(paths.departure[rows], heading_rad[rows], pairs[:, 0])
        sent *= ue.amplitudes(paths.arrival[rows], heading_rad[rows], pairs[:, 1])
        sent *= paths.amplitude[rows, :, None].astype(np.complex64)
        yield sent


def crossed_gains(
    bs: Antenna,
    ue: Antenna,
    beams: tuple[np.ndarray, np.ndarray],
    paths: Paths,
    heading_rad: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """[frames, BS beams, UE beams] for each pairing of these: by all paths, and by the steady."""
    frames, alike = paths.distinct()
    each = max(bs.array.elements, ue.array.elements, *map(len, beams)) * paths.amplitude.shape[1]
    parts = []
    for rows in _pieces(frames, each + len(beams[0]) * len(beams[1])):
        sent = power_of(bs.amplitudes(paths.departure[rows], heading_rad[rows], beams[0]))
        sent = (sent * power_of(paths.amplitude[rows])[..., None].astype(np.float32)).transpose(
            0, 2, 1
        )
        taken = power_of(ue.amplitudes(paths.arrival[rows], heading_rad[rows], beams[1]))
        parts.append((sent @ taken, sent[..., : paths.steady] @ taken[:, : paths.steady]))
    total, steady = (np.concatenate(part)[alike] for part in zip(*parts, strict=True))
    return total, steady


def power_of(phasors: np.ndarray) -> np.ndarray:
    return np.asarray(phasors.real**2 + phasors.imag**2)


def strongest_pairs(bs: Antenna, ue: Antenna, paths: Paths, heading_rad: np.ndarray) -> np.ndarray:
    """[frames with a path, 2]: the strongest of all BS and UE beams together."""
    steady = slice(paths.steady)
    per_path = max(bs.beams, bs.array.elements, ue.beams, ue.array.elements)
    values = bs.beams * ue.beams + per_path * paths.amplitude[:, steady].shape[1]
    frames, alike = paths.distinct()
    winners = []
    for rows in _pieces(frames, values):
        sent = power_of(bs.amplitudes(paths.departure[rows, steady], heading_rad[rows]))
        sent *= power_of(paths.amplitude[rows, steady])[..., None]
        taken = power_of(ue.amplitudes(paths.arrival[rows, steady], heading_rad[rows]))
        gain = (sent.transpose(0, 2, 1) @ taken).reshape(len(sent), -1)
        winners.append(np.where(gain.max(axis=1) > 0, gain.argmax(axis=1), -1))
    won = np.concatenate(winners)[alike]
    return np.column_stack(np.divmod(won[won >= 0], ue.beams))


def _pieces(frames: np.ndarray, values_each: int) -> list[np.ndarray]:
    step = max(1, _VALUES_AT_ONCE // values_each)
    return [frames[start : start + step] for start in range(0, len(frames), step)]
