"""NR's beam failure detection and recovery."""

from typing import Any

import msgspec
import numpy as np

from beamtrack.blocks._messages import Action, Frame, Gamma, Reception, Report, lost_report
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.reports import LEFT_OUT, as_calibrated
from beamtrack.phy.units import from_db
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError
from beamtrack.support.streams import Stream, generator


class BeamFailure(Block):
    """Watches the serving beam's SS/PBCH block, and finds a new beam when it fails (TS 38.213, 6).

    A frame whose block is under `q_out_db` is an instance of failure, and loses its report.
    After `max_instances` the link is down. The UE then measures all blocks in each frame until
    one is over `q_in_db`, and asks for the best. That reaches the policy as a report does, and
    the link is up again from then on: on that beam, until the policy changes its own choice.

    With several stations this is all within the serving cell. A handover goes on beside it, and
    ends it.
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

    def on_link(self, link: Link) -> None:
        if not link.report_delay_frames:
            raise InputError(
                "recovery from a beam failure takes a report's delay, and NR has no report "
                "within the frame; set report_delay_frames to 1 or more"
            )
        self._link, self._station = link, link.station

    def on_frame(self, frame: Frame) -> None:
        self._frame, self._is_instance = frame, False
        self._request: Report | None = None
        if frame.index == 0:
            self._serving = self._chosen = self._watched = NO_BEAM
        is_new_cell = not self._is_beside(frame.serving, self._watched)
        if frame.index == 0 or is_new_cell:
            self._instances = self._last_instance = self._up_from = 0
            self._is_searching, self._chosen = False, NO_BEAM
        self._watched = frame.serving if self._link.stations else self._serving
        if self._is_searching:
            self._listen(np.flatnonzero(self._station == self._station[self._watched]).tolist())
        # Neither a new pass nor a recovery has a last frame's beam to watch.
        elif frame.index > self._up_from:
            self._listen([self._watched])
        else:
            self.emit("frame", frame)

    def on_ssb(self, blocks: Gamma) -> None:
        snr = (np.array(blocks.gamma) - 1) / self._link.symbols
        if self._is_searching:
            self._ask_for_best(blocks.beams, snr)
        elif snr[0] < from_db(self.q_out_db):
            self._count_instance()
        self.emit("frame", self._frame)

    def on_report(self, report: Report) -> None:
        self.emit("report", lost_report(report) if self._is_instance or self._is_down else report)

    def on_data(self, action: Action) -> None:
        beam = action.beams[0]
        if self._is_beside(beam, self._watched):
            if beam != self._chosen and not self._is_down:
                self._serving = beam
            self._chosen, beam = beam, self._serving
        self.emit("data", msgspec.structs.replace(action, beams=[beam]))

    def on_reception(self, frame: Reception) -> None:
        if frame.scored:
            self._frames += 1
            self._failed_frames += self._is_instance or self._is_down
            self._down_frames += self._is_down
        if self._request:
            self.emit("recovery", self._request)
        if self._is_down and self._is_beside(frame.action.beams[0], self._watched):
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

    @property
    def _is_down(self) -> bool:
        return self._is_searching or self._frame.index < self._up_from

    def _is_beside(self, beam: int, other: int) -> bool:
        """Whether they are of one cell, or either is unknown."""
        return NO_BEAM in (beam, other) or bool(self._station[beam] == self._station[other])

    def _listen(self, beams: list[int]) -> None:
        self.emit("listen", Action(self._frame.episode, self._frame.index, 0, beams))

    def _count_instance(self) -> None:
        if self._frame.index - self._last_instance > self.timer_frames:
            self._instances = 0
        self._instances += 1
        self._is_instance, self._last_instance = True, self._frame.index
        self._is_searching = self._instances >= self.max_instances
        self._failures += self._is_searching and self._frame.scored

    def _ask_for_best(self, beams: list[int], snr: np.ndarray) -> None:
        link, frame, at = self._link, self._frame, int(snr.argmax())
        if snr[at] < from_db(self.q_in_db):
            return
        gamma, best = np.full(len(beams), LEFT_OUT), beams[at]
        gamma[at] = 1 + link.symbols * link.power[best] * snr[at]
        reported = as_calibrated(gamma, link, self._rng).tolist()
        self._request = Report(frame.episode, frame.index, 0, beams, best, reported, 0.0)
        self._is_searching, self._instances, self._serving = False, 0, best
        self._up_from = frame.index + link.report_delay_frames
