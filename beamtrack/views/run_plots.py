"""The plots that a run's report and the live view share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator

from beamtrack.phy.levels import FLOOR_DB, NEAR_NOISE_DB
from beamtrack.views.plotting import COLOURS, dress, station_colour

Series = dict[str, np.ndarray]


def pass_extent(last: Series) -> tuple[float, float, float, float]:
    return last["frame"][0] - 0.5, last["frame"][-1] + 0.5, -0.5, last["belief"].shape[1] - 0.5


def draw_pass(axes: Axes, last: Series, title: str) -> AxesImage:
    frame, belief = last["frame"], last["belief"]
    dress(axes, "frame", "beam", title).grid(False)
    extent = pass_extent(last)
    shade = PowerNorm(0.6, 0, 1)
    image = axes.imshow(belief.T, "Blues", shade, aspect="auto", origin="lower", extent=extent)
    if (last["strongest"] >= 0).any():
        strongest = np.where(last["strongest"] >= 0, last["strongest"], np.nan)
        axes.step(frame, strongest, where="mid", color=COLOURS[4], lw=2, label="strongest beam")
    axes.plot(frame, last["chosen"], "o", ms=4, mfc="white", mec="black", label="chosen beam")
    if "rx_beam" in last:
        axes.plot(frame, last["rx_beam"], ".", ms=3, color=COLOURS[1], label="receiver's beam")
        axes.set_ylim(top=max(extent[3], last["rx_beam"].max() + 0.5))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    if (numbers := last.get("beam_numbers")) is not None:
        shown = dict(enumerate(numbers.tolist()))
        axes.yaxis.set_major_formatter(lambda beam, _: str(shown.get(round(beam), "")))
    for station, edge in enumerate(last.get("station_edges", [0])[:-1]):
        axes.axhline(edge - 0.5, color="grey", lw=0.8)
        where = axes.get_yaxis_transform()
        axes.text(
            0.004,
            edge,
            f" station {station}",
            va="bottom",
            size=8,
            transform=where,
            color=station_colour(station),
            weight="bold",
        )
    axes.legend(loc="best")
    return image


def draw_snr(axes: Axes, last: Series) -> None:
    """Under `draw_pass`: a belief can be sure and wrong, and only the SNR then shows it."""
    frame, snr_db = last["frame"], last["received_snr_db"]
    dress(axes, "frame", "dB", "Received SNR on the data beam")
    axes.plot(frame, snr_db, ".-", ms=3, lw=1, label="SNR")
    if "station" in last:
        dress(axes, "frame", "dB", "Received SNR, the best (black), who serves, and outages (red)")
        axes.plot(frame, last["best_snr_db"], color="black", lw=0.8)
        band: dict[str, Any] = {"step": "mid", "lw": 0, "transform": axes.get_xaxis_transform()}
        for station in np.unique(last["station"]):
            serves = last["station"] == station
            axes.fill_between(frame, 0, serves, color=station_colour(station), alpha=0.25, **band)
        axes.fill_between(frame, 0, last["outage"], color="red", **band)
    axes.axhspan(FLOOR_DB, NEAR_NOISE_DB, color="grey", alpha=0.2, lw=0)
    axes.set_xlim(frame[0] - 0.5, frame[-1] + 0.5)
    known = snr_db[np.isfinite(snr_db)]
    axes.set_ylim(known.min(initial=0) - 2, known.max(initial=NEAR_NOISE_DB) + 3)
    axes.annotate("near the noise", (0.005, 0.03), xycoords="axes fraction", color="grey", size=8)


def draw_efficiency(axes: Axes, curve: Series) -> None:
    dress(axes, "episode", "bit/s/Hz", "Spectral efficiency")
    labels = {
        "se_delivered": "delivered",
        "se_aligned": "strongest pair only",
        "se_oracle": "oracle",
    }
    for key, label in labels.items():
        if np.isfinite(curve[key]).any():
            axes.plot(curve["episode"], curve[key], ".-", ms=3, lw=1.2, label=label)
    if axes.lines:
        axes.margins(y=0.25)
        axes.legend(loc="lower right", ncols=3, fontsize=8, columnspacing=0.8)
    elif np.isfinite(curve["received_snr_db"]).any():
        dress(axes, "episode", "dB", "Received SNR")
        axes.plot(curve["episode"], curve["received_snr_db"], ".-", ms=3, lw=1.2)
    else:
        _leave_blank(axes, "no scores in this run")


def draw_learning(axes: Axes, learning: Series) -> None:
    divergence, objective = learning["kl_divergence"], learning["objective"]
    if (divergence > 0).any():
        dress(axes, "epoch", "KL (nats)", "Distance from the true chain")
        axes.semilogy(learning["epoch"], divergence, ".-", ms=3)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.minorticks_off()
    elif np.isfinite(objective).any():
        dress(axes, "epoch", "objective (nats a frame)", "Learning")
        axes.plot(learning["epoch"], objective, ".-", ms=3)
    else:
        _leave_blank(axes, "no learning curve in this run")


def _leave_blank(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", color="grey")
    axes.set_axis_off()
