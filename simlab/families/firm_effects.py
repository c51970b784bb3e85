"""Instrumental variables once each firm's own function of time is removed."""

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
from simlab.numerics.two_stage import Named, TwoStage

TimeTerms = Literal["none", "linear", "quadratic", "fourier"]


def time_columns(panel: Panel, kind: TimeTerms) -> np.ndarray:
    """A constant and the terms in time. Where a firm's clock starts does not alter their span."""
    ones = np.ones((len(panel.firm), 1))
    if kind == "none":
        return ones
    position = panel.on_calendar().position
    first = np.full(panel.n_firms, position.max())
    np.minimum.at(first, panel.firm, position)
    clock = position - first[panel.firm] + 1.0
    if kind == "fourier":
        return np.c_[ones, fourier_terms(clock, clock.max())]
    return clock[:, None] ** np.arange(2 if kind == "linear" else 3)


def long_enough(panel: Panel, usable: np.ndarray, n_terms: int, remedy: str) -> np.ndarray:
    """Mark the rows of firms with more usable periods than terms of their own, and name the rest.

    The others would be fitted exactly, noise and all.
    """
    enough = np.bincount(panel.firm, usable, panel.n_firms) > n_terms
    problem = (
        f"{(~enough).sum():,} of {panel.n_firms:,} firms have fewer than {n_terms + 1} usable "
        f"periods: {listing(panel.firms[~enough])}"
    )
    if enough.sum() < 2:
        raise InputError(f"{problem}. At least two firms need that many. {remedy}")
    if not enough.all():
        warnings.warn(f"{problem}. They are left out. {remedy}", DataWarning, stacklevel=3)
    return enough[panel.firm]


class FirmTerms:
    """The projection on each firm's own coefficients for some columns (Rangkakulnuwat, eq. 6)."""

    def __init__(self, panel: Panel, columns: np.ndarray) -> None:
        self.panel, self.basis = panel, columns[:, :0]
        for column in columns.T:
            rest = self.removed(self.removed(column))  # twice, for short spells of a slow cycle
            self.basis = np.c_[self.basis, rest / np.sqrt(panel.sums(rest**2))[panel.firm]]

    @property
    def leverage(self) -> np.ndarray:
        """The share of each row's noise variance that ends up in its firm's fitted terms."""
        return (self.basis**2).sum(axis=1)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """The residuals of a vector, or of each column of a matrix."""
        for unit in self.basis.T:
            loadings = self.panel.sums((values.T * unit).T)[self.panel.firm]
            values = values - (loadings.T * unit).T
        return values


class WithinIV(TwoStage):
    """Rangkakulnuwat's eq. 7, with the sandwich covariance that the paper misprints."""

    def __init__(
        self, terms: FirmTerms, y: np.ndarray, regressors: Named, instruments: Named
    ) -> None:
        (x, names), (z, instrument_names), self.terms = regressors, instruments, terms
        self._freedom = terms.panel.sizes - terms.basis.shape[1]
        self.df = float(self._freedom.sum()) - len(names)
        if self._freedom.sum() <= len(instrument_names):
            raise InputError(
                f"the firms' own terms leave {self._freedom.sum():.0f} degrees of freedom, too "
                f"few for {len(instrument_names)} terms. Add periods or firms, or drop terms."
            )
        within = (terms.removed(x), names), (terms.removed(z), instrument_names)
        super().__init__(terms.removed(y), *within, terms.panel.sums, (x, z))

    def estimate(self, covariance: Literal["classical", "cluster"], factor: float = 1) -> Estimate:
        """The slopes and sigma_v. ``factor`` multiplies a clustered covariance."""
        panel, ssr = self.terms.panel, float(self.residuals @ self.residuals)
        sigma = math.sqrt(ssr / self.df)
        names = [*self.names, "sigma_v"]
        errors = Errors(self.names, self.second.root(sigma))
        errors = errors.beside(scale_errors("sigma_v", sigma, self.df))
        if covariance == "cluster":
            parts = panel.sums(self.residuals**2) - self._freedom * ssr / self._freedom.sum()
            parts -= 2 * self.influence @ (self.residuals @ self.x)
            of_sigma = parts / (2 * math.sqrt(ssr * self.df) or math.nan)
            errors = Errors(
                names, math.sqrt(factor) * np.c_[self.influence, of_sigma], errors.limits
            )
        estimate = Estimate(
            params=dict(zip(names, [*self.coefficients, sigma], strict=True)),
            covariance=errors,
            statistics={"ssr": ssr, "df_residual": self.df, "n_firms": panel.n_firms},
            n_obs=len(self.residuals),
        )
        add_diagnostics(self, estimate)
        if covariance == "cluster":
            estimate.notes = [*estimate.notes, *few_clusters_notes(panel.n_firms)]
        return estimate
