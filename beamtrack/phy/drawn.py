"""A link with no samples: each beacon's Γ and each data slot's SNR are drawn from their laws."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.detection import add_error, as_nr_report, detect, draw_gamma, lose, quantise_db
from beamtrack.phy.link import Link
from beamtrack.phy.rates import Rate
from beamtrack.phy.slots import carried
from beamtrack.phy.threshold import link_thresholds
from beamtrack.support.jit import small_kernel

STEADY, RAYLEIGH, COHERENT = range(3)


class DrawnLink(NamedTuple):
    """The settings of the blocks that it stands in for, and room for the slots' SNRs."""

    power: np.ndarray
    data_power: np.ndarray
    eta: np.ndarray
    symbols: int
    slot_s: float
    noise_power: float
    error_db: float
    lost: float
    nr: bool
    step_db: float
    rate: Rate
    snr: np.ndarray
    best_snr: np.ndarray


def drawn_link(link: Link, rate: Rate, noise_power: float = 1.0, step_db: float = 0.0) -> DrawnLink:
    return DrawnLink(
        link.power,
        link.data_power,
        link_thresholds(link).eta,
        link.symbols,
        link.slot_s,
        noise_power,
        link.report_error_db,
        link.lost_readings,
        link.report == "nr",
        step_db,
        rate,
        *np.zeros((2, link.slots)),
    )


class Gains(NamedTuple):
    """The channel, with a row for each frame, as in `Passes`; only COHERENT fading has paths."""

    gain: np.ndarray
    fading: int
    phasors: np.ndarray = np.zeros((0, 0, 0), np.complex64)
    doppler_hz: np.ndarray = np.zeros((0, 0))


@small_kernel
def coherent_gain(phasors: np.ndarray, doppler_hz: np.ndarray, time_s: float) -> complex:
    """One beam's channel, `time_s` into a frame."""
    total = 0j
    for path in range(len(phasors)):
        if phasors[path] != 0:
            total += phasors[path] * np.exp(2j * np.pi * doppler_hz[path] * time_s)
    return total


@small_kernel
def _gain(gains: Gains, row: int, beam: int, time_s: float) -> float:
    """Before any Rayleigh fading."""
    if gains.fading != COHERENT:
        return float(gains.gain[row, beam])
    h = coherent_gain(gains.phasors[row, beam], gains.doppler_hz[row], time_s)
    return h.real**2 + h.imag**2


@small_kernel
def draw_report(
    link: DrawnLink, gains: Gains, rng: np.random.Generator, row: int, slot: int,
    beams: np.ndarray, gamma: np.ndarray,
) -> int:  # fmt: skip
    """Fill in Γ as the base station gets it, and return the beam that the UE detected."""
    for index, beam in enumerate(beams):
        snr = link.power[beam] * _gain(gains, row, beam, (slot + index) * link.slot_s)
        drawn = draw_gamma(link.symbols * snr, gains.fading == RAYLEIGH, rng)
        gamma[index] = drawn / link.noise_power
    if link.error_db:
        add_error(gamma, link.error_db, rng)
    if link.lost:
        lose(gamma, link.lost, rng)
    detected = detect(beams, gamma, link.eta[len(beams) - 1])
    if link.nr:
        as_nr_report(gamma)
    if link.step_db:
        quantise_db(gamma, link.step_db)
    return detected


@small_kernel
def draw_data(
    link: DrawnLink, gains: Gains, rng: np.random.Generator, row: int, first_slot: int, beam: int
) -> tuple[float, float]:
    """What the beam carries from `first_slot` on, and what the best one would in all slots."""
    best = gains.gain[row].argmax()
    snr = best_snr = 0.0
    for slot in range(len(link.snr)):
        if slot == 0 or gains.fading == COHERENT:
            snr = link.data_power[beam] * _gain(gains, row, beam, slot * link.slot_s)
            best_snr = link.data_power[best] * _gain(gains, row, best, slot * link.slot_s)
        fade = rng.standard_exponential() if gains.fading == RAYLEIGH else 1.0
        link.snr[slot], link.best_snr[slot] = fade * snr, fade * best_snr
    return carried(link.rate, link.snr, first_slot), carried(link.rate, link.best_snr, 0)
