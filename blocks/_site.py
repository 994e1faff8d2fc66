"""What the channels with a geometry share: the link budget, traffic and the sector map."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from beamtrack.blocks._stations import StationsBlock
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.blockers.flows import Flow
    from beamtrack.channel.blockers.traffic import Traffic
    from beamtrack.channel.geometric import GeometricMedium
    from beamtrack.channel.medium import Band
    from beamtrack.channel.mobility.handheld import Handheld
    from beamtrack.channel.mobility.track import Mobility
    from beamtrack.channel.propagation.paths import Propagation
    from beamtrack.channel.site import Site
    from beamtrack.phy.budget import Budget
    from beamtrack.phy.link import Link

log = logging.getLogger(__name__)

HEADINGS = ("auto", "motion", "degrees", "radians", "compass", "compass-radians")
MAX_PAIRS = 2**20
# Flowgraphs pass this on whether or not the user asked for it.
_USUAL_SNR_DB = 20.0


class SiteBlock(StationsBlock):
    """A subclass gives the `propagation`, and the `usual_traffic` of its site."""

    carrier_hz: float = param(30e9, "Carrier frequency.", low=1e8, high=1e12)
    ue_height_m: float = param(1.5, "Height of the UE array.", low=0, high=1000)

    tx_power_dbm: float | None = param(
        None,
        "Full power into the BS array, for a link budget in place of snr_db.",
        low=-100,
        high=100,
    )
    bandwidth_hz: float | None = param(
        None, "The band of the data and its noise.", low=1, high=1e11
    )
    noise_figure_db: float | None = param(
        None, "The UE receiver's, for the budget.", low=0, high=60
    )

    ue_spin_deg_per_s: float = param(
        0.0, "The UE's steady turn about the vertical.", low=-3600, high=3600
    )
    ue_sway_deg: float = param(0.0, "Standard deviation of its random turning.", low=0, high=360)
    ue_sway_s: float = param(1.0, "Correlation time of that turning.", low=0.001, high=1000)

    speed_mps: float = param(30.0, "Mean speed.", low=0.1, high=200)
    speed_std_mps: float = param(10.0, "Standard deviation of the speed.", low=0, high=100)
    speed_memory: float = param(0.2, "Correlation of speed between frames.", low=0, high=0.999)
    routes: list[list[tuple[float, float]]] | None = param(
        None, "Routes of x, y waypoints, in place of the site's usual traffic."
    )
    tracks: Path | None = param(None, "Recorded tracks in its place: a table, GPS log or SUMO XML.")
    train_fraction: float | None = param(
        None,
        "The leading share of the tracks' passes that is surveyed and not scored; "
        "null for 0.7 with a policy that needs a map, and 0 otherwise.",
        low=0,
        high=0.999,
    )
    track_columns: list[str] | None = param(None, "Each column's role, for a table with no header.")
    track_heading: str = param("auto", "How a table's headings are given.", choices=HEADINGS)
    coverage_m: tuple[float, float, float, float] | None = param(
        None, "The part of the tracks that the BS serves: x min, y min, x max, y max."
    )
    origin_lon_lat: tuple[float, float] | None = param(
        None, "Where x = y = 0 lies, for tracks in longitude and latitude."
    )

    trajectories: int = param(10_000, "Passes behind the sector map and true chain.", low=1)
    min_sector_share: float = param(
        0.002, "A pair that wins in a smaller share of frames gets no sector.", low=0, high=0.5
    )
    max_sectors: int = param(64, "The most sectors that are kept.", low=1, high=512)
    edge_quantile: float = param(
        0.0, "The quantile of a sector's gain at which it has SNR_BA.", low=0, high=1
    )
    max_power_ratio_db: float = param(30.0, "Range of the per-sector power control.", low=0)
    cells: int = param(128, "Position cells in the site map.", low=8, high=512)
    map_error_deg: float = param(0.0, "Draw the site map with the BS array turned by this.")
    blockage_probability: float = param(
        0.0, "Share of passes in which the first path is blocked once.", low=0, high=1
    )
    blockage_db: float = param(20.0, "Loss of that path while blocked.", low=0, high=100)
    blockage_frames: int = param(10, "How long a blockage lasts.", low=1)

    blockers: list[dict[str, Any]] = param(
        [], "Moving blockers: each a kind, with a lane and spacing_m or an area and count."
    )
    tracks_block: bool = param(False, "Whether the others in SUMO's `tracks` block each UE.")
    blocker_sizes_m: dict[str, tuple[float, float, float]] = param(
        {}, "Length, width and height by SUMO's vehicle type, where its name does not tell."
    )
    ue_hold: str | None = param(
        None, "How a phone is held, for its holder's body.", choices=("portrait", "landscape")
    )
    fading: str = param(
        "independent", "Rayleigh in each slot, as in the paper.", choices=("independent", "none")
    )
    survey: str = param(
        "map", "What a policy may know: the site's map, or sweeps.", choices=("map", "sweeps")
    )
    calibration_passes: int = param(
        20, "Unscored passes of those sweeps, on which handover is also tuned.", low=1, high=1000
    )

    def propagation(self, mobility: "Mobility") -> "Propagation":
        raise NotImplementedError

    def usual_traffic(self) -> "Mobility":
        raise InputError("give the UEs' routes or tracks")

    def usual_coverage_m(self) -> tuple[float, float, float, float]:
        raise InputError("give coverage_m, the part of the tracks that the base station serves")

    def usual_height_m(self) -> float:
        return self.ue_height_m

    def is_coherent(self) -> bool:
        return False

    def band(self) -> "Band | None":
        return None

    def validate(self) -> None:
        super().validate()
        self.budget()
        if self.routes and self.tracks:
            raise InputError("give routes or tracks, not both")
        self.flows()
        if self.blocker_sizes_m and not self.tracks_block:
            raise InputError("blocker_sizes_m is for SUMO's vehicles; also set tracks_block=true")
        if not all(0 < size <= 1000 for own in self.blocker_sizes_m.values() for size in own):
            raise InputError("blocker_sizes_m must be above 0, and at most 1000")

    def check_files(self) -> None:
        super().check_files()
        if self.tracks or self.routes:
            self.mobility().key()

    def mobility(self) -> "Mobility":
        common: dict[str, Any] = {
            "frame_s": self.slots * self.slot_s,
            "ue_height_m": self.usual_height_m(),
        }
        if self.routes:
            from beamtrack.channel.mobility.waypoints import Waypoints

            return Waypoints(routes=self.routes, **self.speeds(), **common)
        if self.tracks is None:
            return self.usual_traffic()
        from beamtrack.channel.mobility.recorded import Recorded
        from beamtrack.readers.sumo import SumoTracks, is_xml
        from beamtrack.readers.track_file import TrackFile

        coverage, frame_s = self.coverage_m or self.usual_coverage_m(), common.pop("frame_s")
        common |= {"path": self.tracks, "origin_lon_lat": self.origin_lon_lat}
        file = (
            SumoTracks(**common)
            if is_xml(self.tracks)
            else TrackFile(columns=self.track_columns, heading=self.track_heading, **common)
        )
        log.info(file.summary)
        for doubt in file.doubts:
            log.warning(doubt)
        keeps_times = self.users > 1 and isinstance(file, SumoTracks)
        return Recorded(file, coverage=coverage, frame_s=frame_s, keeps_times=keeps_times)

    def speeds(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("speed_mps", "speed_std_mps", "speed_memory")
        }

    def budget(self) -> "Budget | None":
        from beamtrack.phy.budget import Budget

        if self.tx_power_dbm is None and self.noise_figure_db is None:
            return None
        terms = {n: getattr(self, n) for n in ("tx_power_dbm", "bandwidth_hz", "noise_figure_db")}
        if missing := [name for name, value in terms.items() if value is None]:
            raise InputError(f"a link budget also needs {' and '.join(missing)}")
        return Budget(**terms)

    def handheld(self) -> "Handheld | None":
        from beamtrack.channel.mobility.handheld import Handheld

        if not (self.ue_spin_deg_per_s or self.ue_sway_deg):
            return None
        return Handheld(
            spin_rad_per_s=math.radians(self.ue_spin_deg_per_s),
            sway_rad=math.radians(self.ue_sway_deg),
            sway_s=self.ue_sway_s,
            frame_s=self.slots * self.slot_s,
            with_heading=self.ue_turns,
        )

    def ue_has_heading(self) -> bool:
        return self.ue_turns or self.handheld() is not None

    def flows(self) -> list["Flow"]:
        from beamtrack.channel.blockers.flows import flows_from

        return flows_from(self.blockers)

    def traffic(self, mobility: Any) -> list["Traffic"]:
        from beamtrack.channel.blockers import traffic
        from beamtrack.readers.sumo import SumoTracks

        frame_s = self.slots * self.slot_s
        found: list[Traffic] = [traffic.Modelled(f, frame_s) for f in self.flows()]
        if not self.tracks_block:
            return found
        if not isinstance(getattr(mobility, "file", None), SumoTracks):
            raise InputError("tracks_block needs tracks from sumo --fcd-output")
        return [*found, traffic.Recorded(mobility.file, mobility.coverage, self.blocker_sizes_m)]

    def site(self, mobility: "Mobility") -> "Site":
        from beamtrack.channel.site import Site

        bs, ue = self.antenna("bs"), self.antenna("ue")
        if bs.beams * ue.beams > MAX_PAIRS:
            raise InputError(
                f"{bs.beams} BS and {ue.beams} UE beams are over the limit of "
                f"{MAX_PAIRS:,} pairs; use smaller codebooks"
            )
        traffic = self.trajectories, self.handheld(), self.wide_beams is not None
        return Site(bs, ue, mobility, self.propagation(mobility), *traffic)

    def _template(self) -> "Link":
        wide = self.wide()
        # Beacons that span a band are steady, which the policies of other links are not told.
        fades = self.fading != "none" and not (wide and self.band())
        return msgspec.structs.replace(self.plain_link(1, fading=fades), wide=wide)

    def medium(self) -> "GeometricMedium":
        from beamtrack.channel.blockers.blockage import Blockage
        from beamtrack.channel.geometric import GeometricMedium
        from beamtrack.channel.held_out import split_recording
        from beamtrack.channel.sectors import SectorRules

        mobility, is_swept = self.mobility(), self.survey == "sweeps"
        site, *neighbours = (block.site(mobility) for block in self.station_blocks())
        fraction = self.train_fraction if self.tracks else 0
        once = self.blockage_probability, self.blockage_db, self.blockage_frames
        medium = GeometricMedium(
            training=split_recording(mobility, fraction, self.is_surveyed()),
            site=site,
            neighbours=neighbours,
            stations_of=self.stations_of,
            sweep_passes=self.calibration_passes if neighbours or is_swept else 0,
            is_swept=is_swept,
            template=self._template(),
            rules=SectorRules(
                min_share=self.min_sector_share,
                max_sectors=self.max_sectors,
                edge_quantile=self.edge_quantile,
                max_power_ratio_db=self.max_power_ratio_db,
            ),
            derive_rho=self.rho_db is None,
            coherent=self.is_coherent(),
            cells=self.cells,
            map_error_rad=math.radians(self.map_error_deg),
            blockage=Blockage(*once, self.traffic(mobility), self.ue_hold),
            budget=self.budget(),
            band=self.band(),
        )
        for fault in medium.faults():
            log.warning("%s", fault)
        if medium.budget and self.snr_db != _USUAL_SNR_DB:
            log.warning("snr_db has no effect beside a link budget; change tx_power_dbm instead")
        return medium
