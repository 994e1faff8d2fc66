"""The picture that the Gymnasium environment renders."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from beamtrack.views.plotting import COLOURS, dress


def agent_picture(frames: Sequence[dict[str, Any]], beams: int, width: int) -> np.ndarray:
    """Each frame has its `frame` and the beams `probed`, and once it is sent, what it scored."""
    figure = Figure(figsize=(6.4, 4.8), dpi=100)
    figure.subplots_adjust(left=0.1, right=0.97, bottom=0.1, top=0.92)
    on_beams, on_reward = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    dress(on_beams, "", "beam").set_ylim(-0.5, beams - 0.5)
    first = frames[0]["frame"] if frames else 0
    dress(on_reward, "frame", "bit/s/Hz").set_xlim(first - 0.5, first + width - 0.5)
    keys = "frame", "strongest", "chosen", "reward"
    sent = [[each[key] for key in keys] for each in frames if "chosen" in each]
    when, strongest, chosen, reward = np.reshape(sent, (-1, len(keys))).T
    probed = [(each["frame"], beam) for each in frames for beam in each["probed"]]
    strongest = np.where(strongest >= 0, strongest, np.nan)
    on_beams.step(when, strongest, where="mid", color=COLOURS[4], lw=2, label="strongest beam")
    on_beams.plot(*np.reshape(probed, (-1, 2)).T, "x", ms=4, color=COLOURS[1], label="probed beam")
    on_beams.plot(when, chosen, "o", ms=4, mfc="white", mec="black", label="chosen beam")
    on_beams.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    on_reward.plot(when, reward, ".-", ms=3, lw=1)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
