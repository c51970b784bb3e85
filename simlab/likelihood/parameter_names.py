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
from simlab.estimate.uncertainty import Curve, Function, Profiler, Uncertainty
from simlab.likelihood.base import Spelling


def respell(estimate: Estimate, spellings: Mapping[str, Spelling]) -> None:
    """Rename some parameters, and take the logs of those that ask for it."""
    if not spellings:
        return
    speller = _Speller(spellings, dict(estimate.params))
    # The log of a scale of 0 is no number.
    values = speller.values(estimate.params).items()
    estimate.params = {n: float(v) if math.isfinite(v) else math.nan for n, v in values}
    estimate._errors = speller.errors(estimate._reported_errors())
    estimate.std_errors = estimate._errors.std_errors()
    estimate._roles = {
        speller.name(name): "level" if name in spellings else role
        for name, role in estimate._roles.items()
    }
    estimate._headings = {speller.name(name): text for name, text in estimate._headings.items()}
    estimate._intervals = of_statistics = {
        name: ends for name, ends in estimate._intervals.items() if name in estimate.statistics
    }
    if estimate._uncertainty:
        estimate._set_uncertainty(speller.uncertainty(estimate._uncertainty))
    estimate._intervals = estimate._intervals | of_statistics


@dataclass(frozen=True)
class _Speller:
    spellings: Mapping[str, Spelling]
    estimates: Mapping[str, float]

    def name(self, name: str) -> str:
        return self.spellings[name].name if name in self.spellings else name

    def in_logs(self, name: str) -> bool:
        return name in self.spellings and self.spellings[name].in_logs

    def values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {self.name(n): _log(v) if self.in_logs(n) else v for n, v in values.items()}

    def errors(self, errors: Errors) -> Errors:
        factors = [self.estimates[n] or math.nan if self.in_logs(n) else 1.0 for n in errors.names]
        return Errors(
            [self.name(name) for name in errors.names],
            errors.root / factors,
            {self.name(n): ends for n, ends in errors.limits.items() if not self.in_logs(n)},
            frozenset(map(self.name, errors.withheld)),
            errors.df,
        )

    def uncertainty(self, old: Uncertainty) -> Uncertainty:
        new_curves = {self.name(name): curve for name, curve in old.curves.items()}
        for name in filter(self.in_logs, self.estimates):
            interval = functools.partial(old.interval, name, self.estimates[name])
            new_curves[self.name(name)] = functools.partial(curves.mapped, _log, interval)
        return replace(
            old,
            errors=self.errors(old.errors),
            shown=old.shown and self.errors(old.shown),
            curves=new_curves,
            draws=old.draws and functools.partial(self.draws, old.errors.names, old.draws),
            profiler=old.profiler and _SpelledProfiler(old.profiler, self),
            null_fits=[(p, self.values(params)) for p, params in old.null_fits],
        )

    def draws(self, names: Sequence[str], draws: Callable[[], np.ndarray]) -> np.ndarray:
        columns = self.values(dict(zip(names, draws().T, strict=True)))
        return np.column_stack(list(columns.values()))


@dataclass(frozen=True)
class _SpelledProfiler:
    profiler: Profiler
    speller: _Speller

    @property
    def names(self) -> list[str]:
        return [self.speller.name(name) for name in self.profiler.names]

    @property
    def is_robust(self) -> bool:
        return self.profiler.is_robust

    def curve(self, function: Function) -> Curve:
        return self.profiler.curve(self._of_old_names(function))

    def ratio(self, restrictions: Sequence[Function]) -> float:
        return self.profiler.ratio([self._of_old_names(function) for function in restrictions])

    def _of_old_names(self, function: Function) -> Function:
        return lambda values: function(self.speller.values(values))


def _log(values: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(values)
