"""The files of a finished bench: its rows, its tables, the plot, and a page with all of them."""

import itertools
import re
from collections.abc import Sequence

from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from beamtrack.studies.bench import cells, tables
from beamtrack.studies.bench.plan import BENCH_VERSION, Plan
from beamtrack.studies.bench.ranking import summed_up
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import OURS, Table
from beamtrack.support.markdown import markdown_table
from beamtrack.views.csv_text import table_csv
from beamtrack.views.page import Page
from beamtrack.views.plotting import COLOURS, as_png, dress, literal, new_figure

ROWS, TABLES, HEADLINE = "bench.csv", "tables.md", "headline.md"
PLOT, REPORT = "loss-against-probes.png", "report.html"
USERS_PLOT = "throughput-against-users.png"
FILES = (ROWS, TABLES, HEADLINE, PLOT, REPORT, USERS_PLOT)
# The axes are logarithmic, so smaller values are drawn here.
_LEAST_LOSS_DB, _LEAST_PROBES = 0.005, 0.1
_MARKERS = "osD^vP<>X"
_CASES_ACROSS = 3


def report_files(plan: Plan, rows: Sequence[Row]) -> dict[str, bytes]:
    budget, plot = plan.main_budget, _plot(summed_up(rows))
    headline = tables.headline(rows, budget)
    titled = tables.scores(rows, budget) | cells.tables_of(rows)
    titled["What each policy was given"], of_users = tables.givens(rows), cells.users_plot(rows)
    page = Page("beamtrack bench")
    page.paragraph(
        "Policies are ranked by their share of the oracle's throughput, each at its best budget. "
        f"The other scores are for a budget of {budget:g} probes a frame. Intervals are 95% "
        "intervals over the scored passes, or over a family's worlds; square brackets hold the "
        "mean of its worst tenth. A difference is a policy's loss less that of the best other "
        "policy with no more probes: below 0 is better."
    )
    if plan.settings:
        changes = ", ".join(f"{name}={value}" for name, value in plan.settings.items())
        page.paragraph(f"The cases were changed by {changes}.")
    if headline[1]:
        page.table(*headline)
    if summed_up(rows):
        page.image(plot, "Mean loss against probes a frame, for each policy")
    if of_users:
        page.image(of_users, "Throughput against users, for each policy at its best budget")
    for title, table in titled.items():
        page.heading(title)
        page.table(*table)
    for column, title in (("error", "Runs that failed"), ("warnings", "Warnings")):
        keys = ["case", "reports", "policy", "budget", column]
        if noted := [[row[key] or "" for key in keys] for row in rows if row[column]]:
            page.heading(title)
            page.table(keys, noted)
    sections = [f"### {_escaped(title)}\n\n{_markdown(table)}" for title, table in titled.items()]
    return {
        ROWS: table_csv(rows, BENCH_VERSION),
        TABLES: "\n".join(sections).encode(errors="replace"),
        HEADLINE: _markdown(headline).encode(errors="replace"),
        PLOT: plot,
        REPORT: page.html(),
        **({USERS_PLOT: of_users} if of_users else {}),
    }


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&]", r"\\\g<0>", " ".join(text.split()))


def _markdown(table: Table) -> str:
    header, *rows = ([_escaped(entry) for entry in row] for row in (table[0], *table[1]))
    return markdown_table(header, rows) + "\n"


def _plot(rows: Sequence[Row]) -> bytes:
    """A panel for each case, with each kind of reports below the other."""
    cases, kinds, policies = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("case", "reports", "policy")
    )
    if not cases:
        return as_png(new_figure(6.0, 1.0))
    across = min(len(cases), _CASES_ACROSS)
    down = -(-len(cases) // across) * len(kinds)
    figure = new_figure(
        max(3.8 * across, 6.0), 2.9 * down + 0.3 * (1 + len(policies) // across / 2)
    )
    # Those with a curve take the first colours, which are the easiest to tell apart.
    curved = {row["policy"] for row in rows if row["budget"]}
    others = sorted((name for name in policies if name != OURS), key=lambda n: n not in curved)
    looks = zip(itertools.cycle(c for c in COLOURS if c != "#000000"), itertools.cycle(_MARKERS))
    styles = {OURS: ("#000000", "o"), **dict(zip(others, looks, strict=False))}
    lines = {}
    for (number, case), (order, kind) in itertools.product(enumerate(cases), enumerate(kinds)):
        place = (number // across * len(kinds) + order) * across + number % across
        axes = figure.add_subplot(down, across, place + 1)
        dress(axes, "probes a frame", "mean loss (dB)", f"{case}, {kind} reports")
        for policy, (colour, marker) in styles.items():
            points = sorted(
                (max(r["probes_per_frame"], _LEAST_PROBES), max(r["power_loss_db"], _LEAST_LOSS_DB))
                for r in rows
                if (r["case"], r["reports"], r["policy"]) == (case, kind, policy)
                # With no budget a policy aims at throughput, so that run is not on its curve.
                and (r["budget"] or policy not in curved)
            )
            if points:
                (lines[policy],) = axes.loglog(
                    *zip(*points, strict=True),
                    color=colour,
                    marker=marker,
                    markersize=5,
                    linestyle="-" if policy in curved else "",
                    linewidth=2.2 if policy == OURS else 1.2,
                    markerfacecolor=colour if policy in curved else "none",
                    zorder=3 if policy == OURS else 2,
                )
        for axis, steps in ((axes.xaxis, LogLocator(2)), (axes.yaxis, LogLocator(subs=(1, 2, 5)))):
            axis.set_major_locator(steps)
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
            axis.set_minor_formatter(NullFormatter())
    if lines:
        names = [name for name in styles if name in lines]
        figure.legend(
            [lines[name] for name in names],
            [literal(name) for name in names],
            loc="outside lower center",
            ncols=min(len(names), 2 * across + 1),
            frameon=False,
        )
    return as_png(figure)
