"""The learned chain's KL on real beams, with each kind of evidence: 5 seeds under PBVI.

python benchmarks/evidence.py [FLOWGRAPH ...]; by default highway and urban.
"""

import sys

import numpy as np

import beamtrack
from beamtrack.support.markdown import markdown_table

SEEDS = range(1000, 1005)  # none of which the learners' settings were chosen on
USUAL = {"policy": "pbvi", "learner": "drvae", "episodes": 600}
CASES: dict[str, dict[str, object]] = {
    "`drvae`, `gains`": {"evidence": "gains"},
    "the same with a map that is 1° off": {"evidence": "gains", "channel.map_error_deg": 1},
    "`drvae`, `binary`": {"evidence": "binary"},
    "`naive`": {"learner": "naive"},
}


def median_and_worst(flowgraph: str, settings: dict[str, object]) -> str:
    print(flowgraph, settings, file=sys.stderr)
    runs = (beamtrack.run(flowgraph, USUAL | settings | {"seed": s}, engine="batch") for s in SEEDS)
    divergences = [run.find("learning")["kl_divergence"][-1] for run in runs]
    return f"{np.median(divergences):.3f} ({max(divergences):.3f})"


def main() -> None:
    rows = [
        [f"`{flowgraph}`", *(median_and_worst(flowgraph, case) for case in CASES.values())]
        for flowgraph in sys.argv[1:] or ("highway", "urban")
    ]
    print(markdown_table(["site", *CASES], rows))


if __name__ == "__main__":
    main()
