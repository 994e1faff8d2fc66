"""The plot of a site: its sector map, the SNR along the way, and both codebooks' patterns."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from beamtrack.channel.blockers.flows import Flow
from beamtrack.channel.deployment import Deployment
from beamtrack.channel.mobility.track import Tracks
from beamtrack.channel.propagation.paths import Antenna, power_of
from beamtrack.channel.site import Site
from beamtrack.phy.arrays import unit_vector
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.stations import Stations
from beamtrack.phy.units import to_db
from beamtrack.views.plotting import COLOURS, dress, literal, new_figure, station_colour

_HUES = np.array(COLOURS[:6])
_AZIMUTH_DEG, _ELEVATION_DEG = np.linspace(-90, 90, 241), np.linspace(-90, 90, 121)
_MOST_UNUSED = 64
_RANGE_DB = 20


def site_figure(
    name: str,
    site: Site,
    link: Link,
    tracks: Tracks,
    sector: np.ndarray,
    snr_db: np.ndarray,
) -> Figure:
    """`sector` and `snr_db` are those of the strongest pair in each frame of `tracks`."""
    figure = new_figure(12, 11)
    figure.suptitle(literal(f"{name}: {link.beams} sectors"))
    (where, along), *rows = figure.subplots(3, 2)
    _map(
        dress(where, "x, m", "y, m", "Sector map"),
        site,
        site.propagation.bs_position_m,
        tracks,
        sector,
    )
    lit = sector != NO_BEAM
    dress(along, "distance along the lane, m", "SNR, dB", "Strongest pair, at its sector's power")
    along.scatter(tracks.along_m[lit], snr_db[lit], 3, _HUES[sector[lit] % len(_HUES)], lw=0)
    along.axhline(link.snr_db, color="black", lw=0.8, ls="--", label="SNR_BA")
    along.legend(frameon=False)
    for end, antenna, used, (footprints, cuts) in zip(
        ("BS", "UE"), (site.bs, site.ue), link.pairs.T, rows, strict=True
    ):
        across = "azimuth from boresight, degrees"
        dress(footprints, across, "elevation, degrees", f"{end} beams at -3 dB (grey: unused)")
        dress(cuts, across, "gain, dBi", f"{end} beams in use, cut through their peaks")
        _patterns(footprints, cuts, antenna, np.unique(used))
    return figure


def stations_figure(
    name: str,
    site: Deployment,
    stations: Stations,
    flows: Sequence[Flow],
    tracks: Tracks,
    sector: np.ndarray,
    snr: np.ndarray,
) -> Figure:
    """snr: [frames, beams], linear and with no blocker in the way."""
    rows = -(-stations.count // 3)
    figure = new_figure(12, 8 + 2.5 * rows)
    figure.suptitle(literal(f"{name}: {stations.count} stations, {sum(stations.beams)} sectors"))
    parts = figure.add_gridspec(2, height_ratios=(8, 2.5 * rows))
    top, bottom = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    where, along = top.subplots(2)
    dress(where, "x, m", "y, m", "The strongest station at each place, with no blocker")
    dress(along, "distance along the lane, m", "SNR, dB", "Each station's best beam")
    best = np.where(sector == NO_BEAM, -1, stations.of_beam[sector])
    for number, (own, span) in enumerate(zip(site.sites, stations.spans, strict=True)):
        colour, label = station_colour(number), f"station {number}"
        where.scatter(*tracks.position_m[best == number, :2].T, 14, colour, "s", lw=0)
        _mark(where, own, label, colour)
        lit = snr[:, span].max(axis=1) > 0
        level_db = to_db(snr[lit, span].max(axis=1))
        along.scatter(tracks.along_m[lit], level_db, 3, colour, lw=0, label=label)
        axes = bottom.add_subplot(rows, min(stations.count, 3), number + 1)
        dress(axes, "azimuth from boresight, degrees", "gain, dBi", f"Beams of {label}")
        _patterns(None, axes, own.bs, np.unique(site.pairs[number][:, 0]))
    where.plot(*tracks.position_m[best < 0, :2].T, "x", color="black", ms=3, ls="")
    where.margins(0.05, 0.15)
    where.set_aspect("equal", "datalim")
    for flow in flows:
        left, low, right, high = flow.area or (0, 0, 0, 0)
        outline = flow.lane or [(left, low), (right, low), (right, high), (left, high), (left, low)]
        # As an artist, a long lane does not widen the map.
        line = Line2D(*np.transpose(outline), color="grey", ls="--", lw=1)
        where.add_artist(line)
    if flows:
        where.legend(handles=[Line2D([], [], color="grey", ls="--", label="blockers")])
    along.set_ylim(bottom=max(along.get_ylim()[0], along.get_ylim()[1] - 60))
    along.legend(markerscale=4, ncols=4)
    return figure


def _mark(axes: Axes, site: Site, label: str, colour: str) -> None:
    place, yaw_deg = site.propagation.bs_position_m[:2], np.degrees(site.bs.orientation_rad[0])
    axes.plot(*place, marker=(3, 0, yaw_deg - 90), color=colour, ms=11, ls="")
    axes.annotate(label, place, (9, -3), textcoords="offset points")


def _map(
    axes: Axes, site: Site, bs_m: tuple[float, float, float], tracks: Tracks, sector: np.ndarray
) -> None:
    position, lit = tracks.position_m[:, :2], sector != NO_BEAM
    x, y = position[lit].T
    axes.scatter(x, y, s=12, c=_HUES[sector[lit] % len(_HUES)], marker="s", lw=0)
    if not lit.all():
        axes.plot(*position[~lit].T, "x", color="black", ms=3, ls="", label="no path")
        axes.legend()
    for number in np.unique(sector[lit]):
        # A sector may be in several pieces, so the label goes on a real position.
        own = position[sector == number]
        anchor = own[np.linalg.norm(own - np.median(own, axis=0), axis=1).argmin()]
        axes.annotate(
            str(number),
            anchor,
            (0, (12, -16, 24, -28)[number % 4]),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=_HUES[number % len(_HUES)],
            arrowprops={"arrowstyle": "-", "lw": 0.4, "shrinkA": 0},
        )
    _mark(axes, site, "BS", "black")
    # Room for the labels.
    room = np.array([0.02, 0.15]) * np.ptp(np.vstack([position, bs_m[:2]]), axis=0).max()
    axes.update_datalim([position.min(axis=0) - room, position.max(axis=0) + room])
    axes.set_aspect("equal", "datalim")


def _patterns(footprints: Axes | None, cuts: Axes, antenna: Antenna, used: np.ndarray) -> None:
    unused = np.setdiff1d(np.arange(antenna.beams), used)
    beams = np.concatenate([used, unused if len(unused) <= _MOST_UNUSED else unused[:0]])
    grid = unit_vector(*np.radians(np.meshgrid(90 - _ELEVATION_DEG, _AZIMUTH_DEG, indexing="ij")))
    gain_db = to_db(np.stack([power_of(antenna.towards(r, beams)) for r in grid]))
    # Where the gain is level, as across a single row of elements, the peak is put in the middle.
    off_centre = 1e-5 * np.add.outer(abs(_ELEVATION_DEG), abs(_AZIMUTH_DEG))
    for index, beam in enumerate(beams):
        pattern = gain_db[..., index]
        row, column = np.unravel_index((pattern - off_centre).argmax(), pattern.shape)
        colour = _HUES[index % len(_HUES)] if index < len(used) else "#cccccc"
        if footprints and pattern.min() < (edge := pattern.max() - 3):
            outline = footprints.contour(_AZIMUTH_DEG, _ELEVATION_DEG, pattern, [edge])
            outline.set(edgecolor=colour, linewidth=1, zorder=-index)
        if index < len(used):
            cuts.plot(_AZIMUTH_DEG, pattern[row], color=colour, lw=0.9)
        if footprints and index < len(used):
            x, y = float(_AZIMUTH_DEG[column]), float(_ELEVATION_DEG[row])
            footprints.text(x, y, str(beam), ha="center", va="center", fontsize=7)
    if footprints:
        footprints.set(xlim=(-90, 90), ylim=(-90, 90))
    cuts.set(xlim=(-90, 90), ylim=(gain_db.max() - _RANGE_DB, gain_db.max() + 2))
