"""Instrumental variables once each firm's own function of time is removed.

A firm's *terms* are a constant and perhaps some functions of time, for each of which the firm has
its own coefficient.
"""

import math
import warnings
from typing import Literal

import numpy as np

from dgp.errors import DataWarning, InputError, listing
from dgp.parts.distance_translog import fourier_terms
from simlab.data.panel import Panel
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.inference.covariance import scale_errors
from simlab.inference.instruments import add_diagnostics
from simlab.inference.moment_tests import few_clusters_notes
from simlab.numerics.two_stage import NamedColumns, TwoStage

TimeTerms = Literal["none", "linear", "quadratic", "fourier"]


def time_columns(panel: Panel, kind: TimeTerms) -> np.ndarray:
    """The columns of the firms' terms: a constant, and any functions of time.

    Each firm's clock starts at 1 in its first period, which does not alter the span of its terms.
    """
    ones = np.ones((len(panel.firm), 1))
    if kind == "none":
        return ones

    position = panel.on_calendar().position
    first_positions = np.full(panel.n_firms, position.max())
    np.minimum.at(first_positions, panel.firm, position)
    clock = position - first_positions[panel.firm] + 1.0

    if kind == "fourier":
        return np.c_[ones, fourier_terms(clock, clock.max())]
    degree = 1 if kind == "linear" else 2
    return clock[:, None] ** np.arange(degree + 1)


def rows_of_long_firms(
    panel: Panel, is_usable: np.ndarray, n_terms: int, remedy: str
) -> np.ndarray:
    """Mark all the rows of the firms that have more usable periods than terms.

    The other firms would be fitted exactly, noise and all. A warning names them, and ends with
    ``remedy``.
    """
    is_long = np.bincount(panel.firm, is_usable, panel.n_firms) > n_terms
    problem = (
        f"{(~is_long).sum():,} of {panel.n_firms:,} firms have fewer than {n_terms + 1} usable "
        f"periods: {listing(panel.firms[~is_long])}"
    )
    if is_long.sum() < 2:
        raise InputError(f"{problem}. At least two firms need that many. {remedy}")
    if not is_long.all():
        warnings.warn(f"{problem}. They are left out. {remedy}", DataWarning, stacklevel=3)
    return is_long[panel.firm]


def require_slopes(names: list[str]) -> None:
    """Refuse a formula that has no regressor, or has one with the name of the noise's scale."""
    if not names or "sigma_v" in names:
        raise InputError("give at least one regressor, and none called sigma_v.", "formula")


class FirmTerms:
    """The projection on each firm's own coefficients for some columns (Rangkakulnuwat, eq. 6).

    ``basis`` spans those columns, and is orthonormal within each firm.
    """

    def __init__(self, panel: Panel, columns: np.ndarray) -> None:
        self.panel = panel
        self.basis = np.empty((len(columns), 0))
        for column in columns.T:
            # Over a short spell a slow cycle is nearly collinear, so one pass leaves rounding.
            residuals = self.removed(self.removed(column))
            firm_norms = np.sqrt(panel.sums(residuals**2))
            self.basis = np.c_[self.basis, residuals / firm_norms[panel.firm]]

    @property
    def leverage(self) -> np.ndarray:
        """The share of each row's noise variance that ends up in its firm's fitted terms."""
        return (self.basis**2).sum(axis=1)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """A vector, or each column of a matrix, less its projection on the firms' terms."""
        for term in self.basis.T:
            coefficients = self.panel.sums((values.T * term).T)[self.panel.firm]
            values = values - (coefficients.T * term).T
        return values


class WithinIV(TwoStage):
    """Two-stage least squares on what the firms' terms leave of every column.

    This is Rangkakulnuwat's eq. 7, with the sandwich covariance that the paper misprints.
    """

    def __init__(
        self, terms: FirmTerms, y: np.ndarray, regressors: NamedColumns, instruments: NamedColumns
    ) -> None:
        x, names = regressors
        z, instrument_names = instruments
        self.terms = terms
        self._firm_dfs = terms.panel.sizes - terms.basis.shape[1]
        within_df = self._firm_dfs.sum()
        self.df = float(within_df) - len(names)
        if within_df <= len(instrument_names):
            raise InputError(
                f"the firms' own terms leave {within_df:.0f} degrees of freedom, too "
                f"few for {len(instrument_names)} terms. Add periods or firms, or drop terms."
            )
        super().__init__(
            terms.removed(y),
            (terms.removed(x), names),
            (terms.removed(z), instrument_names),
            terms.panel.sums,
            (x, z),
        )

    def estimate(self, covariance: Literal["classical", "cluster"], factor: float = 1) -> Estimate:
        """The fit of the slopes and sigma_v. ``factor`` multiplies a clustered covariance."""
        n_firms = self.terms.panel.n_firms
        ssr = float(self.residuals @ self.residuals)
        sigma = math.sqrt(ssr / self.df)
        names = [*self.names, "sigma_v"]

        errors = Errors(self.names, self.second_stage.root(sigma))
        errors = errors.beside(scale_errors("sigma_v", sigma, self.df))
        if covariance == "cluster":
            influence = np.c_[self.influence, self._influence_on_sigma(ssr)]
            errors = Errors(names, math.sqrt(factor) * influence, errors.limits)

        estimate = Estimate(
            params=dict(zip(names, [*self.coefficients, sigma], strict=True)),
            covariance=errors,
            statistics={"ssr": ssr, "df_residual": self.df, "n_firms": n_firms},
            n_obs=len(self.residuals),
        )
        add_diagnostics(self, estimate)
        if covariance == "cluster":
            estimate.notes = [*estimate.notes, *few_clusters_notes(n_firms)]
        return estimate

    def _influence_on_sigma(self, ssr: float) -> np.ndarray:
        """Each firm's part in the error of sigma_v, by its own residuals and through the slopes."""
        expected_squares = self._firm_dfs * ssr / self._firm_dfs.sum()
        influence_on_ssr = self.terms.panel.sums(self.residuals**2) - expected_squares
        influence_on_ssr -= 2 * self.influence @ (self.residuals @ self.x)
        ssr_per_sigma = 2 * math.sqrt(ssr * self.df)
        return influence_on_ssr / (ssr_per_sigma or math.nan)  # an exact fit has no error
