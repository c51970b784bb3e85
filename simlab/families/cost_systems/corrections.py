"""Which stored results of the cost systems a correction leaves as they are."""

from collections.abc import Mapping
from typing import Any

ONE_POINT = (
    "a parameter on a boundary was reported at its limit, even where the search and the "
    "log-likelihood had stopped short of that"
)
_OF_THE_PAPER = {"name", "n", "n_inputs", "n_outputs", "theta", "copula", "draws"}
_OF_THE_PAPER |= {"fixed_regressors", "fixed_inefficiency"}


def has_robust_errors(options: Mapping[str, Any]) -> bool:
    """Whether a system's errors, and so its test of theta, allow for a wrong model."""
    is_clustered = options.get("cluster") or options.get("entity")
    return bool(is_clustered) or options["covariance"] in ("sandwich", "cluster")


def is_ryus_design(options: Mapping[str, Any], most_inputs: int) -> bool:
    """Whether the samples are known to be those of his chapter 2, and not tiny."""
    dgp = options.get("dgp", {})
    if dgp.get("name") != "cost-system" or not dgp.keys() <= _OF_THE_PAPER:
        return False
    return bool(dgp.get("n_inputs", 2) <= most_inputs and dgp.get("n", 1000) >= 100)
