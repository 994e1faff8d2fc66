"""The impairments of the feedback link."""

import msgspec

from beamtrack.blocks._messages import Report, lost_report
from beamtrack.phy.link import NO_BEAM
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError
from beamtrack.support.streams import Stream, generator


class FeedbackFaults(Block):
    """Loses, falsifies or delays reports.

    A wrong report names another outcome of its round, with Γ to match. A late one misses its
    slot, as a lost one does, and turns up before the next report.
    """

    inputs = {"report": Port(Report, "As the UE made it.")}
    outputs = {"report": Port(Report, "As the base station gets it.")}

    lost: float = param(0.0, "Share of reports that never come.", low=0, high=1)
    wrong: float = param(0.0, "Share that name another outcome.", low=0, high=1)
    late: float = param(0.0, "Share that come after their slot.", low=0, high=1)
    seed: int = param(0, "Seeds this block's draws.", low=0, high=2**63)

    def validate(self) -> None:
        if self.lost + self.wrong + self.late > 1 + 1e-9:
            raise InputError("lost, wrong and late must add up to 1 or less")
        kinds = [share > 0 for share in (self.lost, self.wrong, self.late)]
        self._rng = generator(self.seed, Stream.FEEDBACK_FAULTS, *kinds)
        self._delayed: Report | None = None

    def on_report(self, report: Report) -> None:
        delayed, self._delayed = self._delayed, None
        if delayed:
            self.emit("report", delayed)
        draw = self._rng.random()
        if draw < self.lost + self.late:
            self._delayed = report if draw < self.late else None
            report = lost_report(report)
        elif draw < self.lost + self.late + self.wrong and not report.lost:
            report = self._falsified(report)
        self.emit("report", report)

    def _falsified(self, report: Report) -> Report:
        others = [beam for beam in (*report.beams, NO_BEAM) if beam != report.detected]
        detected = others[self._rng.integers(len(others))]
        gamma = [min(value, report.eta / 2) for value in report.gamma]
        if detected != NO_BEAM:
            gamma[report.beams.index(detected)] = max(*report.gamma, 2 * report.eta)
        return msgspec.structs.replace(report, detected=detected, gamma=gamma)
