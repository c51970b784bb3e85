"""A maximum likelihood is not below that of a smaller model, nor below a restart."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from simlab.checking.properties import Property
from simlab.checking.roles import Roles
from simlab.checking.trial import Call, CodeError, trial_of
from simlab.data.formulas import cut
from simlab.estimate import Estimate
from simlab.inference.regression import Regression
from simlab.study.plugins import resolve

# A shortfall in log-likelihood that is more than a search's own inexactness.
SHORTFALL = 0.1
TRUNCATED = "truncated-normal"

_CAUSE = (
    "The search may stop early, or at a lower maximum or an edge. Start it from several points, "
    "among them the smaller model's fit, and keep the highest."
)


class _OfLikelihood(Property):
    def usual_loglik(self, case: Case) -> tuple[Estimate, float]:
        """The fit, and the height that it claims."""
        assert case.data is not None
        estimate = self.trial.usual_fit(case.data, case.sample)
        if estimate.loglik is None:
            raise DoesNotApplyError("The fit has no log-likelihood.")
        return estimate, estimate.loglik


class ContainedModels(_OfLikelihood):
    """The smaller models are read from the options, by the names that simlab's own have."""

    def usual(self, data: pd.DataFrame) -> list[Change]:
        roles = self.trial.roles(data)
        smaller = [*_with_fewer_features(roles), *_with_fewer_terms(roles)]
        if "determinants" in roles.keywords and _determinants(roles):
            smaller.insert(0, {"model": "least squares with the determinants as regressors"})
        for name in self.trial.claims.contains:
            smaller.insert(0, {"model": name, "estimator": name, "options": roles.options})
        if not smaller:
            raise DoesNotApplyError(
                "No option says how to make the model smaller, as a formula would."
            )
        return smaller

    def test(self, case: Case) -> None:
        assert case.data is not None
        estimate, loglik = self.usual_loglik(case)
        try:
            count, smaller = self._fit_of_smaller(case.data, case.change)
        except (CodeError, InputError) as error:
            raise NotJudgedError(f"The smaller model could not be fitted: {error}.") from None
        if smaller is None or (estimate.n_obs or count) != (count or estimate.n_obs):
            raise NotJudgedError("The smaller model was fitted to other rows.")
        if smaller > loglik + SHORTFALL:
            raise FaultError(
                f"The log-likelihood is {loglik:.2f}, but {case.change['model']}, which it "
                f"contains, reaches {smaller:.2f}.",
                _CAUSE,
            )

    def power(self, passed: Sequence[Case]) -> str:
        models = len({case.change["model"] for case in passed})
        return (
            f"In {counted(len(passed), 'case')}, with {counted(models, 'smaller model')}, it was "
            f"never lower by {SHORTFALL:g} in log-likelihood."
        )

    def _fit_of_smaller(self, data: pd.DataFrame, change: Change) -> tuple[int | None, Any]:
        """Its number of rows, and its log-likelihood."""
        if "options" not in change:
            return _least_squares(data, self.trial.roles(data))
        options = {key: value for key, value in change["options"].items() if key != "restricted"}
        with contextlib.ExitStack() as stack:
            trial = self.trial
            if "estimator" in change:
                plugin = resolve(change["estimator"], "estimator", Path())
                subject = replace(trial.subject, plugin=plugin, dgps=())
                trial = stack.enter_context(trial_of(subject, trial.seed, trial.announce))
                known = trial.roles(data).keywords
                options = {key: value for key, value in options.items() if key in known}
            fit = trial.fit(data, options)
        return fit.n_obs, fit.loglik


def _determinants(roles: Roles) -> str:
    return str(roles.options.get("determinants") or cut(roles.formula or "", "|")[2])


def _with_fewer_features(roles: Roles) -> Iterator[Change]:
    options, law = roles.options, roles.options.get("distribution")
    for option in options:
        if option.endswith("_terms") and option != "time_terms" and options[option]:
            without = {key: value for key, value in options.items() if key != option}
            yield {"model": f"the model without {option}", "options": without}
    if "determinants" in roles.keywords and (_determinants(roles) or options.get("scaling")):
        without = {k: v for k, v in options.items() if k not in ("determinants", "scaling")}
        if roles.formula:
            without["formula"] = cut(roles.formula, "|")[0].strip()
        if "distribution" in roles.keywords:
            without["distribution"] = law or TRUNCATED
        option = "determinants" if _determinants(roles) else "scaling"
        yield {"model": f"the model without {option}", "options": without}
    elif isinstance(law, str) and law in DISTRIBUTIONS:
        laws = ["half-normal", "exponential"] if law == TRUNCATED else []
        for simpler in [*laws, *DISTRIBUTIONS[law].special_cases]:
            yield {"model": f"the {simpler}", "options": options | {"distribution": simpler}}


def _with_fewer_terms(roles: Roles) -> Iterator[Change]:
    terms = roles.terms()
    for term in terms[::-1]:
        rest = [other for other in terms if other != term]
        # Without a term that takes something away, or that has instruments, it is another model.
        if rest and term not in ("0", "1") and not set(term) & set("-~"):
            yield {"model": f"the model without {term}", "options": roles.with_terms(rest)}


def _least_squares(data: pd.DataFrame, roles: Roles) -> tuple[int, float | None]:
    """As u's mean grows and its spread vanishes, its determinants become regressors."""
    if roles.formula is None or roles.options.get("weights"):
        return len(data), None
    formula = cut(roles.formula, "|")[0]
    rows = Regression(data, formula, determinants=_determinants(roles))
    x = np.c_[rows.x, rows.extra["determinants"][0]]
    residuals = rows.y - x @ np.linalg.lstsq(x, rows.y)[0]
    return rows.n, -rows.n / 2 * (math.log(2 * math.pi * np.mean(residuals**2)) + 1)


class Restarts(_OfLikelihood):
    """simlab's own likelihoods start from random points. Other code gets other random streams."""

    most_cases = 25

    def usual(self, data: pd.DataFrame) -> list[Change]:
        return [{"restart": number} for number in range(1, 6)]

    def changes(self, data: pd.DataFrame) -> st.SearchStrategy[Change]:
        return st.fixed_dictionaries({"restart": st.integers(1, 999)})

    def test(self, case: Case) -> None:
        assert case.data is not None
        estimate, loglik = self.usual_loglik(case)
        number = case.change["restart"]
        try:
            if estimate._restart:
                with self.trial.calling(Call(self.trial.subject.label, 0, is_ordinary=False)):
                    other = estimate._restart(self.trial.rng(f"restart/{number}"))
            else:
                other = self.trial.fit(case.data, stream=number).loglik
                if other == loglik and not self.trial.takes_rng:
                    raise DoesNotApplyError("It takes no rng, so it cannot be started elsewhere.")
        except CodeError as error:
            raise NotJudgedError(f"The restart failed: {error}.") from None
        if other is None or (other == loglik and not estimate._restart):
            raise NotJudgedError("No restart ended at a maximum of its own.")
        if other > loglik + SHORTFALL:
            detail = f"The log-likelihood is {loglik:.2f}, but a restart reaches {other:.2f}."
            raise FaultError(detail, f"{_CAUSE} A simulated likelihood needs more draws.")

    def power(self, passed: Sequence[Case]) -> str:
        return (
            f"Of {counted(len(passed), 'restart')}, none was higher by {SHORTFALL:g} in "
            "log-likelihood. A maximum that few starts lead to could be missed."
        )
