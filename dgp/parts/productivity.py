"""Productivity growth and its components, in log differences from the period before.

An elasticity enters as its mean over the two periods. That is exact for a translog and right to
second order for any smooth technology. Arrays have a row for each firm and period.

``tfp_growth`` is the sum of the components. ``divisia_growth`` is the share-weighted growth of the
outputs less that of the inputs, so it includes the noise in the data.
"""

from dataclasses import dataclass

import numpy as np

COMPONENTS = (
    "efficiency_change",
    "technical_change",
    "scale_effect",
    "output_price_effect",
    "input_price_effect",
    "environment_effect",
)
TOTALS = ("tfp_growth", "divisia_growth")

# A smaller sum of elasticities is taken for 0, since shares of it would be rounding error.
_SMALLEST_SUM = 1e-9


@dataclass(frozen=True)
class Steps:
    """The step to each row from the same firm's row in the period before.

    ``earlier`` has the position of that row. Where it is -1 there is none, and every result is NaN.
    """

    earlier: np.ndarray

    def before(self, values: np.ndarray) -> np.ndarray:
        """Return the values of the period before."""
        # The transposes let one mask of rows serve for a vector and for a matrix.
        return np.where(self.earlier >= 0, values[self.earlier].T, np.nan).T

    def change(self, values: np.ndarray) -> np.ndarray:
        """Return this period's values less those of the period before."""
        return values - self.before(values)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of this period's values and those of the period before."""
        return (values + self.before(values)) / 2

    def tornqvist_growth(self, weights: np.ndarray, log_quantities: np.ndarray) -> np.ndarray:
        """Return the sum over the columns of the mean weight times the change in the log."""
        return (self.mean(weights) * self.change(log_quantities)).sum(axis=1)


def as_shares(elasticities: np.ndarray) -> np.ndarray:
    """Divide each row by its sum, which turns elasticities into shadow shares.

    A single column has the share 1. Several that add up to 0 have the share NaN.
    """
    if elasticities.shape[1] == 1:
        return np.ones_like(elasticities)
    totals = elasticities.sum(axis=1, keepdims=True)
    return elasticities / np.where(np.abs(totals) > _SMALLEST_SUM, totals, np.nan)


def frontier_growth(
    steps: Steps,
    log_efficiency: np.ndarray,
    shift: np.ndarray,
    scale: tuple[np.ndarray, np.ndarray] | None,
    cost: bool,
) -> dict[str, np.ndarray]:
    """Decompose growth under a production or a cost frontier that moved by ``shift`` (Orea 2002).

    ``scale`` has the elasticities and the logs of the inputs, or for a cost of the outputs. Without
    it there is no scale effect, and no total.
    """
    sign = -1 if cost else 1
    components = {
        "efficiency_change": steps.change(log_efficiency),
        "technical_change": sign * shift,
    }
    if scale is None:
        return components

    elasticities, log_quantities = scale
    components["scale_effect"] = sign * _scale_effect(steps, elasticities, log_quantities)
    return _with_total(components)


def output_oriented(
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    elasticities: tuple[np.ndarray, np.ndarray, np.ndarray],
    log_efficiency: np.ndarray,
    revenue_shares: np.ndarray | None = None,
    cost_shares: np.ndarray | None = None,
    best_practice: np.ndarray | float = 0.0,
) -> dict[str, np.ndarray]:
    """Decompose growth under an output distance function D (Rangkakulnuwat, eq. B4).

    ``logs`` are the outputs and the inputs, and ``elasticities`` are those of D in the outputs, the
    inputs and time. ``best_practice`` is any further shift of the frontier, in log output.

    A price effect needs its observed shares. Without them it is left out, and the Divisia growth
    uses the shadow shares.
    """
    log_outputs, log_inputs = logs
    output_elasticities, input_elasticities, time_derivative = elasticities
    shadow_revenue_shares = output_elasticities  # they add up to 1, as D is homogeneous
    shadow_cost_shares = as_shares(-input_elasticities)
    best_practice_by_row = best_practice + 0 * time_derivative
    components = {
        "efficiency_change": steps.change(log_efficiency),
        "technical_change": steps.change(best_practice_by_row) - steps.mean(time_derivative),
        "scale_effect": _scale_effect(steps, -input_elasticities, log_inputs),
    }

    if revenue_shares is None:
        revenue_shares = shadow_revenue_shares
    else:
        share_gaps = revenue_shares - shadow_revenue_shares
        components["output_price_effect"] = steps.tornqvist_growth(share_gaps, log_outputs)
    if cost_shares is None:
        cost_shares = shadow_cost_shares
    else:
        share_gaps = shadow_cost_shares - cost_shares
        components["input_price_effect"] = steps.tornqvist_growth(share_gaps, log_inputs)

    divisia_growth = _divisia_growth(steps, logs, revenue_shares, cost_shares)
    return _with_total(components) | {"divisia_growth": divisia_growth}


def input_oriented(
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    elasticities: tuple[np.ndarray, np.ndarray, np.ndarray],
    environment: np.ndarray,
    inefficiency: np.ndarray,
    eta: np.ndarray,
) -> dict[str, np.ndarray]:
    """Decompose growth under an input distance function (Sun and Salim, eq. 23, 24 and 34).

    This adds the effect of the environment, which eq. 34 omits. ``logs`` are the outputs and the
    inputs. ``elasticities`` are gamma for the outputs, beta for every input, and the frontier's
    derivatives in the ``environment`` z, whose last column is time. ``inefficiency`` is
    u = u_i exp(eta'z).
    """
    log_outputs, _ = logs
    gamma, beta, frontier_derivatives = elasticities
    z_changes = steps.change(environment)
    efficiency_gains = _efficiency_gains(steps.before(inefficiency), z_changes, eta)
    frontier_shifts = steps.mean(frontier_derivatives) * z_changes

    time_column = environment.shape[1] - 1
    components = {
        "efficiency_change": efficiency_gains[:, time_column],
        "technical_change": frontier_shifts[:, time_column],
        "scale_effect": -_scale_effect(steps, -gamma, log_outputs),
    }
    if environment.shape[1] > 1:
        effects = frontier_shifts + efficiency_gains
        components["environment_effect"] = effects[:, :time_column].sum(axis=1)

    divisia_growth = _divisia_growth(steps, logs, as_shares(gamma), beta)
    return _with_total(components) | {"divisia_growth": divisia_growth}


def _efficiency_gains(previous_u: np.ndarray, z_changes: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Split the fall in u = u_i exp(eta'z) among the columns of z.

    The weight is the logarithmic mean of u in the two periods, which makes the split exact.
    """
    log_u_change = z_changes @ eta
    limit_at_zero = log_u_change * 0 + 1
    mean_over_previous = np.divide(
        np.expm1(log_u_change), log_u_change, out=limit_at_zero, where=log_u_change != 0
    )
    logarithmic_mean = previous_u * mean_over_previous
    return -logarithmic_mean[:, None] * eta * z_changes


def _scale_effect(steps: Steps, elasticities: np.ndarray, log_quantities: np.ndarray) -> np.ndarray:
    """Return what growing quantities add to a frontier, beyond what constant returns would."""
    return steps.tornqvist_growth(elasticities - as_shares(elasticities), log_quantities)


def _divisia_growth(
    steps: Steps,
    logs: tuple[np.ndarray, np.ndarray],
    revenue_shares: np.ndarray,
    cost_shares: np.ndarray,
) -> np.ndarray:
    log_outputs, log_inputs = logs
    output_growth = steps.tornqvist_growth(revenue_shares, log_outputs)
    input_growth = steps.tornqvist_growth(cost_shares, log_inputs)
    return output_growth - input_growth


def _with_total(components: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return components | {"tfp_growth": np.sum(list(components.values()), axis=0)}
