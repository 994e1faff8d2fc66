"""A small scenario in DeepMIMO's format: a street with a ground and a wall, by the image method."""

import json
import sys
from pathlib import Path

import numpy as np
import scipy.io

CARRIER_HZ, LIGHT_MPS = 28e9, 299_792_458
WAVELENGTH_M = LIGHT_MPS / CARRIER_HZ
# By set and index. Set 0 is the receivers.
STATIONS = {(1, 0): (3, 14, 6), (2, 0): (-12, -8, 5), (2, 1): (15, -7, 7)}
WALL_Y_M = 18


def grid(spacing_m=0.25, z_m=2.0):
    x, y = np.meshgrid(np.arange(-20, 20.01, spacing_m), np.arange(-1, 1.01, spacing_m))
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, z_m)])


def matrices(bs_m, receivers_m):
    """The wall's path, the direct one and the ground's, and a column of padding."""
    flips = np.array([[1, -1, 1], [1, 1, 1], [1, 1, -1]])
    images = flips * bs_m + [[0, 2 * WALL_Y_M, 0], [0, 0, 0], [0, 0, 0]]
    arrival = images - receivers_m[:, None]
    length = np.linalg.norm(arrival, axis=-1)
    gain = [-0.5, 1, 0.3j] * np.exp(-2j * np.pi * length / WAVELENGTH_M)
    gain *= WAVELENGTH_M / (4 * np.pi * length)
    found = {"power": 20 * np.log10(abs(gain)), "phase": np.angle(gain, deg=True)}
    found |= {"delay": length / LIGHT_MPS, "inter": 0 * length + [1, 0, 1]}
    for end, vector in {"aoa": arrival, "aod": -arrival * flips}.items():
        found[f"{end}_az"] = np.degrees(np.arctan2(vector[..., 1], vector[..., 0]))
        found[f"{end}_el"] = np.degrees(np.arccos(vector[..., 2] / length))
    found = {k: np.pad(v, [(0, 0), (0, 1)], constant_values=np.nan) for k, v in found.items()}
    return found | {"rx_pos": receivers_m.copy(), "tx_pos": np.array(bs_m, float)}


def write(folder, receivers_m=None, change=None, suffix=".npz", **tracing):
    """`change` edits each station's matrices in place, and `tracing` the tracer's parameters."""
    receivers_m = grid() if receivers_m is None else receivers_m
    folder.mkdir(parents=True, exist_ok=True)
    for (number, index), bs_m in STATIONS.items():
        found = matrices(bs_m, receivers_m)
        if change:
            change(found)
        for name, values in found.items():
            path = folder / f"{name}_t{number:03}_tx{index:03}_r000{suffix}"
            if suffix == ".mat":
                scipy.io.savemat(path, {name: values.astype(np.float32)})
            else:
                np.savez(path, **{name: values.astype(np.float32)})
    sets = [
        {"id": n, "name": name, "num_points": count, "is_tx": n > 0, "is_rx": True}
        for n, (name, count) in enumerate([("street", len(receivers_m)), ("BS1", 1), ("masts", 2)])
    ]
    usual = {"frequency": CARRIER_HZ, "raytracer_name": "Remcom Wireless Insite"}
    params = {
        "rt_params": usual | tracing,
        "txrx_sets": {f"txrx_set_{own['id']}": own for own in sets},
        "materials": {},
        "scene": {"num_scenes": 1},
    }
    (folder / "params.json").write_text(json.dumps(params))
    return folder


if __name__ == "__main__":
    write(Path(sys.argv[1]))
