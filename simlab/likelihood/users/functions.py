"""Makes of a user's model the two functions that the harness knows: an estimator and a DGP."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dgp.errors import InputError
from dgp.parts.given_design import Copies, Design, linear_index, repeated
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
USUAL_BETA = [1.0, 0.25, 0.75]


def estimator_of(model: type[Model]) -> Callable[..., Estimate]:
    """It has a built-in's options, and ``p_terms`` for each parameter p."""
    calls = Calls(model)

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
        if formulas.cut(formula, "|")[1]:
            problem = f"say which parameter the terms after | are for, by one of {list(options)}."
            raise InputError(problem, "formula")
        rows = Regression(data, formula, entity, time, cluster, **terms)
        build = functools.partial(UserLikelihood, calls=calls)
        return fit_formula(rows, build, restricted, covariance, cluster, inference)

    options = {
        f"{name}_terms": f"terms in {f'{kind.link.name} {name}'.strip()}, as in 'z1 + z2'"
        for name, kind in calls.ranges.items()
    }
    return estimator(_with_keywords(fit, model, options, str | None))


def dgp_of(model: type[Model]) -> Callable[..., Sample]:
    """It draws at a given design, or at standard normal regressors."""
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
        truth = (parameters or {}) | {name: v for name, v in values.items() if v is not None}
        return _sample(calls, rng, _with_beta(calls, truth, beta, design), design, n, copies)

    taken = inspect.signature(simulate).parameters
    settings = {
        name: f"its true value (if left out: {kind.usual:g})"
        for name, kind in calls.ranges.items()
        if name not in taken
    }
    return checked(_with_keywords(simulate, model, settings, float | None))


def _with_keywords(
    function: Callable[..., Any], model: type[Model], keywords: Mapping[str, str], annotation: Any
) -> Callable[..., Any]:
    """Spell out a function's ``**`` as these keywords, so that they are checked and get flags."""
    signature = inspect.signature(function)
    *fixed, rest = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name in keywords
    ]
    del function.__annotations__[rest.name]
    function.__annotations__ |= dict.fromkeys(keywords, annotation)
    title = inspect.cleandoc(model.__doc__ or f"The model {model.__name__}.").split("\n")[0]
    helps = (f"{name}: {text}" for name, text in keywords.items())
    function.__doc__ = "\n".join([title, "", inspect.cleandoc(function.__doc__ or ""), *helps])
    spelled_out = signature.replace(parameters=[*fixed, *added])
    vars(function).update(__signature__=spelled_out, model=model, label=model.__name__)
    return function


def _with_beta(
    calls: Calls, truth: dict[str, float], beta: list[float] | None, design: pd.DataFrame | None
) -> dict[str, float]:
    if beta is None and (design is not None or _terms_of(calls, truth, None)["xb"]):
        return truth
    intercept, *slopes = beta or USUAL_BETA
    return {"Intercept": intercept} | {f"x{k}": b for k, b in enumerate(slopes, 1)} | truth


def _terms_of(calls: Calls, truth: Mapping[str, float], design: pd.DataFrame | None) -> dict:
    """For xb and for each parameter, the coefficient of each of its terms."""
    terms: dict[str, dict[str, float]] = {name: {} for name in ("xb", *calls.kinds)}
    prefixes = {kind.link.prefix(name): name for name, kind in calls.ranges.items()}
    for key, value in truth.items():
        if key in calls.kinds:
            continue
        is_column = design is not None and key in design
        prefix = max(
            (p for p in prefixes if key.startswith(p) and not is_column), key=len, default=""
        )
        terms[prefixes.get(prefix, "xb")][key.removeprefix(prefix)] = value
    return terms


def _sample(
    calls: Calls,
    rng: np.random.Generator,
    truth: dict[str, float],
    design: pd.DataFrame | None,
    n: int,
    copies: int,
) -> Sample:
    terms = _terms_of(calls, truth, design)
    needed = list(dict.fromkeys(t for of_one in terms.values() for t in of_one if t != "Intercept"))
    if design is None:
        design = pd.DataFrame(rng.standard_normal((n, len(needed))), columns=needed)
    rows, truth = repeated(design, copies, needed), dict(truth)
    values = {"xb": linear_index(rows, terms["xb"])}
    for name, kind in calls.ranges.items():
        level, constant = kind.link.prefix(name) + "Intercept", truth.get(name, kind.usual)
        low, high = kind.link.limits
        if not low <= constant <= high or (constant == 0 and calls.kinds[name] == "positive"):
            raise InputError(
                f"{constant:g} is not valid for a {calls.kinds[name]} parameter.", name
            )
        if name in truth or level not in truth:
            with np.errstate(divide="ignore"):  # a scale of 0 stays 0, whatever its terms
                terms[name]["Intercept"] = float(kind.link.inverse(constant))
            if len(terms[name]) == 1:
                truth[name] = constant
            elif np.isfinite(terms[name]["Intercept"]):
                truth[level] = terms[name]["Intercept"]
        values[name] = kind.link.value(linear_index(rows, terms[name]))
    y, latent = calls.draw(rng, values)
    return Sample(
        rows.assign(y=y), truth | means_of(latent), pd.DataFrame(latent) if latent else None
    )
