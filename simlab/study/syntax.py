"""Writes out a syntax tree in the same way on every Python, as ast.dump and ast.unparse do not."""

import ast
import itertools
from typing import Any

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
# These fields of a node do not change what the code does.
_IGNORED_FIELDS = ("ctx", "kind", "type_comment")


def portable(node: Any) -> str:
    """Write out a node's type and fields. Empty fields are left out, since new Pythons add some.

    >>> portable(ast.parse("f(1)", mode="eval").body)
    "Call(args=[Constant(1)],func=Name(id='f'))"
    """
    if isinstance(node, list):
        return f"[{','.join(map(portable, node))}]"
    if isinstance(node, ast.Constant):
        return f"Constant({node.value!a})"
    if isinstance(node, ast.JoinedStr):
        return _portable_f_string(node)
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = sorted(
        f"{name}={portable(value)}"
        for name, value in ast.iter_fields(node)
        if name not in _IGNORED_FIELDS and value not in (None, [])
    )
    return f"{type(node).__name__}({','.join(fields)})"


def without_docstrings(tree: Any) -> Any:
    """Remove the docstrings from a syntax tree, in place, and return the tree."""
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def _portable_f_string(node: ast.JoinedStr) -> str:
    """Write out an f-string with neighbouring literal parts joined, and empty ones left out.

    Pythons differ in where they split those parts, and in whether they keep empty ones.
    """
    parts: list[str] = []
    runs = itertools.groupby(node.values, key=lambda part: isinstance(part, ast.Constant))
    for is_literal, run in runs:
        if not is_literal:
            parts += map(portable, run)
            continue
        text = "".join(str(vars(constant)["value"]) for constant in run)
        if text:
            parts.append(portable(ast.Constant(text)))
    return "+".join(parts)
