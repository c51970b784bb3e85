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
    """Describe a function's code by its source, in the same way on every Python.

    One line may define several functions of one name, such as lambdas. The result says which of
    them this is, and has the syntax tree of each. It is None if there is no text, or if the text
    has been edited since it was run.
    """
    tree = _parse("".join(linecache.getlines(code.co_filename)))
    enclosing_statements = [
        statement
        for statement in tree.body
        if _first_line(statement) <= code.co_firstlineno <= (statement.end_lineno or 0)
    ]
    bytecode = _instructions(code)

    # A file is compiled whole, and a notebook's cell one statement at a time.
    for statements in (tree.body, enclosing_statements):
        candidates = _recompile(statements, code)
        if bytecode in candidates:
            return candidates.index(bytecode), _definitions_of(code, enclosing_statements)
    return None


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and then all the code that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=16)
def _parse(text: str) -> ast.Module:
    """The syntax tree of a text, which is empty if the text is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def _recompile(statements: list[ast.stmt], code: CodeType) -> list[list[tuple[str, Any]]]:
    """Compile statements, and give the instructions of each function with this code's place."""
    flags = code.co_flags & __future__.annotations.compiler_flag
    try:
        with warnings.catch_warnings(action="ignore"):
            module = compile(ast.Module(statements, []), "", "exec", flags, dont_inherit=True)
    except SyntaxError:
        return []
    return [
        _instructions(candidate)
        for candidate in nested(module)
        if candidate.co_name == code.co_name and candidate.co_firstlineno == code.co_firstlineno
    ]


def _definitions_of(code: CodeType, statements: list[ast.stmt]) -> list[str]:
    """Write out each function within some statements that has this code's name and first line."""
    definitions = []
    for statement in statements:
        for node in ast.walk(statement):
            if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda):
                continue
            name = "<lambda>" if isinstance(node, ast.Lambda) else node.name
            if name == code.co_name and _first_line(node) == code.co_firstlineno:
                definitions.append(portable(without_docstrings(copy.deepcopy(node))))
    return definitions


def _first_line(node: Any) -> int:
    """The line on which a node starts, counting its decorators."""
    return int(min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))))


def _instructions(code: CodeType) -> list[tuple[str, Any]]:
    """The operations and arguments of some code and of the code within it, without positions."""
    instructions = []
    for instruction in dis.get_instructions(code):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            argument = _instructions(argument)
        instructions.append((instruction.opname, argument))
    return instructions
