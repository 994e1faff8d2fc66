"""The loss of `beamtrack.track` when both ends steer, beside alternating hill climbing.

    python benchmarks/both_ends.py [--seeds N] [--frames N] [--probes N] [--self-test] [family ...]

The worlds are those of tests/pair_kit.py. Both methods were tuned on seeds under 100 of the first
seven families, and are scored on seeds from 100. Every frame with a signal is scored, from the
first on, and every reading that the kit gives is counted.
"""

import argparse
import contextlib
import logging
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import beamtrack
from beamtrack.radio import driver
from beamtrack.support.markdown import markdown_table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from pair_kit import FAMILIES, FRAME_S, NOISE_DBM, REACH_DEG, PairKit

FIRST_SEED = 100
# The families of docs/both-ends.md. Any other can be named too.
SHOWN = {
    "walk": "just that",
    "turn": "one move in five at 40 to 90°/s",
    "weak": "12 to 18 dB of SNR",
    "blocked": "blockages, with a reflection that needs both ends to change",
    "planar": "7 × 9 wider beams at each end",
    "narrow": "beams of 2° to 3°",
    "flaky": "2% of the driver's calls fail",
    "mixed": "fast moves, blockages and unheard beams together, with a 7 × 9 receiver",
}


def track(kit: PairKit, frames: int, probes: float, self_test: bool) -> None:
    settings = {"placement": "single", "sync_learning": True, "self_test": self_test}
    with mock.patch.object(driver, "time", kit):
        beamtrack.track(
            *(kit.set_beam, kit.read_power_db, kit.tx.beams),
            shape=kit.shapes[0],
            set_rx_beam=kit.set_rx_beam,
            rx_beams=kit.rx.beams,
            rx_shape=kit.shapes[1],
            noise_db=NOISE_DBM,
            frames=frames,
            settings={"policy.probes": probes, **settings},
        )


class Climber:
    """Reads a beam to each side at each end, and moves uphill through an alpha-beta filter.

    When the link falls it sweeps each end coarsely, and then reads pairs at random until one is
    heard. It may owe as many readings as `track`. Unlike `track`, it is told the beamwidths, the
    noise level and every codebook's shape. The lengths below are in beamwidths.
    """

    STEP, ALPHA, BETA, STRIDE = 0.35, 0.9, 0.5, 1.0
    FALL_DB, HEARD_DB, WEAK_DB, SINKING, OWED_FRAMES = 12.0, 5.0, 5.0, 0.01, 58

    def __init__(self, kit: PairKit, probes: float) -> None:
        self.kit, self.probes, self.rng = kit, probes, np.random.default_rng(0)
        # The four axes are each end's rows and columns.
        self.sizes = np.array([*kit.tx.shape, *kit.rx.shape])
        spacing_deg = 2 * np.tile(REACH_DEG[::-1], 2) / np.maximum(self.sizes - 1, 1)
        self.widths = 102 / np.array([*kit.tx.elements, *kit.rx.elements]) / spacing_deg
        self.axes = np.flatnonzero(self.sizes > 1).tolist()
        self.place, self.speed = self.sizes / 2, np.zeros(4)
        self.usual_db = self.credit = self.began_s = 0.0
        self.slot = 0

    def run(self, frames: int) -> None:
        while len(self.kit.held) < frames:
            self.place = np.clip(self.place + self.speed, 0, self.sizes - 1)
            level_db = self.climb()
            self.usual_db += (0.3 if level_db > self.usual_db else self.SINKING) * (
                level_db - self.usual_db
            )
            is_lost = level_db < max(self.usual_db - self.FALL_DB, self.HEARD_DB)
            # With readings to spare it looks for a better path, and sooner on a weak one.
            spare = self.probes * (0 if level_db < self.usual_db - self.WEAK_DB else 10)
            if is_lost or self.credit > spare:
                self.search(level_db, is_lost, frames)
            self.end_frame()

    def climb(self) -> float:
        peaks_db = []
        # A budget too small for four axes takes them in turn.
        for _ in range(min(len(self.axes), max(int(self.probes - 1) // 2, 2))):
            axis = self.axes.pop(0)
            self.axes.append(axis)
            step = max(self.STEP * self.widths[axis], 0.5)
            low, high = self.place.copy(), self.place.copy()
            low[axis] = np.clip(round(low[axis] - step), 0, self.sizes[axis] - 2)
            high[axis] = np.clip(round(high[axis] + step), low[axis] + 1, self.sizes[axis] - 1)
            low_db, high_db = self.read(low), self.read(high)
            peaks_db += [low_db, high_db]
            if min(low_db, high_db) == 0 and max(low_db, high_db) > 15:
                continue  # a lost reading
            slope = (high_db - low_db) / (high[axis] - low[axis])
            peak = (low[axis] + high[axis]) / 2 + slope * self.widths[axis] ** 2 / 24
            error = np.clip(peak - self.place[axis], -self.widths[axis], self.widths[axis])
            self.place[axis] += self.ALPHA * error
            self.speed[axis] += self.BETA * error * 2 / len(self.axes)
        return max(*peaks_db, self.read(self.place))

    def search(self, level_db: float, is_lost: bool, frames: int) -> None:
        owed = self.OWED_FRAMES * self.probes
        best = self.sweep(self.place) if is_lost and self.credit > -owed else (0.0, self.place)
        while best[0] < max(self.usual_db - self.FALL_DB, self.HEARD_DB):
            if self.credit < -owed or len(self.kit.held) >= frames:
                break
            hit_db, hit = self.best_of(self.rng.integers(self.sizes, size=(16, 4)))
            if hit_db > max(self.HEARD_DB, level_db - 15):
                best = max(best, self.sweep(hit), key=lambda each: each[0])
            if not is_lost:
                break
        if best[0] > max(level_db + 1, self.HEARD_DB):
            self.place, self.speed = best[1].astype(float), np.zeros(4)

    def sweep(self, place: np.ndarray) -> tuple[float, np.ndarray]:
        for end in (0, 2):
            strides = np.maximum(np.rint(self.STRIDE * self.widths), 1).astype(int)
            rows, columns = (range(0, self.sizes[a], strides[a]) for a in (end, end + 1))
            places = np.tile(place, (len(rows) * len(columns), 1))
            places[:, end : end + 2] = [(row, column) for row in rows for column in columns]
            level_db, best = self.best_of(places)
            place = best if level_db > self.HEARD_DB else place
        return level_db, place

    def best_of(self, places: np.ndarray) -> tuple[float, np.ndarray]:
        levels_db = [self.read(place) for place in places]
        return max(levels_db), places[np.argmax(levels_db)]

    def read(self, place: np.ndarray) -> float:
        if self.slot == 48:
            self.end_frame()
        self.slot += 1
        for _ in range(3):
            with contextlib.suppress(TimeoutError):
                self.steer(place)
                self.credit, reading = self.credit - 1, self.kit.read_power_db()
                if reading is None or not math.isnan(reading):
                    return 0.0 if reading is None else reading - NOISE_DBM
        return 0.0

    def steer(self, place: np.ndarray) -> None:
        row, column, rx_row, rx_column = np.clip(np.rint(place), 0, self.sizes - 1).astype(int)
        self.kit.set_beam(row * self.sizes[1] + column)
        self.kit.set_rx_beam(rx_row * self.sizes[3] + rx_column)

    def end_frame(self) -> None:
        for _ in range(3):
            with contextlib.suppress(TimeoutError):
                self.steer(self.place)
                break
        self.kit.sleep(max(self.began_s + FRAME_S - self.kit.now_s, 0))
        self.began_s, self.slot, self.credit = self.kit.now_s, 0, self.credit + self.probes


def climb(kit: PairKit, frames: int, probes: float) -> None:
    Climber(kit, probes).run(frames)


def scores(
    method: Callable[[PairKit, int, float], None],
    family: str,
    seeds: Sequence[int],
    frames: int,
    probes: float,
) -> np.ndarray:
    """Each world's mean loss in dB, and its readings a frame."""
    kits = [PairKit(family, seed, (frames + 1) * FRAME_S) for seed in seeds]
    for kit in kits:
        method(kit, frames, probes)
    return np.array([(kit.mean_loss_db(), kit.readings / len(kit.held)) for kit in kits]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("families", nargs="*", default=SHOWN, help=f"of {', '.join(FAMILIES)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--frames", type=int, default=1200)
    parser.add_argument("--probes", type=float, default=6.0)
    parser.add_argument("--self-test", action="store_true")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    rows = []
    for family in given.families:
        print(family, file=sys.stderr)
        rows.append([SHOWN.get(family, f"`{family}`")])
        for method in (partial(track, self_test=given.self_test), climb):
            loss_db, readings = scores(method, family, seeds, given.frames, given.probes)
            rows[-1].append(f"{loss_db.mean():.2f} ({loss_db.max():.2f}) at {readings.mean():.1f}")
    world = "63 beams of 4° to 8° at each end, both moving at 4 to 14°/s"
    print(markdown_table([world, "`track`", "climbing"], rows))


if __name__ == "__main__":
    main()
