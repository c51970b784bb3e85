import full_program
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from public_data import data_set
from references import reference
from scipy import integrate, stats

import simlab
from dgp.input_distance import simulate
from dgp.parts.productivity import COMPONENTS, Steps, input_oriented
from simlab import InputError, plots
from simlab.estimators import input_distance, smooth_coefficient
from simlab.estimators.input_distance.second_step import CentredFrontier, second_step
from simlab.families.distance_functions import Quantities, check_data
from simlab.numerics.smoothing import constraints, kernel
from simlab.numerics.smoothing.smoother import Design, Smoother

PANEL = {"entity": "firm", "time": "period", "environment": "z1"}
QUICK = PANEL | {"bandwidths": [6.0, 2.0], "bootstrap": "none"}


def draw(seed=0, **settings):
    return simulate(np.random.default_rng(seed), **({"n": 25, "periods": 8} | settings))


def arrays(data):
    outputs, inputs = (np.log(data.filter(regex=rf"^{c}\d")).to_numpy() for c in "yx")
    x = np.c_[np.ones(len(data)), outputs, inputs[:, 1:] - inputs[:, :1]]
    return -inputs[:, 0], x, data[["z1", "period"]].to_numpy(float)


@pytest.mark.parametrize("method", ["constant", "linear"])
@pytest.mark.parametrize("count", [1, 2])
def test_smoother_matches_np(method, count):
    case, data = reference(f"e_smoothcoef_local_{method}_{count}z_rice")
    np_figures = case["other_params"]
    points = list(map(list, zip(*np_figures["evaluation_points"].values(), strict=True)))
    widths = list(np_figures["bandwidths"].values())
    fit = smooth_coefficient.fit(
        data, formula=case["formula"], method=f"local-{method}", bandwidths=widths, at=points
    )
    expected = dict(case["coefficients"])
    for variable, slopes in np_figures.get("derivatives_from_weighted_lm", {}).items():
        expected |= {f"d_{name}_d_{variable}": values for name, values in slopes.items()}
    for name, values in expected.items():
        ours = [fit.statistics[f"{name.replace('(Intercept)', 'Intercept')}{p}"] for p in points]
        assert ours == pytest.approx(values, abs=1e-8)
    means = list(np_figures["mean_coefficients_over_sample"].values())
    assert list(fit.params.values()) == pytest.approx(means, abs=1e-8)
    assert list(fit.units["fitted"][:5]) == pytest.approx(np_figures["first5_fitted"], abs=1e-8)
    assert fit.statistics["mse"] == pytest.approx(np_figures["in_sample_mse"], abs=1e-8)


@pytest.mark.parametrize("form", ["factored", "with an outlier", "dense", "streamed"])
def test_every_form_of_the_kernel_gives_weighted_least_squares(form, monkeypatch):
    rng = np.random.default_rng(0)
    x, z, y = np.c_[np.ones(200), rng.normal(5, 1, 200)], rng.normal(size=(200, 1)), rng.random(200)
    z[0] = 6.2 if form == "with an outlier" else 0.0
    if form in ("dense", "streamed"):
        monkeypatch.setattr(kernel, "MAX_RANK", 1)
    if form == "streamed":
        monkeypatch.setattr(kernel, "KEPT_ENTRIES", 0)
        monkeypatch.setattr(kernel, "BLOCK_ENTRIES", 5000)
    smoother = Smoother(Design(x, ["1", "x"], z, ["z"], pd.RangeIndex(200)), np.array([0.8]))
    exact = len(smoother._kernel._exact)
    assert {"factored": exact == 0, "with an outlier": 0 < exact < 9}.get(form, exact == 200)
    weights = full_program.smoother_weights(x, z, 0.8)
    np.testing.assert_allclose(smoother.coefficients(y), weights @ y, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(smoother.mean_weights(), weights.mean(axis=0).T, atol=1e-7)


def test_cross_validation_leaves_one_out_and_finds_its_minimum():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80), "z": rng.uniform(0, 6, 80)})
    data["y"] = np.sin(data["z"]) * data["x"] + rng.normal(0, 0.3, 80)
    fit = smooth_coefficient.fit(data, formula="y ~ x", environment="z")
    x, y, z = np.c_[np.ones(80), data["x"]], data["y"].to_numpy(), data["z"].to_numpy()

    def criterion(width):
        errors = []
        for i in range(80):
            root = np.exp(-(((z - z[i]) / width) ** 2) / 4) * (np.arange(80) != i)
            local = np.c_[x, x * (z - z[i])[:, None]] * root[:, None]
            errors.append(y[i] - x[i] @ np.linalg.lstsq(local, y * root)[0][:2])
        return np.mean(np.square(errors))

    best = fit.statistics["bandwidth_z"]
    assert fit.statistics["cross_validation"] == pytest.approx(criterion(best))
    assert criterion(best) < min(criterion(best * factor) for factor in (0.5, 0.9, 1.1, 2))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.01, -0.05]))
def test_weights_are_those_of_the_full_program(seed, beta_2):
    data = draw(seed, beta_2=beta_2).data
    units, (y, x, z) = input_distance.fit(data, **QUICK).units, arrays(data)
    assert units.filter(regex=r"^gamma_\d$").max(axis=None) <= 1e-8
    assert units.filter(regex=r"^beta_\d$").min(axis=None) >= -1e-8
    rows = full_program.smoother_weights(x, z, [6.0, 2.0]) * y
    signed = np.vstack([*-rows[:, 1:5], *rows[:, 5:], -rows[:, 5:].sum(axis=1)])
    weights = full_program.solve(signed, np.repeat([0.0, -1.0], [7 * len(y), len(y)]))
    np.testing.assert_allclose(units["weight"], weights, atol=1e-9)
    np.testing.assert_allclose(units["beta_2"], rows[:, 5] @ weights, atol=1e-8)
    parts = units.dropna()
    np.testing.assert_allclose(
        parts.filter(COMPONENTS).sum(axis=1), parts["tfp_growth"], atol=1e-12
    )


def test_second_step_against_integration_and_differences():
    data, rng = draw(n=6).data, np.random.default_rng(1)
    panel = Quantities(data, "firm", "period", check_data(data, **PANEL)).panel
    residuals, z = rng.normal(size=len(data)), rng.normal(size=(len(data), 2))
    model, point = CentredFrontier(residuals, (z, "ab"), panel), np.array([0.3, -0.2, 0.4, -0.5])
    *eta, sigma_u, sigma_v = model.parameters(point)[0]
    g = np.exp(z @ eta)
    errors, u = residuals - np.sqrt(2 / np.pi) * sigma_u * g, np.linspace(0, 10, 4001)
    densities = panel.sums(stats.norm.logpdf(errors[:, None] + np.outer(g, u), 0, sigma_v))
    masses = integrate.simpson(np.exp(densities) * stats.halfnorm.pdf(u, 0, sigma_u), x=u)
    loglik = model.height(point).loglik + model.constant
    assert loglik == pytest.approx(np.log(masses).sum(), abs=1e-7)
    gradient, hessian = model.height(point).derivatives()
    pairs = [(model.height(point + s), model.height(point - s)) for s in 1e-5 * np.eye(4)]
    slopes = [(a.loglik - b.loglik) / 2e-5 for a, b in pairs]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    np.testing.assert_allclose(model.contributions(point)[1].sum(axis=0), slopes, atol=1e-6)
    bends = [(a.derivatives()[0] - b.derivatives()[0]) / 2e-5 for a, b in pairs]
    np.testing.assert_allclose(hessian, bends, atol=1e-5)


@given(st.integers(0, 1000))
def test_components_miss_divisia_growth_only_at_third_order(seed):
    rng = np.random.default_rng(seed)
    loadings, eta = rng.normal(0, 0.3, (2, 4)), rng.normal(0, 0.3, 2)
    start, direction = rng.normal(size=(2, 5))

    def gap(step):
        z, x = np.split(np.array([start, start + step * direction]), [2], axis=1)
        x, u = np.c_[np.ones(2), x], 0.2 * np.exp(z @ eta)
        coefficients = [0, -0.5, -0.5, 0.4] + 0.1 * np.sin(z @ loadings)
        shifts = (0.1 * np.cos(z @ loadings) * x) @ loadings.T
        first = u - (coefficients * x).sum(axis=1)
        logs, beta = (x[:, 1:3], np.c_[first, first + x[:, 3]]), coefficients[:, 3]
        slopes = coefficients[:, 1:3], np.c_[1 - beta, beta], shifts
        growth = input_oriented(Steps(np.array([-1, 0])), logs, slopes, z, u, eta)
        return abs(growth["tfp_growth"][1] - growth["divisia_growth"][1])

    assert gap(1e-3) < 1e-9 * np.abs(direction).sum() ** 3 + 1e-14


def test_a_technology_linear_in_the_environment_is_recovered_exactly():
    data = draw().data
    _, x, z = arrays(data)
    x[:, 1:] -= x[:, 1:].mean(axis=0)
    slopes = np.array([-13, -0.2, -0.2, -0.5, -0.1, 0.1, 0.2, 0.3])
    drift = np.outer([0.002, 0.001], np.r_[10, np.resize([1, -1], 7)])
    exact = np.exp(-((slopes + z @ drift) * x).sum(axis=1))
    data[["x1", "x2", "x3", "x4"]] = data.filter(regex="^x").mul(exact / data["x1"], axis=0)
    fit = input_distance.fit(data, **QUICK)
    units = fit.units.dropna()
    assert (fit.status, fit.params["sigma_u"]) == ("boundary", 0)
    np.testing.assert_allclose(units["d_gamma_1_d_z1"], 0.002, atol=1e-8)
    np.testing.assert_allclose(units["d_beta_1_d_period"], -0.001, atol=1e-8)
    np.testing.assert_allclose(units["tfp_growth"], units["divisia_growth"], atol=1e-7)
    assert units["environment_effect"].abs().mean() > 0.01


def test_a_second_step_that_runs_off_is_a_boundary():
    data, rng = draw().data, np.random.default_rng(0)
    panel = Quantities(data, "firm", "period", check_data(data, **PANEL)).panel
    environment = data[["z1", "period"]].to_numpy(float), ["z1", "period"]
    steps = [second_step(rng.normal(size=len(data)), environment, panel, False) for _ in range(60)]
    run_off = [step.fit for step in steps if np.isnan(step.fit.std_errors["sigma_v"])]
    assert "boundary" in {step.status for step in run_off}
    assert "ok" not in {step.status for step in run_off}
    assert {name for step in run_off for name in step.boundary} == {"sigma_u = 0"}


def test_accuracy_and_summaries_at_the_papers_size():
    sample = simulate(np.random.default_rng(0))
    fit = input_distance.fit(sample.data, **QUICK | {"bootstrap": "by-firm", "draws": 19})
    assert (fit.n_obs, fit.p_values) == (1493, {"constant_coefficients": 0.05})
    for name, value in fit.params.items():
        assert abs(value - sample.truth[name]) < 3.5 * fit.std_errors[name], name
    assert fit.units["efficiency"].corr(sample.latent["efficiency"], "spearman") > 0.9
    # Without eta E[u | z], technical change would be too high by all of efficiency change.
    error = fit.statistics["mean_technical_change"] - sample.truth["mean_technical_change"]
    assert abs(error) < sample.truth["mean_efficiency_change"] / 2
    table, free = simlab.coefficient_summary(fit), fit.units["beta_2_unconstrained"]
    assert table.loc[free.name, "share_wrong_sign"] == (free < 0).mean() > 0
    assert table.loc["d_beta_3_d_z1", "q3"] == fit.units["d_beta_3_d_z1"].quantile(0.75)
    points, heights = plots.coefficient_densities(fit).axes[5].lines[0].get_data()
    assert points.min() >= 0 and np.trapezoid(heights, points) == pytest.approx(1, abs=0.03)


def test_only_the_bootstrap_by_firm_survives_lasting_inefficiency():
    null = {"n": 40, "variation": 0, "beta_2": 0.1, "eta": [0, 0], "sigma_u": 0.6, "sigma_v": 0.05}
    options = QUICK | {"bandwidths": [2.0, 50.0], "constrained": False, "draws": 39}
    rates = {}
    for bootstrap in ("by-firm", "as-printed"):
        samples = (draw(seed, **null).data for seed in range(40))
        fits = (input_distance.fit(data, **options | {"bootstrap": bootstrap}) for data in samples)
        rates[bootstrap] = np.mean([fit.p_values["constant_coefficients"] <= 0.1 for fit in fits])
    assert rates["by-firm"] < 0.25 < rates["as-printed"]


def test_messages_name_the_cause(monkeypatch):
    data = draw().data
    with pytest.raises(InputError, match=r"singular at row 7: .*z1 6.* Widen"):
        input_distance.fit(data.assign(z1=data["z1"].mask(data.index == 7, 1e3)), **QUICK)
    with pytest.raises(InputError, match="one for each of z1, period"):
        input_distance.fit(data, **QUICK | {"bandwidths": 1.0})
    with pytest.raises(InputError, match="two periods each"):
        input_distance.fit(data.assign(firm=data.index), **QUICK)
    centred = data.assign(x1=data["x1"] / np.exp(np.log(data["x1"]).mean()), y3=data["y3"] ** -0.1)
    centred = centred.assign(y1=1 / data["y1"], y2=1 / data["y2"], y4=1 / data["y4"])
    notes = " ".join(input_distance.fit(centred, **QUICK).notes)
    assert "cannot be met with proper weights" in notes and "<= 0 for y" in notes
    monkeypatch.setattr(constraints, "MAX_ROUNDS", 1)
    with pytest.raises(InputError, match=r"no weights .*gamma_\d <= 0 for y\d .* widen"):
        input_distance.fit(centred, **QUICK)


def test_time_may_be_listed_in_the_environment():
    data, listed = draw().data, {"environment": "period,z1", "bandwidths": [2.0, 6.0]}
    assert (
        input_distance.fit(data, **QUICK | listed).params
        == input_distance.fit(data, **QUICK).params
    )


def test_real_panel_with_one_output():
    farms = data_set("riceProdPhil.csv")
    columns = {"outputs": "PROD", "inputs": "AREA,LABOR,NPK", "environment": "AGE"}
    fit = input_distance.fit(farms, entity="FMERCODE", time="YEARDUM", draws=19, **columns)
    assert fit.status == "ok" and fit.statistics["share_wrong_sign[beta_1]"] > 0
    assert fit.units.filter(regex=r"^beta_\d$").min(axis=None) >= -1e-8


def test_constraints_are_met_at_a_nearly_singular_row():
    banks = data_set("banks00_07.csv")[:1098]
    options = {"outputs": "Y1,Y2", "inputs": "TC", "environment": "LLP", "bootstrap": "none"}
    fit = input_distance.fit(
        banks, entity="id", time="year", bandwidths=[1436.868, 0.91557], **options
    )
    assert fit.units[["gamma_1", "gamma_2"]].max(axis=None) <= 1e-8
