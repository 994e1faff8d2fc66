"""`beamtrack.bench`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from beamtrack.studies.bench.cases import WORLDS, find_cases
from beamtrack.studies.bench.plan import plan_bench
from beamtrack.studies.bench.study import run_bench
from beamtrack.studies.grid.api import as_text, labels
from beamtrack.studies.grid.cluster import cluster_if_asked
from beamtrack.support.errors import RunError


def bench(
    cases: Iterable[str | Path] | str | Path = (),
    policies: Iterable[Any] | str | type = (),
    settings: Mapping[str, Any] | None = None,
    *,
    data: str | Path | None = None,
    reports: Iterable[str] | str = (),
    probes: Iterable[float] | float = (),
    worlds: int = WORLDS,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    plot: Iterable[Any] | str | type = (),
) -> pd.DataFrame:
    """Score policies on the bench's cases, and return the rows of `bench.csv`.

    cases: bundled names, names of traces in the folder `data`, or traces' files; by default all.
        "worlds" or a family's name gives random worlds, and "NAME-cold" a cold start. "users" or
        "NAME-users" has 1 to 32 users, and "narrow-from-wide" only wide beams to go by.
    policies: each a name, a class, or a pair of either with a dict of its options; by default all.
    settings: changes to every case, as for `run`.
    reports: "exact", "real" or both. probes: budgets, in mean beacons a frame.
    worlds: how many are drawn from each family. plot: which of the `policies` the figures show.
    out: a folder for the command's files, from which the same call resumes. The table's
        `attrs["folder"]` says where they are.
    workers, scheduler: run on dask, not in this process. A script that starts workers needs an
        `if __name__ == "__main__":` guard.

    A failed run is logged, and has its `error` in its row. If all fail, this raises RunError.

    >>> table = bench("markov", ["exos", "stss"], {"episodes": 10}, reports="real", probes=4)
    >>> table[["policy", "probes_per_frame"]].values.tolist()
    [['exos', 15.0], ['stss', 4.0]]
    """
    named = [as_text("policy", policy) for policy in _listed(policies)]
    fixed = {key: as_text(key, value) for key, value in (settings or {}).items()}
    found = find_cases([str(case) for case in _listed(cases)], Path(data) if data else None, worlds)
    budgets, plotted = map(float, _listed(probes)), [as_text("policy", p) for p in _listed(plot)]
    plan = plan_bench(found, named, _listed(reports), [*budgets], fixed, plotted=plotted)
    with cluster_if_asked(workers, scheduler) as cluster:
        rows, _, folder = run_bench(plan, Path(out) if out else None, cluster, overwrite)
    if all(row["error"] is not None for row in rows):
        raise RunError(f"every run failed; the first with: {rows[0]['error']}")
    short = labels(list({row["policy"] for row in rows}))
    table = pd.DataFrame([row | {k: short[row[k]] for k in ("policy", "against")} for row in rows])
    table.attrs["folder"] = folder
    return table


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
