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
    loss_db = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1000, 1000 + ROADS):
            path = Path(folder, f"{seed}.csv")
            fixes = road(np.random.default_rng(seed))
            np.savetxt(path, fixes, "%.3f", ",", header="time,x,y", comments="")
            settings = {"channel.tracks": str(path), "seed": seed}
            frames = beamtrack.run(SUMO, settings, engine="batch").frames
            waiting = np.flatnonzero(frames.strongest == frames.strongest.mode()[0])
            loss_db.append(frames.power_loss_db[waiting[-1] + 1 :].mean())
    print(f"On {ROADS} random roads with a wait of 30 or 45 s, `pbvi` loses a mean", end=" ")
    print(f"{np.mean(loss_db):.1f} dB as the car leaves, and\n{max(loss_db):.1f} dB on the worst.")


if __name__ == "__main__":
    main()
