"""Integrates the term a_i out of some firms' errors e_it = a_i + v_it + u_it."""

from typing import Any

import numpy as np

from simlab.families.frontiers import half_normal
from simlab.families.frontiers.laws import expected
from simlab.inference.compiling import loaded
from simlab.numerics import log_concave
from simlab.numerics.half_line import normalised

# Of a normal, and of the half-normal that is added to it. Each is a number, or one for each error.
Scales = tuple[Any, Any]


class FirmRows:
    """The rows are in order of ``firm``. Without ``of_firms``, the density of a_i is flat.

    ``nodes`` has values of a_i as rows, and ``shares`` their probabilities given the data. With a
    ``fineness`` of 0, the only node is the best value.
    """

    def __init__(
        self,
        e: np.ndarray,
        firm: np.ndarray,
        of_rows: Scales,
        of_firms: Scales | None,
        fineness: int,
    ) -> None:
        self.firm, self.of_rows, self.of_firms, self._e = firm, of_rows, of_firms, e
        self._compiled = loaded("simlab.families.frontiers.compiled_firm_rows")
        self._each_firm = np.arange(firm[-1] + 1)
        self._firsts, sizes = np.flatnonzero(np.diff(firm, prepend=-1)), np.bincount(firm)
        self._row_shapes = _shapes(of_rows, len(e))
        bend = self._sums(self._row_shapes[0] ** 2)
        start = self._sums(e - half_normal.MEAN * of_rows[1]) / sizes
        cliffs = [self._first_cliff()]
        if of_firms:
            self._firm_shapes = narrowness, slopes = _shapes(of_firms, len(sizes))
            start, bend = start * bend / (bend + narrowness**2), bend + narrowness**2
            if slopes.any():
                cliffs.append((0 * start, _widths(slopes)))
        if fineness:
            self.nodes, log_terms = log_concave.rule(self._curve, start, bend, cliffs, fineness)
        else:
            self.nodes, log_terms = log_concave.peak(self._curve, start, bend, 1e-5)[None], 0 * bend
        value, self.errors, self._row_ratios = self._compiled.at_nodes(
            e, firm, self.nodes, self._row_shapes
        )
        log_terms = log_terms + value
        if of_firms:
            value, self._firm_ratios = half_normal.log_density_and_mills(self.nodes, *of_firms)
            log_terms += value
        self.logliks, self.shares = normalised(log_terms)
        self.row_shares = self.shares[:, firm]

    def row_scores(self) -> np.ndarray:
        """In the frontier, log sigma_v and log sigma_u."""
        shares, errors, ratios = self.row_shares, self.errors, self._row_ratios
        narrowness, slopes = self._row_shapes
        by_frontier = expected(shares, errors) * narrowness**2 - expected(shares, ratios) * slopes
        return np.vstack([by_frontier, _scale_scores(shares, errors, ratios, self.of_rows)])

    def firm_scores(self) -> np.ndarray:
        """In the logs of a_i's two scales."""
        assert self.of_firms
        return _scale_scores(self.shares, self.nodes, self._firm_ratios, self.of_firms)

    def _curve(self, a: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        curve = np.zeros((3, len(a)))
        self._compiled.add_curve(curve, self._e - a[self.firm], self.firm, self._row_shapes, -1.0)
        if self.of_firms:
            self._compiled.add_curve(curve, a, self._each_firm, self._firm_shapes, 1.0)
        return curve[0], curve[1], curve[2]

    def _first_cliff(self) -> log_concave.Cliff:
        """Where, as a_i rises, the density of one of each firm's rows first falls steeply."""
        widths = _widths(self._row_shapes[1])
        if not any(map(np.ndim, self.of_rows)):
            return np.minimum.reduceat(self._e, self._firsts), widths[0]
        rows = np.lexsort([self._e + 2 * widths, self.firm])[self._firsts]
        return self._e[rows], widths[rows]

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._firsts, axis=-1)


def _shapes(scales: Scales, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As the compiled functions take them."""
    return np.full(count, 1 / np.hypot(*scales)), np.full(count, half_normal.slope(*scales))


def _widths(slopes: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(slopes, 1e-12)


def _scale_scores(
    shares: np.ndarray, errors: np.ndarray, ratios: np.ndarray, scales: Scales
) -> np.ndarray:
    weighted = shares * errors
    moments = expected(weighted, errors), expected(weighted, ratios)
    if any(map(np.ndim, scales)):
        noise, scale = np.broadcast_arrays(*scales)
        scales = noise, scale
    return np.array(half_normal.log_scale_scores(*moments, *scales))
