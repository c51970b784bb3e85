"""The stochastic frontier for a cross-section, or for a panel taken as one."""

import functools
from typing import Any, Literal

import pandas as pd

from dgp.errors import InputError
from dgp.parts.distributions import AnyDistribution
from simlab.data import formulas
from simlab.estimate import Estimate
from simlab.estimate.uncertainty import Uncertainty
from simlab.families import instrumented, regression
from simlab.families.frontiers import by_moments, corrections, scaling_factors
from simlab.families.frontiers.endogenous import Endogenous
from simlab.families.frontiers.scaled import Scaled
from simlab.families.frontiers.scaled_likelihood import Noise
from simlab.families.instrumented import Instrumented
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, chosen
from simlab.inference.estimator import estimator
from simlab.likelihood.formula import fit_formula
from simlab.likelihood.intervals import Inference

CORRECTIONS = corrections.of_scaled()


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    cost: bool = False,
    distribution: AnyDistribution | None = None,
    determinants: str | None = None,
    restricted: str | None = None,
    entity: str | None = None,
    time: str | None = None,
    covariance: Covariance = "hessian",
    cluster: str | None = None,
    inference: Inference = "wald",
    sigma_u_terms: str | None = None,
    sigma_v_terms: str | None = None,
    scaling: str | None = None,
    weights: str | None = None,
    method: Literal["ml", "cols", "mols"] = "ml",
    noise: Noise = "normal",
    monotone: bool = False,
) -> Estimate:
    """Frontier of Aigner, Lovell and Schmidt, which is Pitt and Lee's model II.

    formula: as in 'log(y) ~ log(x1) + log(x2)'; determinants may follow a |, and [log(x2) ~ z]
        makes a term endogenous, with z as its instrument
    cost: fit a cost frontier, where inefficiency raises the response
    distribution: of inefficiency (if left out: half-normal; with determinants or a scaling,
        truncated-normal)
    determinants: terms in the truncated normal's mean (Battese and Coelli 1995), as in 'z1 + z2'
    sigma_u_terms: terms in log sigma_u; with determinants too, this is Wang's (2002) model
    sigma_v_terms: terms in log sigma_v
    scaling: terms z in u = exp(z'delta) u0 (Wang and Schmidt 2002)
    noise: its distribution; t allows heavy tails, and adds the parameter noise_df
    weights: column of weights for the rows' log-likelihoods; they are scaled to a mean of 1
    method: maximum likelihood, or corrected or modified least squares
    monotone: keep every elasticity at 0 or above, in every row
    restricted: a formula with fewer terms, for a likelihood-ratio test
    entity: column of firms, for clustering; with time, it is checked for repeated rows
    time: column of periods
    covariance: how standard errors are computed
    cluster: column to cluster them by (if left out: entity)
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    formula, determinants = formulas.with_terms_after_bar(formula, determinants, "determinants")
    if determinants is not None and distribution not in (None, "truncated-normal"):
        raise InputError("determinants need the truncated-normal. Leave this out.", "distribution")
    if scaling is not None and (determinants or sigma_u_terms):
        raise InputError("it replaces determinants and sigma_u_terms. Give one kind.", "scaling")
    law = distribution or ("half-normal" if determinants is scaling is None else "truncated-normal")
    terms = {"determinants": determinants, "scaling": scaling}
    terms |= {"sigma_u_terms": sigma_u_terms, "sigma_v_terms": sigma_v_terms}
    choices = restricted, covariance, cluster, inference
    if instrumented.has_instruments(formula):
        refused = [option for option in terms if terms[option] and option != "sigma_u_terms"]
        _refuse_beside_instruments(refused, law, method, noise)
        joint = Instrumented(data, formula, entity, time, cluster, weights=weights, **terms)
        joint.require_instruments()
        of_inputs: Any = functools.partial(Endogenous, cost=cost, distribution=law)
        return fit_formula(joint, of_inputs, *choices, monotone)
    rows = Regression(data, formula, entity, time, cluster, weights=weights, **terms)
    if method == "ml":
        path = None if scaling is None else scaling_factors.scaling(rows.extra["scaling"])
        build = functools.partial(
            Scaled, panel=None, distribution=law, cost=cost, path=path, noise=noise
        )
        estimate = fit_formula(rows, build, *choices, monotone)
    elif noise != "normal" or monotone:
        option = "monotone" if monotone else "noise"
        raise InputError(f"this needs a likelihood, which {method} lacks. Leave it out.", option)
    else:
        estimate = _by_least_squares(rows, method, law, cost, *choices)
    by_moments.add_skewness_tests(estimate, estimate.statistics["ols_skewness"], rows.n)
    return estimate


def check_data(data: pd.DataFrame, formula: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    if instrumented.has_instruments(formula):
        structural, instruments, _ = instrumented.sides(formulas.cut(formula, "|")[0])
        formula = f"{structural} + {instruments}"
    regression.check_data(data, formula, **options)


def _refuse_beside_instruments(terms: list[str], law: str, method: str, noise: Noise) -> None:
    if terms or law not in ("half-normal", "exponential"):
        problem = "with instruments, u is half-normal or exponential, and only it may have terms"
        raise InputError(f"{problem}: use sigma_u_terms.", terms[0] if terms else "distribution")
    if method != "ml" or noise != "normal":
        option = "method" if method != "ml" else "noise"
        raise InputError("instruments need a likelihood with normal noise. Leave this out.", option)


def _by_least_squares(
    rows: Regression,
    method: str,
    law: str,
    cost: bool,
    restricted: str | None,
    covariance: Covariance,
    cluster: str | None,
    inference: Inference,
) -> Estimate:
    refused = list(rows.extra)
    if restricted:
        refused.append("restricted")
    if inference not in ("wald", "auto"):
        refused.append("inference")
    if refused:
        raise InputError(
            f"this needs a likelihood, which {method} lacks. Leave it out.", refused[0]
        )
    kind = chosen(covariance, cluster, "hessian")
    safer: Covariance = "cluster" if rows.cluster_column and inference == "auto" else kind
    if method == "mols":
        return by_moments.modified(rows, cost, law, kind, safer)
    estimate = by_moments.corrected(rows, cost, kind)
    if inference == "auto":  # no jackknife, which fails for an extreme
        again = by_moments.corrected(rows, cost, safer)
        errors, name = again._reported_errors(), again._errors_name
        estimate._set_uncertainty(Uncertainty("wald", errors, errors_name=name))
    return estimate
