"""The data phase."""

import math

import msgspec
import numpy as np

from beamtrack.blocks._messages import Ack, FrameResult, Reception
from beamtrack.phy.link import Link
from beamtrack.phy.rates import USUAL_ADAPTIVE, Rate, adaptive_rate, best_rate
from beamtrack.phy.scorer import Scores, efficiency, score
from beamtrack.phy.units import from_db
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError


class DataPhase(Block):
    """Scores the slots that training left, at the link's `rate`.

    At the fixed rate, a slot carries R when log2(1 + SNR) > R/W, with R/W = W₀(SNR_BA) / ln 2.
    At the adaptive rate, it carries `efficiency` × log2(1 + SNR), at full power.
    """

    usual_rate = "fixed"
    inputs = {
        "link": Port(Link, "The kind of rate, and SNR_BA, which sets a fixed one.", setup=True),
        "reception": Port(Reception, "The SNR in each slot."),
    }
    outputs = {
        "result": Port(FrameResult, "What the frame delivered."),
        "ack": Port(Ack, "What an acknowledgement would tell the base station."),
    }

    efficiency: float = param(
        USUAL_ADAPTIVE[0],
        "Adaptive: share of capacity left by codes, prefixes and control.",
        low=0.01,
        high=1,
    )
    min_snr_db: float = param(
        USUAL_ADAPTIVE[1], "Adaptive: under this SNR, nothing arrives.", low=-30, high=60
    )
    max_snr_db: float = param(
        USUAL_ADAPTIVE[2], "Adaptive: over it, the rate grows no more.", low=-30, high=60
    )

    def validate(self) -> None:
        if self.min_snr_db > self.max_snr_db:
            raise InputError("min_snr_db is over max_snr_db")

    def rate_on(self, link: Link) -> Rate:
        if (link.rate or self.usual_rate) == "fixed":
            return best_rate(link.snr_db)
        return adaptive_rate(self.efficiency, self.min_snr_db, self.max_snr_db)

    def on_link(self, link: Link) -> None:
        from beamtrack.phy.slots import carried

        self._link, self._rate, self._kernel = link, self.rate_on(link), carried
        self._carried(np.zeros(1), 0)

    def on_reception(self, frame: Reception) -> None:
        action = frame.action
        carried = self._carried(frame.snr, action.slot)
        self._emit_result(frame, carried, self._possible(frame.best_snr), _mean_snr(frame))
        if self.is_heard("ack"):
            sent = self._link.slots - max(action.slot, _dark_slots(frame))
            sent = action.share.slots if action.share else sent
            counts = (0, 0) if frame.snr is None else (round(carried), sent)
            self.emit("ack", Ack(action.episode, action.frame, action.beams[0], *counts))

    def _carried(self, snr: np.ndarray | None, first_slot: int) -> float:
        if snr is None:
            return math.nan
        return self._kernel(self._rate, np.array(snr, float), first_slot)

    def _possible(self, snr: np.ndarray | None) -> float:
        """What a beam would carry with no training."""
        return self._carried(snr, 0)

    def _emit_result(
        self,
        frame: Reception,
        carried: float,
        possible: float,
        mean_snr: float,
        overhead: float | None = None,
    ) -> None:
        is_known = not math.isnan(frame.power_loss_db)
        aligned = frame.action.beams[0] == frame.strongest if is_known else math.nan
        possible *= frame.action.share.part if frame.action.share else 1.0
        facts = carried, possible, aligned, mean_snr, frame.best_gain
        scores = Scores._make(map(float, score(self._rate, self._link.slots, *facts)))
        known = frame.action, frame.scored, frame.strongest, frame.power_loss_db
        if (service := frame.service) and service.snr is not None:
            slots = self._link.slots
            rates = [efficiency(self._rate, slots, self._possible(snr)) for snr in service.snr]
            service = msgspec.structs.replace(service, snr=None, rates=rates)
        self.emit("result", FrameResult(*known, *scores, overhead, service))


def _dark_slots(frame: Reception) -> int:
    return frame.service.dark_slots if frame.service else 0


def _mean_snr(frame: Reception) -> float:
    """From the channel or the radio where they tell it, and otherwise from the frame's reports."""
    snr, reported_db = frame.mean_snr, frame.action.reported_snr_db
    if math.isnan(snr) and frame.snr is not None and np.isfinite(frame.snr).all():
        # A radio that counts only the slots delivered gives infinities and zeros.
        snr = float(frame.snr.mean()) or math.nan
    return from_db(reported_db) if math.isnan(snr) and reported_db is not None else snr
