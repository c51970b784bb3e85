"""Profiles of functions of the parameters, and joint tests, which are computed when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simlab.estimate.errors import Errors
from simlab.estimate.uncertainty import Function, IntervalAtLevel
from simlab.inference.likelihood import Likelihood
from simlab.inference.profile import Summit, profiles, stretches_of
from simlab.likelihood.ratio_tests import over_design_effect
from simlab.numerics.steps import Height

# The step of the central differences, as a share of how far a parameter moves with a unit step of
# the coordinates. It is short, so that a function's curvature does not matter.
DIFFERENCE_STEP = 1e-6

# A joint test finds its null by a normal penalty on each restriction, which is tightened in rounds.
# Each round starts where the last ended, and there are at most this many.
MOST_ROUNDS = 6
# A penalty's width is the restriction's value over this, so that no round tightens too abruptly.
TIGHTENING = 20
# The width is at least the restriction's error over this, so that the search stays well scaled.
WIDTHS_PER_ERROR = 50
# A restriction is met once its value is below its error over this, which hardly moves the ratio.
TOLERANCES_PER_ERROR = 200


class FunctionsLikelihood(Likelihood):
    """Another model's likelihood, whose parameters are some functions of that model's."""

    def __init__(self, model: Likelihood, functions: Sequence[Function]) -> None:
        self._model = model
        self._functions = functions
        self.names = [f"function {number}" for number in range(len(functions))]
        self.region = model.region
        self.box = model.box
        self.steps = model.steps

    def start(self) -> np.ndarray:
        return self._model.start()

    def contributions(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._model.contributions(point)

    def height(self, point: np.ndarray) -> Height:
        return self._model.height(point)

    def parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        params, jacobian = self._model.parameters(point)
        values, gradients = self.values_and_gradients(params, jacobian)
        return values, gradients @ jacobian

    def values_and_gradients(
        self, params: np.ndarray, jacobian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The functions' values, and their derivatives in the other model's parameters as rows.

        ``jacobian`` has the derivatives of ``params`` in the coordinates, which set the steps.
        """
        sizes = np.linalg.norm(jacobian, axis=1)
        steps = DIFFERENCE_STEP * np.where(sizes > 0, sizes, 1.0)

        # One call of a function gives its value, and then its values after every step each way.
        shifts = np.vstack([np.zeros(len(params)), np.diag(steps), -np.diag(steps)])
        shifted_params = dict(zip(self._model.names, (params + shifts).T, strict=True))
        results = np.array([function(shifted_params) for function in self._functions])

        values = results[:, 0]
        ahead, behind = np.split(results[:, 1:], 2, axis=1)
        return values, (ahead - behind) / (2 * steps)


@dataclass(frozen=True)
class Profiler:
    """Answers questions about functions of the parameters, from a likelihood at its ``summit``.

    ``errors`` are behind the intervals, and ``likelihood_errors`` are those that the likelihood
    implies. Where the two differ, ``groups`` has the independent group of each observation.
    """

    summit: Summit
    errors: Errors
    likelihood_errors: Errors
    groups: np.ndarray | None = None

    @property
    def names(self) -> Sequence[str]:
        """The parameters of the likelihood."""
        return self.summit.model.names

    @property
    def is_robust(self) -> bool:
        """Whether it allows for dependent rows or wrong variances."""
        return self.groups is not None

    def curve(self, function: Function) -> IntervalAtLevel:
        """The profile of a function."""
        of_function = self._for_functions([function])
        # A function that has no error is stretched as much as the parameters typically are.
        has_error = of_function.errors.sizes()[0] > 0
        source = of_function if has_error else self
        stretch = np.median(stretches_of(source.errors, source.likelihood_errors), keepdims=True)

        (profile,) = profiles(of_function.summit, of_function.names, stretch).values()
        return profile

    def ratio(self, restrictions: Sequence[Function]) -> float:
        """The likelihood-ratio statistic, over its design effect if the errors are robust."""
        summit = self._for_functions(restrictions).summit
        null_point, loss = _maximum_with_parameters_at_zero(summit)
        ratio = max(2 * loss, 0.0)
        if self.groups is None:
            return ratio

        full_logliks, _ = summit.model.contributions(summit.centre)
        null_logliks, _ = summit.model.contributions(null_point)
        return over_design_effect(ratio, full_logliks - null_logliks, self.groups)

    def _for_functions(self, functions: Sequence[Function]) -> "Profiler":
        """The profiler whose parameters are these functions, with errors by the delta method."""
        model = FunctionsLikelihood(self.summit.model, functions)
        params, jacobian = self.summit.model.parameters(self.summit.centre)
        _, gradients = model.values_and_gradients(params, jacobian)
        is_used = gradients.any(axis=0)  # a parameter that no function uses may have no error

        def carried_over(errors: Errors) -> Errors:
            root = errors.root[:, is_used] @ gradients[:, is_used].T
            return Errors(model.names, root, df=errors.df)

        return Profiler(
            replace(self.summit, model=model),
            carried_over(self.errors),
            carried_over(self.likelihood_errors),
            self.groups,
        )


def _maximum_with_parameters_at_zero(summit: Summit) -> tuple[np.ndarray, float]:
    """The highest point at which every parameter is 0, and how far it is below the summit."""
    point = summit.centre
    values, _ = summit.model.parameters(point)
    errors = summit.rough_errors()
    positions = list(range(len(values)))
    targets = np.zeros(len(values))

    for _ in range(MOST_ROUNDS):
        widths = np.maximum(np.abs(values) / TIGHTENING, errors / WIDTHS_PER_ERROR)
        point, values, loss = summit.penalised_maximum(positions, targets, widths, point)
        if (np.abs(values) < errors / TOLERANCES_PER_ERROR).all():
            break
    return point, loss
