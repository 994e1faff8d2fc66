"""Missed deadlines in 3000 paced frames while the DR-VAE trains, beside a bare echo's.

On `highway` the policy runs in the link's process, and then in one of its own. `hil` adds the
exchange of samples with the emulator, and the synchroniser's search.
"""

import time
from typing import Any

from _real_time import echo, paced_highway

import beamtrack
from beamtrack.blocks.pacer import Pacer
from beamtrack.radio.timing import AWAKE_S, wait_until

EPISODES, FRAMES = 60, 3000
SLOT_S, FRAME_S = 400e-6, 20e-3
TARGET = 0.01


def echo_miss_rate(lead_slots: int) -> float:
    """On the same schedule: a trip before each frame, and one in a feedback slot."""
    misses = 0
    with echo() as round_trip:
        first = time.perf_counter() + FRAME_S
        for frame in range(FRAMES):
            for release, due, awake_s in ((-lead_slots, 0, 0), (3, 4, AWAKE_S)):
                wait_until(first + frame * FRAME_S + release * SLOT_S, awake_s)
                round_trip()
                misses += time.perf_counter() > first + frame * FRAME_S + due * SLOT_S
    return misses / (2 * FRAMES)


def show(case: str, summary: dict[str, Any]) -> None:
    ours = summary["pacing"]
    print(
        f"{case:26}{ours['frames']:6}  {summary['model_updates']:6}  "
        f"{ours['latency_p50_us']:11.0f}  {ours['latency_p99_us']:6.0f}  "
        f"{ours['deadlines']:9}  {ours['miss_rate']:6.2%}"
    )


def main() -> None:
    print(f"{'':26}frames  models  latency p50  p99 us  deadlines  missed")
    for process in ("link", "policy"):
        settings = {"episodes": EPISODES, "learner": "drvae", "policy.process": process}
        show(f"highway, policy in {process}", paced_highway(settings, Pacer()))
    for slot_s in (SLOT_S, 5 * SLOT_S):
        settings = {"episodes": round(EPISODES * SLOT_S / slot_s), "radio.slot_s": slot_s}
        summary = beamtrack.run("hil", {"paced": True, **settings}).summary
        show(f"hil, slots of {1e6 * slot_s:.0f} us", summary)
    theirs = echo_miss_rate(Pacer().lead_slots)
    print(
        f"a bare echo, with no learner beside it, missed {theirs:.2%}; target: under {TARGET:.0%}"
    )


if __name__ == "__main__":
    main()
