"""What has been learned of the stations, as the named arrays that a model stores."""

import logging

import numpy as np

from beamtrack.policy.gain_aware.stations.choice import occupancy_of
from beamtrack.policy.gain_aware.stations.path_planner import StationsPlan
from beamtrack.policy.gain_aware.stations.place_planner import PlacePlan
from beamtrack.support.cache import Arrays
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

VERSION, PREFIX = 1, "stations_"


def _fields(plan: PlacePlan | StationsPlan) -> Arrays:
    """Views into the plan. Those in dB have a sign."""
    choice, levels = plan.choice, plan.choice.levels
    named = {name: getattr(levels, name) for name in ("counts", "base_db", "usual_db", "visits")}
    named |= {"rise_db": choice.ahead["rise_db"], "risk": choice.ahead["risk"]}
    named |= {"frames": choice.frames}
    if isinstance(plan, StationsPlan):
        return named | {"shares": plan.shares, "is_known": plan.is_known}
    own = plan.filter
    named |= {"correction_db": own.corrections["db"], "corrected": own.corrections["count"]}
    return named | {"kinds": own.kinds["weight"], "start": own.start}


def stored(plan: PlacePlan | StationsPlan) -> Arrays:
    arrays = {**_fields(plan), "version": VERSION}
    return {PREFIX + name: np.array(view, np.float32) for name, view in arrays.items()}


def restore(plan: PlacePlan | StationsPlan, knowledge: Arrays) -> None:
    """The kernels trust it, so it must be sound."""
    if np.ravel(knowledge.get(PREFIX + "version", ())).tolist() != [VERSION]:
        raise InputError(f"the model holds nothing of the stations in version {VERSION}")
    fields = _fields(plan)
    found = {name: np.asarray(knowledge.get(PREFIX + name, ()), float) for name in fields}
    is_other = any(found[name].shape != view.shape for name, view in fields.items())
    if not is_other and isinstance(plan, PlacePlan) and len(plan.now) > 1:
        is_other = not np.allclose(found["base_db"], fields["base_db"], atol=0.01)
    if is_other:
        log.warning(
            "The model was learned with another map of the stations than this run has, so "
            "gain-aware learns their levels anew."
        )
        return
    for name, values in found.items():
        least = -1e3 if name.endswith("_db") else 1e-30 if name in ("kinds", "start") else 0
        if not ((values >= least) & (values <= 1e9)).all() or not found["counts"].any(axis=1).all():
            raise InputError(f"what the model holds of the stations is damaged: see {name}")
    for name, view in fields.items():
        view[...] = found[name]
    levels = plan.choice.levels
    levels.moves[:] = levels.counts / levels.counts.sum(axis=1, keepdims=True) + 1e-6
    plan.choice.occupancy[:] = occupancy_of(levels.moves, plan.choice.discount)
