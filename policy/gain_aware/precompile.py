"""Shares the path tracker's first compilation between two processes, through the cache."""

import os
import subprocess
import sys
from typing import Any

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.policy.belief import Tracker
from beamtrack.support.jit import is_worth_sharing, without_dispatch


def load_kernels(plan: Any, tracker: Tracker) -> None:
    """If the helper fails, its kernel is compiled here when it is first needed."""
    kernels, beams = plan.kernels, np.zeros(1, np.int64)
    if (os.cpu_count() or 1) < 2 or not is_worth_sharing(kernels.begin):
        return
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], **quiet) as helper:
        try:
            without_dispatch(kernels.decide, plan, tracker, 0, beams)
            without_dispatch(kernels.observe, plan, tracker, beams, 0, np.zeros(1))
            helper.wait()
        finally:
            helper.kill()


if __name__ == "__main__":
    from beamtrack.support.plugins import import_class

    policy = import_class("beamtrack.policy.gain_aware.policy:GainAware")(Link.plain(2))
    without_dispatch(policy.plan.kernels.begin, policy.plan, policy.tracker, True)
