"""The default policy's loss as a car leaves a red light, on roads drawn at random."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

import beamtrack

SUMO = Path(__file__).resolve().parent.parent / "examples/sumo.yaml"
ROADS = int(sys.argv[1]) if len(sys.argv) > 1 else 60


def road(rng: np.random.Generator) -> np.ndarray:
    """Time, x and y of a car that waits for 30 or 45 s, and leaves gently or at once."""
    y_m, stop_m, speed_mps = rng.uniform([16, -16, 6], [28, 8, 20])
    wait_s, way, acceleration = rng.choice([30, 45]), rng.choice([1, -1]), rng.choice([2, 3, 100])
    time_s = np.arange(0, 65, 0.1)
    since_s = np.maximum(time_s - (stop_m + 30) / speed_mps - wait_s, 0)
    x_m = np.minimum(speed_mps * time_s - 30, stop_m)
    x_m += 0.1 * np.minimum(acceleration * since_s, speed_mps).cumsum()
    return np.column_stack([time_s, way * x_m, 0 * x_m + y_m])


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1000, 1000 + ROADS):
            path = Path(folder, f"{seed}.csv")
            fixes = road(np.random.default_rng(seed))
            np.savetxt(path, fixes, "%.3f", ",", header="time,x,y", comments="")
            settings = {"channel.tracks": str(path), "seed": seed}
            frames = beamtrack.run(SUMO, settings, engine="batch").frames
            waiting = np.flatnonzero(frames.strongest == frames.strongest.mode()[0])
            leaving_db = frames.power_loss_db[waiting[-1] + 1 :].mean()
            rows.append((leaving_db, frames.se_delivered.mean()))
    loss_db, delivered = np.transpose(rows)
    print(
        f"{ROADS} roads: a mean {loss_db.mean():.2f} dB as the car leaves, {loss_db.max():.2f} on"
    )
    print(f"the worst, and over 3 on {np.sum(loss_db > 3)}; {delivered.mean():.2f} bit/s/Hz in all")


if __name__ == "__main__":
    main()
