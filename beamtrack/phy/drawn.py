"""A link with no samples: each beacon's Γ and each data slot's SNR are drawn from their laws."""

from typing import NamedTuple

import numpy as np

from beamtrack.phy.detection import add_error, as_nr_reports, detect, draw_gamma, lose, quantise_db
from beamtrack.phy.handover import Connection, new_connection
from beamtrack.phy.link import Link
from beamtrack.phy.rates import Rate
from beamtrack.phy.slots import carried
from beamtrack.phy.threshold import link_thresholds
from beamtrack.support.jit import small_kernel

STEADY, RAYLEIGH, COHERENT = range(3)


class DrawnLink(NamedTuple):
    """The settings of the blocks that it stands in for, and room for the slots and for a report."""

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
    connection: Connection
    fade: np.ndarray
    snr: np.ndarray
    report: np.ndarray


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
        new_connection(link),
        np.zeros(link.slots),
        np.zeros(link.slots),
        np.zeros(link.beams),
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
        as_nr_reports(gamma, beams, link.connection.station, link.report)
    if link.step_db:
        quantise_db(gamma, link.step_db)
    return detected


@small_kernel
def draw_data(
    link: DrawnLink, gains: Gains, rng: np.random.Generator, row: int, first_slot: int, beam: int
) -> tuple[float, float]:
    """What the beam carries from `first_slot` on, and what the best one would in all slots."""
    for slot in range(len(link.fade) * (gains.fading == RAYLEIGH)):
        link.fade[slot] = rng.standard_exponential()
    best = gains.gain[row].argmax()
    return _carried(link, gains, row, first_slot, beam), _carried(link, gains, row, 0, best)


@small_kernel
def draw_stations(link: DrawnLink, gains: Gains, row: int, possible: np.ndarray) -> None:
    """After `draw_data`, fill in what each station's best beam would carry in all slots."""
    station, best = link.connection.station, 0
    for beam in range(len(station)):
        if station[beam] != station[best] or gains.gain[row, beam] > gains.gain[row, best]:
            best = beam
        if beam + 1 == len(station) or station[beam + 1] != station[beam]:
            possible[station[beam]] = _carried(link, gains, row, 0, best)


@small_kernel
def _carried(link: DrawnLink, gains: Gains, row: int, first_slot: int, beam: int) -> float:
    slots, snr = len(link.snr), 0.0
    for slot in range(1 if gains.fading == STEADY else slots):
        if slot == 0 or gains.fading == COHERENT:
            snr = link.data_power[beam] * _gain(gains, row, beam, slot * link.slot_s)
        link.snr[slot] = link.fade[slot] * snr if gains.fading == RAYLEIGH else snr
    if gains.fading == STEADY:
        return (slots - first_slot) * carried(link.rate, link.snr[:1], 0)
    return carried(link.rate, link.snr, first_slot)
