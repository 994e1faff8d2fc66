"""A first gain map from calibration sweeps, which the filter follows as it would reports."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Sweeps
from beamtrack.phy.units import to_db
from beamtrack.policy.belief import Tracker
from beamtrack.policy.gain_aware.path_planner import PathPlan
from beamtrack.policy.gain_aware.precompile import load_kernels
from beamtrack.policy.sweep_errors import unshared_error_db
from beamtrack.support.jit import without_dispatch

# More sweeps than this add time and little else; the latest are kept.
MOST_SWEEPS = 6000


def shows_a_lobe(gain: np.ndarray, link: Link) -> bool:
    """Whether the strongest beam mostly stands out further than the largest of as many errors."""
    sweeps_db = np.unique(to_db(gain[-MOST_SWEEPS:] * link.symbols + 1 / link.power), axis=0)
    if link.beams < 8 or len(sweeps_db) <= link.beams:
        return True
    height_db = np.median(sweeps_db.max(axis=1) - np.median(sweeps_db, axis=1))
    error_db = unshared_error_db(sweeps_db.astype(np.float64), np.random.default_rng(0))
    # The largest of n Gaussian errors, squared, is about 1.3 ln n times their variance.
    return bool(height_db**2 > 1.75 * np.log(link.beams) * error_db**2)


def calibrate(
    plan: PathPlan, tracker: Tracker, link: Link, sweeps: Sweeps, around: Callable[[PathPlan], Any]
) -> list[np.ndarray]:
    """Teach a new plan. Returns each pass's log-likelihoods of the tracker's states.

    `around` gives the plan that is played, of which this one may be a part.
    """
    whole = plan._replace(
        delay_frames=0, is_nr=False, learns_error=True, budget=plan.budget._replace(probes=0.0)
    )
    first = max(len(sweeps.gain) - MOST_SWEEPS, 0)
    gamma = sweeps.gain[first:].astype(np.float64) * link.symbols * link.power
    starts = {0, *(np.cumsum(sweeps.lengths) - first).tolist()}
    # The strongest first, which rules out most places at once. Else ties would fall by the CPU.
    orders, spare = np.argsort(-gamma, axis=1, kind="stable"), np.zeros(link.beams, np.int64)
    load_kernels(whole, tracker)
    played = around(whole)
    kernels = played.kernels
    begin = without_dispatch(kernels.begin, played, tracker, True)
    observe = without_dispatch(kernels.observe, played, tracker, spare, 0, gamma[0])
    decide = without_dispatch(kernels.decide, played, tracker, 0, spare)
    passes: list[list[np.ndarray]] = []
    for row, order in enumerate(orders):
        if row in starts:
            passes.append([])
        for frame in range(sweeps.frames_per_row):
            begin(played, tracker, row in starts and frame == 0)
            if frame == 0:
                plan.sweeper.state["unheard"] = 1
                observe(played, tracker, order, -1, gamma[row, order])
            decide(played, tracker, link.slots - 1, spare)
            passes[-1].append(np.log(tracker.evidence).astype(np.float32))
    begin(played, tracker, False)
    # The link reads each beacon once.
    plan.filter.known.site["error_db2"] *= sweeps.readings
    return [np.array(rows) for rows in passes]
