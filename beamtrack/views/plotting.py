"""Figures in one style, drawn without pyplot or a display."""

import io
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamtrack.support.files import write_whole

# The Okabe-Ito colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")


def new_figure(width_in: float = 7.0, height_in: float = 4.0) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=110, layout="constrained")


def station_colour(station: int) -> str:
    return COLOURS[station % len(COLOURS)]


def dress(axes: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    """Label and style the axes; call it before drawing on them."""
    axes.set_prop_cycle(color=COLOURS)
    axes.set(xlabel=literal(x_label), ylabel=literal(y_label))
    # With a given height, the title is not placed by measuring every tick label.
    axes.set_title(literal(title), loc="left", fontsize=11, y=1)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: object) -> str:
    """Users' text as matplotlib must get it to show it unchanged."""
    return str(text).replace("$", r"\$")


def as_png(figure: Figure, dpi: float | None = None) -> bytes:
    return _saved(
        figure, "png", dpi=dpi, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )


def as_vectors(figure: Figure) -> dict[str, bytes]:
    """By suffix, with no date in them, and without the Type 3 fonts that publishers refuse."""
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "beamtrack"}):
        pdf = _saved(figure, "pdf", metadata={"CreationDate": None})
        figure.set_layout_engine("none")  # laid out already
        return {".pdf": pdf, ".svg": _saved(figure, "svg", metadata={"Date": None})}


def _saved(figure: Figure, kind: str, **options: Any) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, **options)
    return image.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_whole(path, as_png(figure))
