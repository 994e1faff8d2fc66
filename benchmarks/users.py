"""Several users: the tables of docs/users.md. Each part can be run alone."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
import multiprocessing
import resource
import sys
from pathlib import Path

import numpy as np

import beamtrack
from beamtrack.channel.families import FAMILIES
from beamtrack.studies.bench.worlds import world_files
from beamtrack.support.markdown import markdown_table

REAL = {"report_error_db": 1, "report": "nr", "report_delay_frames": 1}
QUICK = {"learner": "baum-welch", "placement": "single", "sync_learning": True}
OURS = QUICK | {"policy": "gain-aware"}
SEEDS, WORLDS, SHARINGS = 6, 3, ((1, 2), (1, 4), (8, 16))


def run(flowgraph: str, settings: dict, engine: str = "batch") -> beamtrack.Result:
    return beamtrack.run(flowgraph, settings, engine=engine)


def sharing() -> None:
    """Eight users at 16 probes against one at 4; the target is a ratio of 1.15 at most."""
    sites: dict[str, list[dict]] = {}
    for powers in sorted(Path(os.environ.get("BEAMTRACK_DEEPSENSE", "-")).glob("*_powers.npy")):
        files = {"powers": str(powers), "passes": str(powers).replace("_powers", "_passes")}
        name = powers.stem.removesuffix("_powers").replace("scenario", "DeepSense ")
        sites[name] = [files | {"seed": n} for n in range(SEEDS)]
    if not sites:
        print("left out DeepSense: BEAMTRACK_DEEPSENSE names no folder of sweeps", file=sys.stderr)
    for name, family in FAMILIES.items():
        kind = "held-out" if family.is_held_out else "tuning"
        cold = [world_files(name, n).settings | {"train_fraction": 0} for n in range(WORLDS)]
        sites.setdefault(f"the {kind} families, from cold", []).extend(cold)
    lines = []
    for name, runs in sites.items():
        print(name, file=sys.stderr)
        rival, losses = "climb" if "cold" in name else "lookup", []
        for policy, (users, probes) in [*(("gain-aware", n) for n in SHARINGS), (rival, (8, 16))]:
            chosen = QUICK | REAL | {"policy": policy, "users": users, "probes": probes}
            summaries = [run("trace", chosen | {"learner.frozen": True} | r).summary for r in runs]
            losses.append(np.array([each["power_loss_db"] for each in summaries]))
        means = [f"{loss.mean():.2f}" for loss in losses]
        ratios = losses[2].mean() / losses[1].mean(), np.quantile(losses[2] / losses[1], 0.9)
        lines.append([name, *means[:3], "{:.2f} [{:.2f}]".format(*ratios), f"`{rival}` {means[3]}"])
    header = ["site", "1 at 2", "1 at 4", "8 at 16", "ratio", "rival, 8 at 16"]
    print(markdown_table(header, lines))


def learning() -> None:
    """The frames until the learner's chain is this near the true one, as a mean over seeds."""
    means, near_nats = [], 0.03
    for users in (1, 4, 16):
        frames = []
        for seed in range(SEEDS):
            settings = QUICK | {"policy": "er-mdp", "users": users, "episodes": 160, "seed": seed}
            result = run("markov", settings)
            curve, rows = result.find("learning"), result.frames
            epoch = curve["epoch"][np.argmax(curve["kl_divergence"] < near_nats)]
            clock = rows.get("clock", rows.index.to_series())
            frames.append(clock[rows.model_version >= epoch].min() if epoch else np.nan)
        means.append(np.mean(frames))
    four, sixteen = (means[0] / mean for mean in means[1:])
    print(f"On `markov`, Baum-Welch comes within {near_nats} nats of the true chain after", end=" ")
    print(f"{means[0]:,.0f} frames with one user,")
    print(f"{four:.1f} times sooner with 4, and", end=" ")
    print(f"{sixteen:.1f} times sooner with 16.")


def chains() -> None:
    lines = []
    for scheduler, count in [("round-robin", 1), ("max-rate", 1), ("pf", 1), ("pf", 2), ("pf", 4)]:
        settings = OURS | {"users": 16, "episodes": 160, "rate": "adaptive", "rf_chains": count}
        summary = run("highway", settings | {"scheduler": scheduler}).summary
        figures = (summary[name] for name in ("se_sum", "se_p5", "jain_of_passes"))
        lines.append([f"`{scheduler}`", str(count), *(f"{value:.2f}" for value in figures)])
    print(markdown_table(["scheduler", "chains", "sum", "worst 5%", "Jain over passes"], lines))


def _cost(flowgraph: str, settings: dict, engine: str) -> tuple[float, float, float, float]:
    """In a process of its own: ms a frame, the p99 of the decisions, users present, and MB."""
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    result = run(flowgraph, settings, engine)
    summary, frames = result.summary, result.frames.clock.nunique()
    p99_ms = result.find("frame_decision")["latency_p99_us"] / 1e3
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return 1e3 * summary["wall_s"] / frames, p99_ms, summary["users_present"], peak_mb


def scale() -> None:
    """Time and memory against the users; sixteen must be decided within 20 ms."""
    cases = {
        "`highway`, on its map": ("highway", {}),
        "`highway`, from cold": ("highway", {"policy.cold": True, "channel.fading": "none"}),
        "`corridor`, real reports": ("corridor", REAL),
        "the same, at 12 probes for all": ("corridor", REAL | {"probes": 12}),
    }
    lines, fresh = [], multiprocessing.get_context("spawn")
    for name, (flowgraph, more) in cases.items():
        with fresh.Pool(1) as pool:  # Compiling would count against the first row.
            pool.apply(_cost, (flowgraph, OURS | more | {"users": 2, "episodes": 4}, "stream"))
        for users in (6, 16, 64):
            settings = OURS | more | {"users": users, "learner.frozen": True}
            settings |= {"episodes": users * (3 if flowgraph == "corridor" else 12)}
            with fresh.Pool(1) as pool:
                frame_ms, p99_ms, present, peak_mb = pool.apply(
                    _cost, (flowgraph, settings, "stream")
                )
            each_ms = f"{frame_ms / present:.2f}"
            lines.append([name, str(users), each_ms, f"{p99_ms:.1f}", f"{peak_mb:.0f}"])
    print(markdown_table(["site", "users", "ms a user's frame", "decided, ms", "MB"], lines))


def main() -> None:
    parts = {part.__name__: part for part in (sharing, learning, chains, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="by default all")
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    for name in parser.parse_args().part or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
