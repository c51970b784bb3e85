"""Evaluates a formula's terms on the complete rows of a user's data."""

import copy
import itertools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from dgp.errors import DataWarning, InputError, listing
from simlab.data import columns
from simlab.data.formula_limits import MAX_COLUMNS, over_limit
from simlab.data.formulas import FUNCTIONS, Factor, Terms
from simlab.data.frames import plain
from simlab.data.label_typos import warn_of_spellings
from simlab.data.names import column_of, is_awkward, shown
from simlab.data.operators import division_error

_CONTEXT = FUNCTIONS | {"np": np, "I": lambda values: values}


class Table:
    """The rows of the data in which every column that some terms read is present."""

    def __init__(
        self,
        data: pd.DataFrame,
        terms: Sequence[tuple[str, Terms]],
        labels: Mapping[str, str | None],
        among: np.ndarray | None = None,
    ) -> None:
        """``terms`` and ``labels`` (such as the entity's column) are named by their options.

        Rows that ``among`` does not mark are left out without a warning.
        """
        known = require(data, terms, labels)
        self._specs: dict[int, Any] = {}
        self._centres: dict[tuple[str, int], Any] = {}
        self._widths: dict[int, int] = {}
        factors = [factor for _, side in terms for factor in side.factors.values()]
        named = [name for name in labels.values() if name is not None]
        simple = among is None and all(f.code for f in factors)
        if (
            simple
            and not any(side.nested for _, side in terms)
            and (floats := columns.all_at_once(data)) is not None
        ):
            self._values = {n: floats[known.index(n)] for _, side in terms for n in side.variables}
            self.kept, self.index = np.ones(len(data), bool), data.index
            self.labels = {name: data[name].to_numpy() for name in named}
            self._numeric = set(self._values)
            return
        given = {name: plain(data[name]) for _, side in terms for name in side.variables}
        numeric = _numeric_names(terms, given)
        values: dict[str, Any] = {
            name: _as_floats(column, factors) if name in numeric else column.array
            for name, column in given.items()
        }
        given |= {name: plain(data[name]) for name in named}
        for name in given.keys() - numeric:
            warn_of_spellings(given[name])
        by_label = {name: _unwrapped(given[name].array) for name in named}
        self.kept = columns.present(data, values | by_label, among)
        self.index = data.index if self.kept.all() else data.index[self.kept]
        self._values = {name: column[self.kept] for name, column in values.items()}
        self.labels = {name: column[self.kept] for name, column in by_label.items()}
        self._numeric = numeric

    def of_rows(self, rows: np.ndarray) -> Self:
        """The marked ones among its rows."""
        part = copy.copy(self)
        part.kept = np.isin(np.arange(len(self.kept)), np.flatnonzero(self.kept)[rows])
        part.index = self.index[rows]
        part._values = {name: column[rows] for name, column in self._values.items()}
        part.labels = {name: column[rows] for name, column in self.labels.items()}
        return part

    def covers(self, terms: Terms) -> bool:
        """Whether it has every column that these terms read."""
        return set(terms.variables) <= set(self._values)

    def matrix(self, terms: Terms, option: str) -> tuple[np.ndarray, list[str]]:
        """The terms' columns and formulaic's names for them."""
        if any("lag(" in text and re.search(r"(?<![\w.])lag\(", text) for text in terms.factors):
            raise InputError("lag(...) cannot be used here. Add the lag as a column.", option)
        quick = all(f.code and f.bare <= self._numeric for f in terms.factors.values())
        try:
            with np.errstate(all="ignore"):
                matrix, names = self._rowwise(terms) if quick else self._by_formulaic(terms)
        except InputError:
            raise
        except (FormulaicError, TypeError, ValueError, AttributeError) as error:
            reason = shown(str(error).split("\n")[0])
            raise InputError(
                f"it cannot be evaluated: {reason} Check its functions.", option
            ) from None
        if not np.isfinite(matrix).all():
            raise self._not_finite(terms, matrix, names)
        return matrix, names

    def matrix_for(self, data: pd.DataFrame, terms: Terms, option: str) -> np.ndarray:
        """The terms in other rows, with this table's categories and centres. NaN if incomplete."""
        if id(terms) not in self._widths:
            self._widths[id(terms)] = len(self.matrix(terms, option)[1])
        width = self._widths[id(terms)]
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            other = Table(data, [(option, terms)], {})
        other._specs, other._centres = self._specs, self._centres
        matrix = np.full((len(data), width), np.nan)
        try:
            if other.kept.any():
                matrix[other.kept] = other.matrix(terms, option)[0]
        except DataMismatchWarning:
            raise InputError(
                "these rows have a category that the fit never saw. Leave them out.", option
            ) from None
        return matrix

    def _rowwise(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        found = {text: self._evaluate(factor, terms) for text, factor in terms.factors.items()}
        matrix = np.empty((len(self.index), len(terms.products)), order="F")
        for position, (_, (first, *others)) in enumerate(terms.products):
            matrix[:, position] = found[first]
            for text in others:
                matrix[:, position] *= found[text]
        return matrix, [name for name, _ in terms.products]

    def _evaluate(self, factor: Factor, terms: Terms) -> Any:
        if factor.bare:
            return self._values[column_of(factor.text)]
        if factor.text == "1":
            return 1.0
        aliases = {alias: self._values.get(name) for alias, name in terms.aliases.items()}
        places = itertools.count()

        def center(values: np.ndarray) -> np.ndarray:
            return values - self._centres.setdefault((factor.text, next(places)), np.mean(values))

        return eval(factor.code, _CONTEXT | {"center": center}, self._usable(aliases))

    def _usable(self, aliases: Mapping[str, Any]) -> dict[str, Any]:
        """The columns by the names that a term can have for them, so that none hides a function."""
        return {k: v for k, v in self._values.items() if k not in _CONTEXT} | dict(aliases)

    def _by_formulaic(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        frame = pd.DataFrame({name: self._values[name] for name in terms.variables})
        for name in frame.columns:
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                frame[name] = frame[name].cat.remove_unused_categories()
            elif frame[name].dtype.kind in "iu":  # arithmetic in a narrow type would wrap round
                frame[name] = frame[name].astype(np.int64)
            elif frame[name].dtype.kind == "f" and name not in self._numeric:
                whole = (frame[name] % 1 == 0).all()  # a blank made whole labels into floats
                frame[name] = frame[name].astype(int) if whole else frame[name]
            elif frame[name].dtype.kind == "O":
                frame[name] = frame[name].astype(str).astype(object)
        self._require_few_columns(terms, frame)
        copies = {alias: frame[name] for alias, name in terms.aliases.items() if name in frame}
        frame = frame.drop(columns=list(filter(is_awkward, frame.columns))).assign(**copies)
        if spec := self._specs.get(id(terms)):
            with warnings.catch_warnings(action="error", category=DataMismatchWarning):
                result = spec.get_model_matrix(frame, context=FUNCTIONS)
        else:
            result = terms.parsed.get_model_matrix(frame, na_action="ignore", context=FUNCTIONS)
            self._specs[id(terms)] = result.model_spec
        return result.to_numpy(dtype=float), list(map(shown, result.columns))

    def _require_few_columns(self, terms: Terms, frame: pd.DataFrame) -> None:
        """Dummies for a column of identifiers would fill the memory."""
        widths = {}
        for text, factor in terms.factors.items():
            labels = factor.categorical | (factor.bare - self._numeric)
            is_plain = re.fullmatch(r"C\([^()]*\)|[^()]*", text)
            widths[text] = math.prod(frame[name].nunique() for name in labels) if is_plain else 1
        if sum(math.prod(map(widths.__getitem__, own)) for _, own in terms.products) > MAX_COLUMNS:
            raise over_limit(
                f"{MAX_COLUMNS:,} columns, once its dummies are written out", "formula"
            )

    def _not_finite(self, terms: Terms, matrix: np.ndarray, names: list[str]) -> InputError:
        wrong = ~np.isfinite(matrix)
        position = int(wrong.any(axis=0).argmax())
        name, rows = names[position], wrong[:, position]
        read = sorted(
            {c for text, f in terms.factors.items() if shown(text) in name for c in f.numeric}
        )
        culprits = [c for c in read if (self._values[c][rows] <= 0).any()]
        cause = f"column {listing(map(repr, culprits))} is zero or negative" if culprits else ""
        return InputError(
            f"{name} is undefined in {columns.name_rows(self.index, rows)}"
            f"{cause and f', where {cause}'}. Mend or remove those rows."
        )


def require(
    data: pd.DataFrame, terms: Sequence[tuple[str, Terms]], labels: Mapping[str, str | None]
) -> list[Any]:
    """Check that the data have every column that is named, and give all of their names."""
    known = columns.names_in(data)
    for option, side in terms:
        for text in (text for text in side.factors if "." in text):
            for dotted in re.findall(r"(?<![`\w])\w+(?:\.\w+)+", text):
                if dotted != text and dotted in known:
                    raise InputError(f"inside a call, write `{dotted}` in backticks.", option)
        columns.require_among(known, {option: side.variables})
    named = {option: [name] for option, name in labels.items() if name is not None}
    for option in ("cluster", "group"):  # these may have another role too
        columns.require_among(known, {option: named.pop(option, [])})
    columns.require_among(known, named)
    return known


def _numeric_names(terms: Sequence[tuple[str, Terms]], given: Mapping[str, pd.Series]) -> set[str]:
    """The columns that are to be floats."""
    factors = [factor for _, side in terms for factor in side.factors.values()]
    numeric = {name for factor in factors for name in factor.numeric}
    numeric |= {name for f in factors for name in f.bare if not _holds_labels(given[name])}
    mixed = {name for f in factors for name in f.mixed if given[name].dtype.kind in "fiu"}
    numeric |= mixed - {name for factor in factors for name in factor.categorical}
    for option, side in terms:
        for name in side.nested.keys() & numeric:
            raise division_error(side.nested[name], option)
    return numeric


def _as_floats(column: pd.Series, factors: Sequence[Factor]) -> np.ndarray:
    try:
        return columns.as_floats(column)
    except InputError as error:
        if column.dtype.kind in "fiu" or not any(column.name in f.bare for f in factors):
            raise
        name = column.name if str(column.name).isidentifier() else f"`{column.name}`"
        raise InputError(f"{error.problem} If they are categories, write C({name}).") from None


def _unwrapped(array: Any) -> Any:
    """pandas 2.2 warns if it is asked to factorize its own wrapper of a NumPy array."""
    return array.to_numpy() if type(array) is pd.arrays.NumpyExtensionArray else array


def _holds_labels(column: pd.Series) -> bool:
    """Whether a column is text, rather than numbers with a slip, a unit or a currency sign."""
    if column.dtype.kind in "fiub":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return not column.dropna().drop_duplicates().astype(str).str.match(r"\W*\d").mean() > 0.5
