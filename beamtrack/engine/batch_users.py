"""The batch engine for several users: their frames' own driver, with each Γ drawn from its law."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._messages import Action, Report
from beamtrack.blocks.beacon_tx import BeaconTx
from beamtrack.blocks.policy import Policy
from beamtrack.engine.batch_fit import drawn_link_of
from beamtrack.phy.drawn import draw_report
from beamtrack.runtime.block import Port
from beamtrack.runtime.execute import stream
from beamtrack.runtime.graph import Edge, Flowgraph
from beamtrack.runtime.host import Host
from beamtrack.support.jit import without_dispatch
from beamtrack.support.streams import Stream, generator


class DrawnScans(BeaconTx):
    """Stands where the transmitter stood, and answers each scan itself."""

    outputs = {**BeaconTx.outputs, "report": Port(Report, "As the base station gets it.")}

    def join(self, blocks: dict[type, Any]) -> None:
        self._channel, self._link = blocks[ChannelBlock], blocks[Policy].link
        self._drawn = drawn_link_of(self._link, blocks)
        self._rng = generator(self._channel.seed, Stream.COMPILED_LOOP)
        self._draw: Any = None

    def on_action(self, action: Action) -> None:
        if action.data:
            self.emit("data", action)
            return
        stay = self._channel.stays[action.episode]
        gains = stay.passes.drawn(self._link, slice(stay.row, stay.row + 1))
        beams, gamma = np.array(action.beams), np.empty(len(action.beams))
        arguments = self._drawn, gains, self._rng, 0, action.slot, beams, gamma
        self._draw = self._draw or without_dispatch(draw_report, *arguments)
        heard = self._draw(*arguments), gamma.tolist(), self._drawn.eta.item(len(beams) - 1)
        self.emit("report", Report(action.episode, action.frame, action.slot, action.beams, *heard))


def with_drawn_scans(graph: Flowgraph, names: dict[type, str]) -> Flowgraph:
    name = names[BeaconTx]
    nodes = {**graph.nodes, name: graph.nodes[name]._replace(block=DrawnScans())}
    edge = Edge(name, "report", names[Policy], "report")
    return dataclasses.replace(graph, nodes=nodes, connections=[*graph.connections, edge])


def drive_users(names: dict[type, str], host: Host) -> Iterator[None]:
    blocks: dict[type, Any] = {role: host.block(name) for role, name in names.items()}
    blocks[BeaconTx].join(blocks)
    yield from stream(host)
