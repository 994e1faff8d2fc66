"""Compiled loops, cached in the user's cache folder."""

import functools
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, register_jitable

from beamtrack.support.cache import cache_folder, digest, is_temporary
from beamtrack.support.compile_notice import CompileNotice
from beamtrack.support.kernel_cache import KernelCache
from beamtrack.support.linked import LINKED, linked

F = TypeVar("F", bound=Callable[..., Any])

# Enough to vectorise sums, while infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
event.register("numba:compile", CompileNotice())


def compiled(function: F) -> F:
    """Compile a function with numba on first use."""
    return _compile(function, ())


def kernel(function: F, *reaches: str) -> F:
    """Like `compiled`, for hot code that creates and returns no array: no reference counting.

    `reaches` names modules whose kernels it calls without importing them.
    """
    return _compile(function, reaches, _nrt=False)


def small_kernel(function: F) -> F:
    """Like `kernel`, and compiled into its callers: passing a tuple of arrays would take longer."""
    return _compile(function, (), _nrt=False, forceinline=True)


def inner_kernel(function: F) -> F:
    """Like `kernel`, for a private helper that only kernels call; Python must never call it.

    It has no wrapper to unpack its arguments, which for a large plan is most of the compile time.
    """
    return cast(F, linked(function, **_OPTIONS, _nrt=False, forceinline=False))


def inlined(function: F) -> F:
    """Python runs it as it is, and a kernel that calls it compiles it in."""
    function.is_inlined = True  # type: ignore[attr-defined]
    return cast(F, register_jitable(**_OPTIONS, **LINKED, _nrt=False, forceinline=True)(function))


def without_dispatch(function: Any, *arguments: Any) -> Callable[..., Any]:
    """The machine code for the types of `arguments`, which every later call must match.

    Working out the types of a tuple of arrays costs ten times as much as a short kernel.
    """
    if not is_jitted(function):
        return cast(Callable[..., Any], function)
    # Compiling makes millions of objects, which the collector would go through again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return cast(Callable[..., Any], function.compile(tuple(map(numba.typeof, arguments))))
    finally:
        if was_collecting:
            gc.enable()


def is_worth_sharing(function: Any) -> bool:
    """Whether it is yet to be compiled, and another process could do that for this one."""
    if not is_jitted(function) or function.signatures:
        return False
    folder = Path(function._cache.cache_path)
    name = f"*.{function.py_func.__qualname__}-*.nbi"
    return not is_temporary(folder) and not any(folder.glob(name))


def _compile(function: F, reaches: tuple[str, ...], **options: bool) -> F:
    jitted = numba.njit(**_OPTIONS, **options)(function)
    if not is_jitted(jitted):  # NUMBA_DISABLE_JIT
        return function
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _folder(function.__module__, *reaches)
    try:
        jitted._cache = KernelCache(function)
        return cast(F, jitted)
    finally:
        numba.config.CACHE_DIR = users_folder


def _holds_kernels(value: Any) -> bool:
    """Not a package, whose names depend on what else has been imported."""
    is_plain = isinstance(value, ModuleType) and "__path__" not in vars(value)
    return is_plain and any(map(is_jitted, vars(value).values()))


@functools.cache
def _folder(*module_names: str) -> str:
    """Named after all the kernels in reach, since numba misses edits to a callee's file.

    It also misses a change to an imported constant, whose value the machine code holds.
    """
    seen: dict[str, bytes] = {}
    constants: dict[str, str] = {}
    waiting = list(module_names)
    while waiting:
        module = sys.modules[waiting.pop()]
        seen[module.__name__] = Path(module.__file__ or "").read_bytes()
        for name, value in list(vars(module).items()):
            if name.isupper() and isinstance(value, int | float):
                constants[f"{module.__name__}.{name}"] = repr(value)
            is_tuple = isinstance(value, type) and issubclass(value, tuple)
            is_inlined = getattr(value, "is_inlined", False) is True
            if (is_tuple or is_inlined or is_jitted(value)) and value.__module__ not in seen:
                waiting.append(value.__module__)
            elif _holds_kernels(value) and value.__name__ not in seen:
                waiting.append(value.__name__)
    return str(cache_folder("compiled") / digest((seen, constants, np.__version__)))
