"""What the hooks that get powers rather than samples share."""

from typing import Any

import numpy as np

from beamtrack.blocks._hook import Hook
from beamtrack.blocks._messages import Action, Gamma, Report, lost_report
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.reports import LEFT_OUT
from beamtrack.phy.threshold import mean_gamma
from beamtrack.phy.units import from_db
from beamtrack.radio.protocol import NOT_HEARD_DB
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError


class PowerHook(Hook):
    inputs = {"action": Port(Action, "What the policy chose.")}
    outputs = {**Hook.outputs, "gamma": Port(Gamma, "Γ = L · power / noise, for each beam.")}

    address: str | None = param(None, "Where we bind; null for the run's own emulator.")
    noise_db: float | None = param(
        None, "The noise per symbol, in the unit of the powers; null takes the radio's word."
    )

    def validate(self) -> None:
        self.check_addresses(bound=self.address)

    def levels_of(self, scanned: Any) -> tuple[np.ndarray, float | None]:
        power_db, noise_db = self._powers_of(scanned)
        return power_db, None if self.radio.guesses_noise and self.noise_db is None else noise_db

    def gamma_of(self, scanned: Any) -> np.ndarray | None:
        if scanned.power_db is None:
            return None
        power_db, noise_db = self._powers_of(scanned)
        gamma = self.symbols * from_db(power_db - (noise_db or 0.0))
        return np.where(power_db == -np.inf, LEFT_OUT, gamma)

    def _powers_of(self, scanned: Any) -> tuple[np.ndarray, float | None]:
        """-inf for a beam that was not heard, and NaN for a missing reading."""
        power_db = np.array(scanned.power_db, float)
        # A null has become NaN, which is over no level.
        heard = power_db > NOT_HEARD_DB
        power_db[~heard] = -np.inf
        if missing := getattr(scanned, "missing", None):
            power_db[[place for place in missing if place < len(power_db)]] = np.nan
        noise_db = scanned.noise_db if self.noise_db is None else self.noise_db
        if noise_db is None and heard.any():
            raise InputError("the radio gives powers but no noise_db; set noise_db")
        return power_db, noise_db

    def on_action(self, action: Action) -> None:
        if action.data:
            self.on_data(action)
            return
        beams, powers = self.at_radio(action.beams)
        answer = self.peer.scan(self.count, action.slot, beams, powers)
        if answer is None:
            self.emit("report", lost_report(action))
        else:
            self.on_scanned(action, answer)

    def on_scanned(self, scan: Action, answer: Any) -> None:
        gamma = self.gamma_of(answer)
        if gamma is None:
            self.report_decision(scan, self._index.get(answer.detected, NO_BEAM))
            return
        beams, values = scan.beams, gamma.tolist()
        if answer.missing:
            is_read = ~np.isnan(gamma)
            beams, values = np.array(beams)[is_read].tolist(), gamma[is_read].tolist()
        where = scan.episode, scan.frame, scan.slot, beams
        if self.users > 1 and beams != scan.beams:
            self.emit("report", lost_report(scan))
        elif beams:
            self.peer.note_scan(max(values))
            self.emit("gamma", Gamma(*where, values))
        else:
            self.emit("report", Report(*where, NO_BEAM, [], 0.0))

    def report_decision(
        self, scan: Action, detected: int, gamma: np.ndarray | None = None, eta: float | None = None
    ) -> None:
        """The radio has decided by itself. Without Γ, each beam gets the mean that this implies."""
        snr = from_db(self.link.snr_db + np.array([0, self.link.rho_db]))
        high, low = (float(mean_gamma(level, self.symbols)) for level in snr)
        means = [high if beam == detected else low for beam in scan.beams]
        told = means if gamma is None else gamma.tolist(), eta or (high * low) ** 0.5
        self.emit(
            "report", Report(scan.episode, scan.frame, scan.slot, scan.beams, detected, *told)
        )
