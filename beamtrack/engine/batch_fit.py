"""Whether the batch engine can stand in for a graph."""

from typing import TYPE_CHECKING, Any, cast

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks.beacon_tx import BeaconTx
from beamtrack.blocks.data_phase import DataPhase
from beamtrack.blocks.detector import Detector
from beamtrack.blocks.feedback import Feedback
from beamtrack.blocks.feedback_log import FeedbackLog
from beamtrack.blocks.learner import Learner
from beamtrack.blocks.matched_filter import MatchedFilter
from beamtrack.blocks.metrics import Metrics
from beamtrack.blocks.policy import Policy
from beamtrack.blocks.telemetry import Telemetry
from beamtrack.blocks.ue_beams import UeBeams
from beamtrack.phy.link import Link
from beamtrack.runtime.block import Block
from beamtrack.runtime.graph import Flowgraph
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.phy.drawn import DrawnLink

_LOOP: tuple[type, ...] = (ChannelBlock, BeaconTx, MatchedFilter, Detector, DataPhase, Policy)
_AROUND: tuple[type, ...] = (Feedback, Learner, FeedbackLog, Telemetry, UeBeams)
_USE_STREAM = "use --engine stream"


def _role(block: Block) -> type | None:
    if isinstance(block, ChannelBlock):
        steps = ("work", "on_burst", "on_data")
        plain = all(getattr(type(block), step) is getattr(ChannelBlock, step) for step in steps)
        return ChannelBlock if plain else None
    return type(block) if type(block) in (*_LOOP, Metrics, *_AROUND) else None


def _is_compiled(policy: type) -> bool:
    from beamtrack.policy.base import CompiledPolicy

    return issubclass(policy, CompiledPolicy) and policy.is_all_kernels()


def roles(graph: Flowgraph) -> dict[type, str]:
    """The name of the block in each role, or an InputError that names what does not fit."""
    names: dict[type, str] = {}
    for name, node in graph.nodes.items():
        role = _role(node.block)
        if role is None or role in names:
            raise InputError(
                f"the batch engine cannot stand in for block {name!r} "
                f"({type(node.block).__name__}); {_USE_STREAM}"
            )
        names[role] = name
    for role in (*_LOOP, Metrics):
        if role not in names:
            raise InputError(f"the batch engine needs a {role.__name__} block; {_USE_STREAM}")
    if getattr(graph.nodes[names[ChannelBlock]].block, "sample_rate_hz", None):
        raise InputError(
            f"the batch engine makes no samples, so it cannot follow the taps that "
            f"{names[ChannelBlock]}.sample_rate_hz asks for; {_USE_STREAM}"
        )
    policy = graph.nodes[names[Policy]].block
    # A cell's frames are driven from Python, and so by any policy.
    is_shared = cast(ChannelBlock, graph.nodes[names[ChannelBlock]].block).is_shared()
    if isinstance(policy, Policy) and not is_shared and not _is_compiled(policy.policy_class()):
        raise InputError(
            f"the batch engine cannot stand in for block {names[Policy]!r}, since the policy "
            f"{policy.policy!r} is not compiled; {_USE_STREAM}"
        )
    _check_wiring(graph, names)
    return names


def _check_wiring(graph: Flowgraph, names: dict[type, str]) -> None:
    """Port types fix most of the loop; these are the inputs that have a choice of source."""
    sender = UeBeams if UeBeams in names else BeaconTx
    sources = {
        (ChannelBlock, "burst"): sender,
        (ChannelBlock, "data"): sender,
        (BeaconTx, "action"): Policy,
        (MatchedFilter, "burst"): ChannelBlock,
        (Feedback, "report"): Detector,
        (Policy, "report"): Feedback if Feedback in names else Detector,
    }
    expected = {(names.get(role), port): names[source] for (role, port), source in sources.items()}
    for edge in graph.edges():
        if expected.get((edge.target, edge.input), edge.source) != edge.source:
            raise InputError(f"the batch engine cannot follow {edge}; {_USE_STREAM}")


def drawn_link_of(link: Link, blocks: dict[type, Any]) -> "DrawnLink":
    """What stands in for the blocks in these roles."""
    from beamtrack.phy.drawn import drawn_link

    step_db = blocks[Feedback].step_db if Feedback in blocks else 0.0
    rate = blocks[DataPhase].rate_on(link)
    return drawn_link(link, rate, blocks[MatchedFilter].noise_power, step_db)


def fits(graph: Flowgraph) -> bool:
    try:
        roles(graph)
    except InputError:
        return False
    return True
