"""Lays out a closed-form frontier for ``compiled_pass``, which is loaded when first needed."""

from collections.abc import Callable, Mapping
from types import ModuleType

import numpy as np

from simlab.data.panel import Panel
from simlab.families.frontiers.closed_forms import Exponential
from simlab.families.frontiers.laws import Law
from simlab.families.frontiers.scaled_errors import Factor
from simlab.inference.compiling import loaded

Matrices = Mapping[str, np.ndarray | None]


class OnePass:
    """A closed form's log-likelihood, gradient and Hessian, from one compiled pass over the rows.

    ``matrices`` has each index's matrix, or None if the index is a single number. A point has the
    coordinates of frontier, sigma_u, sigma_v, other and path, in that order. The last two may be
    absent. ``link`` gives g at the path's index.
    """

    def __init__(
        self,
        law: Law,
        matrices: Matrices,
        panel: Panel | None = None,
        within: bool = False,
        link: Callable[[np.ndarray], Factor] | None = None,
    ) -> None:
        frontier = matrices["frontier"]
        assert frontier is not None
        n_obs = len(frontier)
        n_firms = panel.n_firms if panel else n_obs

        self._link = link
        self._within_panel = panel if within else None
        self._row_ones = np.ones(n_obs)
        self._firm_ones = np.ones(n_firms)
        self._path_terms = _transposed(matrices, "path", n_obs)
        self._layout = compiled_module().Layout(
            frontier=_transposed(matrices, "frontier", n_obs),
            sigma_u=_transposed(matrices, "sigma_u", n_firms),
            sigma_v=_transposed(matrices, "sigma_v", n_obs),
            mu=_transposed(matrices, "other", n_firms),
            firm=np.array(panel.firm if panel else [], dtype=np.int64),
            # Removing a firm's mean takes one row's worth of noise with it.
            row_df=1 - 1 / panel.sizes[panel.firm] if panel and within else self._row_ones,
            is_exponential=isinstance(law, Exponential),
            sigma_u_varies=matrices["sigma_u"] is not None,
            mu_varies=matrices.get("other") is not None,
            noise_varies=matrices["sigma_v"] is not None,
        )

    def at(
        self, point: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood of the errors y - frontier, with its gradient and Hessian.

        ``weights`` has one for each firm.
        """
        evaluate = compiled_module().evaluate
        weights = self._firm_ones if weights is None else np.require(weights, float, ["C", "W"])
        arguments = np.ascontiguousarray(point), y, self._layout, weights
        terms = self._path_terms
        if self._link is None:  # g is 1, and has no terms
            loglik, gradient, hessian, _ = evaluate(*arguments, self._row_ones, terms)
            return loglik, gradient, hessian

        path = slice(len(point) - len(terms), None)
        factor = self._link(point[path] @ terms)
        g = factor.value
        g_jacobian = terms * factor.derivative
        if panel := self._within_panel:
            g = g - panel.means(g)[panel.firm]
            g_jacobian = np.array(g_jacobian - panel.means(g_jacobian.T)[panel.firm].T, order="C")

        loglik, gradient, hessian, g_scores = evaluate(*arguments, g, g_jacobian)
        # The pass takes g to be linear in its coordinates.
        hessian[path, path] += (terms * (g_scores * factor.second_derivative)) @ terms.T
        return loglik, gradient, hessian


def compiled_module() -> ModuleType:
    """``compiled_pass``, ready for use."""
    return loaded("simlab.families.frontiers.compiled_pass")


def _transposed(matrices: Matrices, key: str, length: int) -> np.ndarray:
    """An index's matrix with a row for each coordinate. An absent index has no rows."""
    if key not in matrices:
        return np.empty((0, length))
    matrix = matrices[key]
    if matrix is None:
        return np.ones((1, length))
    return np.array(matrix.T, order="C")
