"""Says which stored results of the cost systems a correction outdates, from their options."""

from collections.abc import Mapping
from typing import Any

REPORTED_AT_LIMIT = (
    "a parameter on a boundary was reported at its limit, even where the search and the "
    "log-likelihood had stopped short of that"
)

# The settings of the process that the paper's simulations vary. Any other changes the design.
_PAPERS_SETTINGS = {
    "name",
    "n",
    "n_inputs",
    "n_outputs",
    "theta",
    "copula",
    "draws",
    "fixed_regressors",
    "fixed_inefficiency",
}
_DEFAULT_FIRMS = 1000
_DEFAULT_INPUTS = 2
# A smaller sample is too unlike the paper's for its results to be taken as unaffected.
_FEWEST_FIRMS = 100


def has_robust_errors(options: Mapping[str, Any]) -> bool:
    """Whether a system's errors, and so its test of theta, allow for a wrong model."""
    is_clustered = options.get("cluster") or options.get("entity")
    return bool(is_clustered) or options["covariance"] in ("sandwich", "cluster")


def is_ryus_design(options: Mapping[str, Any], most_inputs: int) -> bool:
    """Whether the samples are known to be those of Ryu's chapter 2, and not tiny."""
    process = options.get("dgp", {})
    if process.get("name") != "cost-system" or not process.keys() <= _PAPERS_SETTINGS:
        return False
    if process.get("n_inputs", _DEFAULT_INPUTS) > most_inputs:
        return False
    return bool(process.get("n", _DEFAULT_FIRMS) >= _FEWEST_FIRMS)
