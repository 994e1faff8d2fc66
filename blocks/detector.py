"""The detector block."""

import numpy as np

from beamtrack.blocks._messages import Gamma, Report
from beamtrack.phy.link import Link
from beamtrack.phy.threshold import link_thresholds
from beamtrack.runtime.block import Block, Port


class Detector(Block):
    """Names a round's strongest beam if it is over the threshold.

    Y = argmax Γ if max Γ > η, where η makes p_fa = p_md for that scan size.
    """

    inputs = {
        "link": Port(Link, "SNR_BA and ρ, which set η.", setup=True),
        "gamma": Port(Gamma, "A round's Γ."),
    }
    outputs = {"report": Port(Report, "The decision, with Γ and η.")}

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.detection import detect

        self._detect = detect
        self._eta = link_thresholds(link).eta.tolist()
        detect(np.array([0]), np.array([0.0]), 0.0)

    def on_gamma(self, scan: Gamma) -> None:
        eta = self._eta[len(scan.beams) - 1]
        detected = self._detect(np.array(scan.beams), np.array(scan.gamma), eta)
        report = Report(scan.episode, scan.frame, scan.slot, scan.beams, detected, scan.gamma, eta)
        self.emit("report", report)
