"""Integrates the term a_i out of some firms' errors e_it = a_i + v_it + u_it."""

from typing import Any

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.laws import mean_over_nodes
from simlab.inference.compiling import loaded
from simlab.numerics import log_concave
from simlab.numerics.half_line import normalised

# The scales of a normal, and of the half-normal that is added to it. Each is a number, or has one
# value for each error.
Scales = tuple[Any, Any]

# The best a_i is found to within this share of its peak's width. The scores take it to be exact.
PEAK_TOLERANCE = 1e-5
# This keeps the width of a cliff finite where there is no half-normal, and so no cliff.
LEAST_SLOPE = 1e-12


class FirmRows:
    """The likelihood of the errors ``e``, which are in order of ``firm``, numbered from 0.

    ``row_scales`` are those of v and u, and ``firm_scales`` those of a_i. Without the latter, the
    density of a_i is flat. With a ``fineness`` of 0, the only node is the best value of a_i.

    ``logliks`` has each firm's log-likelihood. The other arrays have a row for each node: ``nodes``
    has the values of a_i, ``shares`` their probabilities given the data, ``row_shares`` the same
    for each row, and ``errors`` each row's e - a_i.
    """

    def __init__(
        self,
        e: np.ndarray,
        firm: np.ndarray,
        row_scales: Scales,
        firm_scales: Scales | None,
        fineness: int,
    ) -> None:
        self.firm = firm
        self.row_scales = row_scales
        self.firm_scales = firm_scales
        self._e = e
        self._compiled = loaded("simlab.families.frontiers.compiled_firm_rows")
        self._each_firm = np.arange(firm[-1] + 1)
        self._first_rows = np.flatnonzero(np.diff(firm, prepend=-1))
        self._row_shapes = _shapes(row_scales, len(e))
        if firm_scales:
            self._firm_shapes = _shapes(firm_scales, len(self._each_firm))

        self.nodes, log_weights = self._nodes_and_log_weights(fineness)
        log_densities, self.errors, self._row_mills = self._compiled.at_nodes(
            e, firm, self.nodes, self._row_shapes
        )
        log_terms = log_weights + log_densities
        if firm_scales:
            log_prior, self._firm_mills = half_normal.log_density_and_mills(
                self.nodes, *firm_scales
            )
            log_terms += log_prior
        self.logliks, self.shares = normalised(log_terms)
        self.row_shares = self.shares[:, firm]

    def row_scores(self) -> np.ndarray:
        """Each row's scores in the frontier, log sigma_v and log sigma_u, as three rows."""
        inverse_sigmas, slopes = self._row_shapes
        mean_errors = mean_over_nodes(self.row_shares, self.errors)
        mean_mills = mean_over_nodes(self.row_shares, self._row_mills)
        frontier_scores = mean_errors * inverse_sigmas**2 - mean_mills * slopes
        scale_scores = _scale_scores(self.row_shares, self.errors, self._row_mills, self.row_scales)
        return np.vstack([frontier_scores, scale_scores])

    def firm_scores(self) -> np.ndarray:
        """Each firm's scores in the logs of the two scales of a_i, as two rows."""
        assert self.firm_scales
        return _scale_scores(self.shares, self.nodes, self._firm_mills, self.firm_scales)

    def _nodes_and_log_weights(self, fineness: int) -> tuple[np.ndarray, np.ndarray]:
        """The quadrature rule for each firm's a_i."""
        inverse_sigmas, _ = self._row_shapes
        _, sigma_u = self.row_scales
        least_curvature = self._firm_sums(inverse_sigmas**2)
        start = self._firm_sums(self._e - half_normal.MEAN * sigma_u) / np.bincount(self.firm)
        cliffs = [self._first_cliff()]

        if self.firm_scales:  # the density of a_i draws the peak toward 0, and may have a cliff
            firm_inverse_sigmas, firm_slopes = self._firm_shapes
            total_curvature = least_curvature + firm_inverse_sigmas**2
            start = start * least_curvature / total_curvature
            least_curvature = total_curvature
            if firm_slopes.any():
                cliffs.append((0 * start, _cliff_widths(firm_slopes)))

        if fineness:
            return log_concave.nodes_and_log_weights(
                self._log_integrand, start, least_curvature, cliffs, fineness
            )
        best = log_concave.peak(self._log_integrand, start, least_curvature, PEAK_TOLERANCE)
        return best[None], 0 * least_curvature

    def _log_integrand(self, a: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each firm's log integrand at its a_i, the derivative, and minus the second derivative."""
        curve = np.zeros((3, len(a)))
        self._compiled.add_curve(curve, self._e - a[self.firm], self.firm, self._row_shapes, -1.0)
        if self.firm_scales:
            self._compiled.add_curve(curve, a, self._each_firm, self._firm_shapes, 1.0)
        return curve[0], curve[1], curve[2]

    def _first_cliff(self) -> log_concave.Cliff:
        """Where, as a_i rises, the density of one of each firm's rows first falls steeply."""
        _, slopes = self._row_shapes
        widths = _cliff_widths(slopes)
        if not _differ_between_errors(self.row_scales):
            return np.minimum.reduceat(self._e, self._first_rows), widths[0]
        rows = np.lexsort([self._e + 2 * widths, self.firm])[self._first_rows]
        return self._e[rows], widths[rows]

    def _firm_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._first_rows, axis=-1)


def _shapes(scales: Scales, count: int) -> tuple[np.ndarray, np.ndarray]:
    """1 / sigma and the slope for each of ``count`` errors, as the compiled functions take them."""
    return np.full(count, 1 / np.hypot(*scales)), np.full(count, half_normal.slope(*scales))


def _cliff_widths(slopes: np.ndarray) -> np.ndarray:
    """The distance in the error over which Phi(slope error) falls."""
    return 1 / np.maximum(slopes, LEAST_SLOPE)


def _differ_between_errors(scales: Scales) -> bool:
    return any(np.ndim(scale) for scale in scales)


def _scale_scores(
    shares: np.ndarray, errors: np.ndarray, mills_ratios: np.ndarray, scales: Scales
) -> np.ndarray:
    """The scores in the logs of both scales, averaged over the nodes."""
    weighted_errors = shares * errors
    mean_square = mean_over_nodes(weighted_errors, errors)
    slope_score = mean_over_nodes(weighted_errors, mills_ratios)
    normal_scale, half_normal_scale = scales
    if _differ_between_errors(scales):
        normal_scale, half_normal_scale = np.broadcast_arrays(*scales)
    return np.array(
        half_normal.log_scale_scores(mean_square, slope_score, normal_scale, half_normal_scale)
    )
