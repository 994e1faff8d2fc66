"""The batch engine: a graph's own blocks set up, learn and score; a compiled loop plays frames."""

import dataclasses
import functools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._journal import as_episode
from beamtrack.blocks._messages import Evidence
from beamtrack.blocks.feedback_log import FeedbackLog
from beamtrack.blocks.learner import Learner
from beamtrack.blocks.metrics import PICTURE_FRAMES, REPORT_S, Metrics
from beamtrack.blocks.policy import Policy
from beamtrack.channel.medium import Passes
from beamtrack.engine.batch_fit import drawn_link_of, roles
from beamtrack.engine.batch_users import drive_users, with_drawn_gamma
from beamtrack.learning.rounds import Rounds
from beamtrack.phy.score import RECORD
from beamtrack.phy.scorer import against_best, efficiency, score
from beamtrack.policy.frame import new_frame
from beamtrack.policy.frame_loop import Script, Trail, loop_for, new_trail
from beamtrack.policy.steps import Compiled
from beamtrack.runtime.block import Context
from beamtrack.runtime.execute import execute_here
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.host import Host, failure_in
from beamtrack.runtime.outcome import Observer, Outcome
from beamtrack.support.jit import without_dispatch
from beamtrack.support.streams import Stream, generator

# In stretches. The records of so many still fit in the processor's cache.
_LOGGED_AT_ONCE, _PLAYED_AT_ONCE = 16, 96
# Scoring a few frames costs as much as scoring thousands.
_SCORED_AT_ONCE = 4096


def execute_batch(
    graph: Flowgraph, folder: Path | None = None, observer: Observer | None = None
) -> Outcome:
    """Like `execute`. Learning is always in step with the link."""
    graph.check()
    names = roles(graph)
    nodes = dict(graph.nodes)
    if Learner in names:
        node = nodes[names[Learner]]
        in_step = Learner(**{**node.block.settings(), "sync": True})
        nodes[names[Learner]] = node._replace(block=in_step)
    graph = dataclasses.replace(graph, nodes=nodes, placement="single")
    if cast(ChannelBlock, nodes[names[ChannelBlock]].block).is_shared():
        drive = functools.partial(drive_users, names)
        graph = with_drawn_gamma(graph, names)
        return execute_here(graph, Context(folder), observer or Observer(), drive)

    engine = _Engine(names, logs=folder is not None and FeedbackLog in names)
    outcome = execute_here(graph, Context(folder), observer or Observer(), engine.drive)
    if engine.frames and names[Policy] in outcome.results:
        outcome.results[names[Policy]]["decision_us"] = 1e6 * engine.busy_s / engine.frames
    return outcome


class _Engine:
    def __init__(self, names: dict[type, str], logs: bool) -> None:
        self._names, self._logs = names, logs
        self._episodes = self.frames = 0
        self.busy_s = 0.0
        self._loop: Any = None

    def drive(self, host: Host) -> Iterator[None]:
        blocks: dict[type, Any] = {role: host.block(name) for role, name in self._names.items()}
        self._host, self._channel, self._metrics = host, blocks[ChannelBlock], blocks[Metrics]
        policy = blocks[Policy]
        self._agent, self._models, self._link = policy.agent, policy.models, policy.link
        self._rules = "truth" in self._agent.needs, policy.acks
        self._frame = new_frame(self._link, self._agent.predicts_delay, compiled=True)
        self._drawn = drawn_link_of(self._link, blocks)
        self._keeps_rounds = self._logs or (Learner in blocks and blocks[Learner].reads_rounds)
        self._rng = generator(self._channel.seed, Stream.COMPILED_LOOP)
        passes = self._next_passes()
        assert passes is not None
        # No frames: this only compiles or loads the loop.
        self._play(passes, np.zeros(0, np.int64), slice(0, 0), keeps=False)
        yield
        while passes is not None:
            yield from self._run_passes(passes)
            passes = self._next_passes()

    def _next_passes(self) -> Passes | None:
        try:
            return next(self._channel.batches, None)
        except Exception as error:
            raise failure_in(self._names[ChannelBlock], error) from error

    def _run_passes(self, passes: Passes) -> Iterator[None]:
        """Play up to each model that is due, and score several such parts together."""
        models, lengths = self._models, passes.lengths
        episode = np.repeat(self._episodes + np.arange(len(lengths)), lengths)
        index = np.arange(len(episode)) - np.repeat(lengths.cumsum() - lengths, lengths)
        self._episodes += len(lengths)
        starts = [*np.flatnonzero(index % self._agent.stretch_frames == 0).tolist(), len(index)]
        keeps = (self._logs or models.due_after is not None) and models.wants(passes.scored)
        first, parts = 0, []
        while len(starts) > 1:
            count = (models.due_after or _LOGGED_AT_ONCE) if keeps else _PLAYED_AT_ONCE
            edges, starts = starts[: count + 1], starts[count:]
            models.take(passes.scored)
            trail = self._play(passes, index, slice(edges[0], edges[-1]), keeps)
            parts.append((trail, models.version))
            if keeps:
                for evidence in self._evidence(episode, index, edges, trail):
                    models.send(evidence)
            if len(starts) <= 1 or edges[-1] - first >= _SCORED_AT_ONCE or self._is_urgent():
                self._score(passes, episode, index, slice(first, edges[-1]), parts)
                first, parts = edges[-1], []
            self._host.settle()
            # An interruption comes at a yield, and must find every frame scored.
            if not parts:
                yield

    def _is_urgent(self) -> bool:
        return bool(time.monotonic() - self._metrics.reported_at > REPORT_S)

    def _play(self, passes: Passes, index: np.ndarray, rows: slice, keeps: bool) -> Trail:
        script = Script(index[rows], passes.strongest[rows].astype(np.int64), *self._rules)
        count, agent = len(script.frame), self._agent
        beliefs = count if keeps else min(count, PICTURE_FRAMES), len(agent.belief)
        trail = new_trail(self._frame, count, beliefs, keeps and self._keeps_rounds)
        state = Compiled(agent.plan, agent.tracker), self._frame, self._drawn
        arguments = *state, passes.drawn(self._link, rows), script, self._rng, trail
        self._loop = self._loop or without_dispatch(loop_for(agent.plan), *arguments)
        began = time.perf_counter()
        rounds = self._loop(*arguments)
        self.busy_s += time.perf_counter() - began
        self.frames += count
        return trail._replace(rounds=trail.rounds[:rounds])

    def _score(
        self,
        passes: Passes,
        episode: np.ndarray,
        index: np.ndarray,
        rows: slice,
        parts: list[tuple[Trail, int]],
    ) -> None:
        link, (trails, versions) = self._link, zip(*parts, strict=True)
        chosen, slots, probes, carried, possible, beliefs = (
            np.concatenate([trail[column] for trail in trails]) for column in range(6)
        )
        loss_db, gain, best_gain = against_best(passes.gain[rows], chosen)
        truth = chosen == passes.strongest[rows], link.data_power[chosen] * gain, best_gain
        columns = score(self._drawn.rate, link.slots, carried, possible, *truth)._asdict() | {
            "episode": episode[rows],
            "frame": index[rows],
            "scored": passes.scored,
            "model_version": np.repeat(versions, [len(trail.chosen) for trail in trails]),
            "strongest": passes.strongest[rows],
            "chosen": chosen,
            "training_slots": slots,
            "probes": probes,
            "power_loss_db": loss_db,
            "overhead": slots / link.slots,
        }
        records = np.zeros(len(chosen), RECORD)
        for name, column in columns.items():
            records[name] = column
        service = np.concatenate([trail.service for trail in trails])
        rates = np.concatenate([trail.of_stations for trail in trails])
        rates = efficiency(self._drawn.rate, link.slots, rates)
        pictured = self._agent.over_beams(beliefs[-PICTURE_FRAMES:])
        self._metrics.add(records, pictured, service, rates)

    def _evidence(
        self, episode: np.ndarray, index: np.ndarray, edges: list[int], trail: Trail
    ) -> Iterator[Evidence]:
        kept, rows = trail.rounds, trail.rounds["row"] + edges[0]
        bounds = np.concatenate([[0], kept["end"]])
        rounds = Rounds(
            index[rows], kept["slot"], kept["detected"], bounds, trail.beams, trail.gamma
        )
        cuts = rows.searchsorted(edges).tolist()
        for first, end, cut, next_cut in zip(edges, edges[1:], cuts, cuts[1:], strict=False):
            own = slice(first - edges[0], end - edges[0])
            exited = end == len(index) or index.item(end) == 0
            seen = trail.evidence[own], trail.beliefs[own], trail.chosen[own], exited
            told: Any = rounds.part(cut, next_cut)
            played = episode.item(first), as_episode(self._agent, *seen), told, index.item(first)
            yield Evidence(*played, self._agent.learned())
