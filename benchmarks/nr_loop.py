"""gain-aware against the standard's hierarchy, for 16 users: the table of docs/nr.md.

Each policy's settings are chosen in `wide-beams` on passes that are not scored. All then drive the
same scored passes. With --symbols, they drive them in `nr-cell` too, from NR's waveforms.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import functools
import importlib.util
import json
import logging
import sys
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
    print(flowgraph, settings, file=sys.stderr)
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


def entrants(known: Settings, scored: Settings) -> dict[str, Settings]:
    """The tuned hierarchy first, and then the others at a quarter and at all of its CSI-RS."""
    hierarchy = tuned_hierarchy(known)
    spent = run(hierarchy | scored)[0]["probes_per_frame"]
    equal = {"report_period_frames": hierarchy["report_period_frames"], "probes": round(spent, 2)}
    leaner = [{"probes": round(QUARTER * spent, 2), "report_period_frames": n} for n in PERIODS]
    rows = {"`hierarchy`, at its best": hierarchy}
    rows["`hierarchy`, with a quarter"] = best([hierarchy | each for each in leaner])
    for policy in ("gain-aware", "lookup")[: 1 if "policy.cold" in known else 2]:
        own = known | {"policy": policy}
        rows[f"`{policy}`, with a quarter"] = best([own | each for each in leaner])
        rows[f"`{policy}`, at equal overhead"] = own | equal
    return {name: settings | scored for name, settings in rows.items()}


def throughput(settings: Settings, baseline: Settings, flowgraph: str, scheduler: str) -> str:
    """The baseline's own in Mbit/s; for any other, the difference with its 95% interval."""
    (summary, blocks), (_, baseline_blocks) = (
        run(each | {"scheduler": scheduler}, flowgraph) for each in (settings, baseline)
    )
    if settings == baseline:
        return f"{summary['throughput_sum_mbps']:.1f}"
    gain = blocks - baseline_blocks
    half_width = stats.t.ppf(0.975, len(gain) - 1) * stats.sem(gain)
    return f"{gain.mean():+.1f} ± {half_width:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=96, help="in each scored run")
    parser.add_argument("--known", choices=KNOWN, action="append", help="default: map, nothing")
    parser.add_argument("--symbols", action="store_true", help="also run nr-cell, which is slow")
    options = parser.parse_args()
    if importlib.util.find_spec("sionna") is None:
        print("skipped: Sionna is not installed")
        return
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    plays = {
        "round robin": ("wide-beams", "round-robin"),
        "proportional fair": ("wide-beams", "pf"),
    }
    if options.symbols:
        plays["round robin in `nr-cell`"] = "nr-cell", "round-robin"
    lines = []
    for known in options.known or ("map", "nothing"):
        rows = entrants(KNOWN[known], {"episodes": options.passes, "scheduler": "round-robin"})
        baseline = next(iter(rows.values()))
        for name, settings in rows.items():
            summary = run(settings)[0]
            lines.append(
                [
                    known if settings is baseline else "",
                    name,
                    f"{20 * settings['report_period_frames']}",
                    f"{summary['probes_per_frame']:.1f}",
                    f"{summary['overhead']:.1%}",
                    f"{summary['power_loss_db']:.2f}",
                    *(throughput(settings, baseline, *play) for play in plays.values()),
                ]
            )
    header = ["all are given", "policy", "reports, ms", "CSI-RS a frame", "overhead", "loss, dB"]
    print(markdown_table([*header, *plays], lines))


if __name__ == "__main__":
    main()
