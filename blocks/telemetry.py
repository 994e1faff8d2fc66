"""The telemetry block."""

import logging
import time
from collections import deque

from beamtrack.blocks._live import Curves, Snapshot
from beamtrack.blocks._messages import FrameResult, Report
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

PERIOD_S = 0.2


class Telemetry(Block):
    """Offers the latest frames to `beamtrack watch` on this machine, five times a second.

    Nothing is encoded while nobody watches, and a slow watcher only misses snapshots.
    """

    inputs = {
        "report": Port(Report, "Each round's Γ and η.", optional=True),
        "result": Port(FrameResult, "Each frame's belief and beams."),
        "curves": Port(Curves, "The metrics' curves, which also set the pace."),
    }

    frames: int = param(150, "Frames in a snapshot.", low=2, high=2000)

    def start(self) -> None:
        from beamtrack.runtime.broadcast import Broadcast

        self._results: deque[FrameResult] = deque(maxlen=self.frames)
        self._reports: deque[Report] = deque(maxlen=3 * self.frames)
        self._sent_at = 0.0
        self._feed: Broadcast | None = None
        try:
            self._feed = Broadcast()
        except (OSError, RunError) as error:
            log.warning("this run cannot be watched: %s", error)

    def on_report(self, report: Report) -> None:
        self._reports.append(report)

    def on_result(self, result: FrameResult) -> None:
        # Of several users, the one with the lowest number is shown.
        share = result.action.share
        if share is None or share.present % (1 << share.user) == 0:
            self._results.append(result)

    def on_curves(self, curves: Curves) -> None:
        if self._feed and time.monotonic() - self._sent_at > PERIOD_S and self._feed.is_watched():
            self._sent_at = time.monotonic()
            shown = {result.action.episode for result in self._results}
            has_others = any(result.action.share for result in self._results)
            reports = [each for each in self._reports if each.episode in shown or not has_others]
            self._feed.send(Snapshot(list(self._results), reports, curves))

    def stop(self) -> None:
        if self._feed:
            self._feed.close()
