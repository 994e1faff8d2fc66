"""Checks of a learner's options and of the state that it is restored from."""

import math
from numbers import Real

import numpy as np

from beamtrack.support.errors import InputError

State = dict[str, np.ndarray]


def at_least(least: float, **options: float) -> None:
    for name, value in options.items():
        if not (isinstance(value, Real) and math.isfinite(value) and value >= least):
            raise InputError(f"{name} must be {least:g} or more, not {value}")


def taken(state: State, name: str, like: np.ndarray | int, *, grows: bool = False) -> np.ndarray:
    """A copy of `state[name]`, which must be shaped as `like`, but for its length if it `grows`."""
    like, value, skip = np.asarray(like), state.get(name), int(grows)
    if value is None or value.ndim != like.ndim or value.shape[skip:] != like.shape[skip:]:
        raise InputError(
            f"the saved model does not fit this learner's options: {name!r} is missing or has "
            "another shape"
        )
    if not np.isfinite(value).all():
        raise InputError(f"the saved model is damaged: {name!r} is not finite")
    return np.array(value, like.dtype, order="C")


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def part(prefix: str, state: State) -> State:
    """Undo `nested`."""
    start = f"{prefix}."
    return {name[len(start) :]: value for name, value in state.items() if name.startswith(start)}
