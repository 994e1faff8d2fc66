"""Several stations on one link: which beams are whose, and what it takes to change between them."""

import itertools
from collections.abc import Sequence

import msgspec
import numpy as np

from beamtrack.support.errors import InputError

MAX_STATIONS = 8
# Each procedure's usual preparation and interruption, in seconds: TR 36.839's for the first two,
# and for LTM an acknowledgement and 3 ms, and then a target that is already synchronised.
PROCEDURES = {"baseline": (0.05, 0.04), "cho": (0.05, 0.04), "ltm": (0.004, 0.02)}


class Stations(msgspec.Struct, frozen=True, kw_only=True):
    """A station is a run of the link's beams that costs something to change to.

    beams: how many each has, in order. names: what their user calls them, such as cell ids.
    handover: "baseline", "cho" or "ltm", with its `preparation_s` and `interruption_s`.
    neighbour_slots: what a scan takes for each station in it besides the serving one.
    q_out_db, q_in_db, t310_s, reestablishment_s: of a radio link failure.

    >>> Stations(beams=(2, 3)).of_beam
    array([0, 0, 1, 1, 1])
    """

    beams: tuple[int, ...]
    names: tuple[str, ...] = ()
    handover: str = "ltm"
    preparation_s: float = PROCEDURES["ltm"][0]
    interruption_s: float = PROCEDURES["ltm"][1]
    neighbour_slots: int = 0
    q_out_db: float = -8.0
    q_in_db: float = -6.0
    t310_s: float = 1.0
    reestablishment_s: float = 0.25

    @property
    def count(self) -> int:
        """How many stations there are."""
        return len(self.beams)

    @property
    def edges(self) -> np.ndarray:
        """[stations + 1]: each one's first beam, and then the count of all."""
        return np.cumsum([0, *self.beams])

    @property
    def spans(self) -> list[slice]:
        """Each one's beams."""
        return [slice(*ends) for ends in itertools.pairwise(self.edges.tolist())]

    @property
    def of_beam(self) -> np.ndarray:
        """[beams], the station of each."""
        return np.repeat(np.arange(self.count), self.beams)


def beams_of_each(stations: int | Sequence[int], beams: int) -> tuple[int, ...]:
    """From a count of stations that share the beams evenly, or from the beams of each."""
    given = np.asarray(stations)
    if given.ndim > 1 or given.dtype.kind not in "iu" or given.min(initial=1) < 1:
        raise InputError(f"stations is their count, or the beams of each, not {stations!r:.60}")
    check_count(given.size if given.ndim else given.item())
    if given.ndim == 0 and beams % given:
        raise InputError(
            f"{beams} beams do not split evenly among {given} stations; give the beams of each, "
            "as in stations=[16, 8]"
        )
    if given.ndim and given.sum() != beams:
        raise InputError(f"the stations have {given.sum()} beams in all, but there are {beams}")
    return tuple(given.tolist()) if given.ndim else (beams // given.item(),) * given.item()


def check_count(count: int) -> None:
    if not 1 <= count <= MAX_STATIONS:
        raise InputError(f"a link has from 1 to {MAX_STATIONS} stations, not {count}")
