"""The last release beside this tree, for benchmarks that take turns between the two.

Run as a script, it answers each line of input with the frames a second of that run.
"""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RELEASED = "52381b2"
TREES = {"released": ROOT / "build" / RELEASED, "now": ROOT}


def environment(name: str, cache: Path | str | None = None) -> dict[str, str]:
    """For a process that runs that tree, with a cache of its own. The release comes from git."""
    tree = TREES[name]
    if not tree.exists():
        archive = subprocess.check_output(["git", "archive", RELEASED], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    for folder in ("beamtrack", "blocks", "learning", "policy"):
        compileall.compile_dir(tree / folder, quiet=1)
    cache = cache or ROOT / "build" / f"cache-{name}"
    own = {"PYTHONPATH": str(tree), "BEAMTRACK_CACHE": str(cache), "OMP_NUM_THREADS": "1"}
    return os.environ | own


@contextmanager
def runner(name: str) -> Iterator[Callable[..., float]]:
    """A function of a flowgraph, its settings and an engine, which gives frames a second."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", __file__], env=environment(name), **pipes) as run:

        def speed(*arguments: object) -> float:
            print(json.dumps(arguments), file=run.stdin, flush=True)
            return float(run.stdout.readline())

        yield speed


if __name__ == "__main__":
    import beamtrack

    for line in sys.stdin:
        flowgraph, settings, engine = json.loads(line)
        summary = beamtrack.run(flowgraph, settings, engine=engine).summary
        print(summary["frames"] / summary["wall_s"], flush=True)
