"""The antennas of the channels with a geometry: arrays, elements, codebooks and measured beams."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.phy.units import to_db
from beamtrack.phy.wide_beams import MAX_UE_BEAMS, MAX_WIDE_BEAMS, WideBeams
from beamtrack.runtime.params import param
from beamtrack.support.errors import InputError

if TYPE_CHECKING:
    from beamtrack.channel.propagation.paths import Antenna
    from beamtrack.phy.arrays import PlanarArray
    from beamtrack.phy.patterns import Patterns

CODEBOOKS = ("steered", "dft")
ELEMENTS = ("isotropic", "tr38901")
ENDS = ("bs", "ue")
MAX_WEIGHTS = 2**24
MAX_NARROW_BEAMS = 256
_SHAPE: dict[str, Any] = {"low": 1, "high": 64}


class AntennaBlock(ChannelBlock):
    """A channel with an antenna at each end."""

    bs_orientation_deg: tuple[float, float, float] = param(
        (-90.0, 21.0, 0.0), "Its yaw from +x, downward tilt and roll."
    )
    bs_array: tuple[int, int] = param((16, 8), "Its columns and rows of elements.", **_SHAPE)
    bs_codebook: str = param("steered", "How its beams are made.", choices=CODEBOOKS)
    bs_beams: tuple[int, int] = param((16, 2), "Its steered beams across and down.", **_SHAPE)
    bs_beam_spacing: float = param(1.0, "Between them, in half-power widths.", low=0.05)
    bs_weights: Path | None = param(None, "A file of its weights, in place of the codebook.")
    bs_element: str = param("isotropic", "The pattern of each of its elements.", choices=ELEMENTS)
    bs_patterns: Path | None = param(None, "Its measured beams, in place of array and codebook.")
    bs_peak_dbi: float | None = param(
        None, "Shifts those to this peak gain; null if they are in dBi.", low=-50, high=80
    )
    ue_orientation_deg: tuple[float, float, float] = param(
        (90.0, -21.0, 0.0), "Its yaw, downward tilt and roll."
    )
    ue_turns: bool = param(True, "Whether its yaw counts from the heading rather than from +x.")
    ue_array: tuple[int, int] = param((8, 4), "Its columns and rows of elements.", **_SHAPE)
    ue_codebook: str = param("steered", "How its beams are made.", choices=CODEBOOKS)
    ue_beams: tuple[int, int] = param((8, 2), "Its steered beams across and down.", **_SHAPE)
    ue_beam_spacing: float = param(1.13, "As for the BS; 8 beams then span a half-plane.", low=0.05)
    ue_weights: Path | None = param(None, "A file of its weights, in place of the codebook.")
    ue_element: str = param("isotropic", "The pattern of each of its elements.", choices=ELEMENTS)
    ue_patterns: Path | None = param(None, "Its measured beams, in place of array and codebook.")
    ue_peak_dbi: float | None = param(
        None, "Shifts those to this peak gain; null if they are in dBi.", low=-50, high=80
    )
    oversampling: int = param(1, "DFT beams for each element along an axis.", low=1, high=4)
    phase_bits: int | None = param(
        None, "Phase shifter resolution; null for ideal.", low=1, high=16
    )

    wide_beams: int | tuple[int, int] | None = param(
        None,
        "Wide BS beams across, or across and down, that go out in a burst each frame.",
        **_SHAPE,
    )
    block_slots: int = param(1, "What each of those takes.", low=0, high=100)
    indication_s: float = param(0.0, "With them, until a new data beam applies.", low=0, high=1)
    scans: bool = param(True, "False leaves a policy nothing but the bursts.")

    def is_shared(self) -> bool:
        return super().is_shared() or self.wide_beams is not None

    def wide(self) -> "WideBeams | None":
        from beamtrack.phy.codebooks import HALF_POWER_WIDTH, directions_of

        if self.wide_beams is None:
            return None
        bs, ue_beams = self.antenna("bs"), self.antenna("ue").beams
        assert bs.weights is not None
        narrow = bs.beams - math.prod(self._wide_grid())
        if narrow > MAX_NARROW_BEAMS or ue_beams > MAX_UE_BEAMS:
            raise InputError(
                f"wide beams go with up to {MAX_NARROW_BEAMS} BS and {MAX_UE_BEAMS} UE beams, not "
                f"{narrow} and {ue_beams}"
            )
        cosines = directions_of(bs.array, bs.weights[:narrow])
        gain = np.abs(bs.array.beam_amplitudes(bs.weights, np.pad(cosines, [(0, 0), (1, 0)]))) ** 2
        return WideBeams(
            overlap_db=to_db(gain[:, narrow:].T / gain.diagonal()).astype(np.float64),
            directions=cosines * [bs.array.columns, bs.array.rows] / HALF_POWER_WIDTH,
            ue_beams=ue_beams,
            block_slots=self.block_slots,
            indication_s=self.indication_s,
            has_scans=self.scans,
        )

    def _wide_grid(self) -> tuple[int, int]:
        assert self.wide_beams
        return (self.wide_beams, 1) if isinstance(self.wide_beams, int) else self.wide_beams

    def _check_wide_beams(self) -> None:
        if self.wide_beams is None:
            if self.indication_s or not self.scans:
                raise InputError("indication_s and scans are for a link with wide_beams")
            return
        if (count := math.prod(self._wide_grid())) > MAX_WIDE_BEAMS:
            raise InputError(f"a burst has room for {MAX_WIDE_BEAMS} wide beams, not {count}")
        if self.bs_patterns or getattr(self, "stations", None) not in (None, 1):
            raise InputError(
                "wide_beams are made by one station's array; leave out stations and bs_patterns"
            )
        if count * self.block_slots > self.slots / 2:
            raise InputError(f"{count} wide beams take over half of the frame; raise slots")
        if self.indication_s > self.slots * self.slot_s:
            raise InputError("indication_s is over a frame; put the rest in report_delay_frames")

    def ue_has_heading(self) -> bool:
        """Whether the UE's yaw counts from its tracks' heading."""
        return self.ue_turns

    def validate(self) -> None:
        self._check_wide_beams()
        for end in ENDS:
            if not getattr(self, f"{end}_patterns"):
                if getattr(self, f"{end}_peak_dbi") is not None:
                    raise InputError(f"{end}_peak_dbi scales measured beams; give {end}_patterns")
            elif getattr(self, f"{end}_weights") or getattr(self, f"{end}_element") != "isotropic":
                raise InputError(
                    f"{end}_patterns hold the whole antenna's gain; "
                    f"leave out {end}_weights and {end}_element"
                )

    def check_files(self) -> None:
        from beamtrack.readers.pattern_file import read_patterns
        from beamtrack.readers.weights_file import read_weights

        for end in ENDS:
            if path := getattr(self, f"{end}_weights"):
                read_weights(path, math.prod(getattr(self, f"{end}_array")))
            if path := getattr(self, f"{end}_patterns"):
                read_patterns(path)

    def antenna(self, end: str) -> "Antenna":
        """The antenna of the "bs" or the "ue"."""
        from beamtrack.channel.propagation.paths import Antenna
        from beamtrack.phy.arrays import PlanarArray

        # A site that allows null turns the array itself, once it knows the paths.
        yaw, tilt, roll = map(math.radians, getattr(self, f"{end}_orientation_deg") or (0, 0, 0))
        pose = (yaw, tilt, roll), end == "ue" and self.ue_has_heading()
        if getattr(self, f"{end}_patterns"):
            return Antenna(PlanarArray(1, 1), None, *pose, patterns=self._patterns(end))
        array = PlanarArray(*getattr(self, f"{end}_array"))
        return Antenna(array, self._weights(end, array), *pose, getattr(self, f"{end}_element"))

    def _patterns(self, end: str) -> "Patterns":
        from beamtrack.phy.patterns import Patterns
        from beamtrack.readers.pattern_file import read_patterns

        azimuth, elevation, gain_db = read_patterns(getattr(self, f"{end}_patterns"))
        if (peak_dbi := getattr(self, f"{end}_peak_dbi")) is not None:
            gain_db = gain_db - gain_db.max() + peak_dbi
        return Patterns(azimuth, elevation, gain_db)

    def _weights(self, end: str, array: "PlanarArray") -> np.ndarray:
        from beamtrack.phy import codebooks
        from beamtrack.readers.weights_file import read_weights

        if path := getattr(self, f"{end}_weights"):
            weights = read_weights(path, array.elements)
        elif getattr(self, f"{end}_codebook") == "dft":
            if (array.elements * self.oversampling) ** 2 > MAX_WEIGHTS:
                raise InputError(
                    f"the {end} codebook is over the limit of {MAX_WEIGHTS:,} weights; "
                    f"lower oversampling or {end}_array"
                )
            weights = codebooks.dft(array, self.oversampling)
        else:
            across, down = getattr(self, f"{end}_beams")
            weights = codebooks.steered(array, across, down, getattr(self, f"{end}_beam_spacing"))
        if end == "bs" and self.wide_beams:
            narrow = codebooks.directions_of(array, weights)
            weights = np.vstack([weights, codebooks.widened(array, narrow, *self._wide_grid())])
        if self.phase_bits:
            weights = codebooks.quantised(weights, self.phase_bits)
        return weights
