"""A policy plays its survey's passes under the link's own report rules."""

from typing import Any

import numpy as np

from beamtrack.phy.drawn import RAYLEIGH, STEADY, Gains, drawn_link
from beamtrack.phy.link import Link
from beamtrack.phy.rates import USUAL_ADAPTIVE, Rate, adaptive_rate, best_rate
from beamtrack.phy.scorer import against_best
from beamtrack.policy.baselines.passes import Passes
from beamtrack.policy.belief import blank_tracker
from beamtrack.policy.frame import new_frame
from beamtrack.policy.frame_loop import Script, Trail, loop_for, new_trail
from beamtrack.policy.steps import Compiled

# An error of 0 would draw no numbers, and so shift the noise of every seed.
_NO_ERROR_DB = 1e-300


def rehearse(plan: Any, link: Link, passes: Passes, seed: int = 0) -> float:
    """The plan's mean loss in dB over these passes."""
    chosen = data_beams(_alone(plan, link), True, link, passes, seed)
    return float(against_best(passes.gain, chosen)[0].mean())


def throughput_lost(plan: Any, link: Link, passes: Passes, is_adaptive: bool) -> float:
    """The share of the oracle's that the plan does not deliver."""
    rate = adaptive_rate(*USUAL_ADAPTIVE) if is_adaptive else best_rate(link.snr_db)
    trail = _play(_alone(plan, link), True, link, passes, 0, rate)
    return float(1 - trail.carried.sum() / max(trail.possible.sum(), 1e-9))


def data_beams(
    policy: Compiled, predicts_delay: bool, link: Link, passes: Passes, seed: int
) -> np.ndarray:
    return _play(policy, predicts_delay, link, passes, seed, None).chosen


def _alone(plan: Any, link: Link) -> Compiled:
    """The paper's belief serves only the learner, so one that nothing reads will do."""
    return Compiled(plan, blank_tracker(link.slots))


def _play(
    policy: Compiled, predicts_delay: bool, link: Link, passes: Passes, seed: int, rate: Rate | None
) -> Trail:
    """With no `rate`, it sends no data."""
    frame = new_frame(link, predicts_delay, compiled=True)
    drawn = drawn_link(link, rate or best_rate(link.snr_db))
    index = np.arange(len(passes.gain)) - np.repeat(passes.starts, passes.lengths)
    trail = new_trail(frame, len(index))
    loop_for(policy.plan)(
        policy,
        frame,
        drawn._replace(error_db=passes.error_db or _NO_ERROR_DB),
        Gains(passes.gain, RAYLEIGH if link.fading else STEADY),
        Script(index, index, sends_data=rate is not None),
        np.random.default_rng(seed),
        trail,
    )
    return trail
