"""Which of the two plans a link with several stations gets, and how each is made."""

import logging

import numpy as np

from beamtrack.phy.likelihood import rounding_db2
from beamtrack.phy.link import Link
from beamtrack.phy.survey import SiteMap, Sweeps
from beamtrack.phy.units import FADING_BIAS_DB, FADING_SPREAD_DB, to_db
from beamtrack.policy.gain_aware.budget import new_budget
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.policy.gain_aware.stations import path_planner, place_map, place_planner
from beamtrack.policy.gain_aware.stations.choice import new_choice
from beamtrack.policy.gain_aware.stations.path_planner import StationsPlan
from beamtrack.policy.gain_aware.stations.place_filter import PlaceMap, new_place_filter
from beamtrack.policy.gain_aware.stations.place_planner import PlacePlan

log = logging.getLogger(__name__)

_STRONG_DB = 4.0


def map_of(link: Link, site: SiteMap | None, sweeps: Sweeps | None) -> PlaceMap | None:
    """None where the paths must be tracked instead."""
    assert link.stations
    if site is not None:
        found = place_map.from_site(site, link)
        spread_db = float(np.mean(found.spread_db[found.pattern_db > -_STRONG_DB]))
        if (
            spread_db <= place_map.MOST_SPREAD_DB
            or link.fading
            or link.beams == link.stations.count
        ):
            return found
        log.warning(
            "Within a cell of the site map, the strong beams vary by %.1f dB, so gain-aware leaves "
            "the map aside and tracks the paths. More cells, or fewer routes, make a finer map.",
            spread_db,
        )
        return None
    if link.beams == link.stations.count:
        return place_map.one_place(link)
    swept = place_map.from_sweeps(sweeps, link) if sweeps else None
    if sweeps and not swept:
        log.info("the calibration passes repeat no route, so gain-aware tracks the paths")
    return swept


def on_places(
    link: Link, site: PlaceMap, probes: float, jump: float, step_db: float, adaptive_rate: bool
) -> PlacePlan:
    assert link.stations
    error_db2 = FADING_SPREAD_DB**2 if link.fading else 1.0
    views = np.zeros(link.stations.count, place_planner.VIEW)
    views["beam"] = link.stations.edges[:-1]
    return PlacePlan(
        filter=new_place_filter(site, link.stations.spans, jump, error_db2),
        choice=new_choice(link, site.usual_db, adaptive_rate),
        budget=new_budget(link, probes, 1 / 2),
        offset_db=to_db(link.symbols * link.power.astype(float)) - link.fading * FADING_BIAS_DB,
        rounding_db2=float(np.mean(rounding_db2(link, step_db))),
        now=np.zeros(len(site.start)),
        next=np.zeros(len(site.start)),
        beams=np.zeros(link.beams, place_planner.BEAM),
        views=views,
        heard=np.zeros(link.beams, np.int64),
        readings=(np.zeros(link.beams), np.zeros(link.beams)),
        clock=np.zeros(1, place_planner.CLOCK),
    )


def on_paths(link: Link, paths: PathPlan, adaptive_rate: bool) -> StationsPlan:
    assert link.stations
    count, edges = link.stations.count, link.stations.edges
    views = np.zeros(count, path_planner.VIEW)
    views["beam"] = (edges[:-1] + edges[1:]) // 2
    unknown = np.full((link.beams, count), np.nan)
    choice = new_choice(link, unknown, adaptive_rate, link.report_delay_frames + 1)
    shares = np.zeros((link.beams, link.beams), np.float32)
    return StationsPlan(paths, choice, shares, views, np.zeros(count), np.zeros(count, np.int64))
