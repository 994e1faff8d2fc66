"""The Gymnasium environment."""

from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from beamtrack.engine.runs import graph_of
from beamtrack.engine.worlds import World, open_world
from beamtrack.phy.handover import HANDOVER
from beamtrack.phy.link import NO_BEAM
from beamtrack.policy import frame as frames
from beamtrack.policy.agent import Senses
from beamtrack.runtime.graph import Flowgraph
from beamtrack.support.errors import InputError, unknown

PASSES = ("auto", "unscored", "scored")
PICTURED_FRAMES = 60


class BeamTracking(gymnasium.Env):
    """An episode is a UE's pass. Each frame is up to `rounds` scanning steps and a sending step.

    flowgraph, settings: as for `beamtrack.run`; its policy and learner are left out.
    probes: the most beams in a scan.
    passes: which passes of a recording are played; "auto" is the unscored ones, if there are any.
    render_mode: "rgb_array" makes `render` draw the latest frames.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}

    def __init__(
        self,
        flowgraph: Flowgraph | str | Path = "highway",
        settings: Mapping[str, Any] | None = None,
        probes: int = 4,
        rounds: int = 1,
        passes: str = "auto",
        render_mode: str | None = None,
    ) -> None:
        if passes not in PASSES:
            raise InputError(unknown("choice of passes", passes, PASSES))
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(unknown("render_mode", str(render_mode), ["rgb_array"]))
        self.render_mode = render_mode
        self._graph = graph_of(flowgraph, settings)
        self._seed = int(self._graph.variables.get("seed") or 0)
        # The flowgraphs' own 0 is nobody's choice.
        self._is_seeded = bool(self._seed) or (settings or {}).get("seed") is not None
        self._world: World = open_world(self._graph, self._seed)
        self._wants_scored = None if passes == "auto" else passes == "scored"
        self.link = self._world.link
        self._senses = Senses(self.link, probes, rounds)
        self._frame = frames.new_frame(self.link, predicts_delay=True)
        self.observation_space = gymnasium.spaces.Box(0, 1, (3 * self.link.beams + 2,), np.float32)
        self.action_space = gymnasium.spaces.MultiDiscrete([self.link.beams + 1] * probes)
        self._pictured: deque[dict[str, Any]] = deque(maxlen=PICTURED_FRAMES)
        self._is_over = True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin the next pass; with a seed, the first pass of a run with that seed.

        If no seed was ever given, the first call draws one from entropy.
        """
        super().reset(seed=seed)
        if seed is not None:
            self._start_over(seed)
        elif not self._is_seeded:
            self._start_over(int(self.np_random.integers(2**62)), from_any_pass=True)
        if not self._find_pass():
            self._start_over(self._seed + 1)
            if not self._find_pass():
                raise InputError("the flowgraph has no such passes; see train_fraction")
        self._is_over = False
        self._pictured.clear()
        self._begin_frame(is_new_user=True)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._is_over:
            raise gymnasium.error.ResetNeeded("the UE has left; call reset for the next one")
        frame, now = self._frame, self._frame.now[0]
        if self._senses.may_scan(frames.asked_slot(frame)):
            if beams := self._senses.scan(action):
                self._scan(beams)
            return self._observation(), 0.0, False, False, {}
        beam = self._senses.data_beam(action)
        sent = self._world.send(now.slot, beam)
        info = {
            "power_loss_db": sent.power_loss_db,
            "strongest": sent.strongest,
            "probes": now.probes,
        }
        if service := sent.service:
            beam = service.beam
            info |= {"chosen": beam, "station": self._frame.station.item(beam)}
            info |= {"outage": service.outage, "handover": bool(service.events & HANDOVER)}
        if self.render_mode:
            self._pictured[-1].update(info, chosen=beam, reward=sent.se_delivered)
        self._is_over = sent.left
        if not sent.left:
            if sent.unasked and frame.delay_frames:
                frames.hold(frame, now.clock, *sent.unasked)
            self._begin_frame(is_new_user=False, serving=beam if service else NO_BEAM)
        return self._observation(), sent.se_delivered, sent.left, False, info

    def render(self) -> Any:
        """With `render_mode`, the latest frames as a picture: uint8 [rows, columns, 3]."""
        if self.render_mode is None:
            return None
        from beamtrack.views.agent_view import agent_picture

        return agent_picture(self._pictured, self.link.beams, PICTURED_FRAMES)

    def close(self) -> None:
        self._world.close()

    def _start_over(self, seed: int, from_any_pass: bool = False) -> None:
        self._world.close()
        self._seed, self._is_seeded = seed, True
        self._world = open_world(self._graph, seed, from_any_pass)

    def _find_pass(self) -> bool:
        """Unscored passes come first, so a scored one is the end of them."""
        while (scored := self._world.next_pass()) is not None:
            if self._wants_scored is None:
                self._wants_scored = scored
            if scored or not self._wants_scored:
                return scored == self._wants_scored
        return False

    def _observation(self) -> np.ndarray:
        return self._senses.observation(frames.asked_slot(self._frame))

    def _begin_frame(self, is_new_user: bool, serving: int = NO_BEAM) -> None:
        now = self._frame.now[0]
        frames.note_serving(self._frame, self._senses.serving, serving)
        frames.begin(self._frame, self._senses, now.clock + 1, is_new_user)
        if self.render_mode:
            self._pictured.append({"frame": now.index, "probed": []})

    def _scan(self, beams: list[int]) -> None:
        heard = self._world.scan(self._frame.now[0].slot, beams)
        frames.scan(self._frame, beams)
        if self.render_mode:
            self._pictured[-1]["probed"] += beams
        if heard:
            frames.hear(self._frame, self._senses, *heard)
        else:
            frames.miss(self._frame)
