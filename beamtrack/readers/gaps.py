"""Missing readings: beams that were too weak to be reported, or readings that were lost."""

import numpy as np

_SAMPLE_ROWS = 2000
# Puts a beam that was not reported under one that was, even in the weakest sweep.
_JUST_UNDER = 0.999


def lists_best_few(levels: np.ndarray) -> bool:
    """Whether the NaNs in [sweeps, beams] stand for weak beams, and not for lost readings."""
    is_read = ~np.isnan(levels)
    counts, beams = is_read.sum(axis=1), np.count_nonzero(is_read.any(axis=0))
    if not (counts := counts[counts > 0]).size or counts.min() == beams:
        return False
    share = counts.mean() / beams
    rows = np.flatnonzero(is_read[:-1].any(axis=1) & is_read[1:].any(axis=1))
    # Strong beams stay strong for a while, whereas beams that are measured in turn never stay.
    by_chance = share * is_read[rows].sum()
    if by_chance > 20 and np.sum(is_read[rows] & is_read[rows + 1]) < 0.1 * by_chance:
        return False
    # A report has room for a fixed number. Few sweeps may have one number by chance.
    is_full = counts == counts.max()
    if (
        share < 0.5
        or counts.max() < beams
        and (is_full.all() or is_full.sum() > 5 + len(counts) / 2)
    ):
        return True
    if share > 0.9:
        return False
    # Under a threshold, the beams that are gone in the next sweep are among the weaker ones.
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    middle = np.nanmedian(levels[rows], axis=1, keepdims=True) if rows.size else 0.0
    weak = np.sum((levels[rows] < middle) & ~is_read[rows + 1])
    strong = np.sum((levels[rows] > middle) & ~is_read[rows + 1])
    return bool(weak > 3 * strong and weak - strong > 3 * np.sqrt(weak + strong))


def fill_unreported(power: np.ndarray, missing: np.ndarray, floor: float) -> None:
    """Give each gap the file's weakest power, `floor`, in place.

    All that is known is that it lies under its sweep's weakest reading. A value near that bound
    would reward a policy for a wrong beam, and hide the shape of the beams from a good one.
    """
    strongest = np.max(power, axis=1, where=~missing, initial=0.0, keepdims=True)
    np.copyto(power, np.where(strongest == floor, _JUST_UNDER * floor, floor), where=missing)


def fill_lost(
    power: np.ndarray, missing: np.ndarray, floor: float, lengths: np.ndarray
) -> list[str]:
    """Interpolate each gap in dB along its pass, in place, and say what was done."""
    notes, unknown_beams = [], 0
    for end, length in zip(np.cumsum(lengths), lengths, strict=True):
        block, gaps = power[end - length : end], missing[end - length : end]
        for beam in np.flatnonzero(gaps.any(axis=0)):
            absent, present = np.flatnonzero(gaps[:, beam]), np.flatnonzero(~gaps[:, beam])
            if present.size:
                level = np.interp(absent, present, np.log(block[present, beam]))
                block[absent, beam] = np.exp(level)
            else:
                block[:, beam] = floor
                unknown_beams += length
    if interpolated := np.count_nonzero(missing) - unknown_beams:
        notes.append(f"{interpolated} missing reading(s) interpolated in dB along their pass")
    if unknown_beams:
        notes.append(
            f"{unknown_beams} missing reading(s), of beams absent for a whole pass, "
            "set to the weakest reading"
        )
    return notes
