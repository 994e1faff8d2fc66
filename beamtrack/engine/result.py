"""What a run returns."""

import functools
import io
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.phy.score import RECORDS_VERSION, columns, with_rx_beam
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The repr has the first few of these that the run knows.
_HEADLINE = ("episodes", "frames", "se_sum", "se_delivered", "received_snr_db", "power_loss_db")


@dataclass(frozen=True, repr=False)
class Result:
    """The figures, frames and curves of a run. A notebook shows it as a table.

    summary: what `run --json` prints, with `warnings` as a list of sentences.
    blocks: what each block's `stop` returned.
    records: the array behind `frames`; a long run's stays on disk until it is read.

    >>> import beamtrack
    >>> result = beamtrack.run("markov", {"episodes": 5, "learner": "truth"}, engine="batch")
    >>> len(result.frames.groupby("episode"))
    5
    """

    summary: dict[str, Any]
    blocks: dict[str, dict[str, Any]]
    records: np.ndarray | None = field(default=None, compare=False)

    def find(self, key: str) -> Any:
        """A block's result under `key`, such as "link", "curve", "learning" or "last_pass"."""
        return next((found[key] for found in self.blocks.values() if key in found), None)

    @functools.cached_property
    def frames(self) -> "pd.DataFrame":
        """A row for each frame, with the columns of `frames.csv`. The summary has `scored` ones."""
        import pandas as pd

        if self.records is None:
            raise InputError(
                "this run kept no frames: that takes a metrics block on this host, and frames=True"
            )
        rx_beams = (self.find("link") or {}).get("rx_beams", 1)
        records = with_rx_beam(self.records, rx_beams)
        table = pd.DataFrame({name: records[name] for name in records.dtype.names or ()})
        table["format_version"] = RECORDS_VERSION
        names = columns(self.find("events") is not None, self.find("users") is not None)
        return table[names + ["rx_beam"] * (rx_beams > 1)]

    @functools.cached_property
    def events(self) -> "pd.DataFrame":
        """With several stations, a row for each step of a handover, as in `events.csv`."""
        import pandas as pd

        if (text := self.find("events")) is None:
            raise InputError("this run has one station, and so no handovers")
        if not text:
            raise InputError("this run kept no events: that takes frames=True")
        return pd.read_csv(io.StringIO(text))

    @functools.cached_property
    def users(self) -> "pd.DataFrame":
        """With several users, a row for each: its scored passes and frames, and its means."""
        import pandas as pd

        if (table := self.find("users")) is None:
            raise InputError("this run has one user; see `summary`")
        return pd.DataFrame(table)

    def plot(self) -> "Figure":
        """The last pass with its received SNR, the efficiency and the learning curve."""
        from beamtrack.views.run_report import run_figure

        if not self.find("last_pass"):
            raise InputError("there is nothing to plot, since no frame reached a metrics block")
        return run_figure(self)

    def __repr__(self) -> str:
        known = {key: value for key in _HEADLINE if (value := self.summary.get(key)) is not None}
        parts = [f"{key}={round(value, 3)}" for key, value in known.items()]
        if warnings := self.summary.get("warnings"):
            parts.append(f"warnings={len(warnings)}")
        if self.summary.get("interrupted"):
            parts.append("interrupted=True")
        return f"Result({', '.join(parts)})"

    def _repr_html_(self) -> str:
        from beamtrack.views.run_report import summary_html

        return summary_html(self.summary)
