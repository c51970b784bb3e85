"""The bootstrap test that no coefficient varies with the environment (Sun and Salim, 2.4)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from simlab.numerics.smoothing.constraints import Reweighting
from simlab.numerics.smoothing.smoother import Smoother

Bootstrap = Literal["by-firm", "as-printed", "none"]

DRAWS_AT_ONCE = 400
ROWS_AT_ONCE = 200


class ConstancyTest:
    """Compares the smooth fit with least squares, both constrained or neither.

    Neither the kernel nor the local designs depend on y, so every draw reuses them.
    """

    def __init__(self, smooth: Reweighting, constrained: bool) -> None:
        design = smooth.smoother.design
        # Eq. 30 is the smoother with a flat kernel, at one point.
        flat = np.full(len(design.environment), np.inf)
        constant = Smoother(replace(design, linear=False), flat, design.z[:1])
        self._constant = Reweighting(constant, smooth.constraints, np.zeros(1))
        self._smooth, self._constrained, self._x = smooth, constrained, design.x

    def run(
        self,
        y: np.ndarray,
        firm: np.ndarray,
        bootstrap: Bootstrap,
        draws: int,
        rng: np.random.Generator,
    ) -> tuple[float, float]:
        """Eq. 32's statistic and its p-value.

        The paper resamples rows, which scatters each firm's lasting inefficiency, and so rejects
        too often. By firm, the constant fit's residuals stay in place and change sign together.
        """
        null, smooth = self._residuals(y[None])
        observed, larger = _gain(null, smooth)[0], 0
        for start in range(0, draws, DRAWS_AT_ONCE):
            count = min(DRAWS_AT_ONCE, draws - start)
            if bootstrap == "by-firm":
                errors = null * rng.choice([-1.0, 1.0], (count, firm.max() + 1))[:, firm]
            else:
                errors = rng.choice(smooth[0] - smooth.mean(), (count, len(y)))
            larger += (_gain(*self._residuals(y - null + errors)) >= observed - 1e-12).sum()
        # The observed sample is one of the patterns of signs, so it counts among them.
        return observed, (larger + 1) / (draws + 1) if bootstrap == "by-firm" else larger / draws

    def _residuals(self, responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the constant fit and of the smooth one, with a row for each response."""
        if self._constrained:
            null, smooth = (
                np.array([(self._x * model.solve(y)[1]).sum(axis=1) for y in responses])
                for model in (self._constant, self._smooth)
            )
        else:
            null = np.array(
                [self._x @ self._constant.smoother.coefficients(y)[0] for y in responses]
            )
            blocks = np.array_split(np.arange(len(self._x)), 1 + len(self._x) // ROWS_AT_ONCE)
            weights = (self._smooth.smoother.weights(rows, self._x[rows]) for rows in blocks)
            smooth = np.hstack([responses @ block.T for block in weights])
        return responses - null, responses - smooth


def _gain(null: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    return (null**2).sum(axis=1) / (smooth**2).sum(axis=1) - 1
