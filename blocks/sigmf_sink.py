"""The block that records bursts."""

import logging
from pathlib import Path
from typing import Any

from beamtrack.blocks._messages import Burst, Frame
from beamtrack.phy.impairments import SAMPLE_RATE_HZ
from beamtrack.phy.link import Link
from beamtrack.radio.recording import DATATYPES, Recorder
from beamtrack.readers.capture import paths_of
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)


class SigmfSink(Block):
    """Records bursts as SigMF, an annotation each, with their episode, frame, slot and beams."""

    inputs = {
        "link": Port(Link, "Stored with the recording.", setup=True),
        "burst": Port(Burst, "The bursts to record."),
        "frame": Port(Frame, "The frame clock, for a replay in closed loop.", optional=True),
    }

    path: Path = param(REQUIRED, "Becomes PATH.sigmf-meta and PATH.sigmf-data.")
    datatype: str = param("cf32", "32-bit floats, or 16-bit integers.", choices=DATATYPES)
    full_scale: float = param(256.0, "ci16: where I and Q clip.", low=1e-12, high=1e12)
    sample_rate_hz: float = param(SAMPLE_RATE_HZ, "For the metadata.", low=1, high=1e12)
    carrier_hz: float | None = param(None, "For the metadata.", low=1, high=1e12)
    overwrite: bool = param(False, "Replace a recording that is there.")

    def start(self) -> None:
        for path in paths_of(self.path):
            if path.exists() and not self.overwrite:
                raise InputError(f"{path} exists; choose another path, or set overwrite")
        self._recorder = Recorder(self.path, self.datatype, self.full_scale)
        self._passes: list[list[Any]] = []

    def on_link(self, link: Link) -> None:
        if link.stations:
            raise InputError("a recording holds one station's link, so it cannot replay handovers")
        if link.users:
            raise InputError("a recording holds one user's link; leave out users and wide_beams")
        self._link = link

    def on_frame(self, frame: Frame) -> None:
        if frame.over:
            return
        if frame.index == 0:
            self._passes.append([0, frame.scored])
        self._passes[-1][0] += 1

    def on_burst(self, burst: Burst) -> None:
        place = {name: getattr(burst, name) for name in ("episode", "frame", "slot", "beams")}
        self._recorder.add(burst.samples, **place, trials=burst.trials)

    def stop(self) -> dict[str, Any] | None:
        recorder = self._recorder
        if recorder.rounds == 0:
            recorder.discard()
            return None
        recorder.close(self._link, self._passes, self.sample_rate_hz, self.carrier_hz)
        if recorder.clipped:
            log.warning("%d values clipped in %s; raise full_scale", recorder.clipped, self.path)
        return {"summary": {"recording": {"bursts": recorder.rounds, "clipped": recorder.clipped}}}
