"""The block that reads GNU Radio."""

import time
from typing import Annotated, Any

import msgspec
import numpy as np

from beamtrack.blocks._gnuradio import GnuradioBlock
from beamtrack.blocks._messages import Burst
from beamtrack.radio.faults import Fault, Tally
from beamtrack.radio.framing import Packet, framing
from beamtrack.radio.protocol import MAX_BEAMS, Beam, Count, check_samples
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import RunError


class _Place(msgspec.Struct):
    episode: Count = 0
    frame: Count = 0
    slot: Count = 0
    beam: Beam = 0
    row: Count = 0
    rows: Annotated[int, msgspec.Meta(ge=1, le=MAX_BEAMS)] = 1


class GnuradioSource(GnuradioBlock):
    """Takes beacons from a gr-zeromq sink, one way, and joins each round into a burst.

    It reads the metadata that `gnuradio_sink` writes; with none, each beacon is a round on beam
    0. A round with a beacon missing is counted and dropped.
    """

    outputs = {"burst": Port(Burst, "The rounds that came whole.")}

    address: str = param(REQUIRED, "Where we connect.")
    bursts: int | None = param(None, "End after this many; null ends at silence.", low=1)
    silence_s: float = param(10.0, "Silence that ends it, or fails it if bursts are due.", low=0.1)

    def validate(self) -> None:
        self.check_addresses(dialled=self.address)

    def start(self) -> None:
        from beamtrack.radio.sockets import Source

        self._framing, self._tally = framing(self.format), Tally()
        self._source = Source(self.pattern, self.address, self.keys(), self.format)
        self._round: list[tuple[_Place, np.ndarray]] = []
        self._heard_at: float | None = None
        self._count = 0

    def work(self) -> bool:
        self._heard_at = self._heard_at or time.monotonic()
        if frame := self._source.get(0.02):
            self._framing.feed(frame)
        while self._framing.ready and self._count != self.bursts:
            try:
                self._take(self._framing.ready.popleft())
            except (Fault, msgspec.ValidationError) as fault:
                self._tally.add(getattr(fault, "kind", "invalid"), fault)
        if time.monotonic() - self._heard_at < self.silence_s:
            return self._count != self.bursts
        if self.bursts or not self._count:
            raise RunError(f"GNU Radio at {self.address} has been silent for {self.silence_s:g} s")
        return False

    def stop(self) -> dict[str, Any]:
        self._source.close()
        return {"summary": {"gnuradio": {"bursts": self._count, **self._tally.counts}}}

    def _take(self, packet: Packet | Fault) -> None:
        if isinstance(packet, Fault):
            raise packet
        check_samples(packet.samples)
        place = msgspec.convert(packet.meta, _Place)
        self._heard_at = time.monotonic()
        if self._round and not self._continues(place, packet.samples):
            self._round = []
            self._tally.add("lost", "a round lacks a beacon")
        if place.row == len(self._round):
            self._round.append((place, packet.samples))
        if len(self._round) == place.rows:
            (first, _), beams = self._round[0], [each.beam for each, _ in self._round]
            samples = np.array([row for _, row in self._round])
            self._round, self._count = [], self._count + 1
            self.emit("burst", Burst(first.episode, first.frame, first.slot, beams, samples))

    def _continues(self, place: _Place, samples: np.ndarray) -> bool:
        last, earlier = self._round[-1]
        following = msgspec.structs.replace(last, slot=last.slot + 1, row=last.row + 1)
        same = msgspec.structs.replace(place, beam=last.beam) == following
        return same and len(samples) == len(earlier)
