"""What an estimator's options say about the columns of its data.

The check knows no model, so it reads the options by the names that simlab's own estimators use.
"""

import inspect
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simlab.data.formulas import cut
from simlab.data.operators import split_outside_brackets
from simlab.data.roles import as_list

# Options whose columns label the rows, and so have no units.
_LABEL_OPTIONS = ("entity", "time", "market", "cluster", "group")
# Options whose value is a choice, even if some column has the same name.
_CHOICE_OPTIONS = (
    "method",
    "distribution",
    "orientation",
    "returns",
    "covariance",
    "inference",
    "decay",
    "copula",
    "inefficiency",
    "time_terms",
    "last_period",
    "bootstrap",
)
# Options that list columns in no meaningful order. Those of one group are in the same order.
LIST_GROUPS = (("inputs", "prices", "shares"), ("outputs", "revenue_shares"), ("regressors",))
# The letter of the numbered columns that a built-in takes when one of those is left out.
_DEFAULT_LETTERS = {"inputs": "x", "outputs": "y", "prices": "w", "shares": "s"}
# A column with no more values than this is taken for a code, and not for a measurement.
_MOST_VALUES_OF_CODE = 10
# NumPy's codes for floats, integers and unsigned integers.
_NUMERIC_KINDS = "fiu"
# Captures what stands inside a formula's call of a logarithm.
_LOG_CALL = re.compile(r"\b(?:translog|log|ln)\(([^~+|]*)\)")


class Roles:
    """The roles that an estimator's ``options`` give the columns of ``data``.

    ``keywords`` are all the options that it takes. ``formula`` is None if it has none.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        options: Mapping[str, Any],
        keywords: Mapping[str, inspect.Parameter],
    ) -> None:
        self.data = data
        self.options = dict(options)
        self.keywords = keywords

        # These options could name columns, whether they were given or left at a default.
        defaults = {name: parameter.default for name, parameter in keywords.items()}
        self._text_options = {
            option: value
            for option, value in (defaults | self.options).items()
            if option not in _CHOICE_OPTIONS and _is_text_or_texts(value)
        }
        formula = self._text_options.get("formula")
        self.formula = formula if isinstance(formula, str) and "~" in formula else None

    def named_columns(self) -> list[str]:
        """List the columns that some option names, with those that only label the rows last."""
        columns = [column for column in self.data.columns if isinstance(column, str)]
        named = [column for column in columns if self._options_naming(column)]
        return sorted(named, key=self.is_label)

    def is_label(self, column: str) -> bool:
        """Tell whether a column names firms, periods or the like."""
        return any(option in _LABEL_OPTIONS for option in self._options_naming(column))

    def is_quantity(self, column: str) -> bool:
        """Tell whether a column is an input or an output in its own units, and not in logs."""
        if any(option in ("inputs", "outputs") for option in self._options_naming(column)):
            return True
        logged_texts = _LOG_CALL.findall(self.formula or "")
        return any(_word_pattern(column).search(text) for text in logged_texts)

    def is_share(self, column: str) -> bool:
        """Tell whether a column lies between 0 and 1, and is the response or is called a share."""
        names = [column, *self._options_naming(column)]
        is_called_share = any("share" in str(name) for name in names)
        if not (is_called_share or self.is_bare_response(str(column))):
            return False
        return bool(self.data[column].dropna().between(0, 1).all())

    def is_bare_response(self, column: str) -> bool:
        """Tell whether a column is the formula's left side as it stands, so it may hold logs."""
        response, _, _ = cut(self.formula or "", "~")
        return bool(_word_pattern(column).search(response)) and not self.is_quantity(column)

    def measurements(self) -> list[str]:
        """List the columns that have units. Without a formula, unnamed columns are among them.

        Whole numbers may be counts, so they are left out unless they are named as quantities.
        """
        named = self.named_columns()
        candidates = [column for column in named if not self.is_label(column)]
        if not self.formula:
            candidates += [column for column in self.data.columns if column not in named]

        measured = []
        for column in candidates:
            values = self.data[column]
            if values.dtype.kind not in _NUMERIC_KINDS or _is_code(values):
                continue
            is_whole = bool((values.dropna() % 1 == 0).all())
            if not is_whole or (column in named and self.is_quantity(column)):
                measured.append(column)
        return measured

    def firms(self) -> np.ndarray:
        """Number, from 0, the market or firm that each row must stay with, or else each row."""
        for option in ("market", "entity"):
            column = self._text_options.get(option)
            if isinstance(column, str) and column in self.data:
                codes, _ = pd.factorize(self.data[column], use_na_sentinel=False)
                return codes
        return np.arange(len(self.data))

    def options_after_renaming(self, old_name: str, new_name: str) -> dict[str, Any]:
        """Return the options for data in which a column has a new name."""
        pattern = _word_pattern(old_name)
        options = dict(self.options)
        for option in self._options_naming(old_name):
            value = self._text_options[option]
            if isinstance(value, str):
                options[option] = pattern.sub(new_name, value)
            else:
                options[option] = [pattern.sub(new_name, text) for text in value]
        return options

    def column_lists(self, group: tuple[str, ...], with_numbered: bool) -> dict[str, list[str]]:
        """Return the columns that each option of a group lists, if it lists any.

        With ``with_numbered``, an option that is left out lists x1, x2, ... or the like, as it does
        for a built-in.
        """
        lists = {}
        for option in group:
            columns = list(as_list(self._text_options.get(option)))
            has_default_columns = option in self.keywords and option in _DEFAULT_LETTERS
            if not columns and with_numbered and has_default_columns:
                columns = self._numbered_columns(_DEFAULT_LETTERS[option])
            if columns and all(column in self.data for column in columns):
                lists[option] = columns
        return lists

    def terms(self) -> list[str]:
        """List the terms on the formula's right side, up to any bar."""
        if self.formula is None:
            return []
        _, _, right_side = cut(self.formula, "~")
        before_bar, _, _ = cut(right_side, "|")
        return split_outside_brackets(before_bar, "+")

    def options_with_terms(self, terms: list[str]) -> dict[str, Any]:
        """Return the options, with these terms in place of those that ``terms`` lists."""
        response, _, right_side = cut(self.formula or "", "~")
        _, bar, after_bar = cut(right_side, "|")
        formula = f"{response.strip()} ~ {' + '.join(terms)} {bar}{after_bar}".strip()
        return self.options | {"formula": formula}

    def _options_naming(self, column: str) -> list[str]:
        """List the options in whose value a column's name stands."""
        pattern = _word_pattern(column)
        options = []
        for option, value in self._text_options.items():
            texts = [value] if isinstance(value, str) else value
            if any(pattern.search(text) for text in texts):
                options.append(option)
        return options

    def _numbered_columns(self, letter: str) -> list[str]:
        """List the columns x1, x2, ... of this letter, up to the first that the data lack."""
        names = (f"{letter}{number}" for number in itertools.count(1))
        return list(itertools.takewhile(lambda name: name in self.data.columns, names))


def _is_text_or_texts(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, str) for item in value)
    return isinstance(value, str)


def _is_code(values: pd.Series) -> bool:
    """Tell whether a column has only a few values, each in two rows or more on average."""
    return bool(values.nunique() <= min(_MOST_VALUES_OF_CODE, len(values) / 2))


def _word_pattern(column: str) -> re.Pattern[str]:
    """Match a column's name, but not within another name, as a function, or as a quoted label."""
    return re.compile(rf"""(?<![\w.'"]){re.escape(column)}(?![\w.('"])""")
