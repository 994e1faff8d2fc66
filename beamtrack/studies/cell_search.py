"""The search of a capture for NR cells. Its blocks wait on disk, so that memory stays flat."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from beamtrack.phy.nr.receiver import Block
from beamtrack.phy.nr.search import block_samples, find_blocks
from beamtrack.phy.nr.tuning import Tuning
from beamtrack.phy.stations import MAX_STATIONS
from beamtrack.readers.capture import Capture
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.files import replacing
from beamtrack.views.ssb_table import Beam, SweepTable

log = logging.getLogger(__name__)

# An inverted spectrum is tried for this long, which holds several of the slowest bursts.
_TRIAL_S = 1.0


class CellSearch:
    """Searches `capture` at once, and keeps its blocks in `spool`, a JSON object to a line."""

    def __init__(self, capture: Capture, tuning: Tuning, spool: IO[bytes]) -> None:
        if capture.length < int(block_samples(tuning)):
            raise InputError(
                f"{capture.data_path} has {capture.length} samples, and one block takes "
                f"{block_samples(tuning):.0f}; check the sample rate"
            )
        self._capture, self._tuning, self._spool = capture, tuning, spool
        self.cells: dict[int, dict[int | None, Beam]] = defaultdict(dict)
        self._sources: dict[int, Counter[str | None]] = defaultdict(Counter)
        self._keep(find_blocks(capture.read, capture.length, tuning))
        if not self.cells:
            self._try_inverted()
        for sentence in self._doubts():
            log.warning(sentence)

    def _keep(self, blocks: Iterator[Block]) -> None:
        for block in blocks:
            self._spool.write(msgspec.json.encode(block) + b"\n")
            beams = self.cells[block.cell_id]
            beams.setdefault(block.ssb_index, Beam(block.start_sample)).add(block)
            self._sources[block.cell_id][block.index_from] += 1

    def _try_inverted(self) -> None:
        """Swapped I and Q, or a mixer above the carrier, mirror the spectrum."""

        def read(first: int, count: int) -> np.ndarray:
            return self._capture.read(first, count).conj()

        length, offset_hz = self._capture.length, self._tuning.offset_hz
        # The offset may be the true one, or have been read off the mirrored spectrum.
        for tuning in (replace(self._tuning, offset_hz=hz) for hz in {offset_hz, -offset_hz}):
            if list(find_blocks(read, min(length, int(_TRIAL_S * tuning.rate_hz)), tuning)):
                log.warning(
                    "The capture's spectrum is inverted, as when I and Q are swapped: no block "
                    "was found in it, so its complex conjugate was searched."
                )
                self._keep(find_blocks(read, length, tuning))
                return

    def lines(self) -> Iterator[bytes]:
        self._spool.seek(0)
        yield from self._spool

    def blocks(self) -> Iterator[Block]:
        return map(msgspec.json.Decoder(Block).decode, self.lines())

    def beams(self) -> list[dict[str, Any]]:
        """Means for each cell and SSB index."""
        return [
            {
                "cell_id": cell_id,
                "ssb_index": index,
                "blocks": beam.blocks,
                "first_sample": beam.first_sample,
                "carrier_offset_hz": round(beam.carrier_offset_hz, 1),
                "rsrp_db": round(beam.rsrp_db, 2),
                "snr_db": round(beam.rsrp_db - beam.noise_db, 2),
            }
            for cell_id, beams in sorted(self.cells.items())
            for index, beam in sorted(beams.items(), key=lambda item: (item[0] is None, item[0]))
        ]

    def write_table(
        self, path: Path, cell: int | str | None, pass_rows: int | None
    ) -> dict[str, Any]:
        """Write the sweeps of a cell, by default the one with the most blocks, or of "all"."""
        if not self.cells:
            raise RunError(f"{path} was not written, since no block was found")
        chosen = self._chosen(path, cell)
        cells = {c: {i: b for i, b in self.cells[c].items() if i is not None} for c in chosen}
        if not any(cells.values()):
            raise RunError(f"{path} was not written, since cell {chosen[0]} has no known SSB index")
        for unknown in [c for c in chosen if not cells[c]]:
            log.warning("Cell %d has no known SSB index, and is left out of the table.", unknown)
            del cells[unknown]
        if (beams := sum(map(len, cells.values()))) == 1:
            log.warning("Only one beam of cell %d was heard, and `trace` needs two.", *cells)
        table = SweepTable(cells, self._tuning, self._capture.length)
        period_s = table.period_s(self.blocks())
        with replacing(path) as scratch, scratch.open("w") as file:
            file.writelines(table.lines(self.blocks(), period_s, pass_rows))
        return {
            "file": str(path),
            "cell_id": next(iter(cells)),
            "cell_ids": sorted(cells),
            "rows": table.rows,
            "beams": beams,
            "period_s": period_s if table.rows > 1 else None,
            "unheard": table.unheard,
            "floor_db": round(table.floor_db, 2),
        }

    def _chosen(self, path: Path, cell: int | str | None) -> list[int]:
        """The one that was heard most comes first."""
        ranked = sorted(self.cells, key=lambda each: -self._sources[each].total())
        found = ", ".join(map(str, sorted(self.cells)))
        if isinstance(cell, int):
            if cell not in self.cells:
                raise RunError(f"{path} was not written, since cell {cell} is not among {found}")
            return [cell]
        chosen = ranked[: MAX_STATIONS if cell else 1]
        if len(chosen) < len(ranked):
            remedy = f"`trace` takes {MAX_STATIONS}" if cell else "--cell picks another, or all"
            kept = ", ".join(map(str, sorted(chosen)))
            log.warning("Of cells %s, the table holds %s; %s.", found, kept, remedy)
        return chosen

    def _doubts(self) -> Iterator[str]:
        if not self.cells:
            yield (
                "No block was found, nor with the spectrum inverted. Check the sample rate, the "
                "datatype, --scs-hz and --offset-hz; if the radio's clock may be off by more than "
                "half a subcarrier, raise --max-carrier-offset-hz."
            )
        if (segments := len(self._capture.meta.get("captures", ()))) > 1:
            yield (
                f"The recording has {segments} segments, which were searched as one stream; after "
                "a gap or a new frequency, times and indices from timing do not hold."
            )
        for cell_id, sources in sorted(self._sources.items()):
            if sources[None]:
                yield (
                    f"Cell {cell_id}: the index of {sources[None]} block(s) is ambiguous, since "
                    "no payload near them was decoded and their timing fits several. They have "
                    "only a dmrs_index, and count as not found in a table; capture for longer."
                )
            if sources["timing"] and not sources["pbch"] and not sources["dmrs"]:
                yield (
                    f"Cell {cell_id}: no payload was decoded, so the indices come from the "
                    "blocks' timing alone. They hold unless the cell sends a burst every 5 ms."
                )
