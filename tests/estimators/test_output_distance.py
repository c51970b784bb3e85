import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from public_data import data_set
from references import reference

import simlab
from dgp.output_distance import simulate
from dgp.parts import distance_translog
from dgp.parts.productivity import COMPONENTS
from simlab import DataWarning, InputError, plots
from simlab.estimators import fe_iv, output_distance

PANEL = {"entity": "firm", "time": "period"}


def draw(seed=0, **settings):
    return simulate(np.random.default_rng(seed), **settings)


def with_shares(data):
    columns = {"shares": "s", "revenue_shares": "r"}
    return {option: list(data.filter(regex=rf"^{s}\d")) for option, s in columns.items()}


def test_fe_iv_matches_plm():
    case, data = reference("d_fe2sls_empluk")
    formula = (
        "log(emp) ~ [log(wage) ~ lag(log(wage)) + lag(log(wage),2)] + log(capital)+log(output)"
    )
    expected = {"cluster": case["std_errors"]}
    expected["classical"] = case["other_params"]["classical_std_errors"]
    for covariance, errors in expected.items():
        fit = fe_iv.fit(data, formula=formula, entity="firm", time="year", covariance=covariance)
        for name, value in case["coefficients"].items():
            assert fit.params[name] == pytest.approx(value, abs=1e-9)
            assert fit.std_errors[name] == pytest.approx(errors[name], abs=1e-9)
    assert fit.n_obs == case["n_obs"] == fit.units["residual"].count()


@pytest.mark.parametrize("time_terms", ["none", "linear", "quadratic", "fourier"])
def test_fe_iv_equals_2sls_with_dummies(time_terms):
    data = draw().data.drop(index=[3, 50, 51]).assign(m=lambda d: np.log(d.y2 / d.y1))
    fit = fe_iv.fit(data, formula="log(y1) ~ x1 + [m ~ p2 + s1]", time_terms=time_terms, **PANEL)
    t, dummies = data["period"].to_numpy(), pd.get_dummies(data["firm"]).to_numpy(float)
    trends = {"none": [], "linear": [t], "quadratic": [t, t**2]}
    trends["fourier"] = [np.sin(6 * t / 38), np.cos(6 * t / 38)]
    exogenous = np.hstack(
        [data[["x1"]], dummies, *(dummies * c[:, None] for c in trends[time_terms])]
    )
    x, z = np.c_[data["m"], exogenous], np.c_[data[["p2", "s1"]], exogenous]
    solver = np.linalg.pinv(z @ np.linalg.lstsq(z, x)[0])
    residuals = np.log(data["y1"]).to_numpy() - x @ solver @ np.log(data["y1"])
    assert fit.params["m"] == pytest.approx(solver[0] @ np.log(data["y1"]), abs=1e-8)
    assert fit.std_errors["m"] == pytest.approx(np.linalg.norm(solver[0] * residuals @ dummies))
    first = np.linalg.pinv(z)
    parts = first[:2] * (x[:, 0] - z @ first @ x[:, 0]) @ dummies
    slopes = first[:2] @ x[:, 0]
    robust_f = slopes @ np.linalg.solve(parts @ parts.T, slopes) / 2
    assert fit.statistics["first_stage[m]"] == pytest.approx(robust_f)


def test_lags_follow_the_calendar():
    data = draw().data.drop(index=[3, 50]).sample(frac=1, random_state=0)

    def lagged(frame, k):
        earlier = frame[["firm", "period", "z"]].assign(period=frame["period"] + k)
        return data.merge(earlier, on=["firm", "period"])

    start = data.assign(z=data["p2"])
    by_hand = {"lag(p2, 2)": lagged(start, 2), "lag(lag(p2))": lagged(lagged(start, 1), 1)}
    for lag, merged in by_hand.items():
        fit = fe_iv.fit(data, formula=f"y1 ~ [y2 ~ {lag}]", **PANEL)
        expected = fe_iv.fit(merged, formula="y1 ~ [y2 ~ z]", **PANEL)
        assert (fit.n_obs, fit.params) == (expected.n_obs, pytest.approx(expected.params))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y1 ~ [y2 + x1 ~ p2]", "2 are needed, for y2, x1"),
        ("y1 ~ x1 + [y2 ~ x1]", "too few instruments"),
        ("y1 ~ y2 + [y2 ~ p2]", "both endogenous and exogenous"),
        ("y1 ~ x1:y2 + [y2:x1 ~ p2]", "both endogenous and exogenous"),
        ("y1 ~ [y2 ~ y1]", "both endogenous and exogenous"),
        ("y1 ~ lag(C(period))", "not one number"),
        ("y1 ~ y2 | p2", "square brackets"),
        ("y1 ~ x1:[y2 ~ p2]", "one term"),
        ("y1 ~ [y2 ~ p3]", "formula: no column 'p3'"),
        ("y1 ~ [y2 ~ firm]", "firm does not vary within firms"),
        ("y1 ~ [y2 ~ lag(p2, -1)]", "whole number"),
        ("y1 ~ [y2 ~ lag(p2, 50)]", "enough periods"),
    ],
)
def test_fe_iv_refuses(formula, message):
    with pytest.raises(InputError, match=message):
        fe_iv.fit(draw().data, formula=formula, **PANEL)


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_without_noise_components_add_up_to_divisia_growth(seed, m, k, shares):
    sample = draw(seed, periods=20, n_outputs=m, n_inputs=k, sigma_v=0)
    options = with_shares(sample.data) if shares else {}
    fit = output_distance.fit(sample.data, instruments="none", **PANEL, **options)
    assert fit.params == pytest.approx({n: sample.truth[n] for n in fit.params}, abs=1e-7)
    units = fit.units.dropna()
    np.testing.assert_allclose(
        units.filter(COMPONENTS).sum(axis=1), units["tfp_growth"], atol=1e-12
    )
    np.testing.assert_allclose(units["tfp_growth"], units["divisia_growth"], atol=1e-7)
    truth = sample.latent["efficiency"]
    best = truth.groupby(sample.data["period"]).transform("max")
    np.testing.assert_allclose(fit.units["efficiency"], truth / best, atol=1e-6)
    if shares:
        changes = np.log(sample.data.filter(regex=r"^[xy]\d")).groupby(sample.data["firm"]).diff()
        weights = sample.data.filter(regex=r"^[rs]\d").rolling(2).mean() * np.repeat(
            [1, -1], [m, k]
        )
        tornqvist = (changes * weights.to_numpy()).sum(axis=1)
        np.testing.assert_allclose(units["divisia_growth"], tornqvist[units.index], atol=1e-10)


def test_regularity_agrees_with_differences_in_levels():
    rng = np.random.default_rng(0)
    coefficients = np.r_[0.3, 0.3, -0.4, -0.4, 0, rng.normal(0, 0.25, 15)]
    coefficients[[5, 10]] = 0.5
    logs = rng.normal(0, 0.8, (200, 5))

    def distance(levels):
        values = np.c_[np.log(levels[:, 1:3] / levels[:, :1]), np.log(levels[:, 3:]), np.zeros(200)]
        return levels[:, 0] * np.exp(distance_translog.terms(values) @ coefficients)

    def slopes(function, levels):
        steps = 1e-4 * np.eye(5)
        return np.stack([function(levels + s) - function(levels - s) for s in steps], 1) / 2e-4

    gradient = slopes(distance, np.exp(logs))
    hessian = slopes(lambda levels: slopes(distance, levels), np.exp(logs))
    along = gradient[:, [4, 3]] * [1, -1]
    expected = [
        (gradient[:, :3] < 0).any(axis=1),
        (gradient[:, 3:] > 0).any(axis=1),
        np.linalg.eigvalsh(hessian[:, 1:3, 1:3])[:, 0] < 0,
        np.einsum("ij,ijk,ik->i", along, hessian[:, 3:, 3:], along) < 0,
    ]
    values = np.c_[logs[:, 1:3] - logs[:, :1], logs[:, 3:], np.zeros(200)]
    breaches = distance_translog.OutputDistance(coefficients, values, 3).breaches()
    for ours, by_differences in zip(breaches.values(), expected, strict=True):
        assert 0 < by_differences.mean() < 1
        np.testing.assert_array_equal(ours, by_differences)


def test_only_outside_instruments_remove_the_bias():
    sample = draw(n=200)
    fits = {
        i: output_distance.fit(sample.data, instruments=i, **PANEL)
        for i in ("none", "lagged", "p2")
    }
    z = {i: (fit.params["beta_y2"] - 0.5) / fit.std_errors["beta_y2"] for i, fit in fits.items()}
    assert z["none"] > 10 and z["lagged"] < -2 and abs(z["p2"]) < 3
    assert fits["p2"].units["efficiency"].corr(sample.latent["efficiency"], "spearman") > 0.9


def test_selection_and_serial_correlation_are_detected():
    def p_values(data):
        return output_distance.fit(data, instruments="p2", **PANEL).p_values

    data = draw(n=100).data
    assert min(p_values(data).values()) > 0.01
    assert p_values(draw(n=100, serial_correlation=0.3).data)["no_serial_correlation"] < 1e-6
    entering = (data["period"] > 1) & ~data["firm"].duplicated()
    data.loc[entering, ["y1", "y2"]] *= 1.1  # firms enter after a lucky shock
    assert p_values(data)["no_selection"] < 0.001
    assert "no_selection" not in p_values(draw(balanced=True).data)


def test_short_firms_are_named_and_never_set_the_frontier():
    data = draw().data.query("firm != 2 or period <= 4").copy()
    data.loc[data["firm"] == 2, ["y1", "y2"]] *= 100
    with pytest.warns(DataWarning, match="fewer than 4 usable periods: 2. .* other instruments"):
        fit = output_distance.fit(data, **PANEL)
    others = output_distance.fit(data.query("firm != 2"), **PANEL)
    pd.testing.assert_frame_equal(fit.units.dropna(how="all"), others.units)
    with pytest.raises(InputError, match=r"7 of 7 firms .* Add periods"):
        output_distance.fit(data.query("period <= 4"), **PANEL)


def test_productivity_by_group_and_its_plots():
    data = draw().data.assign(size=lambda d: np.where(d["firm"] <= 7, "old", "new"))
    fit = output_distance.fit(data, instruments="p2", group="size", **PANEL, **with_shares(data))
    result = simlab.productivity(fit, data["period"], data["size"], weights=data["x1"])
    rows = (data["period"] == 30) & (data["size"] == "new")
    expected = np.average(fit.units["scale_effect"][rows], weights=data["x1"][rows])
    assert result.growth.loc[("new", 30), "scale_effect"] == pytest.approx(expected)
    indices = result.indices / 100
    np.testing.assert_allclose(indices.filter(COMPONENTS).prod(axis=1), indices["tfp_growth"])
    assert (result.indices.loc[("new", 5)] == 100).all()
    old = fit.units["tfp_growth"][data["size"] == "old"].mean()
    assert fit.statistics["mean_tfp_growth[old]"] == pytest.approx(old)
    drawn = plots.indices_over_time(result, "old").axes[0].lines[-2].get_ydata()
    np.testing.assert_array_equal(drawn, result.indices.loc["old", "tfp_growth"])


def test_real_panels_with_one_output_and_two():
    farms = data_set("dairyspain.csv")
    columns = {"outputs": "MILK", "inputs": "COWS,LAND,LABOR,FEED"}
    fit = output_distance.fit(farms, entity="FARM", time="YEAR", **columns)
    assert 0.7 < fit.statistics["mean_returns_to_scale"] < 1.3
    banks = data_set("banks00_07.csv")
    with pytest.warns(DataWarning, match="usable periods"):
        fit = output_distance.fit(banks, entity="id", time="year", outputs="Y2,Y1", inputs="TC")
    assert fit.units.groupby(banks["year"])["efficiency"].max().eq(1).all()


@pytest.mark.parametrize("instruments", ["lagged", "p2"])
def test_units_of_measurement_do_not_matter(instruments):
    data = draw().data
    rescaled = data.assign(y2=data["y2"] * 1e3, x1=data["x1"] / 50, p2=data["p2"] * 9 + 4)
    first, second = (
        output_distance.fit(d, instruments=instruments, **PANEL) for d in (data, rescaled)
    )
    pd.testing.assert_frame_equal(first.units, second.units, atol=1e-7)
