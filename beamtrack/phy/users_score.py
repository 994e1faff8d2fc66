"""The scores of several users: the sum of their rates, and how fairly it is shared."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

WORST_SHARE = 0.05
_OF_CELL = "users", "probes", "overhead"
_OF_USER = "se_delivered", "share", "reports", "power_loss_db"


def jain(rates: np.ndarray) -> float:
    """(Σx)² / (n Σx²): 1 where all are equal, and 1/n where one has all."""
    squares = len(rates) * np.square(rates).sum()
    return float(rates.sum() ** 2 / squares) if squares else np.nan


class ByPass:
    """Takes the records of users' frames in the order of time, and gives them back by whole passes.

    Arrays that go with the records come back with them; of the first, only a pass's `last` rows.
    """

    def __init__(self, last: int) -> None:
        self._last = last
        self._open: dict[int, list[list[np.ndarray]]] = {}

    def add(self, present: int, records: np.ndarray, *beside: np.ndarray) -> Iterator[list[Any]]:
        """`present` has a bit for each user who is still there."""
        episodes, firsts = np.unique(records["episode"], return_index=True)
        for episode in episodes[firsts.argsort()]:
            rows = np.flatnonzero(records["episode"] == episode)
            parts = self._open.get(user := records["user"].item(rows[0]))
            if parts and parts[0][0]["episode"][0] != episode:
                yield self._close(user)
            parts = self._open.setdefault(user, [])
            parts.append([each[rows] for each in (records, *beside)])
            if len(parts) > 1:
                parts[-1][1] = np.concatenate([parts[-2][1], parts[-1][1]])[-self._last :]
                parts[-2][1] = parts[-2][1][:0].copy()
        yield from self.close(present)

    def close(self, present: int = 0) -> Iterator[list[Any]]:
        for user in [user for user in self._open if not present >> user & 1]:
            yield self._close(user)

    def _close(self, user: int) -> list[Any]:
        return [np.concatenate(each) for each in zip(*self._open.pop(user), strict=True)]


class UsersBoard:
    """Takes a whole pass at a time. A frame of n users counts 1/n in each one's record."""

    def __init__(self, users: int) -> None:
        self._cell = np.zeros(1 + len(_OF_CELL))
        self._users = np.zeros((users, 2 + len(_OF_USER)))
        self._passes = array("d")

    def add(self, records: np.ndarray) -> None:
        if len(records := records[records["scored"] == 1]) == 0:
            return
        weight = 1 / records["users"]
        self._cell += [weight.sum(), *(weight @ records[name] for name in _OF_CELL)]
        sums = [records[name].sum() for name in _OF_USER]
        self._users[records["user"][0]] += [1, len(records), *sums]
        self._passes.append(records["se_delivered"].mean())

    def table(self) -> dict[str, Sequence[Any]]:
        """Each user's passes and frames, and its means over those."""
        (users,) = np.nonzero(self._users[:, 1])
        passes, frames, *sums = self._users[users].T
        counts = {"user": users, "passes": passes.astype(int), "frames": frames.astype(int)}
        means = {name: total / frames for name, total in zip(_OF_USER, sums, strict=True)}
        return {name: column.tolist() for name, column in (counts | means).items()}

    def summary(self) -> dict[str, float | None]:
        if not self._passes:
            return {}
        frames, passes = self._cell[0], np.array(self._passes)
        users, probes, overhead = self._cell[1:] / frames
        figures = {
            "probes_per_frame": probes,
            "overhead": overhead,
            "users_present": users,
            "reports_per_frame": self._users[:, 2 + _OF_USER.index("reports")].sum() / frames,
            "se_sum": self._users[:, 2 + _OF_USER.index("se_delivered")].sum() / frames,
            "se_p5": np.quantile(passes, WORST_SHARE),
            "jain": jain(np.array(self.table()["se_delivered"])),
            "jain_of_passes": jain(passes),
        }
        return {name: None if np.isnan(value) else float(value) for name, value in figures.items()}
