"""What all simulated and replayed channels share: their ports and the frame clock."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._link import MAX_SIMULATED_SLOTS, LinkBlock
from beamtrack.blocks._messages import (
    Action,
    Burst,
    Frame,
    Reception,
    Service,
    Share,
    Strongest,
    Truth,
)
from beamtrack.phy import scorer
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.reports import as_calibrated
from beamtrack.phy.scorer import against_best
from beamtrack.phy.survey import Survey
from beamtrack.phy.users import MAX_RF_CHAINS, REPORT_S, SCHEDULERS, Users
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.streams import Stream, generator

if TYPE_CHECKING:
    from beamtrack.blocks._air_time import AirTime
    from beamtrack.channel.arrivals import Stay
    from beamtrack.channel.medium import Medium, Passes
    from beamtrack.phy.handover import Server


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

    scheduler: str = param("pf", "Who gets the data slots, of several users.", choices=SCHEDULERS)
    rf_chains: int = param(1, "Users that a station serves at once.", low=1, high=MAX_RF_CHAINS)
    pf_memory: float = param(
        0.98, "pf: the weight that a mean rate keeps from frame to frame.", low=0.01, high=0.9999
    )
    report_s: float = param(
        REPORT_S, "What each further user's report takes, up to the turnaround.", low=0, high=1
    )

    def is_shared(self) -> bool:
        """Whether its frames are a cell's, in which beacons go to all users and data to some."""
        return self.users > 1

    def users_of(self) -> Users | None:
        rules = {name: getattr(self, name) for name in Users.__struct_fields__[1:-1]}
        return Users(count=self.users, **rules) if self.is_shared() else None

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
        from beamtrack.channel.arrivals import Arrivals

        medium = self.medium()
        link = self._link = medium.link
        self._rng = generator(self.seed, Stream.NOISE)
        self.batches = medium.episodes(self.seed, self.episodes)
        self._arrivals = Arrivals(self._batches(), self.users, medium.is_drawn)
        self._clock = iter(self._arrivals)
        self.stays: dict[int, Stay] = {}
        self._actions: dict[int, Action] = {}
        self._serving, self._is_over = [NO_BEAM] * self.users, False
        self._last = [(NO_BEAM, 0)] * self.users
        self._servers: list[Server] = []
        self._air: AirTime | None = None
        if link.stations:
            from beamtrack.phy import handover

            self._servers = [handover.Server(link) for _ in range(self.users)]
        if link.users:
            from beamtrack.blocks import _air_time

            self._air = _air_time.AirTime(link)
        self.announce(medium)

    def work(self) -> bool:
        clock, stays = next(self._clock, (0, []))
        self.stays, self._actions = {stay.episode: stay for stay in stays}, {}
        present = sum(1 << stay.user for stay in stays)
        for stay in stays:
            if stay.index == 0:
                self._serving[stay.user] = NO_BEAM
            if self.is_heard("strongest"):
                self.emit("strongest", Strongest(stay.episode, stay.index, self._best_of(stay)))
            told = self._serving[stay.user], Share(stay.user, present, clock) if self._air else None
            self.emit("frame", Frame(stay.episode, stay.index, stay.passes.scored, False, *told))
        if not stays:
            self._is_over = True
            self._arrivals.warn()
            self.emit("frame", Frame(self._arrivals.episodes, 0, over=True))
        return False

    def under_way(self, burst: Burst) -> tuple["Passes", int, list[int]]:
        """The channel that these beacons go through: passes, the row, and their beams in it."""
        stay = self._stay_of(burst.episode)
        if not self._link.wide:
            return stay.passes, stay.row, burst.beams
        heard = stay.passes.through(stay.row, burst.beams, self._ue_beams(burst.ue_beams))
        return heard, 0, list(range(len(burst.beams)))

    def on_burst(self, burst: Burst) -> None:
        passes, row, beams = self.under_way(burst)
        faded = passes.faded(
            self._link, row, beams, burst.slot, burst.samples, self._rng, burst.start_s
        )
        received = complex_normal(self._rng, burst.samples.shape)
        received += faded
        self.emit("burst", msgspec.structs.replace(burst, samples=received))

    def on_data(self, action: Action) -> None:
        if not action.data:
            raise RunError("a scan reached the data port; connect beacon_tx.data to it")
        self._actions[self._stay_of(action.episode).episode] = action
        if len(self._actions) < len(self.stays):
            return
        stays = list(self.stays.values())
        actions, services = zip(*map(self._served, stays), strict=True)
        if self._air:
            shares, scales = self._air.share_out(stays, actions, services)
            for index, stay in enumerate(stays):
                action = msgspec.structs.replace(actions[index], share=shares[index])
                self._receive(stay, action, services[index], scales[index])
        else:
            self._receive(stays[0], actions[0], services[0], None)
        self.work()

    def unfinished(self) -> str | None:
        waits = (stay for stay in self.stays.values() if stay.episode not in self._actions)
        stay = next(waits, None)
        episode, frame = (stay.episode, stay.index) if stay else (0, 0)
        return None if self._is_over else f"an action in episode {episode}, frame {frame}"

    def _batches(self) -> Iterator["Passes"]:
        """Read as late as can be, since the Gymnasium environment replaces them."""
        yield from self.batches

    def _stay_of(self, episode: int) -> "Stay":
        if not self._air:
            return next(iter(self.stays.values()))
        if episode not in self.stays:
            raise RunError(f"a message is for episode {episode}, whose UE is not in the cell")
        return self.stays[episode]

    def _ue_beams(self, chosen: Any) -> Any:
        assert self._link.wide
        if chosen is None and self._link.wide.ue_beams > 1:
            raise InputError(
                "with wide_beams, a ue_beams block must choose among the UE's beams; start from "
                "the flowgraph wide-beams, or set the channel's ue_beams=[1, 1]"
            )
        return chosen or 0

    def _served(self, stay: "Stay") -> tuple[Action, Service | None]:
        """With several stations, the action is changed to the beam that is in use."""
        action = self._actions[stay.episode]
        if not self._servers:
            return action, None
        asked = stay.index == 0, action.beams[0], stay.passes.gain[stay.row]
        service = Service(*self._servers[stay.user].serve(*asked))
        self._serving[stay.user] = service.beam
        return msgspec.structs.replace(action, beams=[service.beam]), service

    def _receive(
        self, stay: "Stay", action: Action, service: Service | None, scale: np.ndarray | None
    ) -> None:
        passes, row, link, beam = stay.passes, stay.row, self._link, action.beams[0]
        gain = passes.gain[row]
        # What each station could have carried bounds one user's throughput, and not a cell's.
        spans = link.stations.spans if link.stations and not self._air else []
        loss_db, chosen, best = against_best(gain, beam)
        if link.wide:
            snr, chosen = self._through_own_beam(stay, action)
            loss_db = scorer.loss_db(best, chosen)
        else:
            scored = [beam, gain.argmax(), *(span.start + gain[span].argmax() for span in spans)]
            snr = passes.slot_snr(link, row, np.array(scored)[:, None], self._rng)
        if service:
            snr[0, : service.dark_slots] = 0
            service = msgspec.structs.replace(service, snr=snr[2:] if spans else None)
        if scale is not None:
            snr[0] *= scale
        mean_snr = float(link.data_power[beam] * chosen)
        truth = passes.strongest.item(row), float(loss_db), snr[0], snr[1], mean_snr, float(best)
        self.emit("reception", Reception(action, passes.scored, *truth, service))

    def _through_own_beam(self, stay: "Stay", action: Action) -> tuple[np.ndarray, Any]:
        """Each slot's SNR on the data beam and on the best pair, and the data beam's gain.

        A new data beam applies `indication_s` after the data begin, and until then the old one.
        """
        link, share, beam, before = self._link, action.share, action.beams[0], self._last[stay.user]
        assert link.wide and share and stay.passes.crossed is not None
        pair = self._last[stay.user] = beam, self._ue_beams(share.ue_beam)
        best = divmod(int(stay.passes.crossed[stay.row].argmax()), link.wide.ue_beams)
        pairs = [pair, best, *[before] * (stay.index > 0 and before[0] != beam)]
        heard = stay.passes.through(stay.row, *map(list, zip(*pairs, strict=True)))
        snr = heard.slot_snr(link, 0, np.arange(len(pairs))[:, None], self._rng)
        if len(pairs) > 2:
            applies = share.first_slot + round(link.wide.indication_s / link.slot_s)
            snr[0, :applies] = snr[2, :applies]
        return snr, heard.gain[0, 0]

    def _best_of(self, stay: "Stay") -> int:
        """The strongest beam; with several stations, the serving one's."""
        if (serving := self._serving[stay.user]) == NO_BEAM:
            return int(stay.passes.strongest[stay.row])
        from beamtrack.phy.handover import best_beside

        gain = np.array(stay.passes.gain[stay.row], np.float32)
        return best_beside(self._link.station, gain, serving)
