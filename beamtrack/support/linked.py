"""Compiles a helper only as part of the kernels that call it.

numba optimises and emits a function together with all that it calls, so a helper n calls deep is
done n times, and once more for each constant that it is called with. Here it is done once.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    """Holds intermediate code for others to link, and never becomes machine code."""

    @property
    def codegen(self) -> Any:
        # Once it is finished, numba would write into a variable of the machine code.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Linker(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


_RELEASE = tuple(map(int, numba.__version__.split(".")[:2]))
# This leans on numba's internals, so a release that was not tried compiles in its own way.
LINKED: dict[str, Any] = {"pipeline_class": _Linker} if _RELEASE <= (0, 68) else {}


def linked(function: Any, **options: Any) -> Any:
    jitted = numba.njit(**options, **LINKED, no_cpython_wrapper=True)(function)
    if jitted is not function:  # NUMBA_DISABLE_JIT
        typed = jitted.get_call_template
        jitted.get_call_template = lambda args, kws: typed(tuple(map(types.unliteral, args)), kws)
    return jitted
