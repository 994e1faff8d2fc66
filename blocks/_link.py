"""The parameters of a link, which channels and radios share."""

from collections.abc import Sequence
from typing import Any

from beamtrack.phy.link import Link
from beamtrack.phy.stations import PROCEDURES, Stations
from beamtrack.phy.users import MAX_USERS, Users
from beamtrack.runtime.block import Block
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

PAPER_RHO_DB = -10.2
MAX_SYMBOLS = 40_000
# A radio's frame has up to the first; a simulated one may have a slot for each OFDM symbol.
MAX_SLOTS, MAX_SIMULATED_SLOTS = 200, 4480
_TIME: dict[str, Any] = {"low": 0, "high": 60}
_LEVEL: dict[str, Any] = {"low": -300, "high": 60}


class LinkBlock(Block):
    """A block that sets the frame structure and tells the others through its `link` port."""

    snr_db: float = param(
        20.0,
        "SNR_BA: on a site, the SNR at a sector's edge; else the strongest beam's usual SNR.",
        low=-30,
        high=60,
    )
    rho_db: float | None = param(
        None, "Misaligned over aligned SNR; null derives it from the channel.", low=-60, high=0
    )
    slots: int = param(50, "Slots in a frame, K.", low=4, high=MAX_SLOTS)
    symbols: int = param(64, "Symbols in a beacon, L.", low=1, high=MAX_SYMBOLS)
    slot_s: float = param(400e-6, "Duration of a slot.", low=1e-6, high=1)
    report: str = param(
        "all", "What a report holds; nr is the strongest four, in steps.", choices=("all", "nr")
    )
    report_error_db: float = param(0.0, "Gaussian error on each reported power.", low=0, high=20)
    lost_readings: float = param(0.0, "The share of readings that go missing.", low=0, high=0.9)
    report_delay_frames: int = param(
        0, "Frames until a report can be used; above 0, a frame has one scan.", low=0, high=64
    )
    report_period_frames: int = param(1, "One frame in so many may scan.", low=1, high=10_000)
    turnaround_slots: int = param(
        1, "Slots between a scan's last beacon and the next action.", low=1, high=MAX_SLOTS
    )
    rate: str | None = param(
        None,
        "The data rate; null is fixed, or with nr_data_phase, adaptive.",
        choices=("fixed", "adaptive"),
    )

    handover: str = param("ltm", "With several stations, the procedure.", choices=PROCEDURES)
    preparation_s: float | None = param(
        None, "From asking for a station until it is ready; null: 0.05, or 0.004 for ltm.", **_TIME
    )
    interruption_s: float | None = param(
        None, "The gap in the data at a handover; null: 0.04, or 0.02 for ltm.", **_TIME
    )
    neighbour_slots: int = param(
        0, "What a scan takes for each other station in it, besides its beacons.", low=0, high=100
    )
    q_out_db: float = param(-8.0, "Under this SNR commands are lost, and T310 starts.", **_LEVEL)
    q_in_db: float = param(-6.0, "Over this SNR it stops.", **_LEVEL)
    t310_s: float = param(1.0, "T310, after which the link has failed.", **_TIME)
    reestablishment_s: float = param(0.25, "From a failure until another link.", **_TIME)

    users: int = param(1, "The most users at a time.", low=1, high=MAX_USERS)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.users_of()

    def users_of(self) -> Users | None:
        """None for a single one, which is all that a radio has unless it says otherwise."""
        if self.users > 1:
            raise InputError(
                f"users is {self.users}, but this radio serves one UE; a policy service takes "
                "several, as do the simulated and replayed channels"
            )
        return None

    def stations_of(self, beams: Sequence[int], names: Sequence[str] = ()) -> Stations | None:
        """Stations of so many beams each, with these settings; None for a single one."""
        if self.q_in_db < self.q_out_db:
            raise InputError("q_in_db is under q_out_db, so T310 would stop as it starts")
        rules = {name: getattr(self, name) for name in Stations.__struct_fields__[2:]}
        times = zip(("preparation_s", "interruption_s"), PROCEDURES[self.handover], strict=True)
        rules |= {name: usual for name, usual in times if rules[name] is None}
        return Stations(beams=tuple(beams), names=tuple(names), **rules) if len(beams) > 1 else None

    def plain_link(self, beams: int, fading: bool = True) -> Link:
        """A link with these settings, and beams at equal power."""
        if self.turnaround_slots + 2 > self.slots:
            raise InputError(
                f"turnaround_slots is {self.turnaround_slots}, which leaves no room for a beacon "
                f"and data in a frame of {self.slots} slots"
            )
        return Link.plain(
            beams,
            snr_db=self.snr_db,
            rho_db=PAPER_RHO_DB if self.rho_db is None else self.rho_db,
            slots=self.slots,
            symbols=self.symbols,
            slot_s=self.slot_s,
            fading=fading,
            report=self.report,
            report_error_db=self.report_error_db,
            lost_readings=self.lost_readings,
            report_delay_frames=self.report_delay_frames,
            report_period_frames=self.report_period_frames,
            turnaround_slots=self.turnaround_slots,
            rate=self.rate,
            users=self.users_of(),
        )
