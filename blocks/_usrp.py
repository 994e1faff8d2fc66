"""Parameters that the USRP hook and its emulator share."""

from typing import TYPE_CHECKING

from beamtrack.radio.usrp_models import MODELS, Model, near_rates
from beamtrack.runtime.block import Block
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.radio.uhd import Pins

RATE_HZ, BANK = 8e6, "FP0"


class UsrpBlock(Block):
    usrp: str | None = param(
        None, "The radios' model, which brings its rate, bank, pins and queue.", choices=MODELS
    )
    rx_usrp: str | None = param(None, "The receiver's model, if it is another.", choices=MODELS)
    sample_rate_hz: float = param(
        RATE_HZ, "The radios' sample rate; the default gives way to a model's.", low=1e3, high=1e9
    )
    samples_per_symbol: int = param(4, "Samples in a pulse's symbol.", low=1, high=8)
    gpio_bank: str = param(
        BANK, "The bank of pins that carries the beam's index; the default gives way to a model's."
    )
    gpio_first_pin: int = param(0, "The pin of the index's lowest bit.", low=0, high=31)
    gpio_pins: int | None = param(
        None, "The bank's pins; null is the model's, or else 32.", low=1, high=32
    )
    queue_depth: int | None = param(
        None, "Pending timed writes that block the host; null is the model's, or no limit.", low=3
    )
    format: str = param("stream", "UHD's blocks take a tagged stream.", choices=("stream",))
    pattern: str = param("push-pull", "It loses no sample unseen.", choices=("push-pull",))
    paced: bool = param(False, "Whether a pacer keeps real time.")
    lockstep: bool | None = param(
        None, "Whether the radio's clock waits for the loop; null is so for an unpaced emulator."
    )

    @property
    def transmitter(self) -> Model | None:
        return MODELS[self.usrp] if self.usrp else None

    def apply_models(self) -> None:
        """Take what was not set from the named models, and refuse what they cannot do."""
        named = {name: MODELS[name] for name in (self.usrp, self.rx_usrp) if name}
        if named and self.sample_rate_hz == RATE_HZ:
            # Every model makes the lower of the two rates in the table.
            self.sample_rate_hz = min(model.rate_hz for model in named.values())
        for name, model in named.items():
            if not model.makes(self.sample_rate_hz):
                near = near_rates(list(named.values()), self.sample_rate_hz)
                raise InputError(
                    f"the {name} cannot sample at {self.sample_rate_hz / 1e6:.9g}e6 Hz; set "
                    f"sample_rate_hz to {' or '.join(f'{rate / 1e6:.9g}e6' for rate in near)}"
                )
        if transmitter := self.transmitter:
            self.gpio_bank = transmitter.banks[0] if self.gpio_bank == BANK else self.gpio_bank
            self.gpio_pins = self.gpio_pins or transmitter.pins
            self.queue_depth = self.queue_depth or transmitter.queue
            if not transmitter.has_bank(self.gpio_bank):
                raise InputError(
                    f"the {self.usrp} has no GPIO bank {self.gpio_bank!r}; leave gpio_bank out, or "
                    f"set it to {' or '.join(transmitter.banks)}"
                )

    def clock_waits(self, emulated: bool) -> bool:
        if self.lockstep and self.paced:
            raise InputError("a clock that waits cannot keep real time; drop lockstep or paced")
        return emulated and not self.paced if self.lockstep is None else self.lockstep

    def pins(self) -> "Pins":
        from beamtrack.radio.uhd import GPIO_PINS, Pins

        return Pins(self.gpio_bank, self.gpio_first_pin, self.gpio_pins or GPIO_PINS)
