"""The scores of handover (TR 36.839, 5.2), and the most that any choice of stations could give."""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy import handover
from beamtrack.phy.handover import EVENTS, new_connection
from beamtrack.phy.link import Link
from beamtrack.support.jit import kernel

EVENTS_VERSION = 1
EVENTS_HEADER = b"episode,frame,time_s,scored,event,source,target,ping_pong,stay_s,format_version\n"
# A return to the last station after a shorter stay than this is a ping-pong.
PING_PONG_S = 1.0
_FAILURES = "command_lost", "failed_in_preparation", "target_failed"


class Bound(NamedTuple):
    """The Viterbi recursion over stations, with each on its best beam and no training.

    V_t(s) = max(V_t-1(s) + r_t(s), max V_t-n + lit · r_t(s)), for an interruption that ends in its
    n-th frame and leaves the share `lit` of it. value: [stations]. best: the last n maxima.
    """

    free_frames: int
    lit: float
    value: np.ndarray
    best: np.ndarray


def new_bound(link: Link) -> Bound:
    own = new_connection(link)
    frames = max(-(-own.interruption_slots // link.slots), 1)
    room = np.zeros(own.station.max() + 1), np.zeros(frames)
    return Bound(own.free_frames, frames - own.interruption_slots / link.slots, *room)


@kernel
def add_to_bound(own: Bound, frames: np.ndarray, rates: np.ndarray) -> float:
    """What these frames add. frames: the UE's age in each. rates: [frames, stations]."""
    added = 0.0
    for row, frame in enumerate(frames):
        if frame == 0:
            own.value.fill(0.0)
            own.best.fill(0.0)
        before, changed = own.value[own.value.argmax()], own.best[frame % len(own.best)]
        for station, rate in enumerate(rates[row]):
            kept = before if frame < own.free_frames else own.value[station]
            own.value[station] = max(kept + rate, changed + own.lit * rate)
        after = own.best[frame % len(own.best)] = own.value[own.value.argmax()]
        added += after - before
    return added


class MobilityBoard:
    """Takes frames in order, in pieces of any size."""

    def __init__(self, link: Link) -> None:
        self._link, self._bound = link, new_bound(link)
        self._counts = dict.fromkeys((*EVENTS, "ping_pong", "stay"), 0)
        self._frames, self._outage, self._bound_sum, self._stay_s = 0, 0.0, 0.0, 0.0
        # The last handover, unless a failure came after it: its UE, time and source.
        self._last: tuple[int, float, int] | None = None
        self._arrivals = 0
        add_to_bound(self._bound, np.zeros(0, np.int64), np.zeros((0, 1)))

    def add(self, records: np.ndarray, service: np.ndarray, rates: np.ndarray) -> bytes:
        """rates: [frames, stations] in bit/s/Hz, or NaN. Returns the lines of the events' table."""
        scored = records["scored"] == 1
        self._frames += int(scored.sum())
        self._outage += service["outage"][scored].sum()
        if not np.isnan(rates).any():
            self._bound_sum += add_to_bound(self._bound, service["age"][scored], rates[scored])
        elif scored.any():
            self._bound_sum = np.nan
        arrives = service["age"] == 0
        users = self._arrivals + np.cumsum(arrives)
        self._arrivals += int(arrives.sum())
        lines = [
            self._event(name, int(users[row]), records[row], service[row])
            for row in np.flatnonzero(service["events"])
            for bit, name in enumerate(EVENTS)
            if service["events"][row] >> bit & 1
        ]
        return "".join(lines).encode()

    def _event(self, name: str, user: int, record: Any, service: Any) -> str:
        episode, frame, scored = (int(record[key]) for key in ("episode", "frame", "scored"))
        source, target, stay_s = int(service["source"]), int(service["target"]), None
        slot = service["dark_slots"] * (name in ("handover", "reestablished"))
        time_s, is_ping_pong = frame * self._link.frame_s + slot * self._link.slot_s, False
        if name == "handover":
            age_s = time_s + (int(service["age"]) - frame) * self._link.frame_s
            if self._last and self._last[0] == user:
                stay_s = age_s - self._last[1]
                is_ping_pong = target == self._last[2] and stay_s < PING_PONG_S - 1e-9
            self._last = user, age_s, source
        elif service["events"] & handover.REESTABLISHED:
            self._last = None
        if scored:
            self._counts[name] += 1
            self._counts["ping_pong"] += int(is_ping_pong)
            self._counts["stay"] += stay_s is not None
            self._stay_s += stay_s or 0.0
        stay, to = "" if stay_s is None else f"{stay_s:.6g}", "" if name == EVENTS[0] else target
        facts = episode, frame, f"{time_s:.9g}", scored, name, source, to, int(is_ping_pong), stay
        return ",".join(map(str, (*facts, EVENTS_VERSION))) + "\n"

    def summary(self) -> dict[str, Any]:
        counts, frames = self._counts, self._frames or np.nan
        failures = sum(counts[name] for name in _FAILURES)
        means = {
            "outage": self._outage / frames,
            "se_bound": self._bound_sum / frames,
            "time_of_stay_s": self._stay_s / (counts["stay"] or np.nan),
            "handovers_per_s": counts["handover"] / frames / self._link.frame_s,
            "handover_failure_rate": failures / (failures + counts["handover"] or np.nan),
        }
        return {
            "handovers": counts["handover"],
            "ping_pongs": counts["ping_pong"],
            "handover_failures": failures,
            "link_failures": counts["link_failure"],
            **{name: None if np.isnan(mean) else float(mean) for name, mean in means.items()},
        }
