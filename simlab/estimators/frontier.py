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
from simlab.families.frontiers.scaled_form import Noise
from simlab.families.instrumented import Instrumented
from simlab.families.regression import Regression
from simlab.inference.covariance import Covariance, covariance_to_use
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

    has_mu_by_default = determinants is not None or scaling is not None
    law = distribution or ("truncated-normal" if has_mu_by_default else "half-normal")
    terms = {
        "determinants": determinants,
        "scaling": scaling,
        "sigma_u_terms": sigma_u_terms,
        "sigma_v_terms": sigma_v_terms,
    }

    if instrumented.has_instruments(formula):
        _check_options_with_instruments(terms, law, method, noise)
        joint = Instrumented(data, formula, entity, time, cluster, weights=weights, **terms)
        joint.require_instruments()
        build_joint: Any = functools.partial(Endogenous, cost=cost, distribution=law)
        return fit_formula(joint, build_joint, restricted, covariance, cluster, inference, monotone)

    rows = Regression(data, formula, entity, time, cluster, weights=weights, **terms)
    if method == "ml":
        path = None if scaling is None else scaling_factors.scaling(rows.option_terms["scaling"])
        build = functools.partial(
            Scaled, panel=None, distribution=law, cost=cost, path=path, noise=noise
        )
        estimate = fit_formula(rows, build, restricted, covariance, cluster, inference, monotone)
    else:
        _check_options_without_likelihood(rows, method, monotone, noise, restricted, inference)
        kind = covariance_to_use(covariance, cluster, "hessian")
        estimate = _fit_by_least_squares(rows, method, law, cost, kind, inference)
    by_moments.add_skewness_tests(estimate, estimate.statistics["ols_skewness"], rows.n)
    return estimate


def check_data(data: pd.DataFrame, formula: str, **options: Any) -> None:
    """Raise the errors about columns that a fit with these options would."""
    if instrumented.has_instruments(formula):
        before_bar, _, _ = formulas.cut(formula, "|")
        structural, instruments, _ = instrumented.split_instruments(before_bar)
        formula = f"{structural} + {instruments}"
    regression.check_data(data, formula, **options)


def _check_options_with_instruments(
    terms: dict[str, str | None], law: str, method: str, noise: Noise
) -> None:
    """Refuse the options that a formula with instruments cannot have."""
    refused = [option for option, text in terms.items() if text and option != "sigma_u_terms"]
    if law not in ("half-normal", "exponential"):
        refused.append("distribution")
    if refused:
        problem = "with instruments, u is half-normal or exponential, and only it may have terms"
        raise InputError(f"{problem}: use sigma_u_terms.", refused[0])
    if method != "ml" or noise != "normal":
        option = "method" if method != "ml" else "noise"
        raise InputError("instruments need a likelihood with normal noise. Leave this out.", option)


def _check_options_without_likelihood(
    rows: Regression,
    method: str,
    monotone: bool,
    noise: Noise,
    restricted: str | None,
    inference: Inference,
) -> None:
    """Refuse the options that corrected and modified least squares cannot have."""
    refused = []
    if monotone:
        refused.append("monotone")
    if noise != "normal":
        refused.append("noise")
    refused.extend(rows.option_terms)  # any terms and weights
    if restricted:
        refused.append("restricted")
    if inference not in ("wald", "auto"):
        refused.append("inference")
    if refused:
        problem = f"this needs a likelihood, which {method} lacks. Leave it out."
        raise InputError(problem, refused[0])


def _fit_by_least_squares(
    rows: Regression, method: str, law: str, cost: bool, kind: Covariance, inference: Inference
) -> Estimate:
    """Corrected or modified least squares, whose standard errors are of this kind."""
    # Under auto, tests and intervals allow for clusters whenever the data name any.
    inference_kind: Covariance = "cluster" if rows.cluster_column and inference == "auto" else kind
    if method == "mols":
        return by_moments.modified(rows, cost, law, kind, inference_kind)

    estimate = by_moments.corrected(rows, cost, kind)
    if inference == "auto":  # no jackknife, which fails for an extreme
        refit = by_moments.corrected(rows, cost, inference_kind)
        uncertainty = Uncertainty("wald", refit._reported_errors(), errors_name=refit._errors_name)
        estimate._set_uncertainty(uncertainty)
    return estimate
