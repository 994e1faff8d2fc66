"""The live view of a running graph."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamtrack.blocks._live import Snapshot
from beamtrack.phy.units import to_db
from beamtrack.runtime.broadcast import Onlooker, feeds
from beamtrack.support.errors import InputError, RunError
from beamtrack.views.plotting import COLOURS, dress, save
from beamtrack.views.run_plots import (
    draw_efficiency,
    draw_learning,
    draw_pass,
    draw_snr,
    pass_extent,
)

_SIZE_IN = 11, 8.5
_REFRESH_MS = 500
# On a small machine the link loses what the drawing takes, so each way of drawing gets this share
# of a core. Axes and curves cost ten times what the latest frames do.
_DRAWING_SHARE = 0.02


def attach(pid: int | None, wait_s: float) -> tuple[int, Onlooker]:
    """To the run whose telemetry is in process `pid`, or else the newest."""
    deadline = time.monotonic() + wait_s
    while True:
        running = feeds()
        chosen = pid or next(reversed(running), None)
        if chosen in running:
            return chosen, Onlooker(running[chosen], Snapshot)
        if time.monotonic() > deadline:
            others = f"; there is in {', '.join(map(str, running))}" if running else ""
            where = f"process {pid}" if pid else "any running flowgraph"
            raise InputError(f"there is no telemetry block in {where}{others}")
        time.sleep(0.1)


def save_snapshot(onlooker: Onlooker, pid: int, path: Path) -> None:
    while (snapshot := onlooker.latest(0.5)) is None:
        if not onlooker.is_live():
            raise RunError("the run ended before it sent anything")
    figure = Figure(_SIZE_IN, dpi=110)
    _View(figure, pid, snapshot).draw()
    save(figure, path)


def show_window(onlooker: Onlooker, pid: int, close_at_end: bool) -> None:
    import matplotlib.pyplot as plt

    figure = plt.figure(f"beamtrack watch {pid}", _SIZE_IN)
    if figure.canvas.required_interactive_framework is None:
        raise RunError(
            "no window can be opened: that needs a display, and Tk (Debian: python3-tk) or Qt "
            "(pip install PySide6); --save FILE.png works without"
        )
    view = _View(figure, pid)
    due: dict[Any, float] = {view.show_all: 0.0, view.show_frames: 0.0}
    timer = figure.canvas.new_timer(interval=_REFRESH_MS)

    def refresh() -> None:
        began, snapshot = time.process_time(), onlooker.latest()
        show = next((way for way, at in due.items() if at <= time.monotonic()), None)
        if snapshot:
            view.snapshot = snapshot
        if snapshot and show:
            show()
            due[show] = time.monotonic() + (time.process_time() - began) / _DRAWING_SHARE
        elif not (snapshot or onlooker.is_live()):
            timer.stop()
            if close_at_end:
                plt.close(figure)
            else:
                view.show_all("the run has ended")

    timer.add_callback(refresh)
    timer.start()
    plt.show()


class _View:
    def __init__(self, figure: Figure, pid: int, snapshot: Snapshot | None = None) -> None:
        self._figure, self._pid, self.snapshot = figure, pid, snapshot
        figure.subplots_adjust(left=0.07, right=0.98, bottom=0.06, top=0.92, hspace=0.55)
        self._axes = figure.subplot_mosaic("bb;ss;gg;el", height_ratios=(1.5, 0.6, 0.7, 1))
        self._status = figure.suptitle(f"process {pid}: waiting for frames", x=0.01, ha="left")
        # What changes with each frame, and in a window, the picture of all the rest.
        self._moving: dict[str, Any] = {}
        self._backdrop: Any = None

    def draw(self) -> None:
        assert self.snapshot is not None
        for axes in self._axes.values():
            axes.clear()
        if self.snapshot.results:
            self._moving = _draw_frames(self._axes, self.snapshot)
        else:
            for name in "bsg":
                self._axes[name].set_axis_off()
        draw_efficiency(self._axes["e"], self.snapshot.curves.efficiency)
        draw_learning(self._axes["l"], self.snapshot.curves.learning)
        self._move()

    def show_all(self, status: str = "") -> None:
        if self.snapshot:
            self.draw()
        self._backdrop = None
        self.show_frames(status)

    def show_frames(self, status: str = "") -> None:
        if self._backdrop is not None and not self._fits():
            self.show_all(status)
            return
        canvas: Any = self._figure.canvas
        artists = [*self._moving.values(), self._status]
        size = self._figure.bbox.bounds
        if self._backdrop is None or self._backdrop[0] != size:
            for artist in artists:
                artist.set_visible(False)
            canvas.get_renderer().clear()
            self._figure.draw(canvas.get_renderer())
            self._backdrop = size, canvas.copy_from_bbox(self._figure.bbox)
        canvas.restore_region(self._backdrop[1])
        self._move(status)
        for artist in artists:
            artist.set_visible(True)
            self._figure.draw_artist(artist)
        canvas.blit(self._figure.bbox)

    def _fits(self) -> bool:
        """Whether the axes as they were drawn hold the latest frames and their SNR."""
        results = self.snapshot.results if self.snapshot else []
        (first, _), (low, high) = self._axes["s"].get_xlim(), self._axes["s"].get_ylim()
        is_off = any(r.received_snr_db < low or r.received_snr_db > high for r in results)
        return not results or (len(results) == round(0.5 - first) and not is_off)

    def _move(self, status: str = "") -> None:
        if self.snapshot is None:
            return
        results, frames = self.snapshot.results, self.snapshot.curves.efficiency["frames"]
        episode = f", episode {results[-1].action.episode}" if results else ""
        status = status or f"{int(frames.sum())} frames scored{episode}"
        self._status.set_text(f"process {self._pid}: {status}")
        if self._moving and results:
            recent = _recent(self.snapshot)
            self._moving["belief"].set_data(recent["belief"].T)
            self._moving["belief"].set_extent(pass_extent(recent))
            for name, line in list(self._moving.items())[1:]:
                line.set_data(*recent["lines"][name])


def _recent(snapshot: Snapshot) -> dict[str, Any]:
    """The latest frames as `draw_pass` takes them, and in `lines` the points of each line."""
    actions = [result.action for result in snapshot.results]
    time_of = {(a.episode, a.frame): n for n, a in enumerate(actions, 1 - len(actions))}
    beacons = [
        (time_of[report.episode, report.frame], beam, gamma, report.eta)
        for report in snapshot.reports
        if (report.episode, report.frame) in time_of and not report.lost
        for beam, gamma in zip(report.beams, report.gamma, strict=True)
    ]
    when, beam, gamma, eta = np.array(beacons).reshape(-1, 4).T
    frame = np.arange(1 - len(actions), 1)
    strongest = np.array([result.strongest for result in snapshot.results])
    chosen = np.array([action.beams[0] for action in actions])
    snr_db = np.array([result.received_snr_db for result in snapshot.results])
    return {
        "frame": frame,
        "belief": np.array([np.frombuffer(action.belief, np.float32) for action in actions]),
        "strongest": strongest,
        "chosen": chosen,
        "received_snr_db": snr_db,
        "beam_numbers": snapshot.curves.beam_numbers,
        "lines": {
            "probed beam": (when, beam),
            "strongest beam": (frame, np.where(strongest >= 0, strongest, np.nan)),
            "chosen beam": (frame, chosen),
            "SNR": (frame, snr_db),
            "Γ": (when[gamma > 0], to_db(gamma[gamma > 0])),
            "η": (when, to_db(eta)),
        },
    }


def _draw_frames(named: dict[str, Axes], snapshot: Snapshot) -> dict[str, Any]:
    """Returns the belief's image, and then the lines by their labels."""
    on_beams, on_snr, on_gamma = (named[name] for name in "bsg")
    recent = _recent(snapshot)
    lines = recent["lines"]
    on_beams.plot(
        *lines["probed beam"], "x", ms=4, color=COLOURS[1], label="probed beam", zorder=1.5
    )
    draw_snr(on_snr, recent)
    on_snr.set_xlabel("")
    image = draw_pass(on_beams, recent, "Belief (darker is likelier)")
    on_beams.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    on_beams.set_xlabel("")
    dress(on_gamma, "frames from now", "dB", "Γ against the threshold η")
    on_gamma.plot(*lines["Γ"], ".", ms=4, label="Γ")
    on_gamma.plot(*lines["η"], "_", ms=6, label="η")
    on_gamma.set_xlim(on_beams.get_xlim())
    on_gamma.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    drawn = (line for axes in (on_beams, on_snr, on_gamma) for line in axes.lines)
    return {"belief": image} | {str(line.get_label()): line for line in drawn}
