"""The true translog coefficients of Ryu's tables 2.4.1 to 2.4.4."""

from dgp.translog import coefficient_names

_OUTPUT_TERMS = {
    1: {"y1": 0.825, "y1y1": 0.05},
    2: {"y1": 0.4, "y2": 0.3, "y1y1": 0.05, "y1y2": -0.01, "y2y2": 0.04},
}
_PRICE_TERMS = {
    2: {"w1": 0.6, "w1w1": 0.05, "y1w1": 0.01, "y2w1": -0.015},
    3: {"w1": 0.25, "w2": 0.4, "w1w1": 0.035, "w1w2": -0.015, "w2w2": 0.025}
    | {"y1w1": 0.01, "y1w2": -0.005, "y2w1": 0.015, "y2w2": -0.005},
}


def default_coefficients(n_outputs: int, n_inputs: int) -> dict[str, float]:
    """The paper's coefficients. It stops at two outputs; each further one has elasticity 0.1."""
    further = {f"y{m}": 0.1 for m in range(3, n_outputs + 1)}
    terms = {"0": 10.0} | _OUTPUT_TERMS[min(n_outputs, 2)] | _price_terms(n_inputs) | further
    names = coefficient_names(n_outputs, n_inputs)
    return {name: terms.get(name.removeprefix("beta_"), 0.0) for name in names}


def _price_terms(n_inputs: int) -> dict[str, float]:
    """The paper stops at three inputs. More have equal shares at equal prices, and concave cost."""
    if n_inputs in _PRICE_TERMS:
        return _PRICE_TERMS[n_inputs]
    free, bend = range(1, n_inputs), 0.1 / n_inputs
    terms = {f"w{j}": 1 / n_inputs for j in free} | {"y1w1": 0.005}
    return terms | {f"w{j}w{k}": bend * ((j == k) - 1 / n_inputs) for j in free for k in free}
