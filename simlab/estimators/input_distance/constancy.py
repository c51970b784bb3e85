"""The bootstrap test that no coefficient varies with the environment (Sun and Salim, 2.4)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from simlab.numerics.smoothing.constraints import Reweighting
from simlab.numerics.smoothing.smoother import Smoother

Bootstrap = Literal["by-firm", "as-printed", "none"]

# Draws are made, and the smoother's weights formed, in blocks of these sizes to limit the memory.
DRAWS_AT_ONCE = 400
ROWS_AT_ONCE = 200
# A draw may repeat the observed sample, and must count as a tie in spite of this much rounding.
_TIE_TOLERANCE = 1e-12


class ConstancyTest:
    """Compares the smooth fit with the constant one of least squares, both constrained or neither.

    Neither the kernel nor the local designs depend on y, so every draw reuses them.
    """

    def __init__(self, smooth: Reweighting, constrained: bool) -> None:
        design = smooth.smoother.design
        # Eq. 30 is the smoother with a flat kernel, at one point.
        infinite_bandwidths = np.full(len(design.environment), np.inf)
        flat_smoother = Smoother(replace(design, linear=False), infinite_bandwidths, design.z[:1])
        self._constant = Reweighting(flat_smoother, smooth.constraints, np.zeros(1))
        self._smooth = smooth
        self._constrained = constrained
        self._x = design.x

    def run(
        self,
        y: np.ndarray,
        firm: np.ndarray,
        bootstrap: Bootstrap,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[float, float]:
        """The statistic of eq. 32, and its p-value.

        The paper resamples rows, which scatters each firm's lasting inefficiency, and so rejects
        too often. By firm, the constant fit's residuals stay in place and change sign together.
        """
        constant_residuals, smooth_residuals = self._residuals(y[None])
        observed = _relative_gain(constant_residuals, smooth_residuals)[0]

        n_exceeding = 0
        for start in range(0, draws, DRAWS_AT_ONCE):
            n_draws = min(DRAWS_AT_ONCE, draws - start)
            if bootstrap == "by-firm":
                signs = rng.choice([-1.0, 1.0], (n_draws, firm.max() + 1))
                errors = constant_residuals * signs[:, firm]
            else:
                centred = smooth_residuals[0] - smooth_residuals.mean()
                errors = rng.choice(centred, (n_draws, len(y)))
            gains = _relative_gain(*self._residuals(y - constant_residuals + errors))
            n_exceeding += (gains >= observed - _TIE_TOLERANCE).sum()

        if bootstrap == "by-firm":
            # The observed sample is one of the patterns of signs, so it counts among them.
            return observed, (n_exceeding + 1) / (draws + 1)
        return observed, n_exceeding / draws

    def _residuals(self, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals of the constant fit and of the smooth one, with a row for each response."""
        if self._constrained:
            constant_fits = self._constrained_fits(self._constant, responses)
            smooth_fits = self._constrained_fits(self._smooth, responses)
        else:
            constant_fits = self._free_constant_fits(responses)
            smooth_fits = self._free_smooth_fits(responses)
        return responses - constant_fits, responses - smooth_fits

    def _constrained_fits(self, reweighting: Reweighting, responses: np.ndarray) -> np.ndarray:
        fits = []
        for y in responses:
            _, coefficients = reweighting.solve(y)
            fits.append((self._x * coefficients).sum(axis=1))
        return np.array(fits)

    def _free_constant_fits(self, responses: np.ndarray) -> np.ndarray:
        return np.array([self._x @ self._constant.smoother.coefficients(y)[0] for y in responses])

    def _free_smooth_fits(self, responses: np.ndarray) -> np.ndarray:
        """These fits are linear in the response, so one block of weights serves all responses."""
        n_rows = len(self._x)
        fits = []
        for rows in np.array_split(np.arange(n_rows), 1 + n_rows // ROWS_AT_ONCE):
            fits.append(responses @ self._smooth.smoother.weights(rows, self._x[rows]).T)
        return np.hstack(fits)


def _relative_gain(constant_residuals: np.ndarray, smooth_residuals: np.ndarray) -> np.ndarray:
    """For each response, the share by which the constant fit's sum of squares is the larger."""
    return (constant_residuals**2).sum(axis=1) / (smooth_residuals**2).sum(axis=1) - 1
