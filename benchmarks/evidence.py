"""The learned chain's KL on real beams, with each kind of evidence: 5 seeds under PBVI.

python benchmarks/evidence.py [FLOWGRAPH ...]; by default highway and urban.
"""

import sys
import time

import numpy as np

import beamtrack

SEEDS = range(1000, 1005)  # none of which the learners' settings were chosen on
EPOCH_EPISODES = 5
PASSES = (600, 2000)
# Each with the passes that it is run for.
CASES: dict[str, tuple[dict[str, object], int]] = {
    "drvae, gains": ({"evidence": "gains"}, 2000),
    "drvae, gains, map turned by 1°": ({"evidence": "gains", "channel.map_error_deg": 1}, 600),
    "drvae, binary": ({"evidence": "binary"}, 600),
    "naive": ({"learner": "naive"}, 2000),
}


def divergences(flowgraph: str, settings: dict[str, object]) -> np.ndarray:
    settings = {"policy": "pbvi", "learner": "drvae", **settings}
    curve = beamtrack.run(flowgraph, settings, engine="batch").find("learning")
    return np.asarray(curve["kl_divergence"][np.isin(EPOCH_EPISODES * curve["epoch"], PASSES)])


def main() -> None:
    print(f"{'':46}" + "".join(f"{f'KL at {n} (worst)':>20}" for n in PASSES) + "  CPU ms a pass")
    for flowgraph in sys.argv[1:] or ("highway", "urban"):
        for name, (settings, passes) in CASES.items():
            began = time.process_time()
            runs = [
                divergences(flowgraph, {**settings, "episodes": passes, "seed": s}) for s in SEEDS
            ]
            cpu_ms = 1e3 * (time.process_time() - began) / (passes * len(SEEDS))
            pairs = zip(np.median(runs, axis=0), np.max(runs, axis=0), strict=True)
            figures = "".join(f"{median:11.4f} ({worst:.4f})" for median, worst in pairs)
            print(f"{flowgraph:14}{name:32}{figures:40}{cpu_ms:15.1f}", flush=True)


if __name__ == "__main__":
    main()
