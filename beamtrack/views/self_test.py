"""A self-test as a table and a plot."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beamtrack.radio.protocol import NOT_HEARD_DB
from beamtrack.radio.self_test.findings import SelfTest
from beamtrack.support.errors import InputError
from beamtrack.views.plotting import COLOURS, dress, literal, new_figure, save

_SHOWN_SWEEPS = 3
_GREY = COLOURS[-1]


def self_test_rows(found: SelfTest) -> list[tuple[str, str]]:
    rows = [("verdict", found.verdict), *((f.cause, f.sentence) for f in found.findings)]
    if found.contrast_db is not None and found.repeat_db is not None:
        rows.append(
            ("beams differ", f"by {found.contrast_db:.1f} dB, a strong one from a weak one")
        )
        rows.append(("readings repeat", f"to {found.repeat_db:.1f} dB, as a standard deviation"))
    elif not found.findings:
        rows.append(("beams differ", "too little to test by, or no scan got an answer"))
    if found.bits_db:
        hold = found.remedy.hold
        rows.append(("beams settle", f"by reading {hold + 1}" if hold else "by the first reading"))
        unchecked = ", ".join(map(str, found.unchecked_bits))
        words = f"bits {unchecked} could not be checked; test again with the UE elsewhere"
        rows.append(("index", words if unchecked else f"all {len(found.bits_db)} bits checked"))
        if not found.is_order_checked:
            rows.append(("order", "not checked: neighbouring indices showed no lobe"))
    return [*rows, ("readings", str(found.readings))]


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"the plot is a PNG, so its name must end in .png, not {path.name!r}")
    if not path.absolute().parent.is_dir():
        raise InputError(f"there is no folder {path.parent}")


def save_plot(found: SelfTest, path: Path) -> None:
    ends = (
        {"transmitter's ": found, "receiver's ": found.receiver} if found.receiver else {"": found}
    )
    figure = new_figure(11, 0.6 + 3.8 * len(ends))
    rows = figure.subplots(len(ends), 3, width_ratios=(2, 1.2, 1), squeeze=False)
    for (name, end), (sweeps, steps, bits) in zip(ends.items(), rows, strict=True):
        dress(sweeps, f"{name}beam", "reading (dB)", "Do the beams differ, and repeat?")
        dress(steps, "reading after the switch", "reading (dB)", "Do they settle?")
        dress(bits, "bit of the index", "difference (dB)", "Does each bit switch?")
        _draw_sweeps(sweeps, end)
        _draw_steps(steps, end)
        _draw_bits(bits, end)
    for axes in rows.flat:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if not axes.has_data():
            axes.set_axis_off()
            axes.text(0.5, 0.5, "no readings", ha="center", color=_GREY, transform=axes.transAxes)
    told = " ".join([f"{found.verdict.capitalize()}.", *(f.sentence for f in found.findings)])
    figure.suptitle(literal(textwrap.fill(told, 140)), x=0.01, ha="left", fontsize=10)
    save(figure, path)


def _draw_sweeps(axes: Axes, found: SelfTest) -> None:
    if found.as_wired is not None:
        axes.plot(found.as_wired, color=_GREY, linewidth=1, label="without the remedy")
    for number, sweep in enumerate(found.sweeps[:_SHOWN_SWEEPS], 1):
        if (sweep > NOT_HEARD_DB).any():
            axes.plot(sweep, ".-", linewidth=1, markersize=4, label=f"sweep {number}")
    if not axes.has_data():
        return
    if found.noise_db is not None:
        axes.axhline(found.noise_db, color="black", linestyle=":", linewidth=1, label="noise")
    axes.legend(fontsize=8)


def _draw_steps(axes: Axes, found: SelfTest) -> None:
    if found.steps is None or not (found.steps > NOT_HEARD_DB).any():
        return
    readings = np.arange(1, found.steps.shape[-1] + 1)
    for scans, colour, name in zip(found.steps, COLOURS, ("strong", "weak"), strict=False):
        axes.plot(readings, scans.T, ".", color=colour, alpha=0.35)
        mean_db = np.ma.masked_invalid(scans).mean(axis=0)
        axes.plot(readings, mean_db, color=colour, label=f"to a {name} beam")
    if found.remedy.hold:
        axes.axvline(found.remedy.hold + 1, color="black", linestyle=":", label="the one kept")
    axes.legend(fontsize=8)


def _draw_bits(axes: Axes, found: SelfTest) -> None:
    if not found.bits_db:
        return
    heights = np.nan_to_num(found.bits_db)
    bars = axes.bar(np.arange(len(heights)), heights)
    labels = ["?" if bit in found.unchecked_bits else f"{db:.1f}" for bit, db in enumerate(heights)]
    axes.bar_label(bars, labels, fontsize=8)
