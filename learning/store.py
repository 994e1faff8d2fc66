"""Model files: a learned chain, its states, and all that its learner needs to go on."""

import zlib
from pathlib import Path

import msgspec
import numpy as np
import safetensors
import safetensors.numpy

from beamtrack.learning.base import Learner, StateSpace
from beamtrack.learning.chain import check_chain, check_space
from beamtrack.support.errors import InputError
from beamtrack.support.files import write_whole

FORMAT = "beamtrack-model"
VERSION = 1

_SPACE_ARRAYS = ("prior", "lane", "place")


class StoredModel(msgspec.Struct, frozen=True):
    """A model file's content. `kind` names the learner and `state` is that learner's own."""

    kind: str
    space: StateSpace
    chain: np.ndarray
    epochs: int
    state: dict[str, np.ndarray]


def save_model(
    path: Path | str,
    *,
    kind: str,
    space: StateSpace,
    chain: np.ndarray,
    epochs: int,
    state: dict[str, np.ndarray],
) -> None:
    """Write a model file. A failure leaves the earlier file as it was."""
    arrays = {"chain": np.asarray(chain, np.float64)}
    for name in _SPACE_ARRAYS:
        if getattr(space, name) is not None:
            arrays[f"space.{name}"] = getattr(space, name)
    arrays |= {f"state.{name}": value for name, value in state.items()}
    # safetensors copies raw memory and would scramble a strided array.
    arrays = {name: np.asarray(value, order="C") for name, value in arrays.items()}
    metadata = {
        "format": FORMAT,
        "version": str(VERSION),
        "kind": kind,
        "states": space.name,
        "epochs": str(epochs),
    }
    metadata["crc32"] = _checksum(metadata, arrays)
    write_whole(Path(path), safetensors.numpy.save(arrays, metadata))


def load_model(path: Path | str) -> StoredModel:
    """Read a model file, or raise an `InputError` that says what is wrong with it."""
    try:
        # safetensors hides the reason why a file cannot be opened.
        Path(path).open("rb").close()
        with safetensors.safe_open(path, framework="numpy") as file:
            metadata = file.metadata() or {}
            _check_format(metadata)
            names = file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        return _unpack(metadata, arrays)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (safetensors.SafetensorError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged, or not a beamtrack model file ({error})") from error


def start_from(learner: Learner, kind: str, stored: StoredModel) -> None:
    """Resume `learner`, of this `kind`, if that kind wrote the model; else adopt its chain."""
    ours, theirs = learner.space, stored.space
    if (ours.size, ours.name) != (theirs.size, theirs.name):
        raise InputError(
            f"the model is for {theirs.size} {theirs.name}, but this run has "
            f"{ours.size} {ours.name}"
        )
    for name in ("lane", "place"):
        here, there = getattr(ours, name), getattr(theirs, name)
        if here is not None and there is not None and not np.array_equal(here, there):
            raise InputError(f"the model's {theirs.name} lie on other lanes or places than here")
    if kind == stored.kind and stored.state:
        learner.restore(stored.state)
    else:
        learner.adopt(stored.chain)


def _check_format(metadata: dict[str, str]) -> None:
    if metadata.get("format") != FORMAT:
        raise InputError("not a beamtrack model file")
    if int(metadata["version"]) > VERSION:
        raise InputError(
            f"the model has format version {metadata['version']}, and this beamtrack reads up to "
            f"{VERSION}; upgrade beamtrack"
        )


def _unpack(metadata: dict[str, str], arrays: dict[str, np.ndarray]) -> StoredModel:
    if metadata.pop("crc32", None) != _checksum(metadata, arrays):
        raise InputError("the model file is damaged: its checksum does not match")
    chain = arrays["chain"]
    prior, lane, place = (arrays.get(f"space.{name}") for name in _SPACE_ARRAYS)
    space = StateSpace(len(chain), metadata["states"], prior, lane, place)
    check_space(space)
    check_chain(chain, space.size)
    state = {
        name.removeprefix("state."): value
        for name, value in arrays.items()
        if name.startswith("state.")
    }
    return StoredModel(metadata["kind"], space, chain, int(metadata["epochs"]), state)


def _checksum(metadata: dict[str, str], arrays: dict[str, np.ndarray]) -> str:
    """safetensors checks only its header, so a changed number would pass unnoticed."""
    crc = zlib.crc32(msgspec.json.encode(metadata, order="sorted"))
    for name in sorted(arrays):
        crc = zlib.crc32(arrays[name].tobytes(), zlib.crc32(name.encode(), crc))
    return f"{crc:08x}"
