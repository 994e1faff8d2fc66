"""Beacon symbols, receiver noise and the matched filter. Noise has unit power."""

import functools
import math

import numpy as np


@functools.cache
def zadoff_chu(length: int) -> np.ndarray:
    """The root-1 sequence: unit modulus, and no cyclic autocorrelation off its peak."""
    n = np.arange(length)
    sequence = np.exp(-1j * np.pi * (n * (n + length % 2) % (2 * length)) / length)
    symbols = sequence.astype(np.complex64)
    symbols.flags.writeable = False
    return symbols


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples as complex64."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)


def matched_filter(samples: np.ndarray, beacon: np.ndarray, noise_power: float = 1.0) -> np.ndarray:
    """Γ = |xᴴy|² / (σ² ‖x‖²) for each row y of `samples`; x has unit-modulus symbols."""
    correlation = np.abs(samples @ beacon.conj()).astype(np.float64)
    return np.asarray(correlation * correlation / (noise_power * len(beacon)))
