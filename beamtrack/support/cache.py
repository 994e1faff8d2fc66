"""Results kept in the user's cache folder, under a key of everything that affects them."""

import atexit
import functools
import hashlib
import logging
import os
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, cast

import msgspec
import numpy as np
import platformdirs

from beamtrack.support.errors import RunError
from beamtrack.support.files import replacing

log = logging.getLogger(__name__)

Arrays = dict[str, np.ndarray]
_PATIENCE_S = 15
_KEPT_DATED = 20


def cache_folder(kind: str) -> Path:
    """A writable folder under $BEAMTRACK_CACHE or the user's cache, or else a temporary one."""
    root = os.environ.get("BEAMTRACK_CACHE") or platformdirs.user_cache_dir("beamtrack")
    folder = Path(root, kind)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = _scratch_root() / kind
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def is_temporary(folder: Path) -> bool:
    return bool(_scratch_root.cache_info().currsize) and folder.is_relative_to(_scratch_root())


def dated_path(kind: str, suffix: str = "") -> Path:
    """A new name for a file or folder of results in the cache. The oldest ones make room."""
    folder = cache_folder(kind)
    for old in sorted(folder.glob(f"[0-9]*-[0-9]*-[0-9]*{suffix}"))[: 1 - _KEPT_DATED]:
        if old.is_dir():
            shutil.rmtree(old, ignore_errors=True)
        else:
            old.unlink(missing_ok=True)
    return folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}{suffix}"


@functools.cache
def _scratch_root() -> Path:
    root = tempfile.mkdtemp(prefix="beamtrack-cache-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)


def digest(key: object) -> str:
    """A short hash of plain values, dataclasses and arrays."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, np.generic):
            return value.item()
        raise NotImplementedError(f"{type(value).__name__} cannot be part of a cache key")

    packed = msgspec.msgpack.encode(key, enc_hook=plain, order="deterministic")
    return hashlib.sha256(packed).hexdigest()[:24]


def cached(kind: str, key: object, build: Callable[[], Arrays]) -> Arrays:
    """Load the arrays stored for `key`, or build and store them. Put a version in the key."""
    from filelock import FileLock, Timeout

    path = cache_folder(kind) / f"{digest(key)}.npz"
    # Concurrent runs wait for the first builder instead of repeating its work.
    lock = FileLock(path.with_suffix(".lock"))
    try:
        held = lock.acquire(timeout=_PATIENCE_S)
    except Timeout:
        log.info("waiting for another run to build the same %s", kind)
        held = lock.acquire()
    with held:
        if path.exists() and (stored := _load(path)) is not None:
            return stored
        arrays = build()
        try:
            with replacing(path) as scratch:
                # No allow_pickle here: NumPy before 2.2 would store an array of that name.
                np.savez(scratch, **cast(dict[str, Any], arrays))
                with zipfile.ZipFile(scratch, "a") as archive:
                    archive.comment = _seal(path, arrays)
        except RunError as error:
            log.warning("%s; going on without the cache", error)
        return arrays


def _seal(path: Path, names: Iterable[str]) -> bytes:
    """Ties an entry to its key and to the names of its arrays; ZIP's checksums cover the values."""
    return digest((path.stem, sorted(names))).encode()


def _load(path: Path) -> Arrays | None:
    """None for an entry that is damaged, or that was written without a seal and may be wrong."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored.zip.comment != _seal(path, stored.files):
                log.info("the cache file %s is outdated; building it again", path)
                return None
            # A damaged header can make NumPy stop reading before the checksum is compared.
            if stored.zip.testzip() is None:
                return dict(stored)
    except Exception as error:  # zipfile and NumPy's header parser raise a dozen kinds
        log.debug("%s: %r", path, error)
    log.warning("the cache file %s is damaged; building it again", path)
    return None
