"""Measured beam powers, replayed a row a frame with no added fading."""

import logging
from collections.abc import Iterator

import msgspec
import numpy as np

from beamtrack.channel.held_out import unscored_first
from beamtrack.channel.medium import (
    Medium,
    Passes,
    chain_from_counts,
    count_moves,
    joined_chains,
    strongest_of,
)
from beamtrack.phy.link import Link, misaligned_snr, rho_db_from, station_spans
from beamtrack.phy.survey import Survey, Sweeps
from beamtrack.phy.units import from_db, to_db

log = logging.getLogger(__name__)

# A recording this far from its model's level is more likely in another unit than on another day.
LEVEL_CHANGE_DB = 10.0


def raised(survey: Survey, by_db: float) -> Survey:
    """A recording's survey, as it would be with an `snr_db` that much higher."""
    if not survey.unit_power or not by_db:
        return survey
    ratio, sweeps = float(from_db(by_db)), survey.sweeps
    sweeps = sweeps and msgspec.structs.replace(sweeps, gain=sweeps.gain * ratio)
    return Survey(sweeps=sweeps, unit_power=survey.unit_power / ratio)


class MeasuredMedium(Medium):
    """The leading `training` passes are not scored, and are all that `survey` gives away.

    They also set the scale and ρ; with none, the whole recording does. A `stored` survey stands
    in for theirs, and its scale, if it has one, for theirs too. `outages` marks the rows in
    which no beam had any power.
    """

    chain_is_exact = is_drawn = False

    def __init__(
        self,
        link: Link,
        power: np.ndarray,
        lengths: np.ndarray,
        training: int,
        derive_rho: bool,
        stored: Survey | None = None,
        outages: np.ndarray | None = None,
    ) -> None:
        known = slice(lengths[: training or len(lengths)].sum())
        dark = np.zeros(len(power), bool) if outages is None else outages
        lit = known if not dark.any() or dark[known].all() else np.flatnonzero(~dark[known])
        own_unit = float(np.median(power[lit].max(axis=1)) / from_db(link.snr_db))
        unit_power = (stored and stored.unit_power) or own_unit
        if abs(change_db := float(to_db(own_unit / unit_power))) > LEVEL_CHANGE_DB:
            log.warning(
                "The powers are %+.0f dB from those that the model was calibrated on, and so is "
                "the SNR of this run. Check that both recordings are in the same unit.",
                change_db,
            )
        gain = np.divide(power, unit_power, dtype=np.float64).astype(np.float32)
        gain[dark] = 0
        self._all = Passes(gain, strongest_of(gain), lengths)
        self._training = training
        sweeps = Sweeps(gain=gain[known], lengths=lengths[:training]) if training else None
        self._survey = msgspec.structs.replace(
            stored or Survey(sweeps=sweeps), unit_power=unit_power
        )
        if derive_rho:
            mean = float(misaligned_snr(gain[lit], self._all.strongest[lit], link.stations).mean())
            link = msgspec.structs.replace(link, rho_db=rho_db_from(mean, link.snr_db))
        self.link = link

    def available(self) -> int:
        return len(self._all.lengths) - self._training

    def passes(self, rng: np.random.Generator) -> Iterator[Passes]:
        return unscored_first([self._all], self._training)

    def chains(self, surveyed: bool = False) -> dict[str, np.ndarray]:
        gain, lengths = self._all.gain, self._all.lengths
        counts = [
            count_moves(strongest_of(gain[:, span]), lengths, gain[:, span].shape[1])
            for span in station_spans(self.link)
        ]
        return {"sectors": joined_chains([chain_from_counts(own) for own in counts])}

    def survey(self) -> Survey:
        return self._survey

    def gains(self) -> Survey:
        return self._survey
