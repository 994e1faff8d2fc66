"""The feedback link."""

import msgspec
import numpy as np

from beamtrack.blocks._messages import Report
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param


class Feedback(Block):
    """Carries the UE's report to the base station, with Γ rounded as a real report is."""

    inputs = {"report": Port(Report, "As the UE made it.")}
    outputs = {"report": Port(Report, "As the base station gets it.")}

    step_db: float = param(
        0.0, "Step of the reported Γ; L1-RSRP has 1. 0 is exact.", low=0, high=10
    )

    def start(self) -> None:
        if self.step_db:
            from beamtrack.phy.detection import quantise_db

            self._quantise = quantise_db
            quantise_db(np.ones(1), self.step_db)

    def on_report(self, report: Report) -> None:
        if self.step_db:
            gamma = np.array(report.gamma)
            self._quantise(gamma, self.step_db)
            report = msgspec.structs.replace(report, gamma=gamma.tolist())
        self.emit("report", report)
