"""Writes out a syntax tree in the same way on every Python, as ast.dump and ast.unparse do not."""

import ast
import itertools
from typing import Any

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_WITHOUT_MEANING = ("ctx", "kind", "type_comment")


def portable(node: Any) -> str:
    """The node's type and fields. Empty fields are left out, since new Pythons add some.

    >>> portable(ast.parse("f(1)", mode="eval").body)
    "Call(args=[Constant(1)],func=Name(id='f'))"
    """
    if isinstance(node, list):
        return f"[{','.join(map(portable, node))}]"
    if isinstance(node, ast.Constant):
        return f"Constant({node.value!a})"
    if isinstance(node, ast.JoinedStr):
        return _f_string(node)
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = sorted(
        f"{name}={portable(value)}"
        for name, value in ast.iter_fields(node)
        if name not in _WITHOUT_MEANING and value not in (None, [])
    )
    return f"{type(node).__name__}({','.join(fields)})"


def without_docstrings(tree: Any) -> Any:
    """Remove them from a tree, in place."""
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def _f_string(node: ast.JoinedStr) -> str:
    """Pythons differ in where they split the literal parts, and whether they keep empty ones."""
    parts: list[str] = []
    for is_text, group in itertools.groupby(node.values, lambda v: isinstance(v, ast.Constant)):
        if not is_text:
            parts += map(portable, group)
        elif text := "".join(str(vars(constant)["value"]) for constant in group):
            parts.append(portable(ast.Constant(text)))
    return "+".join(parts)
