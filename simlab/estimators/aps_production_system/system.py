"""A Cobb-Douglas frontier and the conditions for the cheapest mix of inputs."""

import functools

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate.fitted import Fitted
from simlab.families.cost_systems.equations import Equations, Rows, logs_of_others
from simlab.numerics.least_squares import orthonormalizer


class ProductionSystem(Equations):
    """Ryu's eq. 2.1.1, with the frontier's sign reversed so that its residual is u - v.

    The other equations have one coefficient each, ln(beta_1 / beta_j) + mu_j, under mu_j's name.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows, count = rows, len(rows.roles["inputs"])
        self.names = ["alpha", *(f"beta_{j + 1}" for j in range(count))]
        self.slopes = self.names[1:]
        self.names += [f"mu_{j + 1}" for j in range(1, count)]
        rows.require(len(self.names) + count**2 + 2)
        self.log_output, log_inputs = rows.logs("outputs")[:, 0], rows.logs("inputs")
        expenses, self.order = log_inputs + rows.logs("prices"), np.arange(count - 1)
        self.targets = np.vstack([-self.log_output, (expenses[:, :1] - expenses[:, 1:]).T])
        design = np.zeros((count, len(log_inputs), len(self.names)))
        design[0, :, 0], design[0, :, 1 : count + 1] = -1, -log_inputs
        design[1:, :, count + 1 :] = np.eye(count - 1)[:, None]
        known_as = [
            "alpha",
            *(f"log({name})" for name in rows.roles["inputs"]),
            *self.names[count + 1 :],
        ]
        self.to_coefficients = orthonormalizer(design.reshape(-1, len(self.names)), known_as)
        self.to_coefficients /= -self.to_coefficients[0, 0]
        self.design = design @ self.to_coefficients
        self.to_betas = self.to_coefficients[1 : count + 1]

    def fitted(self, coordinates: np.ndarray) -> Fitted:
        """The log of the greatest output, for these firms and for others."""
        rows, values = self.rows, self.log_output + self.residuals(coordinates)[0]
        frontier = self.coefficients(coordinates)[: len(self.to_betas) + 1]
        extension = functools.partial(_log_outputs, rows, frontier)
        return Fitted(rows.data, rows.kept, self.log_output, values, rows.panel, extension)

    def require_productive(self, coordinates: np.ndarray) -> None:
        """The Jacobian is the sum of the betas."""
        if (self.to_betas @ coordinates).sum() <= 0:
            raise InputError(
                "output falls as the inputs grow, so this is no production function. Check that "
                "the columns are in levels, and in their roles.",
                "inputs",
            )


def _log_outputs(
    rows: Rows, frontier: np.ndarray, data: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    logs = functools.partial(logs_of_others, data, rows.roles)
    most = frontier[0] + logs("inputs") @ frontier[1:]
    observed = logs("outputs")[:, 0] if rows.roles["outputs"][0] in data else np.nan
    return most, np.broadcast_to(observed, most.shape)
