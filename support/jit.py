"""Compiled loops, cached in the user's cache folder."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

from beamtrack.support.cache import cache_folder, digest

F = TypeVar("F", bound=Callable[..., Any])

# Enough to vectorise sums, while infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: F) -> F:
    """Compile a function with numba on first use."""
    return _compile(function)


def kernel(function: F) -> F:
    """Like `compiled`, for hot code that creates and returns no array: no reference counting."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder("compiled") / _stamp(function.__module__))
    try:
        jit = numba.njit(
            cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options
        )
        return cast(F, jit(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@functools.cache
def _stamp(module_name: str) -> str:
    """Hash a module and all it imports from us: numba misses edits to a callee's file."""
    seen: dict[str, bytes] = {}
    waiting = [module_name]
    while waiting:
        module = sys.modules[waiting.pop()]
        seen[module.__name__] = Path(module.__file__ or "").read_bytes()
        for value in list(vars(module).values()):
            is_module = isinstance(value, ModuleType)
            origin = str(getattr(value, "__name__" if is_module else "__module__", ""))
            if origin.startswith("beamtrack.") and origin not in seen:
                waiting.append(origin)
    return digest(seen)
