"""What each USRP model can do, as read from UHD's source. No entry was tried on a radio."""

from dataclasses import dataclass

# A rate that is off by this share cannot be told from drift.
RATE_TOLERANCE = 1e-6
# The AD936x's fastest clock. It makes any rate up to this one.
AD936X_MAX_HZ = 61.44e6
# A converter's CIC filter, after up to two half-band filters (duc_block_control.cpp, duc.yml).
DIVISORS = sorted({cic * half_bands for cic in range(1, 256) for half_bands in (1, 2, 4)})
# A radio block's 512 words of commands (noc_shell_radio.v), at 5 a write (ctrlport_endpoint.cpp).
RFNOC_QUEUE = 102
# A write returns when fewer than this many are pending (b200_radio_ctrl_core.cpp).
B2X0_QUEUE = 3
# On an X4x0, DDR reads a register and calls the radio's CPU (x400_gpio_control.cpp). The source
# does not tell how long that takes, so this is a guess.
X4X0_SET_UP_S = 0.05


@dataclass(frozen=True)
class Model:
    """rate_hz: the rate to use. clocks_hz: the master clocks, UHD's default first; none if any.

    banks: the first is the connector's, and has `pins`. queue: the depth for timed writes.
    set_up_s: how long the transmitter is held up when its pins are made outputs.
    """

    rate_hz: float
    clocks_hz: tuple[float, ...]
    banks: tuple[str, ...]
    pins: int
    queue: int = RFNOC_QUEUE
    set_up_s: float = 0.0

    def has_bank(self, bank: str) -> bool:
        """UHD takes a bank's name with the letter of a daughterboard's slot as well."""
        return any(bank in (name, name + "A", name + "B") for name in self.banks)

    def rates_hz(self) -> list[float]:
        """All that it makes; or if it makes any rate up to a limit, that limit."""
        rates = [clock / divisor for clock in self.clocks_hz for divisor in DIVISORS]
        return rates or [AD936X_MAX_HZ]

    def makes(self, rate_hz: float) -> bool:
        if not self.clocks_hz:
            return rate_hz <= AD936X_MAX_HZ
        return any(abs(rate / rate_hz - 1) <= RATE_TOLERANCE for rate in self.rates_hz())


_FAMILIES = {
    "b200 b210 b200mini b205mini b206mini": Model(8e6, (), ("FP0",), 8, B2X0_QUEUE),
    "e31x e310 e312 e313": Model(8e6, (), ("INT0",), 6),
    "e320": Model(8e6, (), ("FP0",), 8),
    "n300 n310": Model(7.68e6, (125e6, 122.88e6, 153.6e6), ("FP0",), 12),
    "n320 n321": Model(7.68e6, (245.76e6, 200e6, 250e6), ("FP0",), 12),
    "x300 x310": Model(8e6, (200e6, 184.32e6), ("FP0", "RX", "TX"), 12),
    "x410": Model(7.68e6, (245.76e6, 250e6), ("GPIO",), 24, set_up_s=X4X0_SET_UP_S),
    "x440": Model(7.68e6, (245.76e6,), ("GPIO",), 24, set_up_s=X4X0_SET_UP_S),
}
MODELS = {name: model for names, model in _FAMILIES.items() for name in names.split()}


def near_rates(models: list[Model], rate_hz: float) -> list[float]:
    """The nearest rates below and above this one that all the models make."""
    rates = sorted(
        {rate for model in models for rate in model.rates_hz()},
        key=lambda rate: abs(rate - rate_hz),
    )
    near = []
    for is_above in (False, True):
        side = (rate for rate in rates if (rate > rate_hz) == is_above)
        near.append(next((r for r in side if all(model.makes(r) for model in models)), None))
    return [rate for rate in near if rate]
