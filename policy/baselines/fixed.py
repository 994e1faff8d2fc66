"""`fixed`: no beacons and one beam, which shows what tracking is worth at all."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.policy.base import CompiledPolicy, Kernels
from beamtrack.policy.baselines.passes import passes_unless_cold
from beamtrack.policy.belief import Tracker
from beamtrack.support.errors import InputError
from beamtrack.support.jit import kernel


@kernel
def _decide(plan: "FixedPlan", tracker: Tracker, slot: int, beams: np.ndarray) -> int:
    beams[0] = plan.beam
    return 0


@Kernels(_decide).of
class FixedPlan(NamedTuple):
    beam: int


class Fixed(CompiledPolicy):
    """Never scans, and always sends on the same beam.

    beam: by default the one that loses least over the survey, or with none, the middle one.

    >>> beamtrack.run("highway", {"policy": "fixed"})  # doctest: +SKIP
    """

    needs = frozenset({"survey", "cold"})

    def __init__(
        self, link: Link, *, survey: Survey | None = None, beam: int | None = None
    ) -> None:
        super().__init__(link)
        if beam is None:
            passes = passes_unless_cold(survey, link, "fixed")
            beam = int(passes.loss_db.mean(axis=0).argmin()) if passes else link.beams // 2
        if beam not in range(link.beams):
            raise InputError(f"fixed: beam is {beam!r}, but the beams are 0 to {link.beams - 1}")
        self.plan = FixedPlan(int(beam))

    def best_known_beam(self) -> int:
        return int(self.plan.beam)
