"""The gain-aware policy for a link whose transmitter and receiver both steer."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from beamtrack.phy.link import Link, plain_beams
from beamtrack.policy.base import Policy, Scan, Send
from beamtrack.policy.codebook import Angles
from beamtrack.policy.gain_aware.neighbours import Refiner
from beamtrack.policy.gain_aware.one_end import End
from beamtrack.policy.gain_aware.pair_search import Levels
from beamtrack.policy.gain_aware.pair_tracker import PairTracker
from beamtrack.support.cache import Arrays
from beamtrack.support.errors import InputError

# About one end's usual budget for each.
PROBES = 6.0
# A model holds the receiver's knowledge under names that begin with this.
_RX = "rx_"


class BothEnds(Policy):
    """Tracks a pair of beams with a `GainAware` for each end, and a search over pairs.

    The link's beams are every pair: beam × rx_beams + rx beam. Reports must come within the frame.
    `probes` is the mean readings a frame, at both ends together. The rest is as for `GainAware`.
    The learner's states are the transmitter's.
    """

    needs = frozenset({"survey", "cold"})

    def __init__(
        self,
        link: Link,
        *,
        probes: float = PROBES,
        shape: Sequence[int] | None = None,
        angles: Angles | None = None,
        rx_shape: Sequence[int] | None = None,
        rx_angles: Angles | None = None,
    ) -> None:
        self._rx_beams = link.rx_beams
        if self._rx_beams == 1 or link.report_delay_frames or link.report_period_frames > 1:
            raise InputError("BothEnds needs a link of every pair, with reports in every frame")
        # The ends share what is left after a frame's first reading, which is of the pair in use.
        slots = link.slots - 1 - link.turnaround_slots
        tx_link, rx_link = (
            msgspec.structs.replace(link, slots=slots, **plain_beams(beams))
            for beams in (link.beams // self._rx_beams, self._rx_beams)
        )
        # The base class would hold a table of pairs by pairs.
        super().__init__(tx_link)
        self.link, self._all_beams = link, frozenset(range(link.beams))
        tx = End(tx_link, probes, shape, angles)
        rx = End(rx_link, probes, rx_shape, rx_angles, tx)
        self._tx, self._rx, self.tracker = tx.policy, rx.policy, tx.policy.tracker
        self._pairs = PairTracker(link, tx, rx)

    def warm_up(self) -> None:
        self._tx.warm_up()
        self._rx.warm_up()

    def begin_frame(self, new_pass: bool) -> None:
        """A radio's passes are only stretches of one run, so the pair is kept."""
        self._rounds = self._pairs.frame()
        self._levels: Levels | None = None

    def decide(self, slot: int) -> Scan | Send:
        self._pairs.slot, levels, self._levels = slot, self._levels, {}
        try:
            pairs = next(self._rounds) if levels is None else self._rounds.send(levels)
        except StopIteration:
            return Send(self.best_known_beam())
        return Scan([beam * self._rx_beams + rx_beam for beam, rx_beam in pairs])

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        self._levels = {
            divmod(int(beam), self._rx_beams): 10 * math.log10(value) if value > 0 else -math.inf
            for beam, value in zip(beams, gamma, strict=True)
        }

    def best_known_beam(self) -> int:
        beam, rx_beam = self._pairs.pair
        return beam * self._rx_beams + rx_beam

    def over_beams(self, beliefs: np.ndarray) -> np.ndarray:
        """With the receiver's belief as it is now."""
        of_rx = self._rx.over_beams(self._rx.belief)
        joint = self._tx.over_beams(beliefs)[..., None] * of_rx
        return np.asarray(joint.reshape(*beliefs.shape[:-1], -1))

    def settled_states(self, beliefs: np.ndarray, beams: np.ndarray) -> np.ndarray:
        return self._tx.settled_states(beliefs, beams // self._rx_beams)

    def layout(self) -> dict[str, Any]:
        return self._tx.layout() | {"refiner": f"{__name__}:{BothRefiner.__name__}"}

    def learned(self) -> Arrays:
        return _joined(self._tx.learned(), self._rx.learned())

    def adopt(self, knowledge: Arrays) -> None:
        for policy, own in zip((self._tx, self._rx), _split(knowledge), strict=True):
            if own:
                policy.adopt(own)


class BothRefiner(Refiner):
    """Refines each end's knowledge by itself."""

    def update(self, evidence: Sequence[Any]) -> Arrays | None:
        refine, last = super().update, evidence[-1]
        of_tx, of_rx = (
            refine([msgspec.structs.replace(last, knowledge=own)]) or {}
            for own in _split(last.knowledge)
        )
        return _joined(of_tx, of_rx) or None


def _joined(of_tx: Arrays, of_rx: Arrays) -> Arrays:
    return of_tx | {_RX + name: array for name, array in of_rx.items()}


def _split(knowledge: Arrays) -> tuple[Arrays, Arrays]:
    of_tx = {name: array for name, array in knowledge.items() if not name.startswith(_RX)}
    return of_tx, {name.removeprefix(_RX): a for name, a in knowledge.items() if name not in of_tx}
