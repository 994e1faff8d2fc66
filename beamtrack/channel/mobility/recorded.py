"""Recorded journeys, resampled to frames and cut into stays in coverage."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from beamtrack.channel.mobility.track import Tracks
from beamtrack.readers.journeys import JUMP_M, JourneyFile
from beamtrack.support.errors import InputError

LANES = 8
MAX_FRAMES = 5_000_000
_PASSES_AT_ONCE = 32
_TOP_SPEED_MPS = 150.0


class Recorded:
    """A file of journeys as a source of passes: one for each stay of a vehicle in coverage.

    coverage: (x_min, y_min, x_max, y_max) in metres.
    keeps_times: whether the passes are played at their own times, and so come in that order.

    A frame's lane is the nearest of eight directions to its heading, counted from east towards
    north, and `along_m` is its position in that direction from the rear corner of coverage.
    """

    def __init__(
        self,
        file: JourneyFile,
        *,
        coverage: Sequence[float],
        frame_s: float,
        keeps_times: bool = False,
    ) -> None:
        box = np.array(coverage, float)
        if box.shape != (4,) or not np.isfinite(box).all() or not np.all(box[:2] < box[2:]):
            raise InputError(f"coverage is {coverage}; give x_min, y_min, x_max, y_max in metres")
        if not 0 < frame_s < math.inf:
            raise InputError(f"frame_s is {frame_s}; give a time above 0")
        self.file, self.path = file, file.path
        self.coverage: tuple[float, ...] = tuple(box.tolist())
        self.frame_s, self.keeps_times = frame_s, keeps_times
        self._low, self._high = box[:2], box[2:]

    def drive(self, rng: np.random.Generator) -> Iterator[Tracks]:
        legs = (leg for journey in self.file.journeys(self.coverage) for leg in self._legs(journey))
        passes = (stay for leg in legs for stay in self._stays(leg))
        if self.keeps_times:
            passes = (stay for stay in sorted(passes, key=_start_s))
        found = False
        while batch := list(itertools.islice(passes, _PASSES_AT_ONCE)):
            found = True
            yield Tracks.join(batch)
        if not found:
            extent = ", ".join(f"{edge:g}" for edge in self.file.extent())
            raise InputError(
                f"{self.path}: no vehicle stays two frames in coverage {self.coverage}; the "
                f"positions span ({extent}); check coverage and the units of time and position"
            )

    def key(self) -> object:
        return self.file.key(), self.coverage, self.frame_s, self.keeps_times

    def _legs(self, journey: np.ndarray) -> Iterator[np.ndarray]:
        """Cut a journey at gaps and teleports, and drop what never comes near coverage."""
        if len(journey) < 2:
            return
        step_s = np.diff(journey[:, 0])
        before, after = journey[:-1, 1:3], journey[1:, 1:3]
        step_m = np.hypot(*(after - before).T)
        gap = step_s > max(3 * np.quantile(step_s, 0.5, method="lower"), 1.0)
        teleport = step_m > np.maximum(_TOP_SPEED_MPS * step_s, JUMP_M)
        near = (np.maximum(before, after) >= self._low) & (np.minimum(before, after) <= self._high)
        for start, end in _runs(near.all(axis=1) & ~gap & ~teleport):
            yield journey[start : end + 1]

    def _stays(self, leg: np.ndarray) -> Iterator[Tracks]:
        time = leg[:, 0]
        if (time[-1] - time[0]) / self.frame_s > MAX_FRAMES:
            raise InputError(
                f"{self.path}: the stay from time {time[0]:g} s is over the limit of "
                f"{MAX_FRAMES:,} frames; check that times are in seconds"
            )
        # All vehicles share one frame clock. The margin keeps a fix that falls on a frame.
        first = math.ceil(time[0] / self.frame_s - 1e-4)
        last = math.floor(time[-1] / self.frame_s + 1e-4)
        frames = np.arange(first, last + 1) * self.frame_s
        position = np.column_stack([np.interp(frames, time, axis) for axis in leg[:, 1:4].T])
        heading = headings_at(leg, frames)
        inside = (position[:, :2] >= self._low - 1e-9) & (position[:, :2] <= self._high + 1e-9)
        for start, end in _runs(inside.all(axis=1)):
            if end - start >= 2:
                yield self._pass(position[start:end], heading[start:end], frames[start:end])

    def _pass(self, position: np.ndarray, heading: np.ndarray, time_s: np.ndarray) -> Tracks:
        lane = np.round(heading * LANES / (2 * np.pi)).astype(np.int64) % LANES
        angle = lane * 2 * np.pi / LANES
        forward = np.column_stack([np.cos(angle), np.sin(angle)])
        rear = np.where(forward >= 0, self._low, self._high)
        along = np.maximum(np.sum((position[:, :2] - rear) * forward, axis=1), 0.0)
        return Tracks(position, heading, lane, along, np.array([len(lane)]), time_s)


def _start_s(stay: Tracks) -> float:
    assert stay.time_s is not None
    return float(stay.time_s[0])


def headings_at(leg: np.ndarray, frames: np.ndarray) -> np.ndarray:
    time, heading = leg[:, 0], leg[:, 4]
    if np.isnan(heading).all():
        # A standing vehicle has no direction of motion, so it is bridged like a missing one.
        east, north = np.diff(leg[:, 1:3], axis=0).T
        time = (time[1:] + time[:-1]) / 2
        heading = np.where((east != 0) | (north != 0), np.arctan2(north, east), np.nan)
    known = ~np.isnan(heading)
    if not known.any():
        return np.zeros(len(frames))
    turning = np.interp(frames, time[known], np.unwrap(heading[known]))
    return np.arctan2(np.sin(turning), np.cos(turning))


def _runs(mask: np.ndarray) -> np.ndarray:
    """The start and end of each stretch of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
