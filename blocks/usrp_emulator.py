"""The bundled USRP pair."""

import dataclasses
import logging
from typing import Any

from beamtrack.blocks._usrp import UsrpBlock
from beamtrack.blocks.emulator import Emulator
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)


class UsrpEmulator(UsrpBlock, Emulator):
    """Plays a USRP pair behind `usrp_radio`: timed bursts and pins in, an endless stream out.

    It drops a burst whose time has passed.
    """

    hook: str = param("iq", "The hook that it serves.", choices=("iq",))
    faults: float = param(0.0, "Unused: see `overflow_period_s`.", low=0, high=0)
    delay_samples: float = param(0.0, "Unused: see `latency_samples`.", low=0, high=0)
    latency_samples: float = param(1500.0, "From a burst's time to its arrival.", low=0, high=1e9)
    clock_ppm: float = param(10.0, "How much faster the receiver's clock is.", low=-100, high=100)
    clock_offset_s: float = param(0.0, "How far ahead that clock starts.", low=-100, high=100)
    offset_hz: float = param(50e3, "Carrier offset.")
    gain_db: float = param(-50.0, "Receiver gain, on signal and noise alike.", low=-100, high=100)
    gain_swing_db: float = param(0.0, "The gain moves over this range each second.", low=0, high=60)
    dc_db: float = param(15.0, "DC over the noise.", low=-300, high=60)
    image_db: float = param(-25.0, "IQ imbalance: the image over the signal.", low=-300, high=0)
    switch_s: float = param(5e-6, "A burst sooner after its command has the old beam.", low=0)
    overflow_period_s: float | None = param(None, "It loses 5 ms of samples this often.", low=0.02)
    queue_delay_s: float = param(
        1e-3, "From room in a full queue until the next burst is there; a guess.", low=0, high=1
    )
    tx_rate_hz: float | None = param(
        None, "The transmitter's rate, if it is not `sample_rate_hz`.", low=1e3, high=1e9
    )

    def validate(self) -> None:
        self.apply_models()
        super().validate()
        if self.miswired in ("stale-reading", "frozen-reading"):
            raise InputError(f"miswired={self.miswired} needs readings, and a USRP gives a stream")
        self._waits = self.clock_waits(emulated=True)

    def stop(self) -> dict[str, Any] | None:
        super().stop()
        if self._thread is None:
            return None
        if late := self._radio.late_bursts:
            log.warning("The emulated USRP dropped %d bursts that came late. Raise lead_s.", late)
        return {"summary": {"emulated_faults": {"late_bursts": late}}}

    def _make_radio(self) -> tuple[Any, Any]:
        from beamtrack.radio.sockets import Sink, Source
        from beamtrack.radio.usrp_emulator import EmulatedUsrp, Hardware
        from beamtrack.radio.world import FrontEnd, World

        world = World(self._channel().medium(), self.seed, FrontEnd())
        settings = {field.name: getattr(self, field.name) for field in dataclasses.fields(Hardware)}
        settings["lockstep"] = self._waits
        hardware = Hardware(**settings)
        sink = Sink(self.pattern, self.or_private(self.from_radio, "from-radio"), self.keys())
        source = Source(self.pattern, self.or_private(self.to_radio, "to-radio"), self.keys())
        wiring = self._wiring(world)
        radio = EmulatedUsrp(source, sink, world, hardware, self.pins(), self.seed, wiring)
        return radio, radio
