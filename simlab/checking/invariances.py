"""Changes to the data that must change nothing in a fit."""

import itertools
import re
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import listing
from simlab.checking.differences import TOLERANCE_IN_WORDS, Difference, differences
from simlab.checking.excuses import excuse_random_differences, remark_on_boundary
from simlab.checking.findings import Case, Change, DoesNotApplyError, FaultError, counted
from simlab.checking.properties import LARGEST_NUMBER, Property
from simlab.checking.roles import LIST_GROUPS, Roles
from simlab.checking.trial import CodeError, renumbered
from simlab.estimate import Estimate

# New names for a column: those that code most often looks for, and then two that sort first and
# last, and two more that code looks for.
_RISKIEST_NAMES = ("mu", "shape")
_OTHER_RISKY_NAMES = ("aa", "zz", "eta", "rho")
# An estimator's own names for its parameters come after the slopes, so this many of the last are
# tried too.
_PARAMETER_NAMES_TRIED = 5

_UNUSED_COLUMN = "unused_by_the_fit"


class Invariance(Property):
    """A change to the data after which the fit must be the same. A subclass says how to make it.

    ``cause`` is the likely one if the fit moves. With ``may_be_refused``, the estimator may turn
    the changed data down with a message.
    """

    cause: str
    may_be_refused = False

    @abstractmethod
    def apply(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the changed data, and the options to fit them with."""

    @abstractmethod
    def describe_change(self, change: Change) -> str:
        """Word the change as the start of a sentence, such as "With the rows reversed"."""

    def compare(self, case: Case, baseline: Estimate, changed_fit: Estimate) -> list[Difference]:
        """List how the fit to the changed data differs from the baseline."""
        return differences(baseline, changed_fit)

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        baseline = self.trial.baseline_fit(case.data, case.sample)
        opening = self.describe_change(case.change)
        changed_data, options = self.apply(case.data, case.change)
        try:
            changed_fit = self.trial.fit(changed_data, options)
        except CodeError as error:
            if error.is_refusal and self.may_be_refused:
                return "It refuses some, with a message."
            detail = f"{opening}, the fit fails: {error}."
            raise FaultError(detail, self.cause, "error", error.traceback()) from None

        moved = self.compare(case, baseline, changed_fit)
        unexplained, remark = excuse_random_differences(self.trial, case.data, baseline, moved)
        if unexplained:
            most_telling = unexplained[0]
            raise FaultError(f"{opening}, {most_telling.text}.", self.cause, most_telling.part)
        return remark or remark_on_boundary(baseline)

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, nothing moved by {TOLERANCE_IN_WORDS}."


class RowOrder(Invariance):
    """The order of the rows changes nothing."""

    cause = (
        "The code may rely on sorted rows, leave some out by their position, or return units in "
        "another order than the data's. If the order carries meaning, skip this property."
    )

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        return [{"order": "shuffled", "seed": 0}, {"order": "reversed"}]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        seeds = st.integers(0, LARGEST_NUMBER)
        shuffled = st.fixed_dictionaries({"order": st.just("shuffled"), "seed": seeds})
        return st.just({"order": "reversed"}) | shuffled

    def apply(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        reordered = data.iloc[self._order(len(data), change)]
        return renumbered(reordered), self.trial.quick_options

    def describe_change(self, change: Change) -> str:
        return f"With the rows {change['order']}"

    def compare(self, case: Case, baseline: Estimate, changed_fit: Estimate) -> list[Difference]:
        assert case.data is not None
        new_positions = np.argsort(self._order(len(case.data), case.change))
        return differences(baseline, changed_fit, rows_in_other=new_positions)

    def _order(self, n_rows: int, change: Change) -> np.ndarray:
        if change["order"] == "reversed":
            return np.arange(n_rows)[::-1]
        return self.trial.rng(f"order/{change['seed']}").permutation(n_rows)


class UnusedColumn(Invariance):
    """A column that the fit has no use for changes nothing."""

    cause = (
        "The code may call dropna() on the whole frame, pick columns by their position, or take "
        "every column that it finds. Select the columns by name first."
    )
    most_cases = 5

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        contents = ("numbers, some missing", "text")
        places = ("first", "last")
        return [
            {"holds": content, "place": place}
            for content, place in itertools.product(contents, places)
        ]

    def apply(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        rows = np.arange(len(data))
        if change["holds"] == "text":
            values = np.where(rows % 2 == 1, "north", "south")
        else:
            values = np.where(rows % 3 == 1, np.nan, np.sin(rows))

        position = 0 if change["place"] == "first" else len(data.columns)
        wider = data.copy()
        wider.insert(position, _UNUSED_COLUMN, values)
        return wider, self.trial.quick_options

    def describe_change(self, change: Change) -> str:
        return f"With a new {change['place']} column of {change['holds']}"


class ColumnNames(Invariance):
    """What a column is called changes nothing, as long as the options call it the same."""

    cause = (
        "The code may tell a parameter's role from its name, let a column's name replace one of "
        "its own, sort by name, or use a fixed name in place of the option."
    )
    may_be_refused = True

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        roles = self.trial.roles(data)
        columns = roles.named_columns()
        if not columns:
            raise DoesNotApplyError("No option names a column, so none can be renamed.")
        # Regressors come first, since the names of the others seldom reach the results.
        columns.sort(key=lambda column: _is_label_or_response(roles, column))

        new_names = self._new_names(data, first_column=columns[0])
        return [
            {"column": column, "name": name}
            for name, column in itertools.product(new_names, columns)
        ]

    def apply(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        old_name, new_name = change["column"], change["name"]
        options = self.trial.roles(data).options_after_renaming(old_name, new_name)
        return data.rename(columns={old_name: new_name}), options

    def describe_change(self, change: Change) -> str:
        return f"With the column {change['column']} called {change['name']}"

    def compare(self, case: Case, baseline: Estimate, changed_fit: Estimate) -> list[Difference]:
        def name_in_other(name: str, other_names: Collection[str]) -> str:
            return _renamed_result(name, other_names, case.change["column"], case.change["name"])

        return differences(baseline, changed_fit, name_in_other=name_in_other)

    def describe_pass(self, passed: Sequence[Case]) -> str:
        names = listing(dict.fromkeys(case.change["name"] for case in passed), limit=4)
        return f"{super().describe_pass(passed)} The new names were {names}."

    def _new_names(self, data: pd.DataFrame, first_column: str) -> list[str]:
        """List the names to try, with the likeliest to show a fault first."""
        parameter_names = []
        # A user's code need not guard the names of its own parameters, but simlab's must.
        if self.trial.is_built_in_or_model:
            fitted_names = list(self.trial.baseline_fit(data.copy(), 0).params)
            parameter_names = fitted_names[::-1][:_PARAMETER_NAMES_TRIED]

        extended_name = f"{first_column}0"  # it starts with the name of another column
        names = [*_RISKIEST_NAMES, *parameter_names, *_OTHER_RISKY_NAMES, extended_name]
        return [name for name in dict.fromkeys(names) if name.isidentifier() and name not in data]


def _is_label_or_response(roles: Roles, column: str) -> bool:
    response, _, _ = (roles.formula or "").partition("~")
    return roles.is_label(column) or column in re.split(r"\W+", response)


def _renamed_result(
    name: str, other_names: Collection[str], old_column: str, new_column: str
) -> str:
    """Find what the result ``name`` is called among ``other_names``, after a column was renamed.

    A result's name may hold the column's name in some places, and the same word in a meaning of its
    own in others. So the word is replaced everywhere, and then in each place alone.
    """
    if name in other_names and name != old_column:
        return name

    # An underscore ends a word here, so that the x1 in delta_x1 is found.
    old_word = re.compile(rf"(?<![^\W_]){re.escape(old_column)}(?![^\W_])")
    candidates = [old_word.sub(new_column, name)]
    for match in old_word.finditer(name):
        candidates.append(name[: match.start()] + new_column + name[match.end() :])
    # The old name may have needed backticks in a formula, which the new one does not.
    candidates += [candidate.replace(f"`{new_column}`", new_column) for candidate in candidates]
    return next((candidate for candidate in candidates if candidate in other_names), name)


class InputOrder(Invariance):
    """The order of a formula's terms, of listed inputs and of the columns changes nothing.

    A change is "of" the terms, the columns, or the first option of a group that lists columns.
    """

    cause = (
        "The code may pick columns by their position, put results under the wrong names, or solve "
        "a badly scaled problem whose answer depends on where it starts."
    )

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        lengths = self._reorderable_lengths(data)
        if not lengths:
            raise DoesNotApplyError("The data have one column, so there is no order to change.")
        return [
            {"of": target, "order": list(reversed(range(length)))}
            for target, length in lengths.items()
        ]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        strategies = []
        for target, length in self._reorderable_lengths(data).items():
            orders = st.permutations(range(length)).filter(lambda order: order != sorted(order))
            strategies.append(st.fixed_dictionaries({"of": st.just(target), "order": orders}))
        return st.one_of(strategies)

    def apply(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        roles = self.trial.roles(data)
        target, order = change["of"], change["order"]
        if target == "columns":
            return data.iloc[:, order], roles.options
        if target == "terms":
            terms = roles.terms()
            return data, roles.options_with_terms([terms[k] for k in order])

        options = dict(roles.options)
        for option, columns in self._list_groups(data)[target].items():
            n_fixed = len(columns) - len(order)  # a first column with a role of its own stays
            reordered = columns[:n_fixed] + [columns[n_fixed + k] for k in order]
            was_one_text = isinstance(options.get(option), str)
            options[option] = ",".join(reordered) if was_one_text else reordered
        return data, options

    def describe_change(self, change: Change) -> str:
        is_reversed = change["order"] == sorted(change["order"], reverse=True)
        return f"With the {change['of']} in {'reverse' if is_reversed else 'another'} order"

    def compare(self, case: Case, baseline: Estimate, changed_fit: Estimate) -> list[Difference]:
        assert case.data is not None
        target = case.change["of"]

        # simlab numbers its results by a list's order, and a formula may code its terms anew.
        # Either way they cannot be matched by name.
        is_renumbered = target not in ("columns", "terms") and self.trial.is_built_in_or_model
        if is_renumbered or baseline.params.keys() != changed_fit.params.keys():
            return differences(
                _with_only_efficiency(baseline),
                _with_only_efficiency(changed_fit),
                parts=("status", "loglik", "units"),
            )

        moved = differences(baseline, changed_fit)
        # A user's code may number its parameters too, and then they only change places.
        are_named_after_columns = any(name in case.data for name in baseline.params)
        may_change_places = not are_named_after_columns and target != "terms"
        if moved and may_change_places and _agree_up_to_order(baseline, changed_fit):
            return []
        return moved

    def describe_pass(self, passed: Sequence[Case]) -> str:
        targets = " and the ".join(dict.fromkeys(case.change["of"] for case in passed))
        return f"{super().describe_pass(passed)} The {targets} were reordered."

    def _reorderable_lengths(self, data: pd.DataFrame) -> dict[str, int]:
        """Count the items that can be reordered in each target, if it has several."""
        lengths = {}
        for first_option, lists in self._list_groups(data).items():
            lengths[first_option] = len(lists[first_option])
            if any(option in self.trial.claims.led_by_first for option in lists):
                lengths[first_option] -= 1
        lengths["terms"] = len(self.trial.roles(data).terms())
        lengths["columns"] = len(data.columns)
        return {target: length for target, length in lengths.items() if length > 1}

    def _list_groups(self, data: pd.DataFrame) -> dict[str, dict[str, list[str]]]:
        """Return each group of options whose lists are equally long, keyed by its first option."""
        roles = self.trial.roles(data)
        groups = {}
        for group in LIST_GROUPS:
            lists = roles.column_lists(group, with_numbered=self.trial.is_built_in_or_model)
            lengths = {len(columns) for columns in lists.values()}
            if len(lengths) == 1:
                first_option = next(iter(lists))
                groups[first_option] = lists
        return groups


def _agree_up_to_order(baseline: Estimate, other: Estimate) -> bool:
    """Tell whether two fits agree once their parameters are paired by rank, and not by name."""
    baseline_ranking = sorted(baseline.params, key=lambda name: baseline.params[name])
    other_ranking = sorted(other.params, key=lambda name: other.params[name])
    partners = dict(zip(baseline_ranking, other_ranking, strict=True))
    return not differences(baseline, other, name_in_other=lambda name, _: partners.get(name, name))


def _with_only_efficiency(estimate: Estimate) -> Estimate:
    """Return the fit without its results for each row, other than the efficiency."""
    if estimate.units is None:
        return estimate
    return replace(estimate, units=estimate.units.filter(["efficiency"]))
