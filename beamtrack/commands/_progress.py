"""A run's progress on stderr: a bar in a terminal, and a line now and then everywhere."""

import math
import time
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from beamtrack.runtime.outcome import Observer

# Learning is quickest at the start, so lines come at doubling counts of episodes.
_LINE_GROWTH = 2
# A radio's passes can take minutes, and whoever runs one wants to see that it is alive.
_LINE_EVERY_S = 10.0
_PARTS = {
    "se_aligned": "aligned {:.2f}",
    "se_delivered": "delivered {:.2f} bit/s/Hz",
    "throughput_mbps": "{:.0f} Mbit/s",
    "received_snr_db": "SNR {:.1f} dB",
    "received_power_dbm": "{:.1f} dBm",
    "bs_beam": "on BS beam {}",
}


def progress_bar() -> Progress:
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
        disable=not console.is_terminal,
    )


class RunProgress(Observer):
    def __init__(self) -> None:
        self._bar = progress_bar()
        self._task = self._bar.add_task("setting up", total=None)
        # The count includes the episode under way, and the first has too few frames to tell.
        self._next_line = 2
        self._said_at = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def started(self, processes: list[dict[str, Any]]) -> None:
        for process in processes:
            blocks = ", ".join(process["blocks"])
            self._bar.console.print(f"process {process['name']} (pid {process['pid']}): {blocks}")
        self._bar.update(self._task, description="episodes")

    def progress(self, facts: dict[str, Any]) -> None:
        if "calibration_frames" in facts:
            done, total = facts.get("calibration_passes"), facts.get("calibration_total")
            self._bar.update(self._task, description="calibrating", completed=done, total=total)
        if "episodes" not in facts:
            return
        self._bar.update(self._task, completed=facts["episodes"], total=facts.get("total"))
        is_due = time.monotonic() - self._said_at > _LINE_EVERY_S
        if (facts["episodes"] >= self._next_line or is_due) and "model" in facts:
            self._next_line, self._said_at = _LINE_GROWTH * facts["episodes"], time.monotonic()
            known = [name for name in _PARTS if math.isfinite(facts.get(name, math.nan))]
            parts = [_PARTS[name].format(facts[name]) for name in known]
            start = "episode {episodes:>5}  model {model:>4}".format(**facts)
            self._bar.console.print("  ".join([start, *parts]))
