"""What both ends of a link know before the first frame."""

from typing import Any

import msgspec
import numpy as np

from beamtrack.phy.stations import Stations
from beamtrack.phy.units import to_db
from beamtrack.phy.users import Users
from beamtrack.phy.wide_beams import WideBeams
from beamtrack.support.errors import InputError

NO_BEAM = -1


class Link(msgspec.Struct, frozen=True, kw_only=True):
    """The beams in use and the frame structure. A beam is a BS and UE pair with a sector.

    power: [beams], each beam's transmit power as a share of full power.
    pairs: [beams, 2], its BS and UE codebook indices.
    snr_db, rho_db: SNR_BA and the misalignment ratio of the binary SNR model.
    slots, slot_s, symbols: the slots in a frame, the seconds in a slot, the symbols in a beacon.
    fading: whether a beam's power changes from slot to slot within a frame.
    weights: [BS codebook size, elements], where known.
    report: "all" beams of a scan, or "nr" for the strongest four in NR's steps. A beam that is
        left out, or was not heard, has Γ = 0: it is weaker than every beam reported.
    report_error_db: the standard deviation of each reported power. A policy is always told 0.
    lost_readings: the share of readings that go missing, and look like beams that were not heard.
        A policy is always told 0.
    report_delay_frames: above 0, a frame has one scan, whose report comes that many frames later.
    report_period_frames: only one frame in so many may scan.
    turnaround_slots: what a scan takes besides its beacons, for the feedback and the decision.
    noise_dbm, bandwidth_hz: the receiver's noise power and its band, with a link budget.
    rate: "fixed" or "adaptive"; None leaves it to the data phase. Adaptive data go at full power.
    stations: how the beams are grouped, if there are several stations or panels.
    users: how many share the link, and by what rules, if there are several or if it has
        `wide` beams, which all of them measure in a burst at the start of each frame.

    `Link.plain` makes one for your own simulator.
    """

    power: np.ndarray
    pairs: np.ndarray
    snr_db: float
    rho_db: float
    slots: int = 50
    symbols: int = 64
    slot_s: float = 400e-6
    fading: bool = True
    weights: np.ndarray | None = None
    report: str = "all"
    report_error_db: float = 0.0
    report_delay_frames: int = 0
    report_period_frames: int = 1
    turnaround_slots: int = 1
    noise_dbm: float | None = None
    bandwidth_hz: float | None = None
    rate: str | None = None
    lost_readings: float = 0.0
    stations: Stations | None = None
    users: Users | None = None
    wide: WideBeams | None = None

    @classmethod
    def plain(cls, beams: int, snr_db: float = 20.0, rho_db: float = -10.2, **rest: Any) -> "Link":
        """A link of `beams` BS beams at full power; the defaults are the paper's.

        >>> link = Link.plain(beams=16, snr_db=15, slots=20)
        >>> link.beams, link.frame_s
        (16, 0.008)
        """
        if beams < 1 or rho_db > 0:
            raise InputError(f"a link needs beams >= 1 and rho_db <= 0, not {beams} and {rho_db}")
        return cls(snr_db=snr_db, rho_db=rho_db, **(rest | plain_beams(beams)))

    @property
    def beams(self) -> int:
        """How many beams are in use."""
        return len(self.power)

    def gains(self, beams: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        """Reported Γ in a survey's unit, linear SNR at full power; 0 for a beam left out.

        Γ is a beacon's energy over the noise's, so its mean is 1 + symbols · power · gain.
        """
        return np.maximum(np.asarray(gamma) - 1, 0) / (self.symbols * self.power[beams])

    @property
    def rx_beams(self) -> int:
        """The receiver's beams, if `pairs` has every combination in order; otherwise 1."""
        count = int(self.pairs[-1, 1]) + 1
        every = np.column_stack(np.divmod(np.arange(self.beams), count))
        return count if self.beams % count == 0 and np.array_equal(self.pairs, every) else 1

    @property
    def station(self) -> np.ndarray:
        """[beams], the station that each belongs to."""
        return self.stations.of_beam if self.stations else np.zeros(self.beams, np.int64)

    @property
    def data_power(self) -> np.ndarray:
        """[beams], as `power`, for the data."""
        return np.ones_like(self.power) if self.rate == "adaptive" else self.power

    @property
    def frame_s(self) -> float:
        """The length of a frame, in seconds."""
        return self.slots * self.slot_s


def station_spans(link: Link) -> list[slice]:
    """Each station's beams, also where there is only one."""
    return link.stations.spans if link.stations else [slice(None)]


def station_links(link: Link) -> list[Link]:
    """Each station as a link of its own."""
    parts = ({"power": link.power[span], "pairs": link.pairs[span]} for span in station_spans(link))
    return [msgspec.structs.replace(link, stations=None, **part) for part in parts]


def plain_beams(count: int) -> dict[str, Any]:
    """`power` and `pairs` for BS beams at full power and a UE with a single beam."""
    pairs = np.column_stack([np.arange(count), np.zeros(count, np.int64)])
    return {"power": np.ones(count), "pairs": pairs}


def misaligned_snr(
    snr: np.ndarray, strongest: np.ndarray, stations: Stations | None = None
) -> np.ndarray:
    """Each frame's mean SNR over all beams of the strongest one's station, but for that one."""
    aligned, others = snr[np.arange(len(snr)), strongest], np.array(snr.shape[1] - 1)
    if stations:
        is_own = stations.of_beam == stations.of_beam[strongest, None]
        snr, others = snr * is_own, is_own.sum(axis=1) - 1
    return np.asarray((snr.sum(axis=1, dtype=np.float64) - aligned) / np.maximum(others, 1))


def rho_db_from(mean_misaligned_snr: float, snr_db: float) -> float:
    """ρ, kept inside the range where the feedback model says anything."""
    return float(np.clip(to_db(mean_misaligned_snr) - snr_db, -60.0, -0.5))
