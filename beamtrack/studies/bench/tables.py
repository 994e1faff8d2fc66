"""The bench's results as tables in words."""

import re
from collections.abc import Sequence

from beamtrack.studies.bench.plan import AS_ER_MDP, NO_BOUND
from beamtrack.studies.bench.ranking import comparisons, grouped, nearest, standings
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.grid.api import labels
from beamtrack.studies.intervals import with_interval

OURS = "gain-aware"
Table = tuple[list[str], list[list[str]]]
_NOTES = {
    NO_BOUND: "genie is the paper's bound: its MDP policy, told without error whether a scan held "
    "the strongest beam. That bounds only the paper's policies, under the paper's score. It reads "
    "no powers and gets late reports late, so others beat it here. It counts as nobody's rival.",
    AS_ER_MDP: "mdp differs from er-mdp only in trusting a report within its frame. With late "
    "reports there is none, and the two are one policy.",
}


def short_names(rows: Sequence[Row]) -> dict[str | None, str | None]:
    """Each policy as a reader knows it: a class without its module, where that is unambiguous."""
    named = labels(list({row["policy"] for row in rows}))
    bare = {key: re.sub(r"^[\w.]+:", "", str(name)) for key, name in named.items() if key}
    taken = list(bare.values())
    return named | {key: name for key, name in bare.items() if taken.count(name) == 1}


def renamed(rows: Sequence[Row]) -> list[Row]:
    """With `short_names`, which is how the tables and figures take them."""
    names = short_names(rows)
    return [row | {key: names[row[key]] for key in ("policy", "against")} for row in rows]


def subjects(rows: Sequence[Row]) -> list[str]:
    """The policies that a bench is about: the user's own, or else ours, or else the first."""
    own = [row["policy"] for row in rows if not row["bundled"]]
    ours = [row["policy"] for row in rows if row["policy"] == OURS]
    return list(dict.fromkeys(own or ours or [rows[0]["policy"]]))


def label(row: Row) -> str:
    return f"{row['policy']} ({row['note']})" if row["note"] else str(row["policy"])


def notes(rows: Sequence[Row]) -> list[str]:
    """A sentence or two on each note that a label has."""
    return [text for note, text in _NOTES.items() if any(row["note"] == note for row in rows)]


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _share(row: Row) -> str:
    worst = f" [{row['worst_share']:.3f}]" if "worst_share" in row else ""
    return number(row["share_of_oracle"], ".3f") + worst


def _setting(row: Row) -> str:
    return "own" if row["budget"] is None else f"{row['budget']:g}"


def _loss(row: Row) -> str:
    if "worst_loss_db" in row:
        return f"{row['power_loss_db']:.3f} [{row['worst_loss_db']:.2f}]"
    return with_interval(row, "power_loss_db")


def _title(row: Row) -> str:
    worlds = f", {len(row['losses'])} worlds" if row["family"] else ""
    version = f"version {row['case_version']}{worlds}"
    return f"{row['case']} ({version}), {row['reports']} reports"


def scores(rows: Sequence[Row], budget: float) -> dict[str, Table]:
    """A table for each case and kind of reports, under its title, most throughput first."""
    header = ["policy", "of oracle", "at budget", "bit/s/Hz", f"at {budget:g}: probes", "saved"]
    header += ["top-1", "≤1 dB", "loss, dB", "95%, dB", "µs", "against", "difference, dB"]

    def line(best: Row, row: Row) -> list[str]:
        return [
            label(row),
            _share(best),
            _setting(best),
            number(best["se_delivered"], ".2f"),
            number(row["probes_per_frame"], ".2f"),
            number(row["overhead_saved"], ".0%"),
            number(row["alignment_rate"], ".1%"),
            number(row["within_1db_rate"], ".1%"),
            _loss(row),
            number(row["power_loss_p95_db"], ".2f"),
            number(row["decision_us"], ".0f"),
            row["against"] or "",
            with_interval(row, "loss_difference_db", "+.3f"),
        ]

    return {
        _title(first): _handovers(rows, first)
        if first["se_bound"]
        else (header, [line(*each) for each in ranked])
        for ranked in standings(rows, budget).values()
        for first in [ranked[0].best]
    }


def brief(runs: Sequence[list[Row]], budget: float) -> Table:
    """For a paper's column: from each policy's runs, the one at the budget, least loss first."""
    rows = sorted((nearest(own, budget) for own in runs), key=lambda row: row["power_loss_db"])
    return ["policy", "probes", "top-1", "loss (dB)"], [
        [
            label(row),
            number(row["probes_per_frame"], ".2f"),
            number(row["alignment_rate"], ".1%"),
            with_interval(row, "power_loss_db"),
        ]
        for row in rows
    ]


def _handovers(rows: Sequence[Row], case: Row) -> Table:
    """With several stations, every run: the scores of handover change with the budget."""
    header = ["policy", "budget", "probes", "of bound", "overhead", "loss, dB", "outage"]
    header += ["handovers", "ping-pongs", "failures", "µs"]
    own = [r for r in rows if (r["case"], r["reports"]) == (case["case"], case["reports"])]
    forms = {"probes_per_frame": ".2f", "share_of_bound": ".3f", "overhead": ".1%"}
    forms |= {"power_loss_db": ".2f", "outage": ".2%", "handovers": "d", "ping_pongs": "d"}
    forms |= {"handover_failures": "d", "decision_us": ".0f"}
    return header, [
        [label(row), _setting(row), *(number(row[key], form) for key, form in forms.items())]
        for row in sorted(own, key=lambda row: -(row["share_of_bound"] or 0))
        if row["error"] is None
    ]


def headlines(rows: Sequence[Row], budget: float) -> dict[str, Table]:
    """Under its title, a table for each of the `subjects` that has a rival."""
    found = {policy: _headline(rows, budget, policy) for policy in subjects(rows)}
    return {f"{p} against the best other policy": t for p, t in found.items() if t[1]}


def _headline(rows: Sequence[Row], budget: float, policy: str) -> Table:
    """By throughput, and then by loss at the main budget."""
    header = ["case", "reports", f"{policy}: of oracle (budget)", "best other"]
    header += [f"{policy}: loss at {budget:g}, dB", "least other", "difference, dB"]
    return header, [
        [
            row["case"],
            row["reports"],
            f"{_share(best)} ({_setting(best)})",
            f"{label(other)} {_share(other)} ({_setting(other)})",
            _loss(row),
            f"{label(rival)} {_loss(rival)}" if rival else "",
            with_interval(row, "loss_difference_db", "+.3f"),
        ]
        for best, row, other, rival in comparisons(rows, budget, policy)
    ]


def givens(rows: Sequence[Row]) -> Table:
    """What each policy knew before its first scored frame, and in which cases."""

    def name(row: Row) -> str:
        case = row["case"].rpartition("/")[0] if row["users"] else row["case"]
        return str(row["family"] + "-cold" * row["cold"] if row["family"] else case)

    lines, everywhere = [], len(set(map(name, rows)))
    for policy, own in grouped(rows, lambda row: row["policy"]).items():
        for given, runs in grouped(own, lambda row: row["given"]).items():
            names = dict.fromkeys(map(name, runs))
            cases = "all" if len(names) == everywhere else ", ".join(names)
            lines.append([policy, given, cases])
    return ["policy", "was given", "in cases"], lines
