"""`gain-aware` for several users: one map of the site, one budget, and one price on a beacon.

Each copy asks for the beacons that are worth the price to its user, so they go to the users whose
beam is most in doubt. The price is the Lagrange multiplier of the budget that they share.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beamtrack.phy.reports import NR_BEAMS
from beamtrack.policy.base import CompiledPolicy
from beamtrack.policy.gain_aware.budget import Budget
from beamtrack.policy.gain_aware.map_planner import MapPlan
from beamtrack.policy.gain_aware.path_planner import PathPlan, fill_report
from beamtrack.policy.gain_aware.stations.place_planner import PlacePlan
from beamtrack.policy.pool import Pool
from beamtrack.support.jit import without_dispatch

# The site's map knows how users move on average. One whose beam has lately changed more often than
# the others' is in more doubt than that, and its price falls with the root of the ratio.
RECENT_FRAMES, LEAST_CHANGES, FIRST_CHANGES = 20.0, 0.03, 0.1


class CommonPrice(Pool):
    """One user leads: its frames earn the budget, and its sweeps find the codebook's layout."""

    def __init__(self, policy: CompiledPolicy) -> None:
        assert policy.link.users
        users = policy.link.users
        copies = policy.copies(*_shared(policy.plan), policy.tracker.first)
        for twin in copies[1:]:
            twin.plan = _with_own_views(twin.plan)
        super().__init__(copies)
        plans = [getattr(twin.plan, "inner", twin.plan) for twin in copies]
        self.paths = [plan for plan in plans if isinstance(plan, PathPlan)]
        self._budgets: list[Budget] = [plan.budget for plan in plans]
        self._state, self._leader = self._budgets[0].state[0], 0
        self._at_once = users.rf_chains * (policy.link.station[-1] + 1)
        self._is_free, self._report = self._budgets[0].is_free, np.zeros(NR_BEAMS, np.int64)
        self._fills = []
        if self.paths and self.paths[0].is_nr:
            fill = without_dispatch(fill_report, self.paths[0], 0, self._report)
            self._fills = [functools.partial(fill, own) for own in self.paths]
        self._changes, self._beams = np.full(users.count, FIRST_CHANGES), [0] * users.count
        for own in self.paths:
            own.clock["ues_change"] = users.share_beacons and users.count > 1
        for budget in self._budgets[1:]:
            budget.leads[0] = False

    def begin(self, users: Sequence[int], present: Sequence[int]) -> None:
        if self._leader not in present:
            self._budgets[self._leader].leads[0], self._leader = False, users[0]
            self._budgets[self._leader].leads[0] = True
            if self.paths:
                self.paths[0].sweeper.state["peak"] = -1
        self._state["sharers"] = max(len(present) / self._at_once, 1.0)
        for user in users:
            beam, changes = self.copies[user].best_known_beam(), self._changes[user]
            self._changes[user] += ((beam != self._beams[user]) - changes) / RECENT_FRAMES
            self._beams[user] = beam
        restless = np.log(self._changes + LEAST_CHANGES)
        urgency = np.exp((restless - restless[list(present)].mean()) / 2)
        for user in users:
            self._budgets[user].urgency[0] = urgency[user]

    def note(self, beams: Sequence[int]) -> None:
        self._is_free[beams] = True

    def measured(self, user: int, asked: list[int], sent: list[int]) -> list[int]:
        """The strongest four of many beacons lie on the lobe's flat top, which tells the least."""
        if not self._fills or not self.paths[user].filter.paths["is_alive"][0]:
            return sent
        if len(asked) >= NR_BEAMS:
            return asked
        self._is_free[:], self._report[: len(asked)] = False, asked
        self._is_free[sent] = True
        return self._report[: self._fills[user](len(asked), self._report)].tolist()

    def charge(self, asked: Mapping[int, Sequence[int]], sent: Sequence[int]) -> None:
        self._state["credit"] += sum(map(len, asked.values())) - len(sent)
        self._is_free[:] = False


def _shared(plan: Any) -> list[np.ndarray | tuple[Any, ...]]:
    """What is known of the site, as against one user."""
    budget = (own := getattr(plan, "inner", plan).budget).state, own.is_free
    if isinstance(plan, MapPlan):
        names = "snr", "value", "mean", "shape", "bare", "mending", "misfit"
        return [*(getattr(plan.filter, name) for name in names), plan.passes, *budget]
    if isinstance(plan, PathPlan):
        sweeper = plan.sweeper
        layout = sweeper.state, sweeper.odds, sweeper.visited, sweeper.drops_db
        return [plan.filter.known, *layout, *budget]
    choice, levels = plan.choice, plan.choice.levels
    known = [choice.occupancy, choice.ahead, choice.frames, levels.counts, levels.moves]
    known += [levels.base_db, levels.usual_db, levels.visits]
    if not isinstance(plan, PlacePlan):
        return [*known, plan.shares, plan.is_known, *_shared(plan.inner)]
    site = plan.filter
    known += [site.start, site.firsts, site.moves, site.kinds, site.pattern_db, site.variance]
    return [*known, site.best, site.corrections, *budget]


def _with_own_views(plan: Any) -> Any:
    """A deep copy has made two arrays of each filter's hypotheses, which are one."""
    if hasattr(plan, "inner"):
        return plan._replace(inner=_with_own_views(plan.inner))
    if not isinstance(plan, PathPlan):
        return plan
    own, ahead = (f._replace(hypotheses=f.pairs.reshape(-1)) for f in (plan.filter, plan.ahead))
    return plan._replace(filter=own, ahead=ahead)
