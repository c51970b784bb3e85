"""The one form of a standard error: a root R of the covariance matrix R'R.

For an estimator from moments, the rows of R are the firms' parts in its error.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from dgp.errors import InputError

Interval = tuple[float, float]

# The ranges that a parameter may have.
ANY = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
CORRELATION = (-1.0, 1.0)

# A slope multiplies a regressor, and a level is the constant of any linear index. An effect is any
# other coefficient for which 0 means no effect. A scale is a standard deviation or the like, and a
# shape any other parameter that cannot be negative.
Role = Literal["slope", "level", "effect", "scale", "shape"]


@dataclass(frozen=True)
class Errors:
    """The standard errors and covariances of some parameters.

    ``root`` has a column for each of ``names``, with NaN where nothing is known.

    The errors of the names in ``withheld`` are not reported, since the usual theory fails there.
    ``limits`` has the range of each parameter that has one, and ``df`` is for Student's t.
    """

    names: Sequence[str]
    root: np.ndarray
    limits: Mapping[str, Interval] = field(default_factory=dict)
    withheld: frozenset[str] = frozenset()
    df: float = math.inf

    def sizes(self) -> np.ndarray:
        """Every standard error, whether or not it is withheld."""
        return np.sqrt(np.einsum("ij,ij->j", self.root, self.root))

    def std_errors(self) -> dict[str, float]:
        """The standard errors to report, with NaN for those that are withheld."""
        sizes = dict(zip(self.names, self.sizes().tolist(), strict=True))
        return sizes | {name: math.nan for name in self.withheld if name in sizes}

    def matrix(self) -> np.ndarray:
        """The covariance matrix to report, with NaN for the parameters that are withheld."""
        is_withheld = [name in self.withheld for name in self.names]
        root = np.where(is_withheld, np.nan, self.root)
        return root.T @ root

    def are_all_unknown(self) -> bool:
        """Whether no parameter has an error, as when the information matrix is singular."""
        return bool(np.isnan(self.root).all())

    def without(self, names: Iterable[str]) -> Self:
        """A copy in which the errors of these parameters are withheld too."""
        return replace(self, withheld=self.withheld | set(names))

    def beside(self, other: "Errors") -> "Errors":
        """These errors joined with those of further parameters, which are taken as independent."""
        n_rows, n_columns = self.root.shape
        root = np.zeros((n_rows + len(other.root), n_columns + len(other.names)))
        root[:n_rows, :n_columns] = self.root
        root[n_rows:, n_columns:] = other.root
        return Errors(
            names=[*self.names, *other.names],
            root=root,
            limits={**self.limits, **other.limits},
            withheld=self.withheld | other.withheld,
            df=min(self.df, other.df),
        )

    def ordered(self, names: Sequence[str]) -> Self:
        """The errors of these names, in their order. Those that it lacks are unknown."""
        padded_root = np.c_[self.root, np.full(len(self.root), math.nan)]
        unknown_column = -1
        column_of = {name: column for column, name in enumerate(self.names)}
        columns = [column_of.get(name, unknown_column) for name in names]
        return replace(self, names=names, root=padded_root[:, columns])

    @classmethod
    def from_matrix(cls, names: Sequence[str], matrix: np.ndarray) -> Self:
        """The errors of a covariance matrix, which may be singular, and NaN for some parameters."""
        # The root is taken of the correlations, so that the parameters' units cost no accuracy.
        sizes = np.sqrt(matrix.diagonal())
        divisors = np.where(sizes > 0, sizes, 1.0)
        correlations = np.nan_to_num(matrix / np.outer(divisors, divisors))
        eigenvalues, eigenvectors = np.linalg.eigh(correlations)
        correlation_root = (eigenvectors * np.sqrt(eigenvalues.clip(0))).T
        return cls(names, correlation_root * sizes)


def require_distinct(names: Sequence[str]) -> None:
    """Refuse a column whose name would give two parameters the same one."""
    if len(set(names)) < len(names):
        name = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{name!r} is also a parameter's name. Rename the column.", "formula")
