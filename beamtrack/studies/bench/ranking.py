"""The bench's rows summed up: each family of worlds as one case, and each policy at its best."""

import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from beamtrack.studies.bench.rows import BUDGET_SLACK, Row
from beamtrack.studies.intervals import CI, half_width

_MEANS = (
    "probes_per_frame",
    "overhead_saved",
    "alignment_rate",
    "within_1db_rate",
    "power_loss_db",
    "power_loss_p95_db",
    "se_delivered",
    "share_of_oracle",
    "decision_us",
)


class Standing(NamedTuple):
    """A policy in a case: its row with the most throughput, and its row at the main budget."""

    best: Row
    budgeted: Row


class Comparison(NamedTuple):
    """A policy's `Standing`, the other with the most throughput, and its best rival by loss."""

    best: Row
    budgeted: Row
    best_other: Row
    least_other: Row | None


def grouped(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _pool(row: Row) -> str:
    return ("held-out" if row["held_out"] else "tuned") + " families" + "-cold" * row["cold"]


def summed_up(rows: Sequence[Row]) -> list[Row]:
    """Cases as they are, then a row for each family, and for all tuned or held-out ones together.

    A policy that failed in a world has no row for that family, since its mean would flatter it.
    """
    worlds = [row for row in rows if row["family"]]
    names: list[Callable[[Row], str]] = [lambda row: row["family"] + "-cold" * row["cold"]]
    if len({row["family"] for row in worlds}) > 1:
        names.append(_pool)
    # The counts of users and the predictions have tables of their own.
    others = (row for row in rows if not (row["family"] or row["users"] or row["predicts"]))
    whole = [row for row in others if row["error"] is None]
    for name in names:
        cases = grouped(worlds, lambda row: (name(row), row["reports"]))  # noqa: B023
        for (case, _), members in cases.items():
            runs = grouped(members, lambda row: (row["policy"], row["budget"])).values()
            complete = [run for run in runs if all(row["error"] is None for row in run)]
            means = [_mean(case, run) for run in complete]
            whole += [_against_best(mean, means) for mean in means]
    return whole


def _mean(case: str, run: list[Row]) -> Row:
    losses, shares = (
        [row[key] or 0.0 for row in run] for key in ("power_loss_db", "share_of_oracle")
    )
    tenth = math.ceil(len(run) / 10)
    mean = run[0] | {key: statistics.fmean(row[key] or 0.0 for row in run) for key in _MEANS}
    return mean | {
        "case": case,
        "losses": losses,
        "power_loss_db" + CI: half_width(losses),
        "worst_loss_db": statistics.fmean(sorted(losses)[-tenth:]),
        "worst_share": statistics.fmean(sorted(shares)[:tenth]),
    }


def _against_best(row: Row, others: list[Row]) -> Row:
    """As a run is set against its best rival, with the interval over the worlds."""
    allowed = BUDGET_SLACK * max(row["budget"] or 0, row["probes_per_frame"])
    rivals = [
        other
        for other in others
        if other["policy"] != row["policy"]
        and not other["knows_truth"]
        and other["probes_per_frame"] <= allowed
    ]
    rival = min(rivals, key=lambda other: other["power_loss_db"], default=None)
    if rival is None:
        return row | dict.fromkeys(("against", "loss_difference_db", "loss_difference_db" + CI))
    steps = [ours - theirs for ours, theirs in zip(row["losses"], rival["losses"], strict=True)]
    return row | {
        "against": rival["policy"],
        "against_budget": rival["budget"],
        "loss_difference_db": statistics.fmean(steps),
        "loss_difference_db" + CI: half_width(steps),
    }


def nearest(runs: Iterable[Row], budget: float) -> Row:
    return min(runs, key=lambda row: abs((row["budget"] or math.inf) - budget))


def standings(rows: Sequence[Row], budget: float) -> dict[tuple[str, str], list[Standing]]:
    """For each case and kind of reports, the policies by their share of the oracle's throughput."""

    def share(row: Row) -> float:
        return float(row["share_of_oracle"] or 0)

    def standing(own: list[Row]) -> Standing:
        return Standing(max(own, key=share), nearest(own, budget))

    cases = grouped(summed_up(rows), lambda row: (row["case"], row["reports"]))
    return {
        case: sorted(
            map(standing, grouped(members, lambda row: row["policy"]).values()),
            key=lambda each: -share(each.best),
        )
        for case, members in cases.items()
    }


def comparisons(rows: Sequence[Row], budget: float, policy: str) -> Iterator[Comparison]:
    """For each case and kind of reports in which the policy has a rival."""
    by_run = {(r["case"], r["reports"], r["policy"], r["budget"]): r for r in summed_up(rows)}
    for case, ranked in standings(rows, budget).items():
        own = next((each for each in ranked if each.best["policy"] == policy), None)
        others = [each.best for each in ranked if each is not own and not each.best["knows_truth"]]
        if own and others:
            rival = by_run.get((*case, own.budgeted["against"], own.budgeted["against_budget"]))
            yield Comparison(*own, others[0], rival)
