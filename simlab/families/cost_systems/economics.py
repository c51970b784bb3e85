"""What a fitted cost function implies: elasticities, returns to scale, and irregular firms."""

from collections.abc import Callable

import numpy as np

from simlab.data.columns import name_rows
from simlab.estimate import Estimate
from simlab.families.cost_systems.system import CostSystem
from simlab.inference.statistics import add_statistic

# A central difference goes this fraction of a standard error either way, which suits any units.
STEP_IN_ERRORS = 1e-4
# An error that is larger than this, or is 0 or missing, counts as this, so the step stays short.
LARGEST_ERROR = 0.01


def add_regularity_notes(estimate: Estimate, system: CostSystem, coordinates: np.ndarray) -> None:
    """Name the firms at which cost falls in a price or an output, or is not concave in prices."""
    frontier = system.frontier(coordinates)
    shares = frontier.shares(system.shifters, system.log_prices)
    elasticities = frontier.cost_elasticities(system.shifters, system.log_prices)
    slopes = np.hstack([shares, elasticities[:, : system.n_outputs]])
    breaches = {
        "monotone": slopes.min(axis=1) < 0,
        "concave in prices": ~frontier.is_concave(shares),
    }

    notes = list(estimate.notes)
    for condition, fails in breaches.items():
        if fails.any():
            notes.append(
                f"The fitted cost function is not {condition} at {fails.sum():,} of "
                f"{len(fails):,} firms: {name_rows(system.rows.numbers.index, fails)}."
            )
    estimate.notes = notes


def add_elasticities(estimate: Estimate, system: CostSystem) -> None:
    """Add returns to scale, any technical change, and price elasticities, at the sample's centre.

    The elasticity of the demand for input j in price k is (beta_jk + s_j s_k) / s_j, less 1 if
    j = k (Berndt and Wood, 1975). Returns to scale are 1 over the sum of the cost elasticities.
    """
    names = ["returns_to_scale"]
    if system.has_trend:
        names.append("technical_change")
    inputs = range(1, system.n_inputs + 1)
    for j in inputs:
        names += [f"elasticity_x{j}_w{k}" for k in inputs]

    centre = system.centre(in_users_order=True)

    def statistics(coefficients: np.ndarray) -> np.ndarray:
        frontier = system.users_frontier(coefficients)
        shares = frontier.shares(*centre)[0]
        cost_elasticities = frontier.cost_elasticities(*centre)[0]
        returns_to_scale = 1 / cost_elasticities[: system.n_outputs].sum()
        technical_change = -cost_elasticities[system.n_outputs :]  # empty without a trend
        price_elasticities = frontier.ww / shares[:, None] + shares - np.eye(system.n_inputs)
        return np.concatenate([[returns_to_scale], technical_change, price_elasticities.ravel()])

    add_derived_statistics(estimate, system.names, names, statistics)


def add_derived_statistics(
    estimate: Estimate,
    arguments: list[str],
    names: list[str],
    function: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Add statistics with these ``names``, and with delta-method intervals.

    ``function`` gives their values from those of the parameters named in ``arguments``.
    """
    coefficients = np.array([estimate.params[name] for name in arguments])
    values = function(coefficients)

    jacobian = np.zeros((len(names), len(estimate.params)))
    for name, unit in zip(arguments, np.eye(len(arguments)), strict=True):
        step = STEP_IN_ERRORS * np.fmin(estimate.std_errors[name] or LARGEST_ERROR, LARGEST_ERROR)
        change = function(coefficients + step * unit) - function(coefficients - step * unit)
        jacobian[:, list(estimate.params).index(name)] = change / (2 * step)

    for name, value, gradient in zip(names, values.tolist(), jacobian, strict=True):
        add_statistic(estimate, name, value, gradient)
