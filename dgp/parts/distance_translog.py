"""The translog output distance function, homogeneous in outputs (Rangkakulnuwat, eq. A2).

Its variables are the log ratio of each output to the first, the log inputs, and time. In those,
ln(D / y1) is a quadratic without a constant.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dgp.translog import symmetric


def variable_names(n_outputs: int, n_inputs: int) -> list[str]:
    """The variables, in order.

    >>> variable_names(2, 2)
    ['y2', 'x1', 'x2', 't']
    """
    ratios = [f"y{m}" for m in range(2, n_outputs + 1)]
    return [*ratios, *(f"x{k}" for k in range(1, n_inputs + 1)), "t"]


def term_names(variables: list[str]) -> list[str]:
    """The coefficient of each column of ``terms``.

    >>> term_names(["x1", "t"])
    ['beta_x1', 'beta_t', 'beta_x1x1', 'beta_x1t', 'beta_tt']
    """
    pairs = map("".join, itertools.combinations_with_replacement(variables, 2))
    return [f"beta_{term}" for term in (*variables, *pairs)]


def terms(values: np.ndarray) -> np.ndarray:
    """The variables, then their products, with the squares halved."""
    first, second = np.triu_indices(values.shape[1])
    return np.c_[values, values[:, first] * values[:, second] / (1 + (first == second))]


def fourier_terms(clock: np.ndarray, longest: float) -> np.ndarray:
    """sin and cos of phi tau, with Gallant's phi = 6 / the longest spell (eq. 4)."""
    return np.stack([np.sin(6 * clock / longest), np.cos(6 * clock / longest)], axis=-1)


@dataclass(frozen=True)
class OutputDistance:
    """The function with these coefficients, at the rows of ``values``."""

    coefficients: np.ndarray
    values: np.ndarray
    n_outputs: int

    def elasticities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of ln D in every log output, in the log inputs, and in time."""
        slopes = self.coefficients[: self.values.shape[1]] + self.values @ self._second_order()
        ratios = slopes[:, : self.n_outputs - 1]
        by_output = np.c_[1 - ratios.sum(axis=1), ratios]
        return by_output, slopes[:, self.n_outputs - 1 : -1], slopes[:, -1]

    def breaches(self) -> dict[str, np.ndarray]:
        """Mark the rows at which D lacks each property that theory gives it."""
        (by_output, by_input, _), m = self.elasticities(), self.n_outputs - 1
        second = self._second_order()
        in_outputs = _scaled_hessian(second[:m, :m], by_output[:, 1:])
        # Quasi-convex means convex along the directions in which D stays the same.
        unit = by_input / np.linalg.norm(by_input, axis=1, keepdims=True)
        along = np.eye(unit.shape[1]) - unit[:, :, None] * unit[:, None]
        in_inputs = along @ _scaled_hessian(second[m:-1, m:-1], by_input) @ along
        never_negative = {
            "not_increasing_in_outputs": by_output,
            "not_decreasing_in_inputs": -by_input,
            "not_convex_in_outputs": np.linalg.eigvalsh(in_outputs),
            "not_quasiconvex_in_inputs": np.linalg.eigvalsh(in_inputs),
        }
        return {name: v.min(axis=1, initial=0) < -1e-10 for name, v in never_negative.items()}

    def _second_order(self) -> np.ndarray:
        size = self.values.shape[1]
        return symmetric(self.coefficients[size:], size)


def _scaled_hessian(second_order: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The Hessian in levels, times a_j a_k / D."""
    return second_order + slopes[:, :, None] * (slopes[:, None] - np.eye(slopes.shape[1]))
