"""Paths from a DeepMIMO scenario, at the receivers that the routes pass."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from beamtrack.channel.propagation.path_table import PathTable, in_order
from beamtrack.phy.arrays import angles_of, unit_vector
from beamtrack.phy.units import LIGHT_MPS
from beamtrack.readers.deepmimo_scenario import Scenario
from beamtrack.support.cache import Arrays
from beamtrack.support.errors import InputError

log = logging.getLogger(__name__)

_ASKEW_DEG = 3.0
# Half-wave dipoles at both ends, as in some scenarios, add 4.3 dB.
_OFF_FRIIS_DB = 6.0
# The mean of the direct paths' unit phasors, less their delays' part; random phases give about 0.
_STEADY_PHASE = 0.5


@dataclass(frozen=True, kw_only=True)
class DeepmimoPaths(PathTable):
    """a_l = 10^(power / 20) exp(j phase), between the elements that the scenario was traced with.

    rows: the scenario's receiver for each of `points_m`. Those are all at one height, so that a UE
    takes the receiver that is nearest as seen from above, also on a slope.
    """

    scenario: Scenario
    rows: np.ndarray
    max_paths: int = 32

    def table_key(self) -> object:
        return "deepmimo", self.scenario.key(), self.rows, self.max_paths

    def build(self) -> Arrays:
        log.info("reading %d receivers of %s for the cache", len(self.rows), self.scenario)
        stored = self.scenario.paths(self.rows)
        exists = stored["power"] > -np.inf
        if not exists.any():
            raise InputError(
                f"{self.scenario}: no receiver on the UE's way has a path; choose other routes, or "
                "another transmitter"
            )
        if (most := stored["power"][exists].max()) >= 0:
            raise InputError(
                f"{self.scenario}: a path's power is {most:.3g}, which is no loss in dB"
            )
        own = {name: np.where(exists, values, 0.0) for name, values in stored.items()}
        length = own["delay"] * LIGHT_MPS
        # Some tracers count delays from the first path. No path is shorter than the straight line.
        first = np.where(exists, length, np.inf).min(axis=1, keepdims=True)
        length += exists * np.where(first < self._distance_m / 2, self._distance_m - first, 0.0)
        phase = np.radians(own["phase"])
        if "sionna" in self.scenario.tracer.lower():
            # Sionna's coefficients lack the carrier's phase, and DeepMIMO stores them as they are.
            phase -= 2 * np.pi * length / self.wavelength_m
        amplitude = exists * 10 ** (own["power"] / 20) * np.exp(1j * phase)
        direct = exists & (own["inter"] == 0)
        table = {
            "amplitude": amplitude.astype(np.complex64),
            "departure": unit_vector(*np.radians([own["aod_el"], own["aod_az"]])),
            "arrival": unit_vector(*np.radians([own["aoa_el"], own["aoa_az"]])),
            "length_m": length,
            "delay_s": length / LIGHT_MPS,
            "direct": direct,
        }
        return in_order(table, abs(amplitude) ** 2, direct, self.max_paths)

    def load(self) -> Arrays:
        table = super().load()
        facts = list(self._check_direct_paths(table))
        if (dark := ~np.asarray(table["amplitude"].any(axis=1))).any():
            facts.append(f"there is no path {self.where(dark)}; frames there are outages")
        for fact in facts:
            log.warning("%s: %s", self.scenario, fact)
        return table

    def facing_rad(self) -> tuple[float, float, float]:
        """The yaw, tilt and roll of a BS array that faces the mean of the first paths."""
        lit = self.table["amplitude"][:, 0] != 0
        zenith, azimuth = angles_of(self.table["departure"][lit, 0].mean(axis=0))
        return float(azimuth), float(zenith) - np.pi / 2, 0.0

    @property
    def _line_m(self) -> np.ndarray:
        """[points, 3], from the BS to each receiver."""
        return np.asarray(self.scenario.positions_m[self.rows] - self.bs_position_m)

    @property
    def _distance_m(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self._line_m, axis=1, keepdims=True))

    def _check_direct_paths(self, table: Arrays) -> Iterator[str]:
        """Their geometry is known, so they show a scenario that has other conventions."""
        seen = table["direct"][:, 0]
        if not seen.any():
            return
        first = {name: values[seen, 0] for name, values in table.items()}
        distance = self._distance_m[seen, 0]
        line = self._line_m[seen] / distance[:, None]
        for end, sign in (("departure", 1), ("arrival", -1)):
            cosine = np.median(np.sum(sign * line * first[end], axis=1))
            if (askew := np.degrees(np.arccos(np.clip(cosine, -1, 1)))) > _ASKEW_DEG:
                raise InputError(
                    f"{self.scenario}: the direct paths' angles of {end} are {askew:.0f}° off the "
                    "line between transmitter and receiver; positions must be in metres, and "
                    "angles in degrees from +x and +z"
                )
        if abs((ratio := np.median(first["length_m"] / distance)) - 1) > 0.1:
            raise InputError(
                f"{self.scenario}: the direct paths' delays are {ratio:.3g} times the time of "
                "flight; delays must be in seconds, and positions in metres"
            )
        free = self.wavelength_m / (4 * np.pi * distance)
        if abs(excess := 20 * np.log10(np.median(abs(first["amplitude"]) / free))) > _OFF_FRIIS_DB:
            yield (
                f"the direct paths are {excess:+.1f} dB from free space at "
                f"{self.carrier_hz / 1e9:g} GHz, so the scenario's powers hold an antenna's gain "
                "or a transmit power, which a link budget would count too"
            )
        rest = np.angle(first["amplitude"]) + 2 * np.pi * first["length_m"] / self.wavelength_m
        # Doubled, since the polarisation may change the sign.
        if self.coherent and abs(np.exp(2j * rest).mean()) < _STEADY_PHASE:
            yield (
                "the direct paths' phases do not follow their delays, so with fading=coherent the "
                "channel jumps from one receiver to the next"
            )
