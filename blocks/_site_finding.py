"""What a hook learns of its site before the first frame: from the radio, a model, or sweeps."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._link import LinkBlock
from beamtrack.phy.link import Link, plain_beams
from beamtrack.phy.stations import beams_of_each
from beamtrack.phy.survey import Survey, Sweeps
from beamtrack.radio.course import Course
from beamtrack.radio.protocol import Description
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.streams import Stream, generator

if TYPE_CHECKING:
    from beamtrack.learning.store import StoredSite
    from beamtrack.radio.peer import Peer

log = logging.getLogger(__name__)

USUAL_PASSES = 10
# Fewer sweeps than this that heard the UE make no map.
MIN_SURVEY_SWEEPS = 20


class SiteFinder(LinkBlock):
    """The calibrating half of a hook. `used` are the radio's indices of the link's beams."""

    model: Path | None = param(None, "A saved model, whose calibration takes the place of sweeps.")
    stations: int | list[int] | None = param(
        None, "Stations or panels: how many share the beams evenly, or each one's; null asks."
    )
    calibrate: bool | None = param(
        None, "Measure SNR_BA and ρ; null does so unless ρ is known or the policy starts cold."
    )
    calibration_passes: int | None = param(
        None,
        "Passes of sweeps, which are not scored. 0 starts cold; null is 0 for a policy that can "
        f"start cold, unless the radio says that it fades, and otherwise {USUAL_PASSES}.",
        low=0,
        high=1000,
    )
    min_beam_share: float = param(
        0.002, "The share of sweeps that makes a beam one of `winning_beams`.", low=0, high=0.5
    )
    seed: int = param(0, "Seeds `report_error_db` in calibration sweeps.", low=0, high=2**63)

    def gamma_of(self, scanned: Any) -> np.ndarray | None:
        """Γ from what the peer's scan returned; None if that holds no powers."""
        raise NotImplementedError

    def find_site(
        self, peer: "Peer", course: Course, radio: Description
    ) -> tuple[Link, Survey, dict[str, Any]]:
        """The link, what is known of its gains, and facts for the summary."""
        link, survey = self.as_described(radio, peer.beams), Survey()
        self.used = np.arange(link.beams)
        facts: dict[str, Any] = {"calibration": "none", "calibration_frames": 0}
        stored, old_states = self._stored()
        stated = self.rho_db is not None or radio.rho_db is not None
        if stored and not self.calibrate:
            self.used = self._beams_of(stored, link)
            survey, facts["calibration"] = stored.survey or survey, "stored"
            link = _over(link, self.used)
            fading = stored.link.fading if radio.fading is None else radio.fading
            figures = {} if stated else {"snr_db": stored.link.snr_db, "rho_db": stored.link.rho_db}
            if survey.sweeps or survey.site_map or not self.is_needed("survey"):
                return msgspec.structs.replace(link, fading=fading, **figures), survey, facts
            link, self.used = self.as_described(radio, peer.beams), np.arange(peer.beams)

        can_start_cold = self.is_heard("survey") and not self.is_needed("survey")
        passes = self.calibration_passes
        if passes is None:
            # Under fading, a few readings a frame teach a map too slowly.
            sweeps_help = self.calibrate or old_states or radio.fading
            passes = 0 if can_start_cold and not sweeps_help else USUAL_PASSES
        unknown = not stated and (passes > 0 or not can_start_cold)
        measures = unknown if self.calibrate is None else self.calibrate
        if not (measures or (passes > 0 and self.is_heard("survey"))):
            fading = not can_start_cold if radio.fading is None else radio.fading
            return msgspec.structs.replace(link, fading=fading), survey, facts
        link, survey, winners = self._swept(peer, course, link, radio.fading, passes, measures)
        if old_states == len(winners) < link.beams and not self.is_heard("survey"):
            self.used, link = winners, _over(link, winners)
            survey = Survey()
            _warn_of_left_out(self.model, len(winners), peer.beams)
        facts = {"calibration": "sweeps" if passes else "look", "calibration_frames": course.frame}
        return link, survey, facts | {"winning_beams": winners.tolist()}

    def as_described(self, radio: Description, beams: int) -> Link:
        link = self.plain_link(beams)
        rho_db = radio.rho_db if self.rho_db is None else self.rho_db
        told: dict[str, Any] = {"snr_db": radio.snr_db, "rho_db": rho_db}
        told["power"] = np.array(radio.powers or [1.0] * beams)
        told["pairs"] = np.array(radio.pairs or plain_beams(beams)["pairs"])
        given = radio.stations if self.stations is None else self.stations
        if radio.stations and given in (len(radio.stations), radio.stations):
            given = radio.stations
        elif radio.stations and given != 1:
            raise InputError(f"the radio has stations of {radio.stations} beams, not {given}")
        told["stations"] = self.stations_of(beams_of_each(1 if given is None else given, beams))
        return msgspec.structs.replace(link, **{k: v for k, v in told.items() if v is not None})

    def _stored(self) -> tuple["StoredSite | None", int]:
        """The model's site; or for a model of format 1, which holds none, its count of states."""
        if self.model is None:
            return None, 0
        from beamtrack.learning.store import load_model, stored_site

        site = stored_site(self.model)
        return site, 0 if site else len(load_model(self.model).chain)

    def _beams_of(self, stored: "StoredSite", link: Link) -> np.ndarray:
        """The radio's index of each of the model's beams."""
        index = {tuple(pair): beam for beam, pair in enumerate(link.pairs.tolist())}
        used = np.array([index.get(tuple(pair), -1) for pair in stored.link.pairs.tolist()])
        # Fewer beams with no gap among them are another codebook, not the winners of this one.
        smaller = len(used) < link.beams and used.max() == len(used) - 1
        if used.min() < 0 or smaller or (len(used) < link.beams and _has_map(stored)):
            raise InputError(
                f"{self.model} was learned on {len(used)} beams that are not this radio's "
                f"{link.beams}; start without the model"
            )
        if len(used) < link.beams:
            _warn_of_left_out(self.model, len(used), link.beams)
        return used

    def _swept(
        self,
        peer: "Peer",
        course: Course,
        link: Link,
        fading: bool | None,
        passes: int,
        measures: bool,
    ) -> tuple[Link, Survey, np.ndarray]:
        from beamtrack.phy.calibration import calibrate
        from beamtrack.radio.sweeping import Sweeper

        sweeper = Sweeper(
            peer, course, link, self.gamma_of, generator(self.seed, Stream.REPORT_ERROR)
        )
        sweeper.run(passes, self.context.progress)
        if not sweeper.gamma:
            raise RunError("calibration failed: the radio returned the powers of no whole sweep")
        if fading is None:
            fading = sweeper.fades()
        gamma, lengths = np.array(sweeper.gamma), np.unique(sweeper.passes, return_counts=True)[1]
        found = calibrate(gamma, lengths, link.symbols, link.power, self.min_beam_share, fading)
        figures = {"snr_db": found.snr_db, "rho_db": found.rho_db} if measures else {}
        link = msgspec.structs.replace(link, fading=fading, **figures)
        if course.ended:
            log.warning(
                "The radio ended during the calibration, so no frame was played. Run it for "
                "longer, or lower calibration_passes."
            )
        too_few = sweeper.heard < min(MIN_SURVEY_SWEEPS, len(gamma) / 2)
        if passes and sweeper.heard < len(gamma) / 2:
            log.warning(
                "Only %d of %d calibration sweeps heard the UE, and the others are left out%s. "
                "Calibrate while it is on and moves as it will later.",
                *(sweeper.heard, len(gamma), ", so the run starts cold" if too_few else ""),
            )
        sweeps = Sweeps(
            gain=found.gain,
            lengths=found.lengths,
            frames_per_row=sweeper.frames_per_sweep,
            readings=sweeper.readings,
        )
        return link, Survey(sweeps=sweeps if passes and not too_few else None), found.winners


def _over(link: Link, beams: np.ndarray) -> Link:
    if link.stations and not np.array_equal(beams, np.arange(link.beams)):
        raise InputError(
            "with several stations, a model must be of all the radio's beams, in order"
        )
    return msgspec.structs.replace(link, power=link.power[beams], pairs=link.pairs[beams])


def _has_map(stored: "StoredSite") -> bool:
    """A map comes from a simulated site, whose beam numbers say nothing of a radio's."""
    return stored.survey is not None and stored.survey.site_map is not None


def _warn_of_left_out(model: Path | None, used: int, beams: int) -> None:
    log.warning(
        "%s knows only %d of the radio's %d beams, so the link is lost wherever the UE needs "
        "another. Start without the model to use them all.",
        *(model, used, beams),
    )
