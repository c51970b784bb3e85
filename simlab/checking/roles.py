"""What an estimator's options say about the columns, read by the names that simlab's own use."""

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
LABELS = ("entity", "time", "market", "cluster", "group")
# Options whose value is a choice, even if some column has the same name.
CHOICES = (
    *("method", "distribution", "orientation", "returns", "covariance", "inference", "decay"),
    *("copula", "inefficiency", "time_terms", "last_period", "bootstrap"),
)
# Options that list columns in no meaningful order. Those of one group are in the same order.
LISTS = (("inputs", "prices", "shares"), ("outputs", "revenue_shares"), ("regressors",))
# The letter of the numbered columns that a built-in takes when one of those is left out.
LETTERS = {"inputs": "x", "outputs": "y", "prices": "w", "shares": "s"}
# A column with no more values than this is taken for a code, and not for a measurement.
FEW_VALUES = 10


class Roles:
    """``texts`` has the options that could name columns, whether given or left at a default."""

    def __init__(
        self,
        data: pd.DataFrame,
        options: Mapping[str, Any],
        keywords: Mapping[str, inspect.Parameter],
    ) -> None:
        self.data, self.options, self.keywords = data, dict(options), keywords
        defaults = {name: parameter.default for name, parameter in keywords.items()}
        self.texts = {
            option: value
            for option, value in (defaults | self.options).items()
            if option not in CHOICES and _is_text(value)
        }
        formula = self.texts.get("formula")
        self.formula = formula if isinstance(formula, str) and "~" in formula else None

    def named(self) -> list[str]:
        """The columns that some option names, with those that only label the rows last."""
        columns = [column for column in self.data.columns if isinstance(column, str)]
        named = [column for column in columns if self.options_naming(column)]
        return sorted(named, key=self.is_label)

    def options_naming(self, column: str) -> list[str]:
        """Those in which it stands."""
        word = _as_word(column)
        return [
            option
            for option, value in self.texts.items()
            if any(word.search(text) for text in ([value] if isinstance(value, str) else value))
        ]

    def is_label(self, column: str) -> bool:
        """Whether it names firms, periods or the like."""
        return any(option in LABELS for option in self.options_naming(column))

    def is_quantity(self, column: str) -> bool:
        """Whether it is an input or an output in its own units, and not in logs."""
        is_listed = bool({"inputs", "outputs"} & set(self.options_naming(column)))
        logs = re.findall(r"\b(?:translog|log|ln)\(([^~+|]*)\)", self.formula or "")
        return is_listed or any(_as_word(column).search(text) for text in logs)

    def is_share(self, column: str) -> bool:
        """Whether it lies between 0 and 1, and is the response or is called a share."""
        is_called_so = any("share" in str(name) for name in [column, *self.options_naming(column)])
        is_meant_so = is_called_so or self.is_bare_response(str(column))
        return is_meant_so and bool(self.data[column].dropna().between(0, 1).all())

    def is_bare_response(self, column: str) -> bool:
        """Whether it is the left side as it stands, so that it may hold logs already."""
        response = cut(self.formula or "", "~")[0]
        return bool(_as_word(column).search(response)) and not self.is_quantity(column)

    def measurements(self) -> list[str]:
        """The columns that have units. Whole numbers may be counts, unless they are quantities."""
        named = [column for column in self.named() if not self.is_label(column)]
        others = [] if self.formula else [c for c in self.data.columns if c not in self.named()]
        measured = []
        for column in [*named, *others]:
            values = self.data[column]
            if values.dtype.kind not in "fiu" or values.nunique() <= min(
                FEW_VALUES, len(values) / 2
            ):
                continue
            is_whole = bool((values.dropna() % 1 == 0).all())
            if not is_whole or (column in named and self.is_quantity(column)):
                measured.append(column)
        return measured

    def firms(self) -> np.ndarray:
        """For each row, the number of the firm or market that it must stay with."""
        for option in ("market", "entity"):
            column = self.texts.get(option)
            if isinstance(column, str) and column in self.data:
                return pd.factorize(self.data[column], use_na_sentinel=False)[0]
        return np.arange(len(self.data))

    def renamed(self, old: str, new: str) -> dict[str, Any]:
        """The options, for data in which a column has a new name."""
        word, options = _as_word(old), dict(self.options)
        for option in self.options_naming(old):
            value = self.texts[option]
            if isinstance(value, str):
                options[option] = word.sub(new, value)
            else:
                options[option] = [word.sub(new, text) for text in value]
        return options

    def lists(self, group: tuple[str, ...], with_numbered: bool) -> dict[str, list[str]]:
        """The columns of each option in a group, where it has any."""
        lists = {}
        for option in group:
            columns = list(as_list(self.texts.get(option)))
            if not columns and with_numbered and option in self.keywords and option in LETTERS:
                numbered = (f"{LETTERS[option]}{number}" for number in itertools.count(1))
                columns = list(itertools.takewhile(self.data.columns.__contains__, numbered))
            if columns and all(column in self.data for column in columns):
                lists[option] = columns
        return lists

    def terms(self) -> list[str]:
        """Those on the formula's right side, up to any bar."""
        if self.formula is None:
            return []
        return split_outside_brackets(cut(cut(self.formula, "~")[2], "|")[0], "+")

    def with_terms(self, terms: list[str]) -> dict[str, Any]:
        """The options, with these on the formula's right side."""
        response, _, right = cut(self.formula or "", "~")
        _, bar, after = cut(right, "|")
        formula = f"{response.strip()} ~ {' + '.join(terms)} {bar}{after}".strip()
        return self.options | {"formula": formula}


def _is_text(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    return is_list or isinstance(value, str)


def _as_word(column: str) -> re.Pattern[str]:
    """Matches the name where it is no part of another name, no function and no quoted label."""
    return re.compile(rf"""(?<![\w.'"]){re.escape(column)}(?![\w.('"])""")
