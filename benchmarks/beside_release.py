"""The default `highway` in three processes, beside the last release: speed, start-up and `watch`.

The two trees take turns, and each figure is a median over rounds. Name parts to run only those.
"""

import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from _released import TREES, environment

COMMAND = [sys.executable, "-P", "-m", "beamtrack"]
OPENING_S, WATCHED_S = 3, 16
ENVIRONMENTS = {name: environment(name) for name in TREES}


def frames_a_second(tree: str, episodes: int = 300) -> float:
    command = [*COMMAND, "run", "highway", "--json", "--set", f"episodes={episodes}"]
    done = subprocess.run(command, env=ENVIRONMENTS[tree], check=True, capture_output=True)
    summary = json.loads(done.stdout)
    return summary["frames"] / summary["wall_s"]


def one_pass_s(tree: str, learner: str, cache: str | None = None) -> float:
    command = [*COMMAND, "run", "highway", "--set", "episodes=1", "--set", f"learner={learner}"]
    env = environment(tree, cache) if cache else ENVIRONMENTS[tree]
    began = time.perf_counter()
    subprocess.run(command, env=env, check=True, capture_output=True)
    return time.perf_counter() - began


def first_pass_s(tree: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return one_pass_s(tree, "baum-welch", cache)


def watched_share(tree: str) -> float:
    """In one run: while the window is open, over the time before and after."""
    env = ENVIRONMENTS[tree]
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "run", "highway", "--set", "episodes=1000000", "--out", out]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}

        def speed(seconds: float) -> float:
            before = Path(out, "frames.csv").read_bytes().count(b"\n")
            time.sleep(seconds)
            return (Path(out, "frames.csv").read_bytes().count(b"\n") - before) / seconds

        with subprocess.Popen(command, env=env, **pipes) as run:
            pid = next(m[1] for line in run.stderr if (m := re.search(r"link \(pid (\d+)", line)))
            before = speed(WATCHED_S / 2)
            # In a session of its own, as from a second terminal.
            watch = ["xvfb-run", "-a", *COMMAND, "watch", pid]
            with subprocess.Popen(watch, env=env, start_new_session=True) as watcher:
                time.sleep(OPENING_S)
                watched = speed(WATCHED_S)
                if watcher.poll() is not None:
                    sys.exit("watch failed")
                os.killpg(watcher.pid, signal.SIGTERM)
            after = speed(WATCHED_S / 2)
            run.terminate()
            run.communicate()
    return 2 * watched / (before + after)


PARTS: dict[str, tuple[str, Callable[[str], float], int]] = {
    "speed": ("frames/s", frames_a_second, 9),
    "start": ("one pass with Baum-Welch, s", lambda tree: one_pass_s(tree, "baum-welch"), 9),
    "torch": ("one pass with the DR-VAE, s", lambda tree: one_pass_s(tree, "drvae"), 5),
    "cold": ("one pass with an empty cache, s", first_pass_s, 1),
    "watch": ("share of the speed with watch open", watched_share, 3),
}


def main() -> None:
    for tree in TREES:
        one_pass_s(tree, "baum-welch")
        frames_a_second(tree, 10)
    print(f"{'':36}{'released':>10}{'now':>10}{'ratio':>7}")
    for label, measure, count in (PARTS[name] for name in sys.argv[1:] or PARTS):
        rounds = [
            (old := measure("released"), new := measure("now"), new / old) for _ in range(count)
        ]
        figures = map(statistics.median, zip(*rounds, strict=True))
        print("{:36}{:10.2f}{:10.2f}{:7.2f}".format(label, *figures), flush=True)


if __name__ == "__main__":
    main()
