"""`lookup`: a Bayes filter whose states are the calibration sweeps themselves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.phy.threshold import error_free
from beamtrack.phy.units import DB_PER_NEPER
from beamtrack.policy.baselines.lookup_filter import Filter
from beamtrack.policy.baselines.lookup_planner import LookupPlan, losses, new_plan
from beamtrack.policy.baselines.lookup_states import (
    shares_of_sweeps,
    states_of_map,
    states_of_sweeps,
)
from beamtrack.policy.baselines.passes import Passes, report_variance, with_noise_floor
from beamtrack.policy.baselines.scans import FittedBaseline, new_scans
from beamtrack.policy.baselines.tuning import Settings
from beamtrack.policy.belief import new_tracker
from beamtrack.policy.catalog import DEFAULT_PROBES
from beamtrack.policy.site_moves import PRIOR_TRANSITIONS, map_layout, steps_along

# On a map without lanes, this share of the prior's moves goes to any state at all.
_UNFORESEEN = 0.1


class Lookup(FittedBaseline):
    """A Bayes filter over the calibration sweeps, denoised, or over the states of a site map.

    It probes the beams likeliest to be the best and those that best tell them apart, and sends on
    the beam with the least expected loss. On a map its moves come from the learner.

    probes: the mean beacons a frame. Any of these can be fixed; the others are tuned:
    mismatch_db: how far a new sweep lies from the nearest stored one, on each beam.
    level_db: the like for the level of all beams together.
    drift: the chance in a frame of turning into a like sweep of another pass.
    unsteady: the chance of not moving exactly one frame along the stored pass.
    jump: the chance of being anywhere. likeliest: the share of probes on the likeliest beams.
    second_look: the chance of a better beam at which single probes follow the frame's scan.
    trust: how much of a reading's residual counts in choosing the data beam.

    >>> beamtrack.run("highway", {"policy": "lookup", "policy.probes": 2})  # doctest: +SKIP
    """

    name = "lookup"
    choices = {
        "likeliest": (0.5, 0, 1),
        "second_look": (0.15, 1, 0.3, 0.06),
        "mismatch_db": (1, 0.25, 0.5, 2),
        "trust": (0.7, 0.3, 0, 1),
        "level_db": (4, 1.5, 20),
        "drift": (0.6, 0.35, 0.9),
        "unsteady": (0.4, 0.15, 0.7),
        "jump": (0.003, 0.0003, 0.03),
    }

    def __init__(
        self, link: Link, *, survey: Survey, probes: float = DEFAULT_PROBES, **fixed: float
    ) -> None:
        site = survey.site_map
        unused = {} if site is None else {"drift": 0, "unsteady": 0}
        unused |= {"level_db": 0, "trust": 0} if link.fading else {}
        unused |= {"second_look": 1, "trust": 0} if link.report_delay_frames else {}
        super().__init__(link, survey=survey, probes=probes, **{**unused, **fixed})
        if site is not None:
            tracker = new_tracker(len(site.start), error_free(1), link.slots)
            own = self.plan.filter
            self.tracker = tracker._replace(belief=own.weight, evidence=own.evidence)
            self._layout = map_layout(site)
            if site.lane is not None:
                own.like_share[:] = steps_along(site)
                return
            # A few probes a frame are too few to learn moves from nothing, so the walks' stay.
            moves = (1 - _UNFORESEEN) * own.like_share + _UNFORESEEN / len(site.start)
            exits = np.full((len(moves), 1), 1 / len(moves))
            self._layout["prior"] = PRIOR_TRANSITIONS * np.hstack([(1 - exits) * moves, exits])

    def fit(self, passes: Passes) -> Callable[[Settings], LookupPlan]:
        link, site = self.link, self.survey.site_map
        states = states_of_sweeps(passes) if site is None else states_of_map(site, passes)
        size, beams = states.gain_db.shape
        gain_db = np.ascontiguousarray(with_noise_floor(states.gain_db, link).T, np.float32)
        loss_db, best = losses(states.gain_db)

        def build(settings: Settings) -> LookupPlan:
            step_share, like_share = np.ones(1), states.like_share.copy()
            if site is None:
                step_share, like_share = shares_of_sweeps(
                    states, settings["drift"], settings["unsteady"]
                )
            mismatch, jump = settings["mismatch_db"] ** 2 + 1e-4, settings["jump"]
            unsure = states.spread_db**2 + mismatch + passes.error_db**2
            shape = np.broadcast_to(np.maximum(DB_PER_NEPER**2 / unsure, 1), (size, beams))
            belief = Filter(
                fading=link.fading,
                variance=mismatch + report_variance(passes, link),
                level_variance=settings["level_db"] ** 2 + 1e-4,
                jump=jump,
                trust=settings["trust"],
                gain_db=gain_db,
                shape=np.array(shape.T, np.float32, order="C"),
                start=(states.start + jump / size) / (states.start.sum() + jump),
                ahead=states.ahead,
                step_share=step_share,
                like=states.like,
                like_share=like_share,
                weight=np.full(size, 1 / size),
                evidence=np.ones(size),
                correction_db=np.zeros(beams),
                residual_db=np.zeros(beams),
                work=np.zeros((2, size)),
            )
            return new_plan(
                new_scans(link, settings),
                belief,
                loss_db,
                best,
                settings,
                on_map=site is not None,
                turnaround=link.turnaround_slots,
            )

        return build

    def tables(self) -> list[np.ndarray]:
        own, plan = self.plan.filter, self.plan
        return [own.gain_db, own.shape, own.ahead, own.like, own.like_share, plan.loss_db]

    def layout(self) -> dict[str, Any]:
        return self._layout if self.plan.on_map else super().layout()

    def set_chain(self, chain: np.ndarray) -> None:
        super().set_chain(chain)
        if self.plan.on_map:
            self.plan.filter.like_share[:] = chain[:, :-1]

    def over_beams(self, beliefs: np.ndarray) -> np.ndarray:
        if not self.plan.on_map:
            return beliefs
        return np.asarray(beliefs @ np.eye(self.link.beams)[self.plan.best])

    def settled_states(self, beliefs: np.ndarray, beams: np.ndarray) -> np.ndarray:
        return np.asarray(beliefs.argmax(axis=1)) if self.plan.on_map else beams
