"""What the three hooks share: a radio in the place of the channel, and the frame clock."""

import logging
import math
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from beamtrack.blocks._channel import LinkBlock
from beamtrack.blocks._messages import Action, Frame, Reception, Report, Strongest, Truth
from beamtrack.blocks._sockets import SocketBlock
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.score import power_loss_db
from beamtrack.phy.survey import Survey, Sweeps
from beamtrack.radio.protocol import MAX_BEAMS, Answer, Description
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError, RunError

if TYPE_CHECKING:
    from beamtrack.phy.calibration import Calibration
    from beamtrack.radio.peer import Peer, Terms

log = logging.getLogger(__name__)

MAX_SWEEP_FRAMES = 20_000
MAX_REPEATS = 4


class Hook(SocketBlock, LinkBlock):
    """A subclass makes the `peer`, and turns what a scan returns into Γ."""

    outputs = {
        "link": Port(Link, "The usable beams and the frame structure."),
        "survey": Port(Survey, "The calibration sweeps."),
        "truth": Port(Truth, "The true dynamics, if an emulated radio tells them."),
        "strongest": Port(Strongest, "Each frame's strongest beam, likewise."),
        "frame": Port(Frame, "The frame clock."),
        "report": Port(Report, "Rounds that need no detector, such as the lost ones."),
        "reception": Port(Reception, "What the radio tells of each frame's data."),
    }

    episodes: int | None = param(100, "Passes to score; null for all.", low=1)
    beams: int | None = param(None, "The radio's beams; null asks it.", low=1, high=MAX_BEAMS)
    pass_frames: int = param(250, "Frames in a pass, if the radio marks no passes.", low=1)
    calibrate: bool | None = param(
        None, "Measure SNR_BA, ρ and the usable beams; null does so unless ρ is known."
    )
    calibration_passes: int = param(10, "Passes of sweeps, which are not scored.", low=1, high=1000)
    min_beam_share: float = param(
        0.002, "A beam that wins a smaller share of the sweeps is not used.", low=0, high=0.5
    )
    timeout_s: float = param(1.0, "An answer that takes longer is lost.", low=1e-3, high=3600)
    silence_s: float = param(10.0, "Silence that ends the run.", low=0.1)
    join_s: float = param(120.0, "How long the radio may take to appear.", low=0.1)

    def make_peer(self, terms: "Terms") -> "Peer":
        raise NotImplementedError

    def gamma_of(self, scanned: Any) -> np.ndarray | None:
        raise NotImplementedError

    def check_radio(self, radio: Description, beams: int) -> None:
        for name in ("beams", "slots", "symbols"):
            ours, theirs = beams if name == "beams" else getattr(self, name), getattr(radio, name)
            if theirs not in (None, ours):
                raise InputError(f"the radio has {theirs} {name}, but {name} is set to {ours}")
        if radio.powers is not None and len(radio.powers) != beams:
            raise InputError(f"the radio gives {len(radio.powers)} powers for {beams} beams")

    def start(self) -> None:
        from beamtrack.radio.peer import Terms

        waits = {name: getattr(self, name) for name in ("timeout_s", "silence_s", "join_s")}
        structure = {"slots": self.slots, "symbols": self.symbols}
        slot_ns, stopping = round(1e9 * self.slot_s), self.context.stopping
        self.peer = self.make_peer(Terms(**structure, **waits, slot_ns=slot_ns, stopping=stopping))
        self.count = 0
        self._frame = Frame(0, 0)
        self._pass: int | None = None
        self._best, self._ended = NO_BEAM, False
        self._facts: dict[str, Any] = {"frames": 0, "unscored_frames": 0}
        try:
            self._set_up()
        except BaseException:
            self.peer.close()
            raise

    def work(self) -> bool:
        self.peer.resume(self.count)
        self._announce(Frame(0, 0))
        return False

    def at_radio(self, beams: list[int]) -> tuple[list[int], list[float]]:
        """The radio's indices of the link's beams, and their powers."""
        return [self._used[b] for b in beams], [self._power[b] for b in beams]

    def on_data(self, action: Action) -> None:
        (beam,), (power,) = self.at_radio(action.beams)
        answer = self.peer.data(self.count, action.slot, beam, power)
        told = answer is not None and not getattr(answer, "lost", False)
        self._facts["frames"] += 1
        self._facts["unscored_frames"] += not told
        unknown = Reception(action, False, NO_BEAM, math.nan, None, None)
        self.emit("reception", self._reception(action, answer) if answer and told else unknown)
        episode, index = action.episode, action.frame + 1
        left = self._advance(answer, index)
        self._announce(Frame(episode + 1, 0) if left else Frame(episode, index))

    def unfinished(self) -> str | None:
        return None if self._frame.over else f"an action in the radio's frame {self.count}"

    def stop(self) -> dict[str, Any]:
        self.peer.close()
        return {"summary": {"radio": {**self._facts, **self.peer.counts()}}}

    def _set_up(self) -> None:
        log.info("waiting for the radio at %s", self.peer.pipe.address)
        greeting = self.peer.hello(0)
        radio = (greeting and greeting.radio) or Description()
        beams = self.beams or radio.beams
        if beams is None:
            raise InputError("the radio does not say how many beams it has; set beams")
        self.check_radio(radio, beams)
        self.peer.beams = beams
        self._advance(greeting, 0)
        self.count = 0
        power, used = np.array(radio.powers or [1.0] * beams), np.arange(beams)
        rho_db = radio.rho_db if self.rho_db is None else self.rho_db
        figures: dict[str, Any] = {"snr_db": radio.snr_db, "rho_db": rho_db, "fading": radio.fading}
        measures = rho_db is None if self.calibrate is None else self.calibrate
        if measures or self.is_heard("survey"):
            found, lengths = self._calibration(power, radio.fading)
            figures["fading"] = found.fading
            if measures:
                used, figures["snr_db"], figures["rho_db"] = found.beams, found.snr_db, found.rho_db
            self.emit("survey", Survey(sweeps=Sweeps(gain=found.gain[:, used], lengths=lengths)))
        known = {name: value for name, value in figures.items() if value is not None}
        pairs = np.column_stack([used, 0 * used])
        link = msgspec.structs.replace(self.plain_link(1), power=power[used], pairs=pairs, **known)
        self.link, self._radio_power = link, power
        self._used, self._power = used.tolist(), link.power.tolist()
        self._index = {beam: index for index, beam in enumerate(self._used)}
        self._facts |= {"snr_db": link.snr_db, "rho_db": link.rho_db, "usable_beams": self._used}
        self.emit("link", link)
        fits = link.beams == beams and [*map(len, radio.chain or ())] == [beams + 1] * beams
        if self.is_heard("strongest") and not fits:
            raise InputError("the genie needs an emulated radio, and all of its beams in use")
        chains = {"sectors": np.array(radio.chain)} if fits else {}
        self.emit("truth", Truth(chains, episodes=self.episodes))

    def _calibration(
        self, power: np.ndarray, fading: bool | None
    ) -> tuple["Calibration", np.ndarray]:
        from beamtrack.phy.calibration import calibrate

        rows, passes, number, begun = [], [], 0, 0
        while (
            number < self.calibration_passes and not self._ended and self.count < MAX_SWEEP_FRAMES
        ):
            first, (gamma, left) = self.count, self._sweep(len(power), begun)
            # A sweep that takes several frames stands for each of them.
            if gamma is not None:
                rows += [gamma] * (self.count - first)
                passes += [number] * (self.count - first)
            if left:
                number, begun = number + 1, self.count
        if not rows:
            raise RunError("calibration failed: the radio returned the powers of no whole sweep")
        lengths = np.unique(passes, return_counts=True)[1]
        self._facts["calibration_frames"] = self.count
        share = self.min_beam_share
        return calibrate(np.array(rows), lengths, self.symbols, power, share, fading), lengths

    def _sweep(self, beams: int, begun: int) -> tuple[np.ndarray | None, bool]:
        """Γ [repeats, beams] at full power, and whether the pass has ended."""
        repeats = int(np.clip(self.slots // (beams + 1), 1, MAX_REPEATS))
        parts, left = [], False
        for group in np.array_split(np.arange(beams), -(-beams // (self.slots - 1))):
            size = len(group)
            rounds = []
            for slot in range(0, repeats * (size + 1), size + 1):
                scanned = self.peer.scan(self.count, slot, group.tolist(), [1.0] * size)
                rounds.append(None if scanned is None else self.gamma_of(scanned))
            heard = [gamma for gamma in rounds if gamma is not None]
            best = int(group[heard[0].argmax()]) if heard else 0
            answer = self.peer.data(self.count, repeats * (size + 1), best, 1.0)
            left = self._advance(answer, self.count + 1 - begun) or left
            parts.append(np.array(heard) if len(heard) == repeats else None)
            if self._ended:
                break
        whole = [part for part in parts if part is not None]
        complete = sum(part.shape[1] for part in whole) == beams
        return np.hstack(whole) if complete else None, left

    def _advance(self, answer: Answer | None, frames_in_pass: int) -> bool:
        """Move on to the next frame. True if it begins a pass."""
        self.count += 1
        before = self._pass
        if answer:
            self._ended = self._ended or answer.end
            self._pass = before if answer.next_pass is None else answer.next_pass
            self._best = self._best if answer.next_best is None else answer.next_best
        return frames_in_pass >= self.pass_frames if self._pass is None else self._pass != before

    def _announce(self, frame: Frame) -> None:
        if self._ended or frame.episode == self.episodes:
            frame = Frame(frame.episode + (frame.index > 0), 0, over=True)
        elif self.is_heard("strongest"):
            self.emit("strongest", Strongest(frame.episode, frame.index, self._best))
        self._frame = frame
        self.emit("frame", frame)

    def _reception(self, action: Action, answer: Answer) -> Reception:
        snr, best_snr = (None if s is None else np.array(s) for s in (answer.snr, answer.best_snr))
        strongest, loss_db = NO_BEAM, math.nan
        if snr is None and answer.delivered_slots is not None:
            carried = np.arange(self.slots) < action.slot + answer.delivered_slots
            snr = np.where(carried, np.inf, 0.0)
        if answer.gain is not None:
            gain = np.array(answer.gain)
            best, chosen = int(gain.argmax()), self._used[action.beams[0]]
            strongest = self._index.get(best, NO_BEAM)
            loss_db = float(power_loss_db(gain[best], gain[chosen]))
            steady = gain * self._radio_power
            snr = np.full(self.slots, steady[chosen]) if snr is None else snr
            best_snr = np.full(self.slots, steady[best]) if best_snr is None else best_snr
        return Reception(action, True, strongest, loss_db, snr, best_snr)
