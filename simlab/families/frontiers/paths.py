"""The factor g_it by which a firm's inefficiency is multiplied."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dgp.errors import InputError
from dgp.parts.inefficiency import Decay
from simlab.families.frontiers.indices import STEEPEST, Index, standardised
from simlab.families.frontiers.model import Columns

Link = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Path:
    """``link`` gives g and its slope at the index. ``centre`` was taken from the index's terms."""

    index: Index
    link: Link
    centre: np.ndarray | None = None


def scaling(terms: Columns) -> Path:
    """g = exp(z'delta) (Wang and Schmidt 2002). An intercept would only repeat sigma_u."""
    names = [name for name in terms[1] if name != "Intercept"]
    if not names:
        raise InputError("give at least one term, as in 'z1 + z2'.", "scaling")
    z = terms[0][:, [name != "Intercept" for name in terms[1]]]
    matrix, transform = standardised((np.c_[np.ones(len(z)), z], ["Intercept", *names]))
    index = _index([f"scaling_{name}" for name in names], matrix[:, 1:], transform[1:, 1:])
    return Path(index, _exponential, z.mean(axis=0))


def decay(kind: Decay, times: np.ndarray, last: np.ndarray | float) -> Path:
    """The paths of Battese and Coelli (1992) and of Kumbhakar (1990)."""
    if kind == "exponential":
        return Path(
            _index(["eta"], *standardised(((last - times)[:, None], ["eta"]))), _exponential
        )
    if len(np.unique(times)) < 3:
        raise InputError("this path needs three periods or more. Use exponential.", "decay")
    t, names = times - last if kind == "quadratic" else times - times.min() + 1, ["eta1", "eta2"]
    index = _index(names, *standardised((np.c_[t, t * t], names)))
    return Path(index, _linear if kind == "quadratic" else _logistic)


def _index(names: list[str], matrix: np.ndarray, transform: np.ndarray) -> Index:
    return Index(names, matrix, transform, level=(-STEEPEST, STEEPEST), steepest=STEEPEST)


def _exponential(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (g := np.exp(index)), g


def _linear(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 1 + index, np.ones_like(index)


def _logistic(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (g := expit(-index)), g * (g - 1)
