"""The compiled driver of a frame, for the batch engine and for a baseline's rehearsal."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.drawn import DrawnLink, Gains, draw_data, draw_report, draw_stations
from beamtrack.phy.handover import SERVICE, best_beside, serve
from beamtrack.phy.link import NO_BEAM
from beamtrack.policy import frame as frames
from beamtrack.policy.belief import copy
from beamtrack.policy.frame import NO_ROW, UserFrame
from beamtrack.policy.mdp import true_feedback
from beamtrack.policy.steps import Compiled, acknowledge, decide
from beamtrack.support.jit import inlined, kernel

ROUND = np.dtype([("row", "i8"), ("slot", "i8"), ("detected", "i8"), ("end", "i8")])


class Script(NamedTuple):
    """What is played. frame, strongest: [frames], each one's place in its pass and true state."""

    frame: np.ndarray
    strongest: np.ndarray
    sees_truth: bool = False
    acks: bool = False
    sends_data: bool = True


class Trail(NamedTuple):
    """What the loop leaves. The first five have an entry for each frame.

    beliefs, evidence: those of the last frames, as many as there is room for.
    rounds: the reports as they took effect, if there is room for any. Their beacons lie end to end
        in `beams` and `gamma`, which otherwise hold only the round under way.
    service, of_stations: with several, each frame's `SERVICE`, and what was `possible` on each.
    """

    chosen: np.ndarray
    training_slots: np.ndarray
    probes: np.ndarray
    carried: np.ndarray
    possible: np.ndarray
    beliefs: np.ndarray
    evidence: np.ndarray
    rounds: np.ndarray
    beams: np.ndarray
    gamma: np.ndarray
    service: np.ndarray
    of_stations: np.ndarray


def new_trail(
    frame: UserFrame, count: int, beliefs: tuple[int, int] = (0, 0), keeps_rounds: bool = False
) -> Trail:
    """For `count` frames, with beliefs of this shape."""
    beams, stations = len(frame.station), frame.station[-1] + 1
    beacons = count * (beams + 1 if frame.delay_frames else frame.slots) * keeps_rounds
    served = count * (stations > 1)
    columns = *np.empty((3, count), np.int64), *np.empty((2, count)), *np.empty((2, *beliefs))
    room = np.empty(beacons // 2, ROUND), np.empty(beacons + beams, np.int64)
    service = np.empty(served, SERVICE), np.empty((served, stations))
    return Trail._make([*columns, *room, np.empty(beacons + beams), *service])


@inlined
def _keep(
    trail: Trail, rounds: int, row: int, slot: int, detected: int, end: int
) -> tuple[int, int]:
    """Note a round, if rounds are wanted. Returns how many there are, and of their beacons."""
    if len(trail.rounds) == 0:
        return 0, 0
    kept = trail.rounds[rounds]
    kept["row"], kept["slot"], kept["detected"], kept["end"] = row, slot, detected, end
    return rounds + 1, end


def _play(
    policy: Compiled,
    frame: UserFrame,
    link: DrawnLink,
    gains: Gains,
    script: Script,
    rng: np.random.Generator,
    trail: Trail,
) -> int:
    """Play the script on from where the frame's clock stands. Returns the rounds kept."""
    now, rounds, used = frame.now[0], 0, 0
    for row in range(len(script.frame)):
        is_new, strongest = script.frame[row] == 0, script.strongest[row]
        if len(trail.service):
            serving = NO_BEAM if is_new else link.connection.state[0].beam
            frames.note_serving(frame, policy.tracker.serving, serving)
            if script.sees_truth and not is_new:
                strongest = best_beside(frame.station, gains.gain[row], serving)
        due = frames.begin(frame, policy, now.clock + 1, is_new)
        if due != NO_ROW:
            beams, detected, gamma = frames.late_report(frame, due)
            copy(beams, trail.beams[used:][: len(beams)])
            copy(gamma, trail.gamma[used:][: len(beams)])
            rounds, used = _keep(trail, rounds, row, 0, detected, used + len(beams))
        while True:
            count = decide(policy, frames.asked_slot(frame), trail.beams[used:])
            if count == 0 or not now.may_scan:
                break
            slot, beams, gamma = now.slot, trail.beams[used:][:count], trail.gamma[used:][:count]
            frames.scan(frame, beams)
            detected = draw_report(link, gains, rng, row, slot, beams, gamma)
            if script.sees_truth:
                detected = true_feedback(beams, strongest)
            if frames.hear(frame, policy, beams, detected, gamma):
                rounds, used = _keep(trail, rounds, row, slot, detected, used + count)
        beam, slot = trail.beams[used], now.slot
        if len(trail.service):
            serve(link.connection, is_new, beam, gains.gain[row], trail.service[row:])
            beam, slot = trail.service[row].beam, max(slot, trail.service[row].dark_slots)
        trail.chosen[row], trail.training_slots[row], trail.probes[row] = beam, now.slot, now.probes
        if script.sends_data:
            trail.carried[row], trail.possible[row] = draw_data(link, gains, rng, row, slot, beam)
            if len(trail.service):
                draw_stations(link, gains, row, trail.of_stations[row])
        if script.acks:
            acknowledge(policy, beam, round(trail.carried[row]), frame.slots - slot)
        kept = row + len(trail.beliefs) - len(script.frame)
        if kept >= 0:
            copy(policy.tracker.belief, trail.beliefs[kept])
            copy(policy.tracker.evidence, trail.evidence[kept])
    return rounds


@functools.cache
def _loop(*modules: str) -> Callable[..., int]:
    return kernel(_play, *modules)


def loop_for(plan: Any) -> Callable[..., int]:
    """A plan may hold another policy's as its `inner`, whose kernels are then compiled in too."""
    return _loop(*(type(each).__module__ for each in (plan, getattr(plan, "inner", plan))))
