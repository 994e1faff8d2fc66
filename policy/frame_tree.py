"""Decisions worked out in advance, as a tree over the outcomes of scans."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.policy import frame as frames
from beamtrack.policy.base import CompiledPolicy, Policy
from beamtrack.policy.belief import copy, feedback_likelihood
from beamtrack.policy.frame import UserFrame, new_frame
from beamtrack.policy.steps import Compiled, begin_frame, decide, observe
from beamtrack.support.jit import inlined, kernel, without_dispatch

# An outcome is planned for if the policy gives its path at least this chance. Real beams err on
# neighbours more often than its model says, so for real time this goes well into the model's tail.
LEAST_CHANCE = 2e-5
MAX_NODES = 1024
# A pass's first frame has a far wider tree, but the same one each time, so it is planned once.
FIRST_LEAST_CHANCE = 2e-6
FIRST_MAX_NODES = 16_384
# With no deadline, a node is worth its time only if it is this likely to save a round trip.
ONWARD_LEAST_CHANCE = 0.02


class Tree(NamedTuple):
    """The arrays of a `FramePlan`, which describes them."""

    slots: np.ndarray
    starts: np.ndarray
    outcomes: np.ndarray
    following: np.ndarray
    beliefs: np.ndarray


class _Nodes(NamedTuple):
    """Each node's chance, its frames after the root's, and the rest of the policy's state there."""

    tree: Tree
    chances: np.ndarray
    depths: np.ndarray
    dwells: np.ndarray
    memories: np.ndarray
    # The policy's own memory, and room for a scan.
    memory: np.ndarray
    beams: np.ndarray
    gamma: np.ndarray


def can_plan(policy: Policy) -> bool:
    link = policy.link
    prompt = link.report_delay_frames == 0 and link.report_period_frames == 1
    if not isinstance(policy, CompiledPolicy):
        return False
    return prompt and policy.plans_ahead and policy.is_all_kernels()


@inlined
def _add(policy: Compiled, nodes: _Nodes, node: int, slot: int, chance: float, depth: int) -> None:
    nodes.tree.slots[node], nodes.chances[node], nodes.depths[node] = slot, chance, depth
    copy(policy.tracker.belief, nodes.tree.beliefs[node])
    copy(policy.tracker.dwell, nodes.dwells[node])
    copy(nodes.memory, nodes.memories[node])


@inlined
def _go_to(policy: Compiled, nodes: _Nodes, node: int) -> None:
    copy(nodes.tree.beliefs[node], policy.tracker.belief)
    copy(nodes.dwells[node], policy.tracker.dwell)
    copy(nodes.memories[node], nodes.memory)


def _grow(
    policy: Compiled, frame: UserFrame, nodes: _Nodes, slot: int, depth: int, least_chance: float
) -> int:
    """Fill in the tree breadth first, with the policy's own steps. Returns its size."""
    tree, tracker, now = nodes.tree, policy.tracker, frame.now[0]
    _add(policy, nodes, 0, slot, 1.0, 0)
    tree.starts[0], now.may_scan = 0, True
    node, size = 0, 1
    while node < size:
        _go_to(policy, nodes, node)
        now.slot = tree.slots[node]
        count = decide(policy, frames.asked_slot(frame), nodes.beams)
        beams, start = nodes.beams[:count], tree.starts[node]
        tree.starts[node + 1] = start + count + 1
        if count == 0:
            tree.outcomes[start], tree.following[start] = nodes.beams[0], -1
            if nodes.depths[node] < depth and size < len(tree.slots):
                begin_frame(policy, False)
                _add(policy, nodes, size, 0, nodes.chances[node], nodes.depths[node] + 1)
                tree.following[start], size = size, size + 1
        else:
            frames.scan(frame, beams)
        for place in range(count + 1 if count else 0):
            detected = beams[place] if place < count else NO_BEAM
            tree.outcomes[start + place], tree.following[start + place] = detected, -1
            feedback_likelihood(tracker.feedback, beams, detected, tracker.likelihood)
            chance = 0.0
            for state in range(len(tracker.belief)):
                chance += tree.beliefs[node, state] * tracker.likelihood[state]
            chance *= nodes.chances[node]
            if chance >= least_chance and size < len(tree.slots):
                _go_to(policy, nodes, node)
                observe(policy, beams, detected, nodes.gamma[:count])
                _add(policy, nodes, size, now.slot, chance, nodes.depths[node])
                tree.following[start + place], size = size, size + 1
        node += 1
    return size


@functools.cache
def _grower_for(policy_module: str) -> Callable[..., int]:
    return kernel(_grow, policy_module)


class Planner:
    """Plans for a policy that `can_plan`, and leaves the policy as it was."""

    def __init__(self, policy: Any) -> None:
        self._policy, self._compiled = policy, Compiled(policy.plan, policy.tracker)
        self._frame = new_frame(policy.link, policy.predicts_delay, compiled=True)
        self._asked = new_frame(policy.link, policy.predicts_delay)
        self._nodes = self._room_for(MAX_NODES)
        grow = _grower_for(type(policy.plan).__module__)
        self._grow = without_dispatch(grow, self._compiled, self._frame, self._nodes, 0, 0, 0.0)
        tracker = policy.tracker
        self._changed = tracker.belief, tracker.evidence, tracker.dwell, policy.memory()

    def next_frame(self, new_pass: bool) -> Tree:
        """Nearly all that can happen in the frame after this one."""
        nodes = self._room_for(FIRST_MAX_NODES) if new_pass else self._nodes
        least = FIRST_LEAST_CHANCE if new_pass else LEAST_CHANCE
        return self._tree(nodes, 0, 0, least, lambda: self._policy.begin_frame(new_pass))

    def onward(self, slot: int, frames: int) -> Tree:
        """What is likely from the decision in this slot on, and in up to so many more frames."""
        self._frames = frames
        return self._tree(self._nodes, slot, frames, ONWARD_LEAST_CHANCE, lambda: None)

    def after(self, node: int, detected: int) -> Tree:
        """`onward` from an outcome of a scan in the last such tree, wherever the policy stands."""
        nodes, tree = self._nodes, self._nodes.tree
        beams = tree.outcomes[tree.starts[node] : tree.starts[node + 1] - 1].astype(np.int64)
        self._frames -= nodes.depths.item(node)
        self._asked.now[0].slot = tree.slots.item(node)
        frames.scan(self._asked, beams)

        def reach() -> None:
            tracker = self._policy.tracker
            tracker.belief[:], tracker.dwell[:] = tree.beliefs[node], nodes.dwells[node]
            nodes.memory[:] = nodes.memories[node]
            self._policy.calls.observe(beams, detected, nodes.gamma[: len(beams)])

        return self._tree(nodes, self._asked.now[0].slot, self._frames, ONWARD_LEAST_CHANCE, reach)

    def _tree(
        self, nodes: _Nodes, slot: int, depth: int, least: float, reach_root: Callable[[], None]
    ) -> Tree:
        before = [array.copy() for array in self._changed]
        reach_root()
        size = self._grow(self._compiled, self._frame, nodes, slot, depth, least)
        for array, was in zip(self._changed, before, strict=True):
            array[:] = was
        tree = nodes.tree
        return Tree(
            tree.slots[:size].copy(),
            tree.starts[: size + 1].copy(),
            tree.outcomes[: tree.starts[size]].copy(),
            tree.following[: tree.starts[size]].copy(),
            tree.beliefs[:size].astype(np.float32),
        )

    def _room_for(self, size: int) -> _Nodes:
        link, memory = self._policy.link, self._policy.memory()
        entries = size * (min(link.beams, link.slots) + 1)
        tree = Tree(
            np.empty(size, np.int16),
            np.empty(size + 1, np.int32),
            np.empty(entries, np.int16),
            np.empty(entries, np.int32),
            np.empty((size, link.beams)),
        )
        dwells = np.empty((size, len(self._policy.tracker.dwell)), np.int64)
        state = np.empty(size), np.empty(size, np.int64), dwells, np.empty((size, len(memory)))
        return _Nodes(tree, *state, memory, np.empty(link.beams, np.int64), np.zeros(link.beams))
