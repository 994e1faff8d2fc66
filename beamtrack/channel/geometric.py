"""A channel from a site's geometry, through real beam shapes."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from beamtrack.channel.blockers.blockage import Blockage
from beamtrack.channel.cells import cell_map, sector_gains
from beamtrack.channel.coverage import NOTABLE_SHARE, coverage_faults
from beamtrack.channel.deployment import Deployment
from beamtrack.channel.held_out import Leading, unscored_first
from beamtrack.channel.markov import MarkovMedium
from beamtrack.channel.medium import Band, Medium, Passes, joined_chains
from beamtrack.channel.mobility.recorded import Recorded
from beamtrack.channel.sectors import SectorMap, SectorRules, sector_map
from beamtrack.channel.site import SURVEY_SEED, Site
from beamtrack.phy.budget import Budget
from beamtrack.phy.link import NO_BEAM, Link, misaligned_snr, plain_beams, rho_db_from
from beamtrack.phy.stations import Stations
from beamtrack.phy.survey import SiteMap, Survey, Sweeps
from beamtrack.phy.units import from_db, to_db
from beamtrack.support.errors import InputError
from beamtrack.support.streams import Stream, generator

# Outside these, beacons are hardly heard, or a real radio's own distortion sets the SNR.
_PLAUSIBLE_SNR_DB = (-10.0, 60.0)
# The gain of some 10,000 elements.
_MOST_DBI = 45.0
_LEVEL_FRAMES = 20_000


@dataclass(kw_only=True)
class GeometricMedium(Medium):
    """`template` gives the frame structure and SNR_BA; the beams and ρ come from the site.

    With a `budget`, SNR_BA is instead what full power gives at the edge of the weakest sector.
    With `coherent`, fading follows the paths' phases and Doppler shifts, and with a `band` too,
    samples pass through the paths' delays.

    Neither the blockage nor `map_error_rad` is known to the sector map, or to the policy. Of
    recorded passes, the leading `training` are not scored, and the sectors and maps come from
    them alone. With none, the sectors come from all passes and there is no map.

    `neighbours` are further stations, which `stations_of` makes part of the link. All then send at
    full power, and SNR_BA is the best beam's at the rules' `edge_quantile` of the whole route.
    The survey has `sweep_passes` unscored passes of sweeps, and unless `is_swept`, the map.
    """

    site: Site
    template: Link
    rules: SectorRules
    derive_rho: bool = True
    coherent: bool = False
    cells: int = 128
    map_error_rad: float = 0.0
    blockage: Blockage = Blockage()
    training: int = 0
    budget: Budget | None = None
    band: Band | None = None
    neighbours: Sequence[Site] = ()
    stations_of: Callable[[list[int]], Stations | None] = lambda beams: None
    sweep_passes: int = 0
    is_swept: bool = False

    def __post_init__(self) -> None:
        self.chain_is_exact = not isinstance(self.site.mobility, Recorded)
        self._has_map = self.chain_is_exact or self.training > 0
        known = sites = [self.site, *self.neighbours]
        if self.training:
            leading = Leading(self.site.mobility, self.training)
            known = [replace(site, mobility=leading) for site in sites]
        self._maps = [self._sector_map(number, site) for number, site in enumerate(known)]
        self.sectors, pairs = self._maps[0], [each.pairs for each in self._maps]
        self.deployment, self._known = Deployment(sites, pairs), Deployment(known, pairs)
        stations = self.stations_of([len(own) for own in pairs])
        weakest, rho = self.sectors.edge_gain.min(), float(self.sectors.rho)
        power = weakest / self.sectors.edge_gain
        if stations:
            (weakest, rho), power = self._levels(stations), np.ones(sum(stations.beams))
        snr_db = self.template.snr_db
        self.full_power = float(from_db(snr_db) / weakest)
        if self.budget:
            self.full_power = self.budget.full_power
            snr_db = float(to_db(self.full_power * weakest))
        derived_db = rho_db_from(rho * from_db(snr_db), snr_db)
        self.link = msgspec.structs.replace(
            self.template,
            snr_db=snr_db,
            noise_dbm=self.budget.noise_dbm if self.budget else None,
            bandwidth_hz=self.budget.bandwidth_hz if self.budget else None,
            power=power,
            pairs=self.deployment.all_pairs,
            rho_db=derived_db if self.derive_rho else self.template.rho_db,
            weights=None if stations else self.site.bs.weights,
            stations=stations,
        )

    def _sector_map(self, number: int, site: Site) -> SectorMap:
        try:
            return sector_map(site, self.rules)
        except InputError as error:
            if not self.neighbours:
                raise
            raise InputError(f"station {number}: {error}") from error

    def _levels(self, stations: Stations) -> tuple[Any, float]:
        """The path gain that has SNR_BA, and ρ, where the best station serves."""
        parts = [self._known.gains(*each) for each in self._known.sample(_LEVEL_FRAMES)]
        total, steady, strongest = map(np.concatenate, zip(*parts, strict=True))
        lit = strongest != NO_BEAM
        best, others = steady[lit].max(axis=1), misaligned_snr(total[lit], strongest[lit], stations)
        return float(np.quantile(best, self.rules.edge_quantile)), float(np.mean(others / best))

    def faults(self) -> Iterator[str]:
        """A sentence, with its remedy, for each way in which the set-up spoils the results."""
        for number, site in enumerate(self._known.sites):
            whose = f"station {number}: " if self.neighbours else ""
            faults = [*coverage_faults(site, self._known.pairs[number]), *self._unit_faults(site)]
            yield from (whose + fault for fault in faults)
        if not (self.neighbours or self.link.wide):
            yield from self._power_faults()
        low, high = _PLAUSIBLE_SNR_DB
        if self.budget and not low <= (snr_db := self.link.snr_db) <= high:
            why = "beacons are hardly heard" if snr_db < low else "no real radio reaches that"
            yield (
                f"the link budget gives an SNR of {snr_db:.1f} dB at the sectors' edges, and "
                f"{why}; check tx_power_dbm, bandwidth_hz and the distance"
            )

    def _power_faults(self) -> Iterator[str]:
        sectors, link = self.sectors, self.link
        # A range of 0 dB asks for no power control, and a decibel short is not worth a word.
        short = sectors.shortfall > from_db(1.0)
        if self.rules.max_power_ratio_db and sectors.share[short].sum() > NOTABLE_SHARE:
            yield (
                f"the power control is at its limit of {self.rules.max_power_ratio_db:g} dB in "
                f"{short.sum()} of {link.beams} sectors ({sectors.share[short].sum():.0%} of the "
                f"route), whose edges are up to {to_db(sectors.shortfall.max()):.0f} dB under "
                "SNR_BA; raise max_power_ratio_db or edge_quantile, or shorten the route"
            )
        if self.derive_rho and link.beams > 1 and abs(to_db(sectors.rho) - link.rho_db) > 0.01:
            remedy = (
                "the other beams are as loud as the strongest, so feedback tells little; cover "
                "the route with the codebook, or raise edge_quantile"
                if to_db(sectors.rho) > link.rho_db
                else "give rho_db to choose it yourself"
            )
            yield (
                f"ρ comes out at {to_db(sectors.rho):.1f} dB and is held at its limit of "
                f"{link.rho_db:g} dB: {remedy}"
            )

    def _unit_faults(self, site: Site) -> Iterator[str]:
        for end, antenna in (("bs", site.bs), ("ue", site.ue)):
            peak_db = antenna.patterns.gain_db.max() if antenna.patterns else None
            if self.budget and peak_db is not None and not 0 < peak_db < _MOST_DBI:
                yield (
                    f"{end}_patterns peak at {peak_db:.1f} dB, which the link budget takes as dBi; "
                    f"if they are normalised or received powers, give {end}_peak_dbi"
                )

    def passes(self, rng: np.random.Generator) -> Iterator[Passes]:
        return unscored_first(self._passes(self.deployment, rng, self.coherent), self.training)

    def _passes(
        self, site: Deployment, rng: np.random.Generator, coherent: bool
    ) -> Iterator[Passes]:
        # Its own stream, so that a run with blockage drives the same passes as one without.
        blockers = rng.spawn(1)[0]
        weight = 1 + self.link.beams // 4 if coherent else 1
        link = self.link
        leaks = link.users and link.users.rf_chains > 1 and np.ptp(link.pairs[:, 1]) > 0
        for tracks, clear in site.drive(rng, weight):
            paths = self.blockage.on(site.sites, tracks, clear, blockers)
            gains = site.gains(tracks, paths)
            passes = Passes(
                gains.total * np.float32(self.full_power), gains.strongest, tracks.lengths
            )
            if getattr(self.site.mobility, "keeps_times", False) and tracks.time_s is not None:
                passes = replace(passes, clock=np.rint(tracks.time_s / self.link.frame_s))
            if leaks or link.wide:
                crossed = site.crossed(tracks, paths) * np.float32(self.full_power)
                passes = replace(passes, crossed=crossed)
            if coherent:
                if link.wide:
                    phasors, taken = self.site.phasors_apart(tracks, paths[0])
                    passes = replace(passes, ue_phasors=taken)
                else:
                    phasors = site.phasors(tracks, paths)
                phasors *= self.full_power**0.5
                names = ("doppler_hz", "delay_s") if self.band else ("doppler_hz",)
                each: Any = {name: np.hstack([getattr(p, name) for p in paths]) for name in names}
                passes = replace(passes, phasors=phasors, band=self.band, **each)
            yield passes

    def chains(self, surveyed: bool = False) -> dict[str, np.ndarray]:
        chains = {"sectors": joined_chains([each.chain for each in self._maps])}
        has_cells = surveyed and self._has_map and not self.is_swept
        return {**chains, "cells": self._cell_map[1]} if has_cells else chains

    def survey(self) -> Survey:
        if not self._has_map:
            return Survey()
        sweeps = self._sweeps() if self.sweep_passes else None
        return Survey(site_map=None if self.is_swept else self._cell_map[0], sweeps=sweeps)

    def _sweeps(self) -> Sweeps:
        """Of passes that no run scores, with their own blockers."""
        rng, parts, left = generator(SURVEY_SEED, Stream.SURVEY, 1), [], self.sweep_passes
        for passes in self._passes(self._known, rng, coherent=False):
            parts.append(passes.part(0, left))
            if (left := left - len(passes.lengths)) <= 0:
                break
        gain = np.concatenate([part.gain for part in parts])
        if self.link.fading:
            gain *= rng.standard_exponential(gain.shape, np.float32)
        return Sweeps(gain=gain, lengths=np.concatenate([part.lengths for part in parts]))

    def gains(self) -> Survey:
        if not self._has_map or self.neighbours or self.is_swept:
            return Survey()
        site = self._known.sites[0]
        known = sector_gains(site, self.link.pairs, self.full_power, self.map_error_rad)
        return Survey(site_map=known)

    def abstraction(self) -> MarkovMedium:
        """The paper's stand-in for this site: its true chain under the binary SNR model."""
        if self.neighbours or self.link.wide:
            raise InputError(
                "the binary SNR model has one station; leave out stations and wide_beams"
            )
        link = msgspec.structs.replace(self.link, **plain_beams(self.link.beams))
        return MarkovMedium(link, self.sectors.chain, self.sectors.start)

    @functools.cached_property
    def _cell_map(self) -> tuple[SiteMap, np.ndarray]:
        return cell_map(self._known, self.full_power, self.cells, self.map_error_rad)
