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
from simlab.data import formula_limits, operators, translog
from simlab.data.names import aliased, aliases_in, column_of, shown
from simlab.data.operators import outline_of

FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt")}
FUNCTIONS["ln"] = np.log
# Terms made only of these calls skip formulaic's slower machinery.
_ROWWISE = {"I", "center", *FUNCTIONS, *(f"np.{name}" for name in FUNCTIONS)}


@dataclass(frozen=True)
class Factor:
    """One expression in a formula, and the columns that it reads. ``text`` may have aliases."""

    text: str
    numeric: frozenset[str]  # used in arithmetic
    bare: frozenset[str]  # used alone, so text makes dummies
    categorical: frozenset[str]
    code: Any  # compiled, if it is row-wise
    mixed: frozenset[str] = frozenset()  # beside quoted text, so either labels or numbers


@dataclass(frozen=True)
class Terms:
    """One side of a formula. ``nested`` has the columns before a /, which must hold labels."""

    parsed: Any
    factors: dict[str, Factor]
    products: list[tuple[str, list[str]]]
    aliases: dict[str, str]
    nested: dict[str, str]

    @functools.cached_property
    def variables(self) -> list[str]:
        """The columns that it reads."""
        sets = (f.numeric | f.bare | f.categorical | f.mixed for f in self.factors.values())
        return list(dict.fromkeys(name for names in sets for name in sorted(names)))


@functools.lru_cache(maxsize=256)
def parse(text: str, option: str, *, intercept: bool = True) -> Terms:
    """Parse the terms of one side, in the order written. As in R, ``^`` stands for ``**``."""
    formula_limits.require_modest(text, option)
    formula_limits.require_modest(expanded := translog.expanded(text), option)
    source = aliased(expanded)
    formula_limits.require_few_terms(source, option)

    def formula(terms: str) -> Any:
        return formulaic.Formula(terms if intercept else f"0 + {terms}", _ordering="none")

    operators.refuse_powers(source, option)
    nested = operators.divisions(source, option)
    try:
        operators.refuse_subtractions(source, lambda s: list(map(str, formula(s))), option)
        parsed = formula(source)
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise SyntaxError("this takes one list of terms, with no ~ or |")
        factors = {
            factor.expr: _factor(factor.expr, factor.eval_method.value)
            for term in parsed
            for factor in term.factors
        }
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = shown(str(error).split("\n")[0])
        raise InputError(
            f"{text.strip()!r:.300} cannot be read: {reason.rstrip('.')}. Write terms "
            "as in log(x1) + x2, "
            "with backticks around an unusual name.",
            option,
        ) from None
    products = [[factor.expr for factor in term.factors] for term in parsed]
    named = [("Intercept" if p == ["1"] else shown(":".join(p)), p) for p in products]
    return Terms(parsed, factors, named, {a: column_of(a) for a in aliases_in(source)}, nested)


def parse_list(text: str, option: str) -> Terms:
    """An option's terms, which commas may separate, as they do columns on the command line."""
    if "," in text:
        text = " + ".join(operators.split_outside_brackets(text, ","))
    return parse(text, option)


def cut(formula: str, sign: str) -> tuple[str, str, str]:
    """As ``str.partition``, at the first sign that is not part of a name or a label."""
    bare = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", lambda match: "_" * len(match[0]), formula)
    place = bare.find(sign)
    return (formula, "", "") if place < 0 else (formula[:place], sign, formula[place + 1 :])


def with_terms_after_bar(formula: str, terms: str | None, option: str) -> tuple[str, str | None]:
    """The formula up to any |, and an option's terms, which may follow the | instead."""
    formula, bar, after = cut(formula, "|")
    if bar and terms is not None:
        raise InputError("they are in the formula too. Give them once.", option)
    return formula, after if bar else terms


@functools.lru_cache(maxsize=256)
def split(formula: str, option: str = "formula") -> tuple[Terms, Terms]:
    """The response and the regressors of ``y ~ x``."""
    formula_limits.require_modest(formula, option)
    left, tilde, right = cut(formula, "~")
    if not (tilde and left.strip() and right.strip()):
        raise InputError(f"{formula!r} needs two sides, as in 'log(y) ~ log(x1) + x2'.", option)
    if re.search("[-+/*]", outline_of(left).strip()):
        problem = f"the left side must be one term. For arithmetic, write I({left.strip()})."
        raise InputError(problem, option)
    response = parse(translog.normalised(left, right), option, intercept=False)
    if len(response.products) != 1:
        raise InputError("the left side must be one term. Wrap arithmetic in I(...).", option)
    regressors = parse(right, option)
    _require_homogeneity(right, regressors, option)
    return response, regressors


def _require_homogeneity(text: str, terms: Terms, option: str) -> None:
    """Under prices(...), no term may change when all the prices rise in proportion."""
    prices = [price for call in translog.calls(text) for price in call.prices]
    is_of_columns = all(re.fullmatch(r"[^\W\d]\w*|`[^`]*`", price) for price in prices)
    if not (prices and is_of_columns):
        return
    names = [price.strip("`") for price in prices]
    for factor in terms.factors.values():
        read = [price for price in names if price in factor.numeric | factor.bare]
        if read and _changes_with(factor, terms, names):
            price, last = prices[names.index(read[0])], prices[-1]
            remedy = f"Write {price}/{last} for {price}" if price != last else "Leave that term out"
            raise InputError(
                f"{shown(factor.text)} changes when all prices rise in proportion, so the price "
                f"elasticities would not add up to 1. {remedy}, as in log({prices[0]}/{last}):t. "
                "For a trend and its products, add trend(t) inside translog(...).",
                option,
            )


def _changes_with(factor: Factor, terms: Terms, prices: list[str]) -> bool:
    """It is tried at arbitrary values. A term that cannot be tried passes."""
    if factor.bare:
        return True
    results = []
    for multiple in (1.0, 2.0):
        values = {name: 1.3 + place / 7 for place, name in enumerate(terms.variables)}
        values |= {name: multiple * values[name] for name in prices}
        values |= {alias: values.get(name, 1.0) for alias, name in terms.aliases.items()}
        context = FUNCTIONS | {"np": np, "I": np.positive, "center": np.positive}
        try:
            with np.errstate(all="ignore"):
                results.append(float(eval(factor.text, context, values)))
        except (ArithmeticError, AttributeError, NameError, TypeError, ValueError):
            return False
    return abs(results[1] - results[0]) > 1e-9


def _factor(text: str, method: str) -> Factor:
    none: frozenset[str] = frozenset()
    if method == "lookup":
        return Factor(text, none, frozenset([column_of(text)]), none, code=True)
    tree = ast.parse(text, mode="eval")
    formula_limits.require_small_constants(tree)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    called = {ast.unparse(call.func) for call in calls}
    functions = {id(node) for call in calls for node in ast.walk(call.func)}
    functions |= {
        id(n) for c in calls if ast.unparse(c.func) == "C" for a in c.args[1:] for n in ast.walk(a)
    }
    nodes = (n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in functions)
    names = frozenset(column_of(node.id) for node in nodes if node.id not in ("np", "contr"))
    if any(ast.unparse(call.func) in _ROWWISE and len(call.args) != 1 for call in calls):
        raise SyntaxError(f"{text} takes one argument; for other bases use log2 or log10")
    has_text = any(isinstance(n, ast.Constant) and isinstance(n.value, str) for n in ast.walk(tree))
    if "C" in called:
        return Factor(text, none, none, names, code=None)
    if has_text:
        return Factor(text, none, none, none, code=None, mixed=names)
    rowwise = called <= _ROWWISE and (names or text == "1")
    return Factor(text, names, none, none, compile(tree, "formula", "eval") if rowwise else None)
