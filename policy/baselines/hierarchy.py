"""`hierarchy`: NR's procedures P1 to P3, which find the wide beam, the narrow one, and the UE's."""

import logging

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.phy.units import from_db
from beamtrack.phy.wide_beams import WideBeams
from beamtrack.policy.baselines.hold import UNUSED, Hold, covering_order, hold_plan
from beamtrack.policy.baselines.passes import Passes, passes_unless_cold
from beamtrack.policy.baselines.tuning import check_settings
from beamtrack.policy.catalog import usual_probes
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

USUAL = {
    "size": 8,
    "worth_db": 0.002,
    "hysteresis_db": 0,
    "smoothing": 0,
    "drop_db": 3,
    "ue_period": 0,
}
# A wide beam that was the strongest in fewer of the survey's frames has its narrow ones by design.
_LEAST_FRAMES = 10


def narrow_sets(
    wide: WideBeams, passes: Passes | None, size: int, worth_db: float
) -> tuple[np.ndarray, np.ndarray]:
    """[wide, size]: the narrow beams to sweep under each, or UNUSED; and [wide]: a beam until then.

    That is the wide beam itself, unless the survey shows a narrow one to lose less.
    """
    sets = np.argsort(-wide.overlap_db, axis=1, kind="stable")[:, :size]
    meanwhile = np.array(wide.beams)
    if passes is None:
        return sets, meanwhile
    for index in range(wide.count):
        loss_db = passes.loss_db[passes.gain_db[:, wide.narrow :].argmax(axis=1) == index]
        if len(loss_db) >= _LEAST_FRAMES:
            order = covering_order(loss_db[:, : wide.narrow])[:size]
            left_db = np.minimum.accumulate(loss_db[:, order], axis=1).mean(axis=0)
            sets[index] = np.where(-np.diff(left_db, prepend=np.inf) > worth_db, order, UNUSED)
            meanwhile[index] = loss_db.mean(axis=0).argmin()
    return sets, meanwhile


class Hierarchy(Hold):
    """Takes the best wide beam from the bursts, sweeps its narrow ones, and holds the winner.

    The users' sweeps fall in the same frames, so they share beacons. A new wide beam is swept as
    soon as the budget is not overdrawn. On a link without wide beams, it is `hold`.

    probes: the mean beacons a frame for all users, which sets the period.
    size: the most narrow beams under a wide one. With a survey, they are those that cover best the
        frames in which it was the strongest, for as long as one more saves `worth_db`.
    hysteresis_db: the lead that a new wide beam needs. smoothing: as for `hold`.
    drop_db: a lead of so much moves the data at once, to the wide beam or its usual narrow one.
    ue_period: frames between sweeps of the UE's beams on the data beam; 0 for the bursts alone.

    >>> beamtrack.run("wide-beams", {"policy": "hierarchy", "probes": 12})  # doctest: +SKIP
    """

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float | None = None,
        **fixed: float,
    ) -> None:
        check_settings("hierarchy", fixed, USUAL)
        if link.wide is None:
            log.info("the link has no wide beams, so hierarchy sweeps as hold does")
            super().__init__(link, survey=survey, probes=probes, smoothing=fixed.get("smoothing"))
            return
        super().__init__(link)
        self.settings = own = USUAL | fixed
        if not 1 <= own["size"] < link.slots - link.turnaround_slots or own["smoothing"] >= 1:
            raise InputError("hierarchy needs a size that fits in a frame, and smoothing under 1")
        known = passes_unless_cold(survey, link, "hierarchy")
        self._sets, self._meanwhile = narrow_sets(
            link.wide, known, int(own["size"]), own["worth_db"]
        )
        budget = usual_probes(link) if probes is None else probes
        swept = np.zeros(self._sets.shape[1], np.int64) + UNUSED
        # A sweep is due as soon as the last one is paid for, whatever its size was.
        self.plan = hold_plan(link, swept, budget, smoothing=own["smoothing"])._replace(cost=0.0)
        self._parent = link.wide.parent
        self._wide = self._unswept_frames = 0

    def observe_blocks(self, gamma: np.ndarray) -> None:
        super().observe_blocks(gamma)
        state, level, best = self.plan.state[0], self.plan.level, int(gamma.argmax())
        self._unswept_frames += self.link.report_period_frames
        if gamma[best] <= 0:
            return
        lead = gamma[best] / max(gamma[self._wide], 1e-9)
        if not level.any() or lead > from_db(self.settings["hysteresis_db"]):
            self._wide, self.plan.swept[:], state["unswept"] = best, self._sets[best], True
        lead = gamma[best] / max(gamma[self._parent[state["beam"]]], 1e-9)
        is_left = lead > from_db(self.settings["drop_db"]) and state["beam"] not in self.plan.swept
        # A beam that was never measured, or is weaker than the wide one, is not worth holding.
        if is_left or level[state["beam"]] < gamma[best] / from_db(self.settings["drop_db"]):
            state["beam"] = self._meanwhile[best]

    def wants_ue_sweep(self) -> bool:
        is_due = 0 < self.settings.get("ue_period", 0) <= self._unswept_frames
        self._unswept_frames *= not is_due
        return bool(is_due)
