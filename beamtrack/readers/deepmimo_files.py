"""The files of a DeepMIMO v4 scenario, read by DeepMIMO's own package once they are checked.

Its `load` is not used: that offers to download, lower-cases the path and builds the whole 3D scene.
"""

import json
import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from beamtrack.support.errors import InputError, RunError

INSTALL_DEEPMIMO = 'pip install ".[deepmimo]"'
# 2.5 million receivers with DeepMIMO's 25 paths each. A matrix is read whole.
MAX_ENTRIES = 64_000_000
_FETCH = (
    "to fetch one into deepmimo_scenarios/NAME, run: "
    "python -c \"import deepmimo; deepmimo.download('NAME')\""
)


class PointSet(msgspec.Struct):
    id: int
    num_points: int
    name: str = ""
    is_tx: bool = False
    is_rx: bool = False


class _Tracing(msgspec.Struct):
    frequency: float = 0.0
    raytracer_name: str = ""


class Description(msgspec.Struct):
    """What beamtrack needs of params.json, under its names."""

    rt_params: _Tracing
    txrx_sets: dict[str, PointSet]


def import_deepmimo() -> Any:
    try:
        import deepmimo
    except ImportError as error:
        raise RunError(
            f"the deepmimo package is needed, but cannot be imported ({error}); "
            f"in beamtrack's folder, run: {INSTALL_DEEPMIMO}"
        ) from error
    return deepmimo


def read_description(folder: Path) -> Description:
    """Of a static scenario, or of one snapshot of a dynamic one."""
    if not folder.is_dir():
        what = "is a file; unpack it and give the folder" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {what}; beamtrack never downloads a scenario; {_FETCH}")
    if not any(folder.glob("rx_pos_t*")):
        if inner := sorted({path.parent.name for path in folder.glob("*/rx_pos_t*")}):
            raise InputError(
                f"{folder}: holds {len(inner)} scenario(s) or snapshots of a dynamic one, which "
                f"are not played in time; give one of them, such as {folder / inner[0]}"
            )
        raise InputError(
            f"{folder}: holds no DeepMIMO v4 scenario, which has files such as "
            f"rx_pos_t001_tx000_r000.npz; those of v2 and v3 are not read; {_FETCH}"
        )
    path = folder / "params.json"
    if not path.exists() and (folder.parent / path.name).exists():
        path = folder.parent / path.name  # Snapshots may share one.
    try:
        # Not strict, since DeepMIMO writes NumPy's numbers as text.
        return msgspec.convert(json.loads(path.read_bytes()), Description, strict=False)
    except (OSError, ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: cannot be read as DeepMIMO's parameters ({error})") from error


def matrix_path(folder: Path, name: str, transmitter: tuple[int, int], receivers: int) -> Path:
    path = folder / import_deepmimo().get_mat_filename(name, *transmitter, receivers)
    # In the order in which the package looks, so that it reads the file that was checked.
    for suffix in (".mat", ".npz"):
        if path.with_suffix(suffix).is_file():
            return Path(path.with_suffix(suffix))
    raise InputError(f"{folder}: {path.stem}.npz or .mat is missing; fetch the scenario again")


def read_matrix(path: Path, name: str) -> np.ndarray:
    load_mat = import_deepmimo().utils.load_mat
    try:
        if math.prod(_checked_shape(path, name)) > MAX_ENTRIES:
            raise InputError(f"{path}: is over the limit of {MAX_ENTRIES:,} entries")
        values = np.asarray(load_mat(str(path), name))
    except InputError:
        raise
    except Exception as error:  # each library fails on damage in many ways of its own
        raise InputError(f"{path}: damaged or cut short ({error}); fetch it again") from None
    if values.dtype.kind not in "iuf":
        raise InputError(f"{path}: holds no real numbers")
    return values


def _checked_shape(path: Path, name: str) -> tuple[int, ...]:
    """From the header alone. The package opens .npz with allow_pickle, so no pickle may pass."""
    if path.suffix == ".mat":
        import scipy.io

        shapes = {key: shape for key, shape, _ in scipy.io.whosmat(path)}
        if name not in shapes:
            raise InputError(f"{path}: holds no matrix named {name}")
        return tuple(shapes[name])
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise InputError(f"{path}: is no .npz archive; fetch it again")
    with np.load(path, allow_pickle=False) as archive:
        if archive.zip.namelist() != [f"{name}.npy"]:
            raise InputError(f"{path}: must hold one matrix, named {name}")
        with archive.zip.open(f"{name}.npy") as stored:
            npy = np.lib.format
            old = npy.read_magic(stored) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                stored
            )
    if kind.kind not in "iuf":
        raise InputError(f"{path}: holds no real numbers; pickled objects are never loaded")
    return shape
