"""What the policy has learned of a site, as the named arrays that a model stores."""

import numpy as np

from beamtrack.policy.gain_aware import hypothesis
from beamtrack.policy.gain_aware.gain_map import MEMORY, OFFSET_TABLE
from beamtrack.policy.gain_aware.layout import LINE
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.support.cache import Arrays
from beamtrack.support.errors import InputError

VERSION = 2
# Worked out again on loading, or of one run alone.
_NOT_KEPT = "near", "station", "offset", "parts", "unsent", "unheard", "is_lent", "peak", "restarts"
_SIGNED = (
    "deviation",
    "position",
    "velocity",
    "level_db",
    "floor_db",
    "log_curvature",
    "wait",
    "odds",
)


def _fields(plan: PathPlan) -> Arrays:
    """Views into the plan."""
    tables = {**plan.filter.known._asdict(), "sweeper": plan.sweeper.state}
    named = {
        f"{table}_{name}": records[name]
        for table, records in tables.items()
        for name in records.dtype.names
        if name not in _NOT_KEPT
    }
    return named | {"odds": plan.sweeper.odds, "drops_db": plan.sweeper.drops_db}


def stored(plan: PathPlan) -> Arrays:
    copies = {name: np.array(view, np.float32) for name, view in _fields(plan).items()}
    return copies | {"version": np.array(float(VERSION))}


def checked(arrays: Arrays, plan: PathPlan) -> Arrays:
    """A model's knowledge in today's version. The kernels trust it, so it must be sound."""
    version, beams = np.ravel(arrays.get("version", ())).tolist(), len(plan.offset_db)
    if version not in ([1], [VERSION]):
        raise InputError(f"the model holds no gain-aware map of version 1 or {VERSION}")
    fields = _fields(plan)
    try:
        with np.errstate(all="ignore"):
            arrays = stored(plan) | _from_version_1(arrays, beams) if version == [1] else arrays
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"the model's gain-aware map is damaged, or is not for {beams} beams"
        ) from error
    most = {"site_axes": 2, "sweeper_layout": beams - 1, "site_lost": 0.95, "site_disturbed": 0.5}
    positive = "site_curvature", "site_depth_db", "site_error_db2", "offsets_variance", "site_lost"
    for name, view in fields.items():
        found = np.asarray(arrays.get(name, ()), float)
        least = -1e9 if name.endswith(_SIGNED) else 1e-9 if name in positive else 0
        if (
            found.size != view.size
            or not ((found >= least) & (found <= most.get(name, 1e12))).all()
        ):
            raise InputError(
                f"the model's gain-aware map is damaged, or is not for {beams} beams: see {name}"
            )
    return {name: np.reshape(arrays[name], view.shape) for name, view in fields.items()}


def restore(plan: PathPlan, arrays: Arrays) -> None:
    """Take what `checked` gave. The paths are looked for anew in the next frame."""
    for name, view in _fields(plan).items():
        view[...] = arrays[name]
    resume(plan)


def resume(plan: PathPlan) -> None:
    plan.clock["is_loaded"], plan.clock["beam"] = 1, plan.filter.known.places["starts"].argmax()
    plan.sweeper.state[["is_lent", "unsent", "unheard"]] = 0, 0, 0


def _from_version_1(old: Arrays, beams: int) -> Arrays:
    """That had places along a line, each with a level, a depth, a shape and a speed."""
    rank, places = np.reshape(old["position"], beams), len(old["shape"])
    apart = max(beams - 1, 1) / max(places - 1, 1)
    at = np.rint(rank / apart).astype(int)
    gain_db = (old["depth_db"][:, None] * np.reshape(old["shape"], (places, beams)))[at]
    spread_db, count = (old["depth_db"][:, None] * old["spread"])[at], old["shape_sums"][0][at]
    depth_db = max(float(old["depth_db"].mean()), 12.0)
    curvature = float(
        np.clip(old["depth_db"].mean() / 2 / old["width_beams"].item() ** 2, 0.02, 30)
    )
    offsets = np.rint(rank - rank[:, None]).astype(int)
    lobe_db, unit_db = hypothesis.lobe(curvature * (offsets**2 + 1 / 12), depth_db)
    deviation, index = (gain_db - lobe_db) / unit_db, offsets.ravel() % np.prod(OFFSET_TABLE)

    def by_offset(values: np.ndarray, first: float) -> np.ndarray:
        sums = [np.bincount(index, (count * v).ravel(), np.prod(OFFSET_TABLE)) for v in (values, 1)]
        return np.asarray((sums[0] + first) / (sums[1] + 1))

    shared = by_offset(deviation, 0.0)
    # Its paces were 27 multiples of each place's speed, from -4 to 4.
    forwards = np.array([0.1, 0.22, 0.36, 0.52, 0.68, 0.84, 1, 1.2, 1.5, 1.9, 2.4, 3.1, 4])
    pace, seen = (
        np.concatenate([-forwards[::-1], [0], forwards]),
        old["change_sums"].sum(axis=1) + 1e-9,
    )
    speed, frames = old["speed"][at] * apart, old["place_sums"][0][at] / apart
    speed2, level_db = speed**2 * np.average(pace**2, weights=seen), old["level_db"][at]
    starts = np.bincount(
        np.argsort(rank)[np.rint(np.arange(places) * apart).astype(int)],
        old["start_sums"].sum(axis=0),
        beams,
    )
    return {
        "places_position": np.column_stack([rank, 0 * rank]),
        "places_velocity": np.column_stack([speed * np.average(pace, weights=seen), 0 * rank]),
        "places_frames": np.minimum(frames, MEMORY),
        "places_level_db": level_db,
        "places_speed2": speed2,
        "places_starts": starts,
        "offsets_deviation": shared,
        "offsets_count": np.minimum(np.bincount(index, count.ravel(), len(shared)), MEMORY),
        "offsets_variance": by_offset((spread_db / unit_db) ** 2, 1.0),
        "entries_deviation": (deviation - shared[index].reshape(beams, beams)).T,
        "entries_count": np.minimum(count, MEMORY / 10).T,
        "site_axes": np.ones(1),
        "site_curvature": np.full(2, curvature),
        "site_curvature_information": np.full(2, 1e4),
        "site_depth_db": np.array(depth_db),
        "site_depth_count": np.array(MEMORY),
        "site_floor_db": (level_db[:, None] + gain_db).min(keepdims=True) - 3,
        "site_error_db2": old["error_db2"],
        "site_frames": old["frames"],
        "site_all_frames": old["frames"],
        "site_level_db": np.array(np.average(level_db, weights=frames + 1e-9)),
        "site_speed2": np.array(np.average(speed2, weights=frames + 1e-9)),
        "site_passes": np.array(starts.sum()),
        "sweeper_layout": np.array(LINE),
        "sweeper_is_told": np.array(not np.array_equal(rank, np.arange(beams))),
        "sweeper_trust": np.ones(1),
        "sweeper_log_curvature": np.log([curvature]),
        "sweeper_wait": np.array(3 * MEMORY),
    }
