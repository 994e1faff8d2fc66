"""The detector block."""

import numpy as np

from beamtrack.blocks._messages import Gamma, Report
from beamtrack.phy.link import Link
from beamtrack.phy.synchronise import searched_threshold
from beamtrack.phy.threshold import link_thresholds
from beamtrack.runtime.block import Block, Port


class Detector(Block):
    """Names a round's strongest beam if it is over the threshold.

    Y = argmax Γ if max Γ > η, where η makes p_fa = p_md for that scan size. After a
    synchroniser, η also allows for the noise peaks that its search turns up.
    """

    inputs = {
        "link": Port(Link, "SNR_BA and ρ, which set η.", setup=True),
        "gamma": Port(Gamma, "A round's Γ."),
    }
    outputs = {"report": Port(Report, "The decision, with Γ and η.")}

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.detection import detect

        self._detect = detect
        self._model = link.snr_db, link.rho_db, link.symbols
        self._eta = link_thresholds(link).eta.tolist()
        detect(np.array([0]), np.array([0.0]), 0.0)

    def on_gamma(self, scan: Gamma) -> None:
        eta = self._eta[len(scan.beams) - 1]
        if scan.trials > 1:
            eta = searched_threshold(*self._model, len(scan.beams), scan.trials)
        detected = self._detect(np.array(scan.beams), np.array(scan.gamma), eta)
        report = Report(scan.episode, scan.frame, scan.slot, scan.beams, detected, scan.gamma, eta)
        self.emit("report", report)
