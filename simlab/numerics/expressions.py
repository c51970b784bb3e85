"""Arithmetic on named numbers. An expression is evaluated without running it as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dgp.errors import InputError, listing, suggest

MAX_LENGTH = 2000

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_RULE = f"Use parameters, numbers, + - * / ^, parentheses and {listing(FUNCTIONS)}."


def with_placeholders(text: str, names: Sequence[str]) -> str:
    """Replace each name, bare or in backticks, so that one such as log(x) is not read as a call.

    >>> with_placeholders("log(x) + `a b` / log(a)", ["a", "log(x)", "a b"])
    '__1 + __2 / log(__0)'
    """
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise InputError(f"give an expression as text of at most {MAX_LENGTH:,} characters.")
    spellings = {form: i for i, name in enumerate(names) for form in (name, f"`{name}`")}
    longest_first = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    pattern = rf"(?<![\w.])(?:{longest_first or '(?!)'})(?![\w.])"
    return re.sub(pattern, lambda match: f"__{spellings[match[0]]}", text)


class Expression:
    """A function of some of ``names``, which may be numbers or arrays.

    >>> float(Expression("2 * log(x)^2", ["log(x)"])({"log(x)": 3.0}))
    18.0
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._names, self._text = {f"__{i}": name for i, name in enumerate(names)}, text
        try:
            source = with_placeholders(text, names).replace("^", "**").strip()
            self._tree = ast.parse(source, mode="eval").body
            self(dict.fromkeys(names, 1.0))
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise self._unreadable(text) from None
        found = (node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name))
        self.names = [self._names[key] for key in dict.fromkeys(found) if key in self._names]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self._tree, values)

    def _value(self, node: ast.AST, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(key) if key in self._names:
                return np.asarray(values[self._names[key]], dtype=float)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, values))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left, values), self._value(right, values))
            case ast.Call(ast.Name(function), [argument], []) if function in FUNCTIONS:
                return FUNCTIONS[function](self._value(argument, values))
            case ast.Name(key):
                raise InputError(f"no parameter {key!r}. {suggest(key, self._names.values())}")
        raise self._unreadable(self._text)

    def _unreadable(self, text: str) -> InputError:
        known = listing(self._names.values(), 25)
        return InputError(f"{text!r:.80} cannot be read. {_RULE} The names are {known}.")
