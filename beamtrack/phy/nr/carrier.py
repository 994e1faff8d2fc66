"""A 120 kHz carrier that sends a beam's SS/PBCH block or CSI-RS, and measures its L1-RSRP."""

import functools
from collections.abc import Sequence

import numpy as np

from beamtrack.phy.link import Link
from beamtrack.phy.nr import ofdm, pbch, rsrp, sequences, ssb
from beamtrack.support.errors import InputError

SCS_HZ, SLOT_S = 120e3, 125e-6
MAX_BEAMS = 64
_RESOURCE_BLOCK, _CELL_IDS = 12, 1008
_RADIO_FRAME_SLOTS, _HALF_FRAME_SLOTS = 80, 40
# One port at density 3: every fourth subcarrier (row 1 of TS 38.211, table 7.4.1.5.3-1).
_CSI_STRIDE = 4
# A slot's first symbols are left to the control channel.
_CONTROL_SYMBOLS = 2


class Carrier:
    """The resource grid of a link, whose frame is one period of SS/PBCH bursts.

    Beam b has SSB index b, in the frame's first 5 ms. A scan's CSI-RS follow, a symbol for each
    beam. Every element that is sent has unit power, so its SNR is that of the whole band.

    Several stations are cells with consecutive ids, whose bursts lie on top of each other.
    Where the link has wide beams, only those have blocks.
    """

    def __init__(self, link: Link, sample_rate_hz: float, cell_id: int) -> None:
        self.subcarriers = subcarriers(link)
        self._fft_size = round(sample_rate_hz / SCS_HZ)
        if self._fft_size * SCS_HZ != sample_rate_hz or self._fft_size % 128:
            raise InputError(f"sample_rate_hz is {sample_rate_hz:g}; give a multiple of 15.36e6")
        if self._fft_size < self.subcarriers:
            raise InputError(f"sample_rate_hz is {sample_rate_hz:g}, less than the bandwidth")
        if (most := burst_size(link)) > MAX_BEAMS:
            raise InputError(
                f"the link has {most} beams{' in a cell' * bool(link.stations)}, and an NR burst "
                f"has room for {MAX_BEAMS}; lower max_sectors"
            )
        self._cell_id = (cell_id + link.station) % _CELL_IDS
        self._index = np.arange(link.beams) - np.searchsorted(link.station, link.station)
        self._index -= link.wide.narrow if link.wide else 0
        self._radio_frames = link.slots // _RADIO_FRAME_SLOTS
        self.symbol_samples = round(self._fft_size * (1 + ofdm.PREFIX))
        # The receiver is timed on the strongest path, and weaker ones may come before it.
        self._early = round(self._fft_size * ofdm.PREFIX / 4)
        slot, symbol = np.divmod(np.arange(link.beams), ofdm.SYMBOLS_PER_SLOT - _CONTROL_SYMBOLS)
        slot, symbol = slot + _HALF_FRAME_SLOTS, symbol + _CONTROL_SYMBOLS
        self._csi_start_s = ofdm.symbol_start_s(ofdm.SYMBOLS_PER_SLOT * slot + symbol, SCS_HZ)
        self._csi_places = list(zip(slot.tolist(), symbol.tolist(), strict=True))
        self._csi_elements = csi_rs_elements(link)
        self._csi_rs = functools.cache(self._make_csi_rs)

    def send_blocks(self, beams: Sequence[int], frame: int) -> tuple[np.ndarray, np.ndarray]:
        """The beams' SS/PBCH blocks: samples [beams, 4 symbols], and their times in the frame."""
        number, indices = frame * self._radio_frames % 1024, self._index[list(beams)]
        named = zip(self._cell_id[list(beams)].tolist(), indices.tolist(), strict=True)
        grid = np.array([ssb.block(cell, pbch.Timing(number, 0, index)) for cell, index in named])
        return ofdm.modulate(grid, self._fft_size), ssb.starts_s("D")[indices]

    def send_csi_rs(self, beams: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """A set of CSI-RS resources: samples [beams, a symbol], and their times in the frame."""
        return self._resources(beams, 1), self._csi_start_s[: len(beams)]

    def ss_rsrp(self, samples: np.ndarray, beams: Sequence[int]) -> np.ndarray:
        """The power of an element in each received block."""
        grid = ofdm.demodulate(samples, self._fft_size, ssb.SUBCARRIERS, self._early)
        cells, power = self._cell_id[list(beams)], np.zeros(len(beams))
        for cell in set(cells.tolist()):
            power[cells == cell] = ssb.measure(grid[cells == cell], cell)[0]
        return power

    def csi_rsrp(self, samples: np.ndarray, beams: Sequence[int]) -> np.ndarray:
        """The power of an element in each received resource of a set."""
        grid = ofdm.demodulate(samples, self._fft_size, self.subcarriers, self._early)
        channel = grid[:, 0, ::_CSI_STRIDE] * self._resources(beams, 0).conj()
        return rsrp.measure(channel, _CSI_STRIDE)[0]

    def _resources(self, beams: Sequence[int], part: int) -> np.ndarray:
        cells = self._cell_id[list(beams)].tolist()
        return np.array([self._csi_rs(cell, place)[part] for place, cell in enumerate(cells)])

    def _make_csi_rs(self, cell_id: int, place: int) -> tuple[np.ndarray, np.ndarray]:
        """The values and the samples of a cell's resource at this place in a set."""
        values = sequences.csi_rs(cell_id, *self._csi_places[place], self._csi_elements)
        grid = np.zeros((1, 1, self.subcarriers), np.complex64)
        grid[0, 0, ::_CSI_STRIDE] = values
        return values, ofdm.modulate(grid, self._fft_size)[0]


def burst_size(link: Link) -> int:
    """The SS/PBCH blocks in the longest cell's burst."""
    if link.wide:
        return link.wide.count
    return max(link.stations.beams) if link.stations else link.beams


def subcarriers(link: Link) -> int:
    """Those of the whole resource blocks in the link's band, if its frame is one of NR's."""
    if abs(link.slot_s - SLOT_S) > 1e-12 or link.slots not in (80, 160):
        raise InputError(
            f"an NR frame has 80 or 160 slots of {SLOT_S:g} s, not {link.slots} of "
            f"{link.slot_s:g} s; set the channel's slots and slot_s"
        )
    if link.bandwidth_hz is None:
        raise InputError(
            "NR's blocks need a link budget; give the channel tx_power_dbm, bandwidth_hz and "
            "noise_figure_db"
        )
    count = _RESOURCE_BLOCK * int(link.bandwidth_hz / (_RESOURCE_BLOCK * SCS_HZ) + 1e-9)
    if count < ssb.SUBCARRIERS:
        raise InputError(f"bandwidth_hz is {link.bandwidth_hz:g}; an SS/PBCH block needs 28.8e6")
    return count


def csi_rs_elements(link: Link) -> int:
    """The resource elements that one beam's CSI-RS fills."""
    return subcarriers(link) // _CSI_STRIDE
