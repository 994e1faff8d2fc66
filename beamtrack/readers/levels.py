"""The numbers in a table's columns of power: which are readings, and which way is up."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.entries import bare_name
from beamtrack.readers.table import Table

MOST_DB = 300.0
# What loggers write for "no reading", the last on Android; no power is this many dB.
_NO_READING = (-999.0, -999.9, -9999.0, -99999.0, -32768.0, 2147483647.0)
# A 0 is no reading in a table of dB whose other readings are all below this.
_FAR_BELOW_ZERO_DB = -20.0
_LOSS = re.compile(r"\b((path|coupling|propagation) ?loss|pl|attenuation)\b|^(beam )?loss\b")


def is_loss_name(name: str) -> bool:
    return bool(_LOSS.search(re.sub(r"\d+ ", "", bare_name(name))))


def levels_of(table: Table, columns: Sequence[int]) -> np.ndarray:
    """These columns, with NaN for no reading and a loss as a gain. It may change the table."""
    values = table.numbers(columns)
    array_name = table.title if table.lines is None else ""
    is_loss = "loss" in table.named or (
        "power" not in table.named and is_loss_name(f"{table.names[columns[0]]} {array_name}")
    )
    if not is_loss:
        table.refuse(values == np.inf, columns, "is no power; correct it or leave it empty")
    for code in _NO_READING:
        values[values == code] = np.nan
    if is_loss:
        _invert(table, columns, values)
    if (zeros := values == 0).any():
        others = np.max(values, where=~(zeros | np.isnan(values)), initial=-np.inf)
        if -np.inf < others < _FAR_BELOW_ZERO_DB:
            values[zeros] = np.nan
            table.doubts.append(
                f"{Path(table.source).name} has {zeros.sum()} reading(s) of exactly 0 among others "
                f"of {others:g} dB or less. They are taken as missing; write 0.001 for a real 0 dB."
            )
    return values


def _invert(table: Table, columns: Sequence[int], values: np.ndarray) -> None:
    known = values[np.isfinite(values) & (values != 0)]
    typical = np.median(known) if known.size else 0.0
    is_db = table.units[columns[0]].startswith("db") or 1 < typical <= MOST_DB
    # No path amplifies, so a "loss" below 0 dB, or below 1, is a gain already.
    if typical > 0 and is_db:
        np.negative(values, out=values)
        for column in columns:
            table.units[column] = "db"
    elif typical > 1:
        np.divide(1, values, out=values, where=values != 0)
    else:
        table.refuse(values == np.inf, columns, "is no gain; correct it or leave it empty")
        return
    table.add_note("the values are losses, so the smallest is the strongest")
