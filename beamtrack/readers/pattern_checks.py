"""Whether a table's values are gains in dB, and whether an antenna could have them."""

import re
from collections.abc import Iterator

import numpy as np

from beamtrack.readers.entries import words
from beamtrack.readers.pattern_columns import is_in_db
from beamtrack.readers.table import Table
from beamtrack.support.errors import InputError

_LINEAR_WORDS = {"w", "mw", "uw", "nw", "pw", "linear", "lin"}
_PARTS = ({"re", "im"}, {"real", "imag"}, {"real", "imaginary"}, {"i", "q"})
_COMPLEX = re.compile(r"\d[ij]\)?$")
_LOSS_WORDS = {"attenuation", "atten", "att", "loss", "pathloss"}
# No gain reaches the first, and no level over a receiver's floor the second.
_HIGHEST_DB, _HIGHEST_LEVEL_DB = 70.0, 100.0


def gains_db(table: Table, columns: list[int], first_row: int = 0) -> np.ndarray:
    """These columns as gains, with NaN for a gap. Values that are not in dB are refused."""
    if not columns:
        if any(_COMPLEX.search(texts[-1]) for texts in table.text.values()):
            raise InputError(f"{table.source}: its values are complex; give 20·log10|value|")
        raise InputError(f"{table.source}: there are no gains in it; give a column for each beam")
    names = [set(words(table.names[column])) for column in columns]
    said = set().union(*names)
    if any(
        parts <= said and 2 * sum(bool(n & parts) for n in names) > len(names) for parts in _PARTS
    ):
        raise InputError(
            f"{table.source}: its columns are real and imaginary parts, which are linear; give "
            "each beam's 20·log10|re + j·im|"
        )
    if ({table.units[column] for column in columns} | said - {"w", "nw"}) & _LINEAR_WORDS:
        raise InputError(f"{table.source}: the gains are linear; give them in dB")
    table.refuse(table.numbers(columns) == np.inf, columns, "is no gain; leave it empty")
    gain_db = table.numbers(columns)[first_row:]
    if not (known := gain_db[np.isfinite(gain_db)]).size:
        return gain_db
    if known.min() >= 0 and all(name & _LOSS_WORDS for name in names):
        table.note = ", ".join(filter(None, [table.note, "losses taken as negative gains"]))
        return 0 - gain_db
    _check_scale(table, columns, known)
    if np.mean(gain_db == 0) > 0.02 and known[known != 0].max(initial=-np.inf) < -10:
        raise InputError(
            f"{table.source}: 0 seems to mark a missing reading; leave those entries empty"
        )
    return gain_db


def _check_scale(table: Table, columns: list[int], values: np.ndarray) -> None:
    low, peak = values.min(), values.max()
    span = f"{table.source}: the gains run from {low:g} to {peak:g}"
    highest = _HIGHEST_DB if np.median(values) < peak / 4 and low < 0 else _HIGHEST_LEVEL_DB
    if peak >= highest or (low >= 0 and peak <= 1.5):
        raise InputError(f"{span}, which looks linear, or like phases; give gains in dB")
    if low < 0:
        return
    typical = np.median(values[values > 0]) / peak
    if not (any(is_in_db(table, column) for column in columns) or "dB" in table.title):
        remedy = f"say so in the header, or with {table.with_suffix(gain_db=columns)}"
        # A linear pattern is close to 0 everywhere outside its main lobe.
        if typical < 0.15:
            raise InputError(
                f"{span}, which looks linear; convert them to dB, or if they are, {remedy}"
            )
        table.doubts.append(
            f"{span}, as linear gains or losses might. They are taken as dB; if they are, {remedy}."
        )
    elif low == 0 and typical > 0.6:
        table.doubts.append(f"{span}, and most are high. If they are losses, head them loss_db.")


def doubts(
    azimuth: np.ndarray, elevation: np.ndarray, gain_db: np.ndarray, is_dbi: bool
) -> Iterator[str]:
    """What is unlikely of beams on a grid [elevations, azimuths, beams]."""
    flat = gain_db.reshape(-1, gain_db.shape[2])
    if flat.shape[1] > 1 and (flat - flat.max(axis=0)).min(axis=1).max() > -1:
        yield (
            "all its beams point the same way. If they are one beam's frequencies, cuts or "
            "polarisations, name one as the gain, with :gain=COLUMN after the path."
        )
    if is_dbi and len(elevation) > 1:
        # Over the sphere a gain averages to the antenna's efficiency. The weaker end of each step
        # stands for it, so that a coarse grid does not overstate a narrow beam.
        lower = np.minimum(gain_db[1:], gain_db[:-1])
        lower = np.minimum(lower[:, 1:], lower[:, :-1])
        share = np.outer(np.diff(np.sin(np.radians(elevation))) / 2, np.diff(azimuth) / 360)
        excess_db = 10 * np.log10(np.tensordot(share, 10 ** (lower / 10), 2))
        if excess_db.max() > 3:
            yield (
                f"beam {excess_db.argmax()} (from 0) would radiate {excess_db.max():.0f} dB more "
                "than it is fed, so its values are not dBi; give the true peak as bs_peak_dbi or "
                "ue_peak_dbi."
            )
