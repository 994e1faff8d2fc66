"""`gain-aware` for several users: one map of the site, one budget, and one price on a beacon.

Each copy asks for the beacons that are worth the price to its user, so they go to the users whose
beam is most in doubt. The price is the Lagrange multiplier of the budget that they share.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.policy.gain_aware.budget import Budget
from beamtrack.policy.gain_aware.map_planner import MapPlan
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.policy.gain_aware.stations.place_planner import PlacePlan
from beamtrack.policy.pool import Pool, copies_of

if TYPE_CHECKING:
    from beamtrack.policy.gain_aware.policy import GainAware


class CommonPrice(Pool):
    """One user leads: its frames earn the budget, and its sweeps find the codebook's layout."""

    def __init__(self, policy: "GainAware") -> None:
        assert policy.link.users
        users, self._first = policy.link.users, policy
        copies = copies_of(policy, users.count, [*_shared(policy.plan), policy.tracker.first])
        for twin in copies[1:]:
            twin.plan = _with_own_views(twin.plan)
            twin.paths = policy.paths and getattr(twin.plan, "inner", twin.plan)
        policy.all_paths = [twin.paths for twin in copies if twin.paths]
        super().__init__(copies)
        self._budgets: list[Budget] = [(twin.paths or twin.plan).budget for twin in copies]
        self._state, self._leader = self._budgets[0].state[0], 0
        self._at_once = users.rf_chains * (policy.link.station[-1] + 1)
        for budget in self._budgets[1:]:
            budget.leads[0] = False

    def begin(self, users: Sequence[int], present: Sequence[int]) -> None:
        if self._leader not in present:
            self._budgets[self._leader].leads[0], self._leader = False, users[0]
            self._budgets[self._leader].leads[0] = True
            if self._first.paths:
                self._first.paths.sweeper.state["peak"] = -1
        self._state["sharers"] = max(len(present) / self._at_once, 1.0)

    def charge(self, asked: Mapping[int, Sequence[int]], sent: Sequence[int]) -> None:
        self._state["credit"] += sum(map(len, asked.values())) - len(sent)


def _shared(plan: Any) -> list[np.ndarray | tuple[Any, ...]]:
    """What is known of the site, as against one user."""
    if isinstance(plan, MapPlan):
        own = plan.filter
        tables = own.snr, own.value, own.mean, own.shape, own.bare, own.mending, own.misfit
        return [*tables, plan.passes, plan.budget.state]
    if isinstance(plan, PathPlan):
        sweeper = plan.sweeper
        layout = sweeper.state, sweeper.odds, sweeper.visited, sweeper.drops_db
        return [plan.filter.known, *layout, plan.budget.state]
    choice, levels = plan.choice, plan.choice.levels
    known = [choice.occupancy, choice.ahead, choice.frames, levels.counts, levels.moves]
    known += [levels.base_db, levels.usual_db, levels.visits]
    if not isinstance(plan, PlacePlan):
        return [*known, plan.shares, plan.is_known, *_shared(plan.inner)]
    site = plan.filter
    known += [site.start, site.firsts, site.moves, site.kinds, site.pattern_db, site.variance]
    return [*known, site.best, site.corrections, plan.budget.state]


def _with_own_views(plan: Any) -> Any:
    """A deep copy has made two arrays of each filter's hypotheses, which are one."""
    if hasattr(plan, "inner"):
        return plan._replace(inner=_with_own_views(plan.inner))
    if not isinstance(plan, PathPlan):
        return plan
    own, ahead = (f._replace(hypotheses=f.pairs.reshape(-1)) for f in (plan.filter, plan.ahead))
    return plan._replace(filter=own, ahead=ahead)
