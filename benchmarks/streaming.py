"""The streaming engine as a user meets it: speed, memory, start-up and failure."""

import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

COMMAND = [sys.executable, "-m", "beamtrack"]
FRAME_S = 0.02


def start(*arguments: str) -> tuple[subprocess.Popen[str], dict[str, int]]:
    """A run of `highway`, once its processes are up."""
    command = [*COMMAND, "run", "highway", "--json", *arguments]
    run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    pids: dict[str, int] = {}
    while len(pids) < 3:
        line = run.stderr.readline()
        if not line:
            sys.exit("the run did not start")
        pids |= {m[1]: int(m[2]) for m in re.finditer(r"process (\w+) \(pid (\d+)", line)}
    return run, pids


def measure(episodes: int) -> tuple[dict[str, float], float]:
    """The summary, and the peak memory of the three processes together in MB."""
    with tempfile.TemporaryDirectory() as out:
        run, pids = start("--set", f"episodes={episodes}", "--out", out)
        peak = 0
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(psutil.Process(p).memory_info().rss for p in pids.values()))
            time.sleep(0.2)
        return json.loads(run.communicate()[0]), peak / 1e6


def seconds(command: list[str], repeats: int = 1, **environment: str) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env={**os.environ, **environment})
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(repeats))


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first, second = (seconds([*COMMAND, "run", "highway"], BEAMTRACK_CACHE=cache) for _ in "12")
    print(f"highway: {first:.1f} s with an empty cache (target 60), then {second:.1f} s")
    bare = seconds([sys.executable, "-c", "import numpy"], 7)
    for arguments in ("--help", "check highway", "check hil"):
        took = seconds([*COMMAND, *arguments.split()], 7)
        print(f"{arguments}: {took:.2f} s (target 0.5), {took / bare:.1f} times importing NumPy")

    (short, short_mb), (long, long_mb) = measure(200), measure(2000)
    rate = long["frames"] / long["wall_s"]
    print(
        f"three processes: {rate:,.0f} frames/s, {rate * FRAME_S:.0f} times real time (target 20)"
    )
    print(
        f"memory: {short_mb:.0f} MB at {short['frames']} frames, {long_mb:.0f} MB at "
        f"{long['frames']}; ratio {long_mb / short_mb:.3f} (target flat)"
    )

    for victim in ("link", "policy", "learner"):
        run, pids = start("--set", "episodes=1000000")
        time.sleep(1)
        began = time.perf_counter()
        os.kill(pids[victim], signal.SIGKILL)
        run.communicate()
        print(f"{victim} killed: the run ends in {time.perf_counter() - began:.2f} s (target 2)")


if __name__ == "__main__":
    main()
