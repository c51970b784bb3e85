"""Imports the user's modules from text, so that every process runs the code that was digested."""

import contextlib
import importlib.abc
import importlib.machinery
import linecache
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType

from simlab.study.sources import Source


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, sources: Mapping[str, Source]) -> None:
        self.sources = sources

    def find_spec(
        self, name: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:
            return None
        source = self.sources[name]
        spec = importlib.machinery.ModuleSpec(name, self, origin=source.path)
        spec.has_location = True
        if source.is_package:
            spec.submodule_search_locations = [str(Path(source.path).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        # Tracebacks show the right lines even where the file is absent or has since changed.
        lines = source.text.splitlines(keepends=True)
        linecache.cache[source.path] = (len(source.text), None, lines, source.path)
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


@contextlib.contextmanager
def importable(sources: Mapping[str, Source], folders: Iterable[str]) -> Iterator[None]:
    """Serve these modules for a while, then put back whatever had their names before.

    ``folders`` join the end of the path, for imports that only happen at run time.
    """
    importer = _Importer(sources)
    hidden = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    added = [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
    sys.meta_path.insert(0, importer)
    sys.path += added
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        sys.path[:] = [entry for entry in sys.path if entry not in added]
        for name, source in sources.items():
            sys.modules.pop(name, None)
            linecache.cache.pop(source.path, None)
        sys.modules.update(hidden)
