"""The runs behind each of the paper's figures."""

import functools
import itertools
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from beamtrack.blocks._link import LinkBlock
from beamtrack.engine.catalog import bundled, load
from beamtrack.phy.threshold import link_thresholds
from beamtrack.policy.solver import solve
from beamtrack.studies.grid.job import GridJob, Record, job_for
from beamtrack.studies.grid.plan import describe
from beamtrack.studies.grid.runner import Runner
from beamtrack.studies.reproduction import design
from beamtrack.studies.reproduction.design import (
    BEAMS,
    BINARY,
    GAINS,
    MODES,
    SCENARIOS,
    TRAINING_MODES,
    TRUTH,
    Size,
)
from beamtrack.support.errors import RunError

# Models are scored on passes that they were not trained on.
SCORING_SEED = 1000
# STSS tries larger scans until this many in a row are no better.
STSS_PATIENCE = 2


class Case(NamedTuple):
    """A point of a figure: `model` is the learner behind its chain, `x` what the figure varies."""

    scenario: str
    mode: str
    policy: str
    model: str
    x: int


class Point(NamedTuple):
    record: Record
    scan_size: int | None = None


# For each score, since STSS may have another best scan size under each.
Points = dict[Case, dict[str, Point]]
Training = dict[tuple[str, str, str], list[Record]]


class Experiments:
    """Each figure's runs are made when it is first asked for."""

    def __init__(self, size: Size, runner: Runner) -> None:
        self.size, self._runner = size, runner

    @functools.cached_property
    def setup(self) -> dict[str, Record]:
        """EXOS with real beams; each record's `link` has the values that Table I derives."""
        return {s: self.exos[s, BEAMS] for s in SCENARIOS}

    @functools.cached_property
    def exos(self) -> dict[tuple[str, str], Record]:
        cases = [Case(s, m, "exos", TRUTH, 20) for m in TRAINING_MODES for s in SCENARIOS]
        jobs = {(c.scenario, c.mode): self._scoring(c, "snr_db", {}) for c in cases}
        return self._run("setup", jobs)

    @functools.cached_property
    def training(self) -> Training:
        """The seeds' records for each scenario, mode and learner, online under PBVI."""
        cases = list(itertools.product(SCENARIOS, TRAINING_MODES, design.LEARNERS))
        size = self.size
        seeds = {c: range(size.paper_seeds if "drvae-paper" in c else size.seeds) for c in cases}
        jobs = {(*c, seed): self._training(*c, seed) for c in cases for seed in seeds[c]}
        records = self._run("training", jobs)
        return {case: [records[*case, seed] for seed in seeds[case]] for case in cases}

    @functools.cached_property
    def snr(self) -> Points:
        pairs = [(policy, TRUTH) for policy in design.POLICIES]
        pairs += [(policy, "drvae") for policy in design.TRACKERS] + [("pbvi", "drvae-paper")]
        cases = [
            Case(scenario, mode, *pair, x)
            for pair in pairs
            for mode, scenario, x in itertools.product(MODES, SCENARIOS, self.size.snrs_db)
        ]
        return self._points("snr", cases, "snr_db", {})

    @functools.cached_property
    def rho(self) -> Points:
        return self._points("rho", _on_highway(self.size.rhos_db), "rho_db", {})

    @functools.cached_property
    def speed(self) -> Points:
        fixed = {"rho_db": design.SPEED_RHO_DB}
        return self._points("speed", _on_highway(self.size.speeds_mps), "speed_mps", fixed)

    def solve_s(self, rho_db: float, beams: int) -> float:
        """The time of one PBVI solve on this machine, without the cache."""
        link = LinkBlock(rho_db=rho_db).plain_link(beams)
        beliefs = dict(self.size.settings).get("policy.beliefs", design.BELIEFS)
        feedback = link_thresholds(link)
        # This one only compiles or loads the solver.
        solve(feedback, link.slots, beliefs=10)
        began = time.perf_counter()
        solve(feedback, link.slots, beliefs=beliefs)
        return time.perf_counter() - began

    @functools.cached_property
    def _models(self) -> dict[tuple[str, str, str], bytes]:
        cases = itertools.product(SCENARIOS, MODES, design.VAES)
        records = self._run("models", {case: self._training(*case, 0) for case in cases})
        return {case: record.model for case, record in records.items()}

    def _points(self, stage: str, cases: list[Case], varied: str, fixed: dict[str, Any]) -> Points:
        stss = [case for case in cases if case.policy == "stss"]
        best = self._best_scan_sizes(stage, stss, varied, fixed)
        sizes = {(c, score): best.get((c, score)) for c in cases for score in design.SCORES}
        jobs = {
            (case, n): self._scoring(case, varied, {**fixed, "policy.scan_size": n})
            for case, n in dict.fromkeys((case, n) for (case, _), n in sizes.items())
        }
        records = self._run(stage, jobs)
        return {
            c: {s: Point(records[c, sizes[c, s]], sizes[c, s]) for s in design.SCORES}
            for c in cases
        }

    def _best_scan_sizes(
        self, stage: str, cases: list[Case], varied: str, fixed: dict[str, Any]
    ) -> dict[tuple[Case, str], int]:
        best: dict[tuple[Case, str], tuple[float, int]] = {}
        pilot = {**fixed, "episodes": self.size.pilot_episodes}
        n = 0
        while cases:
            n += 1
            jobs = {c: self._scoring(c, varied, {**pilot, "policy.scan_size": n}) for c in cases}
            for case, record in self._run(f"{stage}, STSS with n = {n}", jobs).items():
                for score in design.SCORES:
                    value = record.figures[score] or 0.0
                    if value > best.get((case, score), (-1.0, 0))[0]:
                        best[case, score] = value, n
            cases = [
                c for c in cases if any(n - best[c, s][1] < STSS_PATIENCE for s in design.SCORES)
            ]
        return {key: size for key, (_, size) in best.items()}

    def _scoring(self, case: Case, varied: str, more: dict[str, Any]) -> tuple[str, GridJob]:
        learned = case.model != TRUTH
        settings = {"policy": case.policy, varied: case.x, "episodes": self.size.episodes}
        # Any learner holds a frozen chain, and this one loads the quickest.
        settings |= {"learner": "naive" if learned else TRUTH, "learner.frozen": learned}
        label, job = self._job(case.scenario, case.mode, {**settings, "seed": SCORING_SEED, **more})
        if learned:
            job.models["learner"] = self._models[case.scenario, case.mode, case.model]
        return f"{label}, on the model of {case.model}", job

    def _training(self, scenario: str, mode: str, learner: str, seed: int) -> tuple[str, GridJob]:
        episodes = design.EPOCH_EPISODES * self.size.epochs
        settings = {"policy": "pbvi", "learner": learner, "episodes": episodes, "seed": seed}
        label, job = self._job(scenario, mode, settings)
        job.keeps_curves, job.keeps_model = True, seed == 0 and learner in design.VAES
        return label, job

    def _job(self, scenario: str, mode: str, settings: dict[str, Any]) -> tuple[str, GridJob]:
        settings = {"channel.type": design.CHANNELS[mode], **dict(self.size.settings), **settings}
        if settings["policy"] != "pbvi":
            settings.pop("policy.beliefs", None)
        settings["evidence"] = "gains" if mode == GAINS else "binary"
        # By path, since a file named `highway` in this folder would come first.
        graph = load(bundled()[scenario], settings)
        return f"{scenario} {describe(settings)}", job_for(graph, "batch")

    def _run(self, stage: str, jobs: Mapping[Any, tuple[str, GridJob]]) -> dict[Any, Record]:
        records = self._runner.records(stage, list(jobs.values()))
        for (label, _), record in zip(jobs.values(), records, strict=True):
            if record.error is not None:
                raise RunError(f"{label} failed, and the other runs are kept: {record.error}")
        return dict(zip(jobs, records, strict=True))


def _on_highway(values: tuple[int, ...]) -> list[Case]:
    return [Case("highway", BINARY, p, TRUTH, x) for p in design.POLICIES for x in values]
