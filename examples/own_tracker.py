"""A tracker of your own: beamtrack bench --policy own_tracker:RowFilter --policy gain-aware"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from beamtrack import Policy, Scan, Send
from beamtrack.messages import Link, Survey


class RowFilter(Policy):
    """A Bayes filter over the survey's rows, each of which holds all gains at one place."""

    predicts_delay = True  # `chance` is about the frame of the report that is due

    def __init__(self, link: Link, survey: Survey, probes: float = 4.0) -> None:
        super().__init__(link)
        if site := survey.site_map:
            self.gain_db, self.start = site.mean_db, site.start
        else:
            gain, lengths = survey.sweeps.gain, survey.sweeps.lengths
            self.gain_db = 10 * np.log10(gain + 1e-3)
            self.start = np.bincount(np.cumsum(lengths) - lengths, minlength=len(gain))
        self.error_db = 6.0 if link.fading else 2.0
        self.probes, self.credit = probes, 0.0

    def moved(self, chance: np.ndarray, frames: int) -> np.ndarray:
        for _ in range(frames):  # up to three rows either way, and seldom anywhere
            chance = uniform_filter1d(chance / chance.sum(), 7) + 0.001 / len(chance)
        return chance / chance.sum()

    def begin_frame(self, new_pass: bool) -> None:
        super().begin_frame(new_pass)
        self.chance = self.moved(self.start if new_pass else self.chance, 1)
        self.credit = min(self.credit + self.probes, self.link.beams)

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        super().observe(beams, detected, gamma)
        gain = self.link.gains(beams, gamma)
        if (heard := gain > 0).any():
            misfit_db = 10 * np.log10(gain[heard]) - self.gain_db[:, beams[heard]]
            self.chance *= np.prod((1 + (misfit_db / self.error_db) ** 2 / 4) ** -2.5, axis=1)

    def decide(self, slot: int) -> Scan | Send:
        chance = self.moved(self.chance, self.link.report_delay_frames)
        if (count := min(int(self.credit), self.link.slots - slot - 2)) > 0:
            self.credit -= count
            wins = np.bincount(self.gain_db.argmax(axis=1), chance, self.link.beams)
            return Scan(np.argsort(-wins)[:count])
        return Send(np.argmax(chance @ self.gain_db))
