"""The bench's random worlds, as traces in the cache."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamtrack.channel.families import FAMILIES, PASSES, World, draw_world
from beamtrack.engine.catalog import load
from beamtrack.support.cache import cache_folder
from beamtrack.support.files import write_whole

# Raise it with any change to how a world is drawn.
WORLD_VERSION = 1
RAY_TRACED = "sionna-planar"
NAMES = (*FAMILIES, RAY_TRACED)
_SITES = "sionna-canyon", "sionna-city"
_SIDE = 16


class WorldFiles(NamedTuple):
    settings: dict[str, Any]
    angles: list[Any]
    description: str


def is_held_out(family: str) -> bool:
    return family == RAY_TRACED or FAMILIES[family].is_held_out


def world_files(family: str, number: int) -> WorldFiles:
    """The settings with which the `trace` flowgraph plays this world."""
    world = _ray_traced(number) if family == RAY_TRACED else draw_world(family, number)
    folder = cache_folder("worlds") / f"{family}-{number}-v{WORLD_VERSION}"
    folder.mkdir(exist_ok=True)
    passes = np.repeat(np.arange(len(world.lengths)), world.lengths)
    settings: dict[str, Any] = {"unit": "linear", "channel.lost_readings": world.lost}
    for name, array in (("powers", world.power.astype(np.float32)), ("passes", passes)):
        settings[name] = str(_saved(folder / f"{name}.npy", array))
    return WorldFiles(settings, np.squeeze(world.angles).tolist(), world.description)


def _saved(path: Path, array: np.ndarray) -> Path:
    content = io.BytesIO()
    np.save(content, array)
    if not path.exists() or path.read_bytes() != content.getvalue():
        write_whole(path, content.getvalue())
    return path


def _ray_traced(number: int) -> World:
    """A bundled ray-traced site, with DFT beams in both angles and a UE with one antenna."""
    from beamtrack.channel.site import Site

    rng, name = np.random.default_rng([number, *RAY_TRACED.encode()]), _SITES[number % len(_SITES)]
    speed_mps = float(rng.uniform(8, 25))
    arrays = {
        "bs_array": [_SIDE, _SIDE],
        "bs_codebook": "dft",
        "ue_array": [1, 1],
        "ue_beams": [1, 1],
    }
    settings = {"speed_mps": speed_mps, **{f"channel.{key}": arrays[key] for key in arrays}}
    block: Any = load(name, settings).nodes["channel"].block
    mobility, mounted = block.mobility(), block.bs_orientation_deg
    # The paths do not depend on how the array is turned, so all worlds of a site share one tracing.
    propagation = block.propagation(mobility)
    turn = rng.uniform(-1, 1, 3) * [25, 10, 20]
    block = type(block)(**block.settings() | {"bs_orientation_deg": (mounted + turn).tolist()})
    site = Site(block.antenna("bs"), block.antenna("ue"), mobility, propagation)
    pairs = np.column_stack([np.arange(_SIDE**2), np.zeros(_SIDE**2, np.int64)])
    powers: list[np.ndarray] = []
    for tracks, paths in site.drive(rng):
        gain = site.gains(pairs, tracks, paths).total
        powers += np.split(gain, np.cumsum(tracks.lengths)[:-1])
        if len(powers) >= PASSES:
            break
    lengths = np.array([len(power) for power in powers[:PASSES]])
    angles = np.indices((_SIDE, _SIDE)).reshape(2, -1).T.astype(float)
    words = f"{_SIDE} by {_SIDE} DFT beams on {name}, at {speed_mps:.0f} m/s"
    return World(np.vstack(powers[:PASSES]), lengths, angles, 0.0, words)
