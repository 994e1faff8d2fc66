"""Missed deadlines in 3000 paced frames while the DR-VAE trains, beside a bare echo's.

The policy runs in the link's process, as in `hil`, and then in one of its own.
"""

import time

from _real_time import echo, paced_highway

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


def main() -> None:
    print("policy's process  frames  models  latency p50  p99 us  deadlines  missed")
    for process in ("link", "policy"):
        settings = {"episodes": EPISODES, "learner": "drvae", "policy.process": process}
        summary = paced_highway(settings, Pacer())
        ours = summary["pacing"]
        print(
            f"{process:16}  {ours['frames']:6}  {summary['model_updates']:6}  "
            f"{ours['latency_p50_us']:11.0f}  {ours['latency_p99_us']:6.0f}  "
            f"{ours['deadlines']:9}  {ours['miss_rate']:6.2%}"
        )
    theirs = echo_miss_rate(Pacer().lead_slots)
    print(
        f"a bare echo, with no learner beside it, missed {theirs:.2%}; target: under {TARGET:.0%}"
    )


if __name__ == "__main__":
    main()
