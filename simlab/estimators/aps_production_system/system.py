"""A Cobb-Douglas frontier and the conditions for the cheapest mix of inputs."""

import functools

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate.fitted import Fitted
from simlab.families.cost_systems.equations import (
    Equations,
    Rows,
    logs_of_new_rows,
    response_of_new_rows,
)
from simlab.numerics.least_squares import orthonormalizer


class ProductionSystem(Equations):
    """Ryu's eq. 2.1.1, with the frontier's sign reversed so that its residual is u - v.

    The equation of input j explains the log of the first input's expense over its own. It has one
    coefficient, ln(beta_1 / beta_j) + mu_j, which goes under mu_j's name. The coefficients are
    alpha, then those in the slice ``betas``, then those in ``mus``.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        inputs = rows.roles["inputs"]
        n_inputs = len(inputs)
        self.order = np.arange(n_inputs - 1)

        self.slopes = [f"beta_{j}" for j in range(1, n_inputs + 1)]
        mu_names = [f"mu_{j}" for j in range(2, n_inputs + 1)]
        self.names = ["alpha", *self.slopes, *mu_names]
        self.betas = slice(1, 1 + n_inputs)
        self.mus = slice(1 + n_inputs, len(self.names))
        rows.require_enough(len(self.names), n_inputs)

        self.log_output = rows.logs("outputs")[:, 0]
        log_inputs = rows.logs("inputs")
        log_expenses = log_inputs + rows.logs("prices")
        self.targets = np.vstack([-self.log_output, (log_expenses[:, :1] - log_expenses[:, 1:]).T])

        design = np.zeros((n_inputs, len(log_inputs), len(self.names)))
        design[0, :, 0] = -1
        design[0, :, self.betas] = -log_inputs
        design[1:, :, self.mus] = np.eye(n_inputs - 1)[:, None]

        column_names = ["alpha", *(f"log({name})" for name in inputs), *mu_names]
        self.to_coefficients = orthonormalizer(design.reshape(-1, len(self.names)), column_names)
        self.to_coefficients /= -self.to_coefficients[0, 0]
        self.design = design @ self.to_coefficients
        self.to_betas = self.to_coefficients[self.betas]

    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The log of the greatest output, for these firms and for others."""
        rows = self.rows
        coefficients = self.coefficients(coordinates)
        alpha, beta = coefficients[0], coefficients[self.betas]
        extension = functools.partial(_greatest_and_actual_log_outputs, rows, alpha, beta)
        values = self.log_output + self.residuals(coordinates)[0]
        return Fitted(rows.data, rows.is_complete, self.log_output, values, rows.panel, extension)

    def require_productive(self, coordinates: np.ndarray) -> None:
        """Check that the sum of the betas is positive. It is the likelihood's Jacobian."""
        if (self.to_betas @ coordinates).sum() <= 0:
            raise InputError(
                "output falls as the inputs grow, so this is no production function. Check that "
                "the columns are in levels, and in their roles.",
                "inputs",
            )


def _greatest_and_actual_log_outputs(
    rows: Rows, alpha: float, beta: np.ndarray, data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The frontier's log output in new ``data``, and the actual one. ``rows`` are the fit's own."""
    greatest = alpha + logs_of_new_rows(data, rows.roles, "inputs") @ beta
    return greatest, response_of_new_rows(data, rows.roles, "outputs")
