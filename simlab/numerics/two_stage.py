"""Two-stage least squares, with errors that are robust within clusters or rows."""

from collections.abc import Callable, Sequence

import numpy as np

from dgp.errors import InputError, listing
from simlab.numerics.least_squares import LeastSquares, orthonormalizer

# A matrix, and the names of its columns.
NamedColumns = tuple[np.ndarray, Sequence[str]]


class TwoStage:
    """The 2SLS regression of y on the regressors X, with the instruments Z.

    A regressor is exogenous if its name is among the instruments'. ``sums`` adds up rows by
    cluster; by default each row is its own. ``references`` are X and Z before any transformation,
    against which a column is judged to have vanished.
    """

    endogenous: list[int]  # the positions of the endogenous regressors
    basis: np.ndarray  # orthonormal columns that span Z
    first_stage: np.ndarray  # the first stage: the coefficients of X on that basis
    second_stage: LeastSquares  # the second stage: y on the fitted X
    influence: np.ndarray  # a row for each cluster: its part in the error of the coefficients

    def __init__(
        self,
        y: np.ndarray,
        regressors: NamedColumns,
        instruments: NamedColumns,
        sums: Callable[[np.ndarray], np.ndarray] = np.asarray,
        references: tuple[np.ndarray, np.ndarray] | tuple[None, None] = (None, None),
    ) -> None:
        self.x, self.names = regressors
        self.sums = sums
        z, instrument_names = instruments
        original_x, original_z = references
        if len(y) <= z.shape[1]:
            problem = f"{len(y)} usable rows are too few for {z.shape[1]} terms."
            raise InputError(f"{problem} Add data or drop terms.")
        self.endogenous = [k for k, name in enumerate(self.names) if name not in instrument_names]

        orthonormalizer(self.x, self.names, original_x)  # only to refuse collinear regressors
        self.basis = z @ orthonormalizer(z, instrument_names, original_z)
        self.first_stage = self.basis.T @ self.x

        try:
            self.second_stage = LeastSquares(y, self.basis @ self.first_stage, self.names, self.x)
        except InputError:
            names = listing(self.names[k] for k in self.endogenous)
            problem = f"the instruments do not move {names} apart from the other regressors."
            raise InputError(f"{problem} Choose others.") from None

        self.coefficients = self.second_stage.coefficients
        self.residuals = y - self.x @ self.coefficients
        self.influence = (
            sums(self.second_stage.basis * self.residuals[:, None]) @ self.second_stage.transform.T
        )

    @property
    def objective(self) -> float:
        """The GMM objective e'Z (Z'Z)^-1 Z'e, or 0 if every regressor is exogenous."""
        if not self.endogenous:
            return 0.0
        return float(np.square(self.residuals @ self.basis).sum())
