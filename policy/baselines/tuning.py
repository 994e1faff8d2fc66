"""A baseline's settings, tuned by rehearsing on its survey."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.policy.baselines.passes import Passes
from beamtrack.policy.baselines.rehearsal import rehearse, throughput_lost
from beamtrack.support.cache import cached
from beamtrack.support.errors import InputError, unknown

CACHE_VERSION = 4
# Few held-out passes are played again, with new errors, until they make about this many frames.
TUNING_FRAMES = 1750
# A change that saves less than this share of the loss is taken for chance.
_WORTHWHILE = 0.015
_ROUNDS = 2

Settings = dict[str, float]


def check_settings(policy: str, given: Mapping[str, Any], choices: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name not in (*choices, "probes"):
            raise InputError(f"{policy}: {unknown('option', name, choices)}")
        if not isinstance(value, int | float) or not 0 <= value < math.inf:
            raise InputError(f"{policy}: {name} must be a number from 0 up, not {value!r}")


def link_key(link: Link) -> tuple[Any, ...]:
    """All that a rehearsal with no data takes from the link, for a cache key."""
    reports = link.report, link.report_delay_frames, link.report_period_frames
    frame = link.slots, link.symbols, link.turnaround_slots
    return (
        CACHE_VERSION,
        link.power,
        link.fading,
        reports,
        frame,
        link.stations and (link.stations, link.slot_s),
    )


def tune(
    build: Callable[[Settings], Any],
    choices: Mapping[str, Sequence[float]],
    given: Mapping[str, float | None],
    link: Link,
    passes: Passes,
    key: object,
    draws: int = 0,
    adaptive_rate: bool | None = None,
) -> Settings:
    """The settings whose plan, from `build`, loses least on `passes`; kept in the cache.

    It starts from the first of each setting's `choices`, or from the best of so many random `draws`
    if that is better, and changes one setting at a time. What is `given` stays as it is. `key` must
    tell this policy, and what it was fitted to, from others. With `adaptive_rate` true or false,
    the loss is that of throughput at that kind of rate, and not that of gain.
    """
    fixed = {name: float(value) for name, value in given.items() if value is not None}
    free = {name: values for name, values in choices.items() if name not in fixed}
    repeats = max(round(TUNING_FRAMES / len(passes.gain_db)), 1)
    played = dataclasses.replace(
        passes,
        gain_db=np.tile(passes.gain_db, (repeats, 1)),
        lengths=np.tile(passes.lengths, repeats),
    )

    @functools.cache
    def loss_db(*values: float) -> float:
        plan = build(fixed | dict(zip(free, values, strict=True)))
        if adaptive_rate is None:
            return rehearse(plan, link, played)
        return throughput_lost(plan, link, played, adaptive_rate)

    def search() -> dict[str, np.ndarray]:
        rng = np.random.default_rng(0)
        starts = [[float(values[0]) for values in free.values()]]
        starts += [[float(rng.choice(values)) for values in free.values()] for _ in range(draws)]
        best = min(starts, key=lambda start: loss_db(*start))
        for index, values in [*enumerate(free.values())] * _ROUNDS:
            for value in values:
                trial = [*best[:index], float(value), *best[index + 1 :]]
                if loss_db(*trial) < (1 - _WORTHWHILE) * loss_db(*best):
                    best = trial
        return {"values": np.array(best)}

    whole_key = key, link_key(link), passes.key(), fixed, list(free.items())
    values = cached("baselines", whole_key, search)["values"].tolist()
    return fixed | dict(zip(free, values, strict=True))
