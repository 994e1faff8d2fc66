"""One transmitter and one set of receivers of a DeepMIMO scenario."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from beamtrack.readers.deepmimo_files import PointSet, matrix_path, read_description, read_matrix
from beamtrack.support.errors import InputError

PER_PATH = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el", "inter")
_MOST_LISTED = 24


class Scenario:
    """transmitter: its set's id, or that and its index there. receivers: their set's id.

    Either may be None where there is no choice. Sets that also transmit are base stations, and
    are taken as receivers only by their id.
    """

    def __init__(
        self, folder: Path, transmitter: int | tuple[int, int] | None, receivers: int | None
    ) -> None:
        self.folder = folder
        described = read_description(folder)
        self.carrier_hz = described.rt_params.frequency
        self.tracer = described.rt_params.raytracer_name
        sets = sorted(described.txrx_sets.values(), key=lambda own: own.id)
        senders = [own for own in sets if own.is_tx and own.num_points > 0]
        listeners = [own for own in sets if own.is_rx]
        if not (senders and listeners):
            raise InputError(f"{folder}: params.json lists no transmitter, or no receivers")
        self.receivers = self._chosen_set(listeners, receivers, (senders[0].id, 0))
        self.transmitter = self._chosen_transmitter(senders, transmitter)

    def __str__(self) -> str:
        return f"{self.folder.name}, transmitter {list(self.transmitter)}"

    @functools.cached_property
    def bs_position_m(self) -> tuple[float, float, float]:
        x, y, z = self._positions("tx_pos", self.transmitter, self.receivers)[0].tolist()
        return x, y, z

    @functools.cached_property
    def positions_m(self) -> np.ndarray:
        """[receivers, 3]"""
        return self._positions("rx_pos", self.transmitter, self.receivers)

    def key(self) -> object:
        """Changes with the files. They are too large to be hashed for each run."""
        paths = [self._path(name) for name in ("tx_pos", "rx_pos", *PER_PATH)]
        return self.tracer, [_stamp(path) for path in paths]

    def paths(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """[rows, paths] for each of `PER_PATH`, with a power of NaN where there is no path.

        power: dB, for 0 dBW sent. phase: degrees. delay: seconds. aod, aoa: degrees, pointing
        away from that end; az is from +x towards +y, and el from +z. inter: 0 for the direct path.
        """
        found: dict[str, np.ndarray] = {}
        for name in PER_PATH:
            path = self._path(name)
            values = read_matrix(path, name)
            width = found["power"].shape[1:] if found else values.shape[1:2]
            if values.ndim != 2 or values.shape != (len(self.positions_m), *width):
                raise InputError(
                    f"{path}: its shape {values.shape} is not that of the {len(self.positions_m):,}"
                    " receivers by the paths in the power's file"
                )
            found[name] = values[rows].astype(np.float64)
            if not np.isfinite(found[name][found["power"] > -np.inf]).all():
                raise InputError(f"{path}: a path that has a power has no finite {name}")
        return found

    def _path(self, name: str) -> Path:
        return matrix_path(self.folder, name, self.transmitter, self.receivers)

    def _positions(self, name: str, transmitter: tuple[int, int], receivers: int) -> np.ndarray:
        return _read_positions(_stamp(matrix_path(self.folder, name, transmitter, receivers)), name)

    def _place(self, name: str, transmitter: tuple[int, int], receivers: int) -> str:
        """For a list of choices, of which a user may have kept the files of only some."""
        try:
            return extent(self._positions(name, transmitter, receivers))
        except InputError:
            return "no readable position"

    def _chosen_set(self, sets: list[PointSet], wanted: int | None, sender: tuple[int, int]) -> int:
        users = [own for own in sets if not own.is_tx] or sets
        if wanted is None and len(users) == 1:
            return users[0].id
        if wanted is not None and wanted in [own.id for own in sets]:
            return wanted
        listed = [
            f"{own.id} ({own.name}: {self._place('rx_pos', sender, own.id)})"
            for own in users[:_MOST_LISTED]
        ]
        fault = "has several sets of receivers" if wanted is None else f"has no receivers {wanted}"
        raise InputError(f"{self.folder}: {fault}; set receivers to {_either(listed, len(users))}")

    def _chosen_transmitter(
        self, sets: list[PointSet], wanted: int | tuple[int, int] | None
    ) -> tuple[int, int]:
        number, index = wanted if isinstance(wanted, tuple) else (wanted, None)
        named = [own for own in sets if number in (None, own.id)]
        points = sum(own.num_points for own in named)
        if (points == 1) if index is None else (index < points):
            return named[0].id, index or 0
        every = [(own.id, at) for own in sets for at in range(min(own.num_points, _MOST_LISTED))]
        listed = [
            f"{list(each)} ({self._place('tx_pos', each, self.receivers)})"
            for each in every[:_MOST_LISTED]
        ]
        fault = "has several transmitters" if named and index is None else "has no such transmitter"
        count = sum(own.num_points for own in sets)
        raise InputError(f"{self.folder}: {fault}; set transmitter to {_either(listed, count)}")


def extent(positions_m: np.ndarray) -> str:
    spans = zip("xyz", positions_m.min(axis=0), positions_m.max(axis=0), strict=True)
    return ", ".join(
        f"{axis} = {low:g}" + (f" to {high:g}" if high > low else "") for axis, low, high in spans
    )


def _either(listed: Sequence[str], count: int) -> str:
    more = [f"one of {count - len(listed)} more"] if count > len(listed) else []
    return " or ".join([*listed, *more])


def _stamp(path: Path) -> tuple[str, int, int, int]:
    facts = path.stat()
    return str(path), facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


@functools.lru_cache(maxsize=4)
def _read_positions(stamp: tuple[str, int, int, int], name: str) -> np.ndarray:
    values = np.atleast_2d(read_matrix(Path(stamp[0]), name))
    if values.shape[1:] != (3,) or not values.size or not np.isfinite(values).all():
        raise InputError(f"{stamp[0]}: is not a list of finite x, y, z positions")
    return values.astype(np.float64)
