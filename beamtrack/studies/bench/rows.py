"""The bench's records as rows, each set against the best other policy."""

from collections.abc import Sequence
from typing import Any

from beamtrack.studies.bench.plan import Entry, is_bundled
from beamtrack.studies.grid.job import Record
from beamtrack.studies.grid.pairs import paired, same_passes
from beamtrack.studies.intervals import CI

# A budget is kept only on average, so a rival may pass it by this share.
BUDGET_SLACK = 1.05
_FIGURES = (
    "probes_per_frame",
    "alignment_rate",
    "within_1db_rate",
    "power_loss_db",
    "power_loss_db_ci95",
    "power_loss_p95_db",
    "se_delivered",
    "se_delivered_ci95",
    "se_oracle",
    "throughput_mbps",
)
_OF_HANDOVER = "handovers", "ping_pongs", "handover_failures", "outage", "overhead", "se_bound"
_OF_USERS = "se_sum", "se_p5", "jain", "users_present", "reports_per_frame"
_OUTCOME = "probes_per_frame", "power_loss_db", "se_delivered"
_DIFFERENCES = {"loss_difference_db": "power_loss_db", "se_difference": "se_delivered"}
_AGAINST = (
    "against",
    "against_budget",
    *(name + end for name in _DIFFERENCES for end in ("", CI)),
)

Row = dict[str, Any]


def credited(
    entries: Sequence[Entry], records: Sequence[Record], controls: dict[int, tuple[Entry, Record]]
) -> list[Entry]:
    """The entries, with no learner in `given` where freezing it changed nothing."""
    alone = {
        control.group: control.given
        for place, (control, record) in controls.items()
        if record.error is None
        and all(record.figures[name] == records[place].figures.get(name) for name in _OUTCOME)
    }
    return [entry._replace(given=alone.get(entry.group, entry.given)) for entry in entries]


def rows_of(entries: Sequence[Entry], records: Sequence[Record]) -> list[Row]:
    """A row for each run, by case, reports, policy and budget."""
    groups: dict[tuple[str, str], list[tuple[Entry, Record]]] = {}
    for entry, record in zip(entries, records, strict=True):
        groups.setdefault((entry.case.name, entry.reports), []).append((entry, record))
    order = list(dict.fromkeys(entry.policy for entry in entries))
    return [
        _row(entry, record, group)
        for group in groups.values()
        for entry, record in sorted(group, key=lambda run: order.index(run[0].policy))
    ]


def _row(entry: Entry, record: Record, group: list[tuple[Entry, Record]]) -> Row:
    row: Row = {"case": entry.case.name, "case_version": entry.case.version}
    row |= {"reports": entry.reports, "policy": entry.policy, "budget": entry.budget}
    row |= {"given": entry.given, "passes": record.figures.get("episodes")}
    row |= {name: record.figures.get(name) for name in _FIGURES}
    probes = row["probes_per_frame"]
    wide, row["overhead_saved"] = record.link.get("wide_beams", 0), None
    if probes is not None:
        row["overhead_saved"] = 1 - (probes + wide) / (record.link["beams"] - wide)
    row |= {"decision_us": record.decision_us, "engine": entry.job.engine}
    row |= dict.fromkeys(_AGAINST)
    if rival := _best_rival(entry, record, group):
        row |= {"against": rival[0].policy, "against_budget": rival[0].budget}
        for column, figure in _DIFFERENCES.items():
            row[column], row[column + CI] = paired([(record, rival[1])], figure)
    oracle = row["se_oracle"]
    row["share_of_oracle"] = row["se_delivered"] / oracle if oracle else None
    case = entry.case
    row |= {"cold": case.is_cold, "knows_truth": entry.knows_truth, "family": case.family}
    row |= {"held_out": case.is_held_out, "world": case.description}
    row |= {"warnings": " ".join(record.warnings), "error": record.error}
    row |= {name: record.figures.get(name) for name in _OF_HANDOVER}
    row["share_of_bound"] = row["se_delivered"] / row["se_bound"] if row["se_bound"] else None
    row |= {"users": case.users, "predicts": case.predicts}
    alone = {"se_sum": row["se_delivered"]} if case.users == 1 else {}
    row |= {name: record.figures.get(name) for name in _OF_USERS} | alone
    worst = record.worst_pass
    row["worst_pass"] = worst.episode if worst else None
    row["worst_pass_loss_db"] = worst.mean_loss_db if worst else None
    return row | {"bundled": is_bundled(entry.policy), "note": entry.note}


def _best_rival(
    entry: Entry, record: Record, group: list[tuple[Entry, Record]]
) -> tuple[Entry, Record] | None:
    """The other policy that loses least with no more probes than this one had or used."""
    if record.error is not None:
        return None
    allowed = BUDGET_SLACK * max(entry.budget or 0, record.figures["probes_per_frame"] or 0)
    rivals = [
        (other, theirs)
        for other, theirs in group
        if other.policy != entry.policy
        and not other.knows_truth
        and theirs.error is None
        and (theirs.figures["probes_per_frame"] or 0) <= allowed
        and same_passes(record, theirs)
    ]
    return min(rivals, key=lambda run: run[1].figures["power_loss_db"] or 0, default=None)
