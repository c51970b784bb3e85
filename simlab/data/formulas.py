"""Evaluates a formula on the complete rows of a user's data."""

import ast
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from dgp.errors import InputError, listing
from simlab.data import columns

_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt")}
_CONTEXT = _FUNCTIONS | {"np": np, "I": lambda values: values}
# Calls that act on each row alone. Terms made only of these skip formulaic's slower machinery.
_ROWWISE = {"I", *_FUNCTIONS, *(f"np.{name}" for name in _FUNCTIONS)}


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

    @property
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


def _outline(source: str) -> str:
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
    outline = _outline(source)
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


def split(formula: str, option: str = "formula") -> tuple[Terms, Terms]:
    """The response and the regressors of ``y ~ x``."""
    left, tilde, right = formula.partition("~")
    if not (tilde and left.strip() and right.strip()):
        raise InputError(f"{formula!r} needs two sides, as in 'log(y) ~ log(x1) + x2'.", option)
    response = parse(left, option, intercept=False)
    if len(response.products) != 1 or "-" in _outline(left):
        raise InputError("the left side must be one term. Wrap arithmetic in I(...).", option)
    return response, parse(right, option)


class Table:
    """The rows of the data in which every column that some terms read is present."""

    def __init__(
        self,
        data: pd.DataFrame,
        terms: Sequence[tuple[str, Terms]],
        labels: Mapping[str, str | None],
    ) -> None:
        """``terms`` and ``labels`` (such as the entity's column) are named by their options."""
        require(data, terms, labels)
        factors = [factor for _, side in terms for factor in side.factors.values()]
        numeric = {name for factor in factors for name in factor.numeric}
        numeric |= {name for f in factors for name in f.bare if not _holds_labels(data, name)}
        values: dict[str, Any] = {}
        for name in (name for _, side in terms for name in side.variables):
            if name not in values:
                values[name] = columns.numbers(data, name) if name in numeric else data[name].array
        by_label = {name: data[name].array for name in labels.values() if name is not None}
        self.kept = columns.present(data, values | by_label)
        self.index = data.index if self.kept.all() else data.index[self.kept]
        self._values = {name: column[self.kept] for name, column in values.items()}
        self.labels = {name: column[self.kept] for name, column in by_label.items()}
        self._numeric = numeric

    def covers(self, terms: Terms) -> bool:
        """Whether it has every column that these terms read."""
        return set(terms.variables) <= set(self._values)

    def matrix(self, terms: Terms, option: str) -> tuple[np.ndarray, list[str]]:
        """The terms' columns and formulaic's names for them."""
        quick = all(f.code and f.bare <= self._numeric for f in terms.factors.values())
        try:
            with np.errstate(all="ignore"):
                matrix, names = self._rowwise(terms) if quick else self._by_formulaic(terms)
        except (FormulaicError, TypeError, ValueError, AttributeError) as error:
            reason = str(error).split("\n")[0]
            raise InputError(
                f"it cannot be evaluated: {reason} Check its functions.", option
            ) from None
        if not np.isfinite(matrix).all():
            raise self._not_finite(terms, matrix, names)
        return matrix, names

    def _rowwise(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        found = {text: self._evaluate(factor) for text, factor in terms.factors.items()}
        matrix = np.ones((len(self.index), len(terms.products)), order="F")
        for column, (_, product) in zip(matrix.T, terms.products, strict=True):
            for text in product:
                column *= found[text]
        return matrix, [name for name, _ in terms.products]

    def _evaluate(self, factor: Factor) -> Any:
        if factor.bare:
            return self._values[factor.text]
        return eval(factor.code, dict(_CONTEXT), self._values)

    def _by_formulaic(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        frame = pd.DataFrame({name: self._values[name] for name in terms.variables})
        for name in frame.columns:
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                frame[name] = frame[name].cat.remove_unused_categories()
            elif frame[name].dtype.kind == "f" and name not in self._numeric:
                whole = (frame[name] % 1 == 0).all()  # a blank made whole labels into floats
                frame[name] = frame[name].astype(int) if whole else frame[name]
            elif frame[name].dtype.kind == "O":
                frame[name] = frame[name].astype(str).astype(object)
        result = terms.parsed.get_model_matrix(frame, na_action="ignore", context=_FUNCTIONS)
        return result.to_numpy(dtype=float), list(result.columns)

    def _not_finite(self, terms: Terms, matrix: np.ndarray, names: list[str]) -> InputError:
        wrong = ~np.isfinite(matrix)
        position = int(wrong.any(axis=0).argmax())
        name, rows = names[position], wrong[:, position]
        read = sorted({c for text, f in terms.factors.items() if text in name for c in f.numeric})
        culprits = [c for c in read if (self._values[c][rows] <= 0).any()]
        cause = f"column {listing(map(repr, culprits))} is zero or negative" if culprits else ""
        return InputError(
            f"{name} is undefined in {columns.name_rows(self.index, rows)}"
            f"{cause and f', where {cause}'}. Mend or remove those rows."
        )


def require(
    data: pd.DataFrame, terms: Sequence[tuple[str, Terms]], labels: Mapping[str, str | None]
) -> None:
    """Check that the data have every column that is named."""
    for option, side in terms:
        for text in side.factors:
            for dotted in re.findall(r"(?<![`\w])\w+(?:\.\w+)+", text):
                if dotted != text and dotted in data.columns:
                    raise InputError(f"inside a call, write `{dotted}` in backticks.", option)
        columns.require(data, {option: side.variables})
    columns.require(data, {option: [name] for option, name in labels.items() if name is not None})


def _holds_labels(data: pd.DataFrame, name: str) -> bool:
    """Whether a column is text, rather than numbers with a slip, a unit or a currency sign."""
    column = data[name]
    if column.dtype.kind in "fiub":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return not column.dropna().drop_duplicates().astype(str).str.match(r"\W*\d").mean() > 0.5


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
