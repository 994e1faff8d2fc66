"""A walker beside the link for a policy in another process, so that they seldom wait on each other.

It is put in as a run starts and is in no flowgraph's file, since users' files extend those by
naming the connections between the link and the policy.
"""

import dataclasses

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks.data_phase import DataPhase
from beamtrack.blocks.metrics import Metrics
from beamtrack.blocks.plan_walker import PlanWalker
from beamtrack.blocks.policy import Policy
from beamtrack.blocks.telemetry import Telemetry
from beamtrack.policy.catalog import LISTINGS
from beamtrack.runtime.block import Block
from beamtrack.runtime.graph import Edge, Flowgraph, Node

_NAME = "plan_walker"


def with_walker(graph: Flowgraph) -> Flowgraph:
    """The same graph, unless a policy that plans is in another process than its simulated link."""
    policies = [name for name, node in graph.nodes.items() if type(node.block) is Policy]
    if len(policies) != 1 or graph.network or _NAME in graph.nodes:
        return graph
    name, edges = policies[0], graph.edges()
    taken = [e for e in edges if e.target == name and e.input in ("frame", "report", "recovery")]
    sent = [e for e in edges if e.source == name and e.output in ("action", "plan")]
    ports = {e.input for e in taken} | {e.output for e in sent}
    clocks = [e.source for e in taken if e.input == "frame"]
    peers = set(map(graph.process_of, [e.source for e in taken] + [e.target for e in sent]))
    if ports != {"frame", "report", "action"} or len(clocks) > 1 or len(peers) > 1:
        return graph
    channel = graph.nodes[clocks[0]]
    if graph.process_of(name) in peers or not _plans(graph.nodes[name].block, channel.block):
        return graph
    scoring = [e for e in edges if e.source == clocks[0] and _only_scores(graph, e.target, e.input)]
    connections = [
        *(edge for edge in graph.connections if edge not in taken + sent + scoring),
        *(edge._replace(target=_NAME) for edge in taken + scoring[:1]),
        *(edge._replace(source=_NAME) for edge in sent + scoring),
        Edge(clocks[0], "link", _NAME, "link"),
        *(Edge(_NAME, port, name, port) for port in ("frame", "report", "played")),
        *(Edge(name, port, _NAME, port) for port in ("action", "plan")),
    ]
    nodes = {**graph.nodes, _NAME: Node(PlanWalker(), channel.process, channel.restarts)}
    return dataclasses.replace(graph, nodes=nodes, connections=connections)


def _only_scores(graph: Flowgraph, name: str, port: str) -> bool:
    """Whether nothing in the loop depends on when this input gets its messages."""
    listeners = {type(graph.nodes[e.target].block) for e in graph.edges() if e.source == name}
    is_scorer = type(graph.nodes[name].block) is DataPhase and port == "reception"
    return is_scorer and listeners <= {Metrics, Telemetry}


def _plans(policy: Block, channel: Block) -> bool:
    if not (isinstance(policy, Policy) and isinstance(channel, ChannelBlock)):
        return False
    listing = LISTINGS.get(policy.policy)
    is_prompt = not channel.report_delay_frames and channel.report_period_frames == 1
    is_plain = not policy.acks and not channel.is_shared()
    return bool(policy.plans_ahead and listing and listing.plans and is_prompt and is_plain)
