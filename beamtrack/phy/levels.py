"""The received SNR as reports tell it, and the watch on it for a link that has lost its UE."""

import math

import numpy as np

# Where no beam of a scan was heard, or Γ is no more than the noise gives.
FLOOR_DB = -30.0
# A second at the paper's frame length: longer than a fade, a passing blocker or a search.
WINDOW_FRAMES = 50
# What is left of a window when the run ends still counts if it is this long.
LAST_WINDOW_FRAMES = 20
# A level "stays" low if it is so in this share of a window's readings.
STAYS = 0.8
# A power meter reads the noise itself as 0 dB.
NEAR_NOISE_DB = 3.0
# Outside the main lobe of a beam, by any usual measure.
LOST_DB = 6.0
# Without the truth, distance and shadow explain a few decibels more.
FALLEN_DB = 10.0
BLIND_FRAMES = 500
_WATCHED = "received_snr_db", "power_loss_db", "frame", "episode"


def snr_db_of(gamma: float, symbols: int) -> float:
    """The SNR whose mean Γ this is."""
    return 10 * math.log10(max((gamma - 1) / symbols, 10 ** (FLOOR_DB / 10)))


class FrameLevels:
    """Gathers a frame's reports, to tell the SNR on the beam that it then sends on."""

    def __init__(self, symbols: int) -> None:
        self._symbols = symbols
        self._rounds: list[tuple[list[int], list[float]]] = []

    def note(self, beams: list[int], gamma: list[float]) -> None:
        self._rounds.append((beams, gamma))

    def clear(self) -> None:
        self._rounds = []

    def close(self, beam: int) -> float | None:
        """In dB; None if that beam was not measured, or was left out for stronger ones."""
        rounds, self._rounds = self._rounds, []
        read = [gamma[beams.index(beam)] for beams, gamma in rounds if beam in beams]
        if heard := [value for value in read if value > 0]:
            return snr_db_of(sum(heard) / len(heard), self._symbols)
        return FLOOR_DB if read and not any(any(gamma) for _, gamma in rounds) else None


class LinkWatch:
    """Looks at the records a window at a time, and words each kind of trouble once."""

    def __init__(self) -> None:
        self._waiting = np.zeros((len(_WATCHED), 0))
        self._had_db = -math.inf
        self._blind_frames = 0
        self._said: set[str] = set()
        self.troubled_frames = 0

    def add(self, records: np.ndarray) -> list[str]:
        """Take consecutive frames, and return new warnings."""
        columns = np.concatenate([self._waiting, [records[name] for name in _WATCHED]], axis=1)
        whole = columns.shape[1] // WINDOW_FRAMES * WINDOW_FRAMES
        self._waiting = columns[:, whole:]
        windows = columns[:, :whole].reshape(len(_WATCHED), -1, WINDOW_FRAMES)
        return self._judge(windows) if whole else []

    def finish(self) -> list[str]:
        rest, self._waiting = self._waiting, self._waiting[:, :0]
        return [] if rest.shape[1] < LAST_WINDOW_FRAMES else self._judge(rest[:, None])

    def _judge(self, windows: np.ndarray) -> list[str]:
        snr_db, loss_db, _, _ = windows
        count, frames = snr_db.shape
        readings, total_db = np.full(count, frames), snr_db.sum(axis=1)
        if np.isnan(total_db).any():
            readings, total_db = np.count_nonzero(snr_db == snr_db, axis=1), np.nansum(snr_db, 1)
        level_db = np.where(readings, total_db / np.maximum(readings, 1), np.nan)
        had_db = np.fmax.accumulate(np.append(self._had_db, level_db))
        self._had_db, had_db = had_db[-1], had_db[:-1]
        enough = np.maximum(STAYS * readings, 1)
        has_truth = ~np.isnan(loss_db[:, 0])
        lost = np.count_nonzero(loss_db > LOST_DB, axis=1) >= STAYS * frames
        fallen = np.count_nonzero(snr_db < had_db[:, None] - FALLEN_DB, axis=1) >= enough
        quiet = np.count_nonzero(snr_db < NEAR_NOISE_DB, axis=1) >= enough
        blind = np.zeros(count, bool)
        if self._blind_frames or not readings.all():
            for index, read in enumerate(readings):
                self._blind_frames = 0 if read else self._blind_frames + frames
                blind[index] = self._blind_frames >= BLIND_FRAMES and not has_truth[index]
        kinds = {"lost": lost, "quiet": quiet & ~lost, "fallen": fallen & ~has_truth & ~quiet}
        self.troubled_frames += frames * int(np.any([*kinds.values()], axis=0).sum())
        sentences = []
        for kind, found in {**kinds, "blind": blind}.items():
            if kind not in self._said and found.any():
                self._said.add(kind)
                first = int(found.argmax())
                sentences.append(_sentence(kind, windows[:, first], level_db[first], had_db[first]))
        return sentences


def _sentence(kind: str, window: np.ndarray, level_db: float, had_db: float) -> str:
    _, loss_db, frame, episode = window
    where = f"from frame {frame[0]:.0f} of episode {episode[0]:.0f}"
    if kind == "blind":
        return (
            f"{where}, the data beam had not been measured for about {BLIND_FRAMES} frames, so "
            "nothing tells whether the UE is still there; no report comes, or the policy never "
            "scans the beam that it sends on"
        )
    if kind == "lost":
        return (
            f"{where}, the link lost the UE: for {len(frame)} frames the data beam was a mean "
            f"{np.nanmean(loss_db):.0f} dB below the best one; the UE moves "
            "unlike the calibration or the model, the policy scans too few beams, or with several "
            "stations, a handover came late"
        )
    if kind == "fallen":
        return (
            f"{where}, the received SNR stayed at {level_db:.0f} dB, down from {had_db:.0f} dB; "
            "the policy may have lost the UE, or the UE is blocked or has left"
        )
    if not np.isnan(loss_db).all():
        cause = "no beam is much better, so the UE is blocked or the link is too weak"
    elif had_db > NEAR_NOISE_DB + LOST_DB:
        cause = f"it had {had_db:.0f} dB, so the UE is lost, blocked or gone"
    else:
        cause = "check that the UE is on and in the beams' reach, and the radio's noise level"
    return f"{where}, the received SNR stayed near the noise, at {level_db:.0f} dB; {cause}"
