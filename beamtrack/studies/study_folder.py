"""The folder of a long piece of work, which the same command takes up again."""

import functools
import hashlib
import importlib
import itertools
import logging
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import msgspec
from filelock import FileLock, Timeout

from beamtrack.readers.tables import split_array_name
from beamtrack.support.errors import InputError
from beamtrack.support.files import as_json, write_whole

log = logging.getLogger(__name__)

MANIFEST_VERSION = 1
MANIFEST, PROGRESS, _LOCK = "study.json", ".progress", ".lock"
_ADVICE = "choose another folder, or give --overwrite"
# Entries of an identity that a release derives from the request, and may derive otherwise.
_DERIVED = ("beamtrack version", "engine", "flowgraph")
# A file in `progress` with this suffix notes what was asked for, and holds no number.
_MARK = ".done"
# Those whose code can change a number.
_PACKAGES = (
    *("blocks", "channel", "engine", "flowgraphs", "learning", "phy", "policy", "radio"),
    *("readers", "runtime", "studies", "support"),
)


class _Manifest(msgspec.Struct):
    format_version: int
    status: str
    identity: dict[str, Any]
    files: list[str] = []
    release: str = ""


def content_digest(path: Path) -> str | None:
    """Of a file, or of all the files in a folder; None if there is neither."""
    table, part = split_array_name(path)
    if part and (whole := content_digest(table)):
        return hashlib.sha256(f"{whole}:{part}".encode()).hexdigest()
    try:
        if path.is_dir():
            files = sorted(file for file in path.rglob("*") if file.is_file())
            parts = [(str(file.relative_to(path)), content_digest(file)) for file in files]
            return hashlib.sha256(repr(parts).encode()).hexdigest()
        if not path.is_file():
            return None
        facts = path.stat()
        return _file_digest(path, (facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


@functools.lru_cache(maxsize=4096)
def _file_digest(path: Path, _stamp: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def _release() -> str:
    """A digest of our source and bundled files, which can change while the version does not."""
    parts = []
    for package in sorted(_PACKAGES):
        for folder in importlib.import_module(f"beamtrack.{package}").__path__:
            files = [f for f in Path(folder).rglob("*") if f.suffix in (".py", ".yaml", ".csv")]
            parts += [content_digest(file) for file in sorted(files)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _differs(ours: Any, theirs: Any) -> bool:
    """Between releases, where an entry that only one of them knows says nothing."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return any(_differs(ours[key], theirs[key]) for key in ours.keys() & theirs.keys())
    return bool(ours != theirs)


class StudyFolder:
    """Claims `target` for the work that `identity` describes, and refuses to mix it with other.

    Unfinished work goes into `progress`. Earlier results stay until `finish` replaces them.
    `names` are result files that must not be overwritten unasked. `overwrite` starts afresh,
    unless this very work was cut short there: then the same command still resumes it.

    The same work by another release is taken up too. Its results are copied to `earlier-N`, and
    its numbers are made again, so that no table mixes two releases.
    """

    def __init__(
        self, target: Path, identity: Mapping[str, Any], names: Collection[str], overwrite: bool
    ) -> None:
        self.path = target.expanduser().absolute()
        self.progress = self.path / PROGRESS
        self._target = target
        whole = {**identity, "beamtrack version": metadata.version("beamtrack")}
        plain = msgspec.json.decode(as_json(whole))
        self._manifest = _Manifest(MANIFEST_VERSION, "running", plain, release=_release())
        self._lock = FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(blocking=False)
            try:
                self._claim(names, overwrite)
            except BaseException:
                self._lock.release()
                raise
        except Timeout as error:
            raise InputError(f"another command is working in {target}") from error
        except OSError as error:
            raise InputError(f"cannot use {target} as a folder: {error.strerror}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Work that got nowhere must not stand in the way of a corrected command.
        if self._manifest.status == "running" and not self._manifest.files:
            with suppress(OSError):
                self.progress.rmdir()
                (self.path / MANIFEST).unlink()
        self._lock.release()

    def finish(self, files: Mapping[str, bytes]) -> None:
        """Write the results, and remove those of earlier work that they do not replace."""
        for name, content in files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            write_whole(self.path / name, content)
        for stale in self._present(set(self._manifest.files) - files.keys()):
            (self.path / stale).unlink()
        self._manifest.status, self._manifest.files = "finished", list(files)
        write_whole(self.path / MANIFEST, as_json(self._manifest))

    def _claim(self, names: Collection[str], overwrite: bool) -> None:
        earlier = self._earlier()
        if earlier is None:
            if not overwrite and any((self.path / name).exists() for name in (MANIFEST, *names)):
                raise InputError(f"{self._target} already holds other results; {_ADVICE}")
            resumes = False
        else:
            ours, theirs = self._manifest.identity, earlier.identity
            changed = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            is_older = earlier.release != self._manifest.release or "beamtrack version" in changed
            if is_older:
                asked = [key for key in changed if key in ours and key in theirs]
                changed = [k for k in asked if k not in _DERIVED and _differs(ours[k], theirs[k])]
                if ours.get("--set") != theirs.get("--set"):
                    changed.append("--set")
            if changed and not overwrite:
                raise InputError(
                    f"{self._target} holds the results of other work "
                    f"(not the same {changed[0]}); {_ADVICE}"
                )
            resumes = not changed and (not overwrite or earlier.status == "running")
            self._manifest.files = earlier.files
            if resumes and is_older:
                self._set_aside(earlier)
            elif resumes:
                self._manifest.status = earlier.status
        if not resumes and self.progress.exists():
            shutil.rmtree(self.progress)
        self.progress.mkdir(exist_ok=True)
        write_whole(self.path / MANIFEST, as_json(self._manifest))

    def _set_aside(self, earlier: _Manifest) -> None:
        """Keep all that another release left, and go on with only its marks."""
        names = (self.path / f"earlier-{number}" for number in itertools.count(1))
        kept = next(path for path in names if not path.exists())
        (kept / PROGRESS).mkdir(parents=True)
        for name in self._present([MANIFEST, *earlier.files]):
            (kept / name).parent.mkdir(exist_ok=True)
            shutil.copy2(self.path / name, kept / name)
        for file in list(self.progress.glob("*")):
            (shutil.copy2 if file.suffix == _MARK else shutil.move)(file, kept / PROGRESS)
        log.warning(
            "%s was made by another release of beamtrack, so its numbers are made again; "
            "the earlier ones are kept in %s",
            self._target,
            kept.name,
        )

    def _present(self, names: Collection[str]) -> list[str]:
        """Those that are files in the folder or one below it. A manifest could name any path."""
        files = (file for file in [*self.path.glob("*"), *self.path.glob("*/*")] if file.is_file())
        return [name for f in files if (name := f.relative_to(self.path).as_posix()) in names]

    def _earlier(self) -> _Manifest | None:
        try:
            found = msgspec.json.decode((self.path / MANIFEST).read_bytes(), type=_Manifest)
        except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            return None
        return found if found.format_version == MANIFEST_VERSION else None
