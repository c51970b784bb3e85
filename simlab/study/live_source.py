"""Finds the text that a function in memory was compiled from."""

import __future__

import ast
import copy
import dis
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any

from simlab.study.syntax import portable, without_docstrings


def describe(code: CodeType) -> tuple[int, list[str]] | None:
    """What is defined on the code's first line, and which of those definitions it is.

    None if there is no text, or if the text has been edited since it was run.
    """
    text = "".join(linecache.getlines(code.co_filename))
    tree, wanted = _parsed(text), _meaning(code)
    here = [s for s in tree.body if _first_line(s) <= code.co_firstlineno <= (s.end_lineno or 0)]
    flags = code.co_flags & __future__.annotations.compiler_flag
    # A file is compiled whole, and a notebook's cell one statement at a time.
    for statements in (tree.body, here):
        try:
            with warnings.catch_warnings(action="ignore"):
                compiled = compile(ast.Module(statements, []), "", "exec", flags, True)
        except SyntaxError:
            continue
        place = (code.co_name, code.co_firstlineno)
        rivals = [_meaning(c) for c in nested(compiled) if (c.co_name, c.co_firstlineno) == place]
        if wanted in rivals:
            nodes = (node for statement in here for node in ast.walk(statement))
            found = [node for node in nodes if _is_at(node, *place)]
            return rivals.index(wanted), [
                portable(without_docstrings(copy.deepcopy(node))) for node in found
            ]
    return None


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and all that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=16)
def _parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def _is_at(node: ast.AST, name: str, line: int) -> bool:
    is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda)
    return is_function and (getattr(node, "name", "<lambda>"), _first_line(node)) == (name, line)


def _first_line(node: Any) -> int:
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))


def _meaning(code: CodeType) -> list[tuple[str, Any]]:
    return [
        (step.opname, _meaning(step.argval) if isinstance(step.argval, CodeType) else step.argval)
        for step in dis.get_instructions(code)
    ]
