"""The block that replays measured beam powers."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.phy.link import Link
from beamtrack.phy.stations import Stations, beams_of_each
from beamtrack.phy.survey import Survey
from beamtrack.readers.sweeps import Sweeps, read_sweeps
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.medium import Medium

log = logging.getLogger(__name__)


class TraceChannel(ChannelBlock):
    """Replays measured beam powers, a row a frame.

    The powers set each beam's amplitude, with no added fading, scaled so that the median
    strongest beam of the unscored passes, or of all if there are none, has `snr_db`.
    """

    episodes: int | None = param(None, "Passes to score; null for all.", low=1)
    powers: Path = param(REQUIRED, "A table with a row for each sweep and a column for each beam.")
    passes: Path | None = param(None, "The pass of each row; null for a pass column, or one pass.")
    unit: str = param("auto", "The unit of the powers.", choices=("auto", "linear", "db"))
    train_fraction: float | None = param(
        None,
        "The leading share of passes, rounded down, that is learned from and not scored; "
        "null for 0.7 with a policy that needs sweeps and no model, and 0 otherwise.",
        low=0,
        high=0.999,
    )
    frame_s: float | None = param(
        None,
        "The time between rows; null takes the table's times, or else slots × slot_s.",
        low=1e-5,
        high=200,
    )
    stations: int | list[int] | None = param(
        None, "How many share the columns evenly, or the beams of each; null is as the file says."
    )
    model: Path | None = param(None, "A saved model, whose calibration is used again.")

    def validate(self) -> None:
        is_set = self.slot_s != TraceChannel.slot_s
        if self.frame_s and is_set and not math.isclose(self.frame_s, self.slots * self.slot_s):
            raise InputError("frame_s is not slots × slot_s; give only one of frame_s and slot_s")

    def check_files(self) -> None:
        self._stations(self._read())

    def _read(self) -> Sweeps:
        sweeps = read_sweeps(self.powers, self.passes, self.unit, self.stations)
        log.info(sweeps.summary)
        for doubt in sweeps.doubts:
            log.warning(doubt)
        return sweeps

    def _stations(self, sweeps: Sweeps) -> Stations | None:
        found = tuple(sweeps.stations.values())
        given = found
        if self.stations is not None and not (found and self.stations == len(found)):
            given = beams_of_each(self.stations, sweeps.power.shape[1])
        if found and given != found and len(given) > 1:
            raise InputError(
                f"{self.powers.name} has stations of {list(found)} beams, which is not "
                f"stations={self.stations}; leave that out"
            )
        return self.stations_of(given, list(sweeps.stations))

    def as_reported(self, survey: Survey, link: Link) -> Survey:
        """A model's sweeps have had their reports' errors already."""
        return survey if self._is_stored else super().as_reported(survey, link)

    def medium(self) -> "Medium":
        from beamtrack.channel.held_out import training_passes
        from beamtrack.channel.measured import MeasuredMedium, raised
        from beamtrack.learning.store import stored_site

        sweeps = self._read()
        link = self.plain_link(sweeps.power.shape[1], fading=False)
        link = msgspec.structs.replace(link, stations=self._stations(sweeps))
        found_s = sweeps.row_s if self.slot_s == TraceChannel.slot_s else None
        if frame_s := self.frame_s or found_s:
            link = msgspec.structs.replace(link, slot_s=frame_s / link.slots)
        derive_rho, survey = self.rho_db is None, None
        if site := self.model and stored_site(self.model):
            if site.link.beams != link.beams:
                raise InputError(
                    f"{self.model} is for {site.link.beams} beams, but {self.powers} has "
                    f"{link.beams}"
                )
            if derive_rho:
                link, derive_rho = msgspec.structs.replace(link, rho_db=site.link.rho_db), False
            survey = site.survey and raised(site.survey, link.snr_db - site.link.snr_db)
        self._is_stored = survey is not None
        surveys = self.is_surveyed() and survey is None
        training = training_passes(self.train_fraction, surveys, len(sweeps.lengths))
        power, outages = _with_dark_stations(sweeps, link.stations)
        return MeasuredMedium(link, power, sweeps.lengths, training, derive_rho, survey, outages)


def _with_dark_stations(
    sweeps: Sweeps, stations: Stations | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The powers and the outages. At the weakest reading, a station with no path could serve."""
    if stations is None or sweeps.raised is None:
        return sweeps.power, sweeps.outages
    is_dark = np.logical_and.reduceat(sweeps.raised, stations.edges[:-1], axis=1)
    if dark := np.count_nonzero(is_dark):
        log.info("%d time(s) a station has no power in any beam, and so is out of reach", dark)
    return sweeps.power * ~is_dark[:, stations.of_beam], np.asarray(is_dark.all(axis=1))
