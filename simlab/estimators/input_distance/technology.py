"""The Cobb-Douglas input distance function with smooth coefficients (Sun and Salim, eq. 4 to 9)."""

import numpy as np

from simlab.families.distance_functions import Quantities
from simlab.numerics.smoothing.constraints import Constraints
from simlab.numerics.smoothing.smoother import Design


class Technology:
    """-ln x1 on a constant, log outputs and log input ratios. Time, from 1, ends the environment.

    The fitted coefficients are alpha, gamma_1.. and beta_2..; ``elasticities`` adds beta_1.
    """

    def __init__(self, given: Quantities, time: str) -> None:
        outputs, (first, *others) = given.roles["outputs"], given.roles["inputs"]
        self.n_outputs, self.y = len(outputs), -given.inputs[:, 0]
        x = np.c_[np.ones(len(self.y)), given.outputs, given.inputs[:, 1:] - given.inputs[:, :1]]
        terms = ["the constant", *(f"log({y})" for y in outputs)]
        terms += [f"log({name}/{first})" for name in others]
        z = np.c_[given.further("environment"), given.calendar.position + 1.0]
        self.design = Design(x, terms, z, [*given.roles["environment"], time], given.rows.index)
        self.names = [f"gamma_{k}" for k in range(1, len(outputs) + 1)]
        self.names += [f"beta_{j}" for j in range(1, len(others) + 2)]

        slopes, is_first = np.eye(len(terms))[1:], np.array(self.names) == "beta_1"
        homogeneity = -slopes[len(outputs) :].sum(axis=0)
        self.to_elasticities = np.insert(slopes, len(outputs), homogeneity, axis=0)
        self._offsets = is_first * 1.0
        signs = np.where(np.arange(len(self.names)) < len(outputs), -1.0, 1.0)
        rules = [
            f"{name} {'<=' if sign < 0 else '>='} 0 for {column}"
            for name, sign, column in zip(
                self.names, signs, [*outputs, first, *others], strict=True
            )
        ]
        self.constraints = Constraints(signs[:, None] * self.to_elasticities, -self._offsets, rules)

    def elasticities(self, coefficients: np.ndarray) -> np.ndarray:
        """Every gamma and beta, as (row, name)."""
        return coefficients @ self.to_elasticities.T + self._offsets
