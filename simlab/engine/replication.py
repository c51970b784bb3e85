"""Draws one sample and fits it, in this process."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from dgp.errors import InputError, suggest
from dgp.sample import Sample
from dgp.settings import keywords
from simlab.engine.global_random import GlobalRandom
from simlab.engine.returned_values import checked_estimate, checked_sample
from simlab.estimate import Estimate
from simlab.estimate.uncertainty import LEVEL
from simlab.study.design import Cell, Code
from simlab.study.plugins import Plugin, available
from simlab.study.seeds import Streams, generator

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Replicator:
    """A study's functions, imported and ready. Errors pass through to the caller."""

    def __init__(self, code: Code, randomness: GlobalRandom) -> None:
        self.estimators, self.level, self._tables = code.estimators, code.level, code.tables
        self._randomness = randomness
        self._simulate = [dgp.load() for dgp in code.dgps]
        self._fits = [estimator.plugin.load() for estimator in code.estimators]
        self._wants_design = [declares(simulate, "design_rng") for simulate in self._simulate]
        self._wants_rng = [declares(fit, "rng") for fit in self._fits]

    def draw(self, cell: Cell, rep: int) -> Sample:
        """One replication's sample."""
        stream, settings = cell.streams.sample(rep), unshared(cell.settings)
        settings |= {
            key: self._tables[digest].copy(deep=not _COPY_ON_WRITE)
            for key, digest in cell.files.items()
        }
        if self._wants_design[cell.dgp]:
            settings["design_rng"] = generator(cell.streams.design())
        self._randomness.enter(cell.streams.sample(0), rep)
        return checked_sample(self._simulate[cell.dgp](generator(stream), **settings))

    def fit(self, position: int, data: pd.DataFrame, cell: Cell, rep: int) -> Estimate:
        """One estimator's fit. It gets a copy of the data, and never the truth."""
        estimator = self.estimators[position]
        options = unshared(estimator.options)
        if self._wants_rng[position]:
            options["rng"] = generator(cell.streams.estimator(rep, estimator.label))
        self._randomness.enter(cell.streams.estimator(0, estimator.label), rep)
        return _call(self._fits[position], data, options, self.level)


@contextlib.contextmanager
def replicator(code: Code) -> Iterator[Replicator]:
    """Import a study's code, for as long as the context lasts."""
    randomness = GlobalRandom()
    with randomness.installed(), available([*code.dgps, *(e.plugin for e in code.estimators)]):
        yield Replicator(code, randomness)


def fit_once(plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> Estimate:
    """Fit a user's data. An estimator that declares ``rng`` gets a fixed stream."""
    with available([plugin]):
        fit = plugin.load()
        stream = Streams.of(0, {}).estimator(0, "")
        supplied = {"rng": generator(stream)} if declares(fit, "rng") else {}
        return _call(fit, data, options | supplied)


def _call(
    fit: Callable[..., Any], data: pd.DataFrame, options: dict[str, Any], level: float = LEVEL
) -> Estimate:
    """Fit a copy. A KeyError for a column that an option names is an error in that option."""
    try:
        return checked_estimate(
            fit(data.copy(deep=not _COPY_ON_WRITE), **options), len(data), level
        )
    except KeyError as error:
        defaults = {name: parameter.default for name, parameter in keywords(fit).items()}
        for option, value in (defaults | options).items():
            for name in value if isinstance(value, list) else [value]:
                if isinstance(name, str) and repr(name) in str(error) and name not in data:
                    problem = f"no column {name!r}. {suggest(name, data.columns)}"
                    raise InputError(problem, option) from error
        raise


def declares(function: Callable[..., Any], name: str) -> bool:
    """Whether it has an argument of this name, after its first."""
    return name in list(inspect.signature(function).parameters)[1:]


def unshared(values: dict[str, Any]) -> dict[str, Any]:
    """A copy that a function may alter without touching later replications."""
    return {k: copy.deepcopy(v) if isinstance(v, list | dict) else v for k, v in values.items()}
