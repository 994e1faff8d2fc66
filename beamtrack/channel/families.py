"""Worlds drawn at random from wide families: a codebook, a few paths, and a user who moves.

Directions are in half-power beam widths, so that a speed means the same in every codebook.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from beamtrack.channel.family_codebooks import CODEBOOKS, Codebook, log_uniform
from beamtrack.phy.units import from_db

PASSES, PASS_FRAMES = 8, 250
# The range of each kind of user's speed, in widths a frame.
SPEEDS = {"still": (0.0005, 0.003), "walking": (0.01, 0.06), "fast": (0.1, 0.3)}


class Family(NamedTuple):
    """What a world is drawn from: one of each tuple of names, and a value from each range.

    events: what happens to the paths' levels, besides a slow fade. lost: the share of readings.
    route: "free", "same" in every pass, or "jerky", with rests between quick turns.
    """

    codebooks: tuple[str, ...] = ("line", "grid")
    paths: tuple[int, int] = (1, 2)
    users: tuple[str, ...] = ("still", "walking", "walking")
    events: tuple[str, ...] = ()
    lost: tuple[float, float] = (0.0, 0.0)
    route: str = "free"
    is_held_out: bool = False


# No default of any policy was tuned on a family that is held out.
FAMILIES = {
    "lines": Family(("line",)),
    "grids": Family(("grid",)),
    "panels": Family(("panels",)),
    "sectors": Family(("uneven", "scattered")),
    "blocked": Family(paths=(2, 4), events=("block",)),
    "swapping": Family(paths=(2, 4), events=("swap",)),
    "fast": Family(users=("fast",)),
    "lossy": Family(lost=(0.05, 0.2)),
    "roads": Family(paths=(1, 3), users=("walking", "fast"), events=("swap",), route="same"),
    "hexagons": Family(("hexagons",), (1, 3), is_held_out=True),
    "arrays": Family(("array",), (2, 4), is_held_out=True),
    "handheld": Family(paths=(1, 3), events=("block",), route="jerky", is_held_out=True),
    "crowds": Family(
        ("line", "grid", "panels", "uneven"),
        (3, 4),
        ("walking", "fast"),
        ("block", "swap"),
        (0.0, 0.1),
        is_held_out=True,
    ),
}


class World(NamedTuple):
    """power: [frames, beams], linear. angles: [beams, 1 or 2], where each points, in widths."""

    power: np.ndarray
    lengths: np.ndarray
    angles: np.ndarray
    lost: float
    description: str


def draw_world(name: str, number: int) -> World:
    """The same world for the same family and number."""
    family, rng = FAMILIES[name], np.random.default_rng([number, *name.encode()])
    kind, user = str(rng.choice(family.codebooks)), str(rng.choice(family.users))
    codebook, speed = CODEBOOKS[kind](rng), log_uniform(rng, *SPEEDS[user])
    paths, lost = int(rng.integers(family.paths[0], family.paths[1] + 1)), rng.uniform(*family.lost)
    floor = from_db(-rng.uniform(25, 45))
    is_repeated = family.route == "same"
    passes = []
    for index in range(PASSES):
        if index == 0 or not is_repeated:
            way = np.array([_way(rng, codebook, speed, family.route) for _ in range(paths)])
            level_db = _levels_db(rng, paths, family.events)
        # On a road, each pass goes the same way at a pace of its own.
        pace = rng.uniform(1, 1.6) if is_repeated else 1.0
        times = np.arange(0, PASS_FRAMES - 0.5, pace)
        aside = rng.normal(0, 0.05, way.shape[-1])
        gain = codebook.gain(_at(way, times) + aside, from_db(_at(level_db, times)), rng)
        passes.append(gain + floor)
    words = f"{codebook.description}; {paths} path(s); a {user} user at {speed:.3f} widths a frame"
    lengths = np.array([len(gain) for gain in passes])
    words += f"; {lost:.0%} of readings lost" if lost else ""
    return World(np.vstack(passes), lengths, codebook.angles, float(lost), words)


def _at(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """[paths, frames, ...] at fractional frames."""
    before = np.minimum(times.astype(int), values.shape[1] - 2)
    share = (times - before).reshape(-1, *[1] * (values.ndim - 2))
    return np.asarray((1 - share) * values[:, before] + share * values[:, before + 1])


def _smooth_noise(rng: np.random.Generator, frames: float, columns: int) -> np.ndarray:
    """[PASS_FRAMES, columns], Gaussian with a variance of 1, and alike over so many frames."""
    white = rng.standard_normal((PASS_FRAMES + 8 * int(frames + 1), columns))
    smooth = gaussian_filter1d(white, frames, axis=0, mode="wrap")[:PASS_FRAMES]
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * frames))


def _way(rng: np.random.Generator, codebook: Codebook, speed: float, route: str) -> np.ndarray:
    """[frames, axes]: from anywhere, turning back smoothly at the codebook's edges."""
    low, high = codebook.angles.min(axis=0), codebook.angles.max(axis=0)
    velocity = speed * _smooth_noise(rng, rng.uniform(8, 40), len(low)) / np.sqrt(len(low))
    if route == "jerky":
        velocity *= 10 * (_smooth_noise(rng, 2.5, 1) > 1.1)
    half = (high - low) / 2
    phase = np.arcsin(rng.uniform(-1, 1, len(low))) + velocity.cumsum(axis=0) / (0.7 * half)
    return np.asarray(low + half + half * np.sin(phase))


def _levels_db(rng: np.random.Generator, paths: int, events: tuple[str, ...]) -> np.ndarray:
    """[paths, frames]."""
    weaker_db = np.append(0, rng.uniform(*((0, 8) if "swap" in events else (4, 14)), paths - 1))
    level_db = rng.uniform(0, 1.5) * _smooth_noise(rng, rng.uniform(1, 10), paths) - weaker_db
    if "swap" in events:
        level_db += rng.uniform(2, 6) * _smooth_noise(rng, rng.uniform(8, 50), paths)
    if "block" in events:
        every, lasts, loss_db = rng.uniform(30, 120), rng.uniform(3, 25), rng.uniform(12, 30)
        blocked = np.zeros_like(level_db)
        for path in range(paths):
            # A reflection is blocked less often than the direct path.
            for start in rng.integers(
                PASS_FRAMES, size=rng.poisson(PASS_FRAMES / every / (1 + 2 * path))
            ):
                blocked[start : start + 1 + rng.poisson(lasts), path] = 1
        level_db -= loss_db * gaussian_filter1d(blocked, rng.uniform(0.1, 1.2), axis=0)
    return np.asarray(level_db.T)
