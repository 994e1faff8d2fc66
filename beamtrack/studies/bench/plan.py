"""The bench's runs: each policy on each case, with each kind of report and each budget."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from beamtrack.blocks._policy_choice import PolicyChoice
from beamtrack.blocks.learner import Learner
from beamtrack.engine.catalog import load
from beamtrack.policy.catalog import LISTINGS, Listing
from beamtrack.runtime.graph import Flowgraph
from beamtrack.studies.bench.cases import REPORTS, Case
from beamtrack.studies.grid.job import GridJob, job_for
from beamtrack.studies.grid.options import give_options, split_options
from beamtrack.studies.grid.plan import MAX_RUNS
from beamtrack.studies.grid.runner import Progress, silent
from beamtrack.support.cache import digest
from beamtrack.support.errors import InputError, unknown
from beamtrack.support.plugins import keywords, search_also

BENCH_VERSION = 1
BUDGETS = (2.0, 4.0, 8.0)
# Most throughput is often at this one, which by default is also tried where a budget is a mean.
LEAN_BUDGET = 1.0
# Unless policies are named, only these play the random worlds and the cold starts.
CONTENDERS = "fixed", "hold", "climb", "lookup", "gain-aware"
# And only these the cases with several stations.
RULES = "a3", "a3{time_to_trigger_s: 0}", "ltm"
# These the counts of users, and the cases that have only wide beams to go by.
IN_CELLS, PREDICTORS = (
    ("gain-aware", "lookup", "climb", "hold"),
    ("gain-aware", "lookup", "hierarchy"),
)
# The quickest learner that works, since a bench is hundreds of runs.
LEARNER = "baum-welch"
MAX_PLOTTED = 8
NO_BOUND, AS_ER_MDP = "no bound here", "same as er-mdp"
# Set by the bench itself, in the order of its axes.
_AXES = {"policy": "--policy", "probes": "--probes"}


class Entry(NamedTuple):
    """One run. `budget` is None where the policy chose its own; `given` says what it knew.

    note: what must stand beside the policy's name, lest its figures mislead.
    """

    case: Case
    reports: str
    policy: str
    budget: float | None
    given: str
    knows_truth: bool
    job: GridJob
    note: str | None

    @property
    def group(self) -> tuple[str, str, str]:
        """Runs of one group differ only in the budget, the world or the count of users."""
        return self.case.series, self.reports, self.policy

    @property
    def label(self) -> str:
        budget = "" if self.budget is None else f" at {self.budget:g} probes"
        return f"{self.policy}{budget} on {self.case.name} with {self.reports} reports"


@dataclass
class Plan:
    """`plotted` holds the policies that the figures show, if the user chose them."""

    entries: list[Entry]
    settings: dict[str, str]
    budgets: list[float]
    names_policies: bool
    plotted: list[str]

    @property
    def main_budget(self) -> float:
        """The one at which the tables compare losses."""
        return self.budgets[(len(self.budgets) - 1) // 2]

    def controls(self) -> dict[int, Entry]:
        """For each group of a user's policy, an entry's place and the same with a frozen learner.

        Only such a run tells whether an unknown policy makes any use of what is learned.
        """
        usual = [
            (place, entry)
            for place, entry in enumerate(self.entries)
            if not is_bundled(entry.policy) and not entry.knows_truth
        ]
        usual.sort(key=lambda each: abs((each[1].budget or math.inf) - self.main_budget))
        firsts = {entry.group: (place, entry) for place, entry in reversed(usual)}
        return {
            place: _entry(e.case, e.reports, e.policy, self.main_budget, self.settings, False)
            for place, e in firsts.values()
        }

    def identity(self) -> dict[str, Any]:
        """What must be unchanged for a bench to resume, the most telling first."""
        entries = self.entries
        # The policies that there are, and a case's version, may differ between releases.
        policies = list(dict.fromkeys(entry.policy for entry in entries))
        return {
            "command": "bench",
            "bench version": BENCH_VERSION,
            "cases": {_versioned(entry.case): entry.case.version for entry in entries},
            "policies" if self.names_policies else "all policies": policies,
            "reports": sorted({entry.reports for entry in entries}),
            "probes": sorted({entry.budget for entry in entries} & {*self.budgets}),
            "--set": self.settings,
            **{f"module {k}": v for entry in self.entries for k, v in entry.job.modules.items()},
            "flowgraph": digest([entry.job.key() for entry in self.entries]),
        }


def _versioned(case: Case) -> str:
    number = case.version.partition("-")[0]
    return case.name if number == "1" else f"{case.name}, version {number}"


def plan_bench(
    cases: Sequence[Case],
    policies: Sequence[str] = (),
    reports: Sequence[str] = (),
    budgets: Sequence[float] = (),
    settings: Mapping[str, str] | None = None,
    progress: Progress = silent,
    plotted: Sequence[str] = (),
) -> Plan:
    """Check every run, and raise an InputError that names the first bad one. Empty means all."""
    reports, settings = [*dict.fromkeys(reports or REPORTS)], dict(settings or {})
    asked = sorted({*budgets} or BUDGETS)
    _check(reports, asked, settings)
    # Policies vary fastest, so that workers compile and train different ones at the same time.
    points = [
        (budget, case, kind, policy)
        for budget, case, kind in itertools.product(
            [*[LEAN_BUDGET] * (not budgets), *asked, None], cases, reports
        )
        for policy in _players(case, policies)
        if budget in asked
        or (_listing(policy).budget == "probes" if budget else _listing(policy).unbudgeted)
    ]
    if not points:
        raise InputError("none of these policies can start cold, which all of these cases do")
    if len(points) > MAX_RUNS:
        raise InputError(f"this bench has {len(points)} runs; the limit is {MAX_RUNS}")
    _check_plotted(plotted, [*dict.fromkeys(policy for *_, policy in points)])
    entries: dict[tuple[Any, ...], Entry] = {}
    for done, (budget, case, kind, policy) in enumerate(points, 1):
        if (case.name, kind, policy, None) not in entries:
            try:
                entry = _entry(case, kind, policy, budget, settings)
            except InputError as error:
                raise InputError(f"{policy} on {case.name}: {error}") from error
            entries[case.name, kind, policy, entry.budget] = entry
        progress("checking", done, len(points))
    return Plan(list(entries.values()), settings, asked, bool(policies), [*dict.fromkeys(plotted)])


def is_bundled(policy: str) -> bool:
    return split_options(policy)[0].lower() in LISTINGS


def _listing(policy: str) -> Listing:
    name = split_options(policy)[0]
    return LISTINGS.get(name.lower(), Listing(name))


def _players(case: Case, named: Sequence[str]) -> list[str]:
    """A cold start leaves out the policies that need a survey."""
    # Without wide beams, hierarchy is hold.
    usual: Sequence[str] = [
        n for n, each in LISTINGS.items() if not each.is_rule and n != "hierarchy"
    ]
    if case.has_stations:
        usual = *RULES, "gain-aware"
    elif case.users or case.predicts:
        usual = IN_CELLS if case.users else PREDICTORS
    elif case.family or case.is_cold:
        usual = CONTENDERS
    players = [*dict.fromkeys(named or usual)]
    if not case.is_cold:
        return players
    search_also(Path.cwd())  # as loading a flowgraph will
    needs = {policy: PolicyChoice(policy=split_options(policy)[0]).needs for policy in players}
    return [
        policy for policy in players if "cold" in needs[policy] or "survey" not in needs[policy]
    ]


def _check(reports: Sequence[str], budgets: Sequence[float], settings: Mapping[str, str]) -> None:
    for kind in reports:
        if kind not in REPORTS:
            raise InputError(unknown("kind of reports", kind, REPORTS))
    for budget in budgets:
        if not 1 <= budget < math.inf:
            raise InputError(f"--probes must be 1 or more, not {budget:g}")
    for key in settings:
        name = key.rpartition(".")[2]
        if name in _AXES:
            raise InputError(f"the bench sets {key} itself; use {_AXES[name]}")
        if name in REPORTS["real"] and "exact" in reports:
            raise InputError(f"{key} would make exact reports inexact; give --reports real with it")


def _check_plotted(plotted: Sequence[str], players: list[str]) -> None:
    for policy in plotted:
        if policy not in players:
            raise InputError(f"--plot: {unknown('policy', policy, players)}")
    if len({*plotted}) > MAX_PLOTTED:
        raise InputError(f"a figure has colours for {MAX_PLOTTED} policies; give --plot fewer")


def _entry(
    case: Case,
    kind: str,
    policy: str,
    budget: float | None,
    settings: dict[str, str],
    may_learn: bool = True,
) -> Entry:
    name, options = split_options(policy)
    chosen: dict[str, Any] = {
        "learner": LEARNER,
        **case.settings,
        **REPORTS[kind],
        **settings,
        "policy": name,
    }
    listing = _listing(policy)
    is_taught = may_learn and ("sweeps" if case.is_measured else "model") in listing.taught_on
    # With stations, ours learns the motion by itself.
    is_taught &= not (case.has_stations and name.lower() == "gain-aware")
    if case.is_cold and "survey" not in PolicyChoice(policy=name).needs:
        chosen = {"evidence": "binary", **chosen}
    if not is_taught:
        chosen |= {"learner": LEARNER, "learner.frozen": True}
    graph = load(case.flowgraph, chosen)
    block = _only(graph, PolicyChoice)
    spent: float | None = None
    taken = keywords(block.policy_class())
    # Ours must find the neighbours itself.
    is_told = case.angles is not None and "angles" in taken and name.lower() != "gain-aware"
    if is_told:
        options["angles"] = case.angles
    is_open = listing.budget in taken and not {listing.budget, *dict(listing.unbudgeted)} & {
        *options
    }
    if budget is None:
        options = dict(listing.unbudgeted) | options
    elif is_open and not case.predicts:
        # Only a mean number of beacons can be a fraction.
        is_mean = listing.budget == "probes"
        # Users share beacons, so what serves them best grows about with the root of their count.
        spent = round(budget * math.sqrt(case.users), 1) if case.users and is_mean else budget
        options[listing.budget] = spent if is_mean else int(spent)
    give_options(graph, options, among_others=False)
    learner = _only(graph, Learner) if is_taught else None
    is_swept = (
        case.is_measured
        or chosen.get("survey") == "sweeps"
        or case.has_stations
        and (listing.is_rule or listing.takes_rule)
    )
    given = _given(case, block.needs, learner, is_told, is_swept)
    job, knows_truth = job_for(graph, "auto"), "truth" in block.needs
    job.keeps_worst_pass = True
    is_late = any(getattr(node.block, "report_delay_frames", 0) for node in graph.nodes.values())
    note = {"genie": NO_BOUND, "mdp": AS_ER_MDP if is_late else None}.get(name.lower())
    return Entry(case, kind, policy, spent, given, knows_truth, job, note)


def _only(graph: Flowgraph, cls: type) -> Any:
    return next(node.block for node in graph.nodes.values() if isinstance(node.block, cls))


def _given(
    case: Case, needs: frozenset[str], learner: Learner | None, is_told: bool, is_swept: bool
) -> str:
    survey = "calibration sweeps" if is_swept else "site map"
    parts = [survey] * ("survey" in needs and not case.is_cold) + ["the beams' angles"] * is_told
    if "truth" in needs:
        parts.append("true chain, and feedback without errors")
    elif learner is not None and not learner.frozen:
        parts.append("true chain" if learner.learner == "truth" else f"{learner.learner} learner")
        reads_gains = learner.learner != "truth" and learner.evidence != "binary"
        if reads_gains and "survey" not in needs and not case.is_cold:
            parts[-1] += f" with the {survey}"
    return ", ".join(parts) or "nothing"
