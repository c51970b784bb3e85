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
# The values of the option ``inference``, for an estimator that has no intervals of its own.
ByJackknife = Literal["wald", "auto", "jackknife"]

# Options that ask for more output, and change no parameter.
_OUTPUT_OPTIONS = ("restricted", "group", "without", "between", "at", "rng", "inference")
# A fit gets a note if its test of overidentification rejects at this conventional size.
_OVERIDENTIFICATION_SIZE = 0.05


def estimator(function: Callable[P, Estimate]) -> Callable[P, Estimate]:
    """Make a ``fit`` check its options, record what was fitted, and add AIC and BIC.

    Under ``inference="auto"``, a fit that has not chosen its own intervals gets the jackknife's.
    """
    module_name = function.__module__.rpartition(".")[2]
    name = getattr(function, "label", module_name.replace("_", "-"))
    bare_fit: Callable[..., Estimate] = function
    covariance_option = keywords(function).get("covariance")

    @functools.wraps(function)
    def fit(data: pd.DataFrame, **options: Any) -> Estimate:
        data = with_typed_names(as_frame(data), options)
        estimate = bare_fit(data, **options)
        if estimate._errors:
            require_distinct(estimate._errors.names)

        _record_model(estimate, name, options)
        _add_information_criteria(estimate)
        _note_failed_overidentification(estimate)
        if not estimate._errors_name and covariance_option:
            covariance = options.get("covariance", covariance_option.default)
            estimate._errors_name = _name_of_errors(covariance, options)

        inference = options.get("inference", "wald")
        if inference == "jackknife" or (inference == "auto" and not estimate._uncertainty):
            parallel.progress_listener().fitted(estimate)
            _add_jackknife(estimate, bare_fit, data, options)
            _agree_with_boundary_tests(estimate)

        add_technology(estimate, options)
        if estimate._uncertainty:
            estimate.notes = [note for note in estimate.notes if not is_few_clusters_note(note)]
            estimate.model["inference"] = estimate._uncertainty.method
            _note_unbounded_intervals(estimate)
        return estimate

    vars(fit)["setting_owners"] = option_owners
    return cast("Callable[P, Estimate]", checked(fit))


def resampled_by(options: Mapping[str, Any]) -> str | None:
    """The column that marks the independent groups of rows, if the options name one."""
    return options.get("cluster") or options.get("market") or options.get("entity")


def refit_options(estimate: Estimate, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a refit that is wanted only for its parameters."""
    model_options = {key: value for key, value in options.items() if key not in _OUTPUT_OPTIONS}
    return model_options | estimate._for_refits


def _record_model(estimate: Estimate, name: str, options: dict[str, Any]) -> None:
    recorded = {key: value for key, value in options.items() if key != "rng" and value is not None}
    estimate.model = {"estimator": name, "options": recorded, "inference": "wald"}
    if estimate._fitted:
        estimate.model |= estimate._fitted.record()


def _add_information_criteria(estimate: Estimate) -> None:
    if estimate.loglik is None or not estimate.n_obs:
        return
    n_parameters = estimate._n_parameters or len(estimate.params)
    deviance = -2 * estimate.loglik
    estimate.statistics = {
        **estimate.statistics,
        "aic": deviance + 2 * n_parameters,
        "bic": deviance + n_parameters * math.log(estimate.n_obs),
    }


def _note_failed_overidentification(estimate: Estimate) -> None:
    p_value = estimate.p_values.get("overidentification", 1.0)
    if p_value < _OVERIDENTIFICATION_SIZE:
        note = (
            f"The test of overidentification fails (p = {p_value:.2g}): some instruments are not "
            "valid, or the model is wrong. The estimates may be biased, which no interval allows "
            "for."
        )
        estimate.notes = [*estimate.notes, note]


def _note_unbounded_intervals(estimate: Estimate) -> None:
    unbounded = [
        name
        for name, (low, high) in estimate._intervals.items()
        if math.isinf(high - low) and math.isfinite(estimate.params.get(name, math.nan))
    ]
    if unbounded:
        note = (
            f"The interval is unbounded for {listing(unbounded)}: the data set no limit in at "
            "least one direction. It may hold the truth only because it rules out so little."
        )
        estimate.notes = [*estimate.notes, note]


def _name_of_errors(covariance: Any, options: Mapping[str, Any]) -> str:
    """The words that end "The standard errors are ...", or none if a summary need not say."""
    if covariance == "cluster":
        return f"clustered by {resampled_by(options) or 'firm'}"
    if covariance == "classical":
        return "the classical ones"
    return ""


def _agree_with_boundary_tests(estimate: Estimate) -> None:
    """Make a scale's interval reach 0 just where its test does not reject that."""
    uncertainty = estimate._uncertainty
    assert uncertainty
    for test in estimate._boundary_tests:
        (name,) = test.zeros
        value = estimate.params[name]
        old_curve = functools.partial(uncertainty.interval, name, value)
        new_curve = functools.partial(curves.of_a_scale, old_curve, value, test.p_value())
        uncertainty = replace(uncertainty, curves={**uncertainty.curves, name: new_curve})
    estimate._set_uncertainty(uncertainty)


def _add_jackknife(
    estimate: Estimate, fit: Callable[..., Estimate], data: pd.DataFrame, options: dict[str, Any]
) -> None:
    """Give a fit the jackknife's intervals, or Student's if the fit or too many refits failed."""
    reported_errors = estimate._errors
    assert estimate._fitted and reported_errors
    column = resampled_by(options)
    if column:
        labels = with_index_levels(data, column)[column]
    else:
        labels = estimate._fitted.response_by_row()
    groups = groups_of(labels)
    n_groups = groups.max() + 1
    each_unit = f"each {column or 'row'}"
    options_of_refits = refit_options(estimate, options)

    def refit(rows: np.ndarray) -> Mapping[str, float] | None:
        partial_fit = fit(data[rows], **options_of_refits)
        return None if partial_fit.status == "not_converged" else partial_fit.params

    errors, n_failed = None, 0
    if estimate.status != "not_converged":
        activity = f"Refitting without {each_unit}"
        errors, n_failed = jackknife(
            refit, groups, estimate.params, reported_errors, activity, estimate._is_biased
        )

    failures = f"{n_failed} of the {n_groups} refits without {each_unit} failed or lost a term"
    if errors is None:
        uncertainty = Uncertainty("wald", replace(reported_errors, df=max(n_groups - 1, 1)))
        note = f"{failures}, so the intervals rest on the standard errors, and may be too short."
    else:
        errors_name = f"from refits without {each_unit}"
        uncertainty = Uncertainty("jackknife", errors, errors_name=errors_name)
        note = f"{failures}. The intervals rest on the others."
    if n_failed:
        estimate.notes = [*estimate.notes, note]
    estimate._set_uncertainty(uncertainty)
