"""The properties of a maximum likelihood: it is not below a smaller model's, nor a restart's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from dgp.errors import InputError
from dgp.parts.distributions import DISTRIBUTIONS
from simlab.checking.findings import (
    Case,
    Change,
    DoesNotApplyError,
    FaultError,
    NotJudgedError,
    counted,
)
from simlab.checking.properties import LARGEST_NUMBER, Property
from simlab.checking.roles import Roles
from simlab.checking.trial import CodeError, trial_of
from simlab.data.formulas import cut
from simlab.estimate import Estimate
from simlab.inference.regression import Regression
from simlab.study.plugins import resolve

# A shortfall in log-likelihood that is more than a search's own inexactness.
_SHORTFALL = 0.1
# So many restarts are tried on each of the first samples, since any one may miss a higher maximum.
_FIRST_RESTARTS = 5

_CAUSE = (
    "The search may stop early, or at a lower maximum or an edge. Start it from several points, "
    "among them the smaller model's fit, and keep the highest."
)


class _SmallerFit(NamedTuple):
    """The rows that a smaller model was fitted to, and its log-likelihood, if they are known."""

    n_obs: int | None
    loglik: float | None


class _LikelihoodProperty(Property):
    def baseline_and_loglik(self, case: Case) -> tuple[Estimate, float]:
        """Return the baseline and its log-likelihood. Without one, the property does not apply."""
        assert case.data is not None
        baseline = self.trial.baseline_fit(case.data, case.sample)
        if baseline.loglik is None:
            raise DoesNotApplyError("The fit has no log-likelihood.")
        return baseline, baseline.loglik


class ContainedModels(_LikelihoodProperty):
    """The log-likelihood is not below that of a model that the fitted one contains.

    The smaller models are read from the options, by the names that simlab's own have. A change
    describes the "model", and has its "options", and its "estimator" if that is another one. A
    change without options stands for least squares.
    """

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        roles = self.trial.roles(data)
        smaller_models: list[Change] = [
            {"model": name, "estimator": name, "options": roles.options}
            for name in reversed(list(self.trial.claims.contains))
        ]
        if "determinants" in roles.keywords and _determinants(roles):
            smaller_models.append({"model": "least squares with the determinants as regressors"})
        smaller_models += _models_without_a_terms_option(roles)
        smaller_models += _models_with_simpler_inefficiency(roles)
        smaller_models += _models_without_a_regressor(roles)

        if not smaller_models:
            raise DoesNotApplyError(
                "No option says how to make the model smaller, as a formula would."
            )
        return smaller_models

    def test(self, case: Case) -> None:
        assert case.data is not None
        baseline, loglik = self.baseline_and_loglik(case)
        try:
            smaller = self._fit_smaller_model(case.data, case.change)
        except (CodeError, InputError) as error:
            raise NotJudgedError(f"The smaller model could not be fitted: {error}.") from None

        if smaller.loglik is None or _are_known_to_differ(baseline.n_obs, smaller.n_obs):
            raise NotJudgedError("The smaller model was fitted to other rows.")
        if smaller.loglik > loglik + _SHORTFALL:
            raise FaultError(
                f"The log-likelihood is {loglik:.2f}, but {case.change['model']}, which it "
                f"contains, reaches {smaller.loglik:.2f}.",
                _CAUSE,
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        n_models = len({case.change["model"] for case in passed})
        return (
            f"In {counted(len(passed), 'case')}, with {counted(n_models, 'smaller model')}, it was "
            f"never lower by {_SHORTFALL:g} in log-likelihood."
        )

    def _fit_smaller_model(self, data: pd.DataFrame, change: Change) -> _SmallerFit:
        if "options" not in change:
            return _least_squares(data, self.trial.roles(data))

        # A restricted model to test against may not be contained in the smaller one.
        options = _without(change["options"], "restricted")
        if "estimator" in change:
            fit = self._fit_other_estimator(change["estimator"], data, options)
        else:
            fit = self.trial.fit(data, options)
        return _SmallerFit(fit.n_obs, fit.loglik)

    def _fit_other_estimator(
        self, name: str, data: pd.DataFrame, options: dict[str, Any]
    ) -> Estimate:
        """Fit another built-in, with those of the options that it takes."""
        plugin = resolve(name, "estimator", Path())
        subject = replace(self.trial.subject, plugin=plugin, dgps=())
        with trial_of(subject, self.trial.seed, self.trial.announce) as trial:
            keywords = trial.roles(data).keywords
            accepted = {option: value for option, value in options.items() if option in keywords}
            return trial.fit(data, accepted)


def _are_known_to_differ(n_obs: int | None, other_n_obs: int | None) -> bool:
    return bool(n_obs and other_n_obs and n_obs != other_n_obs)


def _without(options: dict[str, Any], *dropped: str) -> dict[str, Any]:
    return {option: value for option, value in options.items() if option not in dropped}


def _determinants(roles: Roles) -> str:
    """Return the determinants of inefficiency, from their option or after the formula's bar."""
    _, _, after_bar = cut(roles.formula or "", "|")
    return str(roles.options.get("determinants") or after_bar)


def _models_without_a_terms_option(roles: Roles) -> Iterator[Change]:
    """Yield the model without each option such as sigma_u_terms. time_terms is only a choice."""
    for option, value in roles.options.items():
        if option.endswith("_terms") and option != "time_terms" and value:
            options = _without(roles.options, option)
            yield {"model": f"the model without {option}", "options": options}


def _models_with_simpler_inefficiency(roles: Roles) -> Iterator[Change]:
    """Yield the model without determinants or a scaling, or else with each simpler distribution."""
    distribution = roles.options.get("distribution")
    if "determinants" in roles.keywords and (_determinants(roles) or roles.options.get("scaling")):
        options = _without(roles.options, "determinants", "scaling")
        if roles.formula:
            before_bar, _, _ = cut(roles.formula, "|")
            options["formula"] = before_bar.strip()
        if "distribution" in roles.keywords:  # keep the default that those options brought
            options["distribution"] = distribution or "truncated-normal"
        dropped = "determinants" if _determinants(roles) else "scaling"
        yield {"model": f"the model without {dropped}", "options": options}

    elif isinstance(distribution, str) and distribution in DISTRIBUTIONS:
        special_cases = list(DISTRIBUTIONS[distribution].special_cases)
        if distribution == "truncated-normal":
            special_cases = ["half-normal", "exponential", *special_cases]
        for simpler in special_cases:
            yield {"model": f"the {simpler}", "options": roles.options | {"distribution": simpler}}


def _models_without_a_regressor(roles: Roles) -> Iterator[Change]:
    """Yield the model without each term of its formula, from the last to the first."""
    terms = roles.terms()
    for term in reversed(terms):
        other_terms = [other for other in terms if other != term]
        # Without a term that takes something away, or that has instruments, it is another model.
        is_plain = term not in ("0", "1") and "-" not in term and "~" not in term
        if other_terms and is_plain:
            options = roles.options_with_terms(other_terms)
            yield {"model": f"the model without {term}", "options": options}


def _least_squares(data: pd.DataFrame, roles: Roles) -> _SmallerFit:
    """Fit the normal regression on the frontier's terms and the determinants.

    The frontier contains it: as u's mean grows and its spread vanishes, its determinants become
    regressors.
    """
    if roles.formula is None or roles.options.get("weights"):
        return _SmallerFit(len(data), None)
    frontier_formula, _, _ = cut(roles.formula, "|")
    regression = Regression(data, frontier_formula, determinants=_determinants(roles))
    determinant_columns = regression.option_terms["determinants"][0]

    x = np.c_[regression.x, determinant_columns]
    coefficients, *_ = np.linalg.lstsq(x, regression.y)
    variance = np.mean((regression.y - x @ coefficients) ** 2)
    loglik = -regression.n / 2 * (math.log(2 * math.pi * variance) + 1)
    return _SmallerFit(regression.n, loglik)


class Restarts(_LikelihoodProperty):
    """No other start of the search reaches a higher log-likelihood.

    simlab's own likelihoods are started from random points. Other code gets other random streams.
    """

    most_cases = 25

    def first_changes(self, data: pd.DataFrame) -> list[Change]:
        return [{"restart": number} for number in range(1, _FIRST_RESTARTS + 1)]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        return st.fixed_dictionaries({"restart": st.integers(1, LARGEST_NUMBER)})

    def test(self, case: Case) -> None:
        baseline, loglik = self.baseline_and_loglik(case)
        try:
            restart_loglik = self._restart(case, baseline)
        except CodeError as error:
            raise NotJudgedError(f"The restart failed: {error}.") from None

        if restart_loglik is None:
            raise NotJudgedError("No restart ended at a maximum of its own.")
        if restart_loglik > loglik + _SHORTFALL:
            raise FaultError(
                f"The log-likelihood is {loglik:.2f}, but a restart reaches {restart_loglik:.2f}.",
                f"{_CAUSE} A simulated likelihood needs more draws.",
            )

    def describe_pass(self, passed: Sequence[Case]) -> str:
        return (
            f"Of {counted(len(passed), 'restart')}, none was higher by {_SHORTFALL:g} in "
            "log-likelihood. A maximum that few starts lead to could be missed."
        )

    def _restart(self, case: Case, baseline: Estimate) -> float | None:
        """Return the log-likelihood that another start reaches, or None if it shows nothing."""
        number = case.change["restart"]
        if baseline._restart:
            with self.trial.calling():
                return baseline._restart(self.trial.rng(f"restart/{number}"))

        restart_loglik = self.trial.fit(case.data, stream=number).loglik
        if restart_loglik != baseline.loglik:
            return restart_loglik
        # The very same number means that the stream did not move the start.
        if not self.trial.takes_rng:
            raise DoesNotApplyError("It takes no rng, so it cannot be started elsewhere.")
        return None
