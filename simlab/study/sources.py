"""Finds the source of Python modules and of what they import, without running them."""

import ast
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path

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
        """Whether other modules may lie under it."""
        return Path(self.path).name == "__init__.py"

    def parse(self) -> ast.Module:
        """Its syntax tree."""
        try:
            return ast.parse(self.text, self.path)
        except SyntaxError as error:
            raise InputError(f"{self.path}, line {error.lineno}: {error.msg}.") from None


def read_source(path: Path) -> Source:
    """Read a Python file in the encoding that it declares."""
    try:
        return Source(str(path), decode_source(path.read_bytes()))
    except (UnicodeError, SyntaxError):
        raise InputError(f"{path} is not in UTF-8. Save it in that encoding.") from None


class SourceFinder:
    """Looks up the user's modules, and the installed packages in ``followed``."""

    def __init__(self, *folders: Path) -> None:
        entries = (Path(entry).resolve() for entry in sys.path)
        self.roots = [*folders, *(entry for entry in entries if not is_installed(entry))]
        self.followed: dict[str, Path] = {}
        self.found: dict[str, Source | None] = {}
        self.passed_over_installed = False  # a package in one of the user's folders

    def is_users(self, module: str) -> bool:
        """Whether a module is the user's own, which workers are sent."""
        top = module.partition(".")[0]
        return top not in self.followed and bool(self.find(module))

    def find(self, module: str) -> Source | None:
        """The source of a module, if it is one that matters to results."""
        if module not in self.found:
            self.found[module] = self._read(module)
        return self.found[module]

    def closure(self, modules: Iterable[str]) -> dict[str, Source]:
        """The user's modules among these, and all of the user's modules that they import."""
        sources: dict[str, Source] = {}
        waiting = [module for module in modules if self.is_users(module)]
        while waiting:
            module = waiting.pop()
            if module in sources:
                continue
            source = self.find(module)
            if source is None:  # the folder of a module that was found
                child = next(s for name, s in sources.items() if name.rpartition(".")[0] == module)
                folder = Path(child.path).parents[child.is_package]
                source = Source(str(folder / "__init__.py"), "")
            sources[module] = source
            waiting += [module.rpartition(".")[0]] if "." in module else []
            for _, target, member in imports(source.parse(), module, source):
                waiting += filter(self.is_users, [target, f"{target}.{member}"][: 1 + bool(member)])
        return sources

    def _read(self, module: str) -> Source | None:
        parts = module.split(".")
        if not all(part.isidentifier() for part in parts):
            return None
        if parts[0] in OWN_PACKAGES or parts[0] in sys.stdlib_module_names:
            return None
        roots = [self.followed[parts[0]]] if parts[0] in self.followed else self.roots
        for root in roots:
            if parts[0] in packages_in(root) and parts[0] not in self.followed:
                self.passed_over_installed = True
                return None
            base = root.joinpath(*parts)
            for path in (base / "__init__.py", base.with_suffix(".py")):
                if path.is_file():
                    return read_source(path)
        return None


def imports(tree: ast.AST, module: str, source: Source) -> Iterator[tuple[str, str, str | None]]:
    """Each import under a node: the name it binds, the module, and the member, if it names one."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.asname or alias.name.partition(".")[0], alias.name, None
        elif isinstance(node, ast.ImportFrom):
            parts = module.split(".") + ([""] if source.is_package else [])
            parents = parts[: -node.level] if node.level else []
            target = ".".join(parents + ([node.module] if node.module else []))
            for alias in node.names:
                yield alias.asname or alias.name, target, None if alias.name == "*" else alias.name
