"""A digest of the source that a function depends on.

Comments, docstrings, layout and unrelated definitions are left out, so adding an estimator to a
file does not outdate the results of the others in it.
"""

import ast
import hashlib
from collections.abc import Iterable

from simlab.study.sources import Source, SourceFinder, imports

# With these, code can reach any name of its module.
_REFLECTION = {"globals", "eval", "exec", "__name__"}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def source_digest(finder: SourceFinder, wanted: Iterable[tuple[str, str | None]]) -> str:
    """Digest the (module, name) pairs and all that they use. A name of None is a whole module."""
    slices: dict[str, _Slice] = {}
    waiting, seen = list(wanted), set()
    while waiting:
        module, name = pair = waiting.pop()
        if pair in seen:
            continue
        seen.add(pair)
        if name and finder.find(f"{module}.{name}"):
            waiting.append((f"{module}.{name}", None))
        if source := finder.find(module):
            if module not in slices:
                slices[module] = _Slice(module, source, finder)
            waiting += slices[module].include(name)
            if name is None and "." in module and finder.is_users(module):
                waiting.append((module.rpartition(".")[0], None))
    texts = sorted(filter(None, (piece.text() for piece in slices.values())))
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


class _Slice:
    """The top-level statements of a module that have been found to matter."""

    def __init__(self, module: str, source: Source, finder: SourceFinder) -> None:
        self.module, self.source = module, source
        self.statements: list[ast.stmt] = []
        for statement in _without_docstrings(source.parse()).body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self.statements += [_with_names(statement, alias) for alias in statement.names]
            elif not _is_main_guard(statement):
                self.statements.append(statement)
        self._used = _names(*self.statements)
        self._own: set[str] = set()  # names that stand for the user's own code and values
        for statement in self.statements:
            if isinstance(statement, _DEFINITIONS):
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

    def text(self) -> str:
        """The included statements, in a standard layout."""
        return "\n".join(ast.unparse(self.statements[i]) for i in sorted(self.included))

    def _bound(self, statement: ast.stmt) -> set[str] | None:
        """The names whose value a statement decides, or None if it could affect anything."""
        if isinstance(statement, _DEFINITIONS):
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


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree
