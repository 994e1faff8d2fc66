"""Recorded passes in two parts: the leading ones are surveyed and learned from, the rest scored."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamtrack.channel.medium import Passes
from beamtrack.channel.mobility.track import Mobility, Tracks

log = logging.getLogger(__name__)

SURVEYED_TRAIN_FRACTION = 0.7
# A position this far from every surveyed one, about a lane, is likely to want other beams.
UNSURVEYED_M = 3.0
UNSURVEYED_SHARE = 0.1
_COMPARED_FRAMES = 20_000


def training_passes(fraction: float | None, surveyed: bool, passes: int) -> int:
    """How many leading passes are not scored. By default none, unless a policy needs a survey."""
    if fraction is None:
        fraction = SURVEYED_TRAIN_FRACTION if surveyed else 0.0
    # 0.29 * 100 is a little under 29 in binary.
    return math.floor(fraction * passes + 1e-9)


@dataclass(frozen=True)
class Leading:
    """The first `count` passes of a recording."""

    mobility: Mobility
    count: int

    def drive(self, rng: np.random.Generator) -> Iterator[Tracks]:
        left = self.count
        for tracks in self.mobility.drive(rng):
            yield tracks.part(0, left)
            left -= len(tracks.lengths)
            if left <= 0:
                return

    def key(self) -> object:
        return self.mobility.key(), self.count


def split_recording(mobility: Mobility, fraction: float | None, surveyed: bool) -> int:
    """`training_passes` of a recording, with a warning if the others go where those did not."""
    if fraction == 0 or (fraction is None and not surveyed):
        return 0
    tracks = Tracks.join(list(mobility.drive(np.random.default_rng(0))))
    count = training_passes(fraction, surveyed, len(tracks.lengths))
    if count == 0:
        return 0
    from scipy.spatial import KDTree

    # Another direction of travel turns the UE's array, so it counts as far away.
    heading = 2 * UNSURVEYED_M * np.exp(1j * tracks.heading_rad)
    pose = np.column_stack([tracks.position_m, heading.real, heading.imag])
    known, scored = (
        part[:: 1 + len(part) // _COMPARED_FRAMES]
        for part in np.split(pose, [tracks.lengths[:count].sum()])
    )
    share = np.mean(KDTree(known).query(scored)[0] > UNSURVEYED_M)
    if share > UNSURVEYED_SHARE:
        log.warning(
            "In %.0f%% of the scored frames the UE is at a place or heading that none of the %d "
            "surveyed passes had, so the beams in use may not include its best one. Raise "
            "train_fraction, or record more passes.",
            100 * share,
            count,
        )
    return count


def unscored_first(batches: Iterable[Passes], count: int) -> Iterator[Passes]:
    """The same passes, with the first `count` not scored."""
    for passes in batches:
        size = len(passes.lengths)
        if count > 0:
            yield replace(passes.part(0, count), scored=False)
        if count < size:
            yield passes.part(count, size) if count > 0 else passes
        count -= size
