"""Turns a user's model into the two functions that the harness knows: an estimator and a DGP."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, linear_index, stacked_copies
from dgp.parts.linear_frontier import Beta
from dgp.sample import Sample
from dgp.settings import Rows, checked
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.inference.covariance import Covariance
from simlab.inference.estimator import estimator
from simlab.inference.profile import ByProfile
from simlab.inference.regression import Regression
from simlab.likelihood.formula import fit_formula
from simlab.likelihood.model import Model
from simlab.likelihood.users.calls import Calls
from simlab.likelihood.users.likelihood import UserLikelihood, means_of

# The frontier of the built-in cross-section, for a study that gives no coefficients.
DEFAULT_BETA = [1.0, 0.25, 0.75]


def estimator_of(model: type[Model]) -> Callable[..., Estimate]:
    """The model as an estimator, with a built-in's options and ``p_terms`` for each parameter p."""
    calls = Calls(model)
    term_options = {}
    for name, parameter_range in calls.ranges.items():
        index_name = f"{parameter_range.link.name} {name}".strip()
        term_options[f"{name}_terms"] = f"terms in {index_name}, as in 'z1 + z2'"

    def fit(
        data: pd.DataFrame,
        *,
        formula: str,
        entity: str | None = None,
        time: str | None = None,
        restricted: str | None = None,
        covariance: Covariance = "hessian",
        cluster: str | None = None,
        inference: ByProfile = "wald",
        **terms: str | None,
    ) -> Estimate:
        """formula: as in 'log(y) ~ log(x1) + log(x2)'
        entity: column of firms, for clustering; with time, it is checked for repeated rows
        time: column of periods
        restricted: a formula with fewer terms, to test
        covariance: how standard errors are computed
        cluster: column to cluster them by (if left out: entity)
        inference: how intervals and tests are made; auto profiles the likelihood
        """
        has_terms_after_bar = formulas.cut(formula, "|")[1]
        if has_terms_after_bar:
            raise InputError(
                f"say which parameter the terms after | are for, by one of {list(term_options)}.",
                "formula",
            )
        regression = Regression(data, formula, entity, time, cluster, **terms)
        build = functools.partial(UserLikelihood, calls=calls)
        return fit_formula(regression, build, restricted, covariance, cluster, inference)

    return estimator(_with_keywords(fit, model, term_options, str | None))


def dgp_of(model: type[Model]) -> Callable[..., Sample]:
    """The model as a DGP, which draws at a given design or at standard normal regressors."""
    calls = Calls(model)
    if not calls.has("draw"):
        raise InputError(f"{calls.name} cannot be a DGP, since it has no method draw. Write one.")

    def simulate(
        rng: np.random.Generator,
        *,
        n: Rows = 200,
        beta: Beta | None = None,
        parameters: dict[str, float] | None = None,
        design: Design | None = None,
        copies: Copies = 1,
        **values: float | None,
    ) -> Sample:
        """n: number of rows, unless there is a design
        beta: the intercept, then slopes on x1, x2, ... (if no slope is given: 1, 0.25, 0.75)
        parameters: true values by the names of a fit, such as x or log_scale_z
        design: a file with a column for each term (if left out: each is standard normal)
        copies: how many times the design's firms are repeated
        """
        by_keyword = {name: value for name, value in values.items() if value is not None}
        truth = _with_beta(calls, (parameters or {}) | by_keyword, beta, design)
        return _draw_sample(calls, rng, truth, design, n, copies)

    # A parameter that is named like one of the settings above can be set only through parameters.
    taken_names = inspect.signature(simulate).parameters
    settings = {
        name: f"its true value (if left out: {parameter_range.default:g})"
        for name, parameter_range in calls.ranges.items()
        if name not in taken_names
    }
    return checked(_with_keywords(simulate, model, settings, float | None))


def _with_keywords(
    function: Callable[..., Any], model: type[Model], keywords: Mapping[str, str], annotation: Any
) -> Callable[..., Any]:
    """Spell out a function's ``**`` as these keywords, so that they are checked and get flags.

    ``keywords`` has the help for each. The function also gets the model's title and label.
    """
    signature = inspect.signature(function)
    *named_arguments, catch_all = signature.parameters.values()
    new_arguments = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name in keywords
    ]
    del function.__annotations__[catch_all.name]
    function.__annotations__ |= dict.fromkeys(keywords, annotation)

    model_doc = inspect.cleandoc(model.__doc__ or f"The model {model.__name__}.")
    title = model_doc.partition("\n")[0]
    new_help = [f"{name}: {text}" for name, text in keywords.items()]
    function.__doc__ = "\n".join([title, "", inspect.cleandoc(function.__doc__ or ""), *new_help])

    spelled_out = signature.replace(parameters=[*named_arguments, *new_arguments])
    vars(function).update(__signature__=spelled_out, model=model, label=model.__name__)
    return function


def _with_beta(
    calls: Calls, truth: dict[str, float], beta: list[float] | None, design: pd.DataFrame | None
) -> dict[str, float]:
    """The true values, with the coefficients of ``beta`` added under the names x1, x2 and so on.

    The default ``beta`` is used only if there is no design, and ``truth`` has no coefficient of xb.
    """
    if beta is None and (design is not None or _coefficients_by_index(calls, truth, None)["xb"]):
        return truth
    intercept, *slopes = beta or DEFAULT_BETA
    named_slopes = {f"x{number}": slope for number, slope in enumerate(slopes, 1)}
    return {"Intercept": intercept} | named_slopes | truth


def _coefficients_by_index(
    calls: Calls, truth: Mapping[str, float], design: pd.DataFrame | None
) -> dict[str, dict[str, float]]:
    """For xb and for each parameter, the coefficient of each of its terms.

    A name such as log_scale_z belongs to the parameter with the longest prefix that fits, unless it
    is a column of the design. Any other name, but a parameter's own, is a term of xb.
    """
    coefficients: dict[str, dict[str, float]] = {name: {} for name in ("xb", *calls.kinds)}
    parameter_by_prefix = {
        parameter_range.link.prefix(name): name for name, parameter_range in calls.ranges.items()
    }
    for name, value in truth.items():
        if name in calls.kinds:
            continue
        is_column = design is not None and name in design
        prefixes = [prefix for prefix in parameter_by_prefix if name.startswith(prefix)]
        if prefixes and not is_column:
            prefix = max(prefixes, key=len)
            coefficients[parameter_by_prefix[prefix]][name.removeprefix(prefix)] = value
        else:
            coefficients["xb"][name] = value
    return coefficients


def _draw_sample(
    calls: Calls,
    rng: np.random.Generator,
    truth: dict[str, float],
    design: pd.DataFrame | None,
    n: int,
    copies: int,
) -> Sample:
    coefficients = _coefficients_by_index(calls, truth, design)
    terms = dict.fromkeys(term for of_index in coefficients.values() for term in of_index)
    columns = [term for term in terms if term != "Intercept"]
    if design is None:
        design = pd.DataFrame(rng.standard_normal((n, len(columns))), columns=columns)
    rows = stacked_copies(design, copies, columns)

    truth = dict(truth)
    values = {"xb": linear_index(rows, coefficients["xb"])}
    for name, parameter_range in calls.ranges.items():
        _fill_in_intercept(calls, name, coefficients[name], truth)
        values[name] = parameter_range.link.value(linear_index(rows, coefficients[name]))

    y, latent = calls.draw(rng, values)
    latent_frame = pd.DataFrame(latent) if latent else None
    return Sample(rows.assign(y=y), truth | means_of(latent), latent_frame)


def _fill_in_intercept(
    calls: Calls, name: str, coefficients: dict[str, float], truth: dict[str, float]
) -> None:
    """Turn a parameter's plain value, or its default, into the intercept of its index.

    The intercept is put in ``coefficients``, and in ``truth`` under the name that a fit gives it.
    Nothing changes if the truth has only the intercept itself.
    """
    kind = calls.kinds[name]
    link = calls.ranges[name].link
    value = truth.get(name, calls.ranges[name].default)
    low, high = link.limits
    if not low <= value <= high or (value == 0 and kind == "positive"):
        raise InputError(f"{value:g} is not valid for a {kind} parameter.", name)

    intercept_name = link.prefix(name) + "Intercept"
    if intercept_name in truth and name not in truth:
        return

    with np.errstate(divide="ignore"):  # a scale of 0 stays 0, whatever its terms
        intercept = float(link.inverse(value))
    coefficients["Intercept"] = intercept
    has_terms = len(coefficients) > 1
    if not has_terms:
        truth[name] = value
    elif np.isfinite(intercept):
        truth[intercept_name] = intercept
