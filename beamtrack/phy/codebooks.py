"""Codebooks: unit-norm weights, [beams, elements]. A beam's amplitude is wᴴ·response."""

import numpy as np

from beamtrack.phy.arrays import PlanarArray

# The half-power width of a line of N elements, in direction cosine, is this over N.
HALF_POWER_WIDTH = 1.772


def steered(array: PlanarArray, across: int, down: int, spacing: float = 1.0) -> np.ndarray:
    """A grid of beams `spacing` half-power widths apart.

    Rows of `across` beams are centred on boresight; one of the `down` rows passes through it,
    and an odd one out lies above.
    """
    step = spacing * HALF_POWER_WIDTH
    sideways = (np.arange(across) - (across - 1) / 2) * step / array.columns
    upward = (np.arange(down) - (down - 1) // 2) * step / array.rows
    return _pointing(array, sideways, upward)


def dft(array: PlanarArray, oversampling: int = 1) -> np.ndarray:
    """The orthogonal DFT beams, with `oversampling` times as many along each axis."""

    def cosines(elements: int) -> np.ndarray:
        count = elements * oversampling if elements > 1 else 1
        return 2 * (np.arange(count) - count // 2) / count

    return _pointing(array, cosines(array.columns), cosines(array.rows))


def directions_of(array: PlanarArray, weights: np.ndarray) -> np.ndarray:
    """[beams, 2]: the sideways and upward direction cosines of each beam's peak.

    They come from the mean step in phase between neighbouring elements.
    """
    grid = weights.reshape(-1, array.columns, array.rows)
    across = (grid[:, 1:] * grid[:, :-1].conj()).sum(axis=(1, 2))
    upward = (grid[:, :, :-1] * grid[:, :, 1:].conj()).sum(axis=(1, 2))
    return np.asarray(np.angle([across, upward]).T.astype(float) / np.pi).round(5)


def widened(array: PlanarArray, narrow: np.ndarray, across: int, down: int) -> np.ndarray:
    """A grid of wide beams that tiles the directions `narrow`, [beams, 2].

    Each is made by the middle of the array, of the size at which they meet at half power, and
    with the whole array's power.
    """
    centres, masks = [], []
    for cosines, count, size in zip(
        narrow.T, (across, down), (array.columns, array.rows), strict=True
    ):
        width = (np.ptp(cosines) + HALF_POWER_WIDTH / size) / count
        centres.append(
            (cosines.min() + cosines.max()) / 2 + width * (np.arange(count) - (count - 1) / 2)
        )
        used = int(np.clip(round(HALF_POWER_WIDTH / width), 1, size))
        masks.append((np.arange(size) - (size - used) // 2) % size < used)
    mask = np.outer(*masks).ravel()
    return np.asarray(_pointing(array, *centres) * mask / np.sqrt(mask.mean()), np.complex64)


def quantised(weights: np.ndarray, phase_bits: int) -> np.ndarray:
    """The weights that phase shifters with 2**phase_bits settings can make."""
    step = 2 * np.pi / 2**phase_bits
    # Only relative phases matter; an element at phase 0 keeps boresight beams off a rounding tie.
    phase = np.angle(weights) - np.angle(weights[:, :1])
    return np.asarray(np.abs(weights) * np.exp(1j * step * np.round(phase / step)), np.complex64)


def _pointing(array: PlanarArray, sideways: np.ndarray, upward: np.ndarray) -> np.ndarray:
    y, z = np.meshgrid(sideways, upward)
    directions = np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()])
    return np.asarray(array.response(directions) / np.sqrt(array.elements), np.complex64)
