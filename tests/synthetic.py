"""Made-up beam sweeps of cars that pass a line array."""

import numpy as np


def drive_by(passes=24, beams=64, speed=1.5, floor=0.03, seed=0):
    """Powers [rows, beams] and the pass of each row; cars go both ways."""
    rng = np.random.default_rng(seed)
    ripple = 10 ** (rng.normal(0, 0.02, beams))
    rows, labels = [], []
    for number in range(passes):
        steps = speed * rng.uniform(0.8, 1.2) * rng.normal(1, 0.1, 10 * beams)
        position = steps.cumsum()[steps.cumsum() < beams - 1]
        position = position if number % 2 else beams - 1 - position
        lobe = np.sinc((np.arange(beams) - position[:, None]) / 8) ** 2 * ripple
        rows.append((lobe + floor) * 10 ** rng.normal(0, 0.005, lobe.shape))
        labels += [number] * len(position)
    return np.vstack(rows), np.array(labels)


def saved(folder, powers, passes):
    """The `trace` settings for these arrays."""
    np.save(folder / "powers.npy", powers)
    np.save(folder / "passes.npy", passes)
    return {"powers": str(folder / "powers.npy"), "passes": str(folder / "passes.npy")}
