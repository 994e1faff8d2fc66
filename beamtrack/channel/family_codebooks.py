"""The codebooks of the random worlds. Directions are in half-power beam widths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamtrack.phy.units import from_db

# Where neighbouring beams cross, in dB under their peaks.
CROSSING_DB = 0.3, 4.0
# sinc(x)² is at half power where x is half of this.
_SINC_WIDTH = 0.886


class Codebook(NamedTuple):
    """angles: [beams, axes].

    gain(way [paths, frames, axes], power [paths, frames], rng) is linear, [frames, beams].
    """

    angles: np.ndarray
    gain: Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
    description: str


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _spacing(crossing_db: float) -> float:
    return float(np.sqrt(crossing_db / 3))


def _lattice(rng: np.random.Generator, *sizes: int) -> tuple[np.ndarray, str]:
    """Row by row. The axes' beams cross within a factor of two of each other."""
    first_db = log_uniform(rng, *CROSSING_DB)
    crossing_db = [np.clip(first_db * 2 ** rng.uniform(-0.5, 0.5), *CROSSING_DB) for _ in sizes]
    angles = np.indices(sizes).reshape(len(sizes), -1).T * [_spacing(db) for db in crossing_db]
    words = " by ".join(map(str, sizes)) + " beams that cross at "
    return angles, words + " and ".join(f"{db:.1f}" for db in crossing_db) + " dB"


def _with_lobes(
    rng: np.random.Generator, angles: np.ndarray, words: str, unevenness: float = 0.0
) -> Codebook:
    """Lobes between a uniform aperture's and a Gaussian, each with its own gain and ripple."""
    beams, axes = angles.shape
    width = np.exp(unevenness * rng.standard_normal(angles.shape))
    uniform, ripple_db = min(rng.uniform(0, 1.5), 1), rng.uniform(0, 0.6)
    peak_db = (ripple_db + 3 * unevenness) * rng.standard_normal(beams)
    wave, phase = rng.normal(0, 3, (beams, axes)), rng.uniform(0, 2 * np.pi, beams)

    def gain(way: np.ndarray, power: np.ndarray, _: np.random.Generator) -> np.ndarray:
        off = (way[:, :, None] - angles) / width
        lobe = uniform * np.sinc(_SINC_WIDTH * off) ** 2 + (1 - uniform) * 0.5 ** (4 * off**2)
        ripple = from_db(peak_db + ripple_db * np.cos((off * wave).sum(axis=-1) + phase))
        return np.asarray((power[..., None] * lobe.prod(axis=-1) * ripple).sum(axis=0))

    return Codebook(angles, gain, words)


def _line(rng: np.random.Generator) -> Codebook:
    return _with_lobes(rng, *_lattice(rng, int(rng.integers(12, 65))))


def _grid(rng: np.random.Generator) -> Codebook:
    return _with_lobes(rng, *_lattice(rng, int(rng.integers(3, 13)), int(rng.integers(6, 17))))


def _panels(rng: np.random.Generator) -> Codebook:
    """Side by side with some overlap, and numbered panel by panel in any order."""
    count, columns = int(rng.integers(2, 5)), int(rng.integers(6, 13))
    sizes = (columns + 4,) if rng.random() < 0.5 else (int(rng.integers(3, 6)), columns)
    angles, words = _lattice(rng, *sizes)
    across = np.zeros(len(sizes))
    across[-1] = np.ptp(angles[:, -1]) + rng.uniform(-0.5, 0.8)
    angles = np.vstack([angles + panel * across for panel in rng.permutation(count)])
    return _with_lobes(rng, angles, f"{count} panels of {words}", 0.05)


def _uneven(rng: np.random.Generator) -> Codebook:
    angles, words = _lattice(rng, int(rng.integers(12, 49)))
    steps = (angles[1] - angles[0]) * rng.uniform(0.5, 1.5, angles.shape)
    return _with_lobes(rng, steps.cumsum(axis=0), f"uneven sectors: about {words}", 0.2)


def _scattered(rng: np.random.Generator) -> Codebook:
    """As in a WiGig router: uneven sectors, numbered in no order."""
    sizes = (int(rng.integers(16, 41)),) if rng.random() < 0.5 else rng.integers(4, 8, 2).tolist()
    angles, words = _lattice(rng, *sizes)
    angles += np.ptp(angles, axis=0) / sizes * rng.uniform(-0.35, 0.35, angles.shape)
    return _with_lobes(rng, rng.permutation(angles), f"shuffled sectors: about {words}", 0.2)


def _hexagons(rng: np.random.Generator) -> Codebook:
    """Every other row is shifted by half a beam."""
    rows, columns = int(rng.integers(4, 10)), int(rng.integers(6, 14))
    angles, words = _lattice(rng, rows, columns)
    angles[:, 1] += angles[1, 1] / 2 * (np.arange(len(angles)) // columns % 2)
    return _with_lobes(rng, angles, f"staggered rows: {words}")


def _array(rng: np.random.Generator) -> Codebook:
    """A planar array's DFT beams with 2-bit phases and faulty elements; paths add as fields."""
    elements = np.array([rng.choice([4, 8]), rng.choice([4, 8, 16])])
    sizes = elements * [1, rng.integers(1, 3)]
    place = np.indices(elements.tolist()).reshape(2, -1).T * 2 * np.pi * _SINC_WIDTH / elements
    angles = np.indices(sizes).reshape(2, -1).T * elements / sizes / _SINC_WIDTH
    weights = np.exp(-0.5j * np.pi * np.rint(place @ angles.T / (np.pi / 2))) / len(place)
    weights *= np.exp(rng.normal(0, 0.1, (len(place), 1)) + 0.2j * rng.normal(size=(len(place), 1)))

    def gain(way: np.ndarray, power: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        phase = rng.uniform(0, 2 * np.pi, power.shape)
        field = (np.sqrt(power) * np.exp(1j * phase))[..., None] * np.exp(1j * way @ place.T)
        return np.asarray(np.abs(field.sum(axis=0) @ weights) ** 2)

    words = "{} by {} DFT beams of {} by {} elements".format(*sizes, *elements)
    return Codebook(angles, gain, words)


CODEBOOKS = {
    "line": _line,
    "grid": _grid,
    "panels": _panels,
    "uneven": _uneven,
    "scattered": _scattered,
    "hexagons": _hexagons,
    "array": _array,
}
