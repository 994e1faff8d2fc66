"""The block that replays recorded bursts."""

import math
from collections import deque
from pathlib import Path
from typing import Any

from beamtrack.blocks._messages import Action, Burst, Frame, Reception, Report, lost_report
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.radio.recording import Recording
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import InputError


class SigmfSource(Block):
    """Replays a recording of `sigmf_sink`.

    With `frame` connected it stands in for the channel, and answers each scan with the recorded
    burst; a scan that the recording lacks is lost. Otherwise it plays all bursts in order.
    """

    inputs = {"action": Port(Action, "What the policy chose, in closed loop.", optional=True)}
    outputs = {
        "link": Port(Link, "As recorded."),
        "frame": Port(Frame, "The recorded frame clock."),
        "burst": Port(Burst, "The recorded bursts."),
        "report": Port(Report, "A lost report for each scan that the recording lacks."),
        "reception": Port(Reception, "Each frame's action; a recording holds no truth."),
    }

    path: Path = param(REQUIRED, "The recording, with or without .sigmf-meta.")

    def check_files(self) -> None:
        Recording(self.path)

    def start(self) -> None:
        self._recording = Recording(self.path)
        self._rounds = deque(self._recording.rounds)
        self._frames = self._recording.frames()
        self._frame = Frame(0, 0, over=True)
        self._counts = {"bursts": 0, "unrecorded_scans": 0}
        self._in_loop = "frame" in (self.context.connected or ())
        if self._in_loop and not self._recording.passes:
            raise InputError(f"{self.path} was recorded without the frame clock")
        self.emit("link", self._recording.link)

    def work(self) -> bool:
        if self._in_loop:
            following = next(self._frames, None)
            over = Frame(len(self._recording.passes), 0, over=True)
            self._frame = Frame(*following) if following else over
            self.emit("frame", self._frame)
            return False
        if self._rounds:
            self._play()
        return bool(self._rounds)

    def on_action(self, action: Action) -> None:
        if action.data:
            scored = self._frame.scored
            self.emit("reception", Reception(action, scored, NO_BEAM, math.nan, None, None))
            self.work()
            return
        rounds, now = self._rounds, (action.episode, action.frame, action.slot)
        while rounds and (rounds[0].episode, rounds[0].frame, rounds[0].slot) < now:
            rounds.popleft()
        scan = rounds[0] if rounds else None
        if scan and (scan.episode, scan.frame, scan.slot, scan.beams) == (*now, action.beams):
            self._play()
        else:
            self._counts["unrecorded_scans"] += 1
            self.emit("report", lost_report(action))

    def unfinished(self) -> str | None:
        return None if self._frame.over else f"an action in episode {self._frame.episode}"

    def stop(self) -> dict[str, Any]:
        return {"summary": {"replay": self._counts}}

    def _play(self) -> None:
        scan = self._rounds.popleft()
        self._counts["bursts"] += 1
        samples = self._recording.samples(scan)
        self.emit(
            "burst", Burst(scan.episode, scan.frame, scan.slot, scan.beams, samples, scan.trials)
        )
