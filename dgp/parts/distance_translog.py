"""The translog output distance function D, homogeneous in outputs (Rangkakulnuwat, eq. A2).

Its variables are the log ratio of each further output to the first, the log inputs, and time. In
those, ln(D / y1) is a quadratic without a constant. An array of ``values`` has a row for each
observation, and a column for each variable, in that order.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgp.parts.numbering import numbered_names
from dgp.translog import symmetric

# An eigenvalue that is 0 in theory can come out just below 0, which is no breach of theory.
_ROUNDING_ERROR = 1e-10


def variable_names(n_outputs: int, n_inputs: int) -> list[str]:
    """Name the variables, in order. A ratio of outputs has the name of its numerator.

    >>> variable_names(2, 2)
    ['y2', 'x1', 'x2', 't']
    """
    return [*numbered_names("y", n_outputs - 1, first=2), *numbered_names("x", n_inputs), "t"]


def term_names(variables: list[str]) -> list[str]:
    """Name the coefficient of each column that ``terms`` returns.

    >>> term_names(["x1", "t"])
    ['beta_x1', 'beta_t', 'beta_x1x1', 'beta_x1t', 'beta_tt']
    """
    products = ["".join(pair) for pair in itertools.combinations_with_replacement(variables, 2)]
    return [f"beta_{term}" for term in (*variables, *products)]


def terms(values: np.ndarray) -> np.ndarray:
    """Return the regressors: the variables, then their products, with the squares halved."""
    first, second = np.triu_indices(values.shape[1])
    divisors = np.where(first == second, 2, 1)
    return np.c_[values, values[:, first] * values[:, second] / divisors]


def fourier_terms(clock: np.ndarray, longest_spell: float) -> np.ndarray:
    """Return sin(phi tau) and cos(phi tau), with Gallant's phi = 6 / the longest spell (eq. 4).

    ``clock`` is tau, which counts the periods since a firm entered.
    """
    angle = 6 * clock / longest_spell
    return np.stack([np.sin(angle), np.cos(angle)], axis=-1)


class Elasticities(NamedTuple):
    """Each row's derivatives of ln D: in every log output, in the log inputs, and in time."""

    outputs: np.ndarray
    inputs: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class OutputDistance:
    """The distance function with these coefficients, at the rows of ``values``."""

    coefficients: np.ndarray
    values: np.ndarray
    n_outputs: int

    def elasticities(self) -> Elasticities:
        """Return the derivatives of ln D. The first output's follows from homogeneity."""
        n_variables = self.values.shape[1]
        gradient = self.coefficients[:n_variables] + self.values @ self._second_order()
        ratio_slopes = gradient[:, self._ratio_columns]
        return Elasticities(
            outputs=np.c_[1 - ratio_slopes.sum(axis=1), ratio_slopes],
            inputs=gradient[:, self._input_columns],
            time=gradient[:, -1],
        )

    def breaches(self) -> dict[str, np.ndarray]:
        """Mark the rows at which D lacks each property that theory gives it."""
        elasticities = self.elasticities()
        second_order = self._second_order()
        ratios, inputs = self._ratio_columns, self._input_columns
        output_hessian = _scaled_hessian(second_order[ratios, ratios], elasticities.outputs[:, 1:])
        input_hessian = _scaled_hessian(second_order[inputs, inputs], elasticities.inputs)

        # Quasi-convex means convex along the directions in which D stays the same.
        projection = _orthogonal_projection(elasticities.inputs)
        projected_input_hessian = projection @ input_hessian @ projection

        never_negative = {
            "not_increasing_in_outputs": elasticities.outputs,
            "not_decreasing_in_inputs": -elasticities.inputs,
            "not_convex_in_outputs": np.linalg.eigvalsh(output_hessian),
            "not_quasiconvex_in_inputs": np.linalg.eigvalsh(projected_input_hessian),
        }
        return {
            breach: quantities.min(axis=1, initial=0) < -_ROUNDING_ERROR
            for breach, quantities in never_negative.items()
        }

    @property
    def _ratio_columns(self) -> slice:
        return slice(0, self.n_outputs - 1)

    @property
    def _input_columns(self) -> slice:
        return slice(self.n_outputs - 1, -1)

    def _second_order(self) -> np.ndarray:
        """Return the coefficients of the products of the variables, as a symmetric matrix."""
        n_variables = self.values.shape[1]
        return symmetric(self.coefficients[n_variables:], n_variables)


def _scaled_hessian(second_order: np.ndarray, elasticities: np.ndarray) -> np.ndarray:
    """Return each row's Hessian of D in the levels a of some quantities, times a_j a_k / D."""
    identity = np.eye(elasticities.shape[1])
    return second_order + elasticities[:, :, None] * (elasticities[:, None] - identity)


def _orthogonal_projection(gradients: np.ndarray) -> np.ndarray:
    """Return, for each row, the matrix that projects onto the directions orthogonal to it."""
    unit_vectors = gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    return np.eye(gradients.shape[1]) - unit_vectors[:, :, None] * unit_vectors[:, None]
