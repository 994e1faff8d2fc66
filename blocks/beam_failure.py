"""NR's beam failure detection and recovery."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Frame, Gamma, Reception, Report, lost_report
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.reports import LEFT_OUT, as_calibrated
from beamtrack.phy.units import from_db
from beamtrack.phy.wide_beams import BURST_SLOT
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError
from beamtrack.support.streams import Stream, generator


@dataclass
class _Watch:
    """One UE. serving: the beam in use. chosen: the policy's last. watched: whose block counts."""

    frame: Frame
    serving: int = NO_BEAM
    chosen: int = NO_BEAM
    watched: int = NO_BEAM
    instances: int = 0
    last_instance: int = 0
    up_from: int = 0
    is_instance: bool = False
    is_searching: bool = False
    request: Report | None = None

    @property
    def is_down(self) -> bool:
        return self.is_searching or self.frame.index < self.up_from


class BeamFailure(Block):
    """Watches the serving beam's SS/PBCH block, and finds a new beam when it fails (TS 38.213, 6).

    A frame whose block is under `q_out_db` is an instance of failure, and loses its report.
    After `max_instances` the link is down. The UE then measures all blocks in each frame until
    one is over `q_in_db`, and asks for the best. That reaches the policy as a report does, and
    the link is up again from then on: on that beam, until the policy changes its own choice.

    With several stations this is all within the serving cell. A handover goes on beside it, and
    ends it. With wide beams, the block is that of the one that covers the serving beam, as the
    burst's report gives it, and the link comes up on the policy's choice.
    """

    inputs = {
        "link": Port(Link, "The beams and the reports' delay.", setup=True),
        "frame": Port(Frame, "The frame clock."),
        "ssb": Port(Gamma, "The blocks that were listened to."),
        "report": Port(Report, "A scan's report, as the UE made it."),
        "data": Port(Action, "The policy's data beam.", kinds=("data",)),
        "reception": Port(Reception, "The frame's SNR."),
    }
    outputs = {
        "listen": Port(Action, "The beams whose blocks the UE listens to."),
        "frame": Port(Frame, "The frame clock, once those are measured."),
        "report": Port(Report, "The report, marked as lost in a failure."),
        "recovery": Port(Report, "The beam that the UE asks for."),
        "data": Port(Action, "The serving beam.", kinds=("data",)),
        "reception": Port(Reception, "The same, with no SNR while the link is down."),
    }

    q_out_db: float = param(-8.0, "The SNR under which control messages fail.", low=-10, high=60)
    q_in_db: float = param(-4.0, "The SNR that a new beam needs.", low=-10, high=60)
    max_instances: int = param(3, "Instances that declare a failure.", low=1, high=10)
    timer_frames: int = param(2, "Frames without one that reset the count.", low=1, high=10)
    seed: int = param(0, "Seeds the error of the new beam's reported power.", low=0, high=2**63)

    def validate(self) -> None:
        if self.q_in_db < self.q_out_db:
            raise InputError("q_in_db is under q_out_db, so a new beam could fail at once")

    def start(self) -> None:
        self._rng = generator(self.seed, Stream.RECOVERY_ERROR)
        self._frames = self._failed_frames = self._down_frames = self._failures = 0
        # Each user's, by its number and by its episode.
        self._users: dict[int, _Watch] = {}
        self._episodes: dict[int, _Watch] = {}

    def on_link(self, link: Link) -> None:
        if not link.report_delay_frames:
            raise InputError(
                "recovery from a beam failure takes a report's delay, and NR has no report "
                "within the frame; set report_delay_frames to 1 or more"
            )
        self._link, self._station = link, link.station
        self._parent = link.wide.parent if link.wide else None

    def on_frame(self, frame: Frame) -> None:
        user = frame.share.user if frame.share else 0
        if frame.index == 0:
            if user in self._users:
                del self._episodes[self._users[user].frame.episode]
            self._users[user] = self._episodes[frame.episode] = _Watch(frame)
        own = self._users[user]
        own.frame, own.is_instance, own.request = frame, False, None
        if not self._is_beside(frame.serving, own.watched):
            own.instances = own.last_instance = own.up_from = 0
            own.is_searching, own.chosen = False, NO_BEAM
        own.watched = frame.serving if self._link.stations else own.serving
        # Wide beams come in a burst unasked. Neither a new pass nor a recovery has a last frame's
        # beam to watch.
        if self._link.wide or not (own.is_searching or frame.index > own.up_from):
            self.emit("frame", frame)
            return
        beside = np.flatnonzero(self._station == self._station[own.watched])
        beams = beside.tolist() if own.is_searching else [own.watched]
        self.emit("listen", Action(frame.episode, frame.index, 0, beams))

    def on_ssb(self, blocks: Gamma) -> None:
        own = self._episodes[blocks.episode]
        self._judge(own, blocks.beams, np.array(blocks.gamma), 0)
        self.emit("frame", own.frame)

    def on_report(self, report: Report) -> None:
        own = self._episodes.get(report.episode)
        is_burst = self._parent is not None and report.slot == BURST_SLOT and not report.lost
        if own and is_burst and (own.is_searching or own.frame.index > own.up_from):
            assert self._parent is not None
            gamma = np.array(report.gamma)
            if gamma.any():
                # One that was left out is taken to be a little under those that were not.
                gamma[gamma <= 0] = gamma[gamma > 0].min() / 2
            self._judge(own, report.beams, gamma, self._parent[own.watched])
        # The request for a new beam takes the place of a burst's report, and here is that report.
        is_lost = own and (own.is_instance or own.is_down) and not (is_burst and own.request)
        self.emit("report", lost_report(report) if is_lost else report)

    def on_data(self, action: Action) -> None:
        own, beam = self._episodes[action.episode], action.beams[0]
        if self._is_beside(beam, own.watched):
            if (beam != own.chosen or self._link.wide) and not own.is_down:
                own.serving = beam
            own.chosen, beam = beam, own.serving
        share = action.share
        if share and own.is_down:
            # The station hears nothing from it, and so expects nothing.
            share = msgspec.structs.replace(share, expected=bytes(len(share.expected)))
        self.emit("data", msgspec.structs.replace(action, beams=[beam], share=share))

    def on_reception(self, frame: Reception) -> None:
        own = self._episodes[frame.action.episode]
        if frame.scored:
            self._frames += 1
            self._failed_frames += own.is_instance or own.is_down
            self._down_frames += own.is_down
        if own.request and not self._link.wide:
            self.emit("recovery", own.request)
        if own.is_down and self._is_beside(frame.action.beams[0], own.watched):
            service = frame.service and msgspec.structs.replace(frame.service, outage=1.0)
            frame = msgspec.structs.replace(frame, snr=np.zeros(self._link.slots), service=service)
        self.emit("reception", frame)

    def stop(self) -> dict[str, Any] | None:
        if not self._frames:
            return None
        summary = {
            "beam_failures": self._failures,
            "time_in_failure": self._failed_frames / self._frames,
            "time_in_recovery": self._down_frames / self._frames,
        }
        return {"summary": summary}

    def _is_beside(self, beam: int, other: int) -> bool:
        """Whether they are of one cell, or either is unknown."""
        return NO_BEAM in (beam, other) or bool(self._station[beam] == self._station[other])

    def _judge(self, own: _Watch, beams: list[int], gamma: np.ndarray, watched: int) -> None:
        """`watched` is a place in `beams`."""
        snr = (gamma - 1) / self._link.symbols
        if own.is_searching:
            self._ask_for(own, beams, snr, int(snr.argmax()))
        elif snr[watched] < from_db(self.q_out_db):
            if own.frame.index - own.last_instance > self.timer_frames:
                own.instances = 0
            own.instances += 1
            own.is_instance, own.last_instance = True, own.frame.index
            own.is_searching = own.instances >= self.max_instances
            self._failures += own.is_searching and own.frame.scored

    def _ask_for(self, own: _Watch, beams: list[int], snr: np.ndarray, at: int) -> None:
        link, frame = self._link, own.frame
        if snr[at] < from_db(self.q_in_db):
            return
        gamma, best = np.full(len(beams), LEFT_OUT), beams[at]
        gamma[at] = 1 + link.symbols * link.power[best] * snr[at]
        reported = as_calibrated(gamma, link, self._rng).tolist()
        own.request = Report(frame.episode, frame.index, 0, beams, best, reported, 0.0)
        own.is_searching, own.instances, own.serving = False, 0, best
        own.up_from = frame.index + link.report_delay_frames
