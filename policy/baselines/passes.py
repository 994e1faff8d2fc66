"""A survey as passes to practise on: denoised sweeps, or walks drawn over a site map."""

import functools
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from beamtrack.phy.likelihood import rounding_db2
from beamtrack.phy.link import Link, station_links, station_spans
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.phy.units import FADING_BIAS_DB, FADING_SPREAD_DB, from_db, to_db
from beamtrack.policy.sweep_errors import denoised, estimate_error_db
from beamtrack.support.errors import InputError

MAX_BEAMS = 512
# Of a longer calibration the latest frames are kept, which bounds the time to fit.
MAX_FRAMES = 6000
# A map says nothing of the reports' error, so its users allow for a usual one.
MAP_ERROR_DB = 1.0
# The share of the passes that a policy is tuned on after fitting itself to the others.
HELD_OUT = 0.3
# Fewer passes than this leave too little to hold out, so they are cut into pieces.
_LEAST_PASSES, _PIECES = 4, 10
# Fewer sweeps than this leave nothing to fit to once some are held out.
_LEAST_SWEEPS = 8
# A beam that was not heard is put this far under the weakest that was.
_UNHEARD_DB = 3.0
# A smaller error cannot be told from the sweeps' own fine detail, which is worth keeping.
_FINE_DETAIL_DB = 0.3
# The frames of all walks over a map, about as many as a calibration has, and of one walk at most.
_WALK_FRAMES, _LONGEST_WALK = 4000, 200
# The range of a walk's speed in states a frame: on lanes, and over sectors, which are longer.
_LANE_SPEEDS, _SECTOR_SPEEDS = (0.2, 3.0), (0.1, 0.8)
# The shape of the gamma law of a walk's steps, whose spread is then half their mean.
_STEP_SHAPE = 4.0
# Gains vary within a state, but a deep null's spread in dB must not make a strong beam of it.
_MOST_SPREAD_DB = 2.0
# The power of a correlation that leaves only the beams of one lobe alike.
_LIKENESS_POWER = 8


@dataclass(frozen=True)
class Passes:
    """Beam gains in time, as well as the survey tells them.

    gain_db: [frames, beams], mean SNR at full power. lengths: the frames in each pass.
    error_db: the estimated standard deviation of a report, without any fading.
    states: [frames], the map's state in each frame of a walk; empty for sweeps.
    """

    gain_db: np.ndarray
    lengths: np.ndarray
    error_db: float
    states: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        return np.asarray(np.cumsum(self.lengths) - self.lengths)

    @property
    def continuing(self) -> np.ndarray:
        """The frames that have a next one in their pass."""
        return np.delete(np.arange(len(self.gain_db)), np.cumsum(self.lengths) - 1)

    @functools.cached_property
    def gain(self) -> np.ndarray:
        return np.asarray(from_db(self.gain_db))

    @functools.cached_property
    def loss_db(self) -> np.ndarray:
        return np.asarray(self.gain_db.max(axis=1, keepdims=True) - self.gain_db)

    def key(self) -> tuple[object, ...]:
        """For the cache."""
        return self.gain_db, self.lengths, self.error_db

    def likeness(self) -> np.ndarray:
        """[beams, beams]: near 1 for beams that are strong together, and near 0 for others."""
        lobes = from_db(-self.loss_db)
        lobes /= np.linalg.norm(lobes, axis=0) + 1e-12
        return np.asarray((lobes.T @ lobes) ** _LIKENESS_POWER)

    def split(self) -> tuple["Passes", "Passes"]:
        """The leading passes, to fit to, and the others, to tune on."""
        count = len(self.lengths) - max(round(HELD_OUT * len(self.lengths)), 1)
        cut = self.lengths[:count].sum()
        return (
            Passes(self.gain_db[:cut], self.lengths[:count], self.error_db, self.states[:cut]),
            Passes(self.gain_db[cut:], self.lengths[count:], self.error_db, self.states[cut:]),
        )


def passes_unless_cold(survey: Survey | None, link: Link, policy: str) -> Passes | None:
    """As `passes_of`, for a policy that can start with no survey or an empty one."""
    if survey is None or (survey.site_map is None and survey.sweeps is None):
        return None
    return passes_of(survey, link, policy)


def passes_of(survey: Survey, link: Link, policy: str) -> Passes:
    """Raises an InputError, which names the `policy`, if the survey is too little to fit to."""
    if link.beams > MAX_BEAMS:
        raise InputError(f"{policy} takes up to {MAX_BEAMS} beams, not {link.beams}")
    if survey.site_map is not None:
        return _walks(survey.site_map, link)
    sweeps = survey.sweeps
    if sweeps is None or len(sweeps.gain) < _LEAST_SWEEPS or sweeps.gain.shape[1] != link.beams:
        raise InputError(
            f"{policy} cannot start cold: it needs a site map, or at least {_LEAST_SWEEPS} sweeps "
            f"of all {link.beams} beams; raise train_fraction, or a radio's calibration_passes"
        )
    return _from_sweeps(sweeps, link)


def station_passes(survey: Survey | None, link: Link, policy: str) -> Passes | None:
    """For handover, which needs the blockers that sweeps have and a map lacks; None if too few.

    Each station's sweeps are denoised apart, since their levels do not move together.
    """
    sweeps = survey and survey.sweeps
    if not sweeps or len(sweeps.gain) < _LEAST_SWEEPS:
        return None
    parts = [
        passes_of(
            Survey(sweeps=msgspec.structs.replace(sweeps, gain=sweeps.gain[:, span])), own, policy
        )
        for own, span in zip(station_links(link), station_spans(link), strict=True)
    ]
    error_db = float(np.median([part.error_db for part in parts]))
    return replace(parts[0], gain_db=np.hstack([part.gain_db for part in parts]), error_db=error_db)


def with_noise_floor(gain_db: np.ndarray, link: Link) -> np.ndarray:
    """The gains as beacons measure them: Γ has a mean of 1 with no signal at all."""
    return np.asarray(to_db(from_db(gain_db) + 1 / (link.symbols * link.power)))


def usual_best_db(passes: Passes, link: Link) -> float:
    """The median of the strongest beam's gain, as beacons measure it."""
    return float(np.median(with_noise_floor(passes.gain_db, link).max(axis=1)))


def report_variance(passes: Passes, link: Link) -> float:
    """Of one reported power, in dB²: its error, its fading and NR's 2 dB steps."""
    return passes.error_db**2 + link.fading * FADING_SPREAD_DB**2 + rounding_db2(link)[1]


def _from_sweeps(sweeps: Sweeps, link: Link) -> Passes:
    stride = sweeps.frames_per_row
    gain = sweeps.gain[-max(MAX_FRAMES // stride, _LEAST_SWEEPS) :].astype(np.float64)
    ends = np.cumsum(sweeps.lengths) - (len(sweeps.gain) - len(gain))
    lengths = np.diff(np.unique(np.clip(ends, 0, None)), prepend=0)
    lengths = lengths[lengths > 0]
    weakest = np.where(gain > 0, gain, np.inf).min(axis=1, keepdims=True)
    unheard = np.minimum(weakest * from_db(-_UNHEARD_DB), 1 / link.symbols)
    read_db = to_db(np.where(gain > 0, gain, unheard))
    error_db = estimate_error_db(read_db)
    if error_db > _FINE_DETAIL_DB:
        gain_db = denoised(read_db, error_db)
    else:
        gain_db, error_db = read_db, 0.0
    gain_db = gain_db + link.fading * FADING_BIAS_DB / sweeps.readings
    if stride > 1:
        parts = np.split(gain_db, np.cumsum(lengths)[:-1])
        gain_db = np.concatenate([at_times(p, np.arange(len(p) * stride) / stride) for p in parts])
        lengths = lengths * stride
    if len(lengths) < _LEAST_PASSES:
        # A radio's calibration may be one long pass, and some of it must be held out.
        cuts = np.union1d(np.cumsum(lengths), np.linspace(0, len(gain_db), _PIECES + 1).round())
        lengths = np.diff(cuts).astype(np.int64)
    error_db = MAP_ERROR_DB if link.fading else error_db * np.sqrt(sweeps.readings)
    return Passes(gain_db, lengths.astype(np.int64), float(error_db), np.zeros(0, np.int64))


def at_times(gain_db: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A pass's gains at fractional frames, by straight lines."""
    before = np.minimum(frames.astype(int), len(gain_db) - 1)
    after, share = np.minimum(before + 1, len(gain_db) - 1), (frames - before)[:, None]
    return np.asarray((1 - share) * gain_db[before] + share * gain_db[after])


def _walks(site: SiteMap, link: Link) -> Passes:
    """A map holds no speeds, so each walk draws its own from a wide range.

    States that lie on no lanes are walked in the order of their numbers, either way.
    """
    rng, size = np.random.default_rng(0), len(site.start)
    on_lanes = site.lane is not None and site.place is not None
    lane = np.zeros(size) if site.lane is None else site.lane
    place = np.arange(size) if site.place is None else site.place
    slowest, fastest = _LANE_SPEEDS if on_lanes else _SECTOR_SPEEDS
    walks: list[np.ndarray] = []
    while sum(map(len, walks)) < _WALK_FRAMES:
        first = rng.choice(size, p=site.start / site.start.sum())
        own = np.flatnonzero(lane == lane[first])
        speed = np.exp(rng.uniform(np.log(slowest), np.log(fastest)))
        steps = rng.gamma(_STEP_SHAPE, speed / _STEP_SHAPE, _LONGEST_WALK)
        if not on_lanes:
            steps *= rng.choice([-1, 1])
        along = place[first] + np.cumsum(steps) - steps[0]
        along = along[(along > place[own].min() - 0.5) & (along < place[own].max() + 0.5)]
        walks.append(own[np.abs(along[:, None] - place[own]).argmin(axis=1)])
    states = np.concatenate(walks)
    spread_db = np.minimum(site.spread_db[states], _MOST_SPREAD_DB)
    gain_db = site.mean_db[states] + spread_db * rng.standard_normal((len(states), link.beams))
    return Passes(gain_db, np.array([len(walk) for walk in walks]), MAP_ERROR_DB, states)
