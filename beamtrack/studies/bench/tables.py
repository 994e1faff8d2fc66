"""The bench's results as tables in words."""

from collections.abc import Sequence

from beamtrack.studies.bench.ranking import Standing, grouped, standings, summed_up
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.intervals import with_interval

OURS = "gain-aware"
Table = tuple[list[str], list[list[str]]]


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
            row["policy"],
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


def _handovers(rows: Sequence[Row], case: Row) -> Table:
    """With several stations, every run: the scores of handover change with the budget."""
    header = ["policy", "budget", "probes", "of bound", "overhead", "loss, dB", "outage"]
    header += ["handovers", "ping-pongs", "failures", "µs"]
    own = [r for r in rows if (r["case"], r["reports"]) == (case["case"], case["reports"])]
    forms = {"probes_per_frame": ".2f", "share_of_bound": ".3f", "overhead": ".1%"}
    forms |= {"power_loss_db": ".2f", "outage": ".2%", "handovers": "d", "ping_pongs": "d"}
    forms |= {"handover_failures": "d", "decision_us": ".0f"}
    return header, [
        [row["policy"], _setting(row), *(number(row[key], form) for key, form in forms.items())]
        for row in sorted(own, key=lambda row: -(row["share_of_bound"] or 0))
        if row["error"] is None
    ]


def headline(rows: Sequence[Row], budget: float) -> Table:
    """Our policy against the best other one, by throughput and then by loss at the main budget."""
    header = ["case", "reports", f"{OURS}: of oracle (budget)", "best other"]
    header += [f"{OURS}: loss at {budget:g}, dB", "least other", "difference, dB"]
    by_run = {(r["case"], r["reports"], r["policy"], r["budget"]): r for r in summed_up(rows)}

    def throughput(each: Standing) -> str:
        return f"{_share(each.best)} ({_setting(each.best)})"

    lines = []
    for case, ranked in standings(rows, budget).items():
        ours = next((each for each in ranked if each.best["policy"] == OURS), None)
        others = [each for each in ranked if each is not ours and not each.best["knows_truth"]]
        if ours and others:
            row, other = ours.budgeted, others[0]
            rival = by_run.get((*case, row["against"], row["against_budget"]))
            lines.append(
                [
                    *case,
                    throughput(ours),
                    f"{other.best['policy']} {throughput(other)}",
                    _loss(row),
                    f"{rival['policy']} {_loss(rival)}" if rival else "",
                    with_interval(row, "loss_difference_db", "+.3f"),
                ]
            )
    return header, lines


def givens(rows: Sequence[Row]) -> Table:
    """What each policy knew before its first scored frame, and in which cases."""

    def name(row: Row) -> str:
        case = row["case"].rpartition("/")[0] if row["users"] else row["case"]
        return str(row["family"] + "-cold" * row["cold"] if row["family"] else case)

    lines, everywhere = [], len(set(map(name, rows)))
    for policy, own in grouped(rows, lambda row: row["policy"]).items():
        for given, runs in grouped(own, lambda row: row["given"]).items():
            names = dict.fromkeys(map(name, runs))
            lines.append([policy, given, "all" if len(names) == everywhere else ", ".join(names)])
    return ["policy", "was given", "in cases"], lines
