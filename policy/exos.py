"""EXOS: an exhaustive search over the sectors."""

import math
from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.belief import Tracker, predict, update
from beamtrack.support.jit import kernel


@kernel
def _begin(plan: "ExosPlan", tracker: Tracker, new_pass: bool) -> None:
    predict(tracker, new_pass)
    plan.part[0] = 0 if new_pass else (plan.part[0] + 1) % plan.parts
    if new_pass:
        plan.gamma.fill(0.0)


@kernel
def _decide(plan: "ExosPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    if slot > 0:
        beams[0] = plan.gamma.argmax()
        return 0
    count = 0
    for beam in range(plan.part[0], len(plan.gamma), plan.parts):
        beams[count] = beam
        count += 1
    return count


@kernel
def _observe(
    plan: "ExosPlan", tracker: Tracker, beams: np.ndarray, detected: int, gamma: np.ndarray
) -> None:
    update(tracker, beams, detected)
    for index in range(len(beams)):
        plan.gamma[beams[index]] = gamma[index]


@Kernels(_decide, _begin, _observe).of
class ExosPlan(NamedTuple):
    gamma: np.ndarray
    parts: int
    part: np.ndarray


class Exos(CompiledPolicy):
    """Scans every sector and sends on the strongest, with no threshold.

    A sweep that would leave no slot for data is interleaved over frames, in parts of at most
    half a frame; the strongest is then that of each beam's latest Γ.
    """

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        fits = link.beams + 1 < link.slots
        parts = 1 if fits else math.ceil(link.beams / (link.slots // 2 - 1))
        self.plan = ExosPlan(np.zeros(link.beams), parts, np.zeros(1, np.int64))
