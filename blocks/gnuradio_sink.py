"""The block that feeds GNU Radio."""

import time
from typing import Any

from beamtrack.blocks._gnuradio import GnuradioBlock
from beamtrack.blocks._messages import Burst
from beamtrack.phy.link import Link
from beamtrack.radio.framing import Packet, framing, tx_time
from beamtrack.runtime.block import Port
from beamtrack.runtime.params import REQUIRED, param
from beamtrack.support.errors import RunError


class GnuradioSink(GnuradioBlock):
    """Sends each beacon of a burst to a gr-zeromq source, one way.

    The metadata are episode, frame, slot, beam, row (in its round), rows and tx_time. To close
    the loop through a radio, use `iq_radio`, which survives lost bursts.
    """

    inputs = {
        "link": Port(Link, "The slot's length, for tx_time.", setup=True),
        "burst": Port(Burst, "The bursts to send."),
    }

    address: str = param(REQUIRED, "Where we bind.")
    silence_s: float = param(10.0, "The run ends if no source takes a burst this long.", low=0.1)

    def validate(self) -> None:
        self.check_addresses(bound=self.address)

    def start(self) -> None:
        from beamtrack.radio.sockets import Sink

        self._framing = framing(self.format)
        self._sink = Sink(self.pattern, self.address, self.keys())
        self._last = 0, 0
        self._frames = self._sent = 0

    def on_link(self, link: Link) -> None:
        self._link = link

    def on_burst(self, burst: Burst) -> None:
        (episode, frame), self._last = self._last, (burst.episode, burst.frame)
        self._frames += burst.frame + (1 if burst.episode != episode else -frame)
        for row, beam in enumerate(burst.beams):
            slot = burst.slot + row
            time_ns = round(1e9 * self._link.slot_s) * (self._frames * self._link.slots + slot)
            meta: dict[str, Any] = {
                "episode": burst.episode,
                "frame": burst.frame,
                "slot": slot,
                "beam": beam,
            }
            meta |= {"row": row, "rows": len(burst.beams), "tx_time": tx_time(time_ns)}
            for piece in self._framing.encode(Packet(meta, burst.samples[row])):
                self._put(piece)
            self._sent += 1

    def stop(self) -> dict[str, Any]:
        self._sink.close(linger_ms=500)
        return {"summary": {"gnuradio_beacons_sent": self._sent}}

    def _put(self, frame: bytes) -> None:
        deadline = time.monotonic() + self.silence_s
        while not (self._sink.put(frame, 0.05) or self.context.stopping()):
            if time.monotonic() > deadline:
                raise RunError(f"no source has read {self.address} for {self.silence_s:g} s")
