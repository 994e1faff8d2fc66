"""What every channel provides: its link, its passes and its true dynamics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beamtrack.channel.taps import band_gain, effective_snr, through_taps
from beamtrack.phy.beacon import complex_normal
from beamtrack.phy.drawn import COHERENT, RAYLEIGH, STEADY, Gains, coherent_gain
from beamtrack.phy.link import NO_BEAM, Link
from beamtrack.phy.survey import Survey
from beamtrack.support.jit import compiled
from beamtrack.support.streams import Stream, generator

PASSES_AT_ONCE = 64


class Band(NamedTuple):
    """The rate of a wideband channel's samples, and the band that its data fills."""

    sample_rate_hz: float
    bandwidth_hz: float


@dataclass(frozen=True)
class Passes:
    """Passes joined end to end, with a row for each frame.

    gain: [frames, beams] float32, each beam's mean SNR at full transmit power.
    strongest: [frames], the true state; NO_BEAM where there is no path.
    phasors, doppler_hz: [frames, beams, paths] and [frames, paths], for coherent fading: the
        complex amplitude of each path through each beam at the frame's start, and its shift.
    delay_s: [frames, paths], for a wideband channel, with its `band`.
    clock: [frames], the number of each on a clock that all passes share, if they keep true times.
    crossed: [frames, BS beams, UE beams], as `gain`, over those that `link.pairs` holds, in order.
    ue_phasors: [frames, UE beams, paths], where the UE chooses among all of its beams. `gain` is
        then with the best of them, and `phasors` lack their factor.
    """

    gain: np.ndarray
    strongest: np.ndarray
    lengths: np.ndarray
    scored: bool = True
    phasors: np.ndarray | None = None
    doppler_hz: np.ndarray | None = None
    delay_s: np.ndarray | None = None
    band: Band | None = None
    clock: np.ndarray | None = None
    crossed: np.ndarray | None = None
    ue_phasors: np.ndarray | None = None

    def part(self, first: int, end: int) -> "Passes":
        """The passes from `first` up to `end`."""
        rows = slice(self.lengths[:first].sum(), self.lengths[:end].sum())
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{**arrays, "lengths": self.lengths[first:end]})

    def through(self, row: int, beams: Any, ue_beams: Any) -> "Passes":
        """A single frame whose beams are these, each as heard through that one of the UE's."""
        assert self.crossed is not None
        rows, gain = slice(row, row + 1), self.crossed[row, beams, ue_beams][None]
        frame = Passes(gain, self.strongest[rows], np.ones(1, np.int64))
        if self.phasors is None or self.ue_phasors is None or self.doppler_hz is None:
            return frame
        phasors = self.phasors[rows, beams] * self.ue_phasors[rows, ue_beams]
        delay_s = None if self.delay_s is None else self.delay_s[rows]
        return replace(
            frame,
            phasors=phasors,
            doppler_hz=self.doppler_hz[rows],
            delay_s=delay_s,
            band=self.band,
        )

    def heard_with(self, row: int, bs_beams: np.ndarray, ue_beam: int) -> np.ndarray:
        """[beams]: their gains through one beam of the UE's, all given by `crossed_indices`."""
        if self.crossed is None:
            return np.asarray(self.gain[row])
        return np.asarray(self.crossed[row, bs_beams, ue_beam])

    def drawn(self, link: Link, rows: slice = slice(None)) -> Gains:
        """These frames as the compiled kernels take them."""
        gain = np.require(self.gain[rows], np.float32, ["C", "W"])
        if self.phasors is None or self.doppler_hz is None:
            return Gains(gain, RAYLEIGH if link.fading else STEADY)
        phasors = np.ascontiguousarray(self.phasors[rows], np.complex64)
        return Gains(gain, COHERENT, phasors, np.ascontiguousarray(self.doppler_hz[rows], float))

    def coefficients(
        self,
        link: Link,
        row: int,
        beams: Any,
        first_slot: int,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The channel in `count` slots of a frame; `beams` broadcasts against those slots."""
        if self.phasors is not None and self.doppler_hz is not None:
            beams, slots = np.broadcast_arrays(beams, np.arange(first_slot, first_slot + count))
            values = _coherent_slots(
                self.phasors[row],
                self.doppler_hz[row],
                beams.flatten(),
                link.slot_s * slots.ravel(),
            )
            return values.reshape(beams.shape)
        fading = complex_normal(rng, (count,)) if link.fading else np.ones(count, np.complex64)
        return np.asarray(np.sqrt(self.gain[row].take(beams)) * fading)

    def faded(
        self,
        link: Link,
        row: int,
        beams: list[int],
        first_slot: int,
        samples: np.ndarray,
        rng: np.random.Generator,
        start_s: np.ndarray | None = None,
    ) -> np.ndarray:
        """Beacons [beams, n] as they arrive, before the noise.

        They take a slot each, unless `start_s` gives a wideband channel their times in the frame.
        """
        if self.band is None or self.delay_s is None:
            gains = self.coefficients(link, row, beams, first_slot, len(beams), rng)
            return np.asarray(gains[:, None] * samples)
        if start_s is None:
            start_s = link.slot_s * (first_slot + np.arange(len(beams)))
        phasors = self._turned(row, np.array(beams), np.asarray(start_s))
        return through_taps(samples, phasors, self.delay_s[row], self.band.sample_rate_hz)

    def slot_snr(
        self, link: Link, row: int, beams: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """[n, slots] at the data's power, for beams [n, 1]. Over a band, the effective SNR."""
        if self.band is None or self.delay_s is None:
            fading = self.coefficients(link, row, beams, 0, link.slots, rng)
            return np.asarray(link.data_power[beams] * np.abs(fading) ** 2)
        phasors = self._turned(row, beams, link.slot_s * np.arange(link.slots))
        tones = band_gain(phasors, self.delay_s[row], self.band.bandwidth_hz)
        return effective_snr(link.data_power[beams, None].astype(np.float32) * tones)

    def _turned(self, row: int, beams: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """[..., times, paths]: the phasors after each path's Doppler shift has turned them."""
        assert self.phasors is not None and self.doppler_hz is not None
        angle = (2 * np.pi * time_s[:, None] * self.doppler_hz[row]).astype(np.float32)
        return np.asarray(self.phasors[row, beams] * (np.cos(angle) + 1j * np.sin(angle)))


@compiled
def _coherent_slots(
    phasors: np.ndarray, doppler_hz: np.ndarray, beams: np.ndarray, time_s: np.ndarray
) -> np.ndarray:
    values = np.empty(len(beams), np.complex64)
    for index in range(len(beams)):
        values[index] = coherent_gain(phasors[beams[index]], doppler_hz, time_s[index])
    return values


class Medium(ABC):
    """`chain_is_exact` is False when the chain is only counted from the few passes there are.

    `is_drawn` is False for a recording, whose passes several users then begin at once.
    """

    link: Link
    chain_is_exact = is_drawn = True

    @abstractmethod
    def passes(self, rng: np.random.Generator) -> Iterator[Passes]:
        """A few passes at a time: without end from a model, once through a recording."""

    @abstractmethod
    def chains(self, surveyed: bool = False) -> dict[str, np.ndarray]:
        """The true chain over "sectors" and, if `surveyed`, over the survey's states."""

    @abstractmethod
    def survey(self) -> Survey:
        """What a policy may know about the site beforehand."""

    def gains(self) -> Survey:
        """What is known of the gains anyway, with no pass held out for it: for the learner."""
        return Survey()

    def available(self) -> int | None:
        """How many scored passes there are, if they end and their number is known."""
        return None

    def episodes(self, seed: int, count: int | None) -> Iterator[Passes]:
        """The passes of a run, up to `count` scored ones. They depend on the seed alone."""
        for passes in self.passes(generator(seed, Stream.PASSES)):
            if count is not None and passes.scored:
                if len(passes.lengths) >= count:
                    yield passes.part(0, count)
                    return
                count -= len(passes.lengths)
            yield passes


def crossed_indices(link: Link) -> list[np.ndarray]:
    """[beams] twice: where each pair's BS beam and its UE beam stand in `Passes.crossed`."""
    return [np.unique(column, return_inverse=True)[1] for column in link.pairs.T]


def strongest_of(gain: np.ndarray) -> np.ndarray:
    return np.where(gain.max(axis=1) > 0, gain.argmax(axis=1), NO_BEAM)


def count_moves(states: np.ndarray, lengths: np.ndarray, size: int) -> np.ndarray:
    """[size, size + 1] counts of transitions, exit last. Frames with no state are skipped."""
    seen = states >= 0
    passes = np.repeat(np.arange(len(lengths)), lengths)[seen]
    states = states[seen]
    following = np.where(np.diff(passes, append=-1) == 0, np.roll(states, -1), size)
    counts = np.bincount(states * (size + 1) + following, minlength=size * (size + 1))
    return counts.reshape(size, size + 1)


def joined_chains(chains: Sequence[np.ndarray]) -> np.ndarray:
    """Several stations' chains as one over all beams, in which each keeps to its own."""
    if len(chains) == 1:
        return chains[0]
    from scipy.linalg import block_diag

    exits = np.concatenate([chain[:, -1] for chain in chains])
    return np.column_stack([block_diag(*(chain[:, :-1] for chain in chains)), exits])


def chain_from_counts(counts: np.ndarray) -> np.ndarray:
    """Rows that were never visited are uniform."""
    counts = np.where(counts.sum(axis=1, keepdims=True) > 0, counts, 1.0)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
