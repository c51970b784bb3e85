"""A digest of the source that a function depends on.

Comments, docstrings, layout and unrelated definitions are left out, so adding an estimator to a
file does not outdate the results of the others in it. What remains of a module is its *slice*.
"""

import ast
from collections.abc import Callable, Iterable, Iterator

from simlab.study import format_1
from simlab.study.catalog import built_in_modules
from simlab.study.identity import short_digest
from simlab.study.sources import OWN_PACKAGES, Import, Source, SourceFinder, imports
from simlab.study.syntax import DEFINITIONS, portable, without_docstrings
from simlab.study.versions import Use, uses_in

# A module, and a name in it. A name of None stands for the whole module.
Reference = tuple[str, str | None]

# With these, code can reach any name of its module.
_REFLECTION = {"globals", "eval", "exec", "__name__"}


class UsedSource:
    """The definitions that ``roots`` refer to, and all of the user's code that those use."""

    def __init__(self, finder: SourceFinder, roots: Iterable[Reference]) -> None:
        self._finder = finder
        self._roots = list(roots)
        self._slices: dict[str, _Slice] = {}
        self._visited: set[Reference] = set()

        waiting = list(self._roots)
        while waiting:
            reference = waiting.pop()
            if reference not in self._visited:
                self._visited.add(reference)
                waiting += self._visit(*reference)

    def digest(self, write: Callable[[ast.stmt], str] = portable) -> str:
        """Digest the statements as ``write`` puts them, which by default no Python differs in."""
        texts = ["\n".join(map(write, piece.used_statements)) for piece in self._slices.values()]
        return short_digest("\0".join(sorted(filter(None, texts))).encode())

    def format_1_digests(self) -> list[str]:
        """The digests that store format 1 may have given this code."""
        return list(dict.fromkeys(map(self.digest, format_1.WRITERS)))

    def format_1_saw_more(self) -> bool:
        """Whether store format 1 also digested code that is not the user's."""
        return self._finder.passed_over_installed or any(
            format_1.covered_simlabs_text(f"{module}.{name}" if name else module)
            for module, name in self._visited
        )

    def built_ins(self) -> Iterator[Use]:
        """The built-ins that the code calls, with their options where the code shows those."""
        for reference in self._roots:
            if built_in := _built_in_module(*reference):
                yield built_in, None
        for piece in self._slices.values():
            yield from piece.built_ins()

    def _visit(self, module: str, name: str | None) -> list[Reference]:
        """Take in the code behind a reference, and return the references that it leads to."""
        references: list[Reference] = []
        if name and self._finder.find(f"{module}.{name}"):  # the name is that of a submodule
            references.append((f"{module}.{name}", None))

        source = self._finder.find(module)
        if source is None:
            return references
        if module not in self._slices:
            self._slices[module] = _Slice(module, source, self._finder)
        references += self._slices[module].include(name)

        package, _, _ = module.rpartition(".")
        if name is None and package and self._finder.is_users(module):
            references.append((package, None))
        return references


class _Slice:
    """The top-level statements of a module that have been found to matter."""

    def __init__(self, module: str, source: Source, finder: SourceFinder) -> None:
        self._module = module
        self._source = source
        self._statements = _top_level_statements(source)
        self._mentioned_names = _names_in(*self._statements)
        self._users_names = self._find_users_names(finder)
        self._decided_names = [self._names_decided_by(statement) for statement in self._statements]
        self._included: set[int] = set()

    @property
    def used_statements(self) -> list[ast.stmt]:
        """The statements that have been included, in the order of the file."""
        return [self._statements[position] for position in sorted(self._included)]

    def include(self, name: str | None) -> list[Reference]:
        """Take in the statements that a name needs, and return what those import."""
        needed_names = {name}
        references: list[Reference] = []
        has_grown = True
        while has_grown:
            has_grown = False
            for position, statement in enumerate(self._statements):
                if position in self._included:
                    continue
                decided_names = self._decided_names[position]
                needs_everything = name is None or needed_names & _REFLECTION
                if needs_everything or decided_names is None or decided_names & needed_names:
                    self._included.add(position)
                    needed_names |= _names_in(statement)
                    references += [(i.module, i.member) for i in self._imports_in(statement)]
                    has_grown = True
        return references

    def built_ins(self) -> Iterator[Use]:
        """The built-ins that the included statements call."""
        modules_by_alias = {}
        for statement in self.used_statements:
            for imported in self._imports_in(statement):
                built_in = _built_in_module(imported.module, imported.member)
                if built_in is None:
                    continue
                if imported.bound_name in (*OWN_PACKAGES, "*"):  # no name stands for it alone
                    yield built_in, None
                else:
                    modules_by_alias[imported.bound_name] = built_in
        yield from uses_in(self.used_statements, modules_by_alias)

    def _imports_in(self, statement: ast.stmt) -> list[Import]:
        return list(imports(statement, self._module, self._source))

    def _find_users_names(self, finder: SourceFinder) -> set[str]:
        """The names that stand for the user's own code and values."""
        names = set()
        for statement in self._statements:
            if isinstance(statement, DEFINITIONS):
                names.add(statement.name)
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                names |= _names_in(*_targets_of(statement))
            elif isinstance(statement, ast.Import | ast.ImportFrom):
                [(bound_name, module, member)] = self._imports_in(statement)
                if finder.is_users(module) or finder.is_users(f"{module}.{member}"):
                    names.add(bound_name)
        return names

    def _names_decided_by(self, statement: ast.stmt) -> set[str] | None:
        """The names whose value a statement decides, or None if it could affect anything."""
        if isinstance(statement, DEFINITIONS):
            # The user's own decorator or base class may register the definition somewhere.
            bases = statement.bases if isinstance(statement, ast.ClassDef) else []
            if _names_in(*statement.decorator_list, *bases) & self._users_names:
                return None
            # A function may fill a global.
            declared = [node.names for node in ast.walk(statement) if isinstance(node, ast.Global)]
            return {statement.name}.union(*declared)

        if isinstance(statement, ast.Import | ast.ImportFrom):
            [(name, _, _)] = self._imports_in(statement)
            # The user's module that is never mentioned again must be imported for its effects,
            # unless a package is passing it on.
            is_unused = name in self._users_names and name not in self._mentioned_names
            if name == "*" or (is_unused and not self._source.is_package):
                return None
            return {name}

        if isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = _targets_of(statement)
            calls = [node for node in ast.walk(statement) if isinstance(node, ast.Call)]
            if any(map(_alters_an_object, targets)) or _names_in(*calls) & self._users_names:
                return None
            return _names_in(*targets)
        return None


def _built_in_module(module: str, name: str | None) -> str | None:
    """The module of the built-in that a reference points to or into, if there is one."""
    for candidate in (module, f"{module}.{name}"):
        if candidate in built_in_modules():
            return candidate
    return None


def _top_level_statements(source: Source) -> list[ast.stmt]:
    """A module's statements, with one import for each name, and no docstrings or main guard."""
    statements: list[ast.stmt] = []
    for statement in without_docstrings(source.parse()).body:
        if isinstance(statement, ast.Import):
            statements += [ast.Import([alias]) for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            statements += [
                ast.ImportFrom(statement.module, [alias], statement.level)
                for alias in statement.names
            ]
        elif not _is_main_guard(statement):
            statements.append(statement)
    return statements


def _is_main_guard(statement: ast.stmt) -> bool:
    return (
        isinstance(statement, ast.If)
        and not statement.orelse
        and ast.unparse(statement.test) == "__name__ == '__main__'"
    )


def _names_in(*trees: ast.AST) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _targets_of(assignment: ast.Assign | ast.AnnAssign) -> list[ast.expr]:
    return assignment.targets if isinstance(assignment, ast.Assign) else [assignment.target]


def _alters_an_object(target: ast.expr) -> bool:
    """Whether assigning to a target sets an attribute or an item, and not just a name."""
    return any(isinstance(node, ast.Attribute | ast.Subscript) for node in ast.walk(target))
