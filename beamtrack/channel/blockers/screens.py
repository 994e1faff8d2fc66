"""Blockage by TR 38.901, 7.6.4: model B's screens, and model A's region for the holder's body."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.arrays import angles_of
from beamtrack.support.jit import compiled, inner_kernel

# The centre and the span of the azimuth, and of the zenith angle, in the UE's own frame.
HOLDS_DEG = {"portrait": (260, 120, 100, 80), "landscape": (40, 160, 110, 75)}
BODY_DB = 30.0
# A traced path's direction is that of the nearest traced point, so it may be off by this much.
_DIRECT_COSINE = math.cos(math.radians(3))


class Bodies(NamedTuple):
    """Upright bodies in some frames.

    position_m: [frames, bodies, 3], the middle of each one's base; NaN while it is not there.
    heading_rad: [frames, bodies]. size_m: [bodies, 3], length, width and height.
    """

    position_m: np.ndarray
    heading_rad: np.ndarray
    size_m: np.ndarray


def holder_loss_db(local: np.ndarray, hold: str) -> np.ndarray:
    """For directions of arrival [..., 3] in the UE's own axes."""
    zenith, azimuth = np.degrees(angles_of(local))
    centre, width, middle, height = HOLDS_DEG[hold]
    is_across = abs((azimuth - centre + 180) % 360 - 180) < width / 2
    return np.asarray(BODY_DB * (is_across & (abs(zenith - middle) < height / 2)))


def screen_loss_db(
    ue_m: np.ndarray, arrival: np.ndarray, bs_m: np.ndarray, bodies: Bodies, wavelength_m: float
) -> np.ndarray:
    """[frames, paths], for a UE at [frames, 3] and directions of arrival [frames, paths, 3].

    L = -20 log10(1 - (F_w1 + F_w2)(F_h1 + F_h2)) for each body, whose screen faces the path and is
    as wide as the body looks from there. The first path is direct if it comes from the BS.
    """
    towards = bs_m - ue_m
    range_m = np.linalg.norm(towards, axis=1)
    is_direct = np.einsum("fi,fi->f", towards, arrival[:, 0]) > _DIRECT_COSINE * range_m
    ways = np.array(arrival, np.float64)
    ways[is_direct, 0] = towards[is_direct] / range_m[is_direct, None]
    offset_m = bodies.position_m - ue_m[:, None]
    facing = np.exp(1j * bodies.heading_rad)
    range_m = np.where(is_direct, range_m, np.inf)
    return _loss_db(ways, range_m, offset_m, facing, bodies.size_m.astype(float), wavelength_m)


@inner_kernel
def _edges(ahead: float, aside: float, size: float, reach: float, wavelength: float) -> float:
    """F_1 + F_2 in one view, for a path that is `reach` long there, or infinite if not direct."""
    if not 0 < ahead < reach:
        return 0.0
    total = 0.0
    for edge in (size / 2 - aside, size / 2 + aside):
        detour = math.sqrt(ahead**2 + edge**2) - ahead
        if reach < np.inf:
            detour += math.sqrt((reach - ahead) ** 2 + edge**2) - (reach - ahead)
        steepness = math.pi / 2 * math.sqrt(math.pi * max(detour, 0.0) / wavelength)
        total += math.copysign(math.atan(steepness), edge) / math.pi
    return total


@compiled
def _loss_db(
    ways: np.ndarray,
    direct_m: np.ndarray,
    offset_m: np.ndarray,
    facing: np.ndarray,
    size_m: np.ndarray,
    wavelength: float,
) -> np.ndarray:
    loss_db = np.zeros(ways.shape[:2])
    for frame, path in np.ndindex(loss_db.shape):
        way, reach = ways[frame, path], direct_m[frame] if path == 0 else np.inf
        level, rise = math.hypot(way[0], way[1]), way[2]
        if level < 1e-9:
            continue
        turn, left = complex(way[0], -way[1]) / level, 1.0
        for body in range(len(size_m)):
            offset, (length, width, height) = offset_m[frame, body], size_m[body]
            flat, up = complex(offset[0], offset[1]) * turn, offset[2] + height / 2
            seen = facing[frame, body] * turn
            outline = math.sqrt((length * seen.imag) ** 2 + (width * seen.real) ** 2)
            sides = _edges(flat.real, flat.imag, outline, reach * level, wavelength)
            if sides:
                ahead, above = flat.real * level + up * rise, up * level - flat.real * rise
                left *= 1 - sides * _edges(ahead, above, height, reach, wavelength)
        loss_db[frame, path] = -20 * math.log10(max(left, 1e-15))
    return loss_db
