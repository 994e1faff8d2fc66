"""The tags and commands of gr-uhd, in the PMT types that it reads and writes."""

from dataclasses import dataclass
from typing import Any

from beamtrack.radio.beam_index import pin_count
from beamtrack.radio.faults import Fault
from beamtrack.radio.framing import tx_time
from beamtrack.radio.pmt import Pair
from beamtrack.support.errors import InputError

# Only the emulator sends this tag: an answer of the radio protocol, as bytes of JSON.
TRUTH_TAG = "beamtrack_truth"
# Only the emulator reads this one: the burst may be late on purpose.
PROBE_TAG = "probe"
GPIO_PINS = 32
# The register writes that a command costs (gpio_atr_3000.cpp).
WRITES = {"CTRL": 2, "DDR": 2, "OUT": 1}


def time_ns_of(value: Any) -> int:
    """From whole and fractional seconds: a tuple in a tag, and a pair in a command."""
    match value:
        case (int(whole), float(part)) | Pair(int(whole), float(part)) if abs(part) < 2**32:
            return whole * 10**9 + round(part * 1e9)
    raise Fault("invalid", f"a time is whole and fractional seconds, not {value!r:.60}")


@dataclass(frozen=True)
class Pins:
    """The beam's index in binary, on the pins of `bank` from `first` up. The bank has `count`."""

    bank: str = "FP0"
    first: int = 0
    count: int = GPIO_PINS

    def check(self, beams: int) -> None:
        bits = pin_count(beams)
        if self.first + bits > self.count:
            raise InputError(
                f"{beams} beams need {bits} pins from gpio_first_pin, {self.first}, up, but the "
                f"bank {self.bank} has {self.count}"
            )

    def command(self, attribute: str, value: int, beams: int, time_ns: int) -> dict[str, Any]:
        """gr-uhd reads the value and the mask as doubles, and the time as a pair."""
        mask = 2 ** pin_count(beams) - 1
        bits = {"value": float((value & mask) << self.first), "mask": float(mask << self.first)}
        gpio = {"bank": self.bank, "attr": attribute, **bits}
        return {"time": Pair(*tx_time(time_ns)), "gpio": gpio}

    def beam_of(self, gpio: dict[str, Any]) -> int:
        return (int(gpio["value"]) & int(gpio["mask"])) >> self.first
