"""Says when a built-in process and a built-in estimator mean different things by one name.

The sigma_u of a half-normal is not the sigma_u of an exponential, so one is no truth for the other.
"""

from collections.abc import Mapping
from typing import Any

# What these parameters measure depends on the distribution of inefficiency.
DISTRIBUTION_PARAMETERS = ("sigma_u", "log_sigma_u_Intercept", "mu", "shape")

# A wider family keeps the scale of the special case that it contains.
_SPECIAL_CASES = {
    "truncated-normal": "half-normal",
    "gamma": "exponential",
    "weibull": "exponential",
}


def unlike_distributions(
    settings: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[str, str] | None:
    """Return the true and the fitted distribution, or None if their parameters mean the same.

    ``settings`` are those of the process, and ``options`` those of the estimator.

    >>> unlike_distributions({}, {"distribution": "exponential"})
    ('half-normal', 'exponential')
    >>> unlike_distributions({"distribution": "exponential"}, {"distribution": "gamma"})
    """
    true_distribution = settings.get("distribution", "half-normal")
    fitted_distribution = _fitted_distribution(options)

    names_of_truth = {true_distribution}
    if _reduces_to_special_case(settings):
        names_of_truth.add(_SPECIAL_CASES[true_distribution])
    covered_by_fit = {fitted_distribution, _SPECIAL_CASES.get(fitted_distribution)}
    if names_of_truth & covered_by_fit:
        return None
    return true_distribution, fitted_distribution


def _fitted_distribution(options: Mapping[str, Any]) -> str:
    """Name the distribution that a frontier fits under these options, which may leave it unsaid."""
    has_terms_behind_u = (
        options.get("determinants") or options.get("scaling") or "|" in options.get("formula", "")
    )
    default = "truncated-normal" if has_terms_behind_u else "half-normal"
    return str(options.get("distribution") or default)


def _reduces_to_special_case(settings: Mapping[str, Any]) -> bool:
    """Tell whether a process's mu or shape makes its distribution the simpler one within it."""
    if settings.get("distribution") not in _SPECIAL_CASES or "parameters" in settings:
        return False
    if settings["distribution"] == "truncated-normal":
        return not (settings.get("mu") or settings.get("delta"))
    return bool(settings.get("shape") == 1)
