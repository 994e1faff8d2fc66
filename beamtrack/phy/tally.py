"""The scoreboard's sums over records, compiled; apart from it, since this needs numba."""

import numpy as np

from beamtrack.support.jit import kernel


@kernel
def tally(
    records: np.ndarray, episode: int, sums: np.ndarray, losses: np.ndarray, loss_step_db: float
) -> int:
    """Add to row 0 of `sums` while `episode` lasts, and to a new row for each one after it.

    The columns are the scoreboard's, and `losses` is its histogram. Returns the rows used. Every
    sum runs in order, since the pieces depend on the clock and a seed must repeat to the last bit.
    """
    row = 0
    for record in records:
        row, episode = row + (record.episode != episode), record.episode
        total, loss_db = sums[row], record.power_loss_db
        unknown = np.nan if np.isnan(loss_db) else 0.0
        total[0] += 1
        total[1] += record.se_aligned
        total[2] += record.se_delivered
        total[3] += record.se_oracle
        total[4] += record.overhead
        total[5] += (record.chosen == record.strongest) + unknown
        total[6] += record.probes
        total[7] += loss_db
        total[8] += (loss_db <= 1) + unknown
        for column, level_db in ((9, record.received_snr_db), (11, record.best_snr_db)):
            if not np.isnan(level_db):
                total[column] += level_db
                total[column + 1] += 1
        if not np.isnan(loss_db):
            losses[int(np.rint(min(max(loss_db / loss_step_db, 0), len(losses) - 1)))] += 1
    return row + 1
