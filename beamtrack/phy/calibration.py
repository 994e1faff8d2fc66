"""A link's figures from sweeps over all of a radio's beams."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.link import misaligned_snr, rho_db_from
from beamtrack.phy.units import from_db, to_db
from beamtrack.support.errors import RunError

# A beacon is heard when its Γ is this far over the noise's mean, which a search seldom reaches.
HEARD_GAMMA = 16.0
# Many radios report signal plus noise, or a noise level that is off. Then every Γ is high, and only
# the contrast within a sweep tells a UE from noise. An error of 1.5 dB seldom reaches this much.
CONTRAST_DB = 6.0
# A few beams can all cover the UE, so they need show no contrast.
MIN_BEAMS_FOR_CONTRAST = 4
# In noise, a reading's winner is in the upper half of the next one half of the time. This many
# readings tell that from a UE, whose winner stays there more often than this.
MIN_READINGS_FOR_PERSISTENCE, PERSISTENCE = 100, 0.62
# The median change between two readings of a beam is 4.8 dB under Rayleigh fading, and about 1 dB
# from a receiver's error.
FADING_DB = 2.5
# The least Γ - 1 that a gain stands for, so that it has a level in dB.
FLOOR_GAMMA = 0.1


class Calibration(NamedTuple):
    """The sweeps that heard the UE: `gain` [sweeps, beams] is the SNR at full power, in unbroken
    stretches of these `lengths`. `winners` are the beams that were often the strongest."""

    winners: np.ndarray
    gain: np.ndarray
    lengths: np.ndarray
    snr_db: float
    rho_db: float


def hears_ue(gamma: np.ndarray) -> np.ndarray:
    """For sweeps of Γ [..., beams], whether each shows more than noise."""
    peak = gamma.max(axis=-1)
    few = gamma.shape[-1] < MIN_BEAMS_FOR_CONTRAST
    floor = 0.0 if few else np.quantile(gamma, 0.25, axis=-1, method="lower")
    return np.asarray((peak > HEARD_GAMMA) & (peak > from_db(CONTRAST_DB) * floor))


def is_fading(pairs: np.ndarray) -> bool:
    """From Γ [pairs, 2], each two readings of one strong beam in one frame."""
    change_db = np.abs(np.diff(to_db(np.maximum(pairs, FLOOR_GAMMA))))
    return bool(len(pairs) and np.median(change_db) > FADING_DB)


def calibrate(
    gamma: np.ndarray,
    lengths: np.ndarray,
    symbols: int,
    power: np.ndarray,
    min_share: float,
    fading: bool,
) -> Calibration:
    """From Γ [sweeps, readings, beams] at full power, in passes of these lengths.

    SNR_BA and ρ are for beams sent at `power`. A winner is the strongest in `min_share` of the
    sweeps. Raises RunError if the sweeps hold only noise.
    """
    heard = hears_ue(gamma.mean(axis=1))
    if not (heard.any() and _persists(gamma[heard].reshape(-1, gamma.shape[2]))):
        raise RunError(
            "the calibration sweeps heard no beam above the noise; see that the UE is on and in "
            "view, that the array switches its beams, and that noise_db is right"
        )
    passes = np.repeat(np.arange(len(lengths)), lengths)
    lengths = np.unique((passes + np.cumsum(~heard))[heard], return_counts=True)[1]
    gain = np.maximum(gamma[heard].mean(axis=1) - 1, FLOOR_GAMMA) / symbols
    best = (_smoothed(gain, lengths) if fading else gain).argmax(axis=1)
    wins = np.bincount(best, minlength=gain.shape[1])
    winners = np.flatnonzero(wins >= np.clip(min_share * len(best), 1, wins.max()))
    snr = gain * power
    aligned = snr[np.arange(len(snr)), best]
    snr_db = float(np.clip(to_db(aligned.mean() if fading else np.median(aligned)), -30, 60))
    rho_db = rho_db_from(misaligned_snr(snr, best).mean(), snr_db)
    return Calibration(winners, gain.astype(np.float32), lengths, snr_db, rho_db)


def _persists(readings: np.ndarray) -> bool:
    """False if the winners of Γ [readings, beams] are shown to be drawn by chance."""
    if len(readings) < MIN_READINGS_FOR_PERSISTENCE or readings.shape[1] < MIN_BEAMS_FOR_CONTRAST:
        return True
    later = readings[1:]
    winner_later = later[np.arange(len(later)), readings[:-1].argmax(axis=1)]
    return bool(np.mean(winner_later > np.median(later, axis=1)) > PERSISTENCE)


def _smoothed(gain: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each sweep with its neighbours in the pass, since a few fading slots are a poor mean."""
    padded = [np.vstack([g[:1], g, g[-1:]]) for g in np.split(gain, np.cumsum(lengths)[:-1])]
    return np.vstack([(g[:-2] + 2 * g[1:-1] + g[2:]) / 4 for g in padded])
