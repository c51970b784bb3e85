"""Changes to the data that must change nothing in a fit."""

import contextlib
import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import listing
from simlab.checking.differences import PARTS, TOLERANCE, Difference, differences
from simlab.checking.findings import (
    Case,
    Change,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.properties import Property
from simlab.checking.roles import LISTS
from simlab.checking.trial import CodeError, Trial, renumbered
from simlab.estimate import Estimate

# A difference is put down to random draws if one of this many other streams moves that part too.
OTHER_STREAMS = 4
# Names that code tends to look for, and two that sort first and last.
RISKY_NAMES = ("mu", "shape", "aa", "zz", "eta", "rho")
# Of an estimator's own names for its parameters, this many of the last are tried too.
OWN_NAMES = 5
UNUSED = "unused_by_the_fit"


def random_parts(trial: Trial, data: pd.DataFrame, usual: Estimate) -> set[str]:
    """The parts of a fit that depend on its random draws, which other data would meet otherwise."""
    parts: set[str] = set()
    for stream in range(1, OTHER_STREAMS + 1):
        with contextlib.suppress(CodeError):
            other = trial.fit(data, stream=stream)
            parts |= {found.part for found in differences(usual, other, strictness=10)}
    return parts


def without_chance(
    trial: Trial, data: pd.DataFrame, usual: Estimate, found: list[Difference]
) -> tuple[list[Difference], str | None]:
    """The differences that random draws do not explain, and a remark on the others."""
    if not found:
        return [], None
    parts = random_parts(trial, data, usual)
    if parts & {"params", "loglik", "status"} or (parts and not usual.params):
        raise NotJudgedError("Its estimates depend on random draws, so no two fits need agree.")
    names = listing(part for part in PARTS if part in parts)
    remark = f"Its {names} depend on random draws, and were not compared." if parts else None
    return [difference for difference in found if difference.part not in parts], remark


class Invariance(Property):
    """A subclass says how to change a case. ``cause`` is the likely one, if the fit then moves."""

    cause: str
    may_be_refused = False

    @abstractmethod
    def changed(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The data and the options."""

    @abstractmethod
    def wording(self, change: Change) -> str:
        """The start of a sentence, as "With the rows reversed"."""

    def compared(self, case: Case, usual: Estimate, other: Estimate) -> list[Difference]:
        """How the fit to the changed data differs."""
        return differences(usual, other)

    def test(self, case: Case) -> str | None:
        assert case.data is not None
        usual = self.trial.usual_fit(case.data, case.sample)
        wording = self.wording(case.change)
        try:
            other = self.trial.fit(*self.changed(case.data, case.change))
        except CodeError as error:
            if error.is_refusal and self.may_be_refused:
                return "It refuses some, with a message."
            detail = f"{wording}, the fit fails: {error}."
            raise FaultError(detail, self.cause, "error", error.traceback()) from None
        found = self.compared(case, usual, other)
        found, remark = without_chance(self.trial, case.data, usual, found)
        if found:
            raise FaultError(f"{wording}, {found[0].text}.", self.cause, found[0].part)
        return remark or remark_on_boundary(usual)

    def power(self, passed: Sequence[Case]) -> str:
        return f"In {counted(len(passed), 'case')}, nothing moved by {TOLERANCE}."


def remark_on_boundary(estimate: Estimate) -> str | None:
    """Less is compared there."""
    if estimate.status == "boundary":
        return "On a boundary, only the log-likelihood and estimates with errors were compared."
    return None


class RowOrder(Invariance):
    """The order of the rows changes nothing."""

    cause = (
        "The code may rely on sorted rows, leave some out by their position, or return units in "
        "another order than the data's. If the order carries meaning, skip this property."
    )

    def usual(self, data: pd.DataFrame) -> list[Change]:
        return [{"order": "shuffled", "seed": 0}, {"order": "reversed"}]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        seeds = st.integers(0, 999)
        shuffled = st.fixed_dictionaries({"order": st.just("shuffled"), "seed": seeds})
        return st.just({"order": "reversed"}) | shuffled

    def changed(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        return renumbered(data.iloc[self._order(len(data), change)]), self.trial.quick_options

    def wording(self, change: Change) -> str:
        return f"With the rows {change['order']}"

    def compared(self, case: Case, usual: Estimate, other: Estimate) -> list[Difference]:
        assert case.data is not None
        places = np.argsort(self._order(len(case.data), case.change))
        return differences(usual, other, rows_in_other=places)

    def _order(self, count: int, change: Change) -> np.ndarray:
        if change["order"] == "reversed":
            return np.arange(count)[::-1]
        return self.trial.rng(f"order/{change['seed']}").permutation(count)


class UnusedColumn(Invariance):
    """A column that the fit has no use for changes nothing."""

    cause = (
        "The code may call dropna() on the whole frame, pick columns by their position, or take "
        "every column that it finds. Select the columns by name first."
    )
    most_cases = 5

    def usual(self, data: pd.DataFrame) -> list[Change]:
        kinds = ("numbers, some missing", "text")
        return [{"holds": kind, "place": place} for kind in kinds for place in ("first", "last")]

    def changed(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        rows = np.arange(len(data))
        values = np.where(rows % 3 == 1, np.nan, np.sin(rows))
        if change["holds"] == "text":
            values = np.where(rows % 2, "north", "south")
        wider = data.copy()
        wider.insert(0 if change["place"] == "first" else data.shape[1], UNUSED, values)
        return wider, self.trial.quick_options

    def wording(self, change: Change) -> str:
        return f"With a new {change['place']} column of {change['holds']}"


class ColumnNames(Invariance):
    """What a column is called changes nothing, as long as the options call it the same."""

    cause = (
        "The code may tell a parameter's role from its name, let a column's name replace one of "
        "its own, sort by name, or use a fixed name in place of the option."
    )
    may_be_refused = True

    def usual(self, data: pd.DataFrame) -> list[Change]:
        columns = self.trial.roles(data).named()
        if not columns:
            raise DoesNotApplyError("No option names a column, so none can be renamed.")
        # Regressors come before the response, whose name seldom reaches the results.
        columns.sort(key=self._is_in_no_result(data))
        names = [*RISKY_NAMES, f"{columns[0]}0"]
        if self.trial.is_ours:  # a user's code need not guard its own names, but simlab's must
            own = list(self.trial.usual_fit(data.copy(), 0).params)
            names[2:2] = own[: -OWN_NAMES - 1 : -1]
        names = [n for n in dict.fromkeys(names) if n.isidentifier() and n not in data]
        return [{"column": column, "name": name} for name in names for column in columns]

    def changed(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        old, new = change["column"], change["name"]
        return data.rename(columns={old: new}), self.trial.roles(data).renamed(old, new)

    def wording(self, change: Change) -> str:
        return f"With the column {change['column']} called {change['name']}"

    def compared(self, case: Case, usual: Estimate, other: Estimate) -> list[Difference]:
        old = re.compile(rf"(?<![^\W_]){re.escape(case.change['column'])}(?![^\W_])")

        def name_in_other(name: str, names: Collection[str]) -> str:
            """A result's name may hold the column's in some places, and its own words in others."""
            new = case.change["name"]
            each = (name[: at.start()] + new + name[at.end() :] for at in old.finditer(name))
            renamed = [old.sub(new, name), *each]
            unquoted = [text.replace(f"`{new}`", new) for text in renamed]
            is_own_word = name in names and name != case.change["column"]
            return (
                name if is_own_word else next((n for n in renamed + unquoted if n in names), name)
            )

        return differences(usual, other, name_in_other=name_in_other)

    def power(self, passed: Sequence[Case]) -> str:
        names = listing(dict.fromkeys(case.change["name"] for case in passed), limit=4)
        return f"{super().power(passed)} The new names were {names}."

    def _is_in_no_result(self, data: pd.DataFrame) -> Callable[[str], bool]:
        roles = self.trial.roles(data)
        response = (roles.formula or "").partition("~")[0]
        return lambda column: roles.is_label(column) or column in re.split(r"\W+", response)


class InputOrder(Invariance):
    """The order of a formula's terms, of listed inputs and of the columns changes nothing."""

    cause = (
        "The code may pick columns by their position, put results under the wrong names, or solve "
        "a badly scaled problem whose answer depends on where it starts."
    )

    def usual(self, data: pd.DataFrame) -> list[Change]:
        sizes = self._sizes(data)
        if not sizes:
            raise DoesNotApplyError("The data have one column, so there is no order to change.")
        return [{"of": what, "order": list(range(size))[::-1]} for what, size in sizes.items()]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        def orders_of(what: str, size: int) -> st.SearchStrategy[Change]:
            orders = st.permutations(range(size)).filter(lambda order: order != sorted(order))
            return st.fixed_dictionaries({"of": st.just(what), "order": orders})

        return st.one_of([orders_of(what, size) for what, size in self._sizes(data).items()])

    def changed(self, data: pd.DataFrame, change: Change) -> tuple[pd.DataFrame, dict[str, Any]]:
        roles, order = self.trial.roles(data), change["order"]
        if change["of"] == "columns":
            return data.iloc[:, order], roles.options
        if change["of"] == "terms":
            return data, roles.with_terms([roles.terms()[k] for k in order])
        options = dict(roles.options)
        for option, columns in self._lists(data)[change["of"]].items():
            fixed = len(columns) - len(order)
            moved = columns[:fixed] + [columns[fixed + k] for k in order]
            options[option] = ",".join(moved) if isinstance(options.get(option), str) else moved
        return data, options

    def wording(self, change: Change) -> str:
        is_reversed = change["order"] == sorted(change["order"], reverse=True)
        return f"With the {change['of']} in {'reverse' if is_reversed else 'another'} order"

    def compared(self, case: Case, usual: Estimate, other: Estimate) -> list[Difference]:
        """Results that are numbered, or coded anew, cannot be matched by name."""
        is_list = case.change["of"] not in ("columns", "terms")
        if usual.params.keys() != other.params.keys() or (is_list and self.trial.is_ours):
            usual, other = _efficiencies_only(usual), _efficiencies_only(other)
            return differences(usual, other, parts=("status", "loglik", "units"))
        found = differences(usual, other)
        assert case.data is not None
        is_numbered = not any(name in case.data for name in usual.params)
        if found and is_numbered and case.change["of"] != "terms":
            ranked = [sorted(fit.params, key=fit.params.__getitem__) for fit in (usual, other)]
            names = dict(zip(*ranked, strict=True))
            if not differences(usual, other, name_in_other=lambda name, _: names.get(name, name)):
                return []
        return found

    def power(self, passed: Sequence[Case]) -> str:
        kinds = " and the ".join(dict.fromkeys(case.change["of"] for case in passed))
        return f"{super().power(passed)} The {kinds} were reordered."

    def _sizes(self, data: pd.DataFrame) -> dict[str, int]:
        """How many things of each kind can be reordered, where there are several."""
        sizes = {}
        for what, lists in self._lists(data).items():
            has_leader = any(option in self.trial.claims.led_by_first for option in lists)
            sizes[what] = len(lists[what]) - int(has_leader)
        sizes |= {"terms": len(self.trial.roles(data).terms()), "columns": data.shape[1]}
        return {what: size for what, size in sizes.items() if size > 1}

    def _lists(self, data: pd.DataFrame) -> dict[str, dict[str, list[str]]]:
        """Each group of options whose lists are equally long, under the name of its first."""
        roles, groups = self.trial.roles(data), {}
        for group in LISTS:
            lists = roles.lists(group, with_numbered=self.trial.is_ours)
            if len({len(columns) for columns in lists.values()}) == 1:
                groups[next(iter(lists))] = lists
        return groups


def _efficiencies_only(estimate: Estimate) -> Estimate:
    if estimate.units is None:
        return estimate
    return replace(estimate, units=estimate.units.filter(["efficiency"]))
