"""Arithmetic on named numbers. An expression is evaluated without running it as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dgp.errors import InputError, listing, suggest

# No real expression is this long, and a longer text could exhaust the parser.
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
_MATCHES_NOTHING = "(?!)"
# An error message lists at most this many names.
_MOST_NAMES_SHOWN = 25
_RULE = f"Use parameters, numbers, + - * / ^, parentheses and {listing(FUNCTIONS)}."


def with_placeholders(text: str, names: Sequence[str]) -> str:
    """The text with each name, bare or in backticks, replaced by __ and its position.

    A name such as log(x) is then not read as a call.

    >>> with_placeholders("log(x) + `a b` / log(a)", ["a", "log(x)", "a b"])
    '__1 + __2 / log(__0)'
    """
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise InputError(f"give an expression as text of at most {MAX_LENGTH:,} characters.")

    placeholders = {}
    for position, name in enumerate(names):
        placeholders[name] = placeholders[f"`{name}`"] = _placeholder(position)

    # One name may begin another, so the longest is tried first. None matches inside a word.
    longest_first = sorted(placeholders, key=len, reverse=True)
    any_name = "|".join(map(re.escape, longest_first)) or _MATCHES_NOTHING
    pattern = rf"(?<![\w.])(?:{any_name})(?![\w.])"
    return re.sub(pattern, lambda match: placeholders[match[0]], text)


def _placeholder(position: int) -> str:
    return f"__{position}"


class Expression:
    """Arithmetic on some of ``names``. Call it with their values, as numbers or arrays.

    Its attribute ``names`` lists those that it uses.

    >>> float(Expression("2 * log(x)^2", ["log(x)"])({"log(x)": 3.0}))
    18.0
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._text = text
        self._name_of = {_placeholder(position): name for position, name in enumerate(names)}
        try:
            source = with_placeholders(text, names).replace("^", "**").strip()
            self._tree = ast.parse(source, mode="eval").body
            self(dict.fromkeys(names, 1.0))  # a trial, to refuse now what cannot be evaluated
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise self._unreadable_error() from None

        identifiers = [node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)]
        distinct = dict.fromkeys(identifiers)
        self.names = [self._name_of[key] for key in distinct if key in self._name_of]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._value(self._tree, values)

    def _value(self, node: ast.AST, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(key) if key in self._name_of:
                return np.asarray(values[self._name_of[key]], dtype=float)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, values))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left, values), self._value(right, values))
            case ast.Call(ast.Name(function), [argument], []) if function in FUNCTIONS:
                return FUNCTIONS[function](self._value(argument, values))
            case ast.Name(key):
                raise InputError(f"no parameter {key!r}. {suggest(key, self._name_of.values())}")
        raise self._unreadable_error()

    def _unreadable_error(self) -> InputError:
        names = listing(self._name_of.values(), _MOST_NAMES_SHOWN)
        return InputError(f"{self._text!r:.80} cannot be read. {_RULE} The names are {names}.")
