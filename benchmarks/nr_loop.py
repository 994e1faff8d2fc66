"""hold, PBVI and gain-aware in the nr flowgraph: throughput, overhead and time in failure.

The settings of hold and PBVI are chosen on passes that are not scored. All then drive the same
scored passes, and start each run with no knowledge of the dynamics.
"""

import argparse
import importlib.util
import logging
import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import beamtrack

Settings = dict[str, Any]

COMMON = {"learner": "baum-welch", "sync_learning": True, "placement": "single"}
TUNING_SEED, TUNING_PASSES = 1000, 10
BANDWIDTH_MHZ = 95.04
TARGET_SHARE, TARGET_FRAMES_PER_S = 0.25, 50
HOLD = [
    {"policy": "hold", "policy.sweep_period": period, "policy.smoothing": smoothing}
    for period, smoothing in ((1, 0), (1, 0.5), (2, 0), (2, 0.5), (3, 0), (4, 0))
]
# The paper's detector expects the same SNR in every sector, which takes power control.
PBVI = [{"policy": "pbvi", "channel.max_power_ratio_db": range_db} for range_db in (0, 30, 40)]


def tuned(choices: list[Settings]) -> Settings:
    def throughput_mbps(settings: Settings) -> float:
        run = {**COMMON, **settings, "episodes": TUNING_PASSES, "seed": TUNING_SEED}
        figure = beamtrack.run("nr", run).summary["throughput_mbps"]
        print(f"tuning: {figure:.1f} Mbit/s with {settings}", flush=True)
        return float(figure)

    return max(choices, key=throughput_mbps)


def scored(settings: Settings, passes: int, seeds: int) -> tuple[pd.Series, np.ndarray]:
    """The means over the seeds, and each pass's throughput."""
    summaries, by_pass = [], []
    for seed in range(seeds):
        wall, cpu = time.perf_counter(), time.process_time()
        result = beamtrack.run("nr", {**COMMON, **settings, "episodes": passes, "seed": seed})
        spent = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
        summaries.append({**result.summary, **spent})
        by_pass += list(BANDWIDTH_MHZ * result.frames.groupby("episode")["se_delivered"].mean())
    return pd.DataFrame(summaries).mean(numeric_only=True), np.array(by_pass)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=20, help="in each scored run")
    parser.add_argument("--seeds", type=int, default=2, help="scored runs of each policy")
    options = parser.parse_args()
    if importlib.util.find_spec("sionna") is None:
        print("skipped: Sionna is not installed")
        return
    logging.getLogger("beamtrack").setLevel(logging.ERROR)

    best_hold = tuned(HOLD)
    baseline = scored(best_hold, options.passes, options.seeds)
    rare_hold = {"policy": "hold", "policy.sweep_period": 4 * best_hold["policy.sweep_period"]}
    budget = round(TARGET_SHARE * float(baseline[0].probes_per_frame), 2)
    others = [rare_hold, tuned(PBVI), {"policy": "gain-aware", "policy.probes": budget}]
    rows = [(best_hold, baseline), *((s, scored(s, options.passes, options.seeds)) for s in others)]
    print("Mbit/s  against hold  CSI-RS elements  overhead  in failure  frames/s (by CPU)")
    for settings, (mean, by_pass) in rows:
        gains = by_pass - baseline[1]
        half_width = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains)
        print(
            f"{mean.throughput_mbps:6.1f}  {gains.mean():+6.1f} ± {half_width:3.1f}  "
            f"{mean.csi_rs_elements_per_frame:15.0f}  {mean.overhead:8.2%}  "
            f"{mean.time_in_failure:10.2%}  {mean.frames / mean.wall:8.0f} "
            f"({mean.frames / mean.cpu:.0f})  {settings}"
        )
    print(f"with the best beam in every frame: {BANDWIDTH_MHZ * baseline[0].se_oracle:.1f} Mbit/s")
    print(
        f"target: gain-aware has hold's throughput with {TARGET_SHARE:.0%} of its CSI-RS, "
        f"and {TARGET_FRAMES_PER_S} frames/s"
    )


if __name__ == "__main__":
    main()
