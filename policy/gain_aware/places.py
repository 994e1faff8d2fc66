"""States from calibration sweeps: where the main lobe points, and which way it moves."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from beamtrack.phy.survey import SiteMap
from beamtrack.phy.units import to_db

# The top share of a sweep's contrast that counts as its main lobe.
_LOBE = 0.4
_DIRECTION_FRAMES = 4.0
_LEAST_DIRECTION_SHARE = 0.05
_LABEL_SPREAD = 0.45


@dataclass(frozen=True)
class Places:
    """A grid of places across the beams, once for each direction of travel seen.

    State lane * count + place is that place on that lane. position: [frames], in places.
    """

    count: int
    lanes: int
    position: np.ndarray
    lane: np.ndarray
    lengths: np.ndarray

    def layout(self) -> dict[str, np.ndarray]:
        lane, place = np.divmod(np.arange(self.lanes * self.count), self.count)
        return {"lane": lane, "place": place}

    def site_map(self, mean_db: np.ndarray, spread_db: np.ndarray) -> SiteMap:
        """From tables of [places, beams], which the lanes share."""
        mean_db, spread_db = (np.tile(table, (self.lanes, 1)) for table in (mean_db, spread_db))
        return SiteMap(
            mean_db=mean_db, spread_db=spread_db, start=self.start(), name="places", **self.layout()
        )

    def log_likelihoods(self) -> list[np.ndarray]:
        """Each pass as evidence for a learner."""
        states = self.layout()
        distance = (self.position[:, None] - states["place"]) / _LABEL_SPREAD
        values = -0.5 * distance**2 - 10.0 * (self.lane[:, None] != states["lane"])
        values = np.maximum(values - values.max(axis=1, keepdims=True), -80).astype(np.float32)
        return np.split(values, np.cumsum(self.lengths)[:-1])

    def start(self) -> np.ndarray:
        """Where passes begin: near where these did, and now and then anywhere."""
        states, first = self.layout(), np.cumsum(self.lengths) - self.lengths
        distance = (self.position[first, None] - states["place"]) / max(self.count / 32, 0.5)
        near = (self.lane[first, None] == states["lane"]) / (1 + distance**2 / 3) ** 2
        start = (near / near.sum(axis=1, keepdims=True)).sum(axis=0) + 0.5 / near.shape[1]
        return np.asarray(start / start.sum())

    def steps(self) -> np.ndarray:
        """[states, states]: moves that assume the same steps, smoothed, all along a lane."""
        within = np.diff(np.repeat(np.arange(len(self.lengths)), self.lengths)) == 0
        offsets = np.arange(1 - self.count, self.count)
        index = np.arange(self.count) - np.arange(self.count)[:, None] + self.count - 1
        moves = np.zeros((self.lanes, self.count, self.lanes, self.count))
        for lane in range(self.lanes):
            seen = np.diff(self.position)[within & (self.lane[:-1] == lane)]
            counts = np.bincount(np.rint(seen).astype(int) - offsets[0], minlength=len(offsets))
            width = 0.6 + 0.25 * np.abs(seen).sum() / max(len(seen), 1)
            kernel = gaussian_filter1d(counts + 0.5 * (offsets == 0), width)[index] + 1e-12
            for following in range(self.lanes):
                moves[lane, :, following] = kernel * (1.0 if following == lane else 0.05)
        flat = moves.reshape(self.lanes * self.count, -1)
        return np.asarray(flat / flat.sum(axis=1, keepdims=True))


def find_places(gain: np.ndarray, lengths: np.ndarray, states: int, directions: bool) -> Places:
    """`gain` is [frames, beams], linear. At most `states` states are made."""
    positions, headings = [], []
    for sweeps in np.split(gain, np.cumsum(lengths)[:-1]):
        position = _without_strays(lobe_centres(to_db(sweeps)))
        positions.append(position)
        slope = gaussian_filter1d(position, _DIRECTION_FRAMES, order=1, mode="nearest")
        # Where the lobe hardly moves, the pass's overall direction decides.
        headings.append(slope + 0.3 * slope.mean() < 0)
    backwards = np.concatenate(headings)
    both = directions and _LEAST_DIRECTION_SHARE < backwards.mean() < 1 - _LEAST_DIRECTION_SHARE
    lanes, beams = 1 + both, gain.shape[1]
    count = min(states // lanes, 2 * beams - 1)
    apart = max(beams - 1, 1) / max(count - 1, 1)
    return Places(count, lanes, np.concatenate(positions) / apart, backwards * both, lengths)


def lobe_centres(gain_db: np.ndarray) -> np.ndarray:
    """The centre of mass of the run of beams around the best one."""
    peak = gain_db.max(axis=1, keepdims=True)
    height = gain_db - peak + _LOBE * (peak - np.median(gain_db, axis=1, keepdims=True)) + 1e-6
    run = np.cumsum(height <= 0, axis=1)
    own = run == np.take_along_axis(run, gain_db.argmax(axis=1)[:, None], axis=1)
    weight = np.maximum(height, 0) * own
    return np.asarray(weight @ np.arange(gain_db.shape[1]) / weight.sum(axis=1))


def _without_strays(position: np.ndarray) -> np.ndarray:
    """A lone sweep whose best beam is far off, in a blockage say, is put back on the track."""
    track = median_filter(position, 5, mode="nearest")
    usual_step = np.median(np.abs(np.diff(position, prepend=position[0])))
    return np.where(np.abs(position - track) > 2 + 2 * usual_step, track, position)
