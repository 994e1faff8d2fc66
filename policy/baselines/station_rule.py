"""The steps of `a3` and `ltm`: a hill climber in each station, and event A3 between them."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from beamtrack.phy.handover import new_connection
from beamtrack.phy.link import NO_BEAM, Link, station_links
from beamtrack.phy.stations import MAX_STATIONS
from beamtrack.phy.units import to_db
from beamtrack.policy.base import Kernels
from beamtrack.policy.baselines import climb, event_a3
from beamtrack.policy.baselines.climb import ClimbPlan, climb_plan
from beamtrack.policy.baselines.event_a3 import NONE, EventA3, new_event
from beamtrack.policy.baselines.tuning import Settings
from beamtrack.policy.belief import Tracker, blank_tracker, connects
from beamtrack.policy.catalog import EVENT_SETTINGS
from beamtrack.support.jit import inner_kernel, kernel

_STATE = np.dtype(
    [
        ("frame", "i8"),
        ("beam", "i8"),  # in use
        ("station", "i8"),  # the one that serves
        ("target", "i8"),
        ("held_until", "i8"),  # the frame until which a request, or a new station, stands
        ("has_sent", "i8"),  # in this frame
        ("recovers", "i8"),  # this frame changes the beam that a command is to come over
        ("was_read", "i8"),  # a bit for each station, in this frame
    ]
)


@kernel
def begin(plan: "RulePlan", tracker: Tracker, new_pass: bool) -> None:
    state, stations, serving = plan.state[0], len(plan.edges) - 1, tracker.serving[0]
    new_pass = connects(tracker, new_pass)
    state.frame, state.has_sent, state.was_read = 0 if new_pass else state.frame + 1, 0, 0
    state.beam, state.recovers = serving, 0
    if new_pass or (serving != NO_BEAM and plan.station[serving] != state.station):
        event_a3.restart(plan.event, new_pass)
        state.station = state.station if new_pass else plan.station[serving]
        state.target, state.held_until = NONE, state.frame + plan.interruption_frames - 1
    of_neighbour = plan.neighbour_share * plan.probes / max(stations - 1, 1)
    for station in range(stations):
        own = plan.probes - of_neighbour * (stations - 1)
        plan.climbers[station].state[0].probes = own if station == state.station else of_neighbour
        climb.begin(plan.climbers[station], plan.blank, new_pass)


@kernel
def take(plan: "RulePlan", beams: np.ndarray, gamma: np.ndarray, station: int) -> int:
    """Put a station's part of a report in the plan's `beams` and `gamma`; returns its size."""
    count = 0
    for index, beam in enumerate(beams):
        if plan.station[beam] == station:
            plan.beams[count], plan.gamma[count] = beam, gamma[index]
            count += 1
    return count


@kernel
def observe(
    plan: "RulePlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    for station in range(len(plan.edges) - 1):
        count = take(plan, beams, gamma, station)
        for index in range(count):
            plan.beams[index] -= plan.edges[station]
        if count:
            own = plan.climbers[station]
            climb.observe(own, plan.blank, plan.beams[:count], NO_BEAM, plan.gamma[:count])
            plan.state[0].was_read |= 1 << station


@kernel
def add_beacons(plan: "RulePlan", slot: int, beams: np.ndarray, count: int) -> int:
    """Add the climbers' to a scan of `count` beams, as far as they fit. Returns its size."""
    stations, given = len(plan.edges) - 1, count
    room = plan.slots - 1 - slot - plan.overhead_slots
    for turn in range(stations if slot == 0 else 1):
        station = (plan.state[0].station + turn) % stations
        for own in plan.beams[: _beacons_of(plan, station, slot) if count < room else 0]:
            beam, is_new = plan.edges[station] + own, count < room
            for earlier in beams[:given]:
                is_new &= earlier != beam
            if is_new:
                beams[count], count = beam, count + 1
    return count


@inner_kernel
def _beacons_of(plan: "RulePlan", station: int, slot: int) -> int:
    """Fill in the plan's `beams`, by the station's own numbers: all, if the budget has room."""
    own, size = plan.climbers[station], plan.edges[station + 1] - plan.edges[station]
    is_rich = plan.probes >= len(plan.station) or size <= own.state[0].probes * own.period
    if not is_rich or size >= plan.blank.slots - own.turnaround:
        return climb.decide(own, plan.blank, min(slot, 1), plan.beams)
    for beam in range(size):
        plan.beams[beam] = beam
    return int(size * (slot == 0))


@kernel
def data_beam(plan: "RulePlan") -> int:
    """Ends the frame's measuring, and gives the best beam of the station that is wanted."""
    state = plan.state[0]
    if not state.has_sent:
        state.has_sent = 1
        _choose_station(plan)
    station = state.station if state.target == NONE else state.target
    return int(plan.edges[station] + plan.climbers[station].state[0].beam)


@inner_kernel
def _choose_station(plan: "RulePlan") -> None:
    state, cells = plan.state[0], plan.event.cells
    for station in range(len(cells)):
        own = plan.climbers[station]
        if state.was_read >> station & 1:
            level_db = own.gain_db[own.state[0].beam]
            event_a3.measure(plan.event, station, level_db, state.frame * plan.frame_s)
    if state.frame < plan.free_frames:
        for station in range(len(cells)):
            if cells[station].level_db > cells[state.station].level_db:
                state.station = station
    elif state.frame >= state.held_until:
        target = event_a3.evaluate(plan.event, state.station, state.frame * plan.frame_s)
        if state.target == NONE and target != NONE:
            state.held_until = state.frame + plan.preparation_frames + 1
        # An overdue command may come over another beam, which takes a frame on this station.
        own = plan.climbers[state.station]
        best = own.state[0].beam
        has_moved = plan.edges[state.station] + best != state.beam
        state.recovers = state.target != NONE and has_moved and own.gain_db[best] > plan.usable_db
        state.target = NONE if state.recovers else target


@kernel
def _decide(plan: "RulePlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    count = add_beacons(plan, slot, beams, 0)
    if count == 0:
        beams[0] = data_beam(plan)
        for state in range(len(tracker.belief)):
            tracker.belief[state] = state == beams[0]
    return count


@Kernels(_decide, begin, observe).of
class RulePlan(NamedTuple):
    """climbers: one for each station, and the last again up to 8, so that all counts compile once.

    blank: the tracker that they are given, with their share of a frame's slots.
    overhead_slots: what a scan of all stations takes besides its beacons. beams, gamma: room.
    usable_db: Qin, as the climbers read it.
    """

    event: EventA3
    climbers: tuple[ClimbPlan, ...]
    blank: Tracker
    probes: float
    neighbour_share: float
    edges: np.ndarray
    station: np.ndarray
    slots: int
    overhead_slots: int
    frame_s: float
    usable_db: float
    free_frames: int
    preparation_frames: int
    interruption_frames: int
    beams: np.ndarray
    gamma: np.ndarray
    state: np.ndarray


def scan_overhead(link: Link) -> int:
    """The slots that a scan of all stations takes besides its beacons."""
    others = link.stations.neighbour_slots * (link.stations.count - 1) if link.stations else 0
    return link.turnaround_slots + others


def rule_plan(link: Link, points: Sequence[np.ndarray], settings: Settings) -> RulePlan:
    """points: where each station's beams lie."""
    links, times = station_links(link), new_connection(link)
    room = link.slots - 1 - scan_overhead(link)
    share = room if link.beams <= room else max(room // len(links), 1)
    slots = share + 1 + link.turnaround_slots
    climbers = [
        # A climb takes two beacons, so so few beams are only ever swept.
        climb_plan(msgspec.structs.replace(own, slots=slots), place, settings | swept)
        for own, place in zip(links, points, strict=True)
        for swept in [{"sweep_share": 1.0} if own.beams <= 2 else {}]
    ]
    is_prepared = times.is_conditional
    return RulePlan(
        event=new_event(len(links), *(settings[name] for name in EVENT_SETTINGS)),
        climbers=(*climbers, *climbers[-1:] * (MAX_STATIONS - len(links))),
        blank=blank_tracker(slots),
        probes=float(settings["probes"]),
        neighbour_share=min(float(settings["neighbour_share"]), 1.0) * (len(links) > 1),
        edges=np.cumsum([0, *(own.beams for own in links)]),
        station=link.station,
        slots=link.slots,
        overhead_slots=scan_overhead(link),
        frame_s=link.frame_s,
        usable_db=float(to_db(times.q_in * link.symbols)),
        free_frames=times.free_frames,
        preparation_frames=0 if is_prepared else times.preparation_frames,
        interruption_frames=-(-times.interruption_slots // link.slots),
        beams=np.zeros(link.beams, np.int64),
        gamma=np.zeros(link.beams),
        state=np.zeros(1, _STATE),
    )
