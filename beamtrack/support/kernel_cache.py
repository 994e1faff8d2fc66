"""numba's cache of machine code, made to survive damage and to load quickly."""

import hashlib
import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_SEAL_BYTES = hashlib.sha256().digest_size
_ARRAY_FUNCTIONS = "numba.np.arraymath"


class _SealedFiles(IndexDataCacheFile):
    """Each file ends in its own hash, since damaged machine code could crash or miscalculate."""

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        with super()._open_for_write(path) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())

    def _load_index(self) -> Any:
        # An index that names a class which has since moved fails in any way it likes.
        with suppress(Exception):
            if _is_whole(Path(self._index_path)):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(Path(self._data_path(name))) else None

    def save(self, key: Any, data: Any) -> None:
        # Two processes can give one file's number to different signatures, so it holds its key.
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == key else None


def _is_whole(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    if hashlib.sha256(content[:-_SEAL_BYTES]).digest() == content[-_SEAL_BYTES:]:
        return True
    log.info("the cache file %s is damaged; compiling it again", path.name)
    with suppress(OSError):
        path.unlink()
    return False


class _LeanResults(CompileResultCacheImpl):
    def reduce(self, compiled: Any) -> Any:
        """Leave out the empty environments of array functions such as `argmax`.

        An environment holds the Python objects that a function uses. Loading one imports its
        module, and for these that brings in SciPy's linear algebra, a quarter of a second.
        """
        *rest, environments = super().reduce(compiled)
        kept = (e for e in environments if e.consts or e.globals["__name__"] != _ARRAY_FUNCTIONS)
        return *rest, tuple(kept)


def prepare_loading() -> None:
    """numba would import its whole compiler, and SciPy's BLAS with it: half a second.

    Finished code needs only the allocator, and the symbols that hash text.
    """
    import numba.cpython.hashing  # noqa: F401

    rtsys.initialize(cpu_target.target_context)


class KernelCache(FunctionCache):
    """Whatever cannot be loaded is compiled again, and what cannot be saved is done without."""

    _impl_class = _LeanResults

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        prepare_loading()
        try:
            return self._load_overload(signature, target_context)
        except Exception as error:
            log.debug("compiling %s again: %r", self._name, error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            log.info("cannot keep compiled code in %s: %s", self.cache_path, error.strerror)
