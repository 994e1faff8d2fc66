"""The PBVI policy (the paper's Algorithm 2), with its solved hyperplanes cached."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.threshold import thresholds
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.belief import Tracker, rank
from beamtrack.policy.solver import Solution, best_plane, solve
from beamtrack.support.cache import cached
from beamtrack.support.jit import kernel

CACHE_VERSION = 2
MAX_RANKS = 64


def ranks_that_matter(states: int, slots: int) -> int:
    """A frame can touch fewer beams than it has slots, so less likely states add no value."""
    return min(states, slots, MAX_RANKS)


@kernel
def _decide(plan: "PbviPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    order, left = tracker.order, tracker.slots - slot
    rank(tracker.belief, order)
    beams[0] = order[0]
    if tracker.belief[order[0]] * left >= left - 2:
        return 0
    first, end = plan.offsets[slot], plan.offsets[slot + 1]
    scan = plan.scans[
        first + best_plane(plan.columns, first, end, tracker.belief, order, plan.scores)
    ]
    count = 0
    for place in range(len(scan)):
        if scan[place]:
            beams[count] = order[place]
            count += 1
    return count


@Kernels(_decide).of
class PbviPlan(NamedTuple):
    columns: np.ndarray
    scans: np.ndarray
    offsets: np.ndarray
    scores: np.ndarray


class Pbvi(CompiledPolicy):
    """Takes the action of the highest hyperplane at the sorted belief."""

    def __init__(self, link: Link, *, beliefs: int = 2000) -> None:
        super().__init__(link)
        ranks = ranks_that_matter(link.beams, link.slots)
        feedback = link.snr_db, link.rho_db, link.symbols, ranks
        solution = Solution(
            **cached(
                "pbvi",
                (CACHE_VERSION, feedback, link.slots, beliefs),
                lambda: solve(thresholds(*feedback), link.slots, beliefs=beliefs)._asdict(),
            )
        )
        columns = np.pad(solution.planes.T, [(0, -ranks % 4), (0, 0)])
        self.plan = PbviPlan(
            np.ascontiguousarray(columns, np.float32),
            solution.scans,
            solution.offsets,
            np.zeros(beliefs + 1, np.float32),
        )
