"""A policy plays its survey's passes under the link's own report rules."""

from typing import Any

import numpy as np

from beamtrack.phy.drawn import RAYLEIGH, STEADY, Gains, drawn_link
from beamtrack.phy.link import Link
from beamtrack.phy.rates import best_rate
from beamtrack.phy.scorer import against_best
from beamtrack.phy.threshold import error_free
from beamtrack.policy.baselines.passes import Passes
from beamtrack.policy.belief import new_tracker
from beamtrack.policy.frame import new_frame
from beamtrack.policy.frame_loop import Script, loop_for, new_trail
from beamtrack.policy.steps import Compiled

# An error of 0 would draw no numbers, and so shift the noise of every seed.
_NO_ERROR_DB = 1e-300


def rehearse(plan: Any, link: Link, passes: Passes, seed: int = 0) -> float:
    """The plan's mean loss in dB over these passes."""
    # The paper's belief serves only the learner, so one that nothing reads will do.
    tracker = new_tracker(1, error_free(1), link.slots)._replace(belief=np.zeros(0))
    chosen = data_beams(Compiled(plan, tracker), True, link, passes, seed)
    return float(against_best(passes.gain, chosen)[0].mean())


def data_beams(
    policy: Compiled, predicts_delay: bool, link: Link, passes: Passes, seed: int
) -> np.ndarray:
    frame = new_frame(link, predicts_delay, compiled=True)
    drawn = drawn_link(link, best_rate(link.snr_db))
    index = np.arange(len(passes.gain)) - np.repeat(passes.starts, passes.lengths)
    trail = new_trail(frame, len(index))
    loop_for(type(policy.plan).__module__)(
        policy,
        frame,
        drawn._replace(error_db=passes.error_db or _NO_ERROR_DB),
        Gains(passes.gain, RAYLEIGH if link.fading else STEADY),
        Script(index, index, sends_data=False),
        np.random.default_rng(seed),
        trail,
    )
    return trail.chosen
