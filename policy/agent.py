"""An agent of the Gymnasium environment as a policy. Both see and act through `Senses`."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from beamtrack.phy.levels import snr_db_of
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.policy.base import Policy, Scan, Send
from beamtrack.support.errors import InputError

# Levels are shown down to this far below the strongest, which is as far as an NR report reaches.
RANGE_DB = 30.0
# A reading's freshness is multiplied by this in each frame.
FRESHNESS_KEPT = 0.8
# The SNRs that are shown as 0 and as 1.
SNR_SPAN_DB = (-30.0, 60.0)


class Senses:
    """What an agent has heard and done, as a vector, and what its actions mean."""

    def __init__(self, link: Link, probes: int, rounds: int) -> None:
        most = min(link.beams, link.slots - 1 - link.turnaround_slots)
        if not 1 <= probes <= most or rounds < 1:
            raise InputError(
                f"probes must be from 1 to {most} and rounds 1 or more, not {probes} and {rounds}"
            )
        self._link, self._probes, self._rounds = link, probes, rounds
        self._vector = np.zeros(3 * link.beams + 2, np.float32)
        self._divide()
        self._scans_left = self.strongest = self._last_sent = 0
        self.serving = np.full(1, NO_BEAM)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a copy, the parts would no longer be views of the vector."""
        vars(self).update(state)
        self._divide()

    def _divide(self) -> None:
        self._level, self._freshness, self._sent = self._vector[:-2].reshape(3, -1)

    def begin_frame(self, new_pass: bool) -> None:
        self._scans_left = self._rounds
        if new_pass:
            self._vector.fill(0.0)
            self.strongest = 0
        else:
            self._freshness *= FRESHNESS_KEPT
        if self.serving[0] != NO_BEAM:
            self._show_sent(self.serving.item(0))

    def observe(self, beams: Sequence[int], detected: int, gamma: Sequence[float]) -> None:
        top = max(gamma)
        for beam, value in zip(beams, gamma, strict=True):
            below_db = 10 * math.log10(top / value) if value > 0 else RANGE_DB
            self._level[beam], self._freshness[beam] = max(1 - below_db / RANGE_DB, 0.0), 1.0
            if value == top > 0:
                self.strongest = beam
        low, high = SNR_SPAN_DB
        self._vector[-2] = min((snr_db_of(top, self._link.symbols) - low) / (high - low), 1.0)

    def may_scan(self, slot: int) -> bool:
        room = self._link.slots - slot > self._probes + self._link.turnaround_slots
        return self._scans_left > 0 and room

    def observation(self, slot: int) -> np.ndarray:
        self._vector[-1] = self.may_scan(slot)
        return self._vector.copy()

    def scan(self, action: Sequence[int] | np.ndarray) -> list[int]:
        """The beams that a scanning step names. With none, the frame's scans are over."""
        named = dict.fromkeys(self._checked(action))
        named.pop(self._link.beams, None)
        self._scans_left = self._scans_left - 1 if named else 0
        return list(named)

    def data_beam(self, action: Sequence[int] | np.ndarray | None) -> int:
        """The beam that a sending step names; with no action, the strongest heard."""
        beam = self._link.beams if action is None else self._checked(action)[0]
        beam = self.strongest if beam == self._link.beams else beam
        self._show_sent(beam)
        return beam

    def _show_sent(self, beam: int) -> None:
        self._sent[self._last_sent] = 0.0
        self._sent[beam], self._last_sent = 1.0, beam

    def _checked(self, action: Sequence[int] | np.ndarray) -> list[int]:
        entries = np.asarray(action)
        if entries.shape == (self._probes,) and entries.dtype.kind in "iu":
            named: list[int] = entries.tolist()
            if min(named) >= 0 and max(named) <= self._link.beams:
                return named
        raise InputError(
            f"an action is {self._probes} whole numbers from 0 to {self._link.beams}, not {action}"
        )


class AgentPolicy(Policy):
    """A policy that acts as an agent does in `BeamTracking-v0`. A subclass gives `act`.

    probes, rounds: as the environment had them.

    >>> class Around(AgentPolicy):
    ...     def act(self, observation):
    ...         beams = self.link.beams
    ...         last = observation[2 * beams : 3 * beams].argmax()
    ...         return (last + np.arange(-1, 3)) % beams if observation[-1] else [beams] * 4
    >>> policy = Around(Link.plain(beams=8))
    >>> policy.begin_frame(new_pass=True)
    >>> policy.decide(slot=0)
    Scan(beams=[7, 0, 1, 2])
    """

    predicts_delay = True

    def __init__(self, link: Link, *, probes: float = 4, rounds: int = 1) -> None:
        super().__init__(link)
        self._senses = Senses(link, int(probes), rounds)
        self._senses.serving = self.tracker.serving

    @abstractmethod
    def act(self, observation: np.ndarray) -> Sequence[int] | np.ndarray:
        """The agent's action, [probes], for an observation, [3 * beams + 2]."""

    def begin_frame(self, new_pass: bool) -> None:
        super().begin_frame(new_pass)
        self._senses.begin_frame(new_pass)

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        super().observe(beams, detected, gamma)
        self._senses.observe(list(beams), detected, list(gamma))

    def decide(self, slot: int) -> Scan | Send:
        senses = self._senses
        if senses.may_scan(slot) and (beams := senses.scan(self.act(senses.observation(slot)))):
            return Scan(beams)
        return Send(senses.data_beam(self.act(senses.observation(slot))))

    def best_known_beam(self) -> int:
        return self._senses.data_beam(self.act(self._senses.observation(self.link.slots - 1)))
