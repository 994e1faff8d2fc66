"""Each beam's expected SNR at full power in the present frame, which a scheduler goes by."""

import functools
import math
from typing import Any

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.units import DB_PER_NEPER, from_db
from beamtrack.policy.belief import Tracker
from beamtrack.policy.gain_aware.map_filter import SHADOW_SHARE
from beamtrack.policy.gain_aware.map_planner import MapPlan
from beamtrack.policy.gain_aware.path_filter import background
from beamtrack.policy.gain_aware.path_planner import PathPlan, present_filter
from beamtrack.policy.gain_aware.stations.levels import CLEAR, STEP_DB
from beamtrack.policy.gain_aware.stations.place_filter import UNLIKELY, pattern_of
from beamtrack.policy.gain_aware.stations.place_planner import PlacePlan
from beamtrack.support.jit import kernel, without_dispatch


class Expectation:
    """`wide`: [wide, narrow] in dB, for a path tracker that knows only the narrow beams."""

    def __init__(self, link: Link, plan: Any, tracker: Tracker, wide: np.ndarray | None) -> None:
        self._gains, self._level = np.zeros(link.beams), 1.0
        self._wide = None if wide is None else from_db(wide)
        self._narrow = self._gains[: link.beams if wide is None else wide.shape[1]]
        fill = {MapPlan: _on_map, PathPlan: _on_paths, PlacePlan: _on_places}[type(plan)]
        state = plan, tracker, self._narrow
        self._fill = functools.partial(without_dispatch(fill, *state), *state)
        # A map knows nothing of a blocker's depth, or of the UE's own beam. Steady readings do.
        self._read = plan.filter.read if isinstance(plan, MapPlan) and not link.fading else None
        self._scale = link.symbols * link.power
        self._narrow_beams = link.wide.narrow if link.wide else link.beams

    def __call__(self) -> np.ndarray | None:
        if not self._fill():
            return None
        if self._read is not None:
            # A wide beam's report may be some frames old, so narrow ones' go before it.
            fresh = slice(self._narrow_beams if self._read[0, : self._narrow_beams].any() else None)
            count, total = self._read[:, fresh]
            if count.any():
                expected = count * self._scale[fresh] @ self._gains[fresh]
                self._level = max(total.sum() - count.sum(), 1.0) / max(expected, 1e-9)
            self._gains *= self._level
        if self._wide is not None:
            best = self._narrow.argmax()
            self._gains[len(self._narrow) :] = self._narrow[best] * self._wide[:, best]
        return self._gains


@kernel
def _on_map(plan: MapPlan, tracker: Tracker, gains: np.ndarray) -> bool:
    own = plan.filter
    gains.fill(0.0)
    for state, weight in enumerate(tracker.belief):
        if weight > UNLIKELY:
            weight *= 1 - own.shadowed[state] * (1 - SHADOW_SHARE)
            for beam in range(len(gains)):
                gains[beam] += weight * own.snr[state, beam] / own.data_power[beam]
    return True


@kernel
def _on_paths(plan: PathPlan, tracker: Tracker, gains: np.ndarray) -> bool:
    view = present_filter(plan)
    for beam in range(len(gains) * view.paths[0].is_alive):
        # To no path in particular, all are background.
        gains[beam] = math.exp((background(view, -1, beam, 0)[0] - plan.symbols_db) / DB_PER_NEPER)
    return bool(view.paths[0].is_alive)


@kernel
def _on_places(plan: PlacePlan, tracker: Tracker, gains: np.ndarray) -> bool:
    choice = plan.choice
    gains.fill(0.0)
    for place, weight in enumerate(plan.now):
        for beam in range(len(gains) * (weight > UNLIKELY)):
            pattern_db = pattern_of(plan.filter, choice.station[beam], beam, place)
            gains[beam] += weight * math.exp(pattern_db / DB_PER_NEPER)
    for station, each in enumerate(choice.stations):
        level_db = each.usual_db + STEP_DB * (choice.now[station].argmax() - CLEAR)
        for beam in range(len(gains)):
            if choice.station[beam] == station:
                gains[beam] *= math.exp(level_db / DB_PER_NEPER)
    return True
