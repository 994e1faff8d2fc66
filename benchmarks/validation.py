"""What `beamtrack validate` finds on the bundled sites and on DeepSense: docs/validation.md."""

import argparse
import importlib.util
import logging
import os
import sys
from pathlib import Path
from typing import Any

import beamtrack
from beamtrack.support.markdown import markdown_table

Check = dict[str, Any]

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
HAS_SIONNA = importlib.util.find_spec("sionna") is not None
SITES = ("markov", "highway", "urban", *("sionna-canyon", "sionna-city") * HAS_SIONNA)
CHECKS = "gamma_law", "feedback", "binary_snr", "markov", "frame_coherence", "spectral_efficiency"
BAND = {"channel.bandwidth_hz": 400e6}
WIDEBAND = {
    "`sionna-canyon`": ("sionna-canyon", {}),
    "`examples/cdl.yaml` with profile A": (
        EXAMPLES / "cdl.yaml",
        {"channel.profile": "a", "channel.trajectories": 200},
    ),
    "`examples/umi.yaml`": (EXAMPLES / "umi.yaml", {}),
}


def checks_of(flowgraph: str | Path, settings: dict[str, Any]) -> dict[str, Check]:
    print(flowgraph, settings, file=sys.stderr)
    checks = beamtrack.validate(flowgraph, settings).attrs["document"]["checks"]
    return {check["name"]: check for check in checks}


def priced(check: Check) -> str:
    verdict, cost = check["weight"] or check["verdict"], check["cost"]
    if cost is None:
        return verdict
    return f"{verdict}<br>{cost['se_aligned']:z.2f} / {cost['se_delivered']:z.2f}"


def sites() -> None:
    runs = {f"`{name}`": (name, {}) for name in SITES}
    recordings = sorted(Path(os.environ.get("BEAMTRACK_DEEPSENSE", "-")).glob("*_powers.npy"))
    if not recordings:
        print("left out DeepSense: BEAMTRACK_DEEPSENSE names no folder of sweeps", file=sys.stderr)
    for powers in recordings:
        name = powers.stem.removesuffix("_powers").replace("scenario", "DeepSense ")
        passes = powers.with_name(powers.name.replace("_powers", "_passes"))
        runs[name] = "trace", {"powers": str(powers), "passes": str(passes)}
    rows = []
    for name, run in runs.items():
        found = checks_of(*run)
        checks = [found[check] for check in CHECKS]
        costs = [check["cost"] for check in checks if check["cost"]]
        widest = max(max(each["se_aligned_ci95"], each["se_delivered_ci95"]) for each in costs)
        rows.append([name, *map(priced, checks), f"{widest:.2f}"])
    print(markdown_table(["site", *(f"`{name}`" for name in CHECKS), "widest ±"], rows))


def narrowband() -> None:
    rows = []
    for name, (flowgraph, settings) in WIDEBAND.items() if HAS_SIONNA else ():
        check = checks_of(flowgraph, settings | BAND)["narrowband"]
        ripple_db, echoes = (measure["measurement"] for measure in check["measures"][:2])
        rows.append([name, priced(check), f"{ripple_db:.2f}", f"{echoes:.1%}"])
    print(markdown_table(["channel, over 400 MHz", "`narrowband`", "ripple, dB", "echoes"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sites, narrowband)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
        print()
