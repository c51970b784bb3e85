"""The true translog coefficients of Ryu's tables 2.4.1 to 2.4.4."""

import itertools

from dgp.translog import coefficient_names

_INTERCEPT = 10.0
# The keys are numbers of outputs.
_OUTPUT_TERMS = {
    1: {"y1": 0.825, "y1y1": 0.05},
    2: {"y1": 0.4, "y2": 0.3, "y1y1": 0.05, "y1y2": -0.01, "y2y2": 0.04},
}
# The keys are numbers of inputs.
_PRICE_TERMS = {
    2: {"w1": 0.6, "w1w1": 0.05, "y1w1": 0.01, "y2w1": -0.015},
    3: {
        "w1": 0.25,
        "w2": 0.4,
        "w1w1": 0.035,
        "w1w2": -0.015,
        "w2w2": 0.025,
        "y1w1": 0.01,
        "y1w2": -0.005,
        "y2w1": 0.015,
        "y2w2": -0.005,
    },
}


def default_coefficients(n_outputs: int, n_inputs: int) -> dict[str, float]:
    """Return the paper's coefficients by name, with 0 for any term that it lacks."""
    terms = {"0": _INTERCEPT} | _output_terms(n_outputs) | _price_terms(n_inputs)
    names = coefficient_names(n_outputs, n_inputs)
    return {name: terms.get(name.removeprefix("beta_"), 0.0) for name in names}


def _output_terms(n_outputs: int) -> dict[str, float]:
    """Return the terms in outputs. The paper stops at two; each further one has elasticity 0.1."""
    if n_outputs in _OUTPUT_TERMS:
        return _OUTPUT_TERMS[n_outputs]
    return _OUTPUT_TERMS[2] | {f"y{m}": 0.1 for m in range(3, n_outputs + 1)}


def _price_terms(n_inputs: int) -> dict[str, float]:
    """Return the terms in prices.

    The paper stops at three inputs. More have equal shares at equal prices, and concave cost.
    """
    if n_inputs in _PRICE_TERMS:
        return _PRICE_TERMS[n_inputs]

    equal_share = 1 / n_inputs
    free_prices = range(1, n_inputs)
    terms = {f"w{j}": equal_share for j in free_prices}
    terms["y1w1"] = 0.005

    second_order_scale = 0.1 / n_inputs
    for j, k in itertools.combinations_with_replacement(free_prices, 2):
        identity = 1 if j == k else 0
        terms[f"w{j}w{k}"] = second_order_scale * (identity - equal_share)
    return terms
