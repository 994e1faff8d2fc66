"""Where `gain-aware` stands in the bench: the table of the README, or that of docs/bench.md.

    python benchmarks/standing.py [readme]

It needs BEAMTRACK_DEEPSENSE and Sionna. The two benches stay in build/, and resume from there.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from beamtrack.studies.bench.ranking import comparisons
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import OURS
from beamtrack.studies.intervals import with_interval
from beamtrack.support.markdown import markdown_table

ROOT = Path(__file__).resolve().parents[1]
BUDGET = 4
BENCHES = {
    "cases": "",
    "worlds": f"--case worlds --probes {BUDGET} --policy climb --policy lookup --policy {OURS}",
}
QUESTIONS = {
    "scenario9-cold": "Does it work on measured sweeps, with no calibration?",
    "scenario9": "And calibrated, where every car drives the same way?",
    "held-out families-cold": "On 50 random sites of kinds that no tuning saw, uncalibrated?",
    "sionna-planar": "On a ray-traced route with 16 by 16 beams, calibrated?",
    "highway-turned": "With a site map that is 3° off?",
    "corridor": "Among three stations, with lorries in the way?",
}
# A smaller difference in the share of the oracle's throughput counts as none.
LEVEL_SHARE = 0.005


def bench(name: str) -> list[Row]:
    command = [sys.executable, "-m", "beamtrack", "bench", "--json", *BENCHES[name].split()]
    output = subprocess.check_output([*command, "--out", ROOT / "build" / f"bench-{name}"])
    return list(json.loads(output)["rows"])


def main() -> None:
    found = {
        (each.budgeted["case"], each.budgeted["reports"]): each
        for name in BENCHES
        for each in comparisons(bench(name), BUDGET, OURS)
    }
    if sys.argv[1:] == ["readme"]:
        lines = []
        for case, question in QUESTIONS.items():
            ours, rival = found[case, "real"].budgeted, found[case, "real"].least_other
            assert rival
            losses_db = [ours["power_loss_db"], rival["power_loss_db"]]
            mine, its = (f"**{x:.2f}**" if x == min(losses_db) else f"{x:.2f}" for x in losses_db)
            lines.append([question, mine, f"{its} (`{rival['policy']}`)"])
        print(markdown_table(["question", f"`{OURS}`", "best rival"], lines))
        return
    shutil.copy(ROOT / "build/bench-cases/paper/scenario9-real.svg", ROOT / "docs/figures")
    lines, ahead, behind = [], 0, 0
    for (case, kind), (best, ours, best_other, rival) in found.items():
        if rival is None:
            continue
        step_db, width_db = ours["loss_difference_db"], ours["loss_difference_db_ci95"]
        lead = best["share_of_oracle"] - best_other["share_of_oracle"]
        is_behind = step_db > width_db or lead < -LEVEL_SHARE
        behind, ahead = behind + is_behind, ahead + (not is_behind and step_db < -width_db)
        if is_behind or (kind == "real" and case in QUESTIONS):
            lines.append(
                [
                    f"{case}, {kind}",
                    f"{ours['power_loss_db']:.2f}",
                    f"{rival['power_loss_db']:.2f} `{rival['policy']}`",
                    with_interval(ours, "loss_difference_db", "+.3f"),
                    f"{best['share_of_oracle']:.3f}",
                    f"{best_other['share_of_oracle']:.3f} `{best_other['policy']}`",
                ]
            )
    print(f"It is ahead in {ahead} of the {len(found)} comparisons, and behind in {behind}.\n")
    header = ["case, reports", "loss, dB", "least other", "difference", "of oracle", "most other"]
    print(markdown_table(header, lines))


if __name__ == "__main__":
    main()
