"""What a capture's SS/PBCH blocks add up to: figures for each beam, and a table of sweeps."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from beamtrack.phy.nr import ssb
from beamtrack.phy.nr.receiver import Block
from beamtrack.phy.nr.search import block_samples
from beamtrack.phy.nr.tuning import Tuning
from beamtrack.phy.units import from_db, to_db

TABLE_VERSION = 1
# Hardly a block is found this far under the noise, so one that was not found is weaker.
_UNHEARD_SNR_DB = -10.0


@dataclass
class Beam:
    """Totals over the blocks of one cell and SSB index."""

    first_sample: int
    blocks: int = 0
    _offset_hz: float = 0.0
    _power: float = 0.0
    _noise: float = 0.0
    weakest_db: float = math.inf

    def add(self, block: Block) -> None:
        self.blocks += 1
        self._offset_hz += block.carrier_offset_hz
        self._power += from_db(block.rsrp_db)
        self._noise += from_db(block.rsrp_db - block.snr_db)
        self.weakest_db = min(self.weakest_db, block.rsrp_db)

    @property
    def carrier_offset_hz(self) -> float:
        return self._offset_hz / self.blocks

    @property
    def rsrp_db(self) -> float:
        return float(to_db(self._power / self.blocks))

    @property
    def noise_db(self) -> float:
        return float(to_db(self._noise / self.blocks))


class SweepTable:
    """Cells' SS-RSRP as CSV lines: a row for each burst, and a column for each beam heard.

    A block that was not found gets `floor_db`, since a gap would be interpolated on replay and
    hide a blockage. Only a block outside the capture leaves a gap. Cells need not be synchronised:
    a row has a burst of each, and lasts as long as the longest of their periods.
    """

    def __init__(self, cells: dict[int, dict[int, Beam]], tuning: Tuning, length: int) -> None:
        self._tuning, self._is_named = tuning, len(cells) > 1
        self._columns = [(cell, index) for cell in sorted(cells) for index in sorted(cells[cell])]
        self._starts_s = ssb.starts_s(ssb.USUAL_CASE[tuning.scs_hz])
        self._last_start_s = (length - block_samples(tuning)) / tuning.rate_hz
        beams = [beam for own in cells.values() for beam in own.values()]
        self.floor_db = min(min(b.weakest_db, b.noise_db + _UNHEARD_SNR_DB) for b in beams)
        self._first_s = {
            cell: min(self._began_s(beam.first_sample, index) for index, beam in own.items())
            for cell, own in cells.items()
        }
        self.rows = self.unheard = 0

    def period_s(self, blocks: Iterable[Block]) -> float:
        """The longest of the cells' shortest times between two bursts; infinity with no two."""
        last_s, halves = dict[int, float](), dict[int, int]()
        for block, began_s in self._timed(blocks):
            cell = block.cell_id
            if (gap := round((began_s - last_s.get(cell, began_s)) / ssb.HALF_FRAME_S)) > 0:
                halves[cell] = min(halves.get(cell, gap), gap)
            last_s[cell] = began_s
        return max(halves.values(), default=math.inf) * ssb.HALF_FRAME_S

    def lines(
        self, blocks: Iterable[Block], period_s: float, pass_rows: int | None
    ) -> Iterator[str]:
        names = [f"pci{c}_" * self._is_named + f"ssb{index} (dB)" for c, index in self._columns]
        yield f"time_s,pass,{','.join(names)},format_version\n"
        first_s, margin_s = min(self._first_s.values()), ssb.HALF_FRAME_S / 2
        # Each cell's last burst and its row, and how long after a row's time its bursts come.
        last = {c: (s, int((s - first_s + margin_s) / period_s)) for c, s in self._first_s.items()}
        phase_s = {c: s - first_s - (row and row * period_s) for c, (s, row) in last.items()}
        waiting: dict[int, tuple[float, dict[tuple[int, int], float]]] = {}
        time_s = first_s

        def until(end: int) -> Iterator[str]:
            nonlocal time_s
            while self.rows < end:
                time_s, powers_db = waiting.pop(self.rows, (time_s + period_s, {}))
                yield self._line(time_s, phase_s, powers_db, pass_rows)

        for block, began_s in self._timed(blocks):
            before_s, row = last[block.cell_id]
            if steps := max(int((began_s - before_s + margin_s) / period_s), 0):
                last[block.cell_id] = before_s, row = began_s, row + steps
            own = waiting.setdefault(row, (before_s - phase_s[block.cell_id], {}))[1]
            own[block.cell_id, block.ssb_index or 0] = block.rsrp_db
            yield from until(row - 2)
        yield from until(max(waiting) + 1)

    def _began_s(self, start_sample: int, index: int) -> float:
        """When a block's half frame begins."""
        return float(start_sample / self._tuning.rate_hz - self._starts_s[index])

    def _timed(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, float]]:
        for block in blocks:
            if block.ssb_index is not None and block.cell_id in self._first_s:
                yield block, self._began_s(block.start_sample, block.ssb_index)

    def _line(
        self,
        time_s: float,
        phase_s: dict[int, float],
        powers_db: dict[tuple[int, int], float],
        pass_rows: int | None,
    ) -> str:
        entries = []
        for key in self._columns:
            is_inside = 0 <= time_s + phase_s[key[0]] + self._starts_s[key[1]] <= self._last_start_s
            self.unheard += bool(is_inside and key not in powers_db)
            is_known = is_inside or key in powers_db
            entries.append(f"{powers_db.get(key, self.floor_db):.2f}" if is_known else "")
        number = self.rows // pass_rows if pass_rows else 0
        self.rows += 1
        return f"{time_s:.6f},{number},{','.join(entries)},{TABLE_VERSION}\n"
