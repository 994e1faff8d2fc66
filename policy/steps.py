"""A policy's steps as functions, for code that runs both in Python and in compiled loops."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from beamtrack.policy.belief import Tracker
from beamtrack.support.linked import LINKED


class Compiled(NamedTuple):
    """A `CompiledPolicy` as compiled code takes it."""

    plan: Any
    tracker: Tracker


def _step(kernel: str, method: str) -> Callable[..., Any]:
    """A function that calls a policy's method, or of a `Compiled` one, its plan's kernel."""

    def call(policy: Any, *rest: Any) -> Any:
        if type(policy) is Compiled:  # only with NUMBA_DISABLE_JIT
            return getattr(policy.plan.kernels, kernel)(*policy, *rest)
        return getattr(policy, method)(*rest)

    @overload(call, jit_options={"_nrt": False, "forceinline": True, **LINKED})
    def choose(policy, *rest):  # type: ignore[no-untyped-def]
        chosen = getattr(policy[0].instance_class.kernels, kernel)
        return lambda policy, *rest: chosen(policy.plan, policy.tracker, *rest)

    return call


begin_frame, decide = _step("begin", "begin_frame"), _step("decide", "decide")
observe, acknowledge = _step("observe", "observe"), _step("acknowledge", "acknowledge")
