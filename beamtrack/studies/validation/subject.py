"""The flowgraph under test: its channel and policy, and the truth of the passes it will play."""

import functools
import logging
from collections.abc import Iterable

import msgspec
import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._messages import Action, FrameResult
from beamtrack.blocks.learner import Learner
from beamtrack.blocks.pacer import Pacer
from beamtrack.channel.markov import MarkovMedium
from beamtrack.channel.medium import Medium, Passes
from beamtrack.phy.link import plain_beams
from beamtrack.runtime.block import Context
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.host import failure_in
from beamtrack.studies.validation.rewiring import leading_to, port_for, with_settings
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

MAX_FRAMES = 200_000


def joined(parts: Iterable[Passes]) -> Passes:
    columns = zip(*((part.gain, part.strongest, part.lengths) for part in parts), strict=True)
    gain, strongest, lengths = map(np.concatenate, columns)
    return Passes(gain, strongest, lengths)


def episode_of(lengths: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(lengths)), lengths)


def passes_within(lengths: np.ndarray, frames: int) -> int:
    """How many leading passes it takes to reach that many frames."""
    return min(int(np.searchsorted(np.cumsum(lengths), frames)) + 1, len(lengths))


class Subject:
    """`passes` are all that the run plays; the first `unscored` of them are only learned from."""

    def __init__(self, graph: Flowgraph) -> None:
        graph.check()
        blocks = {name: node.block for name, node in graph.nodes.items()}
        channels = [name for name, block in blocks.items() if isinstance(block, ChannelBlock)]
        if not channels:
            raise InputError(
                f"{graph.name} has no simulated or replayed channel, and validate needs the true "
                "gain of every beam, which a radio cannot give; record sweeps of all beams and "
                "use `beamtrack validate trace --set powers=FILE`"
            )
        self.channel = _only(channels, "channel")
        self.policy = _only(_makers(graph, Action), "block that makes actions, a policy")
        self.scorer = _only(_makers(graph, FrameResult), "block that scores frames, a data_phase")
        for name, block in blocks.items():
            if isinstance(block, Learner):
                graph = with_settings(graph, name, sync=True)
            elif isinstance(block, Pacer):
                graph = with_settings(graph, name, paced=False)
        self.graph = graph
        try:
            self._take_passes()
        except Exception as error:
            raise failure_in(self.channel, error) from error
        self.link = self.medium.link
        if self.link.stations:
            raise InputError("validate tests the paper's model, which has one station")
        if self.link.users:
            raise InputError(
                "validate tests the paper's model, which has one user and no wide beams"
            )
        if self.link.rate == "adaptive":
            raise InputError(
                "validate tests the paper's model, which has a fixed rate; leave rate unset"
            )
        self.episode = episode_of(self.passes.lengths)
        self.graph = with_settings(graph, self.channel, episodes=self.scored)

    @functools.cached_property
    def abstraction(self) -> MarkovMedium:
        """The channel's own chain under the binary SNR model, with Rayleigh fading."""
        if isinstance(self.medium, MarkovMedium) and self.link.fading:
            return self.medium
        if hasattr(self.medium, "abstraction"):
            return self.medium.abstraction()
        seen = self.passes.strongest >= 0
        firsts = self.passes.strongest[seen][np.diff(self.episode[seen], prepend=-1) > 0]
        start = np.bincount(firsts, minlength=self.link.beams) / len(firsts)
        link = msgspec.structs.replace(self.link, fading=True, **plain_beams(self.link.beams))
        return MarkovMedium(link, self.medium.chains()["sectors"], start)

    def _take_passes(self) -> None:
        channel = with_settings(self.graph, self.channel).nodes[self.channel].block
        assert isinstance(channel, ChannelBlock)
        # What is connected decides which passes a trace keeps for calibration.
        edges = self.graph.edges()
        loop = leading_to(self.scorer, edges)
        heard = frozenset(e.output for e in edges if e.source == self.channel and e.target in loop)
        channel.context = Context(connected=heard)
        self.seed: int = channel.seed
        self.medium: Medium = channel.medium()
        parts, room, self.unscored, self.scored = [], MAX_FRAMES, 0, 0
        for part in self.medium.episodes(self.seed, channel.episodes):
            if part.scored:
                part = part.part(0, passes_within(part.lengths, room))
                room -= int(part.lengths.sum())
                self.scored += len(part.lengths)
            else:
                self.unscored += len(part.lengths)
            parts.append(Passes(part.gain, part.strongest, part.lengths))
            if room <= 0:
                log.info("using the first %d episodes: %d frames", self.scored, MAX_FRAMES - room)
                break
        if not self.scored or not any((part.strongest >= 0).any() for part in parts):
            raise InputError("no scored episode has a path to the base station")
        self.passes = joined(parts)


def _makers(graph: Flowgraph, message: type) -> list[str]:
    """The blocks that send a kind of message without having been given it."""
    return [
        name
        for name, (block, *_) in graph.nodes.items()
        if port_for(block.outputs, message) and not port_for(block.inputs, message)
    ]


def _only(names: list[str], role: str) -> str:
    if len(names) != 1:
        raise InputError(f"validate needs exactly one {role}; found {', '.join(names) or 'none'}")
    return names[0]
