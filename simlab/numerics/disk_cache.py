"""A cache of compiled code that nodes can share, and that costs only time when it fails."""

import contextlib
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class _Cache(FunctionCache):
    """numba's cache of a function, with a separate index for each signature and processor.

    numba numbers a function's files through one index, which it rewrites without a lock. Two
    processes that save different signatures can so leave one's code under the other's name. With
    separate indexes, processes that race write the same thing.
    """

    def __init__(self, function: Any, sources_digest: str) -> None:
        super().__init__(function)
        self._sources_digest = sources_digest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_files(sig, target_context.codegen())
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything as it is unpickled
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_files(sig, data.codegen)
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)

    def _choose_files(self, signature: Any, codegen: Any) -> None:
        """Point the cache at the index of this signature, as compiled for this processor."""
        target = repr((str(signature), codegen.magic_tuple()))
        key = hashlib.sha256(target.encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{key}"
        # An index with another stamp is out of date, and numba ignores it.
        stamp = self._impl.locator.get_source_stamp(), self._sources_digest
        self._cache_file = IndexDataCacheFile(self._cache_path, name, stamp)


def cached(dispatcher: Any, sources: Iterable[str | Path] = ()) -> Any:
    """Give a numba function the cache, if there is anywhere to write one.

    numba notices changes to the function's own file only. ``sources`` are the others that it calls.
    """
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in sources)).hexdigest()
    with contextlib.suppress(RuntimeError):  # numba found no folder that it can write to
        dispatcher._cache = _Cache(dispatcher.py_func, digest)
    return dispatcher
