"""Modelled blockers as a user describes them."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from beamtrack.support.errors import InputError, unknown

# Length, width and height: TR 37.885's bus or lorry, and TR 38.901's vehicle and person.
SIZES_M = {
    "lorry": (13.0, 2.6, 3.0),
    "bus": (13.0, 2.6, 3.0),
    "car": (4.8, 1.8, 1.4),
    "person": (0.3, 0.3, 1.7),
}
MAX_BODIES = 1000

Size = Annotated[float, msgspec.Meta(gt=0, le=1000)]
Point = tuple[float, float]


class Flow(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Bodies that follow a `lane` from one point to another, or cross an `area` in all directions.

    They are placed anew for each pass, and one that leaves comes in again at the other end.
    spacing_m: the mean from one to the next in a lane. count: how many there are in an area.
    """

    kind: str
    lane: tuple[Point, Point] | None = None
    spacing_m: Annotated[float, msgspec.Meta(gt=0)] | None = None
    area: tuple[float, float, float, float] | None = None
    count: Annotated[int, msgspec.Meta(ge=0, le=MAX_BODIES)] | None = None
    speed_mps: Annotated[float, msgspec.Meta(ge=0, le=200)] | None = None
    size_m: tuple[Size, Size, Size] | None = None
    ground_m: float = 0.0

    @property
    def size(self) -> tuple[float, float, float]:
        return self.size_m or SIZES_M[self.kind]

    def check(self) -> None:
        if self.kind not in SIZES_M:
            raise InputError(unknown("kind of blocker", self.kind, SIZES_M))
        given = [part is not None for part in (self.lane, self.spacing_m, self.area, self.count)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise InputError("give a lane with spacing_m, or an area with count")
        if not np.isfinite([*np.ravel(self.lane or self.area or ()), self.ground_m]).all():
            raise InputError("its coordinates must be finite")
        if self.area and not (self.area[0] < self.area[2] and self.area[1] < self.area[3]):
            raise InputError("an area is x min, y min, x max, y max")
        if self.lane and self.spacing_m:
            length_m = math.dist(*self.lane)
            if min(self.spacing_m, length_m) < self.size[0]:
                raise InputError(
                    f"the lane and spacing_m must be no shorter than a {self.kind}, "
                    f"{self.size[0]:g} m"
                )
            if length_m / self.spacing_m > MAX_BODIES:
                raise InputError(f"the lane would hold over {MAX_BODIES} bodies; shorten it")


def flows_from(entries: Sequence[Mapping[str, Any]]) -> list[Flow]:
    flows = []
    for number, entry in enumerate(entries):
        try:
            for key in entry.keys() - Flow.__struct_fields__:
                raise InputError(unknown("key", key, Flow.__struct_fields__))
            flows.append(msgspec.convert(entry, Flow))
            flows[-1].check()
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"blockers, entry {number + 1}: {error}") from error
    return flows
