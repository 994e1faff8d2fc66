"""Measure the manual's seeded figures again: python docs/measure.py [--quick] [PAGE ...]

In a page, what a script prints stands between a line that names it and a closing line:

    <!-- figures: benchmarks/learning.py -->
    <!-- /figures -->

Those that open with `quick figures` take seconds, and the tests rerun them.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"^<!-- (?P<quick>quick )?figures: (?P<script>[^\n]+) -->\n(?P<text>.*?)^<!-- /figures -->",
    re.DOTALL | re.MULTILINE,
)


def printed_by(script: str) -> str:
    """The script's output, with the empty line after it that ends a Markdown table."""
    output = subprocess.check_output(
        [sys.executable, *shlex.split(script)],
        cwd=ROOT,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        encoding="utf-8",
    )
    return output.strip("\n") + "\n\n"


def measure(page: Path, only_quick: bool) -> None:
    for block in BLOCK.finditer(page.read_text("utf-8")):
        if block["quick"] or not only_quick:
            print(f"{page.name}: {block['script']}", file=sys.stderr)
            opening = block[0].partition("\n")[0]
            fresh = f"{opening}\n{printed_by(block['script'])}<!-- /figures -->"
            # Read again: the page may have been edited while a script ran.
            page.write_text(page.read_text("utf-8").replace(block[0], fresh), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--quick", action="store_true", help="only what the tests rerun")
    arguments = parser.parse_args()
    for page in arguments.pages:
        measure(page, arguments.quick)
