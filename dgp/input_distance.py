"""Sun and Salim's input distance frontier, whose elasticities vary with risk and time.

    -ln x_1 = level(z) + gamma(z)' ln y + beta(z)' ln(x / x_1) + v - u

The environment z has two columns: z1, which measures risk, and the period. The regressors are the
four log outputs and the log ratios of three inputs to the first, each less its centre.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.errors import InputError
from dgp.parts.numbering import numbered
from dgp.parts.productivity import Steps, input_oriented
from dgp.sample import Sample
from dgp.settings import Rows, Scale, checked, limit_rows

# The regressors' centres, and which of them are log outputs and which log ratios of inputs.
_CENTRES = np.array([13, 12.5, 11.5, 9.5, -3.5, -3, -3])
_OUTPUTS = slice(0, 4)
_RATIOS = slice(4, 7)

# z1 is drawn with this mean, and with about this standard deviation.
_Z1_MEAN = 9
_Z1_SD = 2.4

# A complex step takes no difference, so it can be so small that derivatives are exact to rounding.
_COMPLEX_STEP = 1e-20j
_INVERSE_STEP = 1e20


@checked
def simulate(
    rng: np.random.Generator,
    *,
    n: Rows = 98,
    periods: Annotated[int, Field(ge=2, le=200)] = 16,
    missing: Annotated[float, Field(ge=0, lt=1)] = 75 / 1568,
    variation: float = 1.0,
    beta_2: float = 0.01,
    sigma_u: Scale = 0.15,
    sigma_v: Scale = 0.14,
    eta: list[float] = [0.1, -0.06],  # noqa: B006
) -> Sample:
    """Four outputs and four inputs with smooth elasticities (Sun and Salim, eq. 4 and 17).

    The columns are ``firm``, ``period``, in levels ``y1``..``y4`` and ``x1``..``x4``, and ``z1``,
    which stands for log non-performing loans. The defaults give the paper's 1,493 rows.

    n: number of firms
    periods: number of periods
    missing: share of the rows that is dropped at random
    variation: multiplies every change of the technology with z1 and time; 0 makes it constant
    beta_2: the second input's mean elasticity; near or below 0, the constraints matter most
    sigma_u: scale of a firm's base inefficiency u_i
    sigma_v: scale of the noise
    eta: inefficiency is u_i exp(eta_1 z1 + eta_2 period)
    """
    limit_rows(n, periods)
    if len(eta) != 2:
        raise InputError("give two values: for z1, and for the period.", "eta")
    eta_z1, eta_period = eta

    n_rows = max(n * periods - round(missing * n * periods), 1)
    observed_cells = np.sort(rng.permutation(n * periods)[:n_rows])
    firm, period = np.divmod(observed_cells, periods)
    middle_period = (periods + 1) / 2
    z, regressors = _draw_environment_and_regressors(rng, n, firm, period + 1.0, middle_period)
    u = np.abs(rng.normal(0, sigma_u, n))[firm] * np.exp(z @ eta)
    noise = rng.normal(0, sigma_v, n_rows)

    technology = _Technology(variation, beta_2, middle_period)
    log_first_input = u - technology.frontier(z, regressors) - noise
    log_inputs = log_first_input[:, None] + np.c_[np.zeros(n_rows), regressors[:, _RATIOS]]
    log_outputs = regressors[:, _OUTPUTS]
    data = {
        "firm": firm + 1,
        "period": period + 1,
        **numbered("y", np.exp(log_outputs)),
        **numbered("x", np.exp(log_inputs)),
        "z1": z[:, 0],
    }

    slopes = technology.slopes(z)
    gamma = slopes[:, _OUTPUTS]
    beta = np.c_[1 - slopes[:, _RATIOS].sum(axis=1), slopes[:, _RATIOS]]  # by homogeneity
    growth = input_oriented(
        _consecutive_steps(firm, period),
        logs=(log_outputs, log_inputs),
        elasticities=(gamma, beta, technology.derivatives_in_z(z, regressors)),
        environment=z,
        inefficiency=u,
        eta=np.array(eta),
    )
    outcomes = {"efficiency": np.exp(-u), "returns_to_scale": -1 / gamma.sum(axis=1), **growth}
    elasticities = numbered("gamma_", gamma) | numbered("beta_", beta)

    truth = pd.DataFrame(outcomes).mean().add_prefix("mean_").to_dict()
    truth |= {name: column.mean() for name, column in elasticities.items()}
    truth |= {"eta_z1": eta_z1, "eta_period": eta_period, "sigma_u": sigma_u, "sigma_v": sigma_v}
    return Sample(pd.DataFrame(data), truth, pd.DataFrame(outcomes | elasticities | {"u": u}))


def _draw_environment_and_regressors(
    rng: np.random.Generator, n: int, firm: np.ndarray, t: np.ndarray, middle_period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw z and the regressors. A larger firm has more risk and more output, and outputs grow."""
    n_rows, n_regressors = len(firm), len(_CENTRES)
    firm_size = rng.standard_normal(n)[firm]
    z1 = _Z1_MEAN + 2 * firm_size + rng.normal(0, 1.25, n_rows)

    regressors = _CENTRES + rng.normal(0, 0.3, (n, n_regressors))[firm]
    regressors += rng.normal(0, 0.3, (n_rows, n_regressors))
    output_shift = 1.5 * firm_size + 0.05 * (t - middle_period)
    regressors[:, _OUTPUTS] += output_shift[:, None]
    return np.c_[z1, t], regressors


def _consecutive_steps(firm: np.ndarray, period: np.ndarray) -> Steps:
    """Link each of the sorted rows to the one above, if that is the same firm a period earlier."""
    follows_row_above = np.r_[False, (np.diff(firm) == 0) & (np.diff(period) == 1)]
    return Steps(np.where(follows_row_above, np.arange(len(firm)) - 1, -1))


class _Technology(NamedTuple):
    """The true frontier, as a function of the environment z."""

    variation: float
    beta_2: float
    middle_period: float

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """Return each row's gamma_1 to gamma_4, and then its beta_2 to beta_4."""
        risk, time = self._standardized(z)
        wave = np.sin(math.pi * time)
        step = np.tanh(risk)
        gamma_changes = [0.06 * wave, 0.03 * step, -0.06 * wave, 0.03 * time]
        beta_changes = [0.008 * time, -0.05 * time**2, -0.04 * step]

        central_slopes = np.array([-0.19, -0.2, -0.54, -0.07, self.beta_2, 0.14, 0.3])
        return central_slopes + self.variation * np.column_stack(gamma_changes + beta_changes)

    def frontier(self, z: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Return each row's -ln x_1 without noise or inefficiency."""
        risk, time = self._standardized(z)
        level = -13.5 + self.variation * (0.1 * time - 0.05 * risk)
        return level + (self.slopes(z) * (regressors - _CENTRES)).sum(axis=1)

    def derivatives_in_z(self, z: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Return the frontier's derivative in each column of z, by a complex step."""
        derivatives = [
            self.frontier(z + _COMPLEX_STEP * direction, regressors).imag * _INVERSE_STEP
            for direction in np.eye(z.shape[1])
        ]
        return np.column_stack(derivatives)

    def _standardized(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z1 and the period, each scaled to run from about -1 to 1."""
        z1, t = z.T
        risk = (z1 - _Z1_MEAN) / _Z1_SD
        time = (t - self.middle_period) / (self.middle_period - 1)
        return risk, time
