"""The Cobb-Douglas input distance function with smooth coefficients (Sun and Salim, eq. 4 to 9)."""

import numpy as np

from simlab.families.distance_functions import Quantities
from simlab.numerics.smoothing.constraints import Constraints
from simlab.numerics.smoothing.smoother import Design


class Technology:
    """The regression of ``y`` = -ln x1 on a constant, the log outputs and the log input ratios.

    The last variable of its environment is time, counted from 1. The fitted *coefficients* are
    alpha, gamma_1, ... and beta_2, .... The *elasticities*, which ``names`` lists, lack alpha and
    add beta_1, which by homogeneity is 1 less the other betas. ``constraints`` keeps each gamma at
    most 0, and each beta at least 0.
    """

    def __init__(self, quantities: Quantities, time: str) -> None:
        outputs, inputs = quantities.roles["outputs"], quantities.roles["inputs"]
        self.n_outputs = len(outputs)
        self.y = -quantities.inputs[:, 0]
        self.design = _design(quantities, time)
        gammas = [f"gamma_{k}" for k in range(1, len(outputs) + 1)]
        betas = [f"beta_{j}" for j in range(1, len(inputs) + 1)]
        self.names = gammas + betas

        # The elasticities are to_elasticities @ coefficients + _offsets.
        to_slopes = np.eye(len(self.design.names))[1:]
        to_beta_1 = -to_slopes[self.n_outputs :].sum(axis=0)
        self.to_elasticities = np.insert(to_slopes, self.n_outputs, to_beta_1, axis=0)
        self._offsets = np.zeros(len(self.names))
        self._offsets[self.names.index("beta_1")] = 1.0

        signs = np.repeat([-1.0, 1.0], [len(gammas), len(betas)])
        rules = [f"{name} <= 0 for {column}" for name, column in zip(gammas, outputs, strict=True)]
        rules += [f"{name} >= 0 for {column}" for name, column in zip(betas, inputs, strict=True)]
        self.constraints = Constraints(signs[:, None] * self.to_elasticities, -self._offsets, rules)

    def elasticities(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's gammas and betas, from its coefficients."""
        return coefficients @ self.to_elasticities.T + self._offsets


def _design(quantities: Quantities, time: str) -> Design:
    """The regressors and the environment, with their names."""
    numeraire, *other_inputs = quantities.roles["inputs"]
    input_ratios = quantities.inputs[:, 1:] - quantities.inputs[:, :1]
    x = np.c_[np.ones(len(input_ratios)), quantities.outputs, input_ratios]
    terms = ["the constant"]
    terms += [f"log({name})" for name in quantities.roles["outputs"]]
    terms += [f"log({name}/{numeraire})" for name in other_inputs]

    z = np.c_[quantities.columns_of("environment"), quantities.calendar.position + 1.0]
    environment = [*quantities.roles["environment"], time]
    return Design(x, terms, z, environment, quantities.rows.index)
