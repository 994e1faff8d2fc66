"""A grid, checked and turned into jobs."""

import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beamtrack.engine.catalog import load
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.located import scalar
from beamtrack.studies.grid.job import GridJob, job_for
from beamtrack.studies.grid.options import give_options, names_a_policy, split_options
from beamtrack.studies.grid.runner import Progress, silent
from beamtrack.support.cache import digest
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

MAX_RUNS = 10_000
SEED = "seed"

Grid = dict[str, list[str]]


@dataclass
class Plan:
    """`jobs` holds each point's seeds in turn. The seed is None if the flowgraph has none."""

    name: str
    grid: Grid
    settings: dict[str, str]
    seeds: list[Any]
    points: list[dict[str, str]] = field(default_factory=list)
    jobs: list[tuple[str, GridJob]] = field(default_factory=list)

    def identity(self) -> dict[str, Any]:
        """What must be unchanged for a grid to resume, the most telling first."""
        jobs = [job for _, job in self.jobs]
        return {
            "command": "sweep",
            "flowgraph name": self.name,
            "grid": [(key, [*map(_lasting, values)]) for key, values in self.grid.items()],
            "seeds": self.seeds,
            "--set": {key: _lasting(value) for key, value in self.settings.items()},
            "engine": sorted({job.engine for job in jobs}),
            **{f"file {k}": v for job in jobs for k, v in (job.files | job.named).items()},
            **{f"module {k}": v for job in jobs for k, v in job.modules.items()},
            "starting model": sorted(map(digest, {m for j in jobs for m in j.models.values()})),
            "flowgraph": digest([job.key() for job in jobs if not job.local]),
        }


def parse_grid(entries: Sequence[str]) -> Grid:
    """From texts like `name=1,2,3`. A comma inside brackets or braces belongs to its value."""
    grid: Grid = {}
    for entry in entries:
        name, equals, text = (part.strip() for part in entry.partition("="))
        values = _split(text)
        if not (name and equals and all(values)):
            raise InputError(f"--grid {entry:.80}: write NAME=VALUE,VALUE,... with no empty value")
        if name in grid:
            raise InputError(f"--grid {name} is given twice; list all its values in one")
        grid[name] = check_axis(name, values)
    return grid


def check_axis(name: str, values: list[str]) -> list[str]:
    if not values or not all(values):
        raise InputError(f"--grid {name} needs values, and none may be empty")
    if len({scalar(value) for value in values}) < len(values):
        raise InputError(f"--grid {name} lists a value twice")
    return values


def describe(point: Mapping[str, Any]) -> str:
    return " ".join(f"{k}={v}" for k, v in point.items() if v is not None) or "the run"


def plan_grid(
    flowgraph: str,
    grid: Grid,
    settings: Mapping[str, str],
    seed_count: int,
    engine: str,
    progress: Progress = silent,
) -> Plan:
    """Check every run, and raise an InputError that names the first bad one."""
    if both := grid.keys() & settings.keys():
        raise InputError(f"{min(both)} is given by both --grid and --set")
    if seed_count < 1:
        raise InputError(f"--seeds must be at least 1, not {seed_count}")
    if SEED in grid and seed_count > 1:
        raise InputError("give --seeds or --grid seed=..., not both")
    total = seed_count * math.prod(map(len, grid.values()))
    if total > MAX_RUNS:
        raise InputError(f"this grid has {total} runs; the limit is {MAX_RUNS}")
    axes = {name: values for name, values in grid.items() if name != SEED}
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    checked: set[str] = set()
    ignored: dict[str, None] = {}
    several = any(names_a_policy(key) and len(values) > 1 for key, values in axes.items())

    def checked_job(point: Mapping[str, Any]) -> tuple[Flowgraph, GridJob]:
        try:
            chosen = {**settings, **{k: v for k, v in point.items() if v}}
            own: dict[str, Any] = {}
            for key in filter(names_a_policy, chosen):
                chosen[key], options = split_options(chosen[key])
                own |= options
            graph = load(flowgraph, chosen)
            if own or several:
                ignored.update(dict.fromkeys(give_options(graph, own, several)))
            _check_files(graph, checked)
            return graph, job_for(graph, engine)
        except InputError as error:
            raise InputError(f"at {describe(point)}: {error}" if point else str(error)) from error

    first, _ = checked_job(points[0])
    plan = Plan(first.name, axes, dict(settings), grid.get(SEED) or _seeds(first, seed_count))
    for point in points:
        plan.points.append(point)
        for seed in plan.seeds:
            run = {**point, SEED: seed}
            plan.jobs.append((describe(run), checked_job(run)[1]))
            progress("checking", len(plan.jobs), total)
    for sentence in ignored:
        log.warning(sentence)
    _check_distinct(plan)
    return plan


def _lasting(value: str) -> str:
    """Without the number that a notebook's class gets each time its cell is run."""
    return re.sub(r"^([\w.]+:[\w.<>]+)#\d+", r"\1", value)


def _split(text: str) -> list[str]:
    cuts, depth = [-1], 0
    for index, letter in enumerate(text):
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth <= 0:
            # The comma in log.csv:power=rssi,beam=ssb belongs to the path.
            is_in_path = re.search(":[^:=]+=", text[cuts[-1] + 1 : index])
            if not (is_in_path and re.match(",[^:,=]+=", text[index:])):
                cuts.append(index)
    return [text[a + 1 : b].strip() for a, b in itertools.pairwise([*cuts, len(text)])]


def _seeds(graph: Flowgraph, count: int) -> list[Any]:
    first = graph.variables.get(SEED)
    if isinstance(first, int | float):
        return [str(int(first) + offset) for offset in range(count)]
    if count > 1:
        raise InputError(f"--seeds needs a variable {SEED!r} in the flowgraph, with a whole number")
    return [None]


def _check_files(graph: Flowgraph, checked: set[str]) -> None:
    for name, node in graph.nodes.items():
        key = repr((type(node.block), {**node.block.settings(), SEED: None}))
        if key not in checked:
            checked.add(key)
            try:
                node.block.check_files()
            except InputError as error:
                raise InputError(f"block {name!r}: {error}") from error


def _check_distinct(plan: Plan) -> None:
    keys = [job.key() for _, job in plan.jobs]
    if len(set(keys[: len(plan.seeds)])) < len(plan.seeds):
        raise InputError(f"the variable {SEED!r} reaches no block, so all seeds would be one run")
    seen: dict[str, str] = {}
    for key, (label, _) in zip(keys, plan.jobs, strict=True):
        if seen.setdefault(key, label) != label:
            log.warning("%s is the same run as %s: a grid key has no effect", label, seen[key])
            return
