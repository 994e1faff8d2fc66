"""The files of a finished bench: its rows, tables and figures, and a page with all of them."""

import re
from collections.abc import Sequence

from beamtrack.studies.bench import cells, curves, tables
from beamtrack.studies.bench.plan import BENCH_VERSION, Plan
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import Table
from beamtrack.studies.bench.worst_passes import draw_passes, worst_passes
from beamtrack.studies.grid.job import Record
from beamtrack.support.latex import latex_table
from beamtrack.support.markdown import markdown_table
from beamtrack.views.csv_text import table_csv
from beamtrack.views.page import Page
from beamtrack.views.plotting import as_png, as_vectors

ROWS, TABLES, HEADLINE, REPORT = "bench.csv", "tables.md", "headline.md", "report.html"
PLOT, USERS_PLOT = "loss-against-probes.png", "throughput-against-users.png"
WORST_PLOT, FOR_PAPERS = "worst-passes.png", "paper"
FILES = (ROWS, TABLES, HEADLINE, PLOT, REPORT, USERS_PLOT, WORST_PLOT, FOR_PAPERS)
_DESCRIPTIONS = {
    PLOT: "Mean loss against probes a frame, with 95% intervals",
    USERS_PLOT: "Throughput against users, for each policy at its best budget",
    WORST_PLOT: "The passes with the highest mean loss",
}
_DPI = 150


def report_files(plan: Plan, rows: Sequence[Row], records: Sequence[Record]) -> dict[str, bytes]:
    budget, names, whole = (
        plan.main_budget,
        tables.short_names(rows),
        table_csv(rows, BENCH_VERSION),
    )
    rows = tables.renamed(rows)
    entries = [entry._replace(policy=str(names[entry.policy])) for entry in plan.entries]
    headlines = tables.headlines(rows, budget)
    titled = tables.scores(rows, budget) | cells.tables_of(rows)
    titled["What each policy was given"] = tables.givens(rows)
    plotted = [str(names[p]) for p in plan.plotted] or curves.usual_policies(rows, budget)
    losses, users = curves.loss_panels(rows), curves.users_panels(rows)
    figures = {
        name: curves.overview(panels, plotted)
        for name, panels in ((PLOT, losses), (USERS_PLOT, users))
        if panels or name == PLOT
    }
    if worst := worst_passes(entries, records, tables.subjects(rows), budget):
        figures[WORST_PLOT] = draw_passes(worst)
    pictures = {name: as_png(figure, _DPI) for name, figure in figures.items()}
    shown = {name: png for name, png in pictures.items() if losses or name != PLOT}

    def drawn_in(panel: curves.Panel) -> list[str]:
        # Alone in a paper, a case must show its own best rivals, not those of most cases.
        own = plotted if plan.plotted else curves.usual_policies(rows, budget, panel)
        return curves.placed_like(own, plotted)

    sections = [f"### {_escaped(title)}\n\n{_markdown(table)}" for title, table in titled.items()]
    texts = {
        TABLES: "\n".join([*sections, *(f"{note}\n" for note in tables.notes(rows))]),
        HEADLINE: "\n".join(map(_markdown, headlines.values())),
    }
    return {
        ROWS: whole,
        **{name: text.encode(errors="replace") for name, text in texts.items()},
        REPORT: _page(plan, rows, headlines, shown, titled),
        **pictures,
        **_for_papers([(panel, drawn_in(panel)) for panel in losses + users], headlines, budget),
    }


def _page(
    plan: Plan,
    rows: Sequence[Row],
    headlines: dict[str, Table],
    pictures: dict[str, bytes],
    titled: dict[str, Table],
) -> bytes:
    page = Page("beamtrack bench")
    page.paragraph(
        "Policies are ranked by their share of the oracle's throughput, each at its best budget. "
        f"The other scores are for a budget of {plan.main_budget:g} probes a frame. Intervals are "
        "95% intervals over the scored passes, or over a family's worlds; square brackets hold the "
        "mean of its worst tenth. A difference is a policy's loss less that of the best other "
        "policy with no more probes: below 0 is better."
    )
    if plan.settings:
        changes = ", ".join(f"{name}={value}" for name, value in plan.settings.items())
        page.paragraph(f"The cases were changed by {changes}.")
    for note in tables.notes(rows):
        page.paragraph(note)
    for title, table in headlines.items():
        page.heading(title)
        page.table(*table)
    for name, png in pictures.items():
        page.heading(_DESCRIPTIONS[name])
        page.image(png, _DESCRIPTIONS[name])
    for title, table in titled.items():
        page.heading(title)
        page.table(*table)
    for column, title in (("error", "Runs that failed"), ("warnings", "Warnings")):
        keys = ["case", "reports", "policy", "budget", column]
        if noted := [[row[key] or "" for key in keys] for row in rows if row[column]]:
            page.heading(title)
            page.table(keys, noted)
    return page.html()


def _for_papers(
    panels: Sequence[tuple[curves.Panel, list[str]]], headlines: dict[str, Table], budget: float
) -> dict[str, bytes]:
    """Each panel as a figure and a table that fit one column, and the headlines."""
    files: dict[str, bytes] = {}

    def add(stem: str, title: str, table: Table, vectors: dict[str, bytes]) -> None:
        # A trace's name is the user's, and LaTeX takes only plain ones.
        stem = f"{FOR_PAPERS}/{re.sub('[^a-z0-9]+', '-', stem.lower()).strip('-')[:100]}"
        while f"{stem}.tex" in files:
            stem += "-2"
        files[f"{stem}.tex"] = latex_table(title, *table).encode(errors="replace")
        files.update({stem + suffix: content for suffix, content in vectors.items()})

    for title, table in headlines.items():
        add("headline", title, table, {})
    for panel, plotted in panels:
        if own := [panel.curves[policy] for policy in plotted if policy in panel.curves]:
            table = cells.sums(own) if panel.x == "users" else tables.brief(own, budget)
            vectors = as_vectors(curves.for_a_column(panel, plotted))
            add(panel.title.removesuffix(" reports"), panel.title, table, vectors)
    return files


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&]", r"\\\g<0>", " ".join(text.split()))


def _markdown(table: Table) -> str:
    header, *rows = ([_escaped(entry) for entry in row] for row in (table[0], *table[1]))
    return markdown_table(header, rows) + "\n"
