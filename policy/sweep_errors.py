"""The reports' error in calibration sweeps: how large it is, and the sweeps without it."""

import numpy as np

# Enough like sweeps to find the few directions in which they differ.
_GROUP_SWEEPS, _GROUP_DIRECTIONS = 60, 24
# Enough groups for a steady median. Only their strong beams count, since weak ones really scatter.
_ERROR_GROUPS, _STRONG_BEAMS = 40, 8
# A sweep that is in this many groups already gets none of its own, which saves most of the work.
_VOTES = 3


def unshared_error_db(read_db: np.ndarray, rng: np.random.Generator) -> float:
    """The standard deviation of the part of sweeps [frames, beams] that no other beam shares.

    Overlapping beams vary together in a few directions, and errors in all alike. So the smaller
    singular values are the error's, and a matrix of pure noise gives their scale.
    """
    noise = rng.standard_normal(read_db.shape)
    found, unit = (np.linalg.svd(x - x.mean(axis=0), compute_uv=False) for x in (read_db, noise))
    rank = min(len(read_db) - 1, read_db.shape[1])
    return float(np.median((found / unit)[rank // 2 : rank]))


def estimate_error_db(read_db: np.ndarray) -> float:
    """The standard deviation of independent errors on sweeps [frames, beams].

    Whatever else varies can only add to an estimate, so this is the least of three: from all
    sweeps, from the strong beams in groups of like sweeps, and from the change between one sweep
    and the next.
    """
    rng = np.random.default_rng(0)

    # Groups are formed on the frames before, whose errors are not those that are measured.
    shapes, in_groups = read_db[:-1] - read_db[:-1].mean(axis=1, keepdims=True), []
    for row in rng.integers(len(shapes), size=_ERROR_GROUPS):
        group = read_db[1 + _nearest(shapes, row)]
        strong = np.argsort(group.mean(axis=0), kind="stable")[-_STRONG_BEAMS:]
        in_groups.append(unshared_error_db(group[:, strong], rng))
    in_time = np.diff(read_db, axis=0).std() / np.sqrt(2)
    return float(min(unshared_error_db(read_db, rng), np.median(in_groups), in_time))


def _shrunk(rows: np.ndarray, error_db: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, and the directions in which rows vary by more than their error does.

    Each direction's weight is the shrinkage with the least squared error (Gavish and Donoho).
    """
    mean = rows.mean(axis=0)
    _, values, directions = np.linalg.svd(rows - mean, full_matrices=False)
    shape = min(rows.shape) / max(rows.shape)
    size = np.maximum(values / (max(error_db, 1e-6) * np.sqrt(max(rows.shape))), 1 + shape**0.5)
    weight = np.sqrt(np.maximum((size**2 - shape - 1) ** 2 - 4 * shape, 0)) / size**2
    return mean, directions, weight


def denoised(read_db: np.ndarray, error_db: float) -> np.ndarray:
    """Sweeps with most of their error removed, whatever the order of the beams.

    All sweeps give the main directions. Within those, each group of like sweeps varies in still
    fewer, and a sweep gets the mean of what its groups make of it.
    """
    mean, directions, weight = _shrunk(read_db, error_db)
    place = (read_db - mean) @ directions.T
    main = place[:, :_GROUP_DIRECTIONS].copy()
    total, votes = np.zeros_like(main), np.zeros(len(main))
    for row in range(len(main)):
        if votes[row] < _VOTES:
            group = _nearest(main, row)
            centre, own, kept = _shrunk(main[group], error_db)
            total[group] += centre + ((main[group] - centre) @ own.T * kept) @ own
            votes[group] += 1
    place *= weight
    grouped = votes > 0
    place[grouped, :_GROUP_DIRECTIONS] = total[grouped] / votes[grouped, None]
    return np.asarray(mean + place @ directions)


def _nearest(rows: np.ndarray, row: int) -> np.ndarray:
    return np.argsort(((rows - rows[row]) ** 2).sum(axis=1), kind="stable")[:_GROUP_SWEEPS]
