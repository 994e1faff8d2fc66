"""The bench's curves: loss against probes, and throughput against users."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from beamtrack.studies.bench.cells import best_by_users
from beamtrack.studies.bench.plan import MAX_PLOTTED
from beamtrack.studies.bench.ranking import grouped, standings, summed_up
from beamtrack.studies.bench.rows import Row
from beamtrack.studies.bench.tables import label, subjects
from beamtrack.studies.intervals import CI
from beamtrack.views.plotting import COLOURS, dress, literal, new_figure

# A column of an IEEE journal, and the size of its captions.
COLUMN_IN, FONT_PT = 3.5, 8
USUAL_PLOTTED = 6
# The axes are logarithmic, so smaller values are drawn here.
_LEAST_LOSS_DB, _LEAST_PROBES = 0.005, 0.1
_PANELS_ACROSS = 4
# Markers and dashes differ too, for print in grey.
_STYLES: list[dict[str, Any]] = [
    {"color": colour, "marker": marker, "linestyle": dashes}
    for colour, marker, dashes in zip(
        sorted(COLOURS, key=lambda colour: colour != "#000000"),
        "osD^vPX<",
        ("-", "--", "-.", ":") * 2,
        strict=True,
    )
]


class Panel(NamedTuple):
    """One plot. `curves` has each policy's runs, and `x` and `y` name their columns."""

    title: str
    x: str
    y: str
    curves: dict[str, list[Row]]


_AXIS_LABELS = {
    "probes_per_frame": "probes a frame",
    "power_loss_db": "mean loss (dB)",
    "users": "users",
    "se_sum": "throughput of all users (bit/s/Hz)",
}


def _title(case: str, kind: str) -> str:
    return f"{case}, {kind} reports"


def loss_panels(rows: Sequence[Row]) -> list[Panel]:
    def on_curve(runs: list[Row]) -> list[Row]:
        # With no budget a policy aims at throughput, so that run is not on its curve.
        return [row for row in runs if row["budget"]] or runs

    cases = grouped(summed_up(rows), lambda row: _title(row["case"], row["reports"]))
    return [
        Panel(title, "probes_per_frame", "power_loss_db", {p: on_curve(own[p]) for p in own})
        for title, members in cases.items()
        for own in [grouped(members, lambda row: row["policy"])]
    ]


def users_panels(rows: Sequence[Row]) -> list[Panel]:
    return [Panel(title, "users", "se_sum", own) for title, own in best_by_users(rows).items()]


def usual_policies(rows: Sequence[Row], budget: float, only: Panel | None = None) -> list[str]:
    """The subjects, each case's best rival by loss and by throughput, and then the next best."""
    noted = {row["policy"] for row in rows if row["note"]}
    rankings = [
        [each.best["policy"] for each in order if each.best["policy"] not in noted]
        for case, ranked in standings(rows, budget).items()
        if only is None or only.title == _title(*case)
        for order in (ranked, sorted(ranked, key=lambda each: each.budgeted["power_loss_db"] or 0))
    ]
    chosen = subjects(rows)[: MAX_PLOTTED - 1]
    rivals = [[policy for policy in ranking if policy not in chosen] for ranking in rankings]
    best, *others = [
        [policy for policy, _ in Counter(filter(None, same_rank)).most_common()]
        for same_rank in itertools.zip_longest(*rivals)
    ] or [[]]
    rest = itertools.chain(*others, only.curves if only else (row["policy"] for row in rows))
    count = min(max(len(chosen + best), USUAL_PLOTTED), MAX_PLOTTED)
    return list(dict.fromkeys([*chosen, *best, *rest]))[:count]


def placed_like(policies: Sequence[str], others: Sequence[str]) -> list[str]:
    """Those that are among the others keep their place, and so their colour. Gaps are ""."""
    new = (policy for policy in policies if policy not in others)
    places = [*others, *[""] * (MAX_PLOTTED - len(others))]
    return [policy if policy in policies else next(new, "") for policy in places]


def overview(panels: Sequence[Panel], policies: Sequence[str]) -> Figure:
    """All panels, over one legend."""
    across = max(min(len(panels), _PANELS_ACROSS), 1)
    down = -(-len(panels) // across)
    figure = new_figure(max(3.6 * across, 6.0), 2.8 * down + 0.7)
    entries: dict[str, Any] = {}
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(down, across, place)
        entries |= _draw(axes, panel, policies, panel.title)
    _legend(figure, entries, figure.get_figwidth() * 9)
    return figure


def for_a_column(panel: Panel, policies: Sequence[str]) -> Figure:
    """With no title, which is the caption's to give."""
    with rc_context({"font.size": FONT_PT, "lines.markersize": 3.5, "lines.linewidth": 1.0}):
        figure = new_figure(COLUMN_IN, 2.7)
        axes = figure.add_subplot()
        axes.tick_params(labelsize=FONT_PT)
        _legend(figure, _draw(axes, panel, policies), 54)
    return figure


def _draw(axes: Axes, panel: Panel, policies: Sequence[str], title: str = "") -> dict[str, Any]:
    """Returns the legend's entries. The bars are 95% intervals."""
    dress(axes, _AXIS_LABELS[panel.x], _AXIS_LABELS[panel.y], title)
    is_loss, entries = panel.y == "power_loss_db", {}
    least = _LEAST_LOSS_DB if is_loss else 0.0
    for place, (policy, style) in enumerate(zip(policies, _STYLES, strict=False)):
        if runs := sorted(panel.curves.get(policy, []), key=lambda row: row[panel.x] or 0):
            keys = panel.x, panel.y, panel.y + CI
            x, y, half = np.array([[row.get(key) or 0.0 for row in runs] for key in keys])
            low, middle, high = np.maximum([y - half, y, y + half], least)
            alone: dict[str, Any] = {} if len(runs) > 1 else {"linestyle": ""}
            entries[label(runs[0])] = axes.errorbar(
                np.maximum(x, _LEAST_PROBES),
                middle,
                [middle - low, high - middle] if half.any() else None,
                elinewidth=0.7,
                capsize=2,
                zorder=3 + len(policies) - place,
                **style | alone,
            )
    axes.set_xscale("log")
    steps: list[tuple[Axis, LogLocator]] = [(axes.xaxis, LogLocator(2))]
    if is_loss:
        axes.set_yscale("log")
        steps.append((axes.yaxis, LogLocator(subs=(1, 2, 5))))
    for axis, locator in steps:
        low, high = axis.get_view_interval()
        # A narrower range could lie between two ticks.
        if high < 3 * low:
            middle = np.sqrt(low * high)
            axis.set_view_interval(middle / 1.75, middle * 1.75)
        axis.set_major_locator(locator)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
        axis.set_minor_locator(NullLocator())
    return entries


def _legend(figure: Figure, entries: dict[str, Any], width_chars: float) -> None:
    if entries:
        columns = max(int(width_chars // (max(map(len, entries)) + 6)), 1)
        names = [literal(name) for name in entries]
        lines = [bars.lines[0] for bars in entries.values()]
        place: dict[str, Any] = {"loc": "outside lower center", "columnspacing": 1.0}
        figure.legend(lines, names, ncols=min(columns, len(names)), frameon=False, **place)
