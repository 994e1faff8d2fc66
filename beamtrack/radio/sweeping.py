"""Calibration sweeps through a radio, which sends data on the best beam known meanwhile."""

import logging
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from beamtrack.phy.calibration import hears_ue, is_fading
from beamtrack.phy.levels import snr_db_of
from beamtrack.phy.link import Link
from beamtrack.phy.reports import as_calibrated
from beamtrack.phy.units import to_db
from beamtrack.radio.course import Course
from beamtrack.radio.peer import Peer
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

MAX_FRAMES = 20_000
MAX_READINGS = 4
# So many sweeps that hear the UE give SNR_BA and ρ to about 1 dB where nothing fades.
LOOK_SWEEPS = 4
# Pairs of readings that tell fading from a receiver's error with hardly a mistake.
FADING_PAIRS = 32
# A scan that has never been answered is given up after so many tries, or after two and this long.
DOOMED_TRIES, DOOMED_S = 20, 2.0
LINE_S = 5.0


class Sweeper:
    """Sweeps all of `link`'s beams at full power, in as many frames as that takes.

    `gamma_of` turns what the peer's scan returns into Γ, or None if it holds no powers. After
    `run`, `gamma` has a [readings, beams] array for each whole sweep, `passes` the pass of each,
    and `pairs` two readings each of a strong beam in one frame.
    """

    def __init__(
        self,
        peer: Peer,
        course: Course,
        link: Link,
        gamma_of: Callable[[Any], np.ndarray | None],
        rng: np.random.Generator,
    ) -> None:
        self._peer, self._course, self._link = peer, course, link
        self._gamma_of, self._rng = gamma_of, rng
        room = link.slots - link.turnaround_slots
        self._groups = np.array_split(np.arange(link.beams), -(-link.beams // room))
        fit = link.slots // (link.beams + link.turnaround_slots)
        self.readings, self.frames_per_sweep = min(max(fit, 1), MAX_READINGS), len(self._groups)
        self.gamma: list[np.ndarray] = []
        self.passes: list[int] = []
        self.pairs: list[tuple[float, float]] = []
        self.heard = self._pass = 0
        self._latest = np.zeros(link.beams)
        self._answered = np.zeros(link.beams, bool)
        self._began_s = self._line_s = time.monotonic()

    def run(self, passes: int, progress: Callable[[dict[str, Any]], None]) -> None:
        """Sweep for these passes, and then on until the UE has been heard a few times."""
        course, tries = self._course, 0
        while self._pass < passes or self.heard < LOOK_SWEEPS:
            if course.ended or course.frame >= MAX_FRAMES or self._peer.terms.stopping():
                break
            self._sweep()
            tries += 1
            self._check_answered(tries)
            self._show(passes, progress)
        course.begin_pass()

    def fades(self) -> bool:
        """After `run`. Where the sweeps left no room to read a beam twice, this takes frames."""
        course, link, beam = self._course, self._link, int(self._latest.argmax())
        count = min(link.slots - link.turnaround_slots, FADING_PAIRS + 1)
        for _ in range(0 if self.pairs else FADING_PAIRS):
            if course.ended or len(self.pairs) >= FADING_PAIRS:
                break
            gamma = self._scan(0, [beam] * count)
            self.pairs += [] if gamma is None else pairwise(gamma.tolist())
            course.advance(self._peer.data(course.frame, count + link.turnaround_slots, beam, 1.0))
            course.begin_pass()
        if not self.pairs:
            log.warning("No beam could be read twice in a frame, so the link is taken not to fade.")
        return is_fading(np.reshape(self.pairs, (-1, 2)))

    def _sweep(self) -> None:
        number, parts = self._pass, []
        for group in self._groups:
            if not self._course.ended:
                parts.append(self._frame(group))
        whole = [part for part in parts if len(part) == self.readings]
        if len(whole) < len(self._groups):
            return
        self.gamma.append(np.hstack(whole))
        self.passes.append(number)
        self.heard += bool(hears_ue(self.gamma[-1].mean(axis=0)))
        if len(self.gamma) == LOOK_SWEEPS and not self.heard:
            log.warning(
                "The first calibration sweeps heard only noise, so they go on until the UE is "
                "heard. See that it is on and in view, and that the array switches its beams."
            )

    def _frame(self, group: np.ndarray) -> np.ndarray:
        """One frame's Γ [readings that came, beams of the group]."""
        link, step = self._link, len(group) + self._link.turnaround_slots
        slot = self.readings * step
        rounds = [self._scan(start, group.tolist()) for start in range(0, slot, step)]
        exact = np.array([gamma for gamma in rounds if gamma is not None]).reshape(-1, len(group))
        read = link.symbols * as_calibrated(exact / link.symbols, link, self._rng)
        if len(read):
            self._answered[group], self._latest[group] = True, read.mean(axis=0)
        best = int(self._latest.argmax())
        if len(self.pairs) < FADING_PAIRS and len(read) and best in group:
            slot = self._read_again(best, exact[:, best - group[0]].tolist(), slot)
        self._peer.note_snr(snr_db_of(self._latest[best], link.symbols))
        self._pass += self._course.advance(self._peer.data(self._course.frame, slot, best, 1.0))
        return read

    def _read_again(self, beam: int, gamma: list[float], slot: int) -> int:
        """Add to `pairs`, with further beacons if the frame has room. Returns the next slot."""
        if not (self._answered.all() and hears_ue(self._latest)):
            return slot
        step = 1 + self._link.turnaround_slots
        for _ in range(min(MAX_READINGS - len(gamma), (self._link.slots - slot) // step)):
            again = self._scan(slot, [beam])
            gamma += [] if again is None else again.tolist()
            slot += step
        self.pairs += pairwise(gamma)
        return slot

    def _scan(self, slot: int, beams: list[int]) -> np.ndarray | None:
        scanned = self._peer.scan(self._course.frame, slot, beams, [1.0] * len(beams))
        if scanned is None:
            return None
        gamma = self._gamma_of(scanned)
        if gamma is None:
            raise RunError(
                "calibration needs power_db, but the radio gives only the beam that it detected; "
                "set rho_db and snr_db, and use a policy that needs no sweeps"
            )
        is_missing = np.isnan(gamma)
        if is_missing.all():
            return None
        # A missing reading stands as the beam's last one, or at first as a typical one.
        last = np.where(self._answered[beams], self._latest[beams], np.nanmedian(gamma))
        return np.where(is_missing, last, gamma)

    def _check_answered(self, tries: int) -> None:
        overdue = tries >= 2 and time.monotonic() - self._began_s > DOOMED_S
        if (overdue or tries >= DOOMED_TRIES) and not self._answered.all():
            missing, peer = np.flatnonzero(~self._answered), self._peer
            slow = peer.tally.counts["late"] + peer.tally.counts["reordered"]
            raise RunError(
                f"calibration cannot succeed: no scan of beams {missing[0]} to {missing[-1]} got "
                f"a usable answer in {tries} tries; the last fault was {peer.tally.last}"
                + ("; raise timeout_s if the radio needs longer" if slow else "")
            )

    def _show(self, passes: int, progress: Callable[[dict[str, Any]], None]) -> None:
        frames, now_s = self._course.frame, time.monotonic()
        done = {"calibration_frames": frames, "calibration_passes": min(self._pass, passes)}
        progress({**done, "calibration_total": passes})
        if frames > self.frames_per_sweep and now_s - self._line_s < LINE_S:
            return
        self._line_s = now_s
        snr_db = to_db(max(self._latest.max(), 1.0) / self._link.symbols)
        found = f"beam {self._latest.argmax()} is the best, at an SNR of {snr_db:.1f} dB"
        stage = f"pass {self._pass + 1} of {passes}" if self._pass < passes else "a first look"
        state = found if hears_ue(self._latest) else "the UE is not heard"
        log.info("calibrating, %s, frame %d: %s", stage, frames, state)
