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

ANY, POSITIVE, CORRELATION = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)

# A slope multiplies a regressor, and a level is the constant of any linear index. An effect is any
# other coefficient for which 0 means no effect. A scale is a standard deviation or the like, and a
# shape any other parameter that cannot be negative.
Role = Literal["slope", "level", "effect", "scale", "shape"]


@dataclass(frozen=True)
class Errors:
    """``root`` has a column for each name, with NaN where nothing is known.

    The errors of the names in ``withheld`` are not reported, since the usual theory fails there.
    ``limits`` has the range of each parameter that has one, and ``df`` is for Student's t.
    """

    names: Sequence[str]
    root: np.ndarray
    limits: Mapping[str, Interval] = field(default_factory=dict)
    withheld: frozenset[str] = frozenset()
    df: float = math.inf

    def sizes(self) -> np.ndarray:
        """Every error, withheld or not."""
        return np.sqrt(np.einsum("ij,ij->j", self.root, self.root))

    def std_errors(self) -> dict[str, float]:
        """Those that are reported."""
        sizes = dict(zip(self.names, self.sizes().tolist(), strict=True))
        return sizes | {name: math.nan for name in self.withheld if name in sizes}

    def matrix(self) -> np.ndarray:
        """The covariances that are reported."""
        root = np.where([name in self.withheld for name in self.names], np.nan, self.root)
        return root.T @ root

    def without(self, names: Iterable[str]) -> Self:
        """The same, but with these errors withheld."""
        return replace(self, withheld=self.withheld | set(names))

    def beside(self, other: "Errors") -> "Errors":
        """These and the errors of further parameters, taken as independent of them."""
        rows, columns = self.root.shape
        root = np.zeros((rows + len(other.root), columns + len(other.names)))
        root[:rows, :columns], root[rows:, columns:] = self.root, other.root
        limits, withheld = {**self.limits, **other.limits}, self.withheld | other.withheld
        return Errors([*self.names, *other.names], root, limits, withheld, min(self.df, other.df))

    def ordered(self, names: Sequence[str]) -> Self:
        """The errors of these names, in their order. Those that it lacks are unknown."""
        place = {name: i for i, name in enumerate(self.names)}
        padded = np.c_[self.root, np.full(len(self.root), math.nan)]
        return replace(self, names=names, root=padded[:, [place.get(name, -1) for name in names]])

    @classmethod
    def from_matrix(cls, names: Sequence[str], matrix: np.ndarray) -> Self:
        """From a covariance matrix, which may be singular, and NaN for some parameters."""
        sizes = np.sqrt(matrix.diagonal())
        scale = np.where(sizes > 0, sizes, 1.0)
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix / np.outer(scale, scale)))
        return cls(names, (vectors * np.sqrt(values.clip(0))).T * sizes)


def require_distinct(names: Sequence[str]) -> None:
    """Refuse a column whose name would give two parameters the same one."""
    if len(set(names)) < len(names):
        name = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{name!r} is also a parameter's name. Rename the column.", "formula")
