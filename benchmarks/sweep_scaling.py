"""Batch PBVI on `markov`: frames a second on two dask workers over one. The target ratio is 1.8."""

import tempfile
import time
from pathlib import Path

from beamtrack.studies.sweep_cluster import Cluster
from beamtrack.studies.sweep_grid import plan_sweep
from beamtrack.studies.sweep_runner import Runner

SETTINGS = {"policy": "pbvi", "learner": "truth", "episodes": "5000"}
SEEDS = 16
REPEATS = 3
TARGET = 1.8


def frames_a_second(workers: int) -> float:
    """The best of a few sweeps, after one that starts the workers and loads their kernels."""
    jobs = plan_sweep("markov", {}, SETTINGS, SEEDS, "batch").jobs
    rates = []
    with Cluster(workers) as cluster:
        for _ in range(1 + REPEATS):
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                records = Runner(Path(folder), cluster).records("runs", jobs)
                seconds = time.perf_counter() - start
            rates.append(sum(record.figures["frames"] for record in records) / seconds)
    return max(rates[1:])


def main() -> None:
    one, two = frames_a_second(1), frames_a_second(2)
    print(f"{SEEDS} runs of {SETTINGS['episodes']} episodes, start-up apart")
    print(f"one worker   {one:10,.0f} frames/s")
    print(f"two workers  {two:10,.0f} frames/s")
    print(f"ratio        {two / one:10.2f}  (target {TARGET} or more)")


if __name__ == "__main__":
    main()
