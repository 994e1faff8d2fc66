"""The best narrow beam from the reports of wide ones alone: the table of docs/nr.md."""

import importlib.util
import logging
import sys

import beamtrack
from beamtrack.support.markdown import markdown_table

CASES = {
    "the site's map": ("narrow-from-wide", ("gain-aware", "lookup", "hierarchy")),
    "a map that is 3° off": ("narrow-from-wide-turned", ("gain-aware", "lookup")),
    "nothing": ("narrow-from-wide-cold", ("gain-aware",)),
}
HEADER = "what is known", "policy", "the best beam", "within 1 dB", "mean loss, dB", "95% under, dB"


def main() -> None:
    if importlib.util.find_spec("sionna") is None:
        print("skipped: Sionna is not installed")
        return
    logging.getLogger("beamtrack").setLevel(logging.ERROR)
    rows = []
    for known, (case, policies) in CASES.items():
        print(case, file=sys.stderr)
        for own in beamtrack.bench(case, policies, reports="real").itertuples():
            rates = f"{own.alignment_rate:.0%}", f"{own.within_1db_rate:.0%}"
            losses = f"{own.power_loss_db:.2f}", f"{own.power_loss_p95_db:.1f}"
            rows.append([known * (own.policy == policies[0]), f"`{own.policy}`", *rates, *losses])
    print(markdown_table(HEADER, rows))


if __name__ == "__main__":
    main()
