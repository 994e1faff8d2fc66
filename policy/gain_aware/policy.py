"""The gain-aware policy: it knows or learns each beam's gain, and uses the measured Γ."""

import functools
import itertools
import logging
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from beamtrack.phy.likelihood import rounding_db2
from beamtrack.phy.link import Link, plain_beams
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.phy.threshold import error_free
from beamtrack.phy.units import to_db
from beamtrack.policy.base import CompiledPolicy
from beamtrack.policy.belief import new_tracker
from beamtrack.policy.catalog import usual_probes
from beamtrack.policy.codebook import Angles, station_positions
from beamtrack.policy.gain_aware import knowledge as storage
from beamtrack.policy.gain_aware import wide
from beamtrack.policy.gain_aware.budget import INSTALMENT, new_budget
from beamtrack.policy.gain_aware.calibration import calibrate, shows_a_lobe
from beamtrack.policy.gain_aware.expected import Expectation
from beamtrack.policy.gain_aware.faded_sweeps import map_from_sweeps
from beamtrack.policy.gain_aware.gain_map import STATIONS_APART, new_gain_map
from beamtrack.policy.gain_aware.layout import UNORDERED, seems_swapped
from beamtrack.policy.gain_aware.map_filter import new_map_filter
from beamtrack.policy.gain_aware.map_planner import MapPlan
from beamtrack.policy.gain_aware.map_probes import new_pairs
from beamtrack.policy.gain_aware.neighbours import lasting_positions
from beamtrack.policy.gain_aware.path_filter import new_filter
from beamtrack.policy.gain_aware.path_planner import PathPlan, new_clock
from beamtrack.policy.gain_aware.path_probes import new_chooser
from beamtrack.policy.gain_aware.pool import CommonPrice
from beamtrack.policy.gain_aware.precompile import load_kernels
from beamtrack.policy.gain_aware.search import new_search
from beamtrack.policy.gain_aware.stations import knowledge as of_stations
from beamtrack.policy.gain_aware.stations import plans
from beamtrack.policy.gain_aware.sweeping import new_sweeper
from beamtrack.policy.pool import Pool
from beamtrack.policy.site_moves import PRIOR_TRANSITIONS, layout_by_number, map_layout, steps_along
from beamtrack.support.errors import InputError
from beamtrack.support.jit import without_dispatch

log = logging.getLogger(__name__)

MAX_BEAMS = 512
# A map that is to tell a narrow beam from the wide ones alone needs finer places.
STATES, STATES_UNDER_WIDE_BEAMS = 128, 400
# A few passes show few speeds, so this share of moves follows the smoothed steps instead.
WANDER = 0.1
JUMP = 0.0006
REFINER = "beamtrack.policy.gain_aware.neighbours:Refiner"


class GainAware(CompiledPolicy):
    """Probes the beams that most cut the expected loss, and sends on the best expected one.

    With a site map, or with sweeps under fading, it tracks the UE on that map, and mends the map.
    Otherwise it tracks a few paths, each with a place in the codebook, a speed and a level, and
    learns the beams' patterns as it goes, beginning with any calibration sweeps.

    With several stations it also keeps a level for each, and changes station when the expected gain
    pays for the interruption. Several users share the map, the budget and each other's beacons.

    Args:
        link: The beams, the frame, and the form and delay of reports. Up to 512 beams.
        survey: A site map, or sweeps [rows, beams] of linear SNR. None or empty starts cold.
        probes: The mean beacons a frame. None is 3.2, or 2 for each of several users. But for one
            station on a map, a beacon is then sent whenever it pays for its slot.
        budgeted: False sends a beacon whenever it pays for its slot, whatever `probes` is.
        shape: The codebook's rows and columns, with beam = row × columns + column.
        angles: In its place, where each beam points: an angle, or an azimuth and an elevation.
            With neither, it finds the beams' neighbours itself. A site map needs neither.
        states: The most places that the learner's chain has, where there is no site map; None is
            128, or 400 under wide beams.
        directions: Whether the UE is taken to keep its direction of travel.
        correlated: Whether a beacon also tells of its neighbours' gains in the same frame.
        horizon: Without a budget, the frames for which what a scan reveals goes on paying.
        foresight: Without a site map, the weight of later frames' loss beside this frame's.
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
    overhears = True

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float | None = None,
        budgeted: bool = True,
        shape: Sequence[int] | None = None,
        angles: Angles | None = None,
        states: int | None = None,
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
        if states is None:
            states = STATES_UNDER_WIDE_BEAMS if link.wide else STATES
        if states < 2 or (probes is not None and probes <= 0) or not 0 <= (jump or 0) < 1:
            raise InputError(
                "gain-aware needs states of 2 or more, probes over 0, and jump in [0, 1)"
            )
        if horizon <= 0:
            raise InputError(f"gain-aware needs a horizon over 0, not {horizon}")
        site, sweeps = (survey.site_map, _sweeps_of(survey, link)) if survey else (None, None)
        told, self._shape = _told(link, shape, angles), shape
        self._others_paths: list[PathPlan] = []
        self._is_adaptive = link.rate == "adaptive" if link.rate else adaptive_rate
        self._passes: list[np.ndarray] = []
        self._jump, self._wander = JUMP if jump is None else jump, 0.0
        self._horizon = float(horizon + link.report_period_frames - 1)
        self._wide: wide.WidePatterns | None = None
        budget = budgeted * (probes or usual_probes(link))
        self._options = budget, directions, correlated, foresight
        if link.wide and site is None and sweeps is None:
            self._follow_under_wide_beams(states, step_db)
        elif places := link.stations and plans.map_of(link, site, sweeps):
            self._number_states(min(states, link.beams))
            self.plan = plans.on_places(
                link, places, budget, self._jump, step_db, self._is_adaptive
            )
        elif link.stations or (site is None and not (sweeps and (link.fading or link.wide))):
            self._follow_paths(min(states, 2 * link.beams - 1), told, sweeps, step_db)
        else:
            probes = budgeted * (probes or 0.0)
            if site is None:
                assert sweeps is not None
                gain = np.maximum(sweeps.gain, 1e-30)
                site, found = map_from_sweeps(gain, sweeps.lengths, states, directions)
                self._steps, self._passes = found.steps(), found.log_likelihoods()
                self._wander, self._layout = (
                    WANDER,
                    _layout_of_places(self._steps, **found.layout()),
                )
            else:
                self._steps = steps_along(site)
                is_blind = probes and site.lane is None
                self._layout = layout_by_number(site) if is_blind else map_layout(site)
            self._follow_map(site, probes)
        self.is_calibrated = bool(self._passes)
        self.set_chain(np.pad(self._steps, [(0, 0), (0, 1)]))

    @property
    def _paths(self) -> PathPlan | None:
        """Its path tracker, if it has one."""
        plan = getattr(self.plan, "inner", self.plan)
        return plan if isinstance(plan, PathPlan) else None

    def _follow_map(self, site: SiteMap, probes: float) -> None:
        link, size = self.link, len(site.start)
        own = new_map_filter(link, site, self._is_adaptive, probes > 0)
        choice = new_pairs(link.beams), new_budget(link, probes, 1 / 2), self._horizon
        self.plan = MapPlan(own, *choice, link.report_delay_frames, *np.zeros((2, 1), np.int64))
        self.tracker = new_tracker(size, error_free(1), link.slots)
        self.tracker.first[:] = (1 - self._jump) * site.start + self._jump / size
        self._best_beam = np.eye(link.beams)[site.mean_db.argmax(axis=1)]

    def _number_states(self, states: int) -> None:
        """It learns the motion itself, so the learner's states only follow the beams' numbers."""
        link, state = self.link, np.arange(states)
        self.predicts_delay, self._has_told, self._warnings = True, False, set[str]()
        self.tracker = new_tracker(states, error_free(1), link.slots)
        self._best_beam = np.eye(link.beams)[
            np.linspace(0, link.beams - 1, states).round().astype(int)
        ]
        steps = np.exp(-np.abs(state[:, None] - state) / 2) + 1e-9
        self._steps = steps / steps.sum(axis=1, keepdims=True)
        self._layout = _layout_of_places(self._steps, 0 * state, state) | {"refiner": REFINER}

    def _follow_paths(
        self, states: int, told: np.ndarray | None, sweeps: Sweeps | None, step_db: float
    ) -> None:
        link, self._told = self.link, told
        self._number_states(states)
        paths = self._new_plan(told, step_db)
        if sweeps and not shows_a_lobe(sweeps.gain, link):
            log.warning(
                "The calibration sweeps show no beam that stands out from their own error, so "
                "gain-aware starts cold; calibrate with the UE in view, or not at all."
            )
        elif sweeps:
            self._passes = calibrate(paths, self.tracker, link, sweeps, self._around)
            if told is None and not paths.filter.known.site["axes"].any() and not link.stations:
                gain_db = to_db(sweeps.gain + 1 / link.symbols)
                drops_db = gain_db.max(axis=1, keepdims=True) - gain_db
                found = lasting_positions(drops_db)
                if found is not None:
                    paths = self._new_plan(found, step_db)
                    self._passes = calibrate(paths, self.tracker, link, sweeps, self._around)
            if paths.filter.paths["is_alive"][0]:
                storage.resume(paths)
        probes = paths.budget.probes
        if not (self._passes or link.wide) and probes and link.beams > 1000 * INSTALMENT * probes:
            log.warning(
                "gain-aware starts with a sweep of %d beams, which a budget of %g probes takes "
                "%.0f frames to repay, so the first 1,000 frames may be over it. A model or a "
                "calibration needs no such sweep.",
                *(link.beams, probes, link.beams / INSTALMENT / probes),
            )

    def _follow_under_wide_beams(self, states: int, step_db: float) -> None:
        """The paths' places are the narrow beams, so it is set up for a link of those alone."""
        whole = self.link
        assert whole.wide
        narrow = whole.wide.narrow
        self.link = msgspec.structs.replace(whole, **plain_beams(narrow))
        self._follow_paths(min(states, 2 * narrow - 1), wide.positions_of(whole), None, step_db)
        assert self._paths
        wide.start_from_codebook(self._paths, whole)
        self.link, self._wide = whole, wide.new_patterns(whole)
        self._all_beams = frozenset(range(narrow))
        self._best_beam = np.pad(self._best_beam, [(0, 0), (0, whole.wide.count)])

    def _new_plan(self, points: np.ndarray | None, step_db: float) -> PathPlan:
        link, (probes, directions, correlated, foresight) = self.link, self._options
        # Rayleigh fading spreads a reading by 5.6 dB.
        known = new_gain_map(link.beams, 31.0 if link.fading else 0.5)
        own = new_filter(known, link.beams + link.slots, self._jump, directions)
        plan = PathPlan(
            filter=own,
            ahead=new_filter(known, 1, self._jump, directions)._replace(leaps=own.leaps),
            chooser=new_chooser(link.beams, foresight, correlated),
            search=new_search(link.beams),
            sweeper=new_sweeper(link.beams),
            budget=new_budget(link, probes, 3 / 4),
            clock=new_clock(),
            offset_db=np.array(to_db(link.power), np.float64),
            rounding_db2=rounding_db2(link, step_db),
            symbols_db=float(to_db(link.symbols)),
            horizon=self._horizon,
            widest_scan=max(link.slots - 1 - link.turnaround_slots, 1),
            delay_frames=link.report_delay_frames,
            is_nr=link.report == "nr",
            fades=bool(link.fading),
            # Under fading the error is Rayleigh's, which is known.
            learns_error=link.report_delay_frames > 0 and not link.fading,
        )
        known.places["station"] = link.station
        if points is not None:
            _place(plan, points)
            plan.sweeper.state["is_told"] = 1
        self.plan = plans.on_paths(link, plan, self._is_adaptive) if link.stations else plan
        return plan

    def _around(self, paths: PathPlan) -> Any:
        """The plan with these paths' settings, as a calibration plays it."""
        if not self.link.stations:
            return paths
        return self.plan._replace(inner=paths, choice=self.plan.choice._replace(delay_frames=0))

    def warm_up(self) -> None:
        if self._paths:
            load_kernels(self._paths, self.tracker)
        super().warm_up()
        if self.link.users:
            wide_db = self._wide.entries["db"] if self._wide else None
            self._expected = Expectation(self.link, self._paths or self.plan, self.tracker, wide_db)
        if self._wide:
            known = self._paths, self._wide
            observe = without_dispatch(wide.observe_blocks, *known, np.zeros(1))
            self._observe_blocks = functools.partial(observe, *known)

    def pool(self) -> Pool:
        pool = CommonPrice(self)
        self._others_paths = pool.paths[1:]
        return pool

    def expected_gains(self) -> np.ndarray | None:
        return self._expected()

    def observe_blocks(self, gamma: np.ndarray) -> None:
        assert self.link.wide
        if self._wide:
            self._observe_blocks(np.array(gamma, np.float64))
        else:
            self.observe(np.array(self.link.wide.beams), -1, gamma)

    def learned(self) -> dict[str, np.ndarray]:
        of_paths = self._of_paths()
        if not self.link.stations or (self._paths and not of_paths):
            return of_paths
        self._has_told = True
        return of_paths | of_stations.stored(self.plan)

    def _of_paths(self) -> dict[str, np.ndarray]:
        if not (plan := self._paths) or not plan.filter.known.site["frames"].any():
            return {}
        self._has_told, state = True, plan.sweeper.state[0]
        if state["layout"] == UNORDERED and state["count"] > 3:
            self._warn_once(
                "gain-aware finds no line or grid in the beams' numbers. It must learn their "
                "neighbours from sweeps, and may lose several dB until it has; give it the beams' "
                "angles, or calibration sweeps of a UE that moves."
            )
        if self._shape is not None and seems_swapped(plan.sweeper.odds, *self._shape):
            rows, columns = self._shape
            self._warn_once(
                f"The codebook is given as {rows} rows of {columns} beams, but its readings show "
                f"{columns} rows of {rows}, which may lose several dB. Swap the two, or give none."
            )
        if any(each.clock["breakdowns"].any() for each in (plan, *self._others_paths)):
            self._warn_once(
                "gain-aware's filter broke down numerically, so it looked for the paths anew. "
                "It kept its gain map."
            )
        return storage.stored(plan)

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning(message)

    def adopt(self, knowledge: dict[str, np.ndarray]) -> None:
        """Most of what comes is what `learned` gave, a little out of date, and is passed over."""
        if self.link.stations and not self._has_told:
            of_stations.restore(self.plan, knowledge)
        if not (plan := self._paths) or (self.link.stations and "version" not in knowledge):
            self._has_told = True
            return
        site, places = plan.filter.known.site, plan.filter.known.places
        frames = np.sum(knowledge.get("site_all_frames", knowledge.get("frames", 0)))
        if not self._has_told or frames > site["all_frames"].item() + 1:
            self._has_told, arrays = True, storage.checked(knowledge, plan)
            if self._told is not None and not np.allclose(
                arrays["places_position"], places["position"], atol=1e-3
            ):
                log.warning(
                    "The model's map was learned with the beams laid out otherwise than they are "
                    "given now, so gain-aware learns the site anew."
                )
            elif frames:
                storage.restore(plan, arrays)
                for each in self._others_paths:
                    storage.resume(each)
        found = knowledge.get("found_positions", places["position"][:, :1])
        if plan.sweeper.state["layout"] == UNORDERED and (found != places["position"][:, :1]).any():
            # With no path alive, it sweeps once more and starts afresh in the new layout.
            _place(plan, found)
            plan.sweeper.state[["wait", "trust"]] = 0, 0
            for each in (plan, *self._others_paths):
                each.filter.paths["is_alive"] = 0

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
        """What was saved up before is kept, but as a loan, so the scored frames keep the budget."""
        state = (self._paths or self.plan).budget.state
        state["loan"] = np.maximum(state["credit"], 0)

    def best_known_beam(self) -> int:
        if not isinstance(self.plan, MapPlan):
            return int((self._paths or self.plan).clock["beam"][0])
        return super().best_known_beam()

    def over_beams(self, beliefs: np.ndarray) -> np.ndarray:
        return np.asarray(beliefs @ self._best_beam)

    def settled_states(self, beliefs: np.ndarray, beams: np.ndarray) -> np.ndarray:
        return np.asarray(beliefs.argmax(axis=1))


def _told(link: Link, shape: Sequence[int] | None, angles: Angles | None) -> np.ndarray | None:
    """Where the user says that the beams lie, with each station's well apart from the others'."""
    each = [own for own in station_positions(link, shape, angles) if own is not None]
    if len(each) < 2:
        return each[0] if each else None
    axes = max(own.shape[1] for own in each)
    each = [np.pad(own - own.min(axis=0), [(0, 0), (0, axes - own.shape[1])]) for own in each]
    for before, own in itertools.pairwise(each):
        own[:, -1] += np.ceil(before[:, -1].max()) + STATIONS_APART
    return np.vstack(each)


def _place(plan: PathPlan, points: np.ndarray) -> None:
    known = plan.filter.known
    known.places["position"] = np.pad(points, [(0, 0), (0, 2 - points.shape[1])])
    known.site["axes"] = points.shape[1]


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
    prior = np.column_stack([steps * 0.98, np.full(len(steps), 0.02)])
    prior *= PRIOR_TRANSITIONS
    return {"size": len(prior), "name": "places", "prior": prior, "lane": lane, "place": place}
