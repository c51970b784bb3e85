"""Two-stage least squares, with errors that are robust within clusters or rows."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from dgp.errors import InputError, listing
from simlab.estimate import Estimate
from simlab.estimators.least_squares import LeastSquares, orthonormalizer
from simlab.estimators.moment_tests import score_statistic, weakness_notes

Named = tuple[np.ndarray, Sequence[str]]


class TwoStage:
    """A regressor is exogenous if it is among the instruments, by name.

    ``sums`` adds up rows by cluster. ``references`` are the regressors and instruments before
    any transformation, against which a column is judged to have vanished.
    """

    def __init__(
        self,
        y: np.ndarray,
        regressors: Named,
        instruments: Named,
        sums: Callable[[np.ndarray], np.ndarray] = np.asarray,
        references: tuple[np.ndarray, np.ndarray] | tuple[None, None] = (None, None),
    ) -> None:
        (self.x, self.names), (z, instrument_names) = regressors, instruments
        if len(y) <= z.shape[1]:
            problem = f"{len(y)} usable rows are too few for {z.shape[1]} terms."
            raise InputError(f"{problem} Add data or drop terms.")
        self._endogenous = [k for k, name in enumerate(self.names) if name not in instrument_names]
        orthonormalizer(self.x, self.names, references[0])
        self._basis, self._sums = z @ orthonormalizer(z, instrument_names, references[1]), sums
        self._reduced = self._basis.T @ self.x
        try:
            self.second = LeastSquares(y, self._basis @ self._reduced, self.names, self.x)
        except InputError:
            names = listing(self.names[k] for k in self._endogenous)
            problem = f"the instruments do not move {names} apart from the other regressors."
            raise InputError(f"{problem} Choose others.") from None
        self.coefficients = self.second.coefficients
        self.residuals = y - self.x @ self.coefficients
        # Each cluster's part in the error of the coefficients.
        self.influence = sums(self.second.basis * self.residuals[:, None]) @ self.second.transform.T

    @property
    def objective(self) -> float:
        """e'Z (Z'Z)^-1 Z'e."""
        return float(np.square(self.residuals @ self._basis).sum()) if self._endogenous else 0.0

    def add_diagnostics(self, estimate: Estimate) -> None:
        """Add the first stages' strength and, if it can be had, Hansen's test."""
        if not self._endogenous:
            return
        strengths = {f"first_stage[{self.names[k]}]": self._strength(k) for k in self._endogenous}
        weakest = min(strengths.values())
        estimate.statistics = {**estimate.statistics, **strengths, "weakest_first_stage": weakest}
        estimate.notes = [*estimate.notes, *weakness_notes(weakest)]
        parts = self._parts(null_space(self._unit(self._reduced).T), self.residuals)
        if len(parts) > parts.shape[1] > 0:
            statistic = score_statistic(parts)
            estimate.statistics = {**estimate.statistics, "chi2_overidentification": statistic}
            p = float(chdtrc(parts.shape[1], statistic))
            estimate.p_values = {**estimate.p_values, "overidentification": p}

    def _strength(self, k: int) -> float:
        """Sanderson and Windmeijer's F: for what the instruments explain of this regressor alone.

        It is robust, unless there are too few clusters for that.
        """
        others = self._unit(np.delete(self._reduced, k, axis=1))
        spare = null_space(others.T) if others.size else np.eye(len(self._reduced))
        gaps, unexplained = self._reduced[:, k] @ spare, self.x - self._basis @ self._reduced
        weights = np.linalg.lstsq(np.delete(self._reduced, k, axis=1), self._reduced[:, k])[0]
        errors = unexplained @ np.insert(-weights, k, 1)
        if errors @ errors < 1e-20 * (gaps @ gaps):
            return math.inf
        parts = self._parts(spare, errors)
        few = len(parts) <= len(gaps) + 1
        covariance = errors.var() * np.eye(len(gaps)) if few else parts.T @ parts
        return float(gaps @ np.linalg.lstsq(covariance, gaps)[0] / len(gaps))

    def _parts(self, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
        if not directions.size:
            return np.empty((0, 0))
        return self._sums(self._basis @ directions * errors[:, None])

    @staticmethod
    def _unit(columns: np.ndarray) -> np.ndarray:
        return columns / np.linalg.norm(columns, axis=0)
