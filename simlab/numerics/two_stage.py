"""Two-stage least squares, with errors that are robust within clusters or rows."""

from collections.abc import Callable, Sequence

import numpy as np

from dgp.errors import InputError, listing
from simlab.numerics.least_squares import LeastSquares, orthonormalizer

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
        self.endogenous = [k for k, name in enumerate(self.names) if name not in instrument_names]
        orthonormalizer(self.x, self.names, references[0])
        self.basis, self.sums = z @ orthonormalizer(z, instrument_names, references[1]), sums
        self.reduced = self.basis.T @ self.x
        try:
            self.second = LeastSquares(y, self.basis @ self.reduced, self.names, self.x)
        except InputError:
            names = listing(self.names[k] for k in self.endogenous)
            problem = f"the instruments do not move {names} apart from the other regressors."
            raise InputError(f"{problem} Choose others.") from None
        self.coefficients = self.second.coefficients
        self.residuals = y - self.x @ self.coefficients
        # Each cluster's part in the error of the coefficients.
        self.influence = sums(self.second.basis * self.residuals[:, None]) @ self.second.transform.T

    @property
    def objective(self) -> float:
        """e'Z (Z'Z)^-1 Z'e."""
        return float(np.square(self.residuals @ self.basis).sum()) if self.endogenous else 0.0
