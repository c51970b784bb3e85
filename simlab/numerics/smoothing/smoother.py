"""Local least squares for y = x'b(z) + e (Sun and Salim, eq. 12 and 13).

The coefficients b are estimated at *points*, which are values of the environment z. Each point has
a regression of y on the *features*, weighted by the kernel. The features are x and, for a local
linear fit, x times each variable of z. The *local design* is their weighted matrix of moments.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dgp.errors import InputError, listing
from simlab.data.columns import name_rows
from simlab.numerics.least_squares import orthonormalizer
from simlab.numerics.smoothing.kernel import Kernel

# Time may grow with the square of the rows.
MAX_ROWS = 50_000
# Memory grows with the rows times the square of the local parameters.
MAX_ENTRIES = 50_000_000

# Limits on the size of a local design's inverse, which is near 1 for a sound one. Past DELICATE,
# the point's row of the kernel is computed exactly. Past SINGULAR, rounding would show in b.
DELICATE = 1e5
SINGULAR = 1e9
# If some local design has no inverse, this ridge lets the sizes of the inverses say which.
RIDGE = 1e-12
# A point at which the kernel's weights add up to less than this has no row near it.
LEAST_MASS = 1e-20
# A row whose leverage is within this of 1 fits itself, and has no leave-one-out error.
FULL_LEVERAGE = 1e-8


@dataclass(frozen=True)
class Design:
    """The regressors x, and the environment z that their coefficients vary with.

    ``names`` and ``environment`` name their columns, and ``index`` their rows. The fit is local
    linear if ``linear``, and else local constant.
    """

    x: np.ndarray
    names: list[str]
    z: np.ndarray
    environment: list[str]
    index: pd.Index
    linear: bool = True

    def __post_init__(self) -> None:
        n = len(self.x)
        n_slopes = len(self.environment) if self.linear else 0
        n_local = len(self.names) * (1 + n_slopes)
        if n > MAX_ROWS or n * n_local**2 > MAX_ENTRIES:
            raise InputError(
                f"{n:,} rows with {n_local} local parameters are over the limit of "
                f"{MAX_ROWS:,} rows, or of {MAX_ENTRIES:,} for rows times parameters squared. "
                "Use fewer of either."
            )
        if n <= n_local + 1:
            raise InputError(f"{n} rows are too few for {n_local} local parameters. Add data.")
        for name, span in zip(self.environment, np.ptp(self.z, axis=0), strict=True):
            if span == 0:
                raise InputError(f"{name} never varies. Leave it out.", "environment")


class SingularDesignError(InputError):
    """Too few different rows lie within the bandwidths of some point."""


class Smoother:
    """The estimator of b(z) at ``points``, or by default at the sample's own values of z.

    It is linear in y. So the costly work is done once, here, and the methods then take any y.
    """

    def __init__(
        self, design: Design, bandwidths: np.ndarray, points: np.ndarray | None = None
    ) -> None:
        self.design = design
        self.bandwidths = bandwidths
        n_rows = len(design.z)
        n_slopes = design.z.shape[1] if design.linear else 0

        centre = design.z.mean(axis=0)
        sample_z = design.z - centre
        if points is None:
            point_z = sample_z
            self._kernel = Kernel(sample_z / bandwidths)
        else:
            point_z = points - centre
            self._kernel = Kernel(sample_z / bandwidths, point_z / bandwidths)

        # Whitened regressors, and distances in bandwidths, give a sound design eigenvalues near 1.
        whitener = orthonormalizer(design.x, design.names) * math.sqrt(n_rows)
        white_x = design.x @ whitener
        z_units = np.minimum(bandwidths, sample_z.std(axis=0))[:n_slopes]
        z_terms = np.c_[np.ones(n_rows), sample_z[:, :n_slopes] / z_units]
        scaled_points = point_z[:, :n_slopes] / z_units
        self._features = (z_terms[:, :, None] * white_x[:, None]).reshape(n_rows, -1)

        inverses, sizes = self._local_inverses(white_x, z_terms, scaled_points)
        if self._kernel.is_factored and sizes.max() > DELICATE:
            self._kernel.make_exact(np.flatnonzero(sizes > DELICATE))
            inverses, sizes = self._local_inverses(white_x, z_terms, scaled_points)
        if sizes.max() > SINGULAR:
            raise self._singular_error(sizes > SINGULAR, points)

        maps = _maps_from_sums(inverses, scaled_points, whitener)
        self._to_levels = maps[:, 0].copy()
        self._to_slopes = maps[:, 1:] / z_units[:, None, None]

    def coefficients(self, y: np.ndarray) -> np.ndarray:
        """b(z), as (point, regressor)."""
        return (self._to_levels @ self._weighted_sums(y)[:, :, None])[:, :, 0]

    def derivatives(self, y: np.ndarray) -> np.ndarray:
        """The local-linear slopes of b in z, as (point, environmental variable, regressor)."""
        return np.einsum("iskp,ip->isk", self._to_slopes, self._weighted_sums(y))

    def weights(self, points: np.ndarray, combinations: np.ndarray) -> np.ndarray:
        """Rows of eq. 13's A: the weights on y of one combination of coefficients at each point.

        ``points`` has the points' indices, and ``combinations`` a row for each of them.
        """
        to_combinations = np.einsum("ik,ikp->ip", combinations, self._to_levels[points])
        return self._kernel.rows(points) * (to_combinations @ self._features.T)

    def mean_weights(self) -> np.ndarray:
        """The weights on y of each coefficient's mean over the points, as (row, regressor)."""
        n_points, n_regressors, n_features = self._to_levels.shape
        summed_maps = self._kernel.transposed_times(self._to_levels.reshape(n_points, -1))
        summed_maps = summed_maps.reshape(-1, n_regressors, n_features)
        return np.einsum("ikp,ip->ik", summed_maps, self._features) / n_points

    def cross_validation(self, y: np.ndarray) -> float:
        """The mean squared leave-one-out error (eq. 33), from e_i / (1 - H_ii)."""
        to_fitted = np.einsum("ik,ikp->ip", self.design.x, self._to_levels)
        one_less_leverage = 1 - (to_fitted * self._features).sum(axis=1)
        if not one_less_leverage.min() > FULL_LEVERAGE:
            return math.inf
        residuals = y - (to_fitted * self._weighted_sums(y)).sum(axis=1)
        return float(np.mean((residuals / one_less_leverage) ** 2))

    def _weighted_sums(self, y: np.ndarray) -> np.ndarray:
        """The kernel's sums of each feature times y, as (point, feature)."""
        return self._kernel.times(self._features * y[:, None])

    def _local_inverses(
        self, white_x: np.ndarray, z_terms: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of each point's local design, in which z is measured from that point.

        Also returns each inverse's size: its largest diagonal entry, for a kernel of mass 1.
        """
        # The designs are symmetric, so the kernel sums only the distinct products of features.
        n_rows = len(white_x)
        x_products, x_positions = _distinct_products(white_x)
        z_products, z_positions = _distinct_products(z_terms)
        products = (z_products[:, :, None] * x_products[:, None]).reshape(n_rows, -1)
        sums = self._kernel.times(np.c_[np.ones(n_rows), products])
        mass = sums[:, :1]

        # The moments are (point, z term, z term, x product), and the first z term is the constant.
        moments = (sums[:, 1:] / mass).reshape(len(points), z_products.shape[1], -1)[:, z_positions]
        moments[:, 1:] -= points[:, :, None, None] * moments[:, :1]
        moments[:, :, 1:] -= points[:, None, :, None] * moments[:, :, :1]

        n_features = self._features.shape[1]
        designs = moments[..., x_positions].transpose(0, 1, 3, 2, 4)
        designs = designs.reshape(-1, n_features, n_features)
        try:
            inverses = np.linalg.inv(designs)
        except np.linalg.LinAlgError:
            inverses = np.linalg.inv(designs + RIDGE * np.eye(n_features))

        sizes = np.abs(inverses.diagonal(axis1=1, axis2=2)).max(axis=1)
        return inverses / mass[:, :, None], np.where(mass[:, 0] > LEAST_MASS, sizes, np.inf)

    def _singular_error(self, is_singular: np.ndarray, points: np.ndarray | None) -> InputError:
        if points is None:
            places = name_rows(self.design.index, is_singular)
        else:
            places = listing(points[is_singular].tolist())
        named_widths = zip(self.design.environment, self.bandwidths, strict=True)
        widths = listing(f"{name} {width:.4g}" for name, width in named_widths)
        return SingularDesignError(
            f"the local design is singular at {places}: too few different rows lie within the "
            f"bandwidths ({widths}). Widen them, take logs of a skewed variable, or keep "
            "a variable out of either the regressors or the environment.",
            "bandwidths",
        )


def _maps_from_sums(inverses: np.ndarray, points: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Each point's linear map from the kernel's sums of features times y, to b and its slopes.

    The result is (point, z term, regressor, feature). The first z term gives b itself.
    """
    n_points, n_slopes = points.shape
    n_terms = 1 + n_slopes
    n_regressors = len(whitener)
    maps = inverses.reshape(n_points, n_terms, n_regressors, n_terms, n_regressors)
    # The inverses measure z from their own point, but the sums measure it from the centre.
    maps[:, :, :, 0] -= np.einsum("iakbl,ib->iakl", maps[:, :, :, 1:], points)
    return whitener @ maps.reshape(n_points, n_terms, n_regressors, -1)


def _distinct_products(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product of each pair of columns, and the symmetric matrix of the products' positions."""
    n_columns = columns.shape[1]
    first, second = np.triu_indices(n_columns)
    positions = np.empty((n_columns, n_columns), dtype=int)
    positions[first, second] = positions[second, first] = np.arange(len(first))
    return columns[:, first] * columns[:, second], positions
