"""The one route to a standard error: a root R of the covariance matrix R'R.

For an estimator from moments, the rows of R are the firms' parts in its error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

Covariance = Literal["bhhh", "hessian", "sandwich"]


@dataclass(frozen=True)
class Errors:
    """``root`` has a column for each name. A column of NaN is an error that is not known."""

    names: Sequence[str]
    root: np.ndarray

    def std_errors(self) -> dict[str, float]:
        """Each parameter's."""
        return dict(zip(self.names, np.sqrt((self.root**2).sum(axis=0)).tolist(), strict=True))

    def without(self, names: Iterable[str]) -> Self:
        """The same, but with no error for these parameters."""
        lost = set(names)
        return type(self)(self.names, np.where([n in lost for n in self.names], np.nan, self.root))

    def beside(self, other: "Errors") -> Self:
        """These and the errors of further parameters, taken as independent of them."""
        above, below = (
            np.zeros((len(e.root), len(o.names))) for e, o in ((self, other), (other, self))
        )
        return type(self)(
            [*self.names, *other.names], np.block([[self.root, above], [below, other.root]])
        )

    @classmethod
    def unknown(cls, names: Sequence[str]) -> Self:
        """No error for any."""
        return cls(names, np.full((1, len(names)), math.nan))


def scale_errors(name: str, sigma: float, df: float) -> Errors:
    """The error of the standard deviation of normal noise."""
    return Errors([name], np.array([[sigma / math.sqrt(2 * df)]]))


def likelihood_root(
    kind: Covariance,
    free: np.ndarray,
    scores: Callable[[], np.ndarray],
    information: Callable[[np.ndarray], np.ndarray],
    exact: bool,
) -> np.ndarray:
    """The root for a maximum's coordinates, which vary along the columns of ``free``.

    ``information`` gives minus the Hessian along some directions, by differences unless it is
    ``exact``. The root is NaN if the information matrix is not positive definite.
    """
    try:
        if not (exact and kind == "hessian"):
            # Along these directions the outer product of the scores is the identity.
            free = free @ np.linalg.inv(np.linalg.qr(scores() @ free, mode="r"))
        if kind == "bhhh":
            return free.T
        inverse_factor = np.linalg.inv(np.linalg.cholesky(information(free)))
    except np.linalg.LinAlgError:
        return np.full((1, len(free)), np.nan)
    root = inverse_factor @ free.T
    return root if kind == "hessian" else inverse_factor.T @ root
