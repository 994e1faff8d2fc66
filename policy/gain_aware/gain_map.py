"""What is known of a site without a map: each beam's gain as a function of where a path points.

    gain = level + lobe(q) + spread(q) · deviation(place, beam),    q = Σ curvature · offset²

The lobe is a parabola in dB that levels off at a depth. Deviations are learned for each offset in
the codebook, as side lobes are, and for each pair of a place and a beam, as ripple is. There is a
place for each beam, at the point where that beam is aimed.
"""

from typing import Any, NamedTuple

import numpy as np

from beamtrack.support.jit import inner_kernel

# Two places are on one lobe if the q between them is under the first, and close under the second.
LOBE_DB, CLOSE_DB = 6.6, 0.74
# What is assumed of a quantity is worth so many observations, and what is learned at most so many.
PRIOR_COUNT, MEMORY = 16.0, 350.0
# A place keeps this many of the nearest: a ring on a grid.
NEAR = 9
# Offsets share a table, whose rows are longer than a grid's.
OFFSET_TABLE = 31, 67
# Between the codebooks of two stations, in beams: further than any lobe or any move reaches.
STATIONS_APART = 40.0

ENTRY = np.dtype([("deviation", "f4"), ("count", "f4"), ("offset", "i4")])
OFFSET = np.dtype([("deviation", "f8"), ("count", "f8"), ("variance", "f8")])
# The last five are of the strongest path while it was there, and of the passes that began there.
PLACE = np.dtype(
    [("position", "f8", 2), ("near", "i8", NEAR), ("velocity", "f8", 2), ("station", "i8")]
    + [(name, "f8") for name in ("frames", "level_db", "speed2", "starts")]
)
SITE = np.dtype(
    [
        ("axes", "i8"),  # 0 if the beams have no known order, and so lie far apart
        ("extent", "f8", 2),
        ("curvature", "f8", 2),
        ("curvature_information", "f8", 2),
        ("depth_db", "f8"),
        ("depth_count", "f8"),
        ("floor_db", "f8"),  # what a beam reads with no path on it
        ("error_db2", "f8"),
        ("repeats", "f8"),  # of a beam within a frame, which show that error
        ("lost", "f8"),  # the share of readings
        ("lost_count", "f8"),
        ("level_step_db2", "f8"),
        ("level_information", "f8"),
        ("disturbed", "f8"),  # the share of frames
        ("frames", "f8"),  # learned from since it last started afresh
        ("all_frames", "f8"),
        ("level_db", "f8"),
        ("level_db2", "f8"),  # its variance about the usual one at each place
        ("speed2", "f8"),
        ("passes", "f8"),
        ("continued", "f8"),  # passes that began where the last one ended
        ("dips", "f8"),  # frames just after a path fell
        ("rescues", "f8"),  # those in which another was stronger
    ]
)


class GainMap(NamedTuple):
    """site: a single record. places: [beams], in beam spacings. entries: [beams, places]."""

    site: np.ndarray
    places: np.ndarray
    offsets: np.ndarray
    entries: np.ndarray


def new_gain_map(beams: int, error_db2: float) -> GainMap:
    """Each of these first values gives way to the data within a pass."""
    site, offsets = np.zeros(1, SITE), np.zeros(np.prod(OFFSET_TABLE), OFFSET)
    first = {"curvature": 3, "depth_db": 18, "lost": 0.01, "level_step_db2": 0.5, "disturbed": 0.03}
    for name, value in (first | {"error_db2": error_db2, "level_db2": 40}).items():
        site[name] = value
    offsets["variance"] = 1
    return GainMap(site, np.zeros(beams, PLACE), offsets, np.zeros((beams, beams), ENTRY))


@inner_kernel
def top(score: np.ndarray, chosen: np.ndarray) -> None:
    """The indices of the highest scores, highest first; the last is repeated if there are few."""
    count = 0
    for index in range(len(score)):
        if count < len(chosen) or score[index] > score[chosen[-1]]:
            count = min(count + 1, len(chosen))
            at = count - 1
            while at and score[chosen[at - 1]] < score[index]:
                chosen[at], at = chosen[at - 1], at - 1
            chosen[at] = index
    for at in range(count, len(chosen)):
        chosen[at] = chosen[count - 1]


@inner_kernel
def arrange(known: GainMap, work: np.ndarray) -> None:
    """From the places' positions, find their neighbours and each entry's offset."""
    site = known.site[0]
    site.extent.fill(0.0)
    for index, place in enumerate(known.places):
        for beam, other in enumerate(known.places):
            across, down = (
                other.position[0] - place.position[0],
                other.position[1] - place.position[1],
            )
            work[beam] = -(across**2) - down**2
            site.extent[0], site.extent[1] = max(site.extent[0], across), max(site.extent[1], down)
            offset = round(across) + OFFSET_TABLE[1] * round(down) if site.axes else beam != index
            known.entries[beam, index].offset = offset % len(known.offsets)
        top(work, place.near)


@inner_kernel
def forget(known: GainMap) -> None:
    """What was learned was relative to another lobe, or to other positions."""
    site = known.site[0]
    site.curvature_information.fill(0.0)
    site.frames = site.dips = site.rescues = site.depth_count = 0.0
    for offset in known.offsets:
        offset.deviation, offset.count, offset.variance = 0.0, 0.0, 1.0
    for index, place in enumerate(known.places):
        place.frames = 0.0
        for entry in known.entries[index]:
            entry.deviation, entry.count = 0.0, 0.0


@inner_kernel
def fall_db(known: GainMap, point: np.ndarray, other: np.ndarray) -> float:
    """The parabola's q between two points."""
    curvature = known.site[0].curvature
    return float(
        curvature[0] * (point[0] - other[0]) ** 2 + curvature[1] * (point[1] - other[1]) ** 2
    )


@inner_kernel
def nearest(known: GainMap, point: np.ndarray, start: int) -> int:
    """The place of a point, found by walking from a place near it."""
    best, least = start, np.inf
    while True:
        for index in known.places[start].near:
            position = known.places[index].position
            apart2 = (position[0] - point[0]) ** 2 + (position[1] - point[1]) ** 2
            if apart2 < least:
                best, least = index, apart2
        if best == start:
            return best
        start = best


@inner_kernel
def unread_variance(offset: Any, entry: Any) -> float:
    """An offset's variance comes to be that of well-read entries; one seldom read has this more."""
    return float(offset.count / (offset.count + PRIOR_COUNT) / (1 + entry.count))


@inner_kernel
def usual_at(known: GainMap, index: int) -> tuple[float, float, float]:
    """A path's usual level and squared speed at a place, and how far its own frames decide them."""
    place, site = known.places[index], known.site[0]
    own = place.frames / (place.frames + PRIOR_COUNT)
    level_db = site.level_db + own * (place.level_db - site.level_db)
    return level_db, 1e-6 + site.speed2 + own * (place.speed2 - 0.95 * site.speed2), own


@inner_kernel
def rescue_chance(known: GainMap) -> float:
    """That another path is stronger when one falls."""
    return float((known.site[0].rescues + PRIOR_COUNT) / (known.site[0].dips + 2 * PRIOR_COUNT))
