"""`a3` and `ltm`: handover as networks decide it, on filtered levels or on each beam report."""

import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.survey import Survey
from beamtrack.policy.base import CompiledPolicy
from beamtrack.policy.baselines import climb
from beamtrack.policy.baselines.passes import station_passes
from beamtrack.policy.baselines.station_rule import rule_plan, scan_overhead
from beamtrack.policy.baselines.tuning import check_settings, tune
from beamtrack.policy.codebook import Angles, station_positions
from beamtrack.policy.pool import Pool, Refunds
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

# With no budget it sweeps all beams if that takes no more of a frame, and else takes the second.
_FULL_SHARE, _USUAL_SHARE = 0.25, 0.1
_NEIGHBOUR_SHARES = (0.5, 0.25, 0.67)
_SWEEP_SMOOTHING = (0, 0.5, 0.7, 0.85)
_DRAWS = 12


class A3(CompiledPolicy):
    """Hands over when a neighbour's filtered level has been better by an offset for some time.

    That is event A3 of TS 38.331. A station's level is that of its best beam, which `climb` tracks.

    probes: the mean beacons a frame. By default it sweeps every station in every frame, or if that
        would take over a quarter of the frame, spends a tenth of it.
    filter_period_s: the time for which `filter_k` is meant; a handheld UE in FR2 has 0.48.
    shape, angles: each station's codebook, as for `climb`.
    Any of these can be fixed. The others are tuned for throughput on the survey's sweeps, or else
    are 3 dB, 0 dB, 0.16 s and 4: offset_db, hysteresis_db, time_to_trigger_s, filter_k.
    Likewise `climb`'s options, and neighbour_share: the part of the beacons that neighbours get.

    >>> beamtrack.run("corridor", {"policy": "a3", "policy.offset_db": 3})  # doctest: +SKIP
    """

    needs = frozenset({"survey", "cold"})
    predicts_delay = overhears = True
    # The standard's values, of which the first is the default. Tuning never turns the filter off.
    choices: ClassVar[Mapping[str, Sequence[float]]] = {
        "offset_db": (3, 0, 0.5, 1, 1.5, 2, 4, 6, 9),
        "hysteresis_db": (0, 1),
        "time_to_trigger_s": (0.16, 0, 0.04, 0.08, 0.32, 0.64),
        "filter_k": (4, 1, 2, 3, 6, 8),
    }

    def __init__(
        self,
        link: Link,
        *,
        survey: Survey | None = None,
        probes: float | None = None,
        offset_db: float | None = None,
        hysteresis_db: float | None = None,
        time_to_trigger_s: float | None = None,
        filter_k: float | None = None,
        filter_period_s: float | None = None,
        shape: Sequence[int] | None = None,
        angles: Angles | None = None,
        adaptive_rate: bool = False,
        **fixed: float,
    ) -> None:
        super().__init__(link)
        name, usual = type(self).__name__.lower(), climb.usual_settings(link)
        choices = {**self.choices, "neighbour_share": _NEIGHBOUR_SHARES}
        choices |= {key: (usual[key], *values) for key, values in climb.CHOICES.items()}
        named = {"hysteresis_db": hysteresis_db, "time_to_trigger_s": time_to_trigger_s}
        named |= {"filter_k": filter_k, "probes": _budget(link, probes, name), **fixed}
        given: dict[str, Any] = {key: value for key, value in named.items() if value is not None}
        check_settings(name, given, choices)
        given["filter_period_s"] = self._period_s() if filter_period_s is None else filter_period_s
        if not (0 < given["filter_period_s"] < math.inf and abs(offset_db or 0) <= 100):
            raise InputError(f"{name} needs filter_period_s over 0, and offset_db within ±100")
        given |= {} if offset_db is None else {"offset_db": offset_db}
        if link.beams <= min(given["probes"], link.slots - 1 - scan_overhead(link)):
            idle = [*climb.CHOICES.keys() - {"smoothing"}, "neighbour_share"]
            given = {key: choices[key][0] for key in sorted(idle)} | given
            choices["smoothing"] = _SWEEP_SMOOTHING
        told = station_positions(link, shape, angles)
        points = [
            np.arange(count, dtype=float)[:, None] if own is None else own
            for own, count in zip(told, np.bincount(link.station), strict=True)
        ]
        build = functools.partial(rule_plan, link, points)
        self.settings = {key: float(values[0]) for key, values in choices.items()} | given
        if passes := station_passes(survey, link, name):
            rated = link.rate == "adaptive" if link.rate else adaptive_rate
            # Its loss is in bits, which also depend on the rate and on the data's power.
            key = name, points, rated, link.snr_db, link.data_power
            self.settings = tune(build, choices, given, link, passes, key, _DRAWS, rated)
        log.info("%s: %s", name, ", ".join(f"{k} {self.settings[k]:g}" for k in self.choices))
        self.plan = build(self.settings)

    def _period_s(self) -> float:
        return 0.2

    def pool(self) -> Pool:
        def refund(policy: A3, beacons: float) -> None:
            climb.refund(policy.plan.climbers[policy.plan.state["station"].item()], beacons)

        return Refunds(self.copies(), self.plan.probes, refund)

    def best_known_beam(self) -> int:
        self.calls.decide(self.link.slots - 1, self._beams)
        return int(self._beams[0])


class Ltm(A3):
    """Switches cell on the beam reports themselves, as L1/L2-triggered mobility does.

    It is `A3` with no layer 3 filter, and takes the same options. Tuning may add a mean over two or
    three reports, or ask for several in a row. With no survey its offset is 3 dB.

    >>> beamtrack.run("corridor", {"policy": "ltm"})  # doctest: +SKIP
    """

    choices = {
        "offset_db": (3, 0.5, 1, 1.5, 2, 2.5, 4, 6, 9),
        "hysteresis_db": (0,),
        "time_to_trigger_s": (0, 0.02, 0.04, 0.08, 0.16, 0.32),
        "filter_k": (0, 1, 2, 4, 6),
    }

    def _period_s(self) -> float:
        return self.link.frame_s * self.link.report_period_frames


def _budget(link: Link, probes: float | None, name: str) -> float:
    period, room = link.report_period_frames, link.slots - 1 - scan_overhead(link)
    if room < 1:
        raise InputError(f"{name}: neighbour_slots leaves no room for a beacon in a frame")
    if probes is None:
        fits = link.beams + scan_overhead(link) <= _FULL_SHARE * link.slots * period
        return link.beams if fits and link.beams <= room else _USUAL_SHARE * link.slots
    if isinstance(probes, int | float) and min(probes, link.beams) > room:
        log.warning(
            "%s is given %g probes a frame, but only %d fit, and they leave no slot for data; "
            "raise the channel's slots.",
            *(name, probes, room),
        )
    return probes
