"""The factor g_it by which a firm's inefficiency is multiplied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dgp.errors import InputError
from dgp.parts.decay import Decay
from simlab.estimate.errors import Role
from simlab.families.frontiers.scaled_errors import Factor
from simlab.likelihood.indices import STEEPEST, Columns, Index, standardised

# The most by which a typical distance in time may move a path's index.
STEEPEST_IN_TIME = 50.0
# Across a step of the logistic path, its index moves by this much in one unit of time.
JUMP = 4.0
# Beyond this index either way, that path is within 0.02 of 0 or of 1.
SATURATED = 4.0


@dataclass(frozen=True)
class Path:
    """``link`` gives g at the index. ``centre`` was taken from the terms of a scaling.

    ``steps`` are values of the index at which g jumps between 0 and 1, if it can.
    """

    index: Index
    link: Callable[[np.ndarray], Factor]
    centre: np.ndarray | None = None
    steps: Sequence[np.ndarray] = ()

    @property
    def is_exponential_decay(self) -> bool:
        """Whether it is that of Battese and Coelli (1992)."""
        return self.link is exponential and self.centre is None

    @property
    def level(self) -> float:
        """g, when all of its coefficients are 0."""
        return float(self.link(np.zeros(1)).value[0])

    def is_step(self, index: np.ndarray) -> bool:
        """Whether g has reached 1, and lies between 0 and 1 in at most one period."""
        if not self.steps or index.min() > -2 * SATURATED:
            return False
        return len(np.unique(index[np.abs(index) < SATURATED].round(6))) <= 1


def scaling(terms: Columns) -> Path:
    """g = exp(z'delta) (Wang and Schmidt 2002). An intercept would only repeat sigma_u."""
    names = [name for name in terms[1] if name != "Intercept"]
    if not names:
        raise InputError("give at least one term, as in 'z1 + z2'.", "scaling")
    z = terms[0][:, [name != "Intercept" for name in terms[1]]]
    matrix, transform = standardised((np.c_[np.ones(len(z)), z], ["Intercept", *names]))
    names = [f"scaling_{name}" for name in names]
    return Path(
        _index(names, matrix[:, 1:], transform[1:, 1:], STEEPEST), exponential, z.mean(axis=0)
    )


def decay(kind: Decay, times: np.ndarray, last: np.ndarray | float) -> Path:
    """The paths of Battese and Coelli (1992) and of Kumbhakar (1990)."""
    if kind == "exponential":
        columns = standardised(((last - times)[:, None], ["eta"]))
        return Path(_index(["eta"], *columns, STEEPEST_IN_TIME), exponential)
    if len(np.unique(times)) < 3:
        raise InputError("this path needs three periods or more. Use exponential.", "decay")
    t, names = times - last if kind == "quadratic" else times - times.min() + 1, ["eta1", "eta2"]
    index = _index(names, *standardised((np.c_[t, t * t], names)), STEEPEST_IN_TIME)
    if kind == "quadratic":
        return Path(index, _linear)
    periods = np.unique(t)
    jumps = (periods[0] + periods[1]) / 2, periods.mean(), (periods[-2] + periods[-1]) / 2
    steps = [sign * JUMP * t * (t - jump) / jump for jump in jumps for sign in (1, -1)]
    return Path(index, _logistic, steps=steps)


def exponential(index: np.ndarray) -> Factor:
    """g = exp(index)."""
    g = np.exp(index)
    return Factor(g, g, g)


def _linear(index: np.ndarray) -> Factor:
    return Factor(1 + index, np.ones_like(index), 0.0)


def _logistic(index: np.ndarray) -> Factor:
    g = expit(-index)
    slope = -g * expit(index)
    return Factor(g, slope, slope * (2 * g - 1))


def _index(names: list[str], matrix: np.ndarray, transform: np.ndarray, most: float) -> Index:
    roles: list[tuple[str, Role]] = [(name, "effect") for name in names]
    return Index(roles, matrix, transform, level=(-most, most), steepest=most, unit=0.5)
