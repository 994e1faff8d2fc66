"""What the three hooks share: a radio in the place of the channel, and the frame clock."""

import logging
import math
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Frame, Reception, Report, Service, Strongest, Truth
from beamtrack.blocks._site_finding import SiteFinder
from beamtrack.blocks._sockets import SocketBlock
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.scorer import against_best
from beamtrack.phy.survey import Survey
from beamtrack.phy.units import from_db
from beamtrack.radio.course import Course
from beamtrack.radio.grid import shared_grid
from beamtrack.radio.protocol import MAX_BEAMS, Answer, Description
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.phy.handover import Server
    from beamtrack.radio.peer import Peer, Terms
    from beamtrack.radio.self_test.findings import SelfTest
    from beamtrack.radio.self_test.tested_peer import TestedPeer

log = logging.getLogger(__name__)


class Hook(SocketBlock, SiteFinder):
    """A subclass makes the `peer`, and turns what a scan returns into Γ."""

    outputs = {
        "link": Port(Link, "The beams and the frame structure."),
        "survey": Port(Survey, "The calibration sweeps, made if the policy needs them."),
        "gains": Port(Survey, "The same for the learner, which never has them made."),
        "truth": Port(Truth, "The true dynamics, if an emulated radio tells them."),
        "strongest": Port(Strongest, "Each frame's strongest beam, likewise."),
        "frame": Port(Frame, "The frame clock."),
        "report": Port(Report, "Rounds that need no detector, such as the lost ones."),
        "reception": Port(Reception, "What the radio tells of each frame's data."),
    }

    episodes: int | None = param(100, "Passes to score; null for all.", low=1)
    beams: int | None = param(None, "The radio's beams; null asks it.", low=1, high=MAX_BEAMS)
    pass_frames: int = param(250, "Frames in a pass, if the radio marks no passes.", low=1)
    timeout_s: float = param(1.0, "An answer that takes longer is lost.", low=1e-3, high=3600)
    silence_s: float = param(10.0, "Silence that ends the run.", low=0.1)
    join_s: float = param(120.0, "How long the radio may take to appear.", low=0.1)
    self_test: bool | None = param(
        None, "Test the wiring, and again if the link falters; null does, if we drive the beams."
    )
    first_test_frame: int | None = param(
        0, "The first self-test comes before this frame; null waits until the link falters.", low=0
    )

    def make_peer(self, terms: "Terms") -> "Peer":
        raise NotImplementedError

    def levels_of(self, scanned: Any) -> tuple[np.ndarray, float | None]:
        """For the self-test: a scan's levels in dB, and the noise level if it is known."""
        raise NotImplementedError

    def rx_beams(self) -> int:
        """Above 1, the beams are pairs, and the self-test takes one end at a time."""
        return 1

    @property
    def count(self) -> int:
        """The frame under way, as the peer counts it."""
        return self._course.frame

    def check_radio(self, radio: Description, beams: int) -> None:
        for name in ("beams", "slots", "symbols"):
            ours, theirs = beams if name == "beams" else getattr(self, name), getattr(radio, name)
            if theirs not in (None, ours):
                raise InputError(f"the radio has {theirs} {name}, but {name} is set to {ours}")
        for name, each in (("powers", radio.powers), ("pairs", radio.pairs)):
            if each is not None and len(each) != beams:
                raise InputError(f"the radio gives {len(each)} {name} for {beams} beams")

    def warm_up(self, link: Link) -> None:
        """Do now whatever would make the first frame slow."""

    def start(self) -> None:
        self._open()
        self._frame, self._serving = Frame(0, 0), NO_BEAM
        self._server: Server | None = None
        self._facts: dict[str, Any] = {"frames": 0, "unscored_frames": 0}
        try:
            self._set_up()
        except BaseException:
            self.peer.close()
            raise

    def test_alone(self) -> "SelfTest":
        """In the place of a run."""
        self._open()
        try:
            self._greet()
            return self._under_test().test_first()
        finally:
            self.peer.close()

    def _open(self) -> None:
        from beamtrack.radio.peer import Terms

        waits = {name: getattr(self, name) for name in ("timeout_s", "silence_s", "join_s")}
        structure: dict[str, Any] = {"slots": self.slots, "symbols": self.symbols}
        grid = shared_grid(self.context.scratch, self.slots, self.slot_s)
        timing: dict[str, Any] = {"slot_ns": grid.slot_ns, "grid": grid}
        self.peer = self.make_peer(
            Terms(**structure, **waits, **timing, stopping=self.context.stopping)
        )
        self._tested: TestedPeer | None = None

    def work(self) -> bool:
        self.peer.resume(self.count)
        self._announce(Frame(0, 0))
        return False

    def at_radio(self, beams: list[int]) -> tuple[list[int], list[float]]:
        """The radio's indices of the link's beams, and their powers."""
        return [self._used[b] for b in beams], [self._power[b] for b in beams]

    def data_at_radio(self, beam: int) -> tuple[int, float]:
        return self._used[beam], self.link.data_power.item(beam)

    def on_data(self, action: Action) -> None:
        action, service = self.in_service(action, self._server, self._serving)
        self._serving = service.beam if service else NO_BEAM
        beam, power = self.data_at_radio(action.beams[0])
        self.peer.note_snr(action.reported_snr_db)
        answer = self.peer.data(self.count, action.slot, beam, power)
        if self.peer.data_slot > action.slot:
            action = msgspec.structs.replace(action, slot=self.peer.data_slot)
        self.tell_reception(action, service, None if getattr(answer, "lost", False) else answer)
        episode, index = action.episode, action.frame + 1
        left = self._course.advance(answer)
        if left and self._course.marks_passes:
            self._serving = NO_BEAM
        place = (episode + 1, 0) if left else (episode, index)
        self._announce(Frame(*place, serving=self._serving))

    @staticmethod
    def in_service(
        action: Action, server: "Server | None", serving: int
    ) -> tuple[Action, Service | None]:
        """With several stations, the action on the beam that is in use after `serving`."""
        if server is None:
            return action, None
        # No true SNR is known here, so no command is lost and no link fails.
        service = Service(*server.serve(serving == NO_BEAM, action.beams[0], None))
        return msgspec.structs.replace(action, beams=[service.beam]), service

    def tell_reception(self, action: Action, service: Service | None, told: Answer | None) -> None:
        self._facts["frames"] += 1
        self._facts["unscored_frames"] += told is None
        unknown = Reception(action, False, NO_BEAM, math.nan, None, None)
        reception = self._reception(action, told) if told else unknown
        self.emit("reception", self._served(reception, service, told) if service else reception)

    def unfinished(self) -> str | None:
        return None if self._frame.over else f"an action in the radio's frame {self.count}"

    def stop(self) -> dict[str, Any]:
        self.peer.close()
        counts = self.peer.counts()
        if counts.get("skipped_beacons"):
            log.warning(
                "%d beacons were not sent, because their time had passed. Raise turnaround_slots "
                "or slot_s, and let the radio give now_ns if it gives only start_ns.",
                counts["skipped_beacons"],
            )
        tested = {"self_test": self._tested.summary()} if self._tested else {}
        return {"summary": {"radio": {**self._facts, **counts, **tested}}}

    def _greet(self) -> Answer | None:
        log.info("waiting for the radio at %s", self.peer.pipe.address)
        greeting = self.peer.hello(0)
        radio = (greeting and greeting.radio) or Description()
        beams = self.beams or radio.beams
        if beams is None:
            raise InputError("the radio does not say how many beams it has; set beams")
        self.check_radio(radio, beams)
        if greeting:
            log.info("the radio answers, with %d beams; setting up", beams)
        self.peer.beams, self.radio = beams, radio
        # Wrong settings are refused before any beacon is sent.
        self.as_described(radio, beams)
        return greeting

    def _under_test(self) -> "TestedPeer":
        from beamtrack.radio.self_test.tested_peer import TestedPeer

        tested = TestedPeer(self.peer, self.turnaround_slots, self.levels_of, self.rx_beams())
        self.peer = self._tested = tested
        return self._tested

    def _set_up(self) -> None:
        greeting = self._greet()
        radio, beams = self.radio, self.peer.beams
        if self.self_test is not False:
            tested = self._under_test()
            if self.first_test_frame:
                tested.watch.call_for_test(self.first_test_frame)
            elif self.first_test_frame == 0:
                tested.announce(tested.test_first())
                greeting = tested.begin_run() or greeting
        self._course = Course(self.pass_frames, greeting)
        link, survey, facts = self.find_site(self.peer, self._course, radio)
        self.link, self._radio_power = link, np.array(radio.powers or [1.0] * beams)
        self._used, self._power = self.used.tolist(), link.power.tolist()
        self._index = {beam: index for index, beam in enumerate(self._used)}
        self._facts |= facts | {"snr_db": link.snr_db, "rho_db": link.rho_db, "fading": link.fading}
        self._facts["usable_beams"] = self._used
        if link.stations:
            from beamtrack.phy.handover import Server

            self._server = Server(link)
        self.warm_up(link)
        self.emit("link", link)
        self.emit("survey", survey)
        self.emit("gains", survey)
        in_order = self._used == list(range(beams))
        fits = in_order and [*map(len, radio.chain or ())] == [beams + 1] * beams
        if self.is_heard("strongest") and (link.stations or link.users or not fits):
            raise InputError(
                "the genie needs an emulated radio of one station and user, with all beams in use"
            )
        chains = {"sectors": np.array(radio.chain)} if fits else {}
        self.emit("truth", Truth(chains, episodes=self.episodes))

    def _announce(self, frame: Frame) -> None:
        if self._course.ended or frame.episode == self.episodes:
            frame = Frame(frame.episode + (frame.index > 0), 0, over=True)
        elif self.is_heard("strongest"):
            self.emit("strongest", Strongest(frame.episode, frame.index, self._course.best))
        self._frame = frame
        self.emit("frame", frame)

    def _served(self, frame: Reception, service: Service, answer: Answer | None) -> Reception:
        """A radio that counts its delivered slots has left out its own interruption already."""
        assert self.link.stations
        if frame.snr is not None and np.isfinite(frame.snr).all():
            is_dark = np.arange(self.slots) < service.dark_slots
            frame = msgspec.structs.replace(frame, snr=np.where(is_dark, 0.0, frame.snr))
        if frame.mean_snr < from_db(self.q_out_db):
            service = msgspec.structs.replace(service, outage=1.0)
        if answer and answer.gain is not None and not (self.link.fading or self.link.users):
            best = np.maximum.reduceat(
                answer.gain * self.link.data_power, self.link.stations.edges[:-1]
            )
            service = msgspec.structs.replace(service, snr=np.tile(best[:, None], self.slots))
        return msgspec.structs.replace(frame, service=service)

    def _reception(self, action: Action, answer: Answer) -> Reception:
        snr, best_snr = (None if s is None else np.array(s) for s in (answer.snr, answer.best_snr))
        strongest, loss_db = NO_BEAM, math.nan
        mean_snr = best_gain = math.nan
        is_adaptive = self.link.rate == "adaptive"
        only_counts = snr is None and answer.delivered_slots is not None
        if only_counts and is_adaptive and answer.gain is None:
            raise InputError(
                "rate=adaptive needs the SNR of the data slots, but the radio gives only "
                "delivered_slots; let it give snr, or set rate=fixed"
            )
        if only_counts and not is_adaptive:
            carried = np.arange(self.slots) < action.slot + (answer.delivered_slots or 0)
            snr = np.where(carried, np.inf, 0.0)
        if answer.gain is not None:
            gain = np.array(answer.gain)
            best, chosen = int(gain.argmax()), self._used[action.beams[0]]
            strongest = self._index.get(best, NO_BEAM)
            chosen = chosen if answer.held_beam is None else min(answer.held_beam, len(gain) - 1)
            loss_db, _, best_gain = map(float, against_best(gain, chosen))
            steady = gain if is_adaptive else gain * self._radio_power
            mean_snr = float(steady[chosen])
            snr = np.full(self.slots, steady[chosen]) if snr is None else snr
            if best_snr is None:
                best_snr = np.full(self.slots, steady[best])
            elif is_adaptive:
                best_snr = best_snr / self._radio_power[best]
        elif is_adaptive and (self._radio_power != 1).any():
            # It is at the best beam's own power, and which beam that is was not told.
            best_snr = None
        return Reception(action, True, strongest, loss_db, snr, best_snr, mean_snr, best_gain)
