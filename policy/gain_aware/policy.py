"""The gain-aware policy: finer states, a gain profile for each, and the measured Γ."""

import logging
from typing import Any

import msgspec
import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.phy.threshold import error_free
from beamtrack.phy.units import to_db
from beamtrack.policy.base import CompiledPolicy
from beamtrack.policy.belief import new_tracker
from beamtrack.policy.catalog import DEFAULT_PROBES
from beamtrack.policy.gain_aware.budget import new_budget
from beamtrack.policy.gain_aware.calibration import calibrate, shows_a_lobe
from beamtrack.policy.gain_aware.dynamics import fit_dynamics, set_motion
from beamtrack.policy.gain_aware.faded_sweeps import map_from_sweeps
from beamtrack.policy.gain_aware.knowledge import Knowledge, blank_knowledge, knowledge_from
from beamtrack.policy.gain_aware.map_planner import MapPlan, new_map_plan
from beamtrack.policy.gain_aware.motion import new_motion
from beamtrack.policy.gain_aware.profiles import curvature_db, fit_profiles, set_looks
from beamtrack.policy.gain_aware.search import new_search, set_search
from beamtrack.policy.gain_aware.sweep_filter import (
    LEAST_ERROR_DB2,
    MOST_ERROR_DB2,
    new_filter,
    rounding_db2,
)
from beamtrack.policy.gain_aware.sweep_planner import new_sweep_plan
from beamtrack.policy.site_moves import PRIOR_TRANSITIONS, layout_by_number, map_layout, steps_along
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

MAX_BEAMS = 512
# A few passes show few speeds, so this share of moves follows the smoothed steps instead.
WANDER = 0.1
# Measured lobes do leap, when a reflection takes over; positions on a map hardly do.
JUMP_IN_SWEEPS, JUMP_ON_MAP = 2e-3, 5e-4
# The chance that a pass ends in a frame, until the learner knows better.
FIRST_EXIT = 0.02
# Sweeps show the report error better than a few beacons do, but this much of what looks like error
# in them may be the beams' own ripple. The link's estimate goes no further below theirs.
RIPPLE_DB2 = 0.05
REFINER = "beamtrack.policy.gain_aware.refiner:Refiner"


class GainAware(CompiledPolicy):
    """Probes the beams that most cut the expected loss, and sends on the best expected one.

    With a site map, or with sweeps under fading, it tracks the UE on that map. Otherwise it tracks
    where the main lobe points and how fast it moves, on a map that begins as the calibration
    sweeps, or as nothing, and that the learner's process refines through `adopt`.

    Args:
        link: The beams, the frame, and the form and delay of reports. Up to 512 beams.
        survey: A site map, or sweeps [rows, beams] of linear SNR. None or empty starts cold.
        probes: The mean beacons a frame. None is 3.2, except on a site map or with sweeps under
            fading, where a beacon is then sent whenever it pays for its slot.
        states: The most places that are told apart, where there is no site map.
        directions: Whether the UE is taken to keep its direction of travel.
        correlated: Whether a beacon also tells of its neighbours' gains in the same frame.
        horizon: On a site map, the frames for which what a scan reveals goes on paying.
        foresight: Without one, the weight of later frames' loss beside this frame's.
        jump: The chance in each frame that the UE is anywhere, which starts a wide search.
        step_db: The step to which the reported Γ is rounded, in dB.
        adaptive_rate: On a site map, whether data goes at full power and a rate that follows the
            SNR, rather than at the paper's fixed rate. `link.rate` overrules it.

    Example:
        >>> import numpy as np
        >>> from beamtrack.phy.link import Link, plain_beams
        >>> from beamtrack.policy.base import Scan
        >>> link = Link(**plain_beams(32), snr_db=20, rho_db=-10, fading=False)
        >>> gamma = 100 + 6400 * np.sinc((np.arange(32) - 11) / 4) ** 2
        >>> policy = GainAware(link)
        >>> for frame in range(5):
        ...     policy.begin_frame(new_pass=frame == 0)
        ...     slot = 0
        ...     while isinstance(action := policy.decide(slot), Scan):
        ...         policy.observe(action.beams, -1, gamma[action.beams])
        ...         slot += len(action.beams) + link.turnaround_slots
        >>> action
        Send(beam=11)
    """

    needs = frozenset({"survey", "cold"})

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float | None = None,
        states: int = 128,
        directions: bool = True,
        correlated: bool = True,
        horizon: float = 1.5,
        foresight: float = 0.1,
        jump: float | None = None,
        step_db: float = 0.0,
        adaptive_rate: bool = False,
    ) -> None:
        super().__init__(link)
        if link.beams > MAX_BEAMS:
            raise InputError(f"gain-aware takes up to {MAX_BEAMS} beams, not {link.beams}")
        if states < 2 or (probes is not None and probes <= 0) or not 0 <= (jump or 0) < 1:
            raise InputError(
                "gain-aware needs states of 2 or more, probes over 0, and jump in [0, 1)"
            )
        site, sweeps = (survey.site_map, _sweeps_of(survey, link)) if survey else (None, None)
        self._passes: list[np.ndarray] = []
        self._known: Knowledge | None = None
        self._wander = 0.0
        if site is None and not (sweeps and link.fading):
            places, self._jump = (
                min(states, 2 * link.beams - 1),
                JUMP_IN_SWEEPS if jump is None else jump,
            )
            rounding, delay = rounding_db2(link, step_db), link.report_delay_frames
            known = blank_knowledge(
                places, link.power, rounding, delay, self._jump, directions, correlated
            )
            self._learn_site(known, sweeps, probes or DEFAULT_PROBES, foresight)
        else:
            self._jump = JUMP_ON_MAP if jump is None else jump
            if site is None:
                assert sweeps is not None
                site, found = map_from_sweeps(
                    np.maximum(sweeps.gain, 1e-30), sweeps.lengths, states, directions
                )
                self._steps, self._passes, self._wander = (
                    found.steps(),
                    found.log_likelihoods(),
                    WANDER,
                )
                self._layout = _layout_of_places(self._steps, **found.layout())
            else:
                self._steps, self._layout = steps_along(site), map_layout(site)
                if probes and site.lane is None:
                    self._layout = layout_by_number(site)
            adapts = link.rate == "adaptive" if link.rate else adaptive_rate
            self._follow_map(site, new_map_plan(link, site, horizon, probes, adapts))
        self.is_calibrated = bool(self._passes)
        self.set_chain(np.pad(self._steps, [(0, 0), (0, 1)]))

    def _follow_map(self, site: SiteMap, plan: MapPlan) -> None:
        size = len(site.start)
        self.plan = plan
        self.tracker = new_tracker(size, error_free(1), self.link.slots)
        self.tracker.first[:] = (1 - self._jump) * site.start + self._jump / size
        self._best_beam = np.eye(self.link.beams)[site.mean_db.argmax(axis=1)]

    def _learn_site(
        self, known: Knowledge, sweeps: Sweeps | None, probes: float, foresight: float
    ) -> None:
        link, places = self.link, len(known.shape)
        fit_profiles(known)
        fit_dynamics(known)
        if sweeps is not None:
            self._calibrate(known, sweeps)
        if link.fading:
            known.error_db2 = np.array(MOST_ERROR_DB2)
        self.predicts_delay = True
        self.tracker = new_tracker(places, error_free(1), link.slots)
        self.plan = new_sweep_plan(
            link,
            new_filter(places, link.power, known.rounding_db2),
            new_motion(places, self._jump),
            new_budget(probes),
            new_search(link.beams, probes),
            foresight,
        )
        self._take(known)
        place = np.arange(places)
        steps = np.exp(-np.abs(place[:, None] - place) / known.speed[:, None]) + 1e-9
        self._steps = steps / steps.sum(axis=1, keepdims=True)
        self._layout = _layout_of_places(self._steps, 0 * place, place)
        self._layout |= {"refiner": REFINER, "knowledge": known.arrays()}

    def _calibrate(self, known: Knowledge, sweeps: Sweeps) -> None:
        link, every = self.link, sweeps.frames_per_row
        sweeps_db = to_db(sweeps.gain.astype(np.float64) * link.symbols + 1 / link.power)
        if not shows_a_lobe(sweeps_db):
            log.warning(
                "The calibration sweeps show no beam that stands out from their own error, so "
                "gain-aware starts cold; calibrate with the UE in view, or not at all."
            )
            return
        readings_db = np.full((every * len(sweeps_db), link.beams), np.nan)
        readings_db[::every] = sweeps_db
        likelihoods = calibrate(known, readings_db, every * sweeps.lengths)
        self._passes = [np.log(values).astype(np.float32) for values in likelihoods]
        # The link reads each beacon once, and the filter adds the rounding of its reports itself.
        error_db2 = known.error_db2 * sweeps.readings - known.rounding_db2[0]
        known.error_db2 = np.array(max(error_db2, LEAST_ERROR_DB2))
        known.least_error_db2 = np.array(max(error_db2 - RIPPLE_DB2, LEAST_ERROR_DB2))

    def _take(self, known: Knowledge) -> None:
        plan, self._known = self.plan, known
        set_looks(plan.model, known, self.tracker.belief)
        set_motion(plan.motion, known)
        plan.chooser.curvature_db[0] = curvature_db(known)
        set_search(plan.search, known)
        self._best_beam = np.eye(self.link.beams)[known.shape.argmax(axis=1)]

    def adopt(self, knowledge: dict[str, np.ndarray]) -> None:
        if self._known is not None:
            self._take(knowledge_from(knowledge, self._known.shape.shape))

    def layout(self) -> dict[str, Any]:
        return self._layout

    def calibration(self) -> list[np.ndarray]:
        return self._passes

    def set_chain(self, chain: np.ndarray) -> None:
        moves = chain[:, :-1]
        unforeseen = self._wander * self._steps + self._jump / len(moves)
        self.tracker.moves[:] = (1 - self._wander) * moves + moves.sum(
            axis=1, keepdims=True
        ) * unforeseen

    def begin_scoring(self) -> None:
        self.plan.budget.state["credit"] = 0.0

    def over_beams(self, beliefs: np.ndarray) -> np.ndarray:
        return np.asarray(beliefs @ self._best_beam)

    def settled_states(self, beliefs: np.ndarray, beams: np.ndarray) -> np.ndarray:
        return np.asarray(beliefs.argmax(axis=1))


def _sweeps_of(survey: Survey, link: Link) -> Sweeps | None:
    sweeps = survey.sweeps
    if sweeps is None or sweeps.gain.size == 0:
        return None
    if sweeps.gain.shape != (sweeps.lengths.sum(), link.beams):
        raise InputError(f"gain-aware needs sweeps of all {link.beams} beams, and each pass's rows")
    if not (np.isfinite(sweeps.gain).all() and (sweeps.gain >= 0).all()):
        raise InputError("gain-aware needs sweeps of linear gains: finite, and not negative")
    return msgspec.structs.replace(sweeps, lengths=sweeps.lengths[sweeps.lengths > 0])


def _layout_of_places(steps: np.ndarray, lane: np.ndarray, place: np.ndarray) -> dict[str, Any]:
    prior = np.column_stack([steps * (1 - FIRST_EXIT), np.full(len(steps), FIRST_EXIT)])
    prior *= PRIOR_TRANSITIONS
    return {"size": len(prior), "name": "places", "prior": prior, "lane": lane, "place": place}
