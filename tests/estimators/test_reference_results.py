"""Against R's frontier, sfaR, plm and systemfit, on the data that they were run on."""

import re

import numpy as np
import pandas as pd
import pytest
from public_data import CASE_FILES
from references import names_of_results, reference

from simlab.estimators import battese_coelli, frontier, pitt_lee, pitt_lee_sur, within

CASES = names_of_results("[ab]_*")
RICE = {"entity": "FMERCODE", "time": "YEARDUM"}


def assert_coefficients(estimate, case):
    count = len(case["coefficients"])
    ours = [list(values.values())[:count] for values in (estimate.params, estimate.std_errors)]
    np.testing.assert_allclose(ours[0], list(case["coefficients"].values()), atol=1e-4, rtol=0)
    np.testing.assert_allclose(ours[1], list(case["std_errors"].values()), rtol=0.01)
    assert (estimate.status, estimate.n_obs) == ("ok", case["n_obs"])


@pytest.mark.parametrize("name", CASES)
def test_frontiers(name):
    case, data = reference(name)
    options = {"formula": case["formula"], "cost": case["cost"]}
    for word, distribution in (("expon", "exponential"), ("trunc", "truncated-normal")):
        options |= {"distribution": distribution} if word in name else {}
    module = pitt_lee if "pitt" in name else battese_coelli if "bc92" in name else frontier
    estimate = module.fit(data, **options, **(RICE if name.startswith("b") else {}))
    assert_coefficients(estimate, case)
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-4)

    others = {
        k.replace("(Intercept)", "Intercept"): v for k, v in (case | case["other_params"]).items()
    }
    for key in list(estimate.params)[len(case["coefficients"]) :]:
        assert estimate.params[key] == pytest.approx(others[key], abs=1e-4), key
        if f"{key}_std_error" in others:
            assert estimate.std_errors[key] == pytest.approx(others[f"{key}_std_error"], rel=0.01)
    assert estimate.statistics["mean_efficiency"] == pytest.approx(
        case["mean_efficiency"], abs=1e-4
    )
    gain = case["loglik"] - case["other_params"]["ols_loglik"]
    assert estimate.statistics["lr_no_inefficiency"] == pytest.approx(2 * gain, abs=1e-4)

    efficiency = estimate.units["efficiency"]
    if name.startswith("b"):
        by_cell = efficiency.groupby([data["FMERCODE"], data["YEARDUM"]]).first().unstack()
        efficiency = by_cell.mean(axis=1) if "pitt" in name else by_cell
    np.testing.assert_allclose(efficiency.head(5), case["first5_efficiencies"], atol=1e-4)
    if "jlms" in case:
        np.testing.assert_allclose(
            np.exp(-estimate.units["u"][:5]), case["jlms"]["first5"], atol=1e-4
        )


@pytest.mark.parametrize("steps", ["twostep", "iterated"])
def test_sur(steps):
    case, data = reference(f"c_sur_{steps}_rice")
    estimate = pitt_lee_sur.fit(data, formula=case["formula"], iterate=steps == "iterated", **RICE)
    assert_coefficients(estimate, case)
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-4)
    entries = [value for name, value in estimate.statistics.items() if "covariance" in name]
    expected = np.array(case["other_params"]["sigma_matrix"])[np.triu_indices(8)]
    np.testing.assert_allclose(entries, expected, atol=1e-6)


def test_within():
    case, data = reference("c_within_ricefarms")
    options, other = {"formula": case["formula"], "entity": "id"}, case["other_params"]
    estimate = within.fit(data, **options)
    assert_coefficients(estimate, case)
    assert estimate.params["sigma_v"] == pytest.approx(other["residual_sd"])
    first = estimate.units.groupby(data["id"].astype(str)).first().head(5)
    assert dict(first["effect"]) == pytest.approx(other["first5_fixed_effects"])
    assert dict(first["efficiency"]) == pytest.approx(other["schmidt_sickles"]["first5"])
    assert estimate.statistics["mean_efficiency"] == pytest.approx(other["schmidt_sickles"]["mean"])
    clustered = within.fit(data, covariance="cluster", **options).std_errors
    assert {k: clustered[k] for k in case["std_errors"]} == pytest.approx(
        other["cluster_std_errors_HC0"]
    )


def test_robust_errors_and_criteria():
    case, data = reference("h_halfnormal_robust_tests_rice")
    for ours, peer_name in (("bhhh", "opg"), ("sandwich", "sandwich"), ("cluster", "cluster")):
        fit = frontier.fit(data, formula=case["formula"], covariance=ours, **RICE)
        errors = list(fit.std_errors.values())
        errors[-2:] = (2 * fit.std_errors[s] / fit.params[s] for s in ("sigma_u", "sigma_v"))
        np.testing.assert_allclose(
            errors, list(case["other_covariances"][peer_name].values()), 1e-5
        )
    criteria = case["information_criteria"]
    expected = {
        "aic": criteria["AIC"],
        "bic": criteria["BIC"],
        "lr_no_inefficiency": case["tests"]["lr"],
    }
    expected["ols_skewness"] = case["tests"]["schmidt_lin_skewness"]
    assert {name: fit.statistics[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    unclustered = frontier.fit(data, formula=case["formula"]).p_values["no_inefficiency"]
    assert unclustered == pytest.approx(case["tests"]["lr_p"], rel=1e-4)
    assert unclustered < fit.p_values["no_inefficiency"] < 0.001
    for end in ("lower", "upper"):
        peer_ends = case["interval95"][end]["first5"]
        np.testing.assert_allclose(fit.units[f"efficiency_{end}"].head(5), peer_ends, atol=1e-6)
    assert np.exp(-fit.units["u"]).mean() == pytest.approx(case["jlms"]["mean"], abs=1e-6)


def test_samples_with_several_maxima():
    def fit(name, formula, **options):
        data = pd.read_csv(CASE_FILES / "maxima" / f"{name}.csv")
        return frontier.fit(data, formula=formula, **options)

    truncated = {"distribution": "truncated-normal"}
    assert fit("nested", "log(y) ~ log(L) + log(K)", **truncated).loglik >= 3.0184
    interior = fit("determinants", "y ~ x | z")
    assert (interior.status, interior.loglik) == ("ok", pytest.approx(-92.094, abs=1e-3))
    note = fit("no-noise-edge", "y ~ x", **truncated).notes[-1]
    assert float(re.search(r"reaches (\S+) or more at sigma_v = 0", note)[1]) >= -27.55
