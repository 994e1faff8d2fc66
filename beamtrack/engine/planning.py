"""A walker beside the link for a policy in another process, so that they seldom wait on each other.

It is put in as a run starts and is in no flowgraph's file, since users' files extend those by
naming the connections between the link and the policy.
"""

import dataclasses

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks.plan_walker import PlanWalker
from beamtrack.blocks.policy import Policy
from beamtrack.policy.catalog import LISTINGS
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
    clocks = [e.source for e in taken if e.input == "frame"]
    others = {graph.process_of(e.source) for e in taken} | {
        graph.process_of(e.target) for e in sent
    }
    is_plain = len(clocks) == 1 and {e.input for e in taken} | {e.output for e in sent} == {
        *("frame", "report", "action")
    }
    if not is_plain or len(others) > 1 or graph.process_of(name) in others:
        return graph
    channel, policy = graph.nodes[clocks[0]], graph.nodes[name].block
    assert isinstance(policy, Policy)
    if not (isinstance(channel.block, ChannelBlock) and _plans(policy, channel.block)):
        return graph
    connections = [
        *(edge for edge in graph.connections if edge not in taken + sent),
        *(edge._replace(target=_NAME) for edge in taken),
        *(edge._replace(source=_NAME) for edge in sent),
        Edge(clocks[0], "link", _NAME, "link"),
        *(Edge(_NAME, port, name, port) for port in ("frame", "report", "played")),
        *(Edge(name, port, _NAME, port) for port in ("action", "plan")),
    ]
    nodes = {**graph.nodes, _NAME: Node(PlanWalker(), channel.process, channel.restarts)}
    return dataclasses.replace(graph, nodes=nodes, connections=connections)


def _plans(policy: Policy, channel: ChannelBlock) -> bool:
    listing = LISTINGS.get(policy.policy)
    is_prompt = not channel.report_delay_frames and channel.report_period_frames == 1
    return bool(policy.plans_ahead and listing and listing.plans and is_prompt and not policy.acks)
