"""Sites with several stations, drawn at random: settings for the `corridor` flowgraph."""

import numpy as np

# The last was left out when gain-aware's defaults were chosen.
FAMILIES = ("roads", "planar", "squares", "phones", "mixed")
HELD_OUT = FAMILIES[-1:]


def world(family: str, number: int) -> dict:
    rng = np.random.default_rng([number, *family.encode()])
    count, length = int(rng.integers(2, 7)), float(rng.uniform(60, 200))
    on_foot = family in ("squares", "phones")
    if on_foot:
        length /= 4
    speed = float(rng.uniform(1.5, 4) if on_foot else rng.uniform(8, 30))
    half = length / 2
    routes = [[[-half, 0], [half, 0]], [[half, 3], [-half, 3]]][: rng.integers(1, 3)]
    blockers = [
        {"kind": "bus", "lane": [[-2 * length * way, y], [2 * length * way, y]]}
        | {"spacing_m": float(rng.uniform(40, 150)), "speed_mps": float(rng.uniform(5, 25))}
        for way, y in ((1, -3.5), (-1, 6.5))
    ]
    if on_foot:
        # So many ways across that hardly a pass repeats another.
        routes = rng.uniform([-half, -4], [half, 4], (40, 3, 2)).round(1).tolist()
        blockers = [{"kind": "person", "area": [-half, -6, half, 6], "count": int(2 * length)}]
    settings = {
        "stations": [_station(rng, family, n, count, length, on_foot) for n in range(count)],
        "tx_power_dbm": float(rng.uniform(5, 20) - 10 * on_foot),
        "speed_mps": speed,
        "interruption_s": float(rng.choice([0.01, 0.02, 0.02, 0.05])),
        "episodes": 40,
        "seed": number,
    }
    channel = {"routes": routes, "blockers": blockers, "speed_std_mps": speed / 5}
    channel |= {"trajectories": 120, "calibration_passes": 15, "ue_height_m": 1.5 - 0.3 * on_foot}
    if family == "phones":
        channel |= {"ue_hold": "portrait", "ue_orientation_deg": [-80, 0, 0], "ue_sway_deg": 20}
    if family == "mixed":
        channel |= {"scatter_paths": 1, "scatter_power": 0.05, "lost_readings": 0.05}
    return settings | {f"channel.{name}": value for name, value in channel.items()}


def _station(rng, family: str, number: int, count: int, length: float, on_foot: bool) -> dict:
    side = 1 if number % 2 else -1
    x = length * ((number + rng.uniform(0.2, 0.8)) / count - 0.5)
    y, z = (rng.uniform(7, 10), 3.0) if on_foot else (rng.uniform(12, 30), rng.uniform(5, 8))
    columns = int(rng.choice([8, 16])) if family == "mixed" else 16 if family == "roads" else 8
    own = {"array": [columns, 2], "beams": [2 * columns, 1], "beam_spacing": 0.56}
    if family == "planar" or (family == "mixed" and number % 2):
        own = {"array": [8, 8], "beams": [12, 4], "beam_spacing": 0.75}
    turn = [-90 * side + rng.uniform(-15, 15), 10, rng.uniform(-10, 10)]
    return own | {"position_m": [x, side * y, z], "orientation_deg": turn}
