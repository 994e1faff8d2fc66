"""What an emulated radio sees: a channel's passes, looked up by the frame's number."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.impairments import delayed, rotated
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.units import to_db
from beamtrack.support.streams import Stream, generator

MAX_CHAIN_BEAMS = 128
MAX_FRAME = 10**8


@dataclass(frozen=True)
class FrontEnd:
    """The receiver's gain, its delay in samples, and its carrier offset in cycles a sample."""

    gain_db: float = 0.0
    delay: float = 0.0
    offset: float = 0.0


@functools.lru_cache(maxsize=4)
def _ramps(front: FrontEnd, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The delay as a factor on a window's spectrum, and the offset as one on its samples."""
    lateness = np.fft.fft(delayed(np.eye(1, samples)[0], front.delay))
    return lateness, rotated(np.ones(samples), front.offset)


class _Place(NamedTuple):
    passes: Any
    row: int
    number: int


class World:
    """The passes depend on the seed alone, so a restarted radio finds the UE where it would be."""

    def __init__(self, medium: Any, seed: int, front_end: FrontEnd) -> None:
        self._medium, self._seed, self._front = medium, seed, front_end
        self.link = medium.link
        self.rewind()

    def rewind(self) -> None:
        self._rng = generator(self._seed, Stream.NOISE)
        self._places = self._walk()
        self._frame = 0
        self._here, self._next = next(self._places), next(self._places, None)

    def seek(self, frame: int) -> bool:
        """False for a frame that is past, or beyond the last."""
        while self._frame < frame <= MAX_FRAME and self._next:
            self._here, self._next = self._next, next(self._places, None)
            self._frame += 1
        return self._frame == frame

    def greeting(self) -> dict[str, Any]:
        link = self.link
        radio = {name: getattr(link, name) for name in ("beams", "slots", "symbols", "fading")}
        radio |= {"snr_db": float(link.snr_db), "rho_db": float(link.rho_db), "powers": link.power}
        radio["pairs"] = link.pairs.tolist()
        if link.stations:
            radio["stations"] = list(link.stations.beams)
        if self._medium.chain_is_exact and link.beams <= MAX_CHAIN_BEAMS:
            radio["chain"] = list(self._medium.chains()["sectors"])
        return {"radio": radio, **self.ahead(self._here)}

    def ahead(self, place: _Place | None = None) -> dict[str, Any]:
        """The fields that tell of the next frame."""
        place = place or self._next
        if place is None:
            return {"end": True}
        return {"next_pass": place.number, "next_best": int(place.passes.strongest[place.row])}

    def received(self, slot: int, beam: int, samples: np.ndarray) -> np.ndarray:
        lateness, rotation = _ramps(self._front, len(samples))
        signal = np.fft.ifft(np.fft.fft(samples) * lateness) * self._channel([beam], slot, 1)
        noisy = signal * rotation + complex_normal(self._rng, samples.shape)
        return np.asarray(noisy * 10 ** (self._front.gain_db / 20), np.complex64)

    def coefficient(self, slot: int, beam: int) -> complex:
        """A beam's amplitude in that slot, over noise of power 1."""
        return complex(self._channel([beam], slot, 1).item())

    def measured(self, slot: int, beams: list[int], powers: list[float]) -> dict[str, Any]:
        """Each beacon's power per symbol, after a correlation over its symbols."""
        noise = complex_normal(self._rng, (len(beams),)) / np.sqrt(self.link.symbols)
        level = np.abs(np.sqrt(powers) * self._channel(beams, slot, len(beams)) + noise) ** 2
        return {"power_db": to_db(level) + self._front.gain_db, "noise_db": self._front.gain_db}

    def outcome(self, beam: int, power: float) -> dict[str, Any]:
        gain = self._here.passes.gain[self._here.row]
        best = int(gain.argmax())
        snr = np.abs(self._channel(np.array([[beam], [best]]), 0, self.link.slots)) ** 2
        told = {"snr": power * snr[0], "best_snr": self.link.power[best] * snr[1], "gain": gain}
        told |= {} if beam == NO_BEAM else {"held_beam": beam}
        return {**told, **self.ahead()}

    def _channel(self, beams: Any, slot: int, count: int) -> np.ndarray:
        """Nothing goes out on NO_BEAM."""
        passes, row, _ = self._here
        known = np.maximum(beams, 0)
        values = passes.coefficients(self.link, row, known, slot, count, self._rng)
        return np.asarray(values * (known == beams))

    def _walk(self) -> Iterator[_Place]:
        first = 0
        for passes in self._medium.episodes(self._seed, None):
            numbers = first + np.repeat(np.arange(len(passes.lengths)), passes.lengths)
            for row, number in enumerate(numbers.tolist()):
                yield _Place(passes, row, number)
            first += len(passes.lengths)
