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

# From pandas 3 on, writing to a shallow copy leaves the original as it was.
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Replicator:
    """A study's functions, imported and ready. Errors pass through to the caller."""

    def __init__(self, code: Code, randomness: GlobalRandom) -> None:
        self.estimators = code.estimators
        self.level = code.level
        self._tables = code.tables
        self._randomness = randomness

        self._simulate_functions = [dgp.load() for dgp in code.dgps]
        self._fit_functions = [estimator.plugin.load() for estimator in code.estimators]
        self._takes_design_rng = [
            declares(simulate, "design_rng") for simulate in self._simulate_functions
        ]
        self._takes_rng = [declares(fit, "rng") for fit in self._fit_functions]

    def draw(self, cell: Cell, rep: int) -> Sample:
        """Draw the sample of one replication of a cell."""
        settings = unshared(cell.settings)
        for key, digest in cell.files.items():
            settings[key] = _private_copy(self._tables[digest])
        if self._takes_design_rng[cell.dgp]:
            settings["design_rng"] = generator(cell.streams.design())

        self._randomness.enter(cell.streams.sample(0), rep)
        rng = generator(cell.streams.sample(rep))
        simulate = self._simulate_functions[cell.dgp]
        return checked_sample(simulate(rng, **settings))

    def fit(self, position: int, data: pd.DataFrame, cell: Cell, rep: int) -> Estimate:
        """Fit the estimator at a position. It gets a copy of the data, and never the truth."""
        estimator = self.estimators[position]
        options = unshared(estimator.options)
        if self._takes_rng[position]:
            options["rng"] = generator(cell.streams.estimator(rep, estimator.label))

        self._randomness.enter(cell.streams.estimator(0, estimator.label), rep)
        return _fit_copy(self._fit_functions[position], data, options, self.level)


@contextlib.contextmanager
def replicator(code: Code) -> Iterator[Replicator]:
    """Import a study's code, for as long as the context lasts."""
    randomness = GlobalRandom()
    plugins = [*code.dgps, *(estimator.plugin for estimator in code.estimators)]
    with randomness.installed(), available(plugins):
        yield Replicator(code, randomness)


def fit_once(plugin: Plugin, data: pd.DataFrame, options: dict[str, Any]) -> Estimate:
    """Fit a user's data. An estimator that declares ``rng`` gets a fixed stream."""
    with available([plugin]):
        fit = plugin.load()
        if declares(fit, "rng"):
            fixed_stream = Streams.of(0, {}).estimator(0, "")
            options = options | {"rng": generator(fixed_stream)}
        return _fit_copy(fit, data, options)


def declares(function: Callable[..., Any], name: str) -> bool:
    """Whether a function has an argument of this name, after its first."""
    return name in list(inspect.signature(function).parameters)[1:]


def unshared(values: dict[str, Any]) -> dict[str, Any]:
    """Copy settings or options, so that a function may alter them without touching later calls."""
    return {
        key: copy.deepcopy(value) if isinstance(value, list | dict) else value
        for key, value in values.items()
    }


def _private_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """The cheapest copy of a frame that users' code may alter."""
    return frame.copy(deep=not _COPY_ON_WRITE)


def _fit_copy(
    fit: Callable[..., Any], data: pd.DataFrame, options: dict[str, Any], level: float = LEVEL
) -> Estimate:
    """Fit a copy of the data, and check what the estimator returns."""
    try:
        result = fit(_private_copy(data), **options)
        return checked_estimate(result, len(data), level)
    except KeyError as error:
        input_error = _missing_column_error(error, fit, data, options)
        if input_error is not None:
            raise input_error from error
        raise


def _missing_column_error(
    error: KeyError, fit: Callable[..., Any], data: pd.DataFrame, options: dict[str, Any]
) -> InputError | None:
    """If a KeyError is for a column that an option names, return it as an error in that option."""
    defaults = {name: parameter.default for name, parameter in keywords(fit).items()}
    for option, value in (defaults | options).items():
        names = value if isinstance(value, list) else [value]
        for name in names:
            if isinstance(name, str) and repr(name) in str(error) and name not in data:
                return InputError(f"no column {name!r}. {suggest(name, data.columns)}", option)
    return None
