"""One budget for both ends' trackers and for the search, kept in the trackers' token bucket.

A tracker with no credit loses its path, and the search for it then costs more than was saved. So
searches and sweeps are lent their readings, as a cold start's first sweep is.
"""

from beamtrack.policy.gain_aware.budget import MOST_FRAMES, RESERVE_FRAMES, Budget, borrow, spend

# In frames' worth of readings: the credit that a search leaves, and the least that a loan restores.
LEFT_FRAMES, LEAST_FRAMES = RESERVE_FRAMES / 2, 2.0
# The lattice stops at a loan of MOST_FRAMES. What keeps a known path may borrow up to this.
LOAN_FRAMES = 58.0


class PairBudget:
    def __init__(self, budget: Budget) -> None:
        self._bucket, self.probes, self._state = budget, budget.probes, budget.state[0]
        self._lend(LEFT_FRAMES * self.probes)

    @property
    def allows_lattice(self) -> bool:
        return bool(self._state["loan"] <= MOST_FRAMES * self.probes)

    @property
    def allows_loan(self) -> bool:
        return bool(self._state["loan"] < LOAN_FRAMES * self.probes)

    def earn(self) -> None:
        """For a frame in which the trackers rest, and so do not earn."""
        state = self._state
        repaid = min(state["loan"], self.probes)
        state["loan"] -= repaid
        state["credit"] = min(state["credit"] + self.probes - repaid, MOST_FRAMES * self.probes)

    def spend(self, readings: int) -> None:
        spend(self._bucket, readings)

    def borrow(self, readings: int) -> None:
        """Lend back as much of these readings, which are spent, as the credit cannot spare."""
        self._lend(min(LEFT_FRAMES * self.probes - self._state["credit"], readings))

    def restore(self) -> None:
        if self.allows_loan:
            self._lend(LEAST_FRAMES * self.probes - self._state["credit"])

    def _lend(self, readings: float) -> None:
        borrow(self._bucket, max(readings, 0))
