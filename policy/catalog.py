"""The policies by name. Importing this loads none of them."""

from typing import NamedTuple

from beamtrack.phy.link import Link

# Beacons a frame for a policy with a budget, as in `trace`: 5% of a sweep of 64 beams.
DEFAULT_PROBES = 3.2
# And for each of several users, who hear each other's.
PROBES_A_USER = 2.0


class Listing(NamedTuple):
    """Where a policy's class is, and its `needs`, repeated so that wiring need not load numba.

    taught_on: the kinds of site on which it uses a learner's chain: a "model" or measured "sweeps".
    budget: the option that sets its beacons a frame, if it has that option.
    plans: its class's `plans_ahead`. unbudgeted: the options with which it chooses its own probes.
    takes_rule: whether `a3` or `ltm` chooses its station, where there are several.
    is_rule: it is one of those two, whose default is a full sweep.
    takes_whole_budget: with several users it is given all their `probes`, not a part.
    """

    target: str
    needs: frozenset[str] = frozenset()
    taught_on: tuple[str, ...] = ("model", "sweeps")
    budget: str = "probes"
    plans: bool = False
    unbudgeted: tuple[tuple[str, object], ...] = ()
    takes_rule: bool = False
    is_rule: bool = False
    takes_whole_budget: bool = False


# The options of event A3, which a policy that takes a rule passes on to it.
EVENT_SETTINGS = "offset_db", "hysteresis_db", "time_to_trigger_s", "filter_k", "filter_period_s"
_SURVEY, _COLD, _TRUTH = (frozenset({need}) for need in ("survey", "cold", "truth"))
_SWEEPING = (("probes", None),)
LISTINGS = {
    "pbvi": Listing("beamtrack.policy.pbvi:Pbvi", plans=True, takes_rule=True),
    "er-mdp": Listing("beamtrack.policy.mdp:ErMdp", plans=True, takes_rule=True),
    "mdp": Listing("beamtrack.policy.mdp:Mdp", plans=True, takes_rule=True),
    "stss": Listing("beamtrack.policy.stss:Stss", budget="scan_size", plans=True, takes_rule=True),
    "exos": Listing("beamtrack.policy.exos:Exos", taught_on=(), takes_rule=True),
    "genie": Listing("beamtrack.policy.mdp:Genie", _TRUTH, taught_on=(), takes_rule=True),
    "neighbour": Listing("beamtrack.policy.baselines.neighbour:Neighbour", taught_on=()),
    "neighbour-tuned": Listing(
        "beamtrack.policy.baselines.neighbour:TunedNeighbour", _SURVEY, taught_on=()
    ),
    "hold": Listing(
        "beamtrack.policy.baselines.hold:Hold",
        _SURVEY | _COLD,
        taught_on=(),
        takes_whole_budget=True,
    ),
    "hierarchy": Listing(
        "beamtrack.policy.baselines.hierarchy:Hierarchy",
        _SURVEY | _COLD,
        taught_on=(),
        takes_whole_budget=True,
    ),
    "fixed": Listing("beamtrack.policy.baselines.fixed:Fixed", _SURVEY | _COLD, taught_on=()),
    "climb": Listing("beamtrack.policy.baselines.climb:Climb", _SURVEY | _COLD, taught_on=()),
    "lookup": Listing("beamtrack.policy.baselines.lookup:Lookup", _SURVEY, taught_on=("model",)),
    "gp-ucb": Listing("beamtrack.policy.baselines.gp_ucb:GpUcb", _SURVEY, taught_on=()),
    "thompson": Listing("beamtrack.policy.baselines.thompson:Thompson", _SURVEY, taught_on=()),
    "gru": Listing("beamtrack.policy.baselines.gru:Gru", _SURVEY, taught_on=()),
    "a3": Listing(
        "beamtrack.policy.baselines.a3:A3",
        _SURVEY | _COLD,
        taught_on=(),
        unbudgeted=_SWEEPING,
        is_rule=True,
    ),
    "ltm": Listing(
        "beamtrack.policy.baselines.a3:Ltm",
        _SURVEY | _COLD,
        taught_on=(),
        unbudgeted=_SWEEPING,
        is_rule=True,
    ),
    "gain-aware": Listing(
        "beamtrack.policy.gain_aware.policy:GainAware",
        _SURVEY | _COLD,
        unbudgeted=(("budgeted", False),),
        takes_whole_budget=True,
    ),
}
POLICIES = {name: listing.target for name, listing in LISTINGS.items()}


def usual_probes(link: Link) -> float:
    """The budget that nobody has set. Several users' takes no more than half of a frame."""
    for_all = min(PROBES_A_USER * link.users.count, link.slots / 2) if link.users else 0.0
    return max(for_all, DEFAULT_PROBES)
