"""What all simulated and replayed channels share: ports, frame structure and the frame clock."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Burst, Frame, Reception, Service, Strongest, Truth
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.reports import as_calibrated
from beamtrack.phy.scorer import against_best
from beamtrack.phy.stations import PROCEDURES, Stations
from beamtrack.phy.survey import Survey
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.streams import Stream, generator

if TYPE_CHECKING:
    from beamtrack.channel.medium import Medium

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
        )


class ChannelBlock(LinkBlock):
    """A subclass gives the `medium`; this plays it, frame by frame and symbol by symbol."""

    inputs = {
        "burst": Port(Burst, "Beacons as sent."),
        "data": Port(Action, "The data phase, which ends the frame.", kinds=("data",)),
    }
    outputs = {
        "link": Port(Link, "The beams and the frame structure."),
        "survey": Port(Survey, "What may be known of the site beforehand."),
        "gains": Port(Survey, "The gains that are known anyway, for the learner."),
        "truth": Port(Truth, "The true dynamics."),
        "strongest": Port(Strongest, "Each frame's strongest beam, in advance."),
        "frame": Port(Frame, "The frame clock."),
        "burst": Port(Burst, "Beacons as received: y = h x + w."),
        "reception": Port(Reception, "The truth of each frame."),
    }

    slots: int = param(50, "Slots in a frame, K.", low=4, high=MAX_SIMULATED_SLOTS)
    episodes: int | None = param(100, "Passes to score; null for all that a file holds.", low=1)
    seed: int = param(0, "Seeds the passes, the fading and the noise.", low=0, high=2**63)

    def medium(self) -> "Medium":
        raise NotImplementedError

    def is_surveyed(self) -> bool:
        """Whether a policy in the graph asks for the survey, which can be costly or impossible."""
        return "survey" in (self.context.connected or ())

    def announce(self, medium: "Medium") -> None:
        """Emit what the other blocks need before the first frame."""
        surveyed = self.is_surveyed()
        counts = [count for count in (self.episodes, medium.available()) if count is not None]
        self.emit("link", medium.link)
        if surveyed:
            self.emit("survey", self.as_reported(medium.survey(), medium.link))
        if "gains" in (self.context.connected or ()):
            known = Survey() if surveyed else medium.gains()
            self.emit("gains", self.as_reported(known, medium.link))
        truth = Truth(medium.chains(surveyed), medium.chain_is_exact, min(counts, default=None))
        self.emit("truth", truth)

    def as_reported(self, survey: Survey, link: Link) -> Survey:
        """Calibration sweeps suffer what reports do; a map from a site model does not."""
        if survey.sweeps is None:
            return survey
        gain = as_calibrated(
            survey.sweeps.gain, link, generator(self.seed, Stream.CALIBRATION_ERROR)
        )
        sweeps = msgspec.structs.replace(survey.sweeps, gain=gain)
        return msgspec.structs.replace(survey, sweeps=sweeps)

    def start(self) -> None:
        medium = self.medium()
        self._link = medium.link
        self._rng = generator(self.seed, Stream.NOISE)
        self.batches = medium.episodes(self.seed, self.episodes)
        self._clock = self._frames()
        self._frame, self._serving, self._server = Frame(0, 0), NO_BEAM, None
        if medium.link.stations:
            from beamtrack.phy.handover import Server

            self._server = Server(medium.link)
        self.announce(medium)

    def work(self) -> bool:
        self._frame = next(self._clock)
        self.emit("frame", self._frame)
        return False

    def on_burst(self, burst: Burst) -> None:
        faded = self._passes.faded(
            self._link, self._row, burst.beams, burst.slot, burst.samples, self._rng, burst.start_s
        )
        received = complex_normal(self._rng, burst.samples.shape)
        received += faded
        self.emit("burst", msgspec.structs.replace(burst, samples=received))

    def on_data(self, action: Action) -> None:
        if not action.data:
            raise RunError("a scan reached the data port; connect beacon_tx.data to it")
        passes, row, link = self._passes, self._row, self._link
        gain, beam, service = passes.gain[row], action.beams[0], None
        scored = [beam, gain.argmax()]
        if self._server and link.stations:
            service = Service(*self._server.serve(action.frame == 0, beam, gain))
            scored[0] = beam = self._serving = service.beam
            scored += [span.start + gain[span].argmax() for span in link.stations.spans]
        snr = passes.slot_snr(link, row, np.array(scored)[:, None], self._rng)
        if service:
            snr[0, : service.dark_slots] = 0
            action = msgspec.structs.replace(action, beams=[beam])
            service = msgspec.structs.replace(service, snr=snr[2:])
        loss_db, chosen, best = against_best(gain, beam)
        mean_snr = float(link.data_power[beam] * chosen)
        truth = passes.strongest.item(row), float(loss_db), snr[0], snr[1], mean_snr, float(best)
        self.emit("reception", Reception(action, passes.scored, *truth, service))
        self.work()

    def unfinished(self) -> str | None:
        frame = self._frame
        return None if frame.over else f"an action in episode {frame.episode}, frame {frame.index}"

    def _best_of_serving(self) -> int:
        """The strongest beam; with several stations, the serving one's."""
        if self._serving == NO_BEAM:
            return int(self._passes.strongest[self._row])
        from beamtrack.phy.handover import best_beside

        gain = np.array(self._passes.gain[self._row], np.float32)
        return best_beside(self._link.station, gain, self._serving)

    def _frames(self) -> Iterator[Frame]:
        episode = 0
        for passes in self.batches:
            self._passes, self._row = passes, 0
            for length in passes.lengths:
                self._serving = NO_BEAM
                for index in range(length):
                    if self.is_heard("strongest"):
                        self.emit("strongest", Strongest(episode, index, self._best_of_serving()))
                    yield Frame(episode, index, passes.scored, False, self._serving)
                    self._row += 1
                episode += 1
        yield Frame(episode, 0, over=True)
