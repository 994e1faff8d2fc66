"""Per-frame records and the totals drawn from them, in constant memory."""

from typing import Any

import numpy as np

RECORDS_VERSION = 1
RECORD = np.dtype(
    [
        ("episode", "i8"),
        ("frame", "i8"),
        ("scored", "i8"),
        ("model_version", "i8"),
        ("strongest", "i8"),
        ("chosen", "i8"),
        ("training_slots", "i8"),
        ("probes", "i8"),
        ("se_aligned", "f8"),
        ("se_delivered", "f8"),
        ("se_oracle", "f8"),
        ("power_loss_db", "f8"),
        ("bs_beam", "i8"),
        ("received_snr_db", "f8"),
        ("best_snr_db", "f8"),
        ("overhead", "f8"),
        ("station", "i8"),
        ("outage", "f8"),
        ("user", "i8"),
        ("clock", "i8"),
        ("users", "i8"),
        ("reports", "i8"),
        ("share", "f8"),
    ]
)
MAX_LOSS_DB = 60.0
MAX_CURVE_POINTS = 512
_MEANS = (
    "se_aligned",
    "se_delivered",
    "se_oracle",
    "overhead",
    "alignment_rate",
    "probes_per_frame",
    "power_loss_db",
    "within_1db_rate",
)
# Means over the frames in which they are known.
_LEVELS = ("received_snr_db", "best_snr_db")
_LOSS_STEP_DB = 0.002
# Columns that came later stand after the version, so that the others keep their places.
_BEFORE_VERSION = 12
_OF_STATIONS = "station", "outage"
_OF_USERS = "user", "clock", "users", "reports", "share"


def columns(has_stations: bool, has_users: bool) -> list[str]:
    """Those of `frames.csv`."""
    left_out = _OF_STATIONS * (not has_stations) + _OF_USERS * (not has_users)
    names = [name for name in RECORD.names or () if name not in left_out]
    return [*names[:_BEFORE_VERSION], "format_version", *names[_BEFORE_VERSION:]]


def with_rx_beam(records: np.ndarray, rx_beams: int) -> np.ndarray:
    """If the receiver has several beams, `chosen` is a pair, and a further field has its beam."""
    if rx_beams == 1:
        return records
    wider = np.empty(len(records), [*RECORD.descr, ("rx_beam", "i8")])
    wider[list(RECORD.names or ())], wider["rx_beam"] = records, records["chosen"] % rx_beams
    return wider


def as_csv(records: np.ndarray, names: list[str]) -> bytes:
    fields = [name for name in names if name != "format_version"]
    forms = ["%d" if records.dtype[name].kind == "i" else "%.6g" for name in fields]
    forms.insert(_BEFORE_VERSION, str(RECORDS_VERSION))
    line = ",".join(forms) + "\n"
    return "".join(line % values for values in records[fields].tolist()).encode()


def _added(total: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.asarray(np.cumsum(np.concatenate([total[None], terms]), axis=0)[-1])


def _means(sums: np.ndarray) -> dict[str, np.ndarray]:
    """From sums with the columns along their first axis; NaN where nothing was counted."""
    levels = sums[1 + len(_MEANS) :]
    with np.errstate(invalid="ignore"):
        means = [*(sums[1 : 1 + len(_MEANS)] / sums[0]), *(levels[::2] / levels[1::2])]
    return dict(zip(_MEANS + _LEVELS, means, strict=True))


class Scoreboard:
    """Takes records in order, in pieces of any size. NaN marks what a radio cannot know."""

    def __init__(self, episodes_per_point: int = 5) -> None:
        self._episodes = 0
        # Sums are rows of the frame count, a column for each of _MEANS, and for each of _LEVELS
        # its sum and its count.
        width = 1 + len(_MEANS) + 2 * len(_LEVELS)
        self._losses = np.zeros(round(MAX_LOSS_DB / _LOSS_STEP_DB) + 1, np.int64)
        self._open_episode = -1
        self._open = np.zeros(width)
        self._closed = np.zeros(width)
        self._products = np.zeros((3, 3))
        self._per_point = episodes_per_point
        self._curve = np.zeros((MAX_CURVE_POINTS, width))

    def add(self, records: np.ndarray) -> None:
        from beamtrack.phy.tally import tally

        if not records["scored"].all():
            records = records[records["scored"] == 1]
        episode = records["episode"]
        sums = np.zeros((2 + np.count_nonzero(episode[1:] != episode[:-1]), len(self._open)))
        sums[0] = self._open
        sums = sums[: tally(records, self._open_episode, sums, self._losses, _LOSS_STEP_DB)]
        if len(records) == 0:
            return
        closed = sums[:-1]
        self._closed = _added(self._closed, closed)
        self._products = _added(self._products, closed[:, :3, None] * closed[:, None, :3])
        numbers = np.maximum(self._episodes - 1 + np.arange(len(sums)), 0)
        self._episodes += len(closed)
        while self._episodes // self._per_point >= MAX_CURVE_POINTS:
            halved = self._curve[::2] + self._curve[1::2]
            self._curve = np.vstack([halved, np.zeros_like(halved)])
            self._per_point *= 2
        new = np.vstack([sums[0] - self._open, sums[1:]])
        np.add.at(self._curve, numbers // self._per_point, new)
        self._open, self._open_episode = sums[-1], episode[-1]

    @property
    def _total(self) -> np.ndarray:
        return np.asarray(self._closed + self._open)

    def summary(self) -> dict[str, Any]:
        frames = self._total[0]
        figures: dict[str, Any] = _means(self._total)
        below = self._losses.cumsum()
        p95_db = _LOSS_STEP_DB * np.searchsorted(below, 0.95 * below[-1])
        figures["power_loss_p95_db"] = np.nan if np.isnan(figures["power_loss_db"]) else p95_db
        products = self._products + np.outer(self._open[:3], self._open[:3])
        for column in (1, 2):
            figures[f"{_MEANS[column - 1]}_ci95"] = self._half_width(products, column)
        known = {key: None if np.isnan(value) else float(value) for key, value in figures.items()}
        return {"episodes": self._episodes, "frames": int(frames), **known}

    def recent(self) -> dict[str, Any]:
        """The counts so far, and the means over the last few groups of episodes."""
        end = (self._episodes - 1) // self._per_point + 1
        sums = self._curve[max(end - 2, 0) : end].sum(axis=0)
        counts = {"episodes": self._episodes, "frames": int(self._total[0])}
        return {**counts, **{name: float(mean) for name, mean in _means(sums).items()}}

    def curve(self) -> dict[str, np.ndarray]:
        """The means over consecutive groups of episodes; `episode` is each group's end."""
        sums = self._curve[self._curve[:, 0] > 0]
        ends = np.minimum(self._per_point * np.arange(1, len(sums) + 1), self._episodes)
        return {"episode": ends, "frames": sums[:, 0], **_means(sums.T)}

    def _half_width(self, products: np.ndarray, column: int) -> float:
        """Of a ratio of sums over independent episodes, by the delta method."""
        from scipy.special import stdtrit

        count, frames = self._episodes, self._total[0]
        if count < 2:
            return np.nan
        mean = self._total[column] / frames
        squares = products[column, column] - 2 * mean * products[0, column]
        squares += mean**2 * products[0, 0]
        error = np.sqrt(np.maximum(squares, 0.0) * count / (count - 1)) / frames
        return float(stdtrit(count - 1, 0.975) * error)
