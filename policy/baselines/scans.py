"""What the fitted baselines share: a budget of probes, the reading of reports, and tuning."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from beamtrack.phy.likelihood import censored, left_out_under
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.survey import Survey
from beamtrack.phy.units import FADING_BIAS_DB, to_db
from beamtrack.policy.base import CompiledPolicy
from beamtrack.policy.baselines.passes import Passes, passes_of
from beamtrack.policy.baselines.tuning import Settings, check_settings, tune
from beamtrack.policy.belief import Tracker, predict_warily, update
from beamtrack.policy.catalog import DEFAULT_PROBES
from beamtrack.policy.pool import Pool, Refunds
from beamtrack.support.jit import kernel

# Beacons that may be borrowed for a search, and the frames over which they are paid back.
RESERVE, REPAYING_FRAMES = 24.0, 20.0
# The usual doubt is a mean over about this many scans.
_USUAL_SCANS = 50.0
# However long a policy has saved and however great its doubt, it must not spend all at once: it
# holds at most this many reserves, and a scan grows to at most this many times its share.
_MOST_RESERVES, _MOST_EAGER = 4, 4.0
# search: beams in a pass's first scan. eagerness: how steeply a scan grows with the policy's doubt.
# least: the smallest scan; beacons are saved up for it.
SCHEDULE_CHOICES = {"search": (8, 4, 16), "eagerness": (0.5, 0, 1), "least": (2, 1, 3)}

_STATE = np.dtype(
    [
        ("frame", "i8"),
        ("scans", "i8"),
        ("credit", "f8"),
        ("due", "f8"),
        ("usual_log_doubt", "f8"),
    ]
)


class Scans(NamedTuple):
    """One scan a frame at most, and in all no more than `probes` a frame and the `reserve`.

    offset_db: [beams], from Γ to a gain at full power. read_db: the latest report as such gains.
    """

    probes: float
    reserve: float
    period: int
    delay: int
    most: int
    search: int
    least: int
    eagerness: float
    offset_db: np.ndarray
    read_db: np.ndarray
    state: np.ndarray


def new_scans(link: Link, settings: Settings) -> Scans:
    probes, period = settings["probes"], link.report_period_frames
    state = np.zeros(1, _STATE)
    state["credit"] = reserve = RESERVE + probes * (period - 1)
    most = max(min(link.beams, link.slots - link.turnaround_slots - 1), 0)
    return Scans(
        probes,
        reserve,
        period,
        link.report_delay_frames,
        most,
        int(settings["search"]),
        min(int(settings["least"]), most),
        settings["eagerness"],
        link.fading * FADING_BIAS_DB - to_db(link.symbols * link.power.astype(np.float64)),
        np.zeros(link.beams),
        state,
    )


@kernel
def next_frame(scans: Scans, new_pass: bool) -> None:
    state = scans.state[0]
    state.frame = 0 if new_pass else state.frame + 1
    state.credit = min(state.credit + scans.probes, _MOST_RESERVES * scans.reserve)


@kernel
def lag(scans: Scans) -> int:
    """The frames from the one that the newest report can describe to the present one."""
    return int(min(scans.state[0].frame, scans.delay))


@kernel
def allowance(scans: Scans, doubt: float, is_lost: bool) -> int:
    """Take this frame's beacons from the budget: more when `doubt` is above its usual value."""
    state, log_doubt = scans.state[0], math.log(doubt + 1e-3)
    share = scans.probes * scans.period
    if state.frame == 0 or is_lost:
        state.due = max(scans.search, share)
    else:
        state.scans += 1
        surprise = log_doubt - state.usual_log_doubt
        state.usual_log_doubt += surprise / min(state.scans, _USUAL_SCANS)
        # While a search's report is on its way, the doubt that it will clear is no reason for more.
        eagerness = scans.eagerness if state.frame >= scans.delay else 0.0
        eager = min(math.exp(eagerness * (log_doubt - state.usual_log_doubt)), _MOST_EAGER)
        saved = (state.credit - scans.reserve) * min(scans.period / REPAYING_FRAMES, 0.5)
        state.due += max(eager * (share + saved), 0.0)
    count = min(int(min(state.due, state.credit)), scans.most)
    if count < scans.least:
        return 0
    state.credit -= count
    state.due = min(state.due - count, 1.0)
    return count


@kernel
def read_report(scans: Scans, beams: np.ndarray, gamma: np.ndarray) -> int:
    """Fill `read_db` for each of `beams`, and return how many were reported.

    A beam that was left out gets the gain that it is known to be under.
    """
    bound, reported = left_out_under(gamma, np.inf), 0
    for index, beam in enumerate(beams):
        reported += gamma[index] > 0
        scans.read_db[index] = 10 * math.log10(gamma[index] or bound) + scans.offset_db[beam]
    return reported


@kernel
def surprise_of(excess_db: float, variance: float, is_bound: bool) -> tuple[float, float]:
    """A Kalman filter's innovation, and the share of the usual fall in variance that it brings.

    `excess_db` is a reading less its prediction. If the reading is only an upper bound, these are
    the moments of the Gaussian that is cut off there.
    """
    if not is_bound:
        return excess_db, 1.0
    _, mean, told = censored(excess_db / math.sqrt(variance), 0.0)
    return mean * math.sqrt(variance), told


@kernel
def take_best(score: np.ndarray, beams: np.ndarray, index: int) -> int:
    """Make the beam with the highest score entry `index` of a scan, if no earlier entry has it."""
    for beam in beams[:index]:
        score[beam] = -np.inf
    beams[index] = score.argmax()
    return int(beams[index])


@kernel
def copy_into(source: np.ndarray, target: np.ndarray) -> None:
    """`target[:] = source` for two matrices, which a kernel cannot write, as it may allocate."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel
def predict_for_learner(tracker: Tracker, new_pass: bool) -> None:
    """Keep the paper's belief for the learner and the log; a rehearsal has none."""
    if len(tracker.belief):
        predict_warily(tracker, new_pass)


@kernel
def update_for_learner(tracker: Tracker, beams: np.ndarray, detected: int) -> None:
    if len(tracker.belief):
        update(tracker, beams, detected)


def _refund(policy: "FittedBaseline", beacons: float) -> None:
    policy.plan.scans.state["credit"] += beacons
    policy.plan.scans.state["due"] += beacons


class FittedBaseline(CompiledPolicy):
    """Fits itself to the leading passes of its survey, tunes itself on the rest, and fits to all.

    `settings` holds what it arrived at.
    """

    needs = frozenset({"survey"})
    predicts_delay = overhears = True
    name: ClassVar[str]
    # The values that each setting is tuned over; the search starts from the first.
    choices: ClassVar[Mapping[str, Sequence[float]]]
    # Random starts for that search, where a rehearsal is quick.
    draws: ClassVar[int] = 0

    def __init__(
        self, link: Link, *, survey: Survey, probes: float = DEFAULT_PROBES, **fixed: float
    ) -> None:
        super().__init__(link)
        choices = {**self.choices, **SCHEDULE_CHOICES}
        check_settings(self.name, {"probes": probes, **fixed}, choices)
        self.survey, self.is_calibrated = survey, survey.site_map is None
        passes = passes_of(survey, link, self.name)
        self.leading, held_out = passes.split()
        # Only a search that the cache lacks needs this fit.
        fitted = functools.cache(lambda: self.fit(self.leading))
        given, key = {"probes": probes, **fixed}, (self.name, self.leading.key())
        self.settings = tune(
            lambda trial: fitted()(trial), choices, given, link, held_out, key, self.draws
        )
        self.plan = self.fit(passes)(self.settings)

    @abstractmethod
    def fit(self, passes: Passes) -> Callable[[Settings], Any]:
        """A function from settings to a fresh plan, which has a field `scans`."""

    def observe_blocks(self, gamma: np.ndarray) -> None:
        """Its survey has the wide beams' gains, as it has any other's."""
        assert self.link.wide
        self.observe(np.array(self.link.wide.beams), NO_BEAM, gamma)

    def pool(self) -> Pool:
        return Refunds(self.copies(*self.tables()), self.plan.scans.probes, _refund)

    def tables(self) -> list[np.ndarray]:
        """The plan's large arrays that no user's frame changes."""
        return []

    def begin_scoring(self) -> None:
        self.plan.scans.state["credit"] = self.plan.scans.reserve

    def best_known_beam(self) -> int:
        self.calls.decide(self.link.slots - 1, self._beams)
        return int(self._beams[0])
