"""The detector block."""

import numpy as np

from beamtrack.blocks._messages import Gamma, Report
from beamtrack.phy.link import Link
from beamtrack.phy.synchronise import searched_threshold
from beamtrack.phy.threshold import link_thresholds
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.streams import Stream, generator


class Detector(Block):
    """Names a round's strongest beam if it is over the threshold.

    Y = argmax Γ if max Γ > η, where η makes p_fa = p_md for that scan size. After a
    synchroniser, η also allows for the noise peaks that its search turns up. The link's
    `report_error_db` and `lost_readings` fall on Γ before the decision, and its `report` form
    after it.
    """

    inputs = {
        "link": Port(Link, "SNR_BA and ρ, which set η.", setup=True),
        "gamma": Port(Gamma, "A round's Γ."),
    }
    outputs = {"report": Port(Report, "The decision, with Γ and η.")}

    seed: int = param(0, "Seeds the errors of the reports.", low=0, high=2**63)

    def on_link(self, link: Link) -> None:
        from beamtrack.phy import detection

        self._link, self._kernels = link, detection
        self._station = link.station
        self._rng = generator(self.seed, Stream.REPORT_ERROR)
        self._is_exact = link.report == "all" and not (link.report_error_db or link.lost_readings)
        self._model = link.snr_db, link.rho_db, link.symbols
        self._eta = link_thresholds(link).eta.tolist()
        self._reported([0], [0.0], 0.0)

    def on_gamma(self, scan: Gamma) -> None:
        eta = self._eta[len(scan.beams) - 1]
        if scan.trials > 1:
            eta = searched_threshold(*self._model, len(scan.beams), scan.trials)
        detected, gamma = self._reported(scan.beams, scan.gamma, eta)
        report = Report(scan.episode, scan.frame, scan.slot, scan.beams, detected, gamma, eta)
        self.emit("report", report)

    def _reported(self, beams: list[int], read: list[float], eta: float) -> tuple[int, list[float]]:
        gamma = np.array(read, np.float64)
        if self._link.report_error_db:
            self._kernels.add_error(gamma, self._link.report_error_db, self._rng)
        if self._link.lost_readings:
            self._kernels.lose(gamma, self._link.lost_readings, self._rng)
        detected = self._kernels.detect(np.array(beams), gamma, eta)
        if self._link.report == "nr":
            self._kernels.as_nr_reports(gamma, np.array(beams), self._station, gamma.copy())
        return detected, read if self._is_exact else gamma.tolist()
