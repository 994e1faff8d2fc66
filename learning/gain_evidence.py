"""The likelihood of reported powers in each sub-state of a site, from the site's gains.

The paper's binary model spreads feedback errors evenly over a scan. Real errors fall on the
neighbours of the strongest beam, and a learner that does not expect them takes them for moves.
"""

import functools
import math
from collections.abc import Sequence

import msgspec
import numpy as np

from beamtrack.learning.base import Episode, Round, StateSpace
from beamtrack.learning.rounds import as_arrays
from beamtrack.phy.calibration import HEARD_GAMMA
from beamtrack.phy.likelihood import left_out_under
from beamtrack.phy.link import Link
from beamtrack.phy.substates import NAME, PER_SECTOR, substate_map
from beamtrack.phy.survey import SiteMap, Survey
from beamtrack.phy.units import DB_PER_NEPER, from_db, to_db
from beamtrack.support.errors import InputError
from beamtrack.support.jit import compiled, kernel

# Added to each pattern's own spread, for a map that is a little off and for a report's error.
SLACK_DB = 1.0
# The share of readings that may be anything, so that no single one settles a frame.
WILD_SHARE = 0.003
# All of a frame's beams may be weaker or stronger than the map says, as under a blockage.
LEVELS_DB = np.arange(-21.0, 9.1, 3.0)
USUAL_LEVEL_SHARE = 0.9
# The prior is worth this many moves from each sub-state. It only has to break the first ties.
PRIOR_MOVES = 0.03
# The part of it that goes to every move and to the exit alike.
PRIOR_FLAT_SHARE = 0.05
# Reports hardly tell like sub-states apart, so what the prior gets wrong among them stays for
# thousands of passes. It leans to the errors that reports do refute: a UE that stays is soon seen
# to, and a pattern that the map never saw gets its frames only if no other explains them.
PRIOR_STAYING, PRIOR_UNSEEN = 0.25, 0.1

_STEP_DB, _REACH_DB = 0.25, 60.0
_STEPS = round(2 * _REACH_DB / _STEP_DB) + 1
_WIDTHS_DB = np.geomspace(0.5, 16, 31)
# A product of this many readings' likelihoods is still far from underflow.
_SCALED_EVERY = 16


def known_gains(survey: Survey, link: Link) -> SiteMap | None:
    """The gains in sub-states of the link's sectors, if the survey tells them."""
    if survey.sweeps is not None:
        gain = survey.sweeps.gain.astype(np.float64)
        heard = gain[link.symbols * gain.max(axis=1) > HEARD_GAMMA]
        return substate_map(heard, heard.argmax(axis=1)) if len(heard) else None
    found = survey.site_map
    if found is not None and found.name == "sectors":
        return msgspec.structs.replace(found, sector=np.arange(link.beams))
    return found if found is not None and found.sector is not None else None


class GainEvidence:
    """Turns a pass's reports into an episode over `space`, the sub-states of `gains`."""

    def __init__(self, gains: SiteMap, link: Link) -> None:
        self.gains, self.sector = gains, _checked_sectors(gains, link.beams)
        # A log holds these in double precision, and must give what its run gave.
        mean_db, spread_db = gains.mean_db.astype(np.float64), gains.spread_db.astype(np.float64)
        # Each sub-state's share of its sector, by the map.
        start = gains.start + 1e-12
        self.shares = start / np.bincount(self.sector, start)[self.sector]
        size, prior = len(self.sector), _moves_between_likes(mean_db)
        if size > link.beams:
            prior[:, :-1] *= np.clip(self.shares * PER_SECTOR, PRIOR_UNSEEN, 1)
            prior[range(size), range(size)] *= PRIOR_STAYING
        self.space = StateSpace(size, NAME if size > link.beams else "sectors", prior)
        self._link = link
        # [beams, levels, sub-states]: the beacon's energy over the noise, and Γ's mean in dB.
        snr = from_db(mean_db.T[:, None] + LEVELS_DB[:, None])
        energy = link.symbols * link.power[:, None, None] * snr
        self._mean_db = np.ascontiguousarray(to_db(1 + energy), np.float64).reshape(link.beams, -1)
        variance = SLACK_DB**2 + (spread_db.T[:, None] * energy / (1 + energy)) ** 2
        # Γ is exponential under Rayleigh fading and in noise alone, and else close to normal in dB.
        exponential = link.fading | (energy < 1)
        variance += ~exponential * DB_PER_NEPER**2 * (1 + 2 * energy) / (1 + energy) ** 2
        width = np.searchsorted(_WIDTHS_DB[:-1], np.sqrt(variance))
        law = (width + exponential * len(_WIDTHS_DB)).reshape(link.beams, -1)
        self._law_start = np.ascontiguousarray(law * _STEPS, np.uint32)
        others = (1 - USUAL_LEVEL_SHARE) / (len(LEVELS_DB) - 1)
        self._levels = np.where(LEVELS_DB == 0, USUAL_LEVEL_SHARE, others)
        self.episode(Episode(np.zeros((1, link.beams)), np.zeros(1, np.int64)), [])

    def episode(self, seen: Episode, rounds: Sequence[Round], first_frame: int = 0) -> Episode:
        """`seen` is the policy's own episode. Its decisions stay, each in its best sub-state."""
        rows = self.log_likelihood(rounds, len(seen.decided), first_frame)
        decided = _best_within(rows, self.sector, np.asarray(seen.decided, np.int64))
        return Episode(rows, decided, seen.exited)

    def log_likelihood(
        self, rounds: Sequence[Round], frames: int, first_frame: int = 0
    ) -> np.ndarray:
        """[frames, sub-states], as a density in dB. A late report counts in its scan's frame."""
        told = as_arrays(rounds, self._link.beams)
        row = told.frame - (first_frame + self._link.report_delay_frames)
        model = self._mean_db, self._law_start, _laws(), self._levels
        order = row.argsort(kind="stable")
        return _weigh(frames, row, order, told.bounds, told.beams, told.gamma, *model)


def _checked_sectors(gains: SiteMap, beams: int) -> np.ndarray:
    sector = np.asarray(gains.sector)
    tables = gains.mean_db, gains.spread_db
    fits = sector.ndim == 1 and all(table.shape == (len(sector), beams) for table in tables)
    if not (fits and np.array_equal(np.unique(sector), np.arange(beams))):
        raise InputError(f"the site's gains are not over the link's {beams} beams")
    if not np.isfinite(tables).all():
        raise InputError("the site's gains must be finite")
    return sector.astype(np.int64)


def _moves_between_likes(mean_db: np.ndarray) -> np.ndarray:
    """Pseudo-counts that fall with the rank of a sub-state's distance in gains: itself first."""
    size = len(mean_db)
    squares = (mean_db**2).sum(axis=1)
    distance = np.round(squares[:, None] + squares - 2 * mean_db @ mean_db.T, 3)
    rank = np.array([np.searchsorted(np.sort(row), row, side="right") for row in distance])
    near = 1.0 / rank**2
    near = np.column_stack([near / near.sum(axis=1, keepdims=True), np.zeros(size)])
    flat = np.append(np.full(size, 0.5 / size), 0.5)
    return np.asarray(PRIOR_MOVES * ((1 - PRIOR_FLAT_SHARE) * near + PRIOR_FLAT_SHARE * flat))


@functools.cache
def _laws() -> np.ndarray:
    """[2, laws * steps]: the density, and the distribution function, of Γ over its mean.

    The laws are normal in dB with each width, and then the same times an exponential variable.
    """
    offset_db = np.arange(-_REACH_DB, _REACH_DB + _STEP_DB / 2, _STEP_DB)
    normal = np.exp(-0.5 * (offset_db / _WIDTHS_DB[:, None]) ** 2)
    fade = from_db(offset_db) * np.exp(-from_db(offset_db))
    mass = np.vstack([normal, [np.convolve(row, fade, "same") for row in normal]])
    mass = (1 - WILD_SHARE) * mass / mass.sum(axis=1, keepdims=True) + WILD_SHARE / len(offset_db)
    return np.reshape([mass / _STEP_DB, mass.cumsum(axis=1) - mass / 2], (2, -1))


@compiled
def _weigh(
    frames: int, row: np.ndarray, order: np.ndarray, bounds: np.ndarray, beams: np.ndarray,
    gamma: np.ndarray, mean_db: np.ndarray, law_start: np.ndarray, laws: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """ln Σ over levels of P(level) Π over a frame's readings of p(reading | level, sub-state).

    Round i is about frame row[i], and `order` sorts them by it. The model's
    tables are [beams, levels * sub-states].
    """
    size = mean_db.shape[1] // len(levels)
    result = np.zeros((frames, size), np.float32)
    joint, total = np.empty(mean_db.shape[1]), np.empty(size)
    readings, log_scale = 0, 0.0
    for place, index in enumerate(order):
        if not 0 <= row[index] < frames:
            continue
        if readings == 0:
            joint.fill(1.0)
        bound = left_out_under(gamma[bounds[index] : bounds[index + 1]], HEARD_GAMMA)
        for reading in range(bounds[index], bounds[index + 1]):
            beam, left_out = beams[reading], gamma[reading] == 0
            value = bound if left_out else gamma[reading]
            _read(
                joint, 10 * math.log10(value), mean_db[beam], law_start[beam], laws[int(left_out)]
            )
            readings += 1
            if readings % _SCALED_EVERY == 0:
                top = joint.max()
                log_scale += math.log(top)
                for entry in range(len(joint)):
                    joint[entry] = max(joint[entry] / top, 1e-200)
        if place + 1 == len(order) or row[order[place + 1]] != row[index]:
            total.fill(0.0)
            for level, share in enumerate(levels):
                for state in range(size):
                    total[state] += share * joint[level * size + state]
            for state in range(size):
                result[row[index], state] = log_scale + math.log(total[state])
            readings, log_scale = 0, 0.0
    return result


@compiled
def _best_within(rows: np.ndarray, sector: np.ndarray, decided: np.ndarray) -> np.ndarray:
    best = np.zeros(len(rows), np.int64)
    for frame in range(len(rows)):
        top = -np.inf
        for state in range(len(sector)):
            if sector[state] == decided[frame] and rows[frame, state] > top:
                best[frame], top = state, rows[frame, state]
    return best


@kernel
def _read(
    joint: np.ndarray, read_db: float, mean_db: np.ndarray, law_start: np.ndarray, laws: np.ndarray
) -> None:
    for entry in range(len(joint)):
        offset_db = min(max(read_db - mean_db[entry], -_REACH_DB), _REACH_DB)
        step = np.uint32((offset_db + _REACH_DB) / _STEP_DB + 0.5)
        joint[entry] *= laws[law_start[entry] + step]
