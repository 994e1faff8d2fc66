"""A measurement radio made of a Python driver's calls."""

import itertools
import logging
import math
import statistics
import time
from collections.abc import Callable
from typing import Any, TypeGuard

from beamtrack.radio.peer import SLICE_S
from beamtrack.radio.pipes import Pipe
from beamtrack.radio.protocol import Count, Request, enveloped
from beamtrack.radio.self_test.tested_driver import TestedDriver

log = logging.getLogger(__name__)

# With two ends, the first sweep has so many pairs, since it need only time them and find the noise.
TIMED_PAIRS = 16


class _Request(Request, kw_only=True):
    """Pairs have numbers over the protocol's limit."""

    beam: Count = 0
    beams: list[Count] = []
    self_test: bool = False


class DrivenRadio:
    """Answers the measurement hook, and holds each data beam until its frame is over.

    The constructor reads every beam once. That gives `beam_s`, the time that a beam takes, and
    stands in for `noise_db` if it is None. With `rx_beams`, it reads only a few pairs, and the
    hook knows each pair as beam × rx_beams + rx beam.
    """

    def __init__(self, driver: TestedDriver) -> None:
        self._driver, calls, noise_db = driver, driver.calls, driver.noise_db
        self._beams, self._rx_beams = beams, rx_beams = driver.shape
        self.noise_db = None if noise_db is None else float(noise_db)
        self._guesses_noise = noise_db is None
        self.frames: int | None = None
        self.seconds: float | None = None
        swept = range(beams) if rx_beams == 1 else _diagonal(beams, rx_beams)
        levels, took_s, retried_s = [], list[float](), list[float]()
        for beam in swept:
            began, missing = time.monotonic(), calls.missing_readings
            levels.append(self._driver.settled(beam))
            times_s = took_s if calls.missing_readings == missing else retried_s
            times_s.append(time.monotonic() - began)
        self.beam_s = statistics.median(took_s or retried_s)
        self.slowest_beam_s = max(took_s or retried_s)
        self._guess_noise(levels)
        ranks = [level if _is_heard(level) else -math.inf for level in levels]
        self._driver.hold(swept[ranks.index(max(ranks))])
        self._frame_began = self._frame_s = self._played_s = 0.0
        self._tested_frames = 0

    def serve(self, pipe: Pipe, stopping: Callable[[], bool]) -> None:
        """Answer until `stopping`. The error of a driver that is given up is then raised."""
        failure: Exception | None = None
        while not stopping():
            arrival = pipe.receive(_Request, SLICE_S)
            if arrival is None or (request := arrival[0]).type == "end":
                continue
            try:
                fields = _ending(request) if failure else self._answer(request)
            except Exception as error:
                failure, fields = error, _ending(request)
            pipe.send(pipe.encode(enveloped(request.run, request.seq, fields)), SLICE_S)
        if failure:
            raise failure

    def _answer(self, request: _Request) -> dict[str, Any]:
        if request.type == "hello":
            # The pauses in which the run sets up come before a hello, and do not count as played.
            self._frame_s = request.slots * request.slot_ns / 1e9
            self._frame_began = time.monotonic()
            return {"radio": self._description()}
        if request.type == "scan":
            levels = [self._driver.settled(beam) for beam in request.beams]
            self._guess_noise(levels)
            missing = [place for place, level in enumerate(levels) if level != level]
            heard = [level if _is_heard(level) else None for level in levels]
            return {"power_db": heard, "missing": missing, "noise_db": self.noise_db}
        self._driver.hold(request.beam)
        time.sleep(max(self._frame_began + self._frame_s - time.monotonic(), 0))
        began, self._frame_began = self._frame_began, time.monotonic()
        self._played_s += self._frame_began - began
        timed_out = self.seconds is not None and self._played_s >= self.seconds
        self._tested_frames += request.self_test
        played = request.frame + 1 - self._tested_frames
        return {"end": bool(timed_out or played >= (self.frames or math.inf))}

    def _description(self) -> dict[str, Any]:
        told: dict[str, Any] = {"guesses_noise": self._guesses_noise}
        if self._rx_beams == 1:
            return told | {"beams": self._beams}
        return told | {"pairs": [*itertools.product(range(self._beams), range(self._rx_beams))]}

    def _guess_noise(self, levels: list[float | None]) -> None:
        heard = [level for level in levels if _is_heard(level)]
        if self.noise_db is None and heard:
            # Side lobes or the noise itself set the weakest reading, so this errs on the high side.
            self.noise_db = min(heard)
            log.warning(
                "noise_db was not given, so SNRs are stated over the weakest of the first "
                "readings, %.1f dB. Give the receiver's noise level for true SNRs.",
                self.noise_db,
            )


def _is_heard(level: float | None) -> TypeGuard[float]:
    return level is not None and not math.isnan(level)


def _diagonal(beams: int, rx_beams: int) -> list[int]:
    """Pairs that differ at both ends, so that few of them can be near a path."""
    steps = range(TIMED_PAIRS)
    return [i * beams // TIMED_PAIRS * rx_beams + i * rx_beams // TIMED_PAIRS for i in steps]


def _ending(request: Request) -> dict[str, Any]:
    return {"power_db": [None] * len(request.beams), "end": True}
