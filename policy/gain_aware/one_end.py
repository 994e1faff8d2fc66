"""The path tracker of one end of a link, as the policy for both ends drives it."""

from collections.abc import Sequence

import numpy as np

from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.policy.base import Scan
from beamtrack.policy.codebook import Angles
from beamtrack.policy.gain_aware.budget import Budget
from beamtrack.policy.gain_aware.pair_search import Line
from beamtrack.policy.gain_aware.policy import GainAware
from beamtrack.policy.gain_aware.search import COVER_DB


class End:
    """Levels are Γ in dB. Given the `other` end, the two have one budget and one price."""

    def __init__(
        self,
        link: Link,
        probes: float,
        shape: Sequence[int] | None,
        angles: Angles | None,
        other: "End | None" = None,
    ) -> None:
        self.policy = GainAware(link, probes=probes, shape=shape, angles=angles)
        if other:
            plan = self.policy.plan
            self.policy.plan = plan._replace(budget=plan.budget._replace(state=other.budget.state))
        self._plan = self.policy.plan
        self.budget: Budget = self._plan.budget

    @property
    def knows_lobe(self) -> bool:
        """From a first sweep, or from a model."""
        return bool(self._plan.filter.paths["is_alive"][0] or self._plan.clock["is_loaded"][0])

    @property
    def is_sweeping(self) -> bool:
        state = self._plan.sweeper.state[0]
        return bool(state["unsent"] or state["unheard"])

    def begin_frame(self, earns: bool) -> None:
        """Only one end's frame `earns` readings for the budget."""
        before = self.budget.state.copy()
        self.policy.begin_frame(new_pass=False)
        if not earns:
            self.budget.state[:] = before

    def best(self) -> int:
        # The last slot leaves no room for a scan.
        self.policy.decide(self.policy.link.slots - 1)
        return self.policy.best_known_beam()

    def wanted(self, slot: int) -> list[int]:
        """The beams to read from this slot on, which the budget is charged for."""
        choice = self.policy.decide(min(slot, self.policy.link.slots - 1))
        return list(choice.beams) if isinstance(choice, Scan) else []

    def observe(self, line: Line) -> None:
        if line:
            gamma = 10 ** (np.array([*line.values()]) / 10)
            self.policy.observe(np.array([*line]), NO_BEAM, gamma)

    def falls_db(self, beam: int) -> np.ndarray:
        """[beams], how far each lies down the parabola of a path that this beam is aimed at."""
        known = self._plan.filter.known
        position = known.places["position"]
        return np.asarray((position - position[beam]) ** 2 @ known.site["curvature"][0])

    def order(self) -> list[int]:
        """The beams row by row; by their numbers, while their layout is not known."""
        return [int(beam) for beam in np.lexsort(self._plan.filter.known.places["position"].T)]

    def cover(self, first: int, reach_db: float = np.inf) -> list[int]:
        """Beams about a beamwidth apart, as far down the `first` one's parabola as `reach_db`."""
        falls_db = self.falls_db(first)
        chosen, nearest_db = [], np.full(len(falls_db), np.inf)
        for beam in np.argsort(falls_db, kind="stable").tolist():
            if falls_db[beam] < reach_db and nearest_db[beam] > COVER_DB:
                chosen.append(beam)
                nearest_db = np.minimum(nearest_db, self.falls_db(beam))
        return chosen

    def start_at(self, beam: int, level_db: float, sweep: Line) -> None:
        """Take a path that the search has found. No time passes, and the search has paid."""
        before, sweeper = self.budget.state.copy(), self._plan.sweeper.state
        if self.knows_lobe:
            # As after a model is loaded, it keeps its gain map and starts a path on this beam.
            self._plan.clock[["is_loaded", "beam"]] = 1, beam
            self.policy.begin_frame(new_pass=False)
            self.observe({beam: level_db})
        else:
            # The search's sweep answers the one that the tracker asks for, which may be in parts.
            sweeper[["wait", "unsent", "unheard", "is_lent"]] = 0, 0, 0, 1
            while sweeper["is_lent"][0]:
                self.observe({each: sweep[each] for each in self.wanted(0) if each in sweep})
            self.policy.begin_frame(new_pass=False)
        self.budget.state[:] = before
