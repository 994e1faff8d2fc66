"""Where the beams point, from what a user says of the codebook."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamtrack.phy.link import Link, station_links
from beamtrack.support.errors import InputError

Angles = Sequence[float] | Sequence[Sequence[float]] | np.ndarray


def positions(link: Link, shape: Sequence[int] | None, angles: Angles | None) -> np.ndarray | None:
    """[beams, 1 or 2], in beam spacings; None if neither is given.

    Either describes the link's beams, or on a simulated site, the BS codebook that they are from.
    """
    if shape is not None and angles is not None:
        raise InputError("give the codebook's shape or its beams' angles, not both")
    if shape is None and angles is None:
        return None
    points = _of_angles(angles) if shape is None else _of_shape(shape, link)
    if len(points) != link.beams:
        if link.weights is None or len(points) != len(link.weights):
            given = f"the shape {tuple(shape)} has" if shape is not None else "the angles are of"
            raise InputError(f"{given} {len(points)} beams, but there are {link.beams}")
        points = points[link.pairs[:, 0]]
    return in_spacings(points)


def station_positions(
    link: Link, shape: Sequence[int] | None, angles: Angles | None
) -> list[np.ndarray | None]:
    """`positions` for each station. A shape is each one's; angles are each one's, or all beams'."""
    if link.stations is None:
        return [positions(link, shape, angles)]
    is_whole = angles is not None and len(_of_angles(angles)) == link.beams
    found = []
    for number, (own, span) in enumerate(
        zip(station_links(link), link.stations.spans, strict=True)
    ):
        try:
            if is_whole and angles is not None:
                found.append(positions(own, shape, angles[span]))
            else:
                found.append(positions(own, shape, angles))
        except InputError as error:
            raise InputError(f"station {number}: {error}") from error
    return found


def in_spacings(points: np.ndarray) -> np.ndarray:
    """Scaled so that neighbours are about 1 apart, and without any axis that all beams share."""
    points = points[:, np.ptp(points, axis=0) > 0]
    if points.shape[1] == 0:
        return np.zeros((len(points), 1))
    steps = [np.diff(np.unique(axis)) for axis in points.T]
    if len(steps) == 1 or max(map(len, steps)) < len(points) / 2:
        # The rows of a grid may be further apart than its columns.
        return np.asarray(points / [np.median(step) for step in steps])
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    return np.asarray(points / np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))


def _of_shape(shape: Any, link: Link) -> np.ndarray:
    sizes = np.asarray(shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"a codebook's shape is its rows and its columns, not {shape!r:.60}")
    rows, columns = sizes.tolist()
    if rows * columns > max(link.beams, 0 if link.weights is None else len(link.weights)):
        raise InputError(
            f"the shape {(rows, columns)} has {rows * columns} beams, but there are {link.beams}"
        )
    return np.column_stack(np.divmod(np.arange(rows * columns), columns)[::-1]).astype(float)


def _of_angles(angles: Any) -> np.ndarray:
    try:
        points = np.array(angles, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or points.shape[1] > 2 or not points.size or not np.isfinite(points).all():
        raise InputError(
            "the beams' angles are a number for each beam, or an azimuth and an elevation for "
            f"each, not {angles!r:.60}"
        )
    if len(points) > 1 and not np.ptp(points, axis=0).any():
        raise InputError("the beams' angles are all the same")
    return points
