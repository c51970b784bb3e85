"""A digest of the source that a function depends on.

Comments, docstrings, layout and unrelated definitions are left out, so adding an estimator to a
file does not outdate the results of the others in it.
"""

import ast
import hashlib
from collections.abc import Callable, Iterable, Iterator

from simlab.study import format_1
from simlab.study.catalog import built_in_modules
from simlab.study.sources import Source, SourceFinder, imports
from simlab.study.syntax import DEFINITIONS, portable, without_docstrings
from simlab.study.versions import Use, uses_in

# With these, code can reach any name of its module.
_REFLECTION = {"globals", "eval", "exec", "__name__"}


class UsedSource:
    """Some (module, name) pairs, and all of the user's code that they use.

    A name of None is a whole module.
    """

    def __init__(self, finder: SourceFinder, wanted: Iterable[tuple[str, str | None]]) -> None:
        self._finder, self._wanted = finder, list(wanted)
        self._slices: dict[str, _Slice] = {}
        self._seen: set[tuple[str, str | None]] = set()
        waiting = list(self._wanted)
        while waiting:
            module, name = pair = waiting.pop()
            if pair in self._seen:
                continue
            self._seen.add(pair)
            if name and finder.find(f"{module}.{name}"):
                waiting.append((f"{module}.{name}", None))
            if source := finder.find(module):
                if module not in self._slices:
                    self._slices[module] = _Slice(module, source, finder)
                waiting += self._slices[module].include(name)
                if name is None and "." in module and finder.is_users(module):
                    waiting.append((module.rpartition(".")[0], None))

    def digest(self, write: Callable[[ast.stmt], str] = portable) -> str:
        """The same on every Python."""
        texts = ("\n".join(map(write, piece.used)) for piece in self._slices.values())
        return hashlib.sha256("\0".join(sorted(filter(None, texts))).encode()).hexdigest()[:16]

    def format_1_digests(self) -> list[str]:
        """What store format 1 may have called this code."""
        return list(dict.fromkeys(map(self.digest, format_1.WRITERS)))

    def format_1_saw_more(self) -> bool:
        """Whether store format 1 also digested code that is not the user's."""
        return self._finder.passed_over_installed or any(
            format_1.covered_simlabs_text(f"{module}.{name}" if name else module)
            for module, name in self._seen
        )

    def built_ins(self) -> Iterator[Use]:
        """The built-ins that the code calls."""
        yield from ((m, None) for pair in self._wanted if (m := _built_in_at(*pair)))
        for piece in self._slices.values():
            found = (i for s in piece.used for i in imports(s, piece.module, piece.source))
            aliases = {}
            for name, target, member in found:
                if (module := _built_in_at(target, member)) and name in ("simlab", "dgp", "*"):
                    yield module, None
                elif module:
                    aliases[name] = module
            yield from uses_in(piece.used, aliases)


def _built_in_at(module: str, name: str | None) -> str | None:
    return next((m for m in (module, f"{module}.{name}") if m in built_in_modules()), None)


class _Slice:
    """The top-level statements of a module that have been found to matter."""

    def __init__(self, module: str, source: Source, finder: SourceFinder) -> None:
        self.module, self.source = module, source
        self.statements: list[ast.stmt] = []
        for statement in without_docstrings(source.parse()).body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self.statements += [_with_names(statement, alias) for alias in statement.names]
            elif not _is_main_guard(statement):
                self.statements.append(statement)
        self._used = _names(*self.statements)
        self._own: set[str] = set()  # names that stand for the user's own code and values
        for statement in self.statements:
            if isinstance(statement, DEFINITIONS):
                self._own.add(statement.name)
            elif isinstance(statement, ast.Assign):
                self._own |= _names(*statement.targets)
            elif isinstance(statement, ast.AnnAssign):
                self._own |= _names(statement.target)
            elif isinstance(statement, ast.Import | ast.ImportFrom):
                name, target, member = next(imports(statement, module, source))
                if finder.is_users(target) or finder.is_users(f"{target}.{member}"):
                    self._own.add(name)
        self.binds = [self._bound(statement) for statement in self.statements]
        self.included: set[int] = set()

    def include(self, name: str | None) -> list[tuple[str, str | None]]:
        """Take in what ``name`` needs; return what that needs from other modules."""
        names, foreign, before = {name}, [], -1
        while before < len(self.included):
            before = len(self.included)
            for i, (statement, bound) in enumerate(zip(self.statements, self.binds, strict=True)):
                everything = name is None or names & _REFLECTION
                if i not in self.included and (everything or bound is None or bound & names):
                    self.included.add(i)
                    names |= _names(statement)
                    foreign += [found[1:] for found in imports(statement, self.module, self.source)]
        return foreign

    @property
    def used(self) -> list[ast.stmt]:
        """The included statements."""
        return [self.statements[i] for i in sorted(self.included)]

    def _bound(self, statement: ast.stmt) -> set[str] | None:
        """The names whose value a statement decides, or None if it could affect anything."""
        if isinstance(statement, DEFINITIONS):
            # A function may fill a global, and the user's own decorator may register it.
            shared = [n.names for n in ast.walk(statement) if isinstance(n, ast.Global)]
            registered = _names(*statement.decorator_list, *getattr(statement, "bases", ()))
            return None if registered & self._own else {statement.name}.union(*shared)
        if isinstance(statement, ast.Import | ast.ImportFrom):
            name = next(imports(statement, self.module, self.source))[0]
            for_effect = name in self._own and name not in self._used
            return None if name == "*" or (for_effect and not self.source.is_package) else {name}
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            nodes = [node for target in targets for node in ast.walk(target)]
            calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call)]
            alters = any(isinstance(node, ast.Attribute | ast.Subscript) for node in nodes)
            if not alters and not _names(*calls) & self._own:
                return _names(*targets)
        return None


def _names(*trees: ast.AST) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _with_names(statement: ast.Import | ast.ImportFrom, alias: ast.alias) -> ast.stmt:
    if isinstance(statement, ast.Import):
        return ast.Import([alias])
    return ast.ImportFrom(statement.module, [alias], statement.level)


def _is_main_guard(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )
