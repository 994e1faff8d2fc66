"""Missed deadlines in 3000 paced frames while the DR-VAE trains, beside a bare echo's."""

import time

from _real_time import echo, paced_highway

from beamtrack.blocks.pacer import Pacer
from beamtrack.radio.timing import wait_until

EPISODES, FRAMES = 60, 3000
SLOT_S, FRAME_S = 400e-6, 20e-3
TARGET = 0.01


def echo_miss_rate(lead_slots: int) -> float:
    """On the same schedule: a trip before each frame, and one in a feedback slot."""
    misses = 0
    with echo() as round_trip:
        first = time.perf_counter() + FRAME_S
        for frame in range(FRAMES):
            for release, due in ((-lead_slots, 0), (3, 4)):
                wait_until(first + frame * FRAME_S + release * SLOT_S)
                round_trip()
                misses += time.perf_counter() > first + frame * FRAME_S + due * SLOT_S
    return misses / (2 * FRAMES)


def main() -> None:
    pacer = Pacer()
    summary = paced_highway({"episodes": EPISODES, "learner": "drvae"}, pacer)
    ours, theirs = summary["pacing"], echo_miss_rate(pacer.lead_slots)
    print(
        f"{ours['frames']} frames, {summary['model_updates']} models taken, "
        f"latency p50 {ours['latency_p50_us']:.0f} us and p99 {ours['latency_p99_us']:.0f} us"
    )
    print(
        f"missed {ours['misses']} of {ours['deadlines']} deadlines: {ours['miss_rate']:.2%} "
        f"(target: under {TARGET:.0%}); a bare echo, with no learner beside it: {theirs:.2%}"
    )


if __name__ == "__main__":
    main()
