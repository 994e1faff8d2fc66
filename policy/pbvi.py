"""The PBVI policy (the paper's Algorithm 2), with its solved hyperplanes cached."""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.threshold import thresholds
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.belief import Tracker, rank, with_neighbours
from beamtrack.policy.pool import Pool
from beamtrack.policy.solver import Solution, best_plane, solve
from beamtrack.support.cache import cached
from beamtrack.support.errors import InputError
from beamtrack.support.jit import small_kernel

CACHE_VERSION = 2
MAX_RANKS, MAX_SLOTS = 64, 200
# The floats that a vectorised loop takes at once; it takes any that are left over one by one.
_VECTOR = 64


def ranks_that_matter(states: int, slots: int) -> int:
    """A frame can touch fewer beams than it has slots, so less likely states add no value."""
    return min(states, slots, MAX_RANKS)


@small_kernel
def _decide(plan: "PbviPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    """Send if no round can win its slots back; otherwise scan as the highest hyperplane says."""
    order, left = tracker.order, tracker.slots - slot
    rank(tracker.belief, order)
    beams[0] = order[0]
    if tracker.belief[order[0]] * left >= left - 1 - plan.turnaround:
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
    return with_neighbours(tracker, beams, count, left - 1 - plan.turnaround)


@Kernels(_decide).of
class PbviPlan(NamedTuple):
    columns: np.ndarray
    scans: np.ndarray
    offsets: np.ndarray
    scores: np.ndarray
    turnaround: int


class Pbvi(CompiledPolicy):
    """Point-based value iteration, the paper's near-optimal policy for a frame.

    The value of every belief is solved beforehand as a set of hyperplanes, which takes about a
    second for 16 beams and is cached. Each decision is that of the highest one at the belief.

    link: the beams, the frame and the feedback model, as `Link.plain` makes them.
    beliefs: how many beliefs the solver visits; more is closer to the optimum, and slower.

    In your own simulator, call `begin_frame` and then `decide` until it returns `Send`, with
    `observe` after each `Scan`. `set_chain` takes dynamics as [beams, beams + 1] probabilities
    with the exit last, and `belief` is [beams].

    >>> policy = Pbvi(Link.plain(beams=4, snr_db=20, rho_db=-10.2))
    >>> policy.begin_frame(new_pass=True)
    >>> scan = policy.decide(slot=0)
    >>> gamma = [9000.0 if beam == 1 else 300.0 for beam in scan.beams]
    >>> policy.observe(scan.beams, detected=1, gamma=gamma)
    >>> int(policy.belief.argmax())
    1
    """

    plans_ahead = True

    def __init__(self, link: Link, *, beliefs: int = 2000) -> None:
        super().__init__(link)
        if link.slots > MAX_SLOTS:
            raise InputError(f"pbvi solves frames of up to {MAX_SLOTS} slots, not {link.slots}")
        ranks = ranks_that_matter(link.beams, link.slots)
        feedback = link.snr_db, link.rho_db, link.symbols, ranks
        sizes: dict[str, Any] = {"beliefs": beliefs, "turnaround": link.turnaround_slots}
        solution = Solution(
            **cached(
                "pbvi",
                (CACHE_VERSION, feedback, link.slots, sizes),
                lambda: solve(thresholds(*feedback), link.slots, **sizes)._asdict(),
            )
        )
        # Planes of zeros, which never win, fill each slot's share up to whole vectors.
        counts = np.diff(solution.offsets)
        offsets = np.append(0, np.cumsum(counts + -counts % _VECTOR))
        places = np.arange(counts.sum()) + np.repeat((offsets - solution.offsets)[:-1], counts)
        columns = _aligned_zeros(ranks + -ranks % 4, offsets[-1])
        scans = np.zeros((offsets[-1], ranks), np.bool_)
        columns[:ranks, places], scans[places] = solution.planes.T, solution.scans
        scores = _aligned_zeros(1, beliefs + _VECTOR)[0]
        self.plan = PbviPlan(columns, scans, offsets, scores, link.turnaround_slots)

    def pool(self) -> Pool:
        return Pool(self.copies(self.plan))


def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """float32, from the start of a cache line."""
    room = np.zeros(rows * columns + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: rows * columns].reshape(rows, columns)
