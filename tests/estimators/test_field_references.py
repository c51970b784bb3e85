"""The field's other frontiers, against sfaR, npsf and Benchmarking on real data."""

import numpy as np
import pytest
from references import names_of_results, reference
from scipy import special, stats
from statsmodels.tools.numdiff import approx_hess3

import simlab
from simlab.families.regression import Regression

CASES = names_of_results("[hi]_*")
APART = ("cols", "dea", "robust", "latent", "translog", "css", "boundary")
LAWS = {
    "hnormal": "half-normal",
    "tnormal": "truncated-normal",
    "scaling": "truncated-normal",
    "genexponential": "generalized-exponential",
    "tslaplace": "truncated-skew-laplace",
}
ESTIMATORS = {
    "selection": ("selection-frontier", {}),
    "bc92": ("battese-coelli", {"last_period": "firm"}),
    "kumbhakar": ("battese-coelli", {"decay": "kumbhakar"}),
    "quadratic": ("battese-coelli", {"decay": "quadratic"}),
    "gtre": ("four-component", {}),
    "_tre": ("true-random-effects", {}),
    "dummies": ("true-fixed-effects", {"method": "dummies"}),
    "within": ("true-fixed-effects", {}),
    "wang_ho": ("true-fixed-effects", {}),
    "latent": ("latent-class", {}),
    "css": ("cornwell-schmidt-sickles", {}),
    "weighted": ("frontier", {"weights": "NADULT"}),
}


def fitted(name, **more):
    case, data = reference(name)
    for column in case.get("derived_columns") or ():
        data = data.assign(**{column: DERIVED[column](data)})
    estimator, options = next((v for k, v in ESTIMATORS.items() if k in name), ("frontier", {}))
    keys = ("formula", "cost", "entity", "time", "sigma_u_terms", "sigma_v_terms", "class_terms")
    options = {key: case[key] for key in keys if case.get(key)} | options
    if law := case.get("distribution"):
        options["distribution"] = LAWS.get(law, law)
    if law == "scaling":
        options["scaling"] = options.pop("sigma_u_terms")
    elif case.get("mu_terms"):
        options["determinants"] = case["mu_terms"]
    if "selection" in name:
        options["selection"] = case["selection_formula"]
    return case, data, simlab.fit(estimator, data, **options | {"inference": "wald"} | more)


DERIVED = {
    "d": lambda data: (data["varieties"] == "high").astype(int),
    "t": lambda data: data["year"] - 1999 if "year" in data else data["YEAR"] - 92,
    "BANRAT_mean": lambda data: data.groupby("FMERCODE")["BANRAT"].transform("mean"),
}


def in_our_terms(key, params):
    """One of R's parameters, as a formula in ours. Its scales are log variances."""
    term = key.partition("_")[2].replace("(Intercept)", "Intercept")
    scales = {"Zu_": "sigma_u", "Zv_": "sigma_v", "cu": "sigma_u", "log_sigma_u2": "sigma_u"}
    for start, scale in (scales | {"log_sigma_v2": "sigma_v"}).items():
        if key.startswith(start):
            return f"2 * log({scale})" if scale in params else f"2 * `log_{scale}_{term}`"
    if key.startswith(("Zscale_", "delta_")):
        return f"scaling_{term}"
    if key.startswith("Zmu_") or key == "tau":
        return "mu" if "mu" in params else f"`delta_{term}`"
    return "shape" if key in ("P", "k", "lambda") else key


def first_five(values, case, data):
    """Of rows or of firms. A panel's are in order of firm and period."""
    if "entity" not in case:
        return values.dropna().head(5)
    ordered = values.groupby([data[case["entity"]], data[case["time"]]]).first()
    return ordered.head(np.hstack(case["first5_efficiencies"]).size)


def assert_efficiencies(estimate, case, data, within):
    efficiency = estimate.units.get("efficiency_transient", estimate.units["efficiency"])
    expected = np.hstack(case["first5_efficiencies"])
    assert efficiency.mean() == pytest.approx(case["mean_efficiency"], abs=within)
    np.testing.assert_allclose(first_five(efficiency, case, data), expected, atol=within, rtol=0)


@pytest.mark.parametrize("name", [n for n in CASES if not any(word in n for word in APART)])
def test_likelihoods(name):
    case, data, estimate = fitted(name)
    allowed, count = case["tolerance"], len(case["coefficients"])
    assert estimate.status == "ok"
    assert estimate.loglik == pytest.approx(case["loglik"], abs=allowed["loglik"])
    values, errors = (
        list(by_name.values())[:count] for by_name in (estimate.params, estimate.std_errors)
    )
    assert values == pytest.approx(list(case["coefficients"].values()), abs=allowed["coefficients"])
    close = {"rel": allowed["std_errors_relative"]}
    # Selection's ignore the first step. Electricity's are 5% off, as a test below shows.
    if "selection" not in name and "electricity" not in name:
        assert errors == pytest.approx(list(case["std_errors"].values()), **close)
    others = {key: case[key] for key in ("sigma_u", "sigma_v") if case.get(key)}
    peer_errors = dict(case.get("other_std_errors", {}))
    for key, value in case["other_params"].items():
        destination = peer_errors if key.endswith("_std_error") else others
        destination[key.removesuffix("_std_error")] = value
    for key, value in others.items():
        ours = estimate.derive(in_our_terms(key, estimate.params))
        assert ours.estimate == pytest.approx(value, abs=allowed.get("other_params", 0.002)), key
        if key in peer_errors and "selection" not in name:
            assert ours.std_error == pytest.approx(peer_errors[key], **close), key
    assert_efficiencies(estimate, case, data, allowed["efficiencies"])
    for end in ("lower", "upper") if "interval95" in case else ():
        ours = estimate.units[f"efficiency_{end}"].head(5)
        np.testing.assert_allclose(ours, case["interval95"][end]["first5"], atol=2e-3)
    for term, effects in (case.get("marginal_effects") or {}).items():
        if term != "definition":
            name, on_mean = f"marginal_effect[{term}]", effects["on_mean"]
            assert estimate.statistics[name] == pytest.approx(on_mean["mean"], abs=1e-4)
            np.testing.assert_allclose(estimate.units[name].head(5), on_mean["first5"], atol=1e-4)


def test_what_single_cases_add():
    case, data, four = fitted("i_gtre_dairyspain")
    for key, ours in (("persistent", "mean_efficiency_persistent"), ("overall", "mean_efficiency")):
        assert four.statistics[ours] == pytest.approx(case[f"{key}_efficiency"]["mean"], abs=1e-4)
    case, data, estimate = fitted("i_tfe_dummies_simulated")
    effects = estimate.units["effect"].groupby(data["firm"]).first()
    np.testing.assert_allclose(effects.head(5), case["firm_intercepts"]["first5"], atol=1e-4)
    case, _, estimate = fitted("i_wang_ho_simulated", distribution="half-normal")
    assert estimate.loglik == pytest.approx(case["half_normal_version"]["loglik"], abs=1e-4)
    case, _, estimate = fitted("h_weighted_halfnormal_rice", covariance="sandwich")
    peer_errors = list(case["weights"]["sandwich_std_errors"].values())
    assert list(estimate.std_errors.values())[:4] == pytest.approx(peer_errors[:4], rel=1e-3)
    case, _, estimate = fitted("h_selection_ricefarms")
    probit = [value for name, value in estimate.params.items() if name.startswith("selection")]
    assert probit == pytest.approx(list(case["probit"].values()), abs=1e-4)
    ratios = np.divide(list(estimate.std_errors.values())[:5], list(case["std_errors"].values()))
    assert ((ratios > 0.999) & (ratios < 1.1)).all()
    case, _, estimate = fitted("h_halfnormal_robust_tests_rice")
    tests, ours = case["tests"], estimate.statistics
    assert ours["skewness_z_coelli"] == pytest.approx(tests["coelli_m3t"])
    assert ours["skewness_z_dagostino"] == pytest.approx(
        tests["dagostino_statistics"]["Z3  | Skewness"]
    )
    assert estimate.p_values["no_skewness_coelli"] == pytest.approx(tests["coelli_p"], rel=1e-3)


def test_the_gammas_errors_agree_with_its_closed_form():
    case, data, estimate = fitted("h_gamma_cost_electricity")
    rows = Regression(data, case["formula"])

    def loglik(values):
        e, (scale, noise, shape) = rows.y - rows.x @ values[:5], values[5:]
        z = noise / scale - e / noise
        rest = np.log(special.pbdv(-shape, z)[0]) + z * z / 4 + shape * np.log(noise / scale)
        return (stats.norm.logpdf(e, scale=noise) + rest).sum()

    values, errors = (
        np.array(list(by_name.values())) for by_name in (estimate.params, estimate.std_errors)
    )
    covariance = np.linalg.inv(-approx_hess3(values, loglik, 3e-4 * errors))
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=2e-3)


def test_dummies_without_noise():
    case, data, estimate = fitted("i_tfe_dummies_boundary_rice")
    assert estimate.boundary == ["sigma_v = 0"]
    expected = case["coefficients"] | {"sigma_u": case["sigma_u"], "sigma_v": 0}
    assert estimate.params == pytest.approx(expected, abs=1e-5)
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert_efficiencies(estimate, case, data, 1e-4)


@pytest.mark.parametrize("name", [name for name in CASES if "latent" in name])
def test_latent_classes(name):
    case, data, estimate = fitted(name)
    rows, values = Regression(data, case["formula"]), np.array(list(estimate.params.values()))
    share, total = special.expit(values[-2] + values[-1] * data[case["class_terms"]]), 0
    for weight, (*slopes, u, v) in zip((share, 1 - share), values[:-2].reshape(2, -1), strict=True):
        skew = u / v if case["cost"] else -u / v
        total += weight * stats.skewnorm.pdf(rows.y, skew, rows.x @ slopes, np.hypot(u, v))
    assert estimate.loglik == pytest.approx(np.log(total).sum(), abs=1e-4)
    if "dairy" in name:  # a maximum that R's starts missed
        assert estimate.loglik > case["loglik"] + 0.1
        return
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-4)
    for ours, peer_class in (("class1_", case["class2"]), ("class2_", case["class1"])):
        values = [v for k, v in estimate.params.items() if k.startswith(ours) and "odds" not in k]
        expected = [
            *list(peer_class["estimates"].values())[:-2],
            peer_class["sigma_u"],
            peer_class["sigma_v"],
        ]
        assert values == pytest.approx(expected, abs=1e-3)
    odds = [-value for key, value in estimate.params.items() if "odds" in key]
    assert odds == pytest.approx(
        list(case["theta"].values()), abs=case["tolerance"]["other_params"]
    )
    assert_efficiencies(estimate, case, data, 1e-3)
    averaged = estimate.statistics["mean_efficiency_averaged"]
    assert averaged == pytest.approx(case["posterior_weighted_efficiency"]["mean"], abs=1e-3)


def test_cornwell_schmidt_sickles():
    case, data, estimate = fitted("i_css_rice")
    assert estimate.params == pytest.approx(case["coefficients"] | {"sigma_v": case["sigma_v"]})
    assert estimate.loglik == pytest.approx(case["loglik"])
    assert_efficiencies(estimate, case, data, 1e-8)
    clustered = fitted("i_css_rice", covariance="cluster")[2]
    for fit, key in ((estimate, "std_errors"), (clustered, "cluster_std_errors")):
        assert {name: fit.std_errors[name] for name in case[key]} == pytest.approx(case[key])


def test_corrected_and_modified_least_squares():
    for key, options in (
        ("cols", {"method": "cols"}),
        ("mols_half_normal", {"method": "mols"}),
        ("mols_exponential", {"method": "mols", "distribution": "exponential"}),
    ):
        case, _, estimate = fitted("h_cols_mols_front41", **options)
        peer_fit = dict(case[key])
        if efficiency := peer_fit.pop("efficiency", None):
            np.testing.assert_allclose(estimate.units["efficiency"][:5], efficiency["first5"], 1e-8)
        expected = case["coefficients"] | {"(Intercept)": peer_fit.pop("intercept")} | peer_fit
        assert list(estimate.params.values()) == pytest.approx(list(expected.values()), abs=1e-9)


def test_dea():
    case, data = reference("h_dea_rice")
    for key, peer_scores in case["scores"].items():
        options = dict(zip(("returns", "orientation"), key.split("_"), strict=True))
        options |= {"inputs": case["inputs"], "outputs": case["outputs"], "inference": "wald"}
        estimate, power = simlab.fit("dea", data, **options), 1 if "input" in key else -1
        np.testing.assert_allclose(
            estimate.units["efficiency"] ** power, peer_scores["all"], atol=1e-6
        )
        assert estimate.statistics["n_efficient"] == peer_scores["n_efficient"]


def test_translog_elasticities():
    case, data = reference("h_translog_elasticities_rice")
    formula = "log(PROD) ~ translog(AREA, LABOR, NPK)"
    estimate = simlab.fit("frontier", data, formula=formula, inference="wald")
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert list(estimate.params.values())[:10] == pytest.approx(
        list(case["coefficients"].values()), abs=1e-3
    )
    names = [*(f"elasticity[{name}]" for name in ("AREA", "LABOR", "NPK")), "returns_to_scale"]
    at_mean = case["at_mean_of_logs"]
    for name, value, error in zip(
        names, at_mean["estimates"].values(), at_mean["std_errors"].values(), strict=True
    ):
        assert estimate.statistics[name] == pytest.approx(value, abs=1e-4)
        assert np.ptp(estimate.intervals[name]) / 2 / 1.96 == pytest.approx(error, rel=0.01)
    np.testing.assert_allclose(
        estimate.units[names[:3]][:5], case["first5_elasticities"], atol=1e-4
    )
