"""What the bench plays: bundled cases, random worlds, a user's traces, and two kinds of report."""

import importlib.util
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from beamtrack.readers.sweeps import read_sweeps
from beamtrack.readers.tables import split_array_name
from beamtrack.studies.bench import worlds
from beamtrack.studies.study_folder import content_digest
from beamtrack.support.cache import digest
from beamtrack.support.errors import InputError, unknown

log = logging.getLogger(__name__)

DATA_VARIABLE = "BEAMTRACK_DEEPSENSE"
MAX_TRACES = 100
TRAIN_FRACTION = 0.7
# Raise a version with any change that moves a case's figures for a policy that has not changed.
TRACE_VERSION = 2
COLD, ALL_WORLDS, USERS = "-cold", "worlds", "users"
USER_COUNTS = 1, 2, 4, 8, 16, 32
# A simulated case has at least so many passes for each user, so that most of it has them all.
PASSES_A_USER = 10
WORLDS, MAX_WORLDS = 10, 1000
_ON_TRACES = {"train_fraction": TRAIN_FRACTION, "rate": "adaptive"}
_TABLES = (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt", ".xlsx", ".gz")

REPORTS: dict[str, dict[str, Any]] = {
    "exact": {},
    "real": {"report_error_db": 1, "report": "nr", "report_delay_frames": 1},
}


class Case(NamedTuple):
    """A flowgraph with settings. A trace's `version` ends in a digest of its files.

    A random world has a `family`, a `description`, and its beams' `angles`, which rivals are told.
    `users` is set in a series over their count. A case that `predicts` has wide beams and no scans.
    """

    name: str
    version: str
    flowgraph: str
    settings: dict[str, Any]
    is_cold: bool = False
    family: str | None = None
    description: str | None = None
    angles: list[Any] | None = None
    has_stations: bool = False
    users: int | None = None
    predicts: bool = False

    @property
    def is_measured(self) -> bool:
        return self.flowgraph == "trace"

    @property
    def series(self) -> str:
        """The name without a world's number or a count of users."""
        return self.name.rpartition("/")[0] if self.family or self.users else self.name

    @property
    def is_held_out(self) -> bool:
        return self.family is not None and worlds.is_held_out(self.family)

    def from_cold(self) -> "Case":
        """The same with no site map, or with every pass scored and none to calibrate on."""
        changed = {"train_fraction": 0} if self.is_measured else {"policy.cold": True}
        name = self.name.replace("/", COLD + "/") if self.family else self.name + COLD
        return self._replace(name=name, settings=self.settings | changed, is_cold=True)

    def with_users(self, count: int) -> "Case":
        settings = {"rate": "adaptive"} | self.settings | {"users": count}
        if "episodes" in settings:
            settings["episodes"] = max(settings["episodes"], PASSES_A_USER * count)
        return self._replace(name=f"{self.name}-{USERS}/{count}", settings=settings, users=count)


BUNDLED = {
    name: Case(name, "1", name, {"episodes": passes})
    for name, passes in {"markov": 200, "highway": 200, "urban": 200, "sionna-canyon": 60}.items()
}
TURNED = Case("highway-turned", "1", "highway", {"episodes": 200, "channel.map_error_deg": 3})
_OF_STATIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "corridor": ("corridor", {"episodes": 100}),
    "corridor-swept": ("corridor", {"episodes": 100, "survey": "sweeps"}),
    "corridor-60ms": ("corridor", {"episodes": 100, "interruption_s": 0.06}),
    "corridor-turned": ("corridor", {"episodes": 100, "channel.map_error_deg": 3}),
    "crowd": ("crowd", {"episodes": 30}),
    "sionna-street": ("sionna-street", {"episodes": 60}),
}
WITH_STATIONS = {
    name: Case(name, "1", *case, has_stations=True) for name, case in _OF_STATIONS.items()
}
# Only the station's beam is predicted, so the UE has one antenna, and no blocker takes its time.
_BLOCKS_ALONE: dict[str, Any] = {
    "users": 1,
    "episodes": 20,
    "channel.scans": False,
    "tx_power_dbm": 15,
}
_BLOCKS_ALONE |= {"channel.ue_array": [1, 1], "ue_beams": [1, 1], "channel.blockage_probability": 0}
_BLOCKS_ALONE |= {"report": "all", "report_error_db": 0, "report_delay_frames": 0}
PREDICTED = {
    name: Case(name, "1", "wide-beams", _BLOCKS_ALONE | more, predicts=True)
    for name, more in (
        ("narrow-from-wide", {}),
        ("narrow-from-wide-turned", {"channel.map_error_deg": 3}),
    )
}
_NAMED = BUNDLED | {TURNED.name: TURNED} | WITH_STATIONS | PREDICTED


def find_cases(names: Sequence[str], data: Path | None, count: int = WORLDS) -> list[Case]:
    """The named cases, or the usual ones. A name may also be a trace's file, or a folder.

    A family's name gives its first `count` worlds, and "grids/3" one of them. "NAME-users" gives
    a case for each count of users, and "users" is "highway-users".
    """
    if not 1 <= count <= MAX_WORLDS:
        raise InputError(f"a family has from 1 to {MAX_WORLDS} worlds, not {count}")
    if data is None and os.environ.get(DATA_VARIABLE):
        data = Path(os.environ[DATA_VARIABLE])
    names = [f"highway-{USERS}" if name == USERS else name for name in names]
    ours = {*_NAMED, *worlds.NAMES, ALL_WORLDS}
    is_searched = not (
        names and all(_parts(name.removesuffix(f"-{USERS}"))[0] in ours for name in names)
    )
    files = _trace_files(data.expanduser()) if data and is_searched else {}
    found: list[Case] = []
    if not names:
        found += [case for case in BUNDLED.values() if _is_installed(case.name)]
        if data is None:
            log.info("no measured case: give --data a folder of traces, or set %s", DATA_VARIABLE)
        else:
            found += _usable(files, data)
        found += [TURNED, *(case.from_cold() for case in found)]
        found += [case for case in WITH_STATIONS.values() if _is_installed(case.name)]
        found.append(WITH_STATIONS["corridor"].from_cold())
    for name in dict.fromkeys(names):
        found += _named(name, files, count)
    taken = [case.name for case in found]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"two cases are named {twice[0]!r}; rename a file, or leave one out")
    return found


def _parts(name: str) -> tuple[str, bool, int | None]:
    """A name's stem, whether it asks for a cold start, and any world's number."""
    stem, _, number = name.partition("/")
    if not (number.isdecimal() and len(number) < 10 and stem.removesuffix(COLD) in worlds.NAMES):
        stem, number = name, ""
    return stem.removesuffix(COLD), stem.endswith(COLD), int(number) if number else None


def _named(name: str, files: dict[str, tuple[Path, Path | None]], count: int) -> list[Case]:
    stem, is_cold, number = _parts(name)
    path = Path(name).expanduser()
    if name in files and name not in _NAMED:
        return [_trace(name, *files[name])]
    file = split_array_name(path)[0]
    if stem not in _NAMED and name and file.exists():
        is_folder = path.is_dir()
        if is_folder and (traces := _trace_files(path)):
            return _usable(traces, path)
        if not is_folder:
            return [_trace(_name_of(file), path, _passes_beside(file))]
    if name.endswith(f"-{USERS}"):
        alone = _named(name.removesuffix(f"-{USERS}"), files, count)
        if any(case.family or case.predicts or case.users for case in alone):
            raise InputError(f"{name}: only a site or a trace can be played with several users")
        return [case.with_users(users) for case in alone for users in USER_COUNTS]
    if stem == ALL_WORLDS:
        found = [_world(f, n) for f in worlds.NAMES if _is_installed(f) for n in range(count)]
        return [*(found * (not is_cold)), *(case.from_cold() for case in found)]
    if stem in _NAMED:
        found = [_NAMED[stem]]
    elif stem in files:
        found = [_trace(stem, *files[stem])]
    elif stem in worlds.NAMES:
        found = [_world(stem, n) for n in (range(count) if number is None else [number])]
    elif name and path.is_dir():
        return _usable({}, path)
    else:
        raise InputError(unknown("case", name, [*_NAMED, *files, USERS, ALL_WORLDS, *worlds.NAMES]))
    return [case.from_cold() if is_cold else case for case in found]


def _world(family: str, number: int) -> Case:
    settings, angles, description = worlds.world_files(family, number)
    plain = f"{family}/{number}", str(worlds.WORLD_VERSION), "trace", settings | _ON_TRACES
    return Case(*plain, family=family, description=description, angles=angles)


def _is_installed(name: str) -> bool:
    if name.startswith("sionna") and importlib.util.find_spec("sionna") is None:
        log.warning("the case %s is left out, since Sionna is not installed", name)
        return False
    return True


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _name_of(powers: Path) -> str:
    stem = _stem(powers)
    return powers.absolute().parent.name if stem == "powers" else stem.removesuffix("_powers")


def _tables_in(folder: Path) -> list[Path]:
    return [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _TABLES and path.is_file() and not path.name.startswith(".")
    ]


def _passes_beside(powers: Path) -> Path | None:
    stem = _stem(powers)
    wanted = "passes" if stem == "powers" else f"{_name_of(powers)}_passes"
    return next((path for path in _tables_in(powers.parent) if _stem(path) == wanted), None)


def _candidates(folder: Path) -> Iterator[Path]:
    """Each table in the folder, and in each folder below it the one named after that folder."""
    for path in _tables_in(folder):
        if _stem(path).rpartition("_")[2] != "passes":
            yield path
    for inner in sorted(path for path in folder.iterdir() if path.is_dir()):
        yield from (p for p in _tables_in(inner) if _name_of(p).lower() == inner.name.lower())


def _trace_files(folder: Path) -> dict[str, tuple[Path, Path | None]]:
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder} of traces")
    files: dict[str, tuple[Path, Path | None]] = {}
    for powers in _candidates(folder):
        if len(files) == MAX_TRACES:
            raise InputError(f"{folder} holds more than {MAX_TRACES} traces; name some with --case")
        name = _name_of(powers)
        files[powers.name if name in files or name in _NAMED else name] = (
            powers,
            _passes_beside(powers),
        )
    return files


def _usable(files: dict[str, tuple[Path, Path | None]], folder: Path) -> list[Case]:
    cases = []
    for name, (powers, passes) in files.items():
        try:
            cases.append(_trace(name, powers, passes))
        except InputError as error:
            log.warning("%s is left out: %s", powers.name, error)
    if not cases:
        raise InputError(f"{folder} holds no trace that the bench can use")
    return cases


def _trace(name: str, powers: Path, passes: Path | None) -> Case:
    sweeps = read_sweeps(powers, passes)
    if len(sweeps.lengths) < 2:
        raise InputError(
            f"{powers.name} is a single pass, and the bench needs some to calibrate on and others "
            f"to score; give it a pass column, or a file {name}_passes beside it"
        )
    files = {"powers": powers, **({"passes": passes} if passes else {})}
    content = digest([content_digest(path) for path in files.values()])[:8]
    settings = {key: str(path.absolute()) for key, path in files.items()}
    version = f"{TRACE_VERSION}-{content}"
    return Case(name, version, "trace", settings | _ON_TRACES, has_stations=bool(sweeps.stations))
