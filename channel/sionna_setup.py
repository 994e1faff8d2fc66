"""Whether Sionna, an optional extra, can run here, and what to install if it cannot."""

import importlib
import importlib.metadata
import os
from typing import Any

from beamtrack.support.errors import RunError

INSTALL_SIONNA = 'pip install ".[sionna]"'
INSTALL_LLVM = "sudo apt-get install libllvm19"
# With 16 and older, the first trace aborts the process. 17 and 18 were never tried.
OLDEST_LLVM = 17


def installed_version(distribution: str) -> str | None:
    """Found without importing it."""
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


def sionna_missing(cause: object = "it is not installed") -> RunError:
    return RunError(
        f"this channel needs Sionna, but {cause}; in beamtrack's folder, run: {INSTALL_SIONNA}"
    )


def import_sionna(module: str) -> Any:
    """A module of Sionna, or of a package that comes with it."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise sionna_missing(f"it cannot be imported ({error})") from error


def usable_llvm() -> str:
    """The version of the LLVM that Dr.Jit has loaded. Raises RunError if it cannot trace rays."""
    parts = import_sionna("drjit").detail.llvm_version()
    version = ".".join(str(part) for part in parts if part >= 0)
    if parts[0] >= OLDEST_LLVM:
        return version
    found = f"found LLVM {version}" if version else "found none that it can use"
    advice = f"on Debian or Ubuntu, run: {INSTALL_LLVM}"
    if chosen := os.environ.get("DRJIT_LIBLLVM_PATH"):
        advice += f", and correct or unset DRJIT_LIBLLVM_PATH (now {chosen})"
    raise RunError(f"ray tracing needs LLVM {OLDEST_LLVM} or later, but {found}; {advice}")


def import_ray_tracer() -> Any:
    """`sionna.rt`, on the CPU unless the caller has chosen a Mitsuba variant."""
    usable_llvm()
    mitsuba = import_sionna("mitsuba")
    if mitsuba.variant() is None:
        mitsuba.set_variant("llvm_ad_mono_polarized")
        # Its warnings go to stdout, where the JSON is.
        mitsuba.set_log_level(mitsuba.LogLevel.Error)
    return import_sionna("sionna.rt")
