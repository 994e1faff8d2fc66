"""The tables of the cases that have several users, or only wide beams to go by."""

import itertools
from collections.abc import Sequence

from beamtrack.studies.bench.ranking import grouped
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import Table, label, number
from beamtrack.studies.intervals import with_interval

_OF_USERS = {
    "users": ("users", "d"),
    "budget": ("budget", "g"),
    "probes_per_frame": ("probes", ".1f"),
    "se_sum": ("sum, bit/s/Hz", ".2f"),
    "se_p5": ("worst 5%", ".3f"),
    "jain": ("Jain", ".3f"),
    "overhead": ("overhead", ".1%"),
    "power_loss_db": ("loss, dB", ".2f"),
    "decision_us": ("µs", ".0f"),
}


def best_by_users(rows: Sequence[Row]) -> dict[str, dict[str, list[Row]]]:
    """By title and policy, the run with the most throughput for each count of users."""
    played = [row for row in rows if row["users"] and row["error"] is None]
    return {
        f"{case}, {kind} reports": {
            policy: [
                max(runs, key=lambda row: row["se_sum"] or 0)
                for _, runs in sorted(grouped(own, lambda row: row["users"]).items())
            ]
            for policy, own in grouped(members, lambda row: row["policy"]).items()
        }
        for (case, kind), members in grouped(
            played, lambda row: (row["case"].rpartition("/")[0], row["reports"])
        ).items()
    }


def sums(runs: Sequence[list[Row]]) -> Table:
    """For a paper's column: from each policy's best runs, the throughput by the count of users."""
    counts = sorted({row["users"] for own in runs for row in own})
    by_count = [{row["users"]: row["se_sum"] for row in own} for own in runs]
    return ["bit/s/Hz; users:", *map(str, counts)], [
        [label(own[0]), *(number(found.get(count), ".2f") for count in counts)]
        for own, found in zip(runs, by_count, strict=True)
    ]


def tables_of(rows: Sequence[Row]) -> dict[str, Table]:
    found: dict[str, Table] = {}
    for title, policies in best_by_users(rows).items():
        best = sorted(itertools.chain(*policies.values()), key=lambda row: row["users"])
        found[f"{title}, each at its best budget"] = (
            ["policy", *(name for name, _ in _OF_USERS.values())],
            [
                [label(row), *(number(row[key], form) for key, (_, form) in _OF_USERS.items())]
                for row in best
            ],
        )
    predicted = [row for row in rows if row["predicts"] and row["error"] is None]
    header = [
        "policy",
        "top-1",
        "≤1 dB",
        "L1-RSRP difference, dB",
        "95%, dB",
        "signals saved",
        "µs",
    ]
    cases = grouped(predicted, lambda row: (row["case"], row["case_version"], row["reports"]))
    for (case, version, kind), members in cases.items():
        found[f"{case} (version {version}), {kind} reports"] = (
            header,
            [
                [
                    label(row),
                    number(row["alignment_rate"], ".1%"),
                    number(row["within_1db_rate"], ".1%"),
                    with_interval(row, "power_loss_db"),
                    number(row["power_loss_p95_db"], ".2f"),
                    number(row["overhead_saved"], ".1%"),
                    number(row["decision_us"], ".0f"),
                ]
                for row in sorted(members, key=lambda row: row["power_loss_db"])
            ],
        )
    return found
