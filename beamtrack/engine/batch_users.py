"""The batch engine for several users: their frames' own driver, with each Γ drawn from its law."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._messages import Burst, Gamma
from beamtrack.blocks.matched_filter import MatchedFilter
from beamtrack.blocks.policy import Policy
from beamtrack.phy.drawn import draw_report, drawn_link
from beamtrack.phy.link import Link
from beamtrack.phy.rates import best_rate
from beamtrack.runtime.execute import stream
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.host import Host
from beamtrack.support.jit import without_dispatch
from beamtrack.support.streams import Stream, generator


class DrawnGamma(MatchedFilter):
    """Stands for the channel's samples and the matched filter. Other blocks do their own work."""

    def join(self, channel: ChannelBlock, link: Link) -> None:
        exact = msgspec.structs.replace(link, report="all", report_error_db=0.0, lost_readings=0.0)
        self._channel, self._link = channel, link
        self._drawn = drawn_link(exact, best_rate(link.snr_db), self.noise_power)
        self._rng = generator(channel.seed, Stream.COMPILED_LOOP)
        self._draw: Any = None

    def on_burst(self, burst: Burst) -> None:
        passes, row, beams = self._channel.under_way(burst)
        gains, gamma = passes.drawn(self._link, slice(row, row + 1)), np.empty(len(beams))
        arguments = self._drawn, gains, self._rng, 0, burst.slot, np.array(beams), gamma
        self._draw = self._draw or without_dispatch(draw_report, *arguments)
        self._draw(*arguments)
        self.emit(
            "gamma", Gamma(burst.episode, burst.frame, burst.slot, burst.beams, gamma.tolist())
        )


def with_drawn_gamma(graph: Flowgraph, names: dict[type, str]) -> Flowgraph:
    name, channel = names[MatchedFilter], names[ChannelBlock]
    node = graph.nodes[name]
    nodes = {**graph.nodes, name: node._replace(block=DrawnGamma(**node.block.settings()))}
    connections = [
        edge._replace(target=name) if (edge.target, edge.input) == (channel, "burst") else edge
        for edge in graph.connections
        if (edge.source, edge.output) != (channel, "burst")
    ]
    return dataclasses.replace(graph, nodes=nodes, connections=connections)


def drive_users(names: dict[type, str], host: Host) -> Iterator[None]:
    blocks: dict[type, Any] = {role: host.block(name) for role, name in names.items()}
    blocks[MatchedFilter].join(blocks[ChannelBlock], blocks[Policy].link)
    yield from stream(host)
