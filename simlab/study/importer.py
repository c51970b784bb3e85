"""Imports the user's modules from text, so that every process runs the code that was digested."""

import contextlib
import importlib.abc
import importlib.machinery
import linecache
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from simlab.study.identity import short_digest
from simlab.study.installed import is_installed
from simlab.study.sources import Source


@contextlib.contextmanager
def importable(sources: Mapping[str, Source], folders: Iterable[str]) -> Iterator[None]:
    """Serve these modules for a while, then put back whatever had their names before.

    ``folders`` join the end of sys.path, for imports that only happen at run time.
    """
    hidden_modules = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    path_before = list(sys.path)
    modules_before = set(sys.modules)

    path_entry = _install_importer(sources)
    importer = sys.meta_path[0]
    sys.path += [folder for folder in dict.fromkeys(folders) if folder not in path_before]
    if sources:
        sys.path.append(path_entry)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        added_folders = [Path(entry).resolve() for entry in sys.path if entry not in path_before]
        sys.path[:] = path_before

        for name in sys.modules.keys() - modules_before:
            if _is_users_module_in(added_folders, name):
                del sys.modules[name]
        for name, source in sources.items():
            sys.modules.pop(name, None)
            linecache.cache.pop(source.path, None)
        sys.modules.update(hidden_modules)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Finds and loads modules from their sources, which are given by the modules' names."""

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

        cache = self._separate_numba_cache() if "numba" in source.text else contextlib.nullcontext()
        with cache:
            exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    @contextlib.contextmanager
    def _separate_numba_cache(self) -> Iterator[None]:
        """Give each version of the sources its own cache, as numba misses edits to other files."""
        from numba import config

        version = short_digest(repr(sorted(self.sources.items())).encode())
        cache_home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        previous_folder = config.CACHE_DIR
        config.CACHE_DIR = str(cache_home / "simlab" / version)
        try:
            yield
        finally:
            config.CACHE_DIR = previous_folder


class _PathEntryWithSources(str):
    """An entry of sys.path that carries the sources to the processes that the user's code spawns.

    A pool pickles sys.path for each of its processes, and unpickling this installs the importer.
    """

    sources: Mapping[str, Source]

    def __reduce__(self) -> tuple[Any, ...]:
        return _install_importer, (self.sources,)


def _install_importer(sources: Mapping[str, Source]) -> _PathEntryWithSources:
    """Serve the modules in this process, and return the entry that takes them on to others."""
    sys.meta_path.insert(0, _Importer(sources))
    entry = _PathEntryWithSources("<the study's modules>")
    entry.sources = sources
    return entry


def _is_users_module_in(folders: list[Path], name: str) -> bool:
    """Whether an imported module is the user's, and was found through one of these folders."""
    # Asking a lazy module for an attribute could make it import more.
    namespace = getattr(sys.modules[name], "__dict__", {})
    file = Path(namespace.get("__file__") or "").resolve()

    top_level_name, _, _ = name.partition(".")
    locations = (folder / top_level_name for folder in folders)
    is_in_folders = any(
        file == location.with_suffix(".py") or file.is_relative_to(location)
        for location in locations
    )
    return is_in_folders and not is_installed(file)
