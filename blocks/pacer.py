"""Real time."""

import gc
import logging
import time
from typing import Any

from beamtrack.blocks._messages import Action, Frame, Report
from beamtrack.phy.link import Link
from beamtrack.radio.grid import shared_grid
from beamtrack.radio.timing import AWAKE_S, Latencies, wait_until
from beamtrack.runtime.block import Block, Port
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

# Above this share of missed deadlines, a run does not stand for one in real time.
MANY_MISSES = 0.05


class Pacer(Block):
    """Holds the loop to the link's slots and frames, and counts the actions that come too late.

    All that passes between the link and the policy goes through it. A report is let through as
    its scan's last beacon ends, and each action is due when its own slot begins, the link's
    `turnaround_slots` later. Latency runs from letting a report through to the arrival of its
    action. A radio block in the same process times its bursts on the pacer's grid.
    """

    is_impairment = False
    inputs = {
        "link": Port(Link, "The frame structure.", setup=True),
        "frame": Port(Frame, "The link's frame clock."),
        "report": Port(Report, "Feedback for the policy."),
        "action": Port(Action, "The policy's actions."),
    }
    outputs = {
        "frame": Port(Frame, "Each frame, `lead_slots` before it begins."),
        "report": Port(Report, "Each report, in its slot."),
        "action": Port(Action, "Each action, at once.", kinds=("scan", "data")),
    }

    paced: bool = param(True, "False lets everything through at once, and counts nothing.")
    waits: bool = param(True, "False measures the latency, but lets time run as fast as it can.")
    lead_slots: int = param(
        10, "A frame's first action is asked for this early, and always a turnaround ahead.", low=1
    )

    def on_link(self, link: Link) -> None:
        if link.users and self.paced:
            raise InputError("the pacer keeps one user's slots; leave out users and wide_beams")
        self._grid = shared_grid(self.context.scratch, link.slots, link.slot_s)
        # A first action has as far to go to the radio as any other.
        self._lead_slots = max(self.lead_slots, link.turnaround_slots + 1)
        self._reported_at: float | None = None
        self._scan: Action | None = None
        self._latencies = Latencies()
        self._counts = dict.fromkeys(("frames", "deadlines", "misses", "slipped_frames"), 0)

    def on_frame(self, frame: Frame) -> None:
        if self.paced and not frame.over:
            grid = self._grid
            if self._counts["frames"]:
                grid.frame += 1
                # After a stall the grid is kept, and the frames that have gone by are given up. A
                # frame that has begun is of no use to a radio with a clock.
                slipped = grid.skip_until(grid.frame, 0, 0 if grid.clocked else -grid.frame_ns)
                for name in ("slipped_frames", "deadlines", "misses"):
                    self._counts[name] += slipped
            else:
                self._begin()
            self._counts["frames"] += 1
            self._wait(self._slot_time(-self._lead_slots), awake_s=0)
        self.emit("frame", frame)

    def on_report(self, report: Report) -> None:
        scan = self._scan
        if scan and (report.frame, report.slot) == (scan.frame, scan.slot):
            self._wait(self._slot_time(report.slot + len(report.beams)))
            self._reported_at = time.perf_counter()
        self.emit("report", report)

    def on_action(self, action: Action) -> None:
        if self.paced:
            now = time.perf_counter()
            self._counts["deadlines"] += 1
            self._counts["misses"] += now > self._slot_time(action.slot)
            if self._reported_at is not None:
                self._latencies.add(now - self._reported_at)
            self._scan, self._reported_at = None if action.data else action, None
        self.emit("action", action)

    def stop(self) -> dict[str, Any] | None:
        counts = getattr(self, "_counts", None)
        if counts and counts["frames"]:
            gc.unfreeze()
        if not (counts and counts["deadlines"]):
            return None
        rate = {"miss_rate": counts["misses"] / counts["deadlines"]}
        if self.waits and rate["miss_rate"] > MANY_MISSES:
            log.warning(
                "%.0f%% of the actions came after their slot had begun, so this host did not keep "
                "real time. Raise turnaround_slots or slot_s, or free a core.",
                100 * rate["miss_rate"],
            )
        return {"summary": {"pacing": {**counts, **rate, **self._latencies.percentiles()}}}

    def _begin(self) -> None:
        # A full collection of all that was loaded would stall the loop for several frames.
        gc.freeze()
        grid = self._grid
        lead_ns, grid.paced = self._lead_slots * grid.slot_ns, self.waits
        if grid.clocked:
            # The wait for the first frame is no skip.
            before = grid.skipped_frames
            grid.skip_until(grid.frame, 0, lead_ns)
            grid.skipped_frames = before
        else:
            grid.set_now(grid.time_ns(grid.frame, 0) - lead_ns)

    def _slot_time(self, slot: int) -> float:
        return self._grid.host_s(self._grid.frame, slot)

    def _wait(self, moment: float, awake_s: float = AWAKE_S) -> None:
        if not self.waits:
            return
        while moment - time.perf_counter() > 0.1:
            if self.context.stopping():
                return
            time.sleep(0.05)
        wait_until(moment, awake_s)
