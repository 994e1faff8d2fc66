"""What the tests of several users share."""

import numpy as np

import beamtrack

QUICK = {"learner": "baum-welch", "learner.frozen": True, "placement": "single"}
REAL = {"report": "nr", "report_error_db": 1, "report_delay_frames": 1}


def lobes(centres, beams=16, width=1.0, floor_db=-25.0):
    """[frames, beams] of power, with a lobe at each frame's centre."""
    fall_db = -3 * ((np.arange(beams) - np.asarray(centres, float)[:, None]) / width) ** 2
    return 10 ** (fall_db / 10) + 10 ** (floor_db / 10)


def trace(folder, passes):
    """The settings that replay these passes."""
    np.save(folder / "powers.npy", np.vstack(passes))
    np.save(folder / "passes.npy", np.repeat(np.arange(len(passes)), [len(p) for p in passes]))
    files = {name: str(folder / f"{name}.npy") for name in ("powers", "passes")}
    return files | {"unit": "linear", "train_fraction": 0, "rate": "adaptive"}


def standing(folder, beams, levels_db=None, frames=200):
    """A UE on each of these beams, that stays there."""
    levels = 10 ** (np.array(levels_db or [0] * len(beams)) / 10)
    each = zip(beams, levels, strict=True)
    return trace(folder, [level * lobes([beam] * frames) for beam, level in each])


def run(flowgraph, *settings, engine="batch", **more):
    merged = {key: value for each in (QUICK, *settings, more) for key, value in each.items()}
    return beamtrack.run(flowgraph, merged, engine=engine)
