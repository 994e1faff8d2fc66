"""Time and peak memory of a first run of each ray-traced flowgraph, beside a cached run.

Run as `python benchmarks/ray_tracing.py`. It exits with 1 if a first run misses its target.
A first run starts with nothing cached: no paths, no policy, no numba or Dr.Jit kernels.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

TARGET_S, TARGET_MB = 120, 2000
SAMPLE_S = 0.1


def processor_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(flowgraph: str, home: str) -> tuple[float, float, float]:
    """Wall and processor seconds, and the peak of all its processes' resident megabytes."""
    # Dr.Jit keeps its kernels in the home folder.
    environment = {**os.environ, "HOME": home, "BEAMTRACK_CACHE": str(Path(home, "cache"))}
    command = [sys.executable, "-m", "beamtrack", "run", flowgraph, "--json"]
    start, spent, peak = time.monotonic(), processor_s(), 0
    with tempfile.TemporaryFile("w+") as log:
        with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=log) as run:
            while run.poll() is None:
                with suppress(psutil.Error):
                    family = [run, *run.children(recursive=True)]
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(SAMPLE_S)
        if run.returncode:
            log.seek(0)
            sys.exit(log.read())
    return time.monotonic() - start, processor_s() - spent, peak / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flowgraphs", nargs="*", default=["sionna-canyon", "sionna-city"])
    flowgraphs = parser.parse_args().flowgraphs
    print(f"target for a first run: {TARGET_S} s and {TARGET_MB} MB")
    print(f"{'':24}{'wall, s':>9}{'/ cached':>10}{'CPU, s':>9}{'peak, MB':>10}{'/ cached':>10}")
    met = True
    for flowgraph in flowgraphs:
        with tempfile.TemporaryDirectory() as home:
            first, cached = measure(flowgraph, home), measure(flowgraph, home)
        for label, (wall_s, cpu_s, peak_mb) in (("first", first), ("cached", cached)):
            print(
                f"{flowgraph + ', ' + label:24}{wall_s:9.1f}{wall_s / cached[0]:10.1f}"
                f"{cpu_s:9.1f}{peak_mb:10.0f}{peak_mb / cached[2]:10.1f}",
                flush=True,
            )
        met &= first[0] <= TARGET_S and first[2] <= TARGET_MB
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
