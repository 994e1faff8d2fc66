"""A price on beacons that keeps their mean at a given number a frame.

It is a token bucket, with a proportional-integral controller on the logarithm of the price. The
bucket holds under 50 frames' beacons, so any 1,000 frames keep within 5% of the budget. A cold
start's first sweep is a loan beside it, which a quarter of each frame's beacons repays.
"""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.support.jit import inlined

# In frames' worth of beacons: the credit that the price steers to, and the most.
RESERVE_FRAMES, MOST_FRAMES = 18.0, 45.0
# The price doubles for each so many frames' beacons that the credit is short.
DOUBLING_FRAMES = 8.0
# The usual price follows the present one over about this many frames.
SETTLING_FRAMES = 140.0
FIRST_PRICE, PRICE_RANGE = 0.03, (1e-5, 5.0)
# A lobe's place and level take about this many beacons to find, which may be overdrawn.
FEW_BEACONS = 4
INSTALMENT = 0.25

# sharers: the users who share a slot's data, which is worth so many times what one gets.
_STATE = np.dtype([(name, "f8") for name in ("credit", "loan", "usual_price", "price", "sharers")])


class Budget(NamedTuple):
    """With `probes` of 0 there is none. training_slots: what scans may take of a frame.

    leads: [1]. Of several users who share the `state`, only one's frames earn beacons.
    urgency: [1], by which this user's price is divided.
    is_free: [beams], those that another user has asked for in this round.
    """

    probes: float
    training_slots: int
    turnaround_slots: int
    state: np.ndarray
    leads: np.ndarray
    urgency: np.ndarray
    is_free: np.ndarray


def new_budget(link: Link, probes: float, share: float) -> Budget:
    """Scans may take this share of a frame, or in a short one, room for a few beacons."""
    least = min(link.slots - 1, FEW_BEACONS + link.turnaround_slots)
    state = np.array([(0.0, 0.0, FIRST_PRICE, FIRST_PRICE, 1.0)], _STATE)
    slots = max(int(link.slots * share), least), link.turnaround_slots
    return Budget(
        float(probes),
        *slots,
        state,
        np.ones(1, np.bool_),
        np.ones(1),
        np.zeros(link.beams, np.bool_),
    )


@inlined
def next_frame(budget: Budget, saving: float) -> None:
    """`saving` is what the credit should hold beyond its reserve."""
    state, probes = budget.state[0], budget.probes
    if probes and budget.leads[0]:
        repaid = min(state["loan"], INSTALMENT * probes)
        state["loan"] -= repaid
        state["credit"] = min(state["credit"] + probes - repaid, MOST_FRAMES * probes)
        doublings = (RESERVE_FRAMES - state["credit"] / probes) / DOUBLING_FRAMES
        drifted = state["usual_price"] * 2 ** (doublings / SETTLING_FRAMES)
        state["usual_price"] = min(max(drifted, PRICE_RANGE[0]), PRICE_RANGE[1])
        state["price"] = state["usual_price"] * 2 ** (doublings + saving / probes / DOUBLING_FRAMES)


@inlined
def price_of(budget: Budget, slot_worth: float) -> float:
    """A beacon's. With no budget, that is what its slot would be worth to a user alone, for all."""
    state = budget.state[0]
    if budget.probes:
        return float(state["price"] / budget.urgency[0])
    return float(slot_worth * state["sharers"])


@inlined
def room(budget: Budget, slot: int) -> int:
    """How many beacons a scan from this slot may have."""
    free = budget.training_slots - slot - budget.turnaround_slots
    if not budget.probes:
        return free
    return min(free, int(budget.state[0]["credit"] + min(FEW_BEACONS, 4 * budget.probes)))


@inlined
def spend(budget: Budget, beacons: float) -> None:
    budget.state[0]["credit"] -= beacons


@inlined
def borrow(budget: Budget, beacons: float) -> None:
    budget.state[0]["credit"] += beacons
    budget.state[0]["loan"] += beacons
