"""Beliefs, solvers and the policies that pick beams."""

from typing import TYPE_CHECKING

from beamtrack.support.exports import Exports

# A line here makes a name public. It loads on first use.
if TYPE_CHECKING:
    from beamtrack.policy.agent import AgentPolicy as AgentPolicy
    from beamtrack.policy.base import Policy as Policy
    from beamtrack.policy.base import Scan as Scan
    from beamtrack.policy.base import Send as Send
    from beamtrack.policy.baselines.a3 import A3 as A3
    from beamtrack.policy.baselines.a3 import Ltm as Ltm
    from beamtrack.policy.baselines.climb import Climb as Climb
    from beamtrack.policy.baselines.fixed import Fixed as Fixed
    from beamtrack.policy.baselines.gp_ucb import GpUcb as GpUcb
    from beamtrack.policy.baselines.gru import Gru as Gru
    from beamtrack.policy.baselines.hierarchy import Hierarchy as Hierarchy
    from beamtrack.policy.baselines.hold import Hold as Hold
    from beamtrack.policy.baselines.lookup import Lookup as Lookup
    from beamtrack.policy.baselines.neighbour import Neighbour as Neighbour
    from beamtrack.policy.baselines.neighbour import TunedNeighbour as TunedNeighbour
    from beamtrack.policy.baselines.thompson import Thompson as Thompson
    from beamtrack.policy.exos import Exos as Exos
    from beamtrack.policy.gain_aware.policy import GainAware as GainAware
    from beamtrack.policy.mdp import ErMdp as ErMdp
    from beamtrack.policy.mdp import Genie as Genie
    from beamtrack.policy.mdp import Mdp as Mdp
    from beamtrack.policy.pbvi import Pbvi as Pbvi
    from beamtrack.policy.stss import Stss as Stss

_exports = Exports(__name__, __file__)
__all__ = _exports.names()
__getattr__, __dir__ = _exports.get, _exports.listing
