"""Who gets a frame's data slots. It knows the gains that the policy expects, and never true ones.

The data phase is cut into turns. In each, a station serves the users with the greatest weighted sum
of expected rates, found greedily. User i of n then has

    SINR_i = (P_i g_ii / n) / (1 + Σ_j≠i P_j g_ij / n)

where g_ij is its gain on user j's beam. Proportional fair weighs a rate by 1 / T_i, where
T_i ← β T_i + (1 − β) r_i is the user's mean rate. For a newcomer it is the mean since it came, so
that a first guess at its rate does not last. Max-rate weighs all alike. Round robin takes the
user who has had the least time, and weighs each rate by what its user would get alone.
"""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.rates import USUAL_ADAPTIVE, Rate, adaptive_rate, best_rate
from beamtrack.phy.users import SCHEDULERS
from beamtrack.support.jit import inner_kernel, kernel

PF, ROUND_ROBIN, MAX_RATE = range(len(SCHEDULERS))
NOBODY = -1
# A frame of more data slots than this has several in a turn.
MAX_TURNS = 64
# Without fading a fixed rate arrives or not, but an expected SNR is unsure by about a decibel.
STEEPNESS = 4.0
# Keeps users in order of their SNR where the rate is level, and every rate over 0.
TIE = 1e-6

# What the station knows of a user in this frame. beam: the one in use. first_slot: from which it
# can be served. report_slots: what its reports took. The last two are the scheduler's own.
DEMAND = np.dtype(
    [(name, "i8") for name in ("user", "is_new", "beam", "station", "first_slot")]
    + [("report_slots", "f8"), ("alone", "f8"), ("kept", "f8")]
)


class Scheduler(NamedTuple):
    """mean_rate, served_slots, age: [users], the last in frames. bs_beam, power: [beams].

    rates: [chains], room for those of a group.
    """

    kind: int
    memory: float
    slots: int
    rate: Rate
    fading: bool
    bs_beam: np.ndarray
    power: np.ndarray
    mean_rate: np.ndarray
    served_slots: np.ndarray
    age: np.ndarray
    rates: np.ndarray


def new_scheduler(link: Link) -> Scheduler:
    assert link.users
    return Scheduler(
        SCHEDULERS.index(link.users.scheduler),
        link.users.pf_memory,
        link.slots,
        adaptive_rate(*USUAL_ADAPTIVE) if link.rate == "adaptive" else best_rate(link.snr_db),
        bool(link.fading),
        np.array(link.pairs[:, 0], np.int64),
        np.array(link.data_power, np.float64),
        np.zeros(link.users.count),
        np.zeros(link.users.count),
        np.zeros(link.users.count),
        np.zeros(link.users.rf_chains),
    )


def turn_edges(first_slot: int, slots: int) -> np.ndarray:
    """[turns + 1], the slot at which each begins, and then the frame's end."""
    turns = min(slots - first_slot, MAX_TURNS)
    return first_slot + np.arange(turns + 1) * (slots - first_slot) // max(turns, 1)


@kernel
def schedule(
    own: Scheduler, demands: np.ndarray, gains: np.ndarray, edges: np.ndarray, served: np.ndarray
) -> None:
    """Fill in `served`, [stations, turns, chains], with indices of `demands` or NOBODY.

    gains: [demands, beams], each one's expected SNR at full power.
    """
    _admit(own, demands, gains, len(served))
    served.fill(NOBODY)
    for turn in range(len(edges) - 1):
        length = edges[turn + 1] - edges[turn]
        kept = own.memory ** (length / own.slots)
        for station in range(len(served)):
            _choose(own, demands, gains, station, edges[turn], served[station, turn])
        for demand in demands:
            demand.kept = _kept(own, demand.user, length, kept)
            own.mean_rate[demand.user] *= demand.kept
            own.age[demand.user] += length / own.slots
        for group in served[:, turn]:
            for place in range(_expect(own, demands, gains, group)):
                demand = demands[group[place]]
                own.mean_rate[demand.user] += (1 - demand.kept) * own.rates[place]
                own.served_slots[demand.user] += length * own.rates[place] / demand.alone


@inner_kernel
def _admit(own: Scheduler, demands: np.ndarray, gains: np.ndarray, stations: int) -> None:
    """Start a new user level with the others, and count each one's reports as time that it had."""
    for index, demand in enumerate(demands):
        demand.alone = expected_rate(own, own.power[demand.beam] * gains[index, demand.beam])
    for station in range(stations):
        count, total, stayed = 0, 0.0, 0
        for demand in demands:
            if demand.station == station:
                count, stayed = count + 1, stayed + (not demand.is_new)
                total += own.served_slots[demand.user] * (not demand.is_new)
        for demand in demands:
            if demand.station == station:
                # Time counts from the station's mean, so a user can take its lead to another.
                lead = own.served_slots[demand.user] - total / max(stayed, 1)
                own.served_slots[demand.user] = 0.0 if demand.is_new else max(lead, -own.slots)
                if demand.is_new:
                    own.mean_rate[demand.user], own.age[demand.user] = demand.alone / count, 1.0
    for demand in demands:
        own.served_slots[demand.user] += demand.report_slots
        kept = own.memory ** (demand.report_slots / own.slots)
        kept = _kept(own, demand.user, demand.report_slots, kept)
        own.mean_rate[demand.user] += (1 - kept) * demand.alone


@inner_kernel
def _kept(own: Scheduler, user: int, slots: float, usual: float) -> float:
    """The weight that its mean rate keeps over so many slots."""
    return float(min(usual, own.age[user] / (own.age[user] + slots / own.slots)))


@inner_kernel
def expected_rate(own: Scheduler, snr: float) -> float:
    """In bit/s/Hz."""
    rate, snr = own.rate, max(snr, 1e-9)
    if rate.needed_snr < rate.top_snr:
        share = math.log1p(min(snr, rate.top_snr)) / math.log1p(rate.top_snr)
        share *= snr >= rate.needed_snr
    elif own.fading:
        share = math.exp(-rate.needed_snr / snr)
    else:
        share = 1 / (1 + (rate.needed_snr / snr) ** STEEPNESS)
    return rate.bits * share + TIE * (1 + snr / (snr + rate.top_snr))


@inner_kernel
def _expect(own: Scheduler, demands: np.ndarray, gains: np.ndarray, group: np.ndarray) -> int:
    """Fill in `own.rates` for a group that is served at once, and return its size."""
    size = 0
    while size < len(group) and group[size] != NOBODY:
        size += 1
    for place, index in enumerate(group[:size]):
        beam, leak = demands[index].beam, 0.0
        for other in group[:size]:
            if other != index:
                leak += own.power[demands[other].beam] * gains[index, demands[other].beam]
        sinr = own.power[beam] * gains[index, beam] / (size + leak)
        own.rates[place] = expected_rate(own, sinr) if size > 1 else demands[index].alone
    return size


@inner_kernel
def _worth(own: Scheduler, demands: np.ndarray, gains: np.ndarray, group: np.ndarray) -> float:
    size, worth = _expect(own, demands, gains, group), 0.0
    for place, index in enumerate(group[:size]):
        demand = demands[index]
        if own.kind == PF:
            worth += own.rates[place] / (own.mean_rate[demand.user] + 1e-300)
        elif own.kind == MAX_RATE:
            worth += own.rates[place]
        else:
            worth += own.rates[place] / demand.alone
    return worth


@inner_kernel
def _choose(
    own: Scheduler,
    demands: np.ndarray,
    gains: np.ndarray,
    station: int,
    slot: int,
    group: np.ndarray,
) -> None:
    """Add users on other beams while that adds worth. Of equals, it takes the least served."""
    so_far = 0.0
    for place in range(len(group)):
        best, most, least_slots = NOBODY, so_far, -np.inf
        for index, demand in enumerate(demands):
            is_free = demand.station == station and demand.first_slot <= slot
            for other in group[:place]:
                is_free &= own.bs_beam[demands[other].beam] != own.bs_beam[demand.beam]
            if is_free:
                group[place] = index
                worth, slots = _worth(own, demands, gains, group), own.served_slots[demand.user]
                is_equal = abs(worth - most) <= 1e-12 * most
                if slots < least_slots if is_equal else worth > most:
                    best, most, least_slots = index, worth, slots
        group[place], so_far = best, most
        if best == NOBODY:
            return
