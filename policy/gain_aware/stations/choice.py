"""Which station to send on, and what a beacon on each is worth.

A station's value is its expected rate over a horizon, V = (1 - γ) Σ γ^k E r(usual_k + offset_k),
less the cost of a handover unless it serves. A neighbour whose lead will pass is worth that lead,
if it pays for the handover back too. The usual levels ahead of each place are learned from where
the UE went next, and with them the risk that the link is lost before a command could come.
"""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.handover import new_connection
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.mobility_score import PING_PONG_S
from beamtrack.phy.rates import USUAL_ADAPTIVE, best_rate
from beamtrack.phy.units import from_db
from beamtrack.policy.belief import EVIDENCE_FLOOR, Tracker, copy
from beamtrack.policy.gain_aware.stations import levels
from beamtrack.policy.gain_aware.stations.levels import CLEAR, SIZE, STEP_DB, Levels, new_levels
from beamtrack.support.jit import inner_kernel

# The horizon is this many interruptions, and no longer than the second.
HORIZON, LONGEST_S = 20.0, 1.2
# A ping-pong is charged so many interruptions besides its own, since networks want few of them.
RETURN_CHARGE = 4.0
# A link is lost at a corner if it falls by this much there, and to under Qout.
CORNER_DB = 6.0
# What lies ahead of a place is a mean over this many frames there.
AHEAD_MEMORY = 30.0
# Rates are tabulated in steps of the levels' grid, divided by this, around an SNR of 0 dB.
FINE, RATES = 8, 1601
# What a dB adds to any rate, so that a stronger station is the better one where rates are flat.
TIE = 2e-4
# A rate is worth as much as this many dB, as it is at an SNR of 20 dB.
DB_PER_RATE = 20.0
# A level is also worth knowing in case the serving one falls, by this share of its spread.
STANDBY = 0.02

STATE = np.dtype(
    [
        ("clock", "i8"),
        ("frame", "i8"),  # of the pass
        ("count", "i8"),  # frames whose places are in the ring
        ("place", "i8"),
        ("beam", "i8"),  # in use
        ("serving", "i8"),
        ("wanted", "i8"),
        ("asked", "i8"),  # what was wanted in the last frame, and for how many frames in a row
        ("asked_frames", "i8"),
        ("held_until", "i8"),  # the end of an interruption
        ("left", "i8"),  # the station before, and until when a return to it is a ping-pong
        ("left_until", "i8"),
        ("row", "i8"),  # of `occupancy`, the next to be renewed
    ]
)
# At the present place: the usual level, its discounted mean ahead, and the risk of losing the link.
# rate: expected in this frame. value: with any handover's cost. worth: of knowing the level.
STATION = np.dtype(
    [(name, "f8") for name in ("usual_db", "ahead_db", "risk", "rate", "value", "worth")]
)
AHEAD = np.dtype([("rise_db", "f8"), ("risk", "f8")])


class Choice(NamedTuple):
    """occupancy: [SIZE, SIZE], (1 - γ) Σ γ^k of the levels' chain to the power k.

    now: [stations, SIZE], the offsets in the present frame. values: V for each of those.
    ahead: [places, stations], with `frames` [places] behind it. trail: a ring of the last places.
    risk_frames: within which a loss of the link would also lose a command; 0 if none is needed.
    lost_frames: what such a loss costs. cost, return_cost: as shares of a value.
    """

    levels: Levels
    stations: np.ndarray
    station: np.ndarray
    rates: np.ndarray
    discount: float
    occupancy: np.ndarray
    now: np.ndarray
    values: np.ndarray
    ahead: np.ndarray
    frames: np.ndarray
    trail: np.ndarray
    cost: float
    return_cost: float
    ping_pong_frames: int
    q_out_db: float
    q_in_db: float
    delay_frames: int
    free_frames: int
    preparation_frames: int
    interruption_frames: int
    risk_frames: int
    lost_frames: float
    state: np.ndarray


def new_choice(link: Link, usual_db: np.ndarray, adaptive_rate: bool, lag: int = 0) -> Choice:
    """usual_db: [places, stations], as SNRs; NaN where they are not known.

    lag: the frames by which the place that is given as the present one is out of date.
    """
    assert link.stations
    own, times = new_levels(usual_db, link.snr_db, link.frame_s), new_connection(link)
    interruption = times.interruption_slots / link.slots
    longest = max(round(LONGEST_S / link.frame_s), 4 * interruption)
    horizon = min(1 + HORIZON * interruption, longest)
    discount, count = 1 - 1 / horizon, link.stations.count
    risk_frames = 0 if times.is_conditional else times.preparation_frames + lag + 2
    return Choice(
        levels=own,
        stations=np.zeros(count, STATION),
        station=link.station,
        rates=_rates(link, adaptive_rate),
        discount=discount,
        occupancy=occupancy_of(own.moves, discount),
        now=np.zeros((count, SIZE), np.float32),
        values=np.zeros((count, SIZE), np.float32),
        ahead=np.zeros(usual_db.shape, AHEAD),
        frames=np.zeros(len(usual_db)),
        trail=np.zeros(min(round(1.5 * horizon), 100) + risk_frames + 1, np.int64),
        cost=interruption / horizon,
        return_cost=RETURN_CHARGE * interruption / horizon,
        ping_pong_frames=round(PING_PONG_S / link.frame_s),
        q_out_db=link.stations.q_out_db,
        q_in_db=link.stations.q_in_db,
        delay_frames=link.report_delay_frames,
        free_frames=times.free_frames,
        preparation_frames=times.preparation_frames,
        interruption_frames=math.ceil(interruption),
        risk_frames=risk_frames,
        lost_frames=float(max(times.t310_frames, 1)),
        state=np.zeros(1, STATE),
    )


def occupancy_of(moves: np.ndarray, discount: float) -> np.ndarray:
    return np.asarray(
        (1 - discount) * np.linalg.inv(np.eye(SIZE) - discount * moves), np.float32, order="C"
    )


def _rates(link: Link, is_adaptive: bool) -> np.ndarray:
    """As shares of the rate at SNR_BA."""
    snr_db = (np.arange(RATES) - RATES // 2) * STEP_DB / FINE
    _, least_db, top_db = USUAL_ADAPTIVE
    if is_adaptive:
        bits = np.log1p(from_db(np.minimum(snr_db, top_db))) * (snr_db >= least_db)
        rate = bits / np.log1p(from_db(np.clip(link.snr_db, 0, top_db)))
    else:
        # A steady link's rate is a step, which the level's uncertainty rounds off.
        rate = best_rate(link.snr_db).success(from_db(snr_db), fading=True)
    return np.asarray(rate + TIE * (snr_db - snr_db[0]), np.float32)


@inner_kernel
def begin(own: Choice, serving: int, new_pass: bool) -> None:
    """`serving` is the beam that the link says was in use."""
    state = own.state[0]
    state.clock, state.frame = state.clock + 1, 0 if new_pass else state.frame + 1
    if new_pass:
        for frames in range(min(state.count, len(own.trail) - 1), 0, -1):
            _learn_ahead(own, frames)
        state.count = state.held_until = state.left_until = 0
    elif serving != NO_BEAM and own.station[serving] != state.serving:
        state.left, state.left_until = state.serving, state.frame + own.ping_pong_frames
        state.serving = state.wanted = own.station[serving]
        state.held_until = state.frame + own.interruption_frames - 1
    state.asked_frames = state.asked_frames + 1 if state.wanted == state.asked else 1
    state.beam, state.asked = serving, state.wanted
    if new_pass or state.frame > own.delay_frames:
        levels.predict(own.levels, new_pass)
    state.row = (state.row + 1) % SIZE
    _renew_occupancy(own, state.row)


@inner_kernel
def _renew_occupancy(own: Choice, row: int) -> None:
    """A step of Gauss-Seidel iteration, which keeps up with the chain as it is learned."""
    moves, onward = own.levels.moves[row], own.levels.work
    onward.fill(0.0)
    for offset, chance in enumerate(moves):
        for following in range(SIZE * (offset != row)):
            onward[following] += chance * own.occupancy[offset, following]
    for offset in range(SIZE):
        total = (1 - own.discount) * (offset == row) + own.discount * onward[offset]
        own.occupancy[row, offset] = total / (1 - own.discount * moves[row])


@inner_kernel
def visit(own: Choice, place: int) -> None:
    """The UE was at this place in the frame that was last reported."""
    state, size = own.state[0], len(own.trail)
    if len(own.frames) == 1:
        levels.follow(own.levels)
        return
    if place != state.place or state.clock % levels.BETWEEN_VISITS == 0:
        levels.end_visit(own.levels, state.place, state.clock, place == state.place)
    state.place = own.trail[state.count % size] = place
    state.count += 1
    if state.count >= size:
        _learn_ahead(own, size)


@inner_kernel
def _learn_ahead(own: Choice, frames: int) -> None:
    """What followed the place at which the UE was so many frames ago."""
    usual_db, since = own.levels.usual_db, own.state[0].count - frames
    first = own.trail[since % len(own.trail)]
    own.frames[first] = min(own.frames[first] + 1, AHEAD_MEMORY)
    for station, ahead in enumerate(own.ahead[first]):
        weight, total, rise_db, is_lost = 1.0, 0.0, 0.0, False
        for step in range(frames):
            level_db = usual_db[own.trail[(since + step) % len(own.trail)], station]
            rise_db += weight * (level_db - usual_db[first, station])
            total, weight = total + weight, weight * own.discount
            is_lost |= step < own.risk_frames and level_db < min(
                own.q_out_db, usual_db[first, station] - CORNER_DB
            )
        ahead.rise_db += (rise_db / total - ahead.rise_db) / own.frames[first]
        ahead.risk += (is_lost - ahead.risk) / own.frames[first]


@inner_kernel
def clear_place(own: Choice) -> None:
    for each in own.stations:
        each.usual_db = each.ahead_db = each.risk = 0.0


@inner_kernel
def add_place(own: Choice, place: int, weight: float) -> None:
    """The UE is now at this place with that chance."""
    for station, each in enumerate(own.stations):
        usual_db, ahead = own.levels.usual_db[place, station], own.ahead[place, station]
        each.usual_db += weight * usual_db
        each.ahead_db += weight * (usual_db + ahead.rise_db)
        each.risk += weight * ahead.risk


@inner_kernel
def _first_rate(level_db: float) -> int:
    """The place in `rates` of the lowest offset from this level."""
    index = round((level_db / STEP_DB - CLEAR) * FINE) + RATES // 2
    return min(max(index, 0), RATES - 1 - (SIZE - 1) * FINE)


@inner_kernel
def _appraise(own: Choice, station: int) -> None:
    each, now, values = own.stations[station], own.now[station], own.values[station]
    work = own.levels.work
    copy(own.levels.belief[station], now)
    for _ in range(min(own.state[0].frame, own.delay_frames)):
        levels.move(own.levels, now, work)
        copy(work, now)
    present, ahead = _first_rate(each.usual_db), _first_rate(each.ahead_db)
    each.rate = each.value = 0.0
    for offset in range(SIZE):
        each.rate += now[offset] * own.rates[present + FINE * offset]
        work[offset] = own.rates[ahead + FINE * offset]
    for offset in range(SIZE):
        value = np.float32(0)
        for following in range(SIZE):
            value += own.occupancy[offset, following] * work[following]
        values[offset] = value
        each.value += now[offset] * value


@inner_kernel
def _passing_gain(own: Choice, station: int, other_value: float) -> float:
    """The neighbour's lead for as long as this station's present offset lasts.

    It is Σ (occupancy from now - occupancy from clear) max(lead, 0), over the offsets.
    """
    each, excess, gain = own.stations[station], own.levels.work, 0.0
    for offset in range(SIZE):
        excess[offset] = -own.occupancy[CLEAR, offset]
    for offset, weight in enumerate(own.now[station]):
        for following in range(SIZE):
            excess[following] += weight * own.occupancy[offset, following]
    ahead, sign = _first_rate(each.ahead_db), -1 if station == own.state[0].serving else 1
    for offset in range(SIZE):
        gain += excess[offset] * max(sign * (own.rates[ahead + FINE * offset] - other_value), 0.0)
    return gain


@inner_kernel
def _allow_return(own: Choice) -> None:
    """A neighbour that leads for a while is also worth that lead, less the handover back."""
    serving = own.state[0].serving
    stays = own.stations[serving].value
    for station, each in enumerate(own.stations):
        if each.rate > own.stations[serving].rate:
            gain = max(_passing_gain(own, serving, each.value), _passing_gain(own, station, stays))
            if gain > own.cost * each.value:
                _revalue(own, station, 1.0, max(stays + gain - (1 + own.cost) * each.value, 0.0))


@inner_kernel
def _revalue(own: Choice, station: int, factor: float, added: float) -> None:
    own.stations[station].value = factor * own.stations[station].value + added
    for offset in range(SIZE):
        own.values[station, offset] = factor * own.values[station, offset] + added


@inner_kernel
def choose(own: Choice, best_beam: int) -> int:
    """The station to send on, once the present place has been given. Fills in each one's worth.

    best_beam: the serving station's.
    """
    state, stations = own.state[0], own.stations
    serving, is_free = stations[state.serving], state.frame < own.free_frames
    for station in range(len(stations)):
        _appraise(own, station)
    if not is_free:
        _allow_return(own)
    best, most, leaves = 0, 0.0, False
    for station, each in enumerate(stations):
        # A handover that is being prepared has been decided on, and is not charged again.
        is_charged = not is_free and station != state.serving and station != state.asked
        is_return = is_charged and station == state.left and state.frame < state.left_until
        safe = 1 / (1 + each.risk * own.lost_frames * (1 - own.discount))
        kept = safe * (1 - own.cost * is_charged)
        # The charge for a ping-pong holds a handover back, and does not send it to a worse station.
        if each.value * kept > most:
            best, most = station, each.value * kept
        _revalue(own, station, kept - safe * own.return_cost * is_return, 0.0)
    for each in stations:
        leaves |= each.value > serving.value
    if is_free:
        state.serving = state.wanted = best
    elif state.frame >= state.held_until:
        # To wait for a frame is to have the old rate in it, and not the new one.
        risk = max(serving.risk - stations[best].risk, 0.0)
        is_due = stations[best].rate > serving.rate * (1 - risk * own.lost_frames)
        goes = leaves and (is_due or best == state.asked) and not _recovers(own, best_beam)
        state.wanted = best if goes else state.serving
    for station in range(len(stations)):
        _value_knowing(own, station)
    return int(state.wanted)


@inner_kernel
def _recovers(own: Choice, best_beam: int) -> bool:
    """Whether the command is overdue, and another of the serving station's beams could carry it."""
    state = own.state[0]
    is_overdue = state.asked != state.serving and state.asked_frames > own.preparation_frames
    offset_db = STEP_DB * (own.now[state.serving].argmax() - CLEAR)
    is_usable = own.stations[state.serving].usual_db + offset_db > own.q_in_db
    return bool(is_overdue and is_usable and best_beam != state.beam)


@inner_kernel
def _value_knowing(own: Choice, station: int) -> None:
    """The expected value of perfect information on one station's level."""
    each, rival = own.stations[station], 0.0
    for other, neighbour in enumerate(own.stations):
        rival = max(rival, neighbour.value) if other != station else rival
    informed = spread = 0.0
    for offset, value in enumerate(own.values[station]):
        informed += own.now[station, offset] * max(value, rival)
        spread += own.now[station, offset] * abs(value - each.value)
    each.worth = informed - max(each.value, rival) + STANDBY * spread * each.value / (rival + 1e-9)


@inner_kernel
def tell(tracker: Tracker, beam: int, beams: int) -> None:
    """The learner and the plots get the data beam, on states that follow the beams' numbers."""
    own = round(beam * (len(tracker.belief) - 1) / (beams - 1))
    for state in range(len(tracker.belief)):
        tracker.belief[state] = tracker.evidence[state] = 1.0 if state == own else EVIDENCE_FLOOR
