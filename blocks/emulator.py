"""The bundled radio."""

import threading
from typing import TYPE_CHECKING, Any

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._gnuradio import GnuradioBlock
from beamtrack.phy.impairments import SAMPLE_RATE_HZ
from beamtrack.radio.protocol import HOOKS
from beamtrack.radio.wiring import WIRING_FAULTS, Wiring
from beamtrack.runtime.block_types import block_class, types_in
from beamtrack.runtime.params import param, parameters
from beamtrack.support.errors import InputError, RunError, unknown

if TYPE_CHECKING:
    from beamtrack.radio.pipes import Pipe
    from beamtrack.radio.world import World


class Emulator(GnuradioBlock):
    """Plays the radio behind a hook, over the hook's own sockets, from any simulated channel.

    It has no ports. Give it a process of its own, or run it with `beamtrack emulate`.
    """

    hook: str = param("iq", "The hook that it serves.", choices=HOOKS)
    channel: str = param("road_channel", "The type of the channel block that it plays.")
    options: dict[str, Any] = param({}, "That block's parameters.")
    to_radio: str | None = param(None, "Where it connects; null for the run's own hook.")
    from_radio: str | None = param(None, "Where it binds, for the IQ hook.")
    unless: str | None = param(None, "Do nothing if this is set, as to a real radio's address.")
    gain_db: float = param(-30.0, "Receiver gain, on signal and noise alike.", low=-100, high=100)
    delay_samples: float = param(2.4, "IQ: timing offset.", low=-256, high=256)
    offset_hz: float = param(200e3, "IQ: carrier offset.")
    sample_rate_hz: float = param(SAMPLE_RATE_HZ, "IQ: at one sample a symbol.", low=1)
    faults: float = param(0.0, "Share of its messages that it spoils.", low=0, high=1)
    miswired: str | None = param(None, "A fault in its wiring.", choices=WIRING_FAULTS)
    miswired_frame: int | None = param(
        None, "The frame in which that begins; null is 0, or 100 for a restart.", low=0
    )
    broken_pin: int = param(2, "The bit of the index that `broken-pin` holds low.", low=0, high=31)
    timeout_s: float = param(0.05, "Policy service: its wait after a spoiled call.", low=1e-3)
    seed: int = param(0, "Seeds the passes, the noise and the faults.", low=0, high=2**63)

    def validate(self) -> None:
        if self.hook == "iq" and (self.to_radio is None) != (self.from_radio is None):
            raise InputError("give both to_radio and from_radio")
        if self.miswired == "milliwatts" and self.hook == "iq":
            raise InputError("miswired=milliwatts is a fault of a radio that gives powers")
        self.check_addresses(bound=self.from_radio, dialled=self.to_radio)
        if not self.unless:
            self._channel()

    def check_files(self) -> None:
        if not self.unless:
            self._channel().check_files()

    def start(self) -> None:
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        if self.unless:
            return
        self._radio, self._pipe = self._make_radio()
        self._ended = threading.Event()
        # A hook waits for its answers, so in a shared process only a thread can give them.
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def join(self, wait_s: float) -> bool:
        """Wait for the emulator to end by itself. False if it still runs."""
        if self._thread:
            self._thread.join(wait_s)
        return not (self._thread and self._thread.is_alive())

    def stop(self) -> dict[str, Any] | None:
        if self._thread is None:
            return None
        self._ended.set()
        self._thread.join()
        if self._failure:
            raise RunError(f"the emulator failed: {self._failure!r}")
        return (
            {"summary": {"emulated_faults": self._radio.mischief.counts}} if self.faults else None
        )

    def _make_radio(self) -> tuple[Any, Any]:
        """The radio, and what to close after it."""
        from beamtrack.radio.emulator import EmulatedRadio
        from beamtrack.radio.world import FrontEnd, World

        front_end = FrontEnd(self.gain_db, self.delay_samples, self.offset_hz / self.sample_rate_hz)
        world = World(self._channel().medium(), self.seed, front_end)
        pipe = self._open()
        return EmulatedRadio(pipe, world, self.faults, self.seed, self._wiring(world)), pipe

    def _wiring(self, world: "World") -> Wiring:
        return Wiring(world.link.beams, self.miswired, self.miswired_frame, self.broken_pin)

    def _play(self) -> None:
        try:
            if self.hook == "policy":
                self._radio.call(self._ended.is_set, self.timeout_s)
            else:
                self._radio.answer(self._ended.is_set)
        except Exception as error:
            self._failure = error
        finally:
            self._pipe.close(linger_ms=200)

    def _open(self) -> "Pipe":
        from beamtrack.radio.pipes import BurstPipe, JsonPipe

        incoming = self.or_private(self.to_radio, "to-radio")
        if self.hook != "iq":
            return JsonPipe(incoming, False, self.keys())
        outgoing = self.or_private(self.from_radio, "from-radio")
        return BurstPipe(outgoing, incoming, self.format, self.pattern, self.keys())

    def _channel(self) -> ChannelBlock:
        kind = block_class(self.channel, types_in("beamtrack.blocks"))
        if not issubclass(kind, ChannelBlock):
            raise InputError(f"{self.channel!r} is no channel block")
        declared = parameters(kind)
        # Flowgraphs pass this variable on, set or not, and not every channel has it.
        options = {k: v for k, v in self.options.items() if (k, v) != ("stations", None)}
        for name in options:
            if name not in declared:
                raise InputError(f"options: {unknown('parameter', name, declared)}")
        try:
            channel = kind(**options)
        except TypeError as error:
            raise InputError(f"options: {error}") from error
        if channel.is_shared():
            raise InputError("options: an emulated radio has one user, and no wide beams")
        return channel
