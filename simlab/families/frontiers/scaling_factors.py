"""The factor g_it by which a firm's inefficiency is multiplied, called its *path*.

A path is either a *decay*, which is a function of time, or a *scaling*, a function of some terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dgp.errors import InputError
from dgp.parts.decay import Decay
from simlab.estimate.errors import Role
from simlab.families.frontiers.scaled_errors import Factor
from simlab.likelihood.indices import STEEPEST, Columns, Index, standardised

# The search's limit on how far a typical distance in time may move a path's index.
STEEPEST_IN_TIME = 50.0
# A start with a step in the logistic path moves the index by this much in one unit of time there,
# which takes g most of the way between 0 and 1.
STEP_STEEPNESS = 4.0
# Beyond this index either way, the logistic path is within 0.02 of 0 or of 1.
SATURATED = 4.0
# Indices that agree to this many decimals differ only by rounding, and so are of one period.
INDEX_DECIMALS = 6


@dataclass(frozen=True)
class Path:
    """A path: its ``index``, and the ``link`` that gives g at that index.

    ``term_means`` were subtracted from the terms of a scaling, and are None for a decay. If g can
    jump between 0 and 1, ``steps`` has some values of the rows' index at which it does.
    """

    index: Index
    link: Callable[[np.ndarray], Factor]
    term_means: np.ndarray | None = None
    steps: Sequence[np.ndarray] = ()

    @property
    def is_scaling(self) -> bool:
        """Whether g is a function of terms, and not of time."""
        return self.term_means is not None

    @property
    def is_exponential_decay(self) -> bool:
        """Whether this is the path of Battese and Coelli (1992)."""
        return self.link is exponential and not self.is_scaling

    @property
    def flat_value(self) -> float:
        """The value of g when all of its coefficients are 0."""
        return float(self.link(np.zeros(1)).value[0])

    def is_step(self, index: np.ndarray) -> bool:
        """Whether g has reached 1, and lies between 0 and 1 in at most one period."""
        if not self.steps or index.min() > -2 * SATURATED:
            return False
        unsaturated = index[np.abs(index) < SATURATED]
        return len(np.unique(unsaturated.round(INDEX_DECIMALS))) <= 1


def scaling(terms: Columns) -> Path:
    """g = exp(z'delta) (Wang and Schmidt 2002). An intercept would only repeat sigma_u."""
    all_columns, all_names = terms
    names = [name for name in all_names if name != "Intercept"]
    if not names:
        raise InputError("give at least one term, as in 'z1 + z2'.", "scaling")
    z = all_columns[:, [name != "Intercept" for name in all_names]]

    # Standardising the terms after a constant centres them. The constant is then dropped.
    matrix, transform = standardised((np.c_[np.ones(len(z)), z], ["Intercept", *names]))
    coefficient_names = [f"scaling_{name}" for name in names]
    index = _path_index(coefficient_names, matrix[:, 1:], transform[1:, 1:], STEEPEST)
    return Path(index, exponential, term_means=z.mean(axis=0))


def decay(kind: Decay, times: np.ndarray, last: np.ndarray | float) -> Path:
    """The paths of Battese and Coelli (1992) and of Kumbhakar (1990).

    ``times`` has each row's period, and ``last`` the period T at which the first two kinds are 1.
    """
    if kind == "exponential":
        return Path(_time_index((last - times)[:, None], ["eta"]), exponential)
    if len(np.unique(times)) < 3:
        raise InputError("this path needs three periods or more. Use exponential.", "decay")
    if kind == "quadratic":
        t = times - last
        return Path(_time_index(np.c_[t, t * t], ["eta1", "eta2"]), _linear)
    t = times - times.min() + 1
    return Path(_time_index(np.c_[t, t * t], ["eta1", "eta2"]), _logistic, steps=_steps(t))


def exponential(index: np.ndarray) -> Factor:
    """g = exp(index)."""
    g = np.exp(index)
    return Factor(g, g, g)


def _linear(index: np.ndarray) -> Factor:
    """g = 1 + index."""
    return Factor(1 + index, np.ones_like(index), 0.0)


def _logistic(index: np.ndarray) -> Factor:
    """g = 1 / (1 + exp(index))."""
    g = expit(-index)
    derivative = -g * expit(index)
    return Factor(g, derivative, derivative * (2 * g - 1))


def _steps(t: np.ndarray) -> list[np.ndarray]:
    """Indices at which the logistic path jumps, down or up: early, in the middle, or late."""
    periods = np.unique(t)
    after_first = (periods[0] + periods[1]) / 2
    before_last = (periods[-2] + periods[-1]) / 2
    steps = []
    for jump_time in (after_first, periods.mean(), before_last):
        for sign in (1, -1):
            steps.append(sign * STEP_STEEPNESS * t * (t - jump_time) / jump_time)
    return steps


def _time_index(columns: np.ndarray, names: list[str]) -> Index:
    matrix, transform = standardised((columns, names))
    return _path_index(names, matrix, transform, STEEPEST_IN_TIME)


def _path_index(names: list[str], matrix: np.ndarray, transform: np.ndarray, limit: float) -> Index:
    """An index without an intercept, each of whose coordinates stays within ``limit`` of 0."""
    roles: list[tuple[str, Role]] = [(name, "effect") for name in names]
    return Index(roles, matrix, transform, first_limits=(-limit, limit), steepest=limit, unit=0.5)
