"""Says when a built-in process and a built-in estimator mean different things by one name."""

from collections.abc import Mapping
from typing import Any

# What these measure depends on the distribution of inefficiency.
OF_THE_DISTRIBUTION = ("sigma_u", "log_sigma_u_Intercept", "mu", "shape")

# A wider family keeps the scale of the special case that it contains.
_SPECIAL_CASES = {
    "truncated-normal": "half-normal",
    "gamma": "exponential",
    "weibull": "exponential",
}


def unlike_distributions(
    settings: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[str, str] | None:
    """The true distribution and the fitted one, unless they give their parameters one meaning.

    >>> unlike_distributions({}, {"distribution": "exponential"})
    ('half-normal', 'exponential')
    >>> unlike_distributions({"distribution": "exponential"}, {"distribution": "gamma"})
    """
    true, fitted = settings.get("distribution", "half-normal"), _fitted(options)
    names_of_truth = {true, _SPECIAL_CASES[true]} if _is_special_case(settings) else {true}
    if names_of_truth & {fitted, _SPECIAL_CASES.get(fitted)}:
        return None
    return true, fitted


def _fitted(options: Mapping[str, Any]) -> str:
    has_terms_behind_u = options.get("determinants") or options.get("scaling")
    if has_terms_behind_u or "|" in options.get("formula", ""):
        return str(options.get("distribution") or "truncated-normal")
    return str(options.get("distribution") or "half-normal")


def _is_special_case(settings: Mapping[str, Any]) -> bool:
    if settings.get("distribution") not in _SPECIAL_CASES or "parameters" in settings:
        return False
    if settings["distribution"] == "truncated-normal":
        return not (settings.get("mu") or settings.get("delta"))
    return bool(settings.get("shape") == 1)
