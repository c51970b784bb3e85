"""Parses a formula into terms, and refuses what would be misread.

As in formulaic, a *term* is a product of *factors*: ``log(x):z`` has the factors ``log(x)`` and
``z``. ``option`` is the option that a formula was given in, which an error then names.
"""

import ast
import functools
import re
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError

from dgp.errors import InputError
from simlab.data import formula_limits, operators, translog
from simlab.data.names import aliased, aliases_in, column_of, without_aliases
from simlab.data.operators import outline_of as outline_of

FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt")}
FUNCTIONS["ln"] = np.log
# Terms made only of these calls skip formulaic's slower machinery.
_ROWWISE_FUNCTIONS = {"I", "center", *FUNCTIONS, *(f"np.{name}" for name in FUNCTIONS)}
# A factor that changes by less when all prices double has changed only by rounding.
_HOMOGENEITY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Factor:
    """One expression in a formula, and the columns that it reads, by how it uses them."""

    text: str  # may have aliases
    numeric: frozenset[str] = frozenset()  # used in arithmetic
    bare: frozenset[str] = frozenset()  # used alone, so that text makes dummies
    categorical: frozenset[str] = frozenset()  # inside C(...)
    mixed: frozenset[str] = frozenset()  # beside quoted text, so either labels or numbers
    code: Any = None  # compiled, if it calls only row-wise functions

    @property
    def is_rowwise(self) -> bool:
        """Whether it can be evaluated without formulaic, given that its columns hold numbers."""
        return bool(self.bare) or self.code is not None


@dataclass(frozen=True)
class Terms:
    """One side of a formula."""

    parsed: Any  # formulaic's own Formula
    factors: dict[str, Factor]  # by their text
    products: list[tuple[str, list[str]]]  # each term's name, and the texts of its factors
    aliases: dict[str, str]  # the column that each alias stands for
    nested: dict[str, str]  # for each column before a /, which must hold labels, its term

    @functools.cached_property
    def variables(self) -> list[str]:
        """The names of the columns that the terms read, each once."""
        names = []
        for factor in self.factors.values():
            names += sorted(factor.numeric | factor.bare | factor.categorical | factor.mixed)
        return list(dict.fromkeys(names))


@functools.lru_cache(maxsize=256)
def parse(text: str, option: str, *, intercept: bool = True) -> Terms:
    """Parse the terms of one side, in the order written. As in R, ``^`` stands for ``**``."""
    formula_limits.require_modest(text, option)
    expanded = translog.expanded(text)
    formula_limits.require_modest(expanded, option)
    source = aliased(expanded)
    formula_limits.require_few_terms(source, option)

    def by_formulaic(terms: str) -> Any:
        return formulaic.Formula(terms if intercept else f"0 + {terms}", _ordering="none")

    def term_names(terms: str) -> list[str]:
        return [str(term) for term in by_formulaic(terms)]

    operators.refuse_powers(source, option)
    nested = operators.nesting_columns(source, option)
    try:
        operators.refuse_subtractions(source, term_names, option)
        parsed = by_formulaic(source)
        factors = _factors_of(parsed)
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{text.strip()!r:.300} cannot be read: {reason_of(error).rstrip('.')}. Write terms "
            "as in log(x1) + x2, with backticks around an unusual name.",
            option,
        ) from None

    products = []
    for term in parsed:
        factor_texts = [factor.expr for factor in term.factors]
        name = "Intercept" if factor_texts == ["1"] else without_aliases(":".join(factor_texts))
        products.append((name, factor_texts))
    aliases = {alias: column_of(alias) for alias in aliases_in(source)}
    return Terms(parsed, factors, products, aliases, nested)


def parse_list(text: str, option: str) -> Terms:
    """Parse an option's terms, which commas may separate as they do columns on the command line."""
    if "," in text:
        text = " + ".join(operators.split_outside_brackets(text, ","))
    return parse(text, option)


def reason_of(error: Exception) -> str:
    """The first line of an error from formulaic or Python, with columns by the user's names."""
    first_line, _, _ = str(error).partition("\n")
    return without_aliases(first_line)


def cut(formula: str, sign: str) -> tuple[str, str, str]:
    """Split as ``str.partition`` does, at the first sign that is not within quotes or backticks."""
    position = operators.blank_quotes(formula).find(sign)
    if position < 0:
        return formula, "", ""
    return formula[:position], sign, formula[position + 1 :]


def with_terms_after_bar(formula: str, terms: str | None, option: str) -> tuple[str, str | None]:
    """Return the formula up to any ``|``, and an option's terms, which may follow the ``|``."""
    formula, bar, after_bar = cut(formula, "|")
    if not bar:
        return formula, terms
    if terms is not None:
        raise InputError("they are in the formula too. Give them once.", option)
    return formula, after_bar


@functools.lru_cache(maxsize=256)
def split(formula: str, option: str = "formula") -> tuple[Terms, Terms]:
    """Parse ``y ~ x`` into the response and the regressors."""
    formula_limits.require_modest(formula, option)
    left, tilde, right = cut(formula, "~")
    if not (tilde and left.strip() and right.strip()):
        raise InputError(f"{formula!r} needs two sides, as in 'log(y) ~ log(x1) + x2'.", option)
    if operators.has_arithmetic(left):
        problem = f"the left side must be one term. For arithmetic, write I({left.strip()})."
        raise InputError(problem, option)

    response = parse(translog.normalised(left, right), option, intercept=False)
    if len(response.products) != 1:
        raise InputError("the left side must be one term. Wrap arithmetic in I(...).", option)
    regressors = parse(right, option)
    _require_homogeneity(right, regressors, option)
    return response, regressors


def _require_homogeneity(text: str, terms: Terms, option: str) -> None:
    """Under prices(...), refuse a term that changes when all the prices rise in proportion."""
    prices = [price for call in translog.calls(text) for price in call.prices]
    are_columns = all(re.fullmatch(r"[^\W\d]\w*|`[^`]*`", price) for price in prices)
    if not (prices and are_columns):
        return

    price_columns = [price.strip("`") for price in prices]
    numeraire = prices[-1]
    for factor in terms.factors.values():
        prices_read = [
            price
            for price, column in zip(prices, price_columns, strict=True)
            if column in factor.numeric | factor.bare
        ]
        if not (prices_read and _changes_with_prices(factor, terms, price_columns)):
            continue
        price = prices_read[0]
        if price == numeraire:
            remedy = "Leave that term out"
        else:
            remedy = f"Write {price}/{numeraire} for {price}"
        raise InputError(
            f"{without_aliases(factor.text)} changes when all prices rise in proportion, so the "
            f"price elasticities would not add up to 1. {remedy}, as in "
            f"log({prices[0]}/{numeraire}):t. "
            "For a trend and its products, add trend(t) inside translog(...).",
            option,
        )


def _changes_with_prices(factor: Factor, terms: Terms, prices: list[str]) -> bool:
    """Whether a factor that reads a price changes when all prices double.

    It is tried at arbitrary values. A factor that cannot be tried counts as unchanged.
    """
    if factor.bare:
        return True

    def value_at(price_multiple: float) -> float:
        values = {name: 1.3 + position / 7 for position, name in enumerate(terms.variables)}
        values |= {name: price_multiple * values[name] for name in prices}
        values |= {alias: values.get(name, 1.0) for alias, name in terms.aliases.items()}
        functions = FUNCTIONS | {"np": np, "I": np.positive, "center": np.positive}
        with np.errstate(all="ignore"):
            return float(eval(factor.text, functions, values))

    try:
        before, after = value_at(1.0), value_at(2.0)
    except (ArithmeticError, AttributeError, NameError, TypeError, ValueError):
        return False
    return abs(after - before) > _HOMOGENEITY_TOLERANCE


def _factors_of(parsed: Any) -> dict[str, Factor]:
    """The factors of a formula that formulaic has parsed, by their text."""
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise SyntaxError("this takes one list of terms, with no ~ or |")
    factors = {}
    for term in parsed:
        for factor in term.factors:
            text = factor.expr
            if factor.eval_method.value == "lookup":
                factors[text] = Factor(text, bare=frozenset([column_of(text)]))
            else:
                factors[text] = _parse_expression(text)
    return factors


def _parse_expression(text: str) -> Factor:
    """Describe a factor that is more than the name of a column."""
    tree = ast.parse(text, mode="eval")
    formula_limits.require_small_constants(tree)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    columns = _columns_read(tree, calls)
    if any(ast.unparse(call.func) in _ROWWISE_FUNCTIONS and len(call.args) != 1 for call in calls):
        raise SyntaxError(f"{text} takes one argument; for other bases use log2 or log10")

    functions = {ast.unparse(call.func) for call in calls}
    if "C" in functions:
        return Factor(text, categorical=columns)
    constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    if any(isinstance(constant, str) for constant in constants):
        return Factor(text, mixed=columns)
    if functions <= _ROWWISE_FUNCTIONS and (columns or text == "1"):
        return Factor(text, numeric=columns, code=compile(tree, "formula", "eval"))
    return Factor(text, numeric=columns)


def _columns_read(tree: ast.AST, calls: list[ast.Call]) -> frozenset[str]:
    """The names in an expression, other than those of functions, modules and contrasts."""
    not_columns: set[ast.AST] = set()
    for call in calls:
        not_columns.update(ast.walk(call.func))
        if ast.unparse(call.func) == "C":
            for contrast in call.args[1:]:
                not_columns.update(ast.walk(contrast))

    names = {
        node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in not_columns
    }
    return frozenset(map(column_of, names - {"np", "contr"}))
