"""What the metrics block keeps of a link with several stations."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from beamtrack.blocks._messages import FrameResult
from beamtrack.phy.handover import SERVICE
from beamtrack.phy.link import Link
from beamtrack.phy.mobility_score import EVENTS_HEADER, MobilityBoard
from beamtrack.support.errors import RunError
from beamtrack.support.files import LineLog

log = logging.getLogger(__name__)


class MobilityRecord:
    """Scores the handovers, and writes their events to `path`; `keeps` holds them in memory too."""

    def __init__(self, link: Link, path: Path | None, keeps: bool) -> None:
        assert link.stations
        self._board, self._stations = MobilityBoard(link), link.stations
        self._file = LineLog(path) if path else None
        self._kept: list[bytes] | None = [] if keeps else None
        self._served = np.zeros(link.stations.count, np.int64)
        self._write(EVENTS_HEADER)

    def columns_of(self, results: list[FrameResult]) -> tuple[np.ndarray, np.ndarray]:
        """Their `SERVICE` records, and each station's rates."""
        services = [result.service for result in results if result.service]
        if len(services) < len(results):
            raise RunError("with several stations, each result must pass on its frame's service")
        fields = [tuple(getattr(each, name) for name in SERVICE.names or ()) for each in services]
        unknown = [np.nan] * self._stations.count
        return np.array(fields, SERVICE), np.array([each.rates or unknown for each in services])

    def add(self, records: np.ndarray, service: np.ndarray, rates: np.ndarray) -> None:
        records["outage"] = service["outage"]
        served = records["station"][records["scored"] == 1]
        self._served += np.bincount(served, minlength=len(self._served))
        self._write(self._board.add(records, service, rates))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def finish(self) -> dict[str, Any]:
        summary = self._board.summary()
        if summary["link_failures"]:
            log.warning(
                "the radio link failed %d time(s): the serving beam stayed under %g dB for %g s, "
                "and the UE had to find a station again; the events' table says where",
                *(summary["link_failures"], self._stations.q_out_db, self._stations.t310_s),
            )
        names = self._stations.names or [str(number) for number in range(len(self._served))]
        shares = (self._served / max(self._served.sum(), 1)).tolist()
        return {
            "summary": summary,
            "events": b"".join(self._kept or ()).decode(),
            "stations": {"names": list(names), "beams": self._stations.beams, "shares": shares},
        }

    def _write(self, lines: bytes) -> None:
        if lines and self._file:
            self._file.append(lines)
        if lines and self._kept is not None:
            self._kept.append(lines)
