"""Local least squares for y = x'b(z) + e (Sun and Salim, eq. 12 and 13)."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data.columns import name_rows
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.smoothing.kernel import Kernel

MAX_ROWS = 50_000
MAX_ENTRIES = 50_000_000  # rows times the square of the local parameters
# Limits on the inverse of a local design, which is near 1 for a sound one. Past the first, a row
# of the kernel is computed exactly; past the second, rounding would show in the estimates.
DELICATE, SINGULAR = 1e5, 1e9


@dataclass(frozen=True)
class Design:
    """Regressors, and the environment that their coefficients vary with."""

    x: np.ndarray
    names: list[str]
    z: np.ndarray
    environment: list[str]
    index: pd.Index
    linear: bool = True

    def __post_init__(self) -> None:
        n, size = len(self.x), len(self.names) * (1 + self.linear * len(self.environment))
        if n > MAX_ROWS or n * size**2 > MAX_ENTRIES:
            raise InputError(
                f"{n:,} rows with {size} local parameters are over the limit of {MAX_ROWS:,} rows, "
                f"or of {MAX_ENTRIES:,} for rows times parameters squared. Use fewer of either."
            )
        if n <= size + 1:
            raise InputError(f"{n} rows are too few for {size} local parameters. Add data.")
        for name, spread in zip(self.environment, np.ptp(self.z, axis=0), strict=True):
            if not spread:
                raise InputError(f"{name} never varies. Leave it out.", "environment")


class SingularDesignError(InputError):
    """Too few rows lie within reach of some point."""


class Smoother:
    """The estimator at the sample's points or at others. It is linear in y, and y comes later."""

    def __init__(
        self, design: Design, bandwidths: np.ndarray, points: np.ndarray | None = None
    ) -> None:
        self.design, self.bandwidths = design, bandwidths
        centre, k = design.z.mean(axis=0), len(design.names)
        sample, at = design.z - centre, (design.z if points is None else points) - centre
        self._kernel = Kernel(sample / bandwidths, None if points is None else at / bandwidths)
        # Whitened regressors, and distances in bandwidths, give a sound design eigenvalues near 1.
        to_white = orthonormalizer(design.x, design.names) * math.sqrt(len(sample))
        white, n_slopes = design.x @ to_white, design.linear * sample.shape[1]
        units = np.minimum(bandwidths, sample.std(axis=0))[:n_slopes]
        powers, at = (
            np.c_[np.ones(len(white)), sample[:, :n_slopes] / units],
            at[:, :n_slopes] / units,
        )
        self._features = (powers[:, :, None] * white[:, None]).reshape(len(white), -1)

        inverses, sizes = self._invert(white, powers, at)
        if self._kernel.is_factored and sizes.max() > DELICATE:
            self._kernel.make_exact(np.flatnonzero(sizes > DELICATE))
            inverses, sizes = self._invert(white, powers, at)
        if sizes.max() > SINGULAR:
            raise self._singular(sizes > SINGULAR, points)
        # Each point's map from the kernel's sums of features times y, to coefficients and slopes.
        maps = inverses.reshape(len(at), 1 + n_slopes, k, 1 + n_slopes, k)
        maps[:, :, :, 0] -= np.einsum("iakbl,ib->iakl", maps[:, :, :, 1:], at)
        maps = to_white @ maps.reshape(len(at), 1 + n_slopes, k, -1)
        self._to_levels, self._to_slopes = maps[:, 0].copy(), maps[:, 1:] / units[:, None, None]

    def coefficients(self, y: np.ndarray) -> np.ndarray:
        """b(z), as (point, regressor)."""
        return (self._to_levels @ self._sums(y)[:, :, None])[:, :, 0]

    def derivatives(self, y: np.ndarray) -> np.ndarray:
        """The local-linear slopes, as (point, environmental variable, regressor)."""
        return np.einsum("iskp,ip->isk", self._to_slopes, self._sums(y))

    def weights(self, points: np.ndarray, combinations: np.ndarray) -> np.ndarray:
        """Rows of eq. 13's A: the weights on y of one combination of coefficients at each point."""
        local = np.einsum("ik,ikp->ip", combinations, self._to_levels[points])
        return self._kernel.rows(points) * (local @ self._features.T)

    def mean_weights(self) -> np.ndarray:
        """The weights on y of each coefficient's mean over the points, as (row, regressor)."""
        m, k, p = self._to_levels.shape
        pooled = self._kernel.transposed_times(self._to_levels.reshape(m, -1)).reshape(-1, k, p)
        return np.einsum("ikp,ip->ik", pooled, self._features) / m

    def cross_validation(self, y: np.ndarray) -> float:
        """The mean squared leave-one-out error (eq. 33), from e_i / (1 - H_ii)."""
        own = np.einsum("ik,ikp->ip", self.design.x, self._to_levels)
        spare = 1 - (own * self._features).sum(axis=1)
        errors = y - (own * self._sums(y)).sum(axis=1)
        return float(np.mean((errors / spare) ** 2)) if spare.min() > 1e-8 else math.inf

    def _sums(self, y: np.ndarray) -> np.ndarray:
        return self._kernel.times(self._features * y[:, None])

    def _invert(
        self, white: np.ndarray, powers: np.ndarray, at: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each local design's inverse, and its size for a kernel of mass 1."""
        (by_x, x_pairs), (by_z, z_pairs) = _products(white), _products(powers)
        products = (by_z[:, :, None] * by_x[:, None]).reshape(len(white), -1)
        sums = self._kernel.times(np.c_[np.ones(len(white)), products])
        mass = sums[:, :1]
        moments = (sums[:, 1:] / mass).reshape(len(at), by_z.shape[1], -1)[:, z_pairs]
        moments[:, 1:] -= at[:, :, None, None] * moments[:, :1]  # measure z from the point
        moments[:, :, 1:] -= at[:, None, :, None] * moments[:, :, :1]
        size = self._features.shape[1]
        designs = moments[..., x_pairs].transpose(0, 1, 3, 2, 4).reshape(-1, size, size)
        try:
            inverses = np.linalg.inv(designs)
        except np.linalg.LinAlgError:  # the ridge only lets the sizes say which are singular
            inverses = np.linalg.inv(designs + 1e-12 * np.eye(size))
        sizes = np.abs(inverses.diagonal(axis1=1, axis2=2)).max(axis=1)
        return inverses / mass[:, :, None], np.where(mass[:, 0] > 1e-20, sizes, np.inf)

    def _singular(self, where: np.ndarray, points: np.ndarray | None) -> InputError:
        design = self.design
        place = (
            name_rows(design.index, where) if points is None else listing(points[where].tolist())
        )
        widths = (f"{n} {h:.4g}" for n, h in zip(design.environment, self.bandwidths, strict=True))
        return SingularDesignError(
            f"the local design is singular at {place}: too few different rows lie within the "
            f"bandwidths ({listing(widths)}). Widen them, take logs of a skewed variable, or keep "
            "a variable out of either the regressors or the environment.",
            "bandwidths",
        )


def _products(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct products of columns, and the symmetric matrix of their positions."""
    first, second = np.triu_indices(columns.shape[1])
    positions = np.empty((columns.shape[1],) * 2, dtype=int)
    positions[first, second] = positions[second, first] = np.arange(len(first))
    return columns[:, first] * columns[:, second], positions
