"""Intervals and tests, against textbook results and brute force."""

import math
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from dgp import cross_section, output_distance, variance_components
from simlab import Estimate, InputError
from simlab.estimators import battese_coelli, fe_iv, frontier, pitt_lee, within
from simlab.estimators import output_distance as distance
from simlab.inference import parallel
from simlab.inference.likelihood_ratio import likelihood_ratio_test
from simlab.inference.simulated_test import simulated_p_value

PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")


def firms(seed, **design):
    return cross_section.simulate(np.random.default_rng(seed), **design).data


def panel(seed, **design):
    return variance_components.simulate(np.random.default_rng(seed), **design).data


def loglik(data, intercept, slope, sigma_u, sigma_v):
    errors = data["y"].to_numpy() - intercept - slope * data["x1"].to_numpy()
    return stats.skewnorm.logpdf(errors, -sigma_u / sigma_v, 0, np.hypot(sigma_u, sigma_v)).sum(-1)


def test_a_profile_ends_where_the_likelihood_has_fallen_by_its_critical_value():
    data = firms(0, n=300, beta=[1, 0.5])
    fit = frontier.fit(data, formula="y ~ x1", inference="profile")
    values = list(fit.params.values())
    for index, name in enumerate(fit.params):
        for end in fit.intervals[name]:
            best = optimize.minimize(
                lambda rest, i=index, end=end: -loglik(data, *np.insert(rest, i, end)),
                np.delete(values, index),
                method="Nelder-Mead",
            )
            assert 2 * (fit.loglik + best.fun) == pytest.approx(3.84, abs=0.1), name


def test_the_average_is_the_posterior_on_a_grid():
    data = firms(3, n=150, beta=[1, 0.5], sigma_u=0.5)
    fit = frontier.fit(data, formula="y ~ x1", inference="averaged")
    assert fit.p_values["no_inefficiency"] < 0.05
    angle, scale, level, slope = np.meshgrid(
        (np.arange(40) + 0.5) / 40 * np.pi / 2,
        np.log(data["y"].sub(0.5 * data["x1"]).std()) + np.linspace(-0.25, 0.25, 11),
        (data["y"] - fit.params["x1"] * data["x1"]).mean() + np.linspace(-0.09, 0.09, 11),
        fit.params["x1"] + np.linspace(-0.09, 0.09, 7),
    )
    total = np.exp(scale) / np.sqrt(1 - 2 / np.pi * np.sin(angle) ** 2)
    sigma_u, sigma_v = total * np.sin(angle), total * np.cos(angle)
    intercept = level + sigma_u * math.sqrt(2 / math.pi)
    heights = loglik(data, *(v[..., None] for v in (intercept, slope, sigma_u, sigma_v)))
    weights = angle**2 * np.exp(heights - heights.max())
    for name, values in {"Intercept": intercept, "sigma_u": sigma_u, "sigma_v": sigma_v}.items():
        ends = np.quantile(values, [0.025, 0.975], weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(fit.intervals[name], ends, atol=0.06 * np.ptp(ends))


def test_wrong_skew_leaves_room_for_inefficiency():
    data = firms(1, n=100, sigma_u=0.6, cost=True)
    fit = frontier.fit(data, formula="y ~ x1 + x2", inference="auto")
    assert fit.boundary == ["sigma_u = 0"] and fit.intervals["sigma_u"][0] == 0
    assert 0.1 < fit.intervals["sigma_u"][1] < 1
    assert (fit.units["efficiency_lower"] < 0.95).all() and (fit.units["u_lower"] == 0).all()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0.01, 100))
def test_intervals_follow_the_units_and_not_the_order_of_rows(seed, factor):
    data, options = firms(seed, n=60), {"formula": "y ~ x1 + x2", "inference": "auto"}
    plain = frontier.fit(data, **options).conf_int()
    scaled = frontier.fit(data.assign(y=factor * data["y"]).iloc[::-1], **options).conf_int()
    np.testing.assert_allclose(scaled / factor, plain, atol=2e-3)


def test_the_simulated_test_has_its_size():
    rng = np.random.default_rng(0)
    p = [simulated_p_value(rng.exponential(), lambda g: g.exponential(), "") for _ in range(1000)]
    assert np.mean(np.array(p) <= 0.05) == pytest.approx(0.05, abs=0.02)


def test_the_jackknife_leaves_out_each_firm():
    data = panel(0, n=12, periods=4)
    fit = within.fit(data, **PANEL, inference="auto")
    refits = [within.fit(data[data["firm"] != f], **PANEL).params["x1"] for f in set(data["firm"])]
    error = math.sqrt(11 / 12 * np.sum((np.array(refits) - fit.params["x1"]) ** 2))
    expected = stats.t.interval(0.95, 11, fit.params["x1"], error)
    assert fit.intervals["x1"] == pytest.approx(expected)


def test_anderson_rubin_covers_where_the_instrument_is_all_but_useless():
    rng, hits = np.random.default_rng(0), {"wald": [], "auto": []}
    for _ in range(100):
        z, shock, noise = rng.standard_normal((3, 200))
        w = 0.02 * z + shock
        data = pd.DataFrame({"firm": np.arange(200) // 4, "z": z, "w": w})
        data["y"] = w + shock + 0.1 * noise
        for method, covered in hits.items():
            fit = fe_iv.fit(data, formula="y ~ [w ~ z]", entity="firm", inference=method)
            covered.append(fit.intervals["w"][0] <= 1 <= fit.intervals["w"][1])
    assert np.mean(hits["wald"]) < 0.7 and np.mean(hits["auto"]) > 0.9


def test_auto_clusters_only_where_a_firms_rows_move_together():
    lasting, fresh = (
        frontier.fit(panel(0, n=80, periods=6, sigma_v=0.1, model=m), **PANEL, inference="auto")
        for m in ("I", "II")
    )
    assert "clustering on firm" in lasting.notes[-1] and not fresh.notes
    ratios = [np.ptp(f.intervals["x1"]) / 3.92 / f.std_errors["x1"] for f in (lasting, fresh)]
    assert ratios[0] > 1.6 and ratios[1] == pytest.approx(1, abs=0.05)


def test_clusters_of_one_firm_are_the_sandwich_with_a_factor():
    data = panel(0, n=40, sigma_v=0.2, eta=0.1)
    sandwich = battese_coelli.fit(data, **PANEL, covariance="sandwich")
    clustered = battese_coelli.fit(data, **PANEL, cluster="firm")
    np.testing.assert_allclose(clustered.covariance, sandwich.covariance * 40 / 39)
    reach = stats.t.ppf(0.975, 39) * clustered.std_errors["x1"]
    assert np.ptp(clustered.intervals["x1"]) == pytest.approx(2 * reach)
    with pytest.raises(InputError, match="varies within a firm"):
        pitt_lee.fit(data, **PANEL, cluster="period")


def test_functions_and_tests_of_parameters():
    fit = Estimate({"log(a)": 2.0, "b": 4.0}, covariance=[[0.04, 0.01], [0.01, 0.09]])
    assert fit.derive("log(a) + b")[:2] == pytest.approx((6, math.sqrt(0.15)))
    gradient = np.array([1 / 4, -2 / 16])
    variance = gradient @ fit.covariance @ gradient
    assert fit.derive("log(a) / b").std_error == pytest.approx(math.sqrt(variance))
    assert fit.test("log(a) + b = 5") == pytest.approx((1 / 0.15, 1, stats.chi2.sf(1 / 0.15, 1)))
    gaps = np.array([0.1, 0.5])
    joint = gaps @ np.linalg.solve(fit.covariance, gaps)
    assert fit.test("log(a) = 1.9, b = 3.5")[:2] == pytest.approx((joint, 2))
    for text in ("c + 1", "__import__('os')", "b.real", "b +"):
        with pytest.raises(InputError):
            fit.derive(text)


def test_prediction_of_new_rows_keeps_the_fits_categories():
    data = firms(0).assign(kind=np.tile(list("abcd"), 50))
    fit = frontier.fit(data, formula="y ~ x1 + kind")
    new, p = pd.DataFrame({"x1": [2.0, np.nan], "kind": ["c", "a"]}), fit.params
    expected = [p["Intercept"] + 2 * p["x1"] + p["kind[T.c]"], np.nan]
    np.testing.assert_allclose(fit.predict(new), expected)
    with pytest.raises(InputError, match="never saw"):
        fit.predict(new.assign(kind="z"))


def test_likelihoods_of_other_responses_or_rows_are_not_compared():
    data = firms(0)
    full = frontier.fit(data[1:], formula="y ~ x1 + x2")
    for rows, formula in ((data[:-1], "y ~ x1"), (data[1:], "I(2 * y) ~ x1")):
        with pytest.raises(InputError, match="different responses or used different rows"):
            likelihood_ratio_test(frontier.fit(rows, formula=formula), full)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([25, 60]))
def test_no_fit_ends_below_a_model_that_it_contains(seed, n):
    data = panel(seed, n=n, sigma_v=0.4)
    truncated = {"distribution": "truncated-normal"}
    for smaller, larger in (
        (frontier.fit(data, **PANEL), frontier.fit(data, **PANEL, **truncated)),
        (pitt_lee.fit(data, **PANEL), battese_coelli.fit(data, **PANEL)),
        (pitt_lee.fit(data, **PANEL, **truncated), battese_coelli.fit(data, **PANEL, **truncated)),
    ):
        assert larger.loglik > smaller.loglik - 0.011


def test_an_efficiency_level_that_is_noise_is_called_so():
    options = {"entity": "firm", "time": "period", "instruments": "p2"}
    for sigma_u, noisy in ((0.0, True), (1.0, False)):
        data = output_distance.simulate(
            np.random.default_rng(0), n=43, periods=8, sigma_u=sigma_u
        ).data
        assert any("mostly noise" in note for note in distance.fit(data, **options).notes) == noisy


def test_long_work_moves_to_other_cores_and_keeps_its_order(monkeypatch):
    class Counting(parallel.ProgressListener):
        def progress(self, activity, done, total):
            shown.append(done)

    shown = []
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    for name in ("LONG_SECONDS", "PARALLEL_SECONDS"):
        monkeypatch.setattr(parallel, name, 0)
    with parallel.watched_by(Counting()):
        numbers, places = zip(
            *parallel.map_tasks(lambda k: (k, os.getpid()), range(6), ""), strict=True
        )
    assert numbers == tuple(range(6)) and shown == [1, 2, 3, 4, 5, 6]
    assert places[0] == os.getpid() != places[-1]
