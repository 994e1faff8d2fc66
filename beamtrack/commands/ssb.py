"""beamtrack ssb"""

import logging
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from beamtrack.commands import _options as options
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

_COLUMNS = {
    "cell_id": "cell id",
    "ssb_index": "SSB index",
    "blocks": "blocks",
    "first_sample": "first starts at",
    "carrier_offset_hz": "carrier offset, Hz",
    "rsrp_db": "SS-RSRP, dB",
    "snr_db": "SNR, dB",
}


def command(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="IQ samples: SigMF, .npy, WAV or raw.")
    ],
    scs_hz: Annotated[float, typer.Option(help="Subcarrier spacing: 15e3, 30e3, 120e3 or 240e3.")],
    rate_hz: Annotated[
        float | None, typer.Option(help="Sample rate; SigMF and WAV state their own.")
    ] = None,
    offset_hz: Annotated[float, typer.Option(help="The blocks' centre, from the capture's.")] = 0.0,
    max_carrier_offset_hz: Annotated[
        float, typer.Option(help="Search this far around it; at least half a subcarrier.")
    ] = 0.0,
    datatype: Annotated[
        str | None, typer.Option(help="cf32, cf64, ci16, ci8 or cu8, if the suffix does not say.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a CSV for `trace`: bursts by beams."),
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(metavar="ID", help="That table's cell id, or all; else the one heard most."),
    ] = None,
    pass_rows: Annotated[
        int | None, typer.Option(help="Cut that table into passes of so many rows.", min=2)
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the 5G NR SS/PBCH blocks in a capture, and measure each beam's power."""
    from beamtrack.phy.nr.tuning import Tuning
    from beamtrack.readers.capture import open_capture
    from beamtrack.runtime.notices import noticing
    from beamtrack.studies.cell_search import CellSearch

    chosen = _cell(cell)
    if out:
        options.check_new(out, overwrite)
    elif cell is not None or pass_rows:
        raise InputError("--cell and --pass-rows shape the table, so give --out too")
    with noticing() as warnings, tempfile.TemporaryFile() as spool:
        samples = open_capture(capture, datatype)
        if out and out.exists() and any(map(out.samefile, (samples.data_path, capture))):
            raise InputError(f"{out} is the capture itself; choose another name")
        tuning = Tuning(
            _rate_hz(rate_hz, samples.rate_hz), scs_hz, offset_hz, max_carrier_offset_hz
        )
        search = CellSearch(samples, tuning, spool)
        table = search.write_table(out, chosen, pass_rows) if out else None
        if as_json:
            facts = {"samples": samples.length, "rate_hz": tuning.rate_hz, "table": table}
            _print_json({**facts, "warnings": warnings, "beams": search.beams()}, search.lines())
            return
    if beams := search.beams():
        rows = (["?" if beam[key] is None else beam[key] for key in _COLUMNS] for beam in beams)
        options.print_table(list(_COLUMNS.values()), rows)
    if table:
        cells = "s" * (len(table["cell_ids"]) > 1) + " " + ", ".join(map(str, table["cell_ids"]))
        print("wrote {file}: {rows} burst(s) of cell{0}, {beams} beam(s)".format(cells, **table))
        if table["unheard"]:
            print("{unheard} block(s) were not found, and are given {floor_db} dB".format(**table))


def _cell(text: str | None) -> int | str | None:
    if text is None or text.strip().lower() == "all":
        return text and "all"
    if not (text.strip().isdecimal() and len(text) < 9 and int(text) <= 1007):
        raise InputError(f"--cell is a cell id from 0 to 1007, or all, not {text!r:.40}")
    return int(text)


def _rate_hz(given: float | None, stated: float | None) -> float:
    if given is None:
        if stated is None:
            raise InputError("the capture does not state its sample rate; give --rate-hz")
        return stated
    if stated not in (None, given):
        log.warning("The recording states %.9g Hz, but --rate-hz %.9g is used.", stated, given)
    return given


def _print_json(facts: dict[str, Any], blocks: Iterable[bytes]) -> None:
    """One object, with the `blocks` last and never all in memory."""
    from beamtrack.support.files import as_json

    write = sys.stdout.buffer.write
    write(as_json(facts).rstrip(b"}\n") + b',\n  "blocks": [')
    for number, line in enumerate(blocks):
        write(b"," * (number > 0) + b"\n    " + line.rstrip())
    write(b"\n  ]\n}\n")
    sys.stdout.flush()
