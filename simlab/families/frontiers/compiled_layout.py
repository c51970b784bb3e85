"""Lays out a closed-form frontier for ``compiled_pass``, which is loaded when first needed."""

from collections.abc import Callable, Mapping
from types import ModuleType

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.closed_forms import Exponential
from simlab.families.frontiers.laws import Law
from simlab.families.frontiers.scaled_errors import Factor
from simlab.inference.compiling import loaded


class OnePass:
    """``matrices`` has each index's matrix, or None if the index is a single number.

    A point has the coordinates of frontier, sigma_u, sigma_v, other and path, in that order. The
    last two may be absent. ``link`` gives g at the path's index.
    """

    def __init__(
        self,
        law: Law,
        matrices: Mapping[str, np.ndarray | None],
        panel: Panel | None = None,
        within: bool = False,
        link: Callable[[np.ndarray], Factor] | None = None,
    ) -> None:
        frontier = matrices["frontier"]
        assert frontier is not None
        n_obs = len(frontier)
        n_firms = panel.n_firms if panel else n_obs

        def rows_of(key: str, count: int) -> np.ndarray:
            if key not in matrices:
                return np.empty((0, count))
            matrix = matrices[key]
            return np.ones((1, count)) if matrix is None else np.array(matrix.T, order="C")

        self._link = link
        self._within = panel if within else None
        self._of_rows, self._of_firms = np.ones(n_obs), np.ones(n_firms)
        self._path = rows_of("path", n_obs)
        self._columns = compiled_module().Columns(
            frontier=rows_of("frontier", n_obs),
            sigma_u=rows_of("sigma_u", n_firms),
            sigma_v=rows_of("sigma_v", n_obs),
            mu=rows_of("other", n_firms),
            firm=np.array(panel.firm if panel else [], dtype=np.int64),
            # Removing a firm's mean takes one row's worth of noise with it.
            kept=1 - 1 / panel.sizes[panel.firm] if panel and within else self._of_rows,
            is_exponential=isinstance(law, Exponential),
            sigma_u_varies=matrices["sigma_u"] is not None,
            mu_varies=matrices.get("other") is not None,
            noise_varies=matrices["sigma_v"] is not None,
        )

    def at(
        self, point: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood of the errors y - frontier, with its gradient and Hessian."""
        weights = self._of_firms if weights is None else np.require(weights, float, ["C", "W"])
        arguments = np.ascontiguousarray(point), y, self._columns, weights
        if self._link is None:
            return compiled_module().evaluate(*arguments, self._of_rows, self._path)[:3]
        first = len(point) - len(self._path)
        factor = self._link(point[first:] @ self._path)
        g, slopes = factor.value, self._path * factor.slope
        if panel := self._within:
            g = g - panel.means(g)[panel.firm]
            slopes = np.array(slopes - panel.means(slopes.T)[panel.firm].T, order="C")
        loglik, gradient, hessian, by_g = compiled_module().evaluate(*arguments, g, slopes)
        hessian[first:, first:] += (self._path * (by_g * factor.bend)) @ self._path.T
        return loglik, gradient, hessian


def compiled_module() -> ModuleType:
    """``compiled_pass``, ready for use."""
    return loaded("simlab.families.frontiers.compiled_pass")
