"""The decorator of every built-in ``fit``, which adds what all fits have in common."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, ParamSpec, cast

import numpy as np
import pandas as pd

from dgp.errors import listing
from dgp.settings import checked, keywords
from simlab.data.columns import with_index_levels
from simlab.data.frames import as_frame, with_typed_names
from simlab.estimate import Estimate, curves
from simlab.estimate.errors import require_distinct
from simlab.estimate.uncertainty import Uncertainty
from simlab.inference import parallel
from simlab.inference.jackknife import groups_of, jackknife
from simlab.inference.moment_tests import is_few_clusters_note
from simlab.inference.technology import add_technology
from simlab.names.built_ins import option_owners

P = ParamSpec("P")
ByJackknife = Literal["wald", "auto", "jackknife"]

# Options that ask for more output, and change no parameter.
_EXTRAS = ("restricted", "group", "without", "between", "at", "rng")


def estimator(function: Callable[P, Estimate]) -> Callable[P, Estimate]:
    """Check the options, record what was fitted, and add AIC and BIC.

    Under ``inference="auto"``, a fit that has not chosen its own intervals gets the jackknife's.
    """
    name = getattr(function, "label", function.__module__.rpartition(".")[2].replace("_", "-"))
    untyped: Callable[..., Estimate] = function
    offered = keywords(function).get("covariance")

    @functools.wraps(function)
    def fit(data: pd.DataFrame, **options: Any) -> Estimate:
        data = with_typed_names(as_frame(data), options)
        estimate, method = untyped(data, **options), options.get("inference", "wald")
        if estimate._errors:
            require_distinct(estimate._errors.names)
        _describe(estimate, name, options)
        if not estimate._errors_name and offered:
            estimate._errors_name = _name_of(options.get("covariance", offered.default), options)
        if method == "jackknife" or (method == "auto" and not estimate._uncertainty):
            parallel.progress_listener().fitted(estimate)
            _add_jackknife(estimate, untyped, data, options)
            _agree_with_boundary_tests(estimate)
        add_technology(estimate, options)
        if estimate._uncertainty:
            estimate.notes = [note for note in estimate.notes if not is_few_clusters_note(note)]
            estimate.model["inference"] = estimate._uncertainty.method
            _note_endless_intervals(estimate)
        return estimate

    vars(fit)["setting_owners"] = option_owners
    return cast("Callable[P, Estimate]", checked(fit))


def resampled_by(options: Mapping[str, Any]) -> str | None:
    """The column whose values are independent of each other, if the options name one."""
    return options.get("cluster") or options.get("market") or options.get("entity")


def refit_options(estimate: Estimate, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a refit that is wanted only for its parameters."""
    plain = {key: value for key, value in options.items() if key not in (*_EXTRAS, "inference")}
    return plain | estimate._for_refits


def _describe(estimate: Estimate, name: str, options: dict[str, Any]) -> None:
    given = {key: value for key, value in options.items() if key != "rng" and value is not None}
    estimate.model = {"estimator": name, "options": given, "inference": "wald"}
    if estimate._fitted:
        estimate.model |= estimate._fitted.record()
    if estimate.loglik is not None and estimate.n_obs:
        k, deviance = estimate._n_parameters or len(estimate.params), -2 * estimate.loglik
        criteria = {"aic": deviance + 2 * k, "bic": deviance + k * math.log(estimate.n_obs)}
        estimate.statistics = {**estimate.statistics, **criteria}
    if (p := estimate.p_values.get("overidentification", 1.0)) < 0.05:
        estimate.notes = [
            *estimate.notes,
            f"The test of overidentification fails (p = {p:.2g}): some instruments are not valid, "
            "or the model is wrong. The estimates may be biased, which no interval allows for.",
        ]


def _note_endless_intervals(estimate: Estimate) -> None:
    endless = [
        name
        for name, (low, high) in estimate._intervals.items()
        if math.isinf(high - low) and math.isfinite(estimate.params.get(name, math.nan))
    ]
    if endless:
        note = (
            f"The interval is endless for {listing(endless)}: the data set no limit in at least "
            "one direction. It may hold the truth only because it rules out so little."
        )
        estimate.notes = [*estimate.notes, note]


def _name_of(covariance: Any, options: Mapping[str, Any]) -> str:
    if covariance == "cluster":
        return f"clustered by {resampled_by(options) or 'firm'}"
    return "the classical ones" if covariance == "classical" else ""


def _agree_with_boundary_tests(estimate: Estimate) -> None:
    """Make a scale's interval reach 0 just where its test does not reject that."""
    uncertainty = estimate._uncertainty
    assert uncertainty
    for test in estimate._boundary_tests:
        (name,), value = test.zeros, estimate.params[test.zeros[0]]
        curve = functools.partial(uncertainty.interval, name, value)
        new = functools.partial(curves.of_a_scale, curve, value, test.p_value())
        uncertainty = replace(uncertainty, curves={**uncertainty.curves, name: new})
    estimate._set_uncertainty(uncertainty)


def _add_jackknife(
    estimate: Estimate, fit: Callable[..., Estimate], data: pd.DataFrame, options: dict[str, Any]
) -> None:
    column, plain, usual = resampled_by(options), refit_options(estimate, options), estimate._errors
    assert estimate._fitted and usual
    labels = (
        with_index_levels(data, column)[column] if column else estimate._fitted.response_by_row()
    )
    groups, unit = groups_of(labels), f"each {column or 'row'}"

    def refit(rows: np.ndarray) -> Mapping[str, float] | None:
        found = fit(data[rows], **plain)
        return None if found.status == "not_converged" else found.params

    errors, failed = None, 0
    if estimate.status != "not_converged":
        errors, failed = jackknife(
            refit, groups, estimate.params, usual, f"Refitting without {unit}", estimate._is_biased
        )
    total = groups.max() + 1
    if errors is None:
        note = (
            f"{failed} of the {total} refits without {unit} failed or lost a term, so the "
            "intervals rest on the standard errors, and may be too short."
        )
        if failed:
            estimate.notes = [*estimate.notes, note]
        estimate._set_uncertainty(Uncertainty("wald", replace(usual, df=max(total - 1, 1))))
        return
    if failed:
        estimate.notes = [
            *estimate.notes,
            f"{failed} of the {total} refits without {unit} failed or lost a term. The intervals "
            "rest on the others.",
        ]
    estimate._set_uncertainty(
        Uncertainty("jackknife", errors, errors_name=f"from refits without {unit}")
    )
