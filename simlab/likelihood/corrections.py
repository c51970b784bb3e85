"""Which stored results are outdated by corrections that every likelihood shares."""

from collections.abc import Mapping
from typing import Any

from dgp.parts.corrections import Correction

DISAGREED = "its intervals could disagree with its tests, most of all near sigma_u = 0."
IGNORED_DEPENDENCE = "its likelihood-ratio tests did not allow for clustering as its intervals do."


def shared(version: int) -> list[Correction]:
    """The corrections for an estimator that profiles its likelihood and reports likelihood ratios.

    ``version`` is the version of that estimator's results in which they were made.
    """
    return [
        Correction(version, DISAGREED, is_not_wald),
        Correction(version, IGNORED_DEPENDENCE, has_robust_tests),
    ]


def is_not_wald(options: Mapping[str, Any]) -> bool:
    """Whether a fit with these options makes its own intervals, in place of Wald's."""
    return bool(options["inference"] != "wald")


def has_robust_tests(options: Mapping[str, Any]) -> bool:
    """Whether a fit's tests follow a robust covariance, or may do so under ``auto``."""
    if options.get("method") in ("cols", "mols"):  # these have no likelihood
        return False
    if options["covariance"] in ("sandwich", "cluster") or options.get("cluster"):
        return True
    if options["inference"] == "wald":
        return False

    # A calibration draws from the model that it fits, so its rows are as independent as that says.
    is_calibration = options.get("dgp", {}).get("name") == "fitted-frontier"
    may_be_dependent = options.get("entity") and not is_calibration
    return bool(options.get("restricted") or may_be_dependent)
