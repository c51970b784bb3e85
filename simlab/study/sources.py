"""Finds the source of Python modules and of what they import, without running them."""

import ast
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from typing import NamedTuple

from dgp.errors import InputError
from simlab.study.installed import is_installed, packages_in

OWN_PACKAGES = ("dgp", "simlab")


@dataclass(frozen=True)
class Source:
    """A module's text and where it was read. A folder without ``__init__.py`` has no text."""

    path: str
    text: str

    @property
    def is_package(self) -> bool:
        """Whether other modules may lie under this one."""
        return Path(self.path).name == "__init__.py"

    def parse(self) -> ast.Module:
        """Parse the text. A syntax error becomes an input error that names the file and line."""
        try:
            return ast.parse(self.text, self.path)
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}.") from None


class Import(NamedTuple):
    """One imported name. ``from a.b import c as d`` binds d to the member c of the module a.b."""

    bound_name: str
    module: str
    member: str | None  # None if the whole module is imported, or all of its names


class SourceFinder:
    """Looks up the user's modules, and those of any installed packages that it is told to follow.

    ``roots`` are the folders that it searches: those it is given, and the user's on sys.path.
    """

    def __init__(self, *folders: Path) -> None:
        path_entries = (Path(entry).resolve() for entry in sys.path)
        self.roots = [*folders, *(entry for entry in path_entries if not is_installed(entry))]
        # Whether it has met, and not read, a package that is installed in one of the roots.
        self.passed_over_installed = False
        self._followed_roots: dict[str, Path] = {}  # by the package's name
        self._cache: dict[str, Source | None] = {}

    def add_file(self, module: str, path: Path) -> None:
        """Take a file as the source of a module, whatever the file is called."""
        self._cache[module] = _read_source(path)

    def follow(self, package: str, root: Path) -> None:
        """From now on, read an installed package too. ``root`` is the folder that it lies in."""
        self._followed_roots[package] = root
        self._cache.clear()

    def search_first(self, roots: list[Path]) -> None:
        """Put more folders before the others, and look again for the modules that were absent."""
        self.roots = roots + self.roots
        self._cache = {module: source for module, source in self._cache.items() if source}

    def is_users(self, module: str) -> bool:
        """Whether a module is the user's own, which workers are sent."""
        package, _, _ = module.partition(".")
        return package not in self._followed_roots and self.find(module) is not None

    def find(self, module: str) -> Source | None:
        """The source of a module, or None unless it is the user's or in a followed package."""
        if module not in self._cache:
            self._cache[module] = self._search(module)
        return self._cache[module]

    def closure(self, modules: Iterable[str]) -> dict[str, Source]:
        """The user's modules among these, and all of the user's modules that they import."""
        sources: dict[str, Source] = {}
        waiting = [module for module in modules if self.is_users(module)]
        while waiting:
            module = waiting.pop()
            if module in sources:
                continue
            source = self.find(module) or _empty_package(module, sources)
            sources[module] = source

            package, _, _ = module.rpartition(".")
            if package:
                waiting.append(package)
            for imported in imports(source.parse(), module, source):
                candidates = [imported.module]
                if imported.member:  # it may be a submodule
                    candidates.append(f"{imported.module}.{imported.member}")
                waiting += filter(self.is_users, candidates)
        return sources

    def _search(self, module: str) -> Source | None:
        parts = module.split(".")
        package = parts[0]
        if not all(part.isidentifier() for part in parts):
            return None
        if package in OWN_PACKAGES or package in sys.stdlib_module_names:
            return None
        if package in self._followed_roots:
            return _source_under(self._followed_roots[package], parts)

        for root in self.roots:
            if package in packages_in(root):
                self.passed_over_installed = True
                return None
            if source := _source_under(root, parts):
                return source
        return None


def imports(tree: ast.AST, module: str, source: Source) -> Iterator[Import]:
    """Yield each import within a tree, which is from the given module and its source."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                package, _, _ = alias.name.partition(".")
                yield Import(alias.asname or package, alias.name, None)
        elif isinstance(node, ast.ImportFrom):
            imported_module = _absolute_module(node, module, source)
            for alias in node.names:
                member = None if alias.name == "*" else alias.name
                yield Import(alias.asname or alias.name, imported_module, member)


def _absolute_module(statement: ast.ImportFrom, module: str, source: Source) -> str:
    """The full name of the module that a statement in ``module`` imports from."""
    parts = []
    if statement.level:  # each leading dot goes one step up from the importing file
        file_parts = module.split(".")
        if source.is_package:
            file_parts.append("__init__")
        parts = file_parts[: -statement.level]
    if statement.module:
        parts.append(statement.module)
    return ".".join(parts)


def _source_under(root: Path, module_parts: list[str]) -> Source | None:
    """Read a module that lies under a folder, as a package or as a file."""
    location = root.joinpath(*module_parts)
    for path in (location / "__init__.py", location.with_suffix(".py")):
        if path.is_file():
            return _read_source(path)
    return None


def _read_source(path: Path) -> Source:
    """Read a Python file in the encoding that it declares."""
    try:
        return Source(str(path), decode_source(path.read_bytes()))
    except (UnicodeError, SyntaxError):
        raise InputError(f"{path} is not in UTF-8. Save it in that encoding.") from None


def _empty_package(package: str, sources: dict[str, Source]) -> Source:
    """A source for a folder that has no ``__init__.py``, but has a module among ``sources``."""
    child = next(source for name, source in sources.items() if name.rpartition(".")[0] == package)
    folder = Path(child.path).parent
    if child.is_package:
        folder = folder.parent
    return Source(str(folder / "__init__.py"), "")
