"""The layer 3 filter, and event A3: a neighbour is better by an offset (TS 38.331, 5.5)."""

from typing import NamedTuple

import numpy as np

from beamtrack.support.jit import kernel

NONE = -1
_EPSILON_S = 1e-9
_CELL = np.dtype(
    [
        ("level_db", "f8"),  # filtered; -inf until it is first measured
        ("measured_s", "f8"),
        ("since_s", "f8"),  # the condition that would change `has_entered` has held; inf if not
        ("has_entered", "i8"),
    ]
)


class EventA3(NamedTuple):
    """forgetting: the filter's 1 - a, to the power of 1 / its period in seconds."""

    offset_db: float
    hysteresis_db: float
    time_to_trigger_s: float
    forgetting: float
    cells: np.ndarray


def new_event(
    stations: int,
    offset_db: float,
    hysteresis_db: float,
    time_to_trigger_s: float,
    filter_k: float,
    filter_period_s: float,
) -> EventA3:
    """F = (1 - a) F + a M with a = 2^(-k/4), for samples that come every `filter_period_s`."""
    forgetting = (1 - 2 ** (-filter_k / 4)) ** (1 / filter_period_s)
    numbers = map(float, (offset_db, hysteresis_db, time_to_trigger_s, forgetting))
    event = EventA3._make([*numbers, np.zeros(stations, _CELL)])
    restart(event, True)
    return event


@kernel
def restart(own: EventA3, forgets_levels: bool) -> None:
    for cell in own.cells:
        cell.since_s, cell.has_entered = np.inf, 0
        if forgets_levels:
            cell.level_db = -np.inf


@kernel
def measure(own: EventA3, station: int, level_db: float, time_s: float) -> None:
    cell = own.cells[station]
    if cell.level_db > -np.inf:
        level_db += own.forgetting ** (time_s - cell.measured_s) * (cell.level_db - level_db)
    cell.level_db, cell.measured_s = level_db, time_s


@kernel
def evaluate(own: EventA3, serving: int, time_s: float) -> int:
    """The strongest neighbour that has entered the event, or NONE.

    A timer that ran out before this sample stands, whatever the sample says.
    """
    best = NONE
    for station, cell in enumerate(own.cells):
        if station == serving or min(cell.level_db, own.cells[serving].level_db) == -np.inf:
            continue
        if time_s - cell.since_s > own.time_to_trigger_s + _EPSILON_S:
            cell.since_s, cell.has_entered = np.inf, 1 - cell.has_entered
        lead_db = cell.level_db - own.cells[serving].level_db - own.offset_db
        holds = (-lead_db if cell.has_entered else lead_db) > own.hysteresis_db
        cell.since_s = min(cell.since_s, time_s) if holds else np.inf
        if time_s - cell.since_s > own.time_to_trigger_s - _EPSILON_S:
            cell.since_s, cell.has_entered = np.inf, 1 - cell.has_entered
        if cell.has_entered and (best == NONE or cell.level_db > own.cells[best].level_db):
            best = station
    return best
