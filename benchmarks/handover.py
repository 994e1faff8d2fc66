"""Handover: the tables of docs/stations.md, and the batch engine's speed against the stations."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import importlib.util
import logging
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from _stations_worlds import FAMILIES, HELD_OUT, world

import beamtrack
from beamtrack.support.markdown import markdown_table

REAL = {"report_error_db": 1, "report": "nr", "report_delay_frames": 1}
EXACT = {"report_error_db": 0, "report": "all", "report_delay_frames": 0}
PASSES, WORLDS = 300, 6
LTM, OURS = {"policy": "ltm"}, {"policy": "gain-aware", "probes": 4}
SWEPT, COLD = OURS | {"survey": "sweeps"}, OURS | {"policy.cold": True}
ON_CORRIDOR = {
    "`a3` at 3 dB, 160 ms and k = 4": {"policy": "a3", "policy.cold": True},
    "`a3`, tuned": {"policy": "a3"},
    "`ltm`, tuned": LTM,
    "`ltm`, tuned at 12 probes, its best budget": LTM | {"probes": 12},
    "`ltm`, tuned at 4 probes": LTM | {"probes": 4},
    "`pbvi` under `ltm`": {"policy": "pbvi"},
    "`gain-aware`, from the site map": OURS,
    "`gain-aware`, from 20 passes of sweeps": SWEPT,
    "`gain-aware`, from cold": COLD,
}
COMPARED = {"`ltm`": LTM, "map": OURS, "sweeps": SWEPT, "cold": COLD}
# Full sweeps cost ltm much of the frame, so it is also given the best of these, in hindsight.
BUDGETS = 4, 8, 12, 24
COLUMNS = "`ltm`, full sweeps", "`ltm`, best budget", "map", "sweeps", "cold"
SITES = {
    "exact and prompt reports": ("corridor", EXACT),
    "60 ms of interruption": ("corridor", {"interruption_s": 0.06}),
    "a map that is 3° off": ("corridor", {"channel.map_error_deg": 3}),
    "`handover=baseline`": ("corridor", {"handover": "baseline"}),
    "8 stations": ("corridor", {"stations": 8}),
    "frames of 2 ms": ("corridor", {"channel.slots": 224, "episodes": 20}),
    "`crowd`": ("crowd", {"episodes": 40}),
    "`sionna-street`": ("sionna-street", {}),
}


def run(flowgraph: str, settings: dict) -> beamtrack.Result:
    return beamtrack.run(flowgraph, REAL | settings, engine="batch")


def share(summary: dict) -> float:
    return float(summary["se_delivered"] / summary["se_bound"])


def compared(flowgraph: str, site: dict) -> list[dict]:
    """A summary for each of COLUMNS."""
    full, *ours = (run(flowgraph, site | own).summary for own in COMPARED.values())
    lean = (run(flowgraph, site | LTM | {"probes": probes}).summary for probes in BUDGETS)
    return [full, max(full, *lean, key=share), *ours]


def corridor() -> None:
    rows = []
    for name, settings in ON_CORRIDOR.items():
        print(name, file=sys.stderr)
        own = run("corridor", {"episodes": PASSES, **settings}).summary
        figures = f"{own['probes_per_frame']:.3g}", f"{share(own):.3f}", f"{own['outage']:.2%}"
        counts = (str(own[key]) for key in ("handovers", "ping_pongs", "handover_failures"))
        rows.append([name, *figures, *counts])
    header = ["policy", "probes", "of the bound", "outage", "handovers", "ping-pongs", "failures"]
    print(markdown_table(header, rows))


def sites() -> None:
    rows = []
    for name, (flowgraph, site) in SITES.items():
        if "sionna" in flowgraph and importlib.util.find_spec("sionna") is None:
            print(f"left out {name}: Sionna is not installed", file=sys.stderr)
            continue
        print(name, file=sys.stderr)
        runs = compared(flowgraph, {"episodes": 100} | site)
        rows.append([name, *(f"{share(own):.3f}, {own['outage']:.1%}" for own in runs)])
    print(markdown_table(["site", *COLUMNS], rows))


def worlds() -> None:
    rows = []
    for family in FAMILIES:
        print(family, file=sys.stderr)
        runs = [compared("corridor", world(family, n)) for n in range(WORLDS)]
        shares = np.array([[share(own) for own in each] for each in runs])
        figures = (f"{own.mean():.3f} [{own.min():.3f}]" for own in shares.T)
        rows.append([f"`{family}`" + " (held out)" * (family in HELD_OUT), *figures])
    print(markdown_table(["family", *COLUMNS], rows))


def drives() -> None:
    files = sorted(Path(os.environ.get("BEAMTRACK_HANDOVER", "")).absolute().glob("rsrp_*.mat"))
    if not files:
        print("left out the drives: BEAMTRACK_HANDOVER names no folder of them", file=sys.stderr)
        return
    common = {"stations": 5, "frame_s": 0.01, "rate": "adaptive", "channel.slots": 1120}
    rows = []
    for own in ({"policy": "a3"}, LTM, OURS | {"probes": 2}):
        runs = [
            run("trace", common | own | {"powers": file, "learner": "naive"}).summary
            for file in files
        ]
        probes = statistics.fmean(each["probes_per_frame"] for each in runs)
        figures = f"{probes:.1f}", f"{statistics.fmean(map(share, runs)):.3f}"
        counts = (str(sum(each[key] for each in runs)) for key in ("handovers", "ping_pongs"))
        rows.append([f"`{own['policy']}`", *figures, *counts])
    print(markdown_table(["policy", "probes", "of the bound", "handovers", "ping-pongs"], rows))


def speed() -> None:
    """The whole engine with its learner, from the difference between a long and a short run."""
    print("frames/s on corridor, medians of 3; the time a frame over that with 2 stations")
    for name, settings in (COMPARED | {"`ltm`, frozen": LTM | {"learner.frozen": True}}).items():
        line, first = f"{name:14}", None
        for stations in (2, 3, 4, 8):
            rounds = []
            for _ in range(3):
                spent = []
                # ltm's frames are quick and its set-up is slow, so it needs more of them.
                for passes in (10, 266 if settings["policy"] == "ltm" else 74):
                    began = time.perf_counter()
                    own = run("corridor", settings | {"stations": stations, "episodes": passes})
                    spent.append((own.summary["frames"], time.perf_counter() - began))
                rounds.append((spent[1][0] - spent[0][0]) / (spent[1][1] - spent[0][1]))
            rate = statistics.median(rounds)
            first = first or rate
            line += f"{stations:5}: {rate:7,.0f} ({first / rate:.1f})"
        print(line, flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (corridor, sites, worlds, drives, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
        print()
