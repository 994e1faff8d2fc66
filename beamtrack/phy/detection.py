"""What the UE makes of a round's Γ, and how it reports them."""

import numpy as np

from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.reports import (
    LEFT_OUT,
    NR_BEAMS,
    NR_DIFFERENCE_STEP_DB,
    NR_MOST_STEPS,
    NR_STEP_DB,
)
from beamtrack.support.jit import kernel

# An NR report names its strongest beam, so the others never quite tie with it.
_BELOW_THE_FIRST_DB = 1e-9


@kernel
def draw_gamma(energy: float, rayleigh: bool, rng: np.random.Generator) -> float:
    """Γ of a beacon with this mean energy over the noise, under Rayleigh fading or none."""
    if rayleigh:
        return (1 + energy) * rng.standard_exponential()
    in_phase = np.sqrt(2 * energy) + rng.standard_normal()
    return (in_phase**2 + rng.standard_normal() ** 2) / 2


@kernel
def detect(beams: np.ndarray, gamma: np.ndarray, eta: float) -> int:
    """The strongest of `beams` if its Γ exceeds η, and otherwise NO_BEAM."""
    strongest = 0
    for index in range(1, len(beams)):
        if gamma[index] > gamma[strongest]:
            strongest = index
    return beams[strongest] if gamma[strongest] > eta else NO_BEAM


@kernel
def quantise_db(gamma: np.ndarray, step_db: float) -> None:
    """Round each Γ, in place, to a multiple of `step_db` decibels."""
    for index in range(len(gamma)):
        if gamma[index] > LEFT_OUT:
            steps = np.rint(10 * np.log10(gamma[index]) / step_db)
            gamma[index] = 10 ** (steps * step_db / 10)


@kernel
def add_error(gamma: np.ndarray, error_db: float, rng: np.random.Generator) -> None:
    """Give each Γ, in place, a Gaussian error with that standard deviation in decibels."""
    for index in range(len(gamma)):
        gamma[index] *= 10 ** (error_db * rng.standard_normal() / 10)


@kernel
def lose(gamma: np.ndarray, share: float, rng: np.random.Generator) -> None:
    """Leave out each Γ, in place, with this chance."""
    for index in range(len(gamma)):
        if rng.random() < share:
            gamma[index] = LEFT_OUT


@kernel
def as_nr_report(gamma: np.ndarray) -> None:
    """Keep the strongest few Γ, in place and rounded to NR's steps, and leave the others out.

    Each is negated once it is done, so that the next search passes over it.
    """
    top_db = 0.0
    for place in range(NR_BEAMS):
        index = int(gamma.argmax())
        if gamma[index] <= 0:
            break
        level_db = 10 * np.log10(gamma[index])
        if place == 0:
            top_db = NR_STEP_DB * np.rint(level_db / NR_STEP_DB)
        steps = min(max(np.rint((top_db - level_db) / NR_DIFFERENCE_STEP_DB), 0), NR_MOST_STEPS)
        level_db = top_db - NR_DIFFERENCE_STEP_DB * steps - (_BELOW_THE_FIRST_DB if place else 0)
        gamma[index] = -(10 ** (level_db / 10))
    for index in range(len(gamma)):
        gamma[index] = -gamma[index] if gamma[index] < 0 else LEFT_OUT


@kernel
def as_nr_reports(
    gamma: np.ndarray, beams: np.ndarray, station: np.ndarray, room: np.ndarray
) -> None:
    """A report for each station in the scan, as a UE makes one for each cell. room: [beams]."""
    for own in range(station[-1] + 1):
        count = 0
        for index, beam in enumerate(beams):
            if station[beam] == own:
                room[count], count = gamma[index], count + 1
        if count:
            as_nr_report(room[:count])
        for index in range(len(beams) - 1, -1, -1):
            if station[beams[index]] == own:
                count -= 1
                gamma[index] = room[count]
