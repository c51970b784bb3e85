"""Parses a formula into terms, and refuses what would be misread."""

import ast
import functools
import re
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError

from dgp.errors import InputError

FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt")}
# Calls that act on each row alone. Terms made only of these skip formulaic's slower machinery.
_ROWWISE = {"I", *FUNCTIONS, *(f"np.{name}" for name in FUNCTIONS)}


@dataclass(frozen=True)
class Factor:
    """One expression in a formula, and the columns that it reads."""

    text: str
    numeric: frozenset[str]  # used in arithmetic
    bare: frozenset[str]  # used alone, so text makes dummies
    categorical: frozenset[str]
    code: Any  # compiled, if it is row-wise


@dataclass(frozen=True)
class Terms:
    """One side of a formula."""

    parsed: Any
    factors: dict[str, Factor]
    products: list[tuple[str, list[str]]]

    @functools.cached_property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        sets = (f.numeric | f.bare | f.categorical for f in self.factors.values())
        return list(dict.fromkeys(name for names in sets for name in sorted(names)))


@functools.lru_cache(maxsize=256)
def parse(text: str, option: str, *, intercept: bool = True) -> Terms:
    """Parse the terms of one side, in the order written. As in R, ``^`` stands for ``**``."""
    source = re.sub(r"`[^`]*`|\^", lambda match: "**" if match[0] == "^" else match[0], text)
    _refuse_misreadings(source, option)
    try:
        parsed: Any = formulaic.Formula(source if intercept else f"0 + {source}", _ordering="none")
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise SyntaxError("this takes one list of terms, with no ~ or |")
        factors = {
            factor.expr: _factor(factor.expr, factor.eval_method.value)
            for term in parsed
            for factor in term.factors
        }
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise InputError(
            f"{text.strip()!r} cannot be read: {reason.rstrip('.')}. Write terms "
            "as in log(x1) + x2, "
            "with backticks around an unusual name.",
            option,
        ) from None
    names = {"1": "Intercept"}
    products = [[factor.expr for factor in term.factors] for term in parsed]
    return Terms(parsed, factors, [(names.get(":".join(p), ":".join(p)), p) for p in products])


def outline_of(source: str) -> str:
    """The formula with the inside of each bracket or quote blanked."""
    source = re.sub(r"`[^`]*`", lambda match: "_" * len(match[0]), source)
    depth, outline = 0, []
    for character in source:
        depth -= character in ")]}"
        outline.append(character if depth == 0 else "_")
        depth += character in "([{"
    return "".join(outline)


def _refuse_misreadings(source: str, option: str) -> None:
    """A formula takes x^2 and x*x for x, and would silently lose the square."""
    outline = outline_of(source)
    for span in re.finditer(r"[^+-]+", outline):
        term = source[span.start() : span.end()].strip()
        parts = re.finditer(r"[^:*]+", span[0])
        factors = [source[span.start() :][p.start() : p.end()].strip() for p in parts]
        expands = factors and factors[0].startswith("(") and "+" in factors[0]
        if ("**" in span[0] and not expands) or (len(set(factors)) < len(factors) and not expands):
            raise InputError(f"write I({term}) for arithmetic; bare, it loses the power.", option)
        if term == ".":
            raise InputError("list the terms; a dot does not stand for all columns.", option)
    if re.search(r"(?<![\w.])(as\.)?factor\(", source):
        raise InputError("write C(x) for dummies, not factor(x).", option)


@functools.lru_cache(maxsize=256)
def split(formula: str, option: str = "formula") -> tuple[Terms, Terms]:
    """The response and the regressors of ``y ~ x``."""
    left, tilde, right = formula.partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise InputError(f"{formula!r} needs two sides, as in 'log(y) ~ log(x1) + x2'.", option)
    response = parse(left, option, intercept=False)
    if len(response.products) != 1 or "-" in outline_of(left):
        raise InputError("the left side must be one term. Wrap arithmetic in I(...).", option)
    return response, parse(right, option)


def _factor(text: str, method: str) -> Factor:
    none: frozenset[str] = frozenset()
    if method == "lookup":
        return Factor(text, none, frozenset([text]), none, code=True)
    quoted = {f"_quoted{i}": name for i, name in enumerate(re.findall("`([^`]*)`", text))}
    source = functools.reduce(lambda s, q: s.replace(f"`{q[1]}`", q[0]), quoted.items(), text)
    tree = ast.parse(source, mode="eval")
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {ast.unparse(call.func) for call in calls}
    functions = {id(node) for call in calls for node in ast.walk(call.func)}
    functions |= {
        id(n) for c in calls if ast.unparse(c.func) == "C" for a in c.args[1:] for n in ast.walk(a)
    }
    nodes = (n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in functions)
    names = frozenset(quoted.get(node.id, node.id) for node in nodes) - {"np", "contr"}
    if any(ast.unparse(call.func) in _ROWWISE and len(call.args) != 1 for call in calls):
        raise SyntaxError(f"{text} takes one argument; for other bases use log2 or log10")
    has_text = any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in ast.walk(tree))
    if "C" in called or has_text:
        return Factor(text, none, none, names, code=None)
    rowwise = called <= _ROWWISE and not quoted and (names or text == "1")
    return Factor(text, names, none, none, compile(tree, "formula", "eval") if rowwise else None)
