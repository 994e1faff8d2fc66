"""The matched filter block against GNU Radio's native chain, on the same samples."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Burst
from beamtrack.blocks.matched_filter import MatchedFilter
from beamtrack.phy.beacon import complex_normal, zadoff_chu

SYSTEM_PYTHON = "/usr/bin/python3"
# Symbols in a beacon, and beacons in a burst: a usual round, the longest, many rounds, full slots.
CASES = ((64, 4), (64, 49), (64, 1024), (40_000, 4))
SECONDS, REPEATS = 0.3, 3
TARGET_RATIO, TARGET_MSPS = 3, 100
CHAIN = """
import sys, time
import numpy as np
from gnuradio import blocks, gr

samples, beacon = (np.load(f"{sys.argv[1]}/{name}.npy") for name in ("samples", "beacon"))
count, rates = 2**25 // len(beacon), []
for _ in range(int(sys.argv[2])):
    top, product, sink = gr.top_block(), blocks.multiply_conjugate_cc(), blocks.vector_sink_f()
    top.connect(blocks.vector_source_c(samples.ravel(), True), (product, 0))
    top.connect(blocks.vector_source_c(beacon, True), (product, 1))
    power, head = blocks.complex_to_mag_squared(), blocks.head(4, count)
    total = blocks.integrate_cc(len(beacon))
    top.connect(product, total, power, head, sink)
    began = time.perf_counter()
    top.run()
    # The chain goes on filling its buffers after `head` is done, and that work counts.
    rates.append(total.nitems_read(0) / (time.perf_counter() - began))
np.save(f"{sys.argv[1]}/gamma.npy", np.array(sink.data()[: len(samples)]) / len(beacon))
print(max(rates))
"""


def ours(samples: np.ndarray) -> tuple[float, list[float]]:
    block = MatchedFilter()
    block(link=LinkBlock(symbols=samples.shape[1]).plain_link(1))
    burst, rates = Burst(0, 0, 0, [0] * len(samples), samples), []
    for _ in range(REPEATS):
        began, calls = time.perf_counter(), 0
        while (spent := time.perf_counter() - began) < SECONDS:
            (result,) = block(burst=burst)
            calls += 1
        rates.append(calls * samples.size / spent)
    return max(rates), result.gamma


def theirs(samples: np.ndarray) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "samples.npy"), samples)
        np.save(Path(folder, "beacon.npy"), zadoff_chu(samples.shape[1]))
        printed = subprocess.check_output([SYSTEM_PYTHON, "-c", CHAIN, folder, str(REPEATS)])
        return float(printed.split()[-1]), np.load(Path(folder, "gamma.npy"))


def main() -> None:
    if subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio"], capture_output=True).returncode:
        print("skipped: GNU Radio is not installed")
        return
    print("symbols  beacons a burst  beamtrack Msamples/s  GNU Radio Msamples/s  ratio")
    for symbols, rows in CASES:
        samples = complex_normal(np.random.default_rng(0), (rows, symbols))
        (fast, gamma), (native, expected) = ours(samples), theirs(samples)
        np.testing.assert_allclose(gamma, expected, rtol=1e-2, atol=1e-4)
        rates = f"{fast / 1e6:20.0f}  {native / 1e6:20.0f}"
        print(f"{symbols:7}  {rows:15}  {rates}  {fast / native:5.1f}")
    print(f"target: a ratio of {TARGET_RATIO}, and {TARGET_MSPS} Msamples/s at 40,000 symbols")


if __name__ == "__main__":
    main()
