"""A pair of steered arrays that shares no code with beamtrack, and keeps its own score.

Each end is an array of half-wavelength spacing, with errors in its weights and in each beam's gain.
Both ends move or turn, also while they are read. A reading is in whole dBm, has 0.5 to 1 dB of
error, and takes 5 ms. Time is virtual: the kit stands in for the `time` module, and the pair that
is held during a `sleep` carries data. A seed draws a world from one of the families:

    walk      63 beams of 4° to 8° at each end, 25 to 40 dB of SNR, 4 to 14°/s with pauses
    still     neither end moves
    turn      one move in five is at 40 to 90°/s
    weak      12 to 18 dB of SNR, so that the side lobes are under the noise
    blocked   the direct path falls by 20 to 30 dB for 2 to 8 s, every 15 to 40 s. A reflection,
              5 to 12 dB down, lies elsewhere at both ends
    absent    there is no signal for the first 10 to 40 s
    planar    7 × 9 beams at each end, which move in azimuth and elevation
    unheard   readings under 3 to 8 dB of SNR are None, and so are 3% of the others
    unequal   32 to 128 beams at the transmitter, and 8 to 24 at the receiver
    narrow    beams of 2° to 3°
    untold    as planar, but `shapes` does not say so
    flaky     2% of the calls return NaN or raise
    mixed     turn, blocked and unheard together, at 20 to 30 dB, with a planar receiver
"""

import math

import numpy as np

FAMILIES = (
    *("walk", "still", "turn", "weak", "blocked", "absent", "planar"),
    *("unheard", "unequal", "narrow", "untold", "flaky", "mixed"),
)
SLOT_S, FRAME_S, NOISE_DBM = 5e-3, 0.25, -85.0
# The beams' reach in azimuth and elevation, and the share of it that the paths use.
REACH_DEG, USED = np.array([45.0, 25.0]), 0.8


class Array:
    """`shape` is the beams' rows and columns, and `elements` the antennas'."""

    def __init__(self, rng, shape, elements):
        self.shape, self.elements, self.beams = shape, elements, shape[0] * shape[1]
        down, across = np.divmod(np.arange(elements[0] * elements[1]), elements[1])
        self._places = np.pi * np.array([across, down])
        azimuths = np.linspace(-REACH_DEG[0], REACH_DEG[0], shape[1])
        elevations = np.linspace(-REACH_DEG[1], REACH_DEG[1], shape[0]) * (shape[0] > 1)
        aims = np.array([(azimuth, up) for up in elevations for azimuth in azimuths])
        weights = self._steering(aims).conj() / len(across)
        weights *= np.exp(1j * rng.normal(0, rng.uniform(0.1, 0.3), weights.shape))
        ripple_db = rng.normal(0, rng.uniform(0.2, 0.7), (self.beams, 1))
        self._weights = weights * 10 ** (ripple_db / 20)

    def _steering(self, angles_deg):
        return np.exp(1j * np.sin(np.radians(angles_deg)) @ self._places)

    def gains(self, angles_deg, beams=slice(None)):
        """[paths, beams], linear."""
        return np.abs(self._steering(angles_deg) @ self._weights[beams].T) ** 2


class Route:
    """An end's view of the other: it goes to a random direction, and often pauses there."""

    def __init__(self, rng, seconds, is_still, fast_share):
        times_s, corners = [0.0], [rng.uniform(-USED, USED, 2) * REACH_DEG]
        while times_s[-1] < seconds and not is_still:
            goal = rng.uniform(-USED, USED, 2) * REACH_DEG
            speed = rng.uniform(40, 90) if rng.random() < fast_share else rng.uniform(4, 14)
            arrival_s = times_s[-1] + max(np.abs(goal - corners[-1])) / speed
            times_s += [arrival_s, arrival_s + (rng.uniform(1, 5) if rng.random() < 0.5 else 1e-3)]
            corners += [goal, goal]
        self._times_s, self._corners = np.array(times_s), np.array(corners).T.copy()

    def at(self, time_s):
        return [np.interp(time_s, self._times_s, axis) for axis in self._corners]


class PairKit:
    def __init__(self, family="walk", seed=0, seconds=600.0, beams=63):
        assert family in FAMILIES
        rng, self._rng = np.random.default_rng([FAMILIES.index(family), seed]).spawn(2)
        self.tx, self.rx = (_array(rng, family, end, beams) for end in ("tx", "rx"))
        is_told = family != "untold"
        self.shapes = [e.shape if e.shape[0] > 1 and is_told else None for e in (self.tx, self.rx)]
        snr_db = {"weak": (12, 18), "mixed": (20, 30)}.get(family, (25, 40))
        self.snr_db, self._error_db = rng.uniform(*snr_db), rng.uniform(0.5, 1.0)
        is_blocked, is_deaf = family in ("blocked", "mixed"), family in ("unheard", "mixed")
        motion = seconds, family == "still", 0.2 * (family in ("turn", "mixed"))
        paths = range(1 + is_blocked)
        self._routes = [[Route(rng, *motion) for _ in paths] for _ in ("tx", "rx")]
        self.paths_db = np.array([0.0, -rng.uniform(5, 12)])[: len(paths)]
        # Each is a start, an end, and the fall of the direct path.
        self.blockages = [(-1.0, rng.uniform(10, 40), 200.0)] if family == "absent" else []
        start_s = 0.0
        while is_blocked and (start_s := start_s + rng.uniform(15, 40)) < seconds:
            self.blockages.append((start_s, start_s + rng.uniform(2, 8), rng.uniform(20, 30)))
        self._heard_db, self._lost = (rng.uniform(3, 8), 0.03) if is_deaf else (-math.inf, 0.0)
        self._faults = 0.02 * (family == "flaky")
        self.now_s, self.pair, self.readings = 0.0, [0, 0], 0
        # For each frame: the pair held, and its loss against the best pair as its data begin.
        self.held, self.loss_db = [], []

    def snr(self, tx=slice(None), rx=slice(None)):
        """The truth now, [tx, rx], linear."""
        levels_db = self.snr_db + self.paths_db
        levels_db[0] -= sum(db for start, end, db in self.blockages if start <= self.now_s < end)
        sent, taken = (
            end.gains(np.array([route.at(self.now_s) for route in routes]), beams)
            for end, routes, beams in zip((self.tx, self.rx), self._routes, (tx, rx), strict=True)
        )
        return (sent.T * 10 ** (levels_db / 10)) @ taken

    def mean_loss_db(self, first=0):
        """Over the frames in which there was a signal."""
        return float(np.nanmean(self.loss_db[first:]))

    def set_beam(self, index):
        self._set(0, index, self.tx.beams)

    def set_rx_beam(self, index):
        self._set(1, index, self.rx.beams)

    def read_power_db(self):
        snr = self.snr(*([beam] for beam in self.pair)).item()
        self.now_s, self.readings = self.now_s + SLOT_S, self.readings + 1
        if self._rng.random() < self._faults:
            return math.nan
        level_db = 10 * math.log10(1 + snr) + self._rng.normal(0, self._error_db)
        if level_db < self._heard_db or self._rng.random() < self._lost:
            return None
        return float(round(NOISE_DBM + level_db))

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        snr = self.snr()
        loss_db = 10 * math.log10(snr.max() / snr[*self.pair])
        self.loss_db.append(loss_db if snr.max() > 1e-6 else math.nan)
        self.held.append(tuple(self.pair))
        self.now_s += seconds

    def _set(self, end, index, beams):
        assert 0 <= index < beams
        if self._rng.random() < self._faults:
            raise TimeoutError("the array did not answer")
        self.pair[end] = index


def _array(rng, family, end, beams):
    if family in ("planar", "untold") or (family, end) == ("mixed", "rx"):
        return Array(rng, (7, 9), rng.integers(4, 9, 2))
    if family == "unequal":
        beams = rng.integers(32, 129) if end == "tx" else rng.integers(8, 25)
        return Array(rng, (1, int(beams)), (1, min(rng.integers(12, 25), beams)))
    elements = rng.integers(32, 49) if family == "narrow" else rng.integers(12, 25)
    return Array(rng, (1, beams), (1, min(elements, beams)))
