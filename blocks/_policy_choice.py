"""The policy block's parameters, and the making of a policy from them."""

import functools
import inspect
import logging
from typing import TYPE_CHECKING, Any, cast

import msgspec

from beamtrack.phy.link import Link
from beamtrack.policy.catalog import (
    DEFAULT_PROBES,
    EVENT_SETTINGS,
    LISTINGS,
    POLICIES,
    usual_probes,
)
from beamtrack.runtime.block import Block
from beamtrack.runtime.params import param, parameters
from beamtrack.support.errors import InputError
from beamtrack.support.plugins import (
    construct,
    find_class,
    import_class,
    keywords,
    require_subclass,
)

if TYPE_CHECKING:
    from beamtrack.phy.survey import Survey
    from beamtrack.policy.base import CompiledPolicy, Policy
    from beamtrack.policy.pool import Pool

log = logging.getLogger(__name__)

ENTRY_POINTS = "beamtrack.policies"


class PolicyChoice(Block):
    """A policy gets those parameters that its constructor names; null leaves its default."""

    policy: str = param("pbvi", "Which policy.", choices=POLICIES, plugins=ENTRY_POINTS)
    beliefs: int | None = param(None, "pbvi: belief points (2000).", low=10, high=10_000)
    scan_size: int | None = param(None, "stss: beams in its round (4).", low=1)
    spacing: int | None = param(None, "neighbour: from a beam to its neighbours (1).", low=1)
    sweep_step: int | None = param(None, "neighbour (4), hold: between beams of a sweep.", low=1)
    sweep_period: int | None = param(
        None, "neighbour (0, never), hold: frames between sweeps.", low=0
    )
    track_period: int | None = param(None, "neighbour: frames between looks (1).", low=1)
    drop_db: float | None = param(None, "neighbour: fall that starts a sweep (10; 0, none).", low=0)
    smoothing: float | None = param(
        None, "neighbour: weight of a beam's earlier level (0).", low=0, high=0.99
    )
    probes: float | None = param(
        None,
        "Mean beacons a frame for all users, of a policy with a budget (3.2, or 2 for each user).",
        low=0.1,
    )
    step_db: float | None = param(None, "gain-aware: rounding of the reported Γ (0).", low=0)
    adaptive_rate: bool | None = param(
        None, "gain-aware: the data rate follows the SNR (false), if the link states no rate."
    )
    shape: tuple[int, int] | None = param(
        None, "gain-aware, climb: the codebook's rows and columns, numbered row by row.", low=1
    )
    angles: list[float | tuple[float, float]] | None = param(
        None, "In its place: where each beam points, as an angle or an azimuth and an elevation."
    )
    station_rule: str | None = param(
        None,
        "What chooses the station for the paper's policies; null is an untuned ltm.",
        choices=("ltm", "a3"),
    )
    offset_db: float | None = param(
        None, "a3, ltm: the lead that a neighbour needs; null is tuned.", low=-100, high=100
    )
    hysteresis_db: float | None = param(None, "a3, ltm: on either side of that lead.", low=0)
    time_to_trigger_s: float | None = param(None, "a3, ltm: how long it must last.", low=0)
    filter_k: float | None = param(None, "a3, ltm: the filter's coefficient; 0 is none.", low=0)
    cold: bool = param(False, "Keep the site map or the calibration sweeps from the policy.")
    options: dict[str, Any] = param({}, "Further keyword arguments for the policy's class.")

    def policy_class(self) -> type:
        return find_class(self.policy, kind="policy", ours=POLICIES, group=ENTRY_POINTS)

    @functools.cached_property
    def needs(self) -> frozenset[str]:
        """What the policy declares; a constructor that names `survey` needs that too."""
        if self.policy in LISTINGS:
            needs = LISTINGS[self.policy].needs
            if self.station_rule and self._takes_rule():
                needs |= LISTINGS[self.station_rule].needs
        else:
            found: Any = self.policy_class()
            needs = frozenset(found.needs | {"survey"} & set(inspect.signature(found).parameters))
        if self.cold and "survey" in needs and "cold" not in needs:
            raise InputError(f"the policy {self.policy} cannot start cold, since it needs a survey")
        return needs - {"survey"} if self.cold else needs

    def _takes_rule(self) -> bool:
        return self.policy in LISTINGS and LISTINGS[self.policy].takes_rule

    def validate(self) -> None:
        if self.policy not in POLICIES:
            from beamtrack.policy.base import Policy

            require_subclass(self.policy_class(), Policy)
        if self.cold:
            self.needs  # noqa: B018

    def ignoring(self, option: str) -> str:
        return (
            f"The policy {self.policy} ignores {option!r}. In a grid, give an option "
            f"to one policy alone as policy=NAME{{{option}: VALUE}}."
        )

    def ignored(self, is_ruled: bool = False) -> list[str]:
        """The parameters that were set, and that the policy has no keyword for."""
        # These state facts of the link, which flowgraphs tell every policy.
        facts = "step_db", "adaptive_rate", "shape", "angles", "station_rule"
        heeded = {"policy", "options", "cold", *facts, *keywords(self.policy_class())}
        if self._takes_rule() and (is_ruled or self.station_rule):
            heeded |= {*EVENT_SETTINGS, "probes"}
        # Flowgraphs give this default to whichever policy is chosen.
        if self.probes == DEFAULT_PROBES:
            heeded.add("probes")
        given = [name for name in parameters(PolicyChoice) if getattr(self, name) is not None]
        return [name for name in given if name not in heeded]

    def make_policy(self, link: Link, survey: "Survey | None") -> "Policy":
        is_ruled = link.stations is not None and self._takes_rule()
        for option in self.ignored(is_ruled):
            log.warning(self.ignoring(option))
        budget = self.options.get("probes", self.probes)
        is_heeded = is_ruled or "probes" in keywords(self.policy_class())
        if is_heeded and link.users and link.users.count > 2 and budget == DEFAULT_PROBES:
            log.warning(
                "probes is %g for all %d users together, which is the usual budget of one; "
                "set probes=%g for theirs",
                *(budget, link.users.count, usual_probes(link)),
            )
        return self._construct(link, survey, is_ruled)

    def make_pool(self, first: "Policy", link: Link, survey: "Survey | None") -> "Pool":
        """A bundled policy is copied. Any other is made anew, since it may hold anything."""
        from beamtrack.policy.pool import Pool

        assert link.users
        if self.policy in LISTINGS:
            pool = cast("CompiledPolicy", first).pool()
        else:
            others = [self._construct(link, survey, False) for _ in range(link.users.count - 1)]
            pool = Pool([first, *others], share_knowledge=False)
        for policy in pool.copies[1:]:
            policy.warm_up()
        return pool

    def _construct(self, link: Link, survey: "Survey | None", is_ruled: bool) -> "Policy":
        link = msgspec.structs.replace(link, report_error_db=0.0, lost_readings=0.0)
        offered = {**self.settings(), "survey": survey}
        is_rule = self.policy in LISTINGS and LISTINGS[self.policy].is_rule
        if (is_rule or is_ruled) and self.probes == DEFAULT_PROBES and not link.users:
            offered["probes"] = None
        options, listing = dict(self.options), LISTINGS.get(self.policy)
        if link.users and not (listing and listing.takes_whole_budget):
            usual = usual_probes(link) if listing and not (is_rule or is_ruled) else None
            whole = options.get("probes", self.probes or usual)
            if isinstance(whole, int | float):
                (options if "probes" in options else offered)["probes"] = whole / link.users.count
        if not is_ruled:
            return construct(self.policy_class(), link, offered, options)
        from beamtrack.policy.ruled import PLANNED_SLOTS, Ruled

        if not self.station_rule:
            log.warning(
                "%s keeps to one station, so an untuned ltm chooses that. To have it tuned, set "
                "policy.station_rule=ltm.",
                self.policy,
            )
        short = msgspec.structs.replace(link, slots=min(link.slots, PLANNED_SLOTS))
        own = {key: value for key, value in options.items() if key not in EVENT_SETTINGS}
        its = {key: value for key, value in options.items() if key in EVENT_SETTINGS}
        rule = construct(import_class(POLICIES[self.station_rule or "ltm"]), link, offered, its)
        return Ruled(construct(self.policy_class(), short, offered, own), rule)
