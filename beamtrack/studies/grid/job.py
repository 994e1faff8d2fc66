"""One run of a grid: described on the client, carried out on a worker."""

import importlib
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import metadata
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from beamtrack.blocks.learner import MODEL_FILE, Learner
from beamtrack.blocks.metrics import Metrics
from beamtrack.engine.result import Result
from beamtrack.engine.runs import choose_engine, run
from beamtrack.runtime.block_types import block_class, local_classes, type_name
from beamtrack.runtime.graph import Edge, Flowgraph
from beamtrack.studies.grid.named import files_in_text, user_modules
from beamtrack.studies.intervals import half_width
from beamtrack.studies.study_folder import content_digest
from beamtrack.support.cache import digest
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.exports import IMPORTED_AT_S
from beamtrack.support.plugins import search_also

RECORD_VERSION = 1
WORST_FRAMES = 600
_VERSION = metadata.version("beamtrack")
_NOT_FIGURES = ("wall_s", "processes", "engine", "interrupted", "format_version")
# The source digest of each user's module that this worker has imported.
_imported: dict[str, str | None] = {}


class GridJob(msgspec.Struct):
    """`files` and `modules` map data files and the user's modules to digests of their content.

    `models` holds each learner block's starting model, which therefore needs no shared disk.
    `named` has the digests of what free text names. That may be an output, so no worker checks it.
    `local` says that it has a class which only this process knows.
    """

    blocks: dict[str, tuple[str, dict[str, Any]]]
    connections: list[Edge]
    engine: str
    files: dict[str, str | None]
    modules: dict[str, str | None]
    module_path: list[str]
    models: dict[str, bytes]
    version: str
    keeps_curves: bool = False
    keeps_model: bool = False
    named: dict[str, str | None] = {}
    local: bool = False
    keeps_worst_pass: bool = False

    def key(self) -> str:
        """Equal for jobs that give the same record."""
        return digest(msgspec.structs.replace(self, module_path=[]))


class WorstPass(msgspec.Struct):
    """The scored pass with the highest mean loss; of a long one, the frames around the worst."""

    episode: int
    mean_loss_db: float
    frame: list[int]
    strongest: list[int]
    chosen: list[int]
    loss_db: list[float]


class Record(msgspec.Struct):
    """What came of a job: `figures` are the summary's numbers, or else there is an `error`.

    `passes` has the frames and the means of each pass, or of each group of passes in a long run.
    """

    figures: dict[str, int | float | None] = {}
    link: dict[str, float] = {}
    curve: dict[str, list[float]] = {}
    learning: dict[str, list[float]] = {}
    model: bytes = b""
    passes: dict[str, bytes] = {}
    warnings: list[str] = []
    decision_us: float | None = None
    wall_s: float = 0.0
    error: str | None = None
    format_version: int = RECORD_VERSION
    worst_pass: WorstPass | None = None

    def series(self, name: str) -> np.ndarray:
        """One of `passes`, as numbers."""
        return np.frombuffer(self.passes[name], "<f8")


def job_for(graph: Flowgraph, engine: str) -> GridJob:
    """The graph in one process and with learning in step, so that its seed fixes its result."""
    job = GridJob({}, graph.connections, choose_engine(graph, engine), {}, {}, [], {}, _VERSION)
    for name, (block, *_) in graph.nodes.items():
        kind, settings = type_name(block, {}), block.settings()
        job.local |= bool(local_classes(block))
        job.named |= {text: content_digest(path) for text, path in files_in_text(block).items()}
        if isinstance(block, Learner):
            settings["sync"] = True
            if block.model:
                settings["model"], job.models[name] = None, _read(block.model)
        job.blocks[name] = kind, settings
        for key, value in settings.items():
            if value is not None and isinstance(path := getattr(block, key), Path):
                job.files[value] = content_digest(path)
        for module, source in user_modules(block).items():
            job.modules[module] = content_digest(source)
            depth = module.count(".") + (source.stem == "__init__")
            job.module_path.append(str(source.parents[depth]))
    return job


def run_job(packed: bytes) -> bytes:
    """A packed GridJob to a packed Record. Whatever goes wrong is the record's error."""
    try:
        # What a user's block prints must not end up in the JSON.
        with redirect_stdout(sys.stderr), _unheard(), tempfile.TemporaryDirectory() as scratch:
            record = _carry_out(msgspec.msgpack.decode(packed, type=GridJob), Path(scratch))
    except (InputError, RunError) as error:
        record = Record(error=str(error))
    except (Exception, SystemExit) as error:
        record = Record(error=f"{type(error).__name__}: {error}")
    return msgspec.msgpack.encode(record)


@contextmanager
def _unheard() -> Iterator[None]:
    """Stop Python printing a run's warnings by itself: the runner tells them from its record."""
    logger, handler = logging.getLogger("beamtrack"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def _carry_out(job: GridJob, scratch: Path) -> Record:
    if job.version != _VERSION:
        raise RunError(f"the worker has beamtrack {_VERSION}, not {job.version}")
    for file, expected in job.files.items():
        if expected and content_digest(Path(file)) != expected:
            raise RunError(f"on the worker, {file} is missing or has changed")
    if not job.local:
        _import_modules(job)
    graph = Flowgraph(placement="single", connections=job.connections)
    for name, (kind, settings) in job.blocks.items():
        if name in job.models:
            settings["model"] = scratch / f"{name}.safetensors"
            settings["model"].write_bytes(job.models[name])
        cls = block_class(kind, {})
        if issubclass(cls, Metrics) and not job.keeps_curves:
            settings["passes_per_point"] = 1
        graph.add(name, cls(**settings))
    out = scratch / "run" if job.keeps_model else None
    result = run(graph, engine=job.engine, out=out, frames=job.keeps_worst_pass)
    if result.summary["interrupted"]:
        raise KeyboardInterrupt
    record = Record(_figures(result), result.find("link") or {}, wall_s=result.summary["wall_s"])
    record.warnings, record.decision_us = result.summary["warnings"], result.find("decision_us")
    curve = result.find("curve") or {}
    record.passes = {name: np.asarray(series, "<f8").tobytes() for name, series in curve.items()}
    if job.keeps_curves:
        record.curve, record.learning = (
            {name: series.tolist() for name, series in result.find(key).items()}
            for key in ("curve", "learning")
        )
    if out:
        record.model = _read(out / MODEL_FILE)
    if result.records is not None:
        record.worst_pass = _worst_pass(result.records)
    return record


def _worst_pass(records: np.ndarray) -> WorstPass | None:
    rows = np.flatnonzero((records["scored"] > 0) & np.isfinite(records["power_loss_db"]))
    if not len(rows):
        return None
    episodes, number = np.unique(records["episode"][rows], return_inverse=True)
    means_db = np.bincount(number, records["power_loss_db"][rows]) / np.bincount(number)
    worst = int(means_db.argmax())
    own = records[rows[number == worst]]
    width = min(len(own), WORST_FRAMES)
    first = int(np.convolve(own["power_loss_db"], np.ones(width), "valid").argmax())
    names = "frame", "strongest", "chosen", "power_loss_db"
    series = (own[name][first : first + width].tolist() for name in names)
    return WorstPass(int(episodes[worst]), float(f"{means_db[worst]:.9g}"), *series)


def _import_modules(job: GridJob) -> None:
    """A standing worker or a notebook may hold a module as it was before the last edit."""
    for folder in job.module_path:
        search_also(Path(folder))
    for name, expected in job.modules.items():
        if _imported.get(name) != expected:
            importlib.invalidate_caches()
            was_known = name in sys.modules
            module = importlib.import_module(name)
            source = Path(module.__file__ or "")
            if was_known and (name in _imported or source.stat().st_ctime > IMPORTED_AT_S):
                importlib.reload(module)
            _imported[name] = content_digest(source)
        if _imported[name] != expected:
            raise RunError(f"on the worker, the module {name!r} is not the one that was checked")


def _figures(result: Result) -> dict[str, int | float | None]:
    figures: dict[str, int | float | None] = {}
    for key, entry in result.summary.items():
        if key in _NOT_FIGURES:
            continue
        parts = entry.items() if isinstance(entry, dict) else [("", entry)]
        for part, value in parts:
            value = value.tolist() if hasattr(value, "tolist") else value
            if value is None or isinstance(value, int | float):
                figures[f"{key}.{part}" if part else key] = value if value is None else value + 0
    curve = result.find("curve") or {}
    for key in curve.keys() & figures.keys() - {"frames"}:
        figures.setdefault(f"{key}_ci95", half_width(curve[key], curve["frames"]))
    # A streamed run adds up its curve in pieces that depend on the clock, which moves last bits.
    return {k: float(f"{v:.9g}") if isinstance(v, float) else v for k, v in sorted(figures.items())}
