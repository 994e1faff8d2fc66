"""The metrics block."""

import logging
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.blocks._live import Curves
from beamtrack.blocks._messages import FrameResult, Model, Truth
from beamtrack.learning.chain import kl_divergence
from beamtrack.phy.levels import LinkWatch
from beamtrack.phy.link import Link
from beamtrack.phy.rates import aligned_efficiency
from beamtrack.phy.score import MAX_CURVE_POINTS, RECORD, Scoreboard, as_csv, columns, with_rx_beam
from beamtrack.phy.units import to_db
from beamtrack.phy.users_score import ByPass, UsersBoard
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import RunError
from beamtrack.support.files import LineLog

if TYPE_CHECKING:
    from beamtrack.blocks._mobility import MobilityRecord

log = logging.getLogger(__name__)

RECORDS_FILE, EVENTS_FILE = "frames.csv", "events.csv"
PICTURE_FRAMES = 400
REPORT_S = 0.1
_FLUSH_FRAMES = 256
_FLUSH_S = 0.25


class Metrics(Block):
    """Scores the frames and the models, and writes a record of each frame.

    It warns when the link stays near the noise, far below what it had, or off the best beam.
    """

    inputs = {
        "link": Port(Link, "The frame structure.", setup=True),
        "truth": Port(Truth, "The true chain, for the KL divergence.", setup=True, optional=True),
        "result": Port(FrameResult, "Each frame's result."),
        "model": Port(Model, "The learner's models.", optional=True),
    }
    outputs = {"curves": Port(Curves, "The efficiency and learning curves, a few times a second.")}

    passes_per_point: int = param(5, "Passes in a point of the curve, at first.", low=1)
    spool: Path | None = param(None, "Append raw records here; `run` sets it for `Result.frames`.")

    def start(self) -> None:
        self._spool = self.spool.open("ab") if self.spool else None
        self._truth = Truth({})
        self._board: Scoreboard | None = None
        self._file: LineLog | None = None
        self._mobility: MobilityRecord | None = None
        self._users: UsersBoard | None = None
        self._by_pass = ByPass(PICTURE_FRAMES)
        self._pending: list[FrameResult] = []
        self._flushed_at = self.reported_at = time.monotonic()
        self._models: list[tuple[int, float, float]] = []
        self._model_stride = 1
        self._watch = LinkWatch()
        self._pictures: list[tuple[np.ndarray, np.ndarray]] = []

    def on_link(self, link: Link) -> None:
        self._link = link
        self._board = Scoreboard(self.passes_per_point)
        self._board.add(np.zeros(0, RECORD))  # loads its code now, and not in a frame
        self._se_ba = aligned_efficiency(link.snr_db)
        self._rx_beams = link.rx_beams
        self._columns = columns(link.stations is not None, link.users is not None)
        self._columns += ["rx_beam"] * (self._rx_beams > 1)
        self._station = link.station
        self._users = UsersBoard(link.users.count) if link.users else None
        if folder := self.context.folder:
            self._file = LineLog(folder / RECORDS_FILE)
            self._file.append(",".join(self._columns).encode() + b"\n")
        if link.stations:
            from beamtrack.blocks._mobility import MobilityRecord

            self._mobility = MobilityRecord(link, folder and folder / EVENTS_FILE, bool(self.spool))

    def on_truth(self, truth: Truth) -> None:
        self._truth = truth

    def on_model(self, model: Model) -> None:
        if self._models and self._models[-1][0] == model.version:
            return
        true = self._truth.chains.get(model.states) if self._truth.exact else None
        divergence = math.nan if true is None else kl_divergence(true, model.chain)
        objective = math.nan if model.objective is None else model.objective
        if len(self._models) > MAX_CURVE_POINTS:
            self._model_stride *= 2
            self._models = [m for m in self._models if m[0] % self._model_stride == 0]
        if len(self._models) > 1 and self._models[-1][0] % self._model_stride:
            self._models.pop()
        self._models.append((model.version, divergence, objective))

    def on_result(self, result: FrameResult) -> None:
        self._pending.append(result)
        if len(self._pending) >= _FLUSH_FRAMES or time.monotonic() - self._flushed_at > _FLUSH_S:
            self._flush()

    def add(self, records: np.ndarray, last_beliefs: np.ndarray, *service: np.ndarray) -> None:
        """Take consecutive frames, with the belief over beams in the last of them.

        With several stations, also their `SERVICE` records and each station's rates. With several
        users, the frames are a whole pass.
        """
        assert self._board is not None
        records["station"], records["outage"] = self._station[records["chosen"]], 0.0
        if self._mobility:
            self._mobility.add(records, *service)
        records["bs_beam"] = self._link.pairs[records["chosen"], 0]
        self._board.add(records)
        if self._users:
            self._users.add(records)
        for sentence in self._watch.add(records):
            log.warning(sentence)
        if self._file:
            self._file.append(as_csv(with_rx_beam(records, self._rx_beams), self._columns))
        if self._spool:
            self._spool.write(records.data)
        self._pictures.append((records[-len(last_beliefs) :], last_beliefs))
        while sum(len(beliefs) for _, beliefs in self._pictures[1:]) >= PICTURE_FRAMES:
            self._pictures.pop(0)
        if time.monotonic() - self.reported_at > REPORT_S:
            self.reported_at = time.monotonic()
            facts = {"total": self._truth.episodes, "model": int(records["model_version"][-1])}
            facts |= {"bs_beam": int(records["bs_beam"][-1]), **self._board.recent()}
            self.context.progress(facts | self._in_units(facts))
            if self.is_heard("curves"):
                self.emit("curves", Curves(self._board.curve(), self._learning(), self._numbers()))

    def stop(self) -> dict[str, Any] | None:
        try:
            self._flush()
            for whole in self._by_pass.close():
                self.add(*whole)
        finally:
            for file in (self._file, self._spool, self._mobility):
                if file:
                    file.close()
        if self._board is None:
            return None
        last = self._models[-1][1] if self._models else math.nan
        link, scores = self._link, self._board.summary()
        for sentence in self._watch.finish():
            log.warning(sentence)
        mobility = self._mobility.finish() if self._mobility else {}
        scores |= self._users.summary() if self._users else {}
        results = mobility | ({"users": self._users.table()} if self._users else {})
        return results | {
            "summary": {
                **scores,
                **mobility.get("summary", {}),
                **self._in_units(scores),
                "troubled_frames": self._watch.troubled_frames,
                "kl_divergence": last if math.isfinite(last) else None,
            },
            "link": {
                "beams": link.beams,
                "snr_db": link.snr_db,
                "rho_db": link.rho_db,
                "power_ratio_db": float(to_db(link.power.max() / link.power.min())),
                "se_ba": self._se_ba,
                "frame_s": link.frame_s,
                **({"wide_beams": link.wide.count} if link.wide else {}),
                **({"rx_beams": self._rx_beams} if self._rx_beams > 1 else {}),
            },
            "curve": self._board.curve(),
            "learning": self._learning(),
            "last_pass": self._last_pass(),
        }

    def _in_units(self, scores: dict[str, Any]) -> dict[str, float | None]:
        """With a link budget, the received power and the throughput."""
        noise_dbm, bandwidth_hz = self._link.noise_dbm, self._link.bandwidth_hz
        if noise_dbm is None or bandwidth_hz is None:
            return {}
        snr_db, efficiency = scores["received_snr_db"], scores["se_delivered"]
        figures = {
            "received_power_dbm": None if snr_db is None else snr_db + noise_dbm,
            "throughput_mbps": None if efficiency is None else efficiency * bandwidth_hz / 1e6,
        }
        if scores.get("se_sum") is not None:
            figures["throughput_sum_mbps"] = scores["se_sum"] * bandwidth_hz / 1e6
        return figures

    def _numbers(self) -> np.ndarray:
        """The number by which each beam is shown: the radio's own, unless the UE has beams too."""
        pairs = self._link.pairs
        return np.arange(len(pairs)) if pairs[:, 1].any() else pairs[:, 0]

    def _learning(self) -> dict[str, np.ndarray]:
        epoch, divergence, objective = np.array(self._models).reshape(-1, 3).T
        return {"epoch": epoch, "kl_divergence": divergence, "objective": objective}

    def _flush(self) -> None:
        results, self._pending, self._flushed_at = self._pending, [], time.monotonic()
        if not results:
            return
        rows = [self._record(result) for result in results]
        beliefs = np.frombuffer(b"".join(result.action.belief for result in results), np.float32)
        service = self._mobility.columns_of(results) if self._mobility else ()
        arrays = np.array(rows, RECORD), beliefs.reshape(len(results), -1), *service
        if not self._users:
            self.add(*arrays)
        elif share := results[-1].action.share:
            for whole in self._by_pass.add(share.present, *arrays):
                self.add(*whole)
        else:
            raise RunError("with several users, each result must pass on its action's share")

    def _record(self, result: FrameResult) -> tuple[Any, ...]:
        """The fields of `RECORD`, with 0 for those that `add` fills in."""
        r, a, share = result, result.action, result.action.share
        overhead = r.overhead
        if overhead is None:
            overhead = (share.first_slot if share else a.slot) / self._link.slots
        of_user: tuple[Any, ...] = (0, 0, 0, 0, 0.0)
        if share:
            of_user = share.user, share.clock, share.present.bit_count(), share.reports, share.part
        return (
            (a.episode, a.frame, r.scored, a.model_version, r.strongest, a.beams[0], a.slot)
            + (a.probes, r.se_aligned, r.se_delivered, r.se_oracle, r.power_loss_db)
            + (0, r.received_snr_db, r.best_snr_db, overhead, 0, 0.0, *of_user)
        )

    def _last_pass(self) -> dict[str, np.ndarray]:
        if not self._pictures:
            return {}
        records, beliefs = (np.concatenate(part) for part in zip(*self._pictures, strict=True))
        rows = np.flatnonzero(records["episode"] == records["episode"][-1])[-PICTURE_FRAMES:]
        names = ("episode", "frame", "strongest", "chosen", "probes", "received_snr_db")
        last = {name: records[name][rows] for name in names}
        if stations := self._link.stations:
            last |= {name: records[name][rows] for name in ("station", "outage", "best_snr_db")}
            last["station_edges"] = stations.edges
        if self._rx_beams > 1:
            # There are too many pairs to draw, so the picture is of each end's own beams.
            last["chosen"], last["rx_beam"] = np.divmod(last["chosen"], self._rx_beams)
            last["strongest"] = last["strongest"] // self._rx_beams
            return {"belief": beliefs[rows].reshape(len(rows), -1, self._rx_beams).sum(2), **last}
        return {"belief": beliefs[rows], "beam_numbers": self._numbers(), **last}
