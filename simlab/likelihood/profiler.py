"""Profiles of functions of the parameters, and joint tests, which are computed when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import Curve, Function
from simlab.inference.likelihood import Likelihood
from simlab.inference.profile import Summit, profiles, stretches_of
from simlab.likelihood.ratio_tests import over_design_effect
from simlab.numerics.steps import Height

# A joint test pulls its restrictions toward 0 this many times, each from where the last ended.
PULLS = 6


class Functions(Likelihood):
    """A likelihood whose parameters are some functions of another's."""

    def __init__(self, model: Likelihood, functions: Sequence[Function]) -> None:
        self._model, self._functions = model, functions
        self.names = [f"function {number}" for number in range(len(functions))]
        self.region, self.box, self.steps = model.region, model.box, model.steps

    def start(self) -> np.ndarray:
        return self._model.start()

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._model.contributions(point)

    def height(self, point: np.ndarray) -> Height:
        return self._model.height(point)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = self._model.parameters(point)
        results, slopes = self.linearised(values, np.linalg.norm(jacobian, axis=1))
        return results, slopes @ jacobian

    def linearised(self, values: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The functions and their derivatives in the parameters, whose ``sizes`` set the steps."""
        steps = 1e-6 * np.where(sizes > 0, sizes, 1.0)
        shifts = np.vstack([np.zeros(len(values)), np.diag(steps), -np.diag(steps)])
        columns = dict(zip(self._model.names, (values + shifts).T, strict=True))
        results = np.array([function(columns) for function in self._functions])
        ahead, behind = np.split(results[:, 1:], 2, axis=1)
        return results[:, 0], (ahead - behind) / (2 * steps)


@dataclass(frozen=True)
class Profiler:
    """``errors`` are behind the intervals, and ``usual`` are those that the likelihood implies.

    Where those differ, ``groups`` has the independent group of each observation.
    """

    summit: Summit
    errors: Errors
    usual: Errors
    groups: np.ndarray | None = None

    @property
    def names(self) -> Sequence[str]:
        """The parameters of the likelihood."""
        return self.summit.model.names

    @property
    def is_robust(self) -> bool:
        """Whether it allows for dependent rows or wrong variances."""
        return self.groups is not None

    def curve(self, function: Function) -> Curve:
        """The profile of a function."""
        summit, errors, usual = self._of([function])
        if not errors.sizes()[0] > 0:
            errors, usual = self.errors, self.usual
        stretch = np.median(stretches_of(errors, usual), keepdims=True)
        (profile,) = profiles(summit, summit.model.names, stretch).values()
        return profile

    def ratio(self, restrictions: Sequence[Function]) -> float:
        """The likelihood-ratio statistic, over its design effect if the errors are robust."""
        summit = self._of(restrictions)[0]
        point, places = summit.centre, list(range(len(restrictions)))
        values = summit.model.parameters(point)[0]
        steps, targets = summit.first_steps(), np.zeros(len(restrictions))
        for _ in range(PULLS):
            widths = np.maximum(np.abs(values) / 20, steps / 50)
            point, values, drop = summit.pulled(places, targets, widths, point)
            if (np.abs(values) < steps / 200).all():
                break
        ratio = max(2 * drop, 0.0)
        if self.groups is None:
            return ratio
        full, null = (summit.model.contributions(at)[0] for at in (summit.centre, point))
        return over_design_effect(ratio, full - null, self.groups)

    def _of(self, functions: Sequence[Function]) -> tuple[Summit, Errors, Errors]:
        model = Functions(self.summit.model, functions)
        values, jacobian = self.summit.model.parameters(self.summit.centre)
        slopes = model.linearised(values, np.linalg.norm(jacobian, axis=1))[1]
        is_used = slopes.any(axis=0)
        errors, usual = (
            Errors(model.names, source.root[:, is_used] @ slopes[:, is_used].T, df=source.df)
            for source in (self.errors, self.usual)
        )
        return replace(self.summit, model=model), errors, usual
