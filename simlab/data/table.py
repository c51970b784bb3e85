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
from simlab.data.formulas import FUNCTIONS, Factor, Terms, reason_of
from simlab.data.frames import with_numpy_type
from simlab.data.label_typos import warn_of_spellings
from simlab.data.masks import narrowed
from simlab.data.names import column_of, is_awkward, without_aliases
from simlab.data.operators import division_error

# Each side of a formula, after the name of the option that it was given in.
TermsByOption = Sequence[tuple[str, Terms]]

# The names that a row-wise factor may use, other than columns and center().
_ROWWISE_NAMES = FUNCTIONS | {"np": np, "I": lambda values: values}


class Table:
    """The rows of the data in which every column that some terms read is present.

    ``kept`` marks those rows in the data, and ``index`` has their labels. ``labels`` has their
    values in each column of labels, by the column's name.
    """

    kept: np.ndarray
    index: pd.Index
    labels: dict[str, Any]
    _values: dict[str, Any]  # of each column that the terms read
    _numeric: set[str]  # the names of those that have been made floats

    def __init__(
        self,
        data: pd.DataFrame,
        terms: TermsByOption,
        labels: Mapping[str, str | None],
        among: np.ndarray | None = None,
    ) -> None:
        """``labels`` maps options such as "entity" to the columns of labels that they name.

        Rows that ``among`` does not mark are left out without a warning.
        """
        column_names = require(data, terms, labels)
        variables = [name for _, side in terms for name in side.variables]
        label_columns = [name for name in labels.values() if name is not None]

        # What evaluating some terms has learnt, so that other rows can be treated alike.
        self._model_specs: dict[int, Any] = {}  # by the id of the terms
        self._widths: dict[int, int] = {}  # likewise
        self._centres: dict[tuple[str, int], Any] = {}  # by the factor, and which center() in it

        floats = None
        if among is None and _are_all_rowwise(terms):
            floats = columns.all_at_once(data)
        if floats is None:
            self._take_complete_rows(data, terms, variables, label_columns, among)
            return

        # Every cell is a finite number, so there is nothing to check or to drop.
        self.kept = np.ones(len(data), bool)
        self.index = data.index
        self.labels = {name: data[name].to_numpy() for name in label_columns}
        self._values = {name: floats[column_names.index(name)] for name in variables}
        self._numeric = set(variables)

    def _take_complete_rows(
        self,
        data: pd.DataFrame,
        terms: TermsByOption,
        variables: list[str],
        label_columns: list[str],
        among: np.ndarray | None,
    ) -> None:
        """Check and convert the columns one by one, and keep the rows that have all of them."""
        factors = _factors_in(terms)
        series = {name: with_numpy_type(data[name]) for name in variables}
        self._numeric = _numeric_names(factors, series)
        _refuse_division_of_numbers(terms, self._numeric)
        values: dict[str, Any] = {
            name: _as_floats(column, factors) if name in self._numeric else column.array
            for name, column in series.items()
        }

        series |= {name: with_numpy_type(data[name]) for name in label_columns}
        for name in series.keys() - self._numeric:
            warn_of_spellings(series[name])
        labels = {name: _unwrapped(series[name].array) for name in label_columns}

        self.kept = columns.present(data, values | labels, among)
        self.index = data.index if self.kept.all() else data.index[self.kept]
        self._values = {name: column[self.kept] for name, column in values.items()}
        self.labels = {name: column[self.kept] for name, column in labels.items()}

    def of_rows(self, rows: np.ndarray) -> Self:
        """The table of those of its rows that a mask marks."""
        part = copy.copy(self)
        part.kept = narrowed(self.kept, rows)
        part.index = self.index[rows]
        part._values = {name: column[rows] for name, column in self._values.items()}
        part.labels = {name: column[rows] for name, column in self.labels.items()}
        return part

    def covers(self, terms: Terms) -> bool:
        """Whether the table has every column that these terms read."""
        return set(terms.variables) <= set(self._values)

    def matrix(self, terms: Terms, option: str) -> tuple[np.ndarray, list[str]]:
        """The design matrix of some terms, and formulaic's names for its columns."""
        if any("lag(" in text and re.search(r"(?<![\w.])lag\(", text) for text in terms.factors):
            raise InputError("lag(...) cannot be used here. Add the lag as a column.", option)

        is_rowwise = all(
            factor.is_rowwise and factor.bare <= self._numeric for factor in terms.factors.values()
        )
        evaluate = self._rowwise_matrix if is_rowwise else self._formulaic_matrix
        try:
            with np.errstate(all="ignore"):
                matrix, names = evaluate(terms)
        except InputError:
            raise
        except (FormulaicError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"it cannot be evaluated: {reason_of(error)} Check its functions.", option
            ) from None

        if not np.isfinite(matrix).all():
            raise self._undefined_term_error(terms, matrix, names)
        return matrix, names

    def matrix_for(self, data: pd.DataFrame, terms: Terms, option: str) -> np.ndarray:
        """The design matrix for other data, with this table's categories and centres.

        An incomplete row gets NaN.
        """
        if id(terms) not in self._widths:
            _, names = self.matrix(terms, option)
            self._widths[id(terms)] = len(names)

        with warnings.catch_warnings(action="ignore", category=DataWarning):
            other = Table(data, [(option, terms)], {})
        other._model_specs = self._model_specs
        other._centres = self._centres

        matrix = np.full((len(data), self._widths[id(terms)]), np.nan)
        if not other.kept.any():
            return matrix
        try:
            matrix[other.kept], _ = other.matrix(terms, option)
        except DataMismatchWarning:
            raise InputError(
                "these rows have a category that the fit never saw. Leave them out.", option
            ) from None
        return matrix

    def _rowwise_matrix(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        """Evaluate terms that are plain arithmetic on numbers, without formulaic."""
        factor_values = {
            text: self._evaluate_factor(factor, terms) for text, factor in terms.factors.items()
        }
        matrix = np.empty((len(self.index), len(terms.products)), order="F")
        for position, (_, factor_texts) in enumerate(terms.products):
            matrix[:, position] = factor_values[factor_texts[0]]
            for text in factor_texts[1:]:
                matrix[:, position] *= factor_values[text]
        return matrix, [name for name, _ in terms.products]

    def _evaluate_factor(self, factor: Factor, terms: Terms) -> Any:
        if factor.bare:
            return self._values[column_of(factor.text)]
        if factor.text == "1":
            return 1.0

        call_numbers = itertools.count()

        def center(values: np.ndarray) -> np.ndarray:
            key = (factor.text, next(call_numbers))
            return values - self._centres.setdefault(key, np.mean(values))

        # A column that has a function's name goes only by its alias, so as not to hide that.
        variables = {
            name: values for name, values in self._values.items() if name not in _ROWWISE_NAMES
        }
        variables |= {alias: self._values.get(name) for alias, name in terms.aliases.items()}
        return eval(factor.code, _ROWWISE_NAMES | {"center": center}, variables)

    def _formulaic_matrix(self, terms: Terms) -> tuple[np.ndarray, list[str]]:
        frame = pd.DataFrame({name: self._values[name] for name in terms.variables})
        for name in frame.columns:
            frame[name] = _ready_for_formulaic(frame[name], is_numeric=name in self._numeric)
        self._require_few_columns(terms, frame)

        aliased = {alias: frame[name] for alias, name in terms.aliases.items() if name in frame}
        frame = frame.drop(columns=list(filter(is_awkward, frame.columns))).assign(**aliased)

        if model_spec := self._model_specs.get(id(terms)):
            with warnings.catch_warnings(action="error", category=DataMismatchWarning):
                result = model_spec.get_model_matrix(frame, context=FUNCTIONS)
        else:
            result = terms.parsed.get_model_matrix(frame, na_action="ignore", context=FUNCTIONS)
            self._model_specs[id(terms)] = result.model_spec
        return result.to_numpy(dtype=float), list(map(without_aliases, result.columns))

    def _require_few_columns(self, terms: Terms, frame: pd.DataFrame) -> None:
        """Refuse terms with so many dummies that they would fill the memory."""
        widths = {}
        for text, factor in terms.factors.items():
            is_column_or_its_dummies = re.fullmatch(r"C\([^()]*\)|[^()]*", text)
            if is_column_or_its_dummies:
                label_columns = factor.categorical | (factor.bare - self._numeric)
                widths[text] = math.prod(frame[name].nunique() for name in label_columns)
            else:
                widths[text] = 1

        n_columns = 0
        for _, factor_texts in terms.products:
            n_columns += math.prod(widths[text] for text in factor_texts)
        if n_columns > MAX_COLUMNS:
            limit = f"{MAX_COLUMNS:,} columns, once its dummies are written out"
            raise over_limit(limit, "formula")

    def _undefined_term_error(
        self, terms: Terms, matrix: np.ndarray, names: list[str]
    ) -> InputError:
        """The error for the first column of a design matrix that is not finite."""
        is_undefined = ~np.isfinite(matrix)
        position = int(is_undefined.any(axis=0).argmax())
        term_name = names[position]
        rows = is_undefined[:, position]

        variables: set[str] = set()
        for text, factor in terms.factors.items():
            if without_aliases(text) in term_name:
                variables |= factor.numeric
        not_positive = [name for name in sorted(variables) if (self._values[name][rows] <= 0).any()]

        problem = f"{term_name} is undefined in {columns.name_rows(self.index, rows)}"
        if not_positive:
            problem += f", where column {listing(map(repr, not_positive))} is zero or negative"
        return InputError(f"{problem}. Mend or remove those rows.")


def require(
    data: pd.DataFrame, terms: TermsByOption, labels: Mapping[str, str | None]
) -> list[Any]:
    """Check that the data have every column that is named, and return the names of all columns."""
    column_names = columns.names_in(data)
    for option, side in terms:
        _refuse_unquoted_dots(side, column_names, option)
        columns.require_among(column_names, {option: side.variables})

    roles = {option: [name] for option, name in labels.items() if name is not None}
    for option in ("cluster", "group"):  # checked apart, since these may have another role too
        columns.require_among(column_names, {option: roles.pop(option, [])})
    columns.require_among(column_names, roles)
    return column_names


def _refuse_unquoted_dots(terms: Terms, column_names: list[Any], option: str) -> None:
    """Refuse a column such as a.b inside a call, where Python would take b for an attribute."""
    for text in terms.factors:
        if "." not in text:
            continue
        for dotted in re.findall(r"(?<![`\w])\w+(?:\.\w+)+", text):
            if dotted != text and dotted in column_names:
                raise InputError(f"inside a call, write `{dotted}` in backticks.", option)


def _factors_in(terms: TermsByOption) -> list[Factor]:
    return [factor for _, side in terms for factor in side.factors.values()]


def _are_all_rowwise(terms: TermsByOption) -> bool:
    """Whether no term needs formulaic, given that every column holds numbers."""
    has_nesting = any(side.nested for _, side in terms)
    return not has_nesting and all(factor.is_rowwise for factor in _factors_in(terms))


def _numeric_names(factors: Sequence[Factor], series: Mapping[str, pd.Series]) -> set[str]:
    """The names of the columns that are to be floats."""
    categorical = {name for factor in factors for name in factor.categorical}
    numeric: set[str] = set()
    for factor in factors:
        numeric |= factor.numeric
        numeric |= {name for name in factor.bare if not _holds_labels(series[name])}
        numeric |= {name for name in factor.mixed - categorical if series[name].dtype.kind in "fiu"}
    return numeric


def _refuse_division_of_numbers(terms: TermsByOption, numeric: set[str]) -> None:
    """Refuse a/b, which nests b within the categories of a, if a holds numbers."""
    for option, side in terms:
        numerators = side.nested.keys() & numeric
        if numerators:
            raise division_error(side.nested[numerators.pop()], option)


def _as_floats(column: pd.Series, factors: Sequence[Factor]) -> np.ndarray:
    """Convert a column to floats. If it stands alone and has words, the error suggests C(...)."""
    try:
        return columns.as_floats(column)
    except InputError as error:
        stands_alone = any(column.name in factor.bare for factor in factors)
        if column.dtype.kind in "fiu" or not stands_alone:
            raise
        name = column.name if str(column.name).isidentifier() else f"`{column.name}`"
        raise InputError(f"{error.problem} If they are categories, write C({name}).") from None


def _ready_for_formulaic(column: pd.Series, is_numeric: bool) -> pd.Series:
    """Give a column the type in which formulaic does its arithmetic or names its dummies well."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind in "iu":  # arithmetic in a narrow type would wrap round
        return column.astype(np.int64)
    if column.dtype.kind == "f" and not is_numeric and (column % 1 == 0).all():
        return column.astype(int)  # a blank had made whole labels into floats
    if column.dtype.kind == "O":
        return column.astype(str).astype(object)
    return column


def _unwrapped(array: Any) -> Any:
    """The NumPy array inside pandas's wrapper of one, which pandas 2.2 warns of factorizing."""
    return array.to_numpy() if type(array) is pd.arrays.NumpyExtensionArray else array


def _holds_labels(column: pd.Series) -> bool:
    """Whether a column is text, rather than numbers with a slip, a unit or a currency sign."""
    if column.dtype.kind in "fiub":
        return False
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    distinct_texts = column.dropna().drop_duplicates().astype(str)
    are_mostly_numbers = distinct_texts.str.match(r"\W*\d").mean() > 0.5
    return not are_mostly_numbers
