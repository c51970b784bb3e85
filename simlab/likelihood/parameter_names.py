"""Reports a fit under the names that its options ask for.

A scale whose only term is a constant is the same model as the plain scale. It is fitted as that,
so that the two cannot give different answers, and then reported as the log of the scale.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simlab.estimate import Estimate, curves
from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import Function, IntervalAtLevel, Profiler, Uncertainty
from simlab.likelihood.base import Spelling


def respell(estimate: Estimate, spellings: Mapping[str, Spelling]) -> None:
    """Rename some parameters, and take the logs of those that ask for it."""
    if not spellings:
        return
    speller = _Speller(spellings, dict(estimate.params))

    # The log of a scale of 0 is reported as missing.
    estimate.params = {
        name: float(value) if math.isfinite(value) else math.nan
        for name, value in speller.values(estimate.params).items()
    }
    estimate._errors = speller.errors(estimate._reported_errors())
    estimate.std_errors = estimate._errors.std_errors()
    estimate._roles = {
        speller.name(name): "level" if name in spellings else role
        for name, role in estimate._roles.items()
    }
    estimate._headings = {speller.name(name): text for name, text in estimate._headings.items()}

    # The parameters' intervals are made anew, and those of the statistics stay.
    statistic_intervals = {
        name: ends for name, ends in estimate._intervals.items() if name in estimate.statistics
    }
    estimate._intervals = statistic_intervals
    if estimate._uncertainty:
        estimate._set_uncertainty(speller.uncertainty(estimate._uncertainty))
    estimate._intervals = estimate._intervals | statistic_intervals


@dataclass(frozen=True)
class _Speller:
    """Turns each part of a fit from the fitted parameters into the reported ones.

    ``estimates`` has the parameters as they were fitted. Every method takes their names.
    """

    spellings: Mapping[str, Spelling]
    estimates: Mapping[str, float]

    def name(self, name: str) -> str:
        return self.spellings[name].name if name in self.spellings else name

    def in_logs(self, name: str) -> bool:
        return name in self.spellings and self.spellings[name].in_logs

    def values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            self.name(name): _log(value) if self.in_logs(name) else value
            for name, value in values.items()
        }

    def errors(self, errors: Errors) -> Errors:
        divisors = [self._error_divisor(name) for name in errors.names]
        limits = {
            self.name(name): ends for name, ends in errors.limits.items() if not self.in_logs(name)
        }
        return Errors(
            names=[self.name(name) for name in errors.names],
            root=errors.root / divisors,
            limits=limits,
            withheld=frozenset(map(self.name, errors.withheld)),
            df=errors.df,
        )

    def uncertainty(self, fitted: Uncertainty) -> Uncertainty:
        new_curves = {self.name(name): curve for name, curve in fitted.curves.items()}
        for name, value in self.estimates.items():
            if self.in_logs(name):
                scale_curve = functools.partial(fitted.interval, name, value)
                new_curves[self.name(name)] = functools.partial(curves.mapped, _log, scale_curve)

        draws = None
        if fitted.draws:
            draws = functools.partial(self._draws, fitted.errors.names, fitted.draws)
        return replace(
            fitted,
            errors=self.errors(fitted.errors),
            shown=self.errors(fitted.shown) if fitted.shown else None,
            curves=new_curves,
            draws=draws,
            profiler=_SpelledProfiler(fitted.profiler, self) if fitted.profiler else None,
            null_fits=[(p_value, self.values(params)) for p_value, params in fitted.null_fits],
        )

    def _error_divisor(self, name: str) -> float:
        """The error of a log is the scale's error over the scale, and is unknown at 0."""
        if not self.in_logs(name):
            return 1.0
        scale = self.estimates[name]
        return math.nan if scale == 0 else scale

    def _draws(self, names: Sequence[str], fitted_draws: Callable[[], np.ndarray]) -> np.ndarray:
        columns = self.values(dict(zip(names, fitted_draws().T, strict=True)))
        return np.column_stack(list(columns.values()))


@dataclass(frozen=True)
class _SpelledProfiler:
    """A fit's profiler, which takes functions of the parameters as they are reported."""

    profiler: Profiler
    speller: _Speller

    @property
    def names(self) -> list[str]:
        return [self.speller.name(name) for name in self.profiler.names]

    @property
    def is_robust(self) -> bool:
        return self.profiler.is_robust

    def curve(self, function: Function) -> IntervalAtLevel:
        return self.profiler.curve(self._of_fitted_names(function))

    def ratio(self, restrictions: Sequence[Function]) -> float:
        return self.profiler.ratio([self._of_fitted_names(function) for function in restrictions])

    def _of_fitted_names(self, function: Function) -> Function:
        return lambda values: function(self.speller.values(values))


def _log(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(values)
