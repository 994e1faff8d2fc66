"""gain-aware against the standard's hierarchy, for 16 users: the tables of docs/nr.md.

Each policy's settings are chosen in `wide-beams` on passes that are not scored. All then drive the
same scored passes. With --symbols, those runs are made again in `nr-cell`, from NR's waveforms.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import functools
import importlib.util
import json
import logging
from typing import Any

import numpy as np
from scipy import stats

import beamtrack
from beamtrack.support.markdown import markdown_table

Settings = dict[str, Any]

COMMON = {"scheduler": "round-robin", "sync_learning": True, "placement": "single"}
TUNING = {"seed": 1000, "episodes": 40}
BANDWIDTH_MHZ, QUARTER = 95.04, 0.25
PERIODS = 1, 2, 4, 8
KNOWN = {"map": {}, "sweeps": {"channel.survey": "sweeps"}, "nothing": {"policy.cold": True}}
# One at a time, after the period and the budget.
OPTIONS = {
    "size": (4, 12),
    "worth_db": (0.05,),
    "hysteresis_db": (2,),
    "smoothing": (0.3,),
    "drop_db": (1, 10),
    "ue_period": (16, 64),
}


@functools.cache
def _run(flowgraph: str, settings: str) -> tuple[dict[str, Any], np.ndarray]:
    chosen = COMMON | json.loads(settings)
    chosen |= {"learner.frozen": chosen["policy"] == "hierarchy"}
    result = beamtrack.run(flowgraph, chosen, engine="auto")
    # In blocks of time, since users who share frames are not independent.
    frames = result.frames.groupby("clock").se_delivered.sum()
    blocks = [part.mean() for part in np.array_split(frames.to_numpy(), 12)]
    return result.summary, BANDWIDTH_MHZ * np.array(blocks)


def run(settings: Settings, flowgraph: str = "wide-beams") -> tuple[dict[str, Any], np.ndarray]:
    return _run(flowgraph, json.dumps(settings, sort_keys=True))


def best(choices: list[Settings]) -> Settings:
    return max(choices, key=lambda each: run(each | TUNING)[0]["se_sum"])


def tuned_hierarchy(known: Settings) -> Settings:
    chosen = known | {"policy": "hierarchy", "probes": 8, "policy.options": {}}
    for name, values in [("report_period_frames", PERIODS), ("probes", (2, 4, 8, 16, 32))] * 2:
        chosen = best([chosen | {name: value} for value in values])
    for name, values in OPTIONS.items():
        others = [{"policy.options": chosen["policy.options"] | {name: v}} for v in values]
        chosen = best([chosen, *(chosen | other for other in others)])
    return chosen


def compare(known: Settings, scored: Settings, symbols: bool) -> None:
    hierarchy = tuned_hierarchy(known)
    print(f"the hierarchy's settings: {hierarchy}")
    spent = run(hierarchy | scored)[0]["probes_per_frame"]
    period = {"report_period_frames": hierarchy["report_period_frames"]}
    quarter = {"probes": round(QUARTER * spent, 2)}
    rows = {"`hierarchy`, at its best": hierarchy}
    leaner = [quarter | {"report_period_frames": each} for each in PERIODS]
    rows["`hierarchy`, with a quarter"] = best([hierarchy | each for each in leaner])
    for policy in ("gain-aware", "lookup")[: 1 if "policy.cold" in known else 2]:
        own = known | {"policy": policy}
        rows[f"`{policy}`, with a quarter"] = best([own | each for each in leaner])
        rows[f"`{policy}`, at its budget and period"] = own | period | {"probes": round(spent, 2)}
    plays = [("wide-beams", "round-robin"), ("wide-beams", "pf")]
    for flowgraph, scheduler in plays + [("nr-cell", "round-robin")] * symbols:
        lines, more = [], scored | {"scheduler": scheduler}
        baseline = run(hierarchy | more, flowgraph)[1]
        for name, settings in rows.items():
            if flowgraph == "nr-cell" and not name.startswith(("`gain", "`hierarchy`, at")):
                continue
            summary, blocks = run(settings | more, flowgraph)
            gain = blocks - baseline
            half_width = stats.t.ppf(0.975, len(gain) - 1) * stats.sem(gain)
            lines.append(
                [
                    name,
                    f"{20 * settings['report_period_frames']}",
                    f"{summary['probes_per_frame']:.1f}",
                    f"{summary['overhead']:.1%}",
                    f"{summary['throughput_sum_mbps']:.1f}",
                    f"{gain.mean():+.1f} ± {half_width:.1f}" if gain.any() else "",
                    f"{summary['power_loss_db']:.2f}",
                    f"{summary['frames'] / summary['wall_s']:.0f}",
                ]
            )
        header = ["policy", "ms", "CSI-RS", "overhead", "Mbit/s", "difference", "loss, dB"]
        print(f"\n{flowgraph}, {scheduler}\n{markdown_table([*header, 'frames/s'], lines)}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=96, help="in each scored run")
    parser.add_argument("--known", choices=KNOWN, action="append", help="by default all")
    parser.add_argument("--symbols", action="store_true", help="also run nr-cell, which is slow")
    options = parser.parse_args()
    if importlib.util.find_spec("sionna") is None:
        print("skipped: Sionna is not installed")
        return
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    for name in options.known or KNOWN:
        print(f"## All policies are given {name}", flush=True)
        compare(KNOWN[name], {"episodes": options.passes}, options.symbols)
    print("target: the hierarchy's best with a quarter of its CSI-RS, and more at its overhead")


if __name__ == "__main__":
    main()
