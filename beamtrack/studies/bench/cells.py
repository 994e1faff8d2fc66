"""The tables and the plot of the cases that have several users, or only wide beams to go by."""

import itertools
from collections.abc import Sequence

from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from beamtrack.studies.bench.ranking import grouped
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import OURS, Table, number
from beamtrack.studies.intervals import with_interval
from beamtrack.views.plotting import COLOURS, as_png, dress, literal, new_figure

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


def _best_by_users(rows: Sequence[Row]) -> dict[str, dict[str, list[Row]]]:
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


def tables_of(rows: Sequence[Row]) -> dict[str, Table]:
    found: dict[str, Table] = {}
    for title, policies in _best_by_users(rows).items():
        best = sorted(itertools.chain(*policies.values()), key=lambda row: row["users"])
        found[f"{title}, each at its best budget"] = (
            ["policy", *(name for name, _ in _OF_USERS.values())],
            [
                [row["policy"], *(number(row[key], form) for key, (_, form) in _OF_USERS.items())]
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
                    row["policy"],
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


def users_plot(rows: Sequence[Row]) -> bytes | None:
    """A panel for each case and kind of reports; None if no case counts users."""
    if not (panels := _best_by_users(rows)):
        return None
    across = min(len(panels), 2)
    down = -(-len(panels) // across)
    figure, lines = new_figure(max(4.2 * across, 6.0), 3.2 * down + 0.4), {}
    others = dict.fromkeys(name for each in panels.values() for name in each if name != OURS)
    looks = zip(itertools.cycle(c for c in COLOURS if c != "#000000"), itertools.cycle("sD^vP"))
    styles = {OURS: ("#000000", "o"), **dict(zip(others, looks, strict=False))}
    for place, (title, policies) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, place)
        dress(axes, "users", "throughput of all users (bit/s/Hz)", title)
        for policy, best in policies.items():
            (lines[literal(policy)],) = axes.semilogx(
                *zip(*((row["users"], row["se_sum"]) for row in best), strict=True),
                color=styles[policy][0],
                marker=styles[policy][1],
                markersize=5,
                linewidth=2.2 if policy == OURS else 1.2,
            )
        axes.xaxis.set_major_locator(LogLocator(2))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    return as_png(figure)
