"""The frontier's extensions: against integration, finite differences, and R."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from examples import PANEL, draw
from references import assert_close, reference
from scipy import integrate, stats

import simlab
from simlab import InputError
from simlab.families.frontiers.endogenous import Endogenous
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.families.frontiers.latent_classes import LatentClasses
from simlab.families.frontiers.two_tier import TwoTier
from simlab.families.frontiers.zero_inefficiency import ZeroInefficiency
from simlab.families.instrumented import Instrumented
from simlab.families.regression import Regression

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")

FORMULA = "y ~ x1 + x2"
TWO_INPUTS = "y ~ [x1 + x2 ~ z1 + z2]"
RICE = {"entity": "FMERCODE", "time": "YEARDUM"}
TERMS = {"sigma_u_terms": "z1", "sigma_v_terms": "z1"}


def fit(name, data, **options):
    return simlab.fit(name, data, **{"inference": "wald"} | options)


def errors_of(estimate, data, prefix=""):
    slopes = [estimate.params[prefix + name] for name in ("Intercept", "x1", "x2")]
    return (data["y"] - slopes[0] - data[["x1", "x2"]] @ slopes[1:]).to_numpy()


def usual_density(errors, sigma_u, sigma_v):
    return stats.skewnorm.pdf(-errors, sigma_u / sigma_v, scale=np.hypot(sigma_u, sigma_v))


def varied_panel():
    slopes = {"sigma_u_slope": 0.5, "sigma_v_slope": -0.3, "sigma_h_slope": 0.3}
    return draw("firm-effects", {"n": 25, "sigma_h": 0.5, "missing": 0.2} | slopes).data


def with_two_instruments():
    data = draw("endogenous-input", {"n": 150}).data
    return data.assign(z2=data["x2"] + np.random.default_rng(0).normal(size=len(data)))


def costs():
    """A Cobb-Douglas cost that falls by 2% a period, with returns to scale of 1.25."""
    rng, (firm, period) = np.random.default_rng(0), np.divmod(np.arange(200), 5)
    logs = rng.normal(size=(200, 4))
    log_cost = logs @ [0.8, 0.2, 0.3, 0.5] - 0.02 * period + rng.normal(0, 0.01, 200)
    data = pd.DataFrame(np.exp(logs), columns=["q", "w1", "w2", "w3"])
    cost = np.exp(log_cost + abs(rng.normal(0, 0.03, 200)))
    return data.assign(cost=cost, firm=firm, period=period)


COST = {"cost": True, "entity": "firm", "time": "period"}
COST_FORMULA = "log(cost) ~ translog(q, prices(w1, w2, w3), trend(period))"


def model_of(name):
    panel, labels = varied_panel(), ("firm", "period")
    rows = Regression(panel, FORMULA, *labels, **TERMS, sigma_w_terms="z2")
    if name == "endogenous":
        joint = Instrumented(with_two_instruments(), TWO_INPUTS, sigma_u_terms="z1")
        return Endogenous(joint, False, "exponential")
    if name == "classes":
        rows = Regression(panel, FORMULA, *labels, class_terms="z2")
        return LatentClasses(rows, False, 3, rows.panel)
    if name in ("within", "four"):
        return FirmTerm(
            Regression(panel, FORMULA, *labels, **TERMS, sigma_h_terms="z2"), True, name
        )
    return (
        TwoTier(rows, True) if name == "two-tier" else ZeroInefficiency(rows, False, "half-normal")
    )


@pytest.mark.parametrize("name", ["zero", "two-tier", "endogenous", "classes", "within", "four"])
def test_derivatives_agree_with_differences(name):
    model = model_of(name)
    point = model.start() + np.random.default_rng(0).normal(0, 0.1, len(model.names))
    steps = 1e-5 * np.eye(len(point))

    def differences(function):
        return np.array([function(point + h) - function(point - h) for h in steps]).T / 2e-5

    assert_close(
        model.contributions(point)[1], differences(lambda p: model.contributions(p)[0]), 2e-4
    )
    assert_close(model.parameters(point)[1], differences(lambda p: model.parameters(p)[0]))
    if (height := model.height(point)).has_hessian:
        bends = differences(lambda p: model.contributions(p)[1].sum(axis=0))
        assert_close(height.derivatives()[1], bends, 1e-4)


def test_zero_inefficiency_is_the_mixture_that_it_says():
    data = draw("partly-efficient", {"n": 300}).data
    estimate = fit("zero-inefficiency", data, formula=FORMULA)
    share, sigma_u, sigma_v = (
        estimate.params[n] for n in ("share_efficient", "sigma_u", "sigma_v")
    )
    errors = errors_of(estimate, data)
    efficient = share * stats.norm.pdf(errors, scale=sigma_v)
    density = efficient + (1 - share) * usual_density(errors, sigma_u, sigma_v)
    assert estimate.loglik == pytest.approx(np.log(density).sum())
    assert_close(estimate.units["probability_efficient"], efficient / density)
    u = np.linspace(0, 4, 8001)[:, None]
    joint = (
        (1 - share) * stats.halfnorm.pdf(u, scale=sigma_u) * stats.norm.pdf(errors + u, 0, sigma_v)
    )
    mean = (efficient + integrate.trapezoid(np.exp(-u) * joint, u, axis=0)) / density
    assert_close(estimate.units["efficiency"], mean, 1e-5)
    beyond = integrate.trapezoid(joint * (u > estimate.units["u_upper"].to_numpy()), u, axis=0)
    assert_close(beyond / density, np.minimum(0.025, 1 - efficient / density), 1e-3)


def test_two_tier_agrees_with_integration_over_both_tiers():
    data = draw("two-sided", {"n": 300}).data
    estimate = fit("two-tier", data, formula=FORMULA)
    sigma_u, sigma_w, sigma_v = (estimate.params[f"sigma_{part}"] for part in "uwv")
    u, errors = np.linspace(0, 8, 8001)[:, None], errors_of(estimate, data)
    given_u = stats.exponnorm.pdf(errors + u, sigma_w / sigma_v, scale=sigma_v)
    joint = stats.expon.pdf(u, scale=sigma_u) * given_u
    density = integrate.trapezoid(joint, u, axis=0)
    assert estimate.loglik == pytest.approx(np.log(density).sum(), abs=1e-2)
    ends = {f"u_{end}": u < estimate.units[f"u_{end}"].to_numpy() for end in ("lower", "upper")}
    means = {
        name: integrate.trapezoid(values * joint, u, axis=0) / density
        for name, values in {"u": u, "efficiency": np.exp(-u), **ends}.items()
    }
    assert_close(estimate.units[["u", "efficiency"]].T, [means["u"], means["efficiency"]], 1e-4)
    assert_close(means["u_lower"], 0.025, 0.01)
    assert_close(means["u_upper"], 0.975, 0.01)
    mirrored = fit("two-tier", data.assign(y=-data["y"]), formula=FORMULA)
    assert_close(mirrored.units["u"], estimate.units["w"], 1e-4)


def test_variance_terms_agree_with_integration_over_a_firms_effect():
    data = varied_panel()
    estimate = fit("true-random-effects", data, **PANEL, **TERMS)
    params, effects = estimate.params, np.linspace(-3, 3, 2001)[:, None]
    scales = (
        np.exp(params[f"log_{name}_Intercept"] + params[f"log_{name}_z1"] * data["z1"].to_numpy())
        for name in ("sigma_u", "sigma_v")
    )
    by_row = pd.DataFrame(usual_density(errors_of(estimate, data) - effects, *scales).T)
    joint = by_row.groupby(data["firm"]).prod() * stats.norm.pdf(effects.T, scale=params["sigma_w"])
    expected = np.log(integrate.trapezoid(joint, effects[:, 0])).sum()
    assert estimate.loglik == pytest.approx(expected, abs=1e-4)


def test_a_firm_keeps_its_class():
    data = draw("latent-classes", {"n": 50, "periods": 4}).data
    estimate = fit("latent-class", data, **PANEL, classes_of="firms")
    params, by_class = estimate.params, []
    for label in ("class1_", "class2_"):
        scales = (max(params[label + name], 1e-9) for name in ("sigma_u", "sigma_v"))
        by_row = pd.Series(usual_density(errors_of(estimate, data, label), *scales))
        by_class.append(by_row.groupby(data["firm"]).prod())
    share = 1 / (1 + math.exp(-params["class1_odds_Intercept"]))
    expected = np.log(share * by_class[0] + (1 - share) * by_class[1]).sum()
    assert estimate.loglik == pytest.approx(expected, abs=1e-2)
    assert (estimate.units["class"].groupby(data["firm"]).nunique() == 1).all()
    assert "firms change class" in fit("latent-class", data, **PANEL).notes[-1]


@pytest.mark.parametrize(
    ("name", "data", "options"),
    [
        ("zero-inefficiency", draw("partly-efficient", {}).data, {"formula": FORMULA}),
        ("two-tier", draw("two-sided", {}).data, {"formula": FORMULA, "sigma_w_terms": "x1"}),
        ("frontier", with_two_instruments(), {"formula": TWO_INPUTS}),
        ("four-component", varied_panel(), PANEL | TERMS | {"sigma_h_terms": "z2"}),
        (
            "latent-class",
            draw("latent-classes", {"n": 50, "periods": 4}).data,
            PANEL | {"classes_of": "firms"},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fits_own_samples_give_its_parameters_back(name, data, options):
    estimate = fit(name, data, **options)
    plan = estimate._planner(estimate, options)
    settings = plan.settings | {"design": plan.design, "parameters": plan.parameters, "copies": 8}
    again = fit(name, draw(plan.dgp, settings).data, **plan.options)
    for parameter, value in estimate.params.items():
        assert not abs(again.params[parameter] - value) > 4 * again.std_errors[parameter], parameter
    assert np.isfinite(list(again.std_errors.values())).mean() > 0.6


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ [x1 + x2 ~ z1]", {}, "too few instruments"),
        (TWO_INPUTS, {"determinants": "z1"}, "use sigma_u_terms"),
        (TWO_INPUTS, {"noise": "t"}, "normal noise"),
        ("y ~ 1", {"monotone": True}, "no input"),
        ("y ~ translog(x1, centered=2)", {}, "centered=True"),
    ],
)
def test_options_that_do_not_go_together_are_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit("frontier", with_two_instruments(), formula=formula, **options)


@pytest.mark.parametrize("method", ["linear", "quadratic"])
def test_a_cost_metafrontier_mirrors_a_production_one_and_touches_its_groups(method):
    data, options = draw("technology-groups", {}).data, {"formula": FORMULA, "group": "group"}
    estimate = fit("metafrontier", data, **options, method=method)
    mirrored = fit("metafrontier", data.assign(y=-data["y"]), **options, method=method, cost=True)
    assert_close(estimate.units, mirrored.units, 1e-5)
    group_errors = np.where(
        data["group"] == 1, *(errors_of(estimate, data, f"group[{g}]_") for g in (1, 2))
    )
    assert_close(estimate.units["technology_gap"], np.exp(errors_of(estimate, data) - group_errors))
    assert estimate.units["technology_gap"].max() == pytest.approx(1)


def test_a_term_that_breaks_homogeneity_is_refused_and_its_remedy_adds_up():
    formula = "log(cost) ~ translog(q, prices(w1, w2, w3)) + period + log(w1):period"
    with pytest.raises(InputError, match=r"log\(w1/w3\):t"):
        fit("frontier", costs(), formula=formula, **COST)
    mended = fit("frontier", costs(), formula=formula.replace("log(w1)", "log(w1/w3)"), **COST)
    assert_close(mended.units[[f"elasticity[w{k}]" for k in (1, 2, 3)]].sum(axis=1), 1)


def test_prices_that_are_ratios_give_the_same_fit_and_a_second_division_is_noted():
    data = costs()
    ratios = data.assign(**{name: data[name] / data["w3"] for name in ("cost", "w1", "w2")})
    in_levels = fit("frontier", data, formula=COST_FORMULA, **COST)
    same = fit("frontier", ratios, formula=COST_FORMULA.replace("w3", "1"), **COST)
    columns = ["efficiency", "returns_to_scale", "tfp_growth", "breaks_curvature"]
    assert_close(same.units[columns], in_levels.units[columns])
    twice = fit("frontier", ratios, formula=COST_FORMULA.replace(", w3", ""), **COST)
    assert "end prices(...) with 1" in twice.notes[0] and "with 1" not in " ".join(in_levels.notes)
    for rows in (None, data[:3]):
        gaps = in_levels.predict(rows, scale="response") - in_levels.predict(rows)
        assert_close(gaps, np.log(data["w3"])[: len(gaps)])


def test_a_cost_frontiers_productivity_is_output_less_inputs():
    data = costs()
    estimate = fit("frontier", data, formula=COST_FORMULA, **COST)
    logs = np.log(data[["q", "cost", "w1", "w2", "w3"]]) @ [1, -1, 0.2, 0.3, 0.5]
    assert_close(estimate.units["tfp_growth"], logs.groupby(data["firm"]).diff(), 0.06)
    assert estimate.statistics["mean_technical_change"] == pytest.approx(0.02, abs=0.003)
    result = simlab.productivity(estimate)
    ends = result.intervals[["tfp_growth_lower", "tfp_growth_upper"]]
    assert_close(ends.mean(axis=1), result.growth["tfp_growth"])


def test_centring_changes_no_result_and_dummies_give_technical_change():
    data = costs()
    uncentred = fit("frontier", data, formula=COST_FORMULA, **COST)
    centred = fit("frontier", data, formula=f"{COST_FORMULA[:-1]}, centered=True)", **COST)
    assert_close(centred.units, uncentred.units, 1e-5)
    assert_close(centred.predict(data[:3]), uncentred.predict()[:3])
    assert centred.params["center(log(q))"] == pytest.approx(uncentred.statistics["elasticity[q]"])
    dummies = fit(
        "frontier", data, formula="log(cost/w3) ~ log(q) + log(w1/w3) + C(period)", **COST
    )
    assert dummies.units["technical_change"][1] == pytest.approx(-dummies.params["C(period)[T.1]"])


@pytest.mark.parametrize(("power", "share"), [(-1.0, 0.0), (2.0, 1.0)])
def test_rows_that_break_curvature_are_counted(power, share):
    # A power mean is quasi-concave just if its power is at most 1.
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(1, 1.5, (100, 2)), columns=["a", "b"])
    data["y"] = (data**power).mean(axis=1) ** (1 / power) * np.exp(rng.normal(0, 1e-4, 100))
    estimate = fit("frontier", data, formula="log(y) ~ translog(a, b)")
    assert estimate.units["breaks_curvature"].mean() == share


@pytest.mark.parametrize("name", ["frontier", "pitt-lee", "true-fixed-effects", "two-tier"])
def test_a_slope_that_monotone_holds_at_zero_leaves_the_fit_without_it(name):
    data = draw(
        "firm-effects", {"n": 40, "beta": [1, 0.5, -0.1], "sigma_u": 0.5, "sigma_h": 0.5}
    ).data
    monotone = fit(name, data, **PANEL, monotone=True)
    without = fit(name, data, **PANEL | {"formula": "y ~ x1"})
    assert monotone.params["x2"] == pytest.approx(0, abs=1e-7)
    assert monotone.loglik == pytest.approx(without.loglik, abs=1e-3)


def test_a_table_groups_its_rows_and_sets_no_unlike_criteria_side_by_side(tmp_path):
    data = costs()
    fits = {
        "all": fit("frontier", data, formula=COST_FORMULA, **COST, sigma_u_terms="period"),
        "part": fit("frontier", data[:150], formula=COST_FORMULA, **COST),
    }
    page = simlab.export_fits(fits, tmp_path).read_text()
    assert re.findall('class="group".*?>(.*?)<', page)[:3] == ["Frontier", "Inefficiency", "Noise"]
    assert "<sub>u</sub>: period" in page and "cannot be compared" in page
    criteria = pd.read_csv(tmp_path / "report/tables/statistics.csv", index_col=0).loc["aic"]
    assert criteria.isna().tolist() == [False, True]
    assert "\nInefficiency:\nlog_sigma_u_Intercept" in repr(fits["all"])


@pytest.mark.parametrize(
    ("name", "key"), [("frontier", "pooled"), ("battese-coelli", "battese_coelli_1992")]
)
def test_productivity_matches_r(name, key):
    case, data = reference("k_tfp_translog_rice")
    formula, r_fit = "log(PROD) ~ translog(AREA, LABOR, NPK, trend(YEARDUM))", case[key]
    estimate = fit(name, data, formula=formula, **RICE)
    assert estimate.loglik == pytest.approx(r_fit["loglik"], abs=1e-4)
    assert (
        estimate.statistics["n_breaking_monotonicity"] == r_fit["n_rows_with_a_negative_elasticity"]
    )
    result, renamed = (
        simlab.productivity(estimate),
        {"scale_effect": "scale_change", "tfp_growth": "tfp_change"},
    )
    for column, means in result.growth.dropna().items():
        expected = r_fit["components"][renamed.get(column, column)]
        by_row = expected.get("all", expected["first5"])
        assert_close(means, expected["mean_by_period"], 1e-4)
        assert_close(estimate.units[column].dropna()[: len(by_row)], by_row, 1e-4)
    assert_close(result.indices["tfp_growth"].iloc[1:] / 100, r_fit["cumulative_tfp_index"], 1e-4)


def test_monotone_matches_the_restricted_maximum():
    case, data = reference("k_monotone_translog_rice")
    columns, maximum = ["PROD", *case["inputs"]], case["restricted_maximum_likelihood"]
    formula = "log(PROD) ~ translog(AREA, LABOR, NPK)"
    estimate = fit("frontier", data[columns] / data[columns].mean(), formula=formula, monotone=True)
    assert estimate.loglik == pytest.approx(maximum["loglik"], abs=1e-4)
    expected = [*maximum["coefficients"].values(), maximum["sigma_u"], maximum["sigma_v"]]
    assert_close(list(estimate.params.values()), expected, 1e-4)


@pytest.mark.parametrize("name", ["one_input", "two_inputs"])
def test_endogenous_inputs_match_the_joint_maximum(name):
    case, data = reference(f"k_endogenous_{name}_rice")
    sides = (" + ".join(case[key]) for key in ("exogenous", "endogenous", "instruments"))
    estimate = fit("frontier", data, formula="log(PROD) ~ {} + [{} ~ {}]".format(*sides))
    assert estimate.loglik == pytest.approx(case["loglik"], abs=1e-4)
    expected = [
        *case["coefficients"].values(),
        case["sigma_u"],
        case["sigma_v"],
        *case["eta"].values(),
    ]
    assert_close(list(estimate.params.values())[: len(expected)], expected, 1e-4)
    errors = list(case["std_errors"].values())
    assert list(estimate.std_errors.values())[:4] == pytest.approx(errors, rel=0.01)
    assert_close(estimate.units["efficiency"][:5], case["first5_efficiencies"], 1e-4)
    p = case["test_of_eta_zero"]["likelihood_ratio_p"]
    assert estimate.p_values["exogeneity"] == pytest.approx(p, rel=1e-3)
    for term, strength in case["first_stage_f"].items():
        assert estimate.statistics[f"first_stage_f[{term}]"] == pytest.approx(strength)


@pytest.mark.parametrize("method", ["linear", "quadratic", "stochastic"])
@pytest.mark.parametrize("name", ["rice", "boundary_dairyspain"])
def test_the_metafrontier_matches_r(name, method):
    case, data = reference(f"k_metafrontier_{name}")
    data["group"] = data["BANRAT"] > 0.5 if name == "rice" else (data["YEAR"] - 93) // 2
    estimate = fit("metafrontier", data, formula=case["formula"], group="group", method=method)
    r_fit = case.get(f"{method}_program", case["stochastic"])
    expected = list(r_fit["coefficients"].values())
    for group_fit in case["groups"].values():
        expected += [
            *group_fit["coefficients"].values(),
            group_fit["sigma_u"],
            group_fit["sigma_v"],
        ]
    assert_close(list(estimate.params.values()), expected, 1e-4)
    gaps = r_fit.get("technology_gap_ratio", {"first5": [1] * 5})
    assert_close(estimate.units["technology_gap"][:5], gaps["first5"], 1e-4)
    assert estimate.p_values["one_frontier"] == pytest.approx(case["pooling_test"]["p"], rel=1e-3)
