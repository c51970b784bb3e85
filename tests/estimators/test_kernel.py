"""Properties that the kernel gives every likelihood."""

import functools
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from examples import CASES, PANEL, built_in, draw
from public_data import CASE_FILES, data_set
from scipy import stats
from simlab.estimators.likelihood_ratio import likelihood_ratio_test

import simlab
from dgp.parts import distributions
from simlab import DataWarning
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression
from simlab.inference.dependence import serial_correlation_test
from simlab.inference.parallel import as_one_task
from simlab.likelihood.fitting import fit_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")

FORMULA = {"formula": "y ~ x1 + x2"}
TRUNCATED = {"distribution": "truncated-normal"}
# Each model's estimator, and the options that it has beside its example's.
MODELS = {
    "half-normal": ("frontier", {}),
    "exponential": ("frontier", {"distribution": "exponential"}),
    "determinants": ("frontier", {"determinants": "x2"}),
    "terms": ("frontier", {"sigma_u_terms": "x2", "sigma_v_terms": "x2"}),
    "Wang and Ho": ("true-fixed-effects", {"scaling": "x2"}),
    **{
        name: (name, {})
        for name in (
            *("pitt-lee", "battese-coelli", "true-fixed-effects", "true-random-effects"),
            *("four-component", "latent-class", "selection-frontier", "pitt-lee-correlated"),
        )
    },
}
EVERY_MODEL = pytest.mark.parametrize("model", MODELS)


def fit(name, data, **options):
    with as_one_task():
        return built_in("simlab.estimators", name).fit(data, **options)


def example(model):
    name, more = MODELS[model]
    process, options, _ = CASES[name]
    return name, draw(*process).data, options | more


@functools.cache
def under_auto(model):
    name, data, options = example(model)
    if name != "selection-frontier":
        options |= {"restricted": "y ~ x1 + x2"}
    data["idle"] = np.random.default_rng(0).normal(size=len(data))
    return fit(name, data, **options | {"formula": "y ~ x1 + x2 + idle"}, inference="auto")


# ---- The maximum


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "larger", "smaller"),
    [
        ("frontier", TRUNCATED, {}),
        ("frontier", TRUNCATED, {"distribution": "exponential"}),
        ("frontier", {"determinants": "z1"}, TRUNCATED),
        ("frontier", {"determinants": "z1", "sigma_u_terms": "z1"}, {"determinants": "z1"}),
        ("frontier", {"determinants": "z1", "sigma_u_terms": "z1"}, {"sigma_u_terms": "z1"}),
        ("frontier", {"scaling": "z1"}, TRUNCATED),
        ("pitt-lee", {"sigma_v_terms": "z1"}, {}),
        ("battese-coelli", TRUNCATED, {}),
    ],
    ids=str,
)
def test_no_fit_is_below_a_model_that_it_contains(name, larger, smaller, seed):
    design = {"n": 20, "periods": 4, "scaling": 0.2 * seed, "noise_df": 4}
    data = draw("firm-effects", design, seed).data
    above, below = (fit(name, data, **PANEL | options) for options in (larger, smaller))
    assert above.status != "not_converged" and above.loglik > below.loglik - 0.02


@pytest.mark.parametrize("seed", range(4))
def test_a_strong_determinant_is_not_lost_to_an_edge(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=200), rng.uniform(size=200)
    u = np.abs(0.2 + z + rng.normal(0, 0.15, 200))
    data = pd.DataFrame({"x": x, "z": z, "y": 1 + 0.5 * x - u + rng.normal(0, 0.1, 200)})
    estimate = fit("frontier", data, formula="y ~ x | z")
    residuals = np.linalg.lstsq(np.c_[np.ones(200), x, z], data["y"])[1][0]
    with_z_as_regressor = -100 * (math.log(2 * math.pi * residuals / 200) + 1)
    assert estimate.loglik > with_z_as_regressor - 0.01
    assert estimate.p_values["no_inefficiency"] < 1e-6


@pytest.mark.parametrize("name", ["true-random-effects", "four-component"])
def test_floors_follow_the_noise_and_not_the_firms_effects(name):
    data = draw("firm-effects", {"n": 60, "sigma_w": 100}).data
    ours, within = (fit(n, data, **PANEL) for n in (name, "true-fixed-effects"))
    for scale in ("sigma_u", "sigma_v"):
        assert ours.params[scale] == pytest.approx(within.params[scale], rel=0.02)


@pytest.mark.parametrize(("size", "is_reported"), [(1.5, True), (0.0, False)])
def test_a_step_in_time_is_reported_only_where_it_is_clear(size, is_reported):
    data = draw("variance-components", {"n": 60, "periods": 6, "sigma_v": 0.2, "sigma_u": 0.1}).data
    u = size * np.abs(np.random.default_rng(0).normal(size=60))[pd.factorize(data["firm"])[0]]
    data["y"] -= u * (data["period"] <= data["period"].median())
    estimate = fit("battese-coelli", data, **PANEL, decay="kumbhakar")
    assert ("a step in time" in estimate.boundary) == is_reported


def test_a_second_maximum_that_the_data_do_not_reject_is_named_and_in_the_intervals():
    path = {"decay": "kumbhakar", "eta": -0.2, "eta2": 0.05}
    data = draw("variance-components", {"n": 500, "periods": 5, "sigma_v": 0.2} | path).data
    estimate = fit("battese-coelli", data, **PANEL, decay="kumbhakar", inference="auto")
    # Release c609f4f ended at the other maximum: 122.57, with these values.
    assert estimate.loglik == pytest.approx(123.32, abs=0.01)
    assert any("another maximum that is only 0.75 lower" in note for note in estimate.notes)
    for name, value in {"sigma_u": 0.552, "eta1": -0.328, "eta2": 0.070}.items():
        low, high = estimate.intervals[name]
        assert low < value < high
        assert estimate.test(f"{name} = {value}").p_value > 0.05


def test_a_maximum_at_which_one_end_of_a_term_has_all_the_inefficiency():
    data = data_set("texas_electric.csv")
    formula = "log(cost) ~ log(output) + log(pfuel) + log(plab)"
    estimate = fit("frontier", data, formula=formula, cost=True, determinants="year + s_fuel")
    # The independent search of benchmarks/maxima reaches 204.07. Another maximum is at 199.36.
    assert estimate.loglik > 204.0
    assert estimate.boundary == ["u without spread"]


def test_model_three_names_a_higher_edge_without_noise():
    data = data_set("texas_electric.csv").query("year < year.min() + 2")
    formula = "log(cost) ~ log(output) + log(pfuel) + log(plab)"
    options = {"formula": formula, "entity": "id", "time": "year", "cost": True}
    notes = fit("pitt-lee-correlated", data, **options).notes
    # The independent search of benchmarks/maxima reaches 33.59, with a little more noise.
    assert "reaches 33.69 or more at sigma_v = 0" in " ".join(notes)


def test_maxima_that_a_release_missed():
    folder = CASE_FILES / "maxima"
    strong = fit("frontier", pd.read_csv(folder / "strong-determinant.csv"), formula="y ~ x | z")
    assert round(strong.loglik, 2) >= 61.72 and strong.intervals["delta_z"][0] > 0.5
    data = pd.read_csv(folder / "large-firm-effects.csv")
    large = fit("true-random-effects", data, **FORMULA, entity="firm")
    results = large.params["sigma_v"], large.statistics["mean_efficiency"]
    assert results == pytest.approx((0.18, 0.84), abs=0.01)


def hard_specifications():
    """Those on which the release c609f4f missed the maximum, and every twentieth of the others."""
    cases = json.loads((CASE_FILES / "maxima" / "real.json").read_text())
    missed = [case for case in cases if case["c609f4f"] < case["at_least"] - 0.1]
    return [*missed, *cases[5::20]]


@pytest.mark.parametrize("case", hard_specifications(), ids=lambda case: case["data"])
def test_maxima_on_real_data(case):
    estimate = fit("frontier", data_set(case["data"]), **case["options"])
    assert estimate.loglik > case["at_least"] - 0.01


# ---- One answer


def assert_same(first, second, names=None):
    """``names`` has the second's name for each number that has another in the first."""
    assert second.loglik == pytest.approx(first.loglik, abs=1e-6)
    for kind in ("params", "std_errors", "intervals", "statistics", "p_values"):
        for name, value in getattr(first, kind).items():
            other = getattr(second, kind)[names(name) if names else name]
            assert other == pytest.approx(value, rel=2e-3, abs=1e-5, nan_ok=True), (kind, name)
    np.testing.assert_allclose(second.units, first.units, atol=1e-4)


@pytest.mark.parametrize("name", ["frontier", "pitt-lee", "battese-coelli"])
@pytest.mark.parametrize("scale", ["sigma_u", "sigma_v"])
def test_a_constant_as_the_only_term_changes_nothing_but_a_name(name, scale):
    data = draw("variance-components", {"n": 30, "sigma_v": 0.7}).data
    plain = fit(name, data, **PANEL, inference="auto")
    spelled = fit(name, data, **PANEL, **{f"{scale}_terms": "1"}, inference="auto")
    assert (spelled.p_values, spelled.loglik) == (plain.p_values, plain.loglik)
    assert spelled.intervals["x1"] == plain.intervals["x1"]
    assert spelled.intervals["mean_efficiency"] == plain.intervals["mean_efficiency"]
    if plain.params[scale]:
        ends = np.exp(spelled.intervals[f"log_{scale}_Intercept"])
        assert ends == pytest.approx(plain.intervals[scale])
    pd.testing.assert_frame_equal(spelled.units, plain.units)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"weights": "same"}),
        (TRUNCATED, {"determinants": "1"}),
        ({"sigma_u_terms": "z1"}, {"scaling": "z1", "distribution": "half-normal"}),
        ({"determinants": "z1"}, {"formula": "y ~ x2 + x1 | z1"}),
    ],
    ids=str,
)
def test_two_spellings_of_one_model_give_one_answer(first, second):
    data = draw("cross-section", {"n": 80, "scaling": [0.1], "sigma_v": 0.3}).data.assign(same=3)
    one, two = (fit("frontier", data, **FORMULA | o, inference="auto") for o in (first, second))
    assert two.loglik == pytest.approx(one.loglik, abs=1e-5)
    assert two.p_values == pytest.approx(one.p_values, rel=1e-3)
    assert two.intervals["x1"] == pytest.approx(one.intervals["x1"], abs=1e-3)
    np.testing.assert_allclose(two.units["efficiency"], one.units["efficiency"], atol=1e-3)


@EVERY_MODEL
@pytest.mark.parametrize("column", ["mu", "eta2", "sigma_x", "effect"])
def test_no_columns_name_changes_a_fit_or_its_samples(model, column):
    name, data, options = example(model)
    original = fit(name, data, **options)
    renamed = {k: v.replace("x1", column) if k == "formula" else v for k, v in options.items()}
    if column in original.params:
        with pytest.raises(simlab.InputError, match="Rename the column"):
            fit(name, data.rename(columns={"x1": column}), **renamed)
        return
    other = fit(name, data.rename(columns={"x1": column}), **renamed)
    assert_same(original, other, lambda key: key.replace("x1", column))
    samples = []
    for estimate, fit_options in ((original, options), (other, renamed)):
        plan = estimate._planner(estimate, fit_options)
        if plan:
            settings = plan.settings | {"design": plan.design, "parameters": plan.parameters}
            samples.append(draw(plan.dgp, settings).data["y"])
    if samples:
        np.testing.assert_allclose(*samples, atol=1e-6)


# ---- One source of uncertainty


@EVERY_MODEL
def test_tests_intervals_and_tables_agree(model):
    estimate = under_auto(model)
    assert estimate == estimate
    for row in estimate._coefficients():
        if math.isnan(row.value) or math.isnan(row.p):
            continue
        low, high = estimate.intervals[row.name]
        assert (row.p < 0.05) == (low > 0 or high < 0), row
        assert estimate.test(f"`{row.name}` = 0").p_value == pytest.approx(row.p)
        assert math.isnan(row.z) or row.z == pytest.approx(row.value / row.error)
    for name in filter(lambda name: name.endswith("x1"), estimate.params):
        low, high = estimate.intervals[name]
        assert estimate.derive(f"2 * {name}")[2:] == pytest.approx((2 * low, 2 * high))
        assert estimate.test(f"{name} = {high}").p_value == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("model", [model for model in MODELS if model != "selection-frontier"])
def test_restricted_is_the_fits_own_test(model):
    estimate = under_auto(model)
    left_out = [f"{name} = 0" for name in estimate.params if name.endswith("idle")]
    assert estimate.p_values["restriction"] == pytest.approx(estimate.test(left_out).p_value)


def test_a_statistic_is_tested_by_its_own_interval():
    data = draw("cross-section", {"n": 300, "scaling": [0.4]}).data
    estimate = fit("frontier", data, **FORMULA, sigma_u_terms="z1", inference="auto")
    low, high = estimate.intervals["marginal_effect[z1]"]
    assert estimate.derive("marginal_effect[z1]")[2:] == (low, high)
    assert estimate.test(f"marginal_effect[z1] = {low}").p_value == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("model", [model for model in MODELS if model != "latent-class"])
def test_copies_of_every_row_add_no_evidence_once_they_are_clustered(model):
    name, data, options = example(model)
    data["idle"] = np.random.default_rng(1).normal(size=len(data))
    data["group"] = data["firm"] if "firm" in data else np.arange(len(data))
    options |= {"formula": "y ~ x1 + x2 + idle", "cluster": "group"}
    if name != "selection-frontier":
        options |= {"restricted": "y ~ x1 + x2"}
    copies = [data.assign(firm=data["group"] + 1000 * k) for k in range(4)]
    once, repeated = (
        fit(name, rows, **options) for rows in (data, pd.concat(copies, ignore_index=True))
    )
    for test in once.p_values.keys() & {"restriction", "no_inefficiency"}:
        sizes = stats.norm.isf(np.clip([once.p_values[test], repeated.p_values[test]], 1e-99, 0.5))
        assert sizes[1] == pytest.approx(sizes[0], rel=0.3, abs=0.02), test


@pytest.mark.parametrize("name", ["pitt-lee", "battese-coelli", "true-random-effects"])
def test_serial_noise_in_a_short_panel_is_noticed_and_a_path_is_not_taken_for_it(name):
    eta = 0.3 if name == "battese-coelli" else 0.0
    data = draw("variance-components", {"n": 100, "periods": 3, "sigma_v": 0.05, "eta": eta}).data
    steps = pd.Series(np.random.default_rng(0).normal(0, 0.2, len(data)))
    serial = data.assign(y=data["y"] + steps.groupby(data["firm"]).cumsum())
    for rows, is_dependent in ((data, False), (serial.sample(frac=1, random_state=0), True)):
        notes = fit(name, rows, **PANEL, inference="auto").notes
        assert any("not independent" in note for note in notes) == is_dependent


def test_the_test_of_serial_correlation_keeps_its_size_under_a_trend_in_the_variance():
    rng, (firm, period) = np.random.default_rng(0), np.divmod(np.arange(400), 4)
    samples = rng.normal(size=(1000, 400)) * np.sqrt(1 + period) + 3 * rng.normal(size=100)[firm]
    p_values = np.array([serial_correlation_test(errors, firm, period) for errors in samples])
    assert 0.025 < np.mean(p_values < 0.05) < 0.075


@pytest.mark.parametrize(
    ("name", "cost"), [("frontier", False), ("frontier", True), ("pitt-lee", False)]
)
def test_clustered_intervals_rest_on_errors_like_those_of_refits_without_each_firm(name, cost):
    data = draw("variance-components", {"n": 25, "periods": 6, "sigma_v": 0.2}).data
    options = PANEL | {"cost": cost, "cluster": "firm"}
    estimate = fit(name, data, **options, inference="profile")
    refits = [fit(name, data[data["firm"] != k], **options).params for k in data["firm"].unique()]
    for slope in ("x1", "x2"):
        jackknife = math.dist([refit[slope] for refit in refits], [estimate.params[slope]] * 25)
        shown = estimate._shown_errors().std_errors()[slope]
        assert abs(shown - jackknife) < abs(estimate.std_errors[slope] - jackknife) / 2


def test_a_joint_test_under_clustering_counts_copies_of_a_row_once():
    data = draw("cross-section", {"n": 150}).data
    data[["a", "b"]] = np.random.default_rng(2).normal(size=(150, 2))
    options = {"formula": "y ~ x1 + x2 + a + b", "distribution": "rayleigh", "inference": "auto"}
    copies = pd.concat([data.assign(firm=data.index)] * 3, ignore_index=True)
    once = fit("frontier", data, **options).test("a = 0, b = 0")
    repeated = fit("frontier", copies, **options, entity="firm").test("a = 0, b = 0")
    assert repeated.statistic == pytest.approx(once.statistic, rel=0.25)


def test_a_likelihood_ratio_that_cannot_be_trusted_says_why():
    data = draw("firm-effects", {"n": 30}).data
    small = fit("frontier", data, formula="y ~ x1")
    with pytest.warns(DataWarning, match="does not contain the other"):
        other = fit("frontier", data, formula="y ~ period + firm")
        assert math.isnan(likelihood_ratio_test(small, other)[0])
    with pytest.warns(DataWarning, match=re.escape("Use its test()")):
        likelihood_ratio_test(small, fit("frontier", data, **FORMULA, cluster="firm"))


# ---- A new distribution


class HalfLogistic(distributions.Distribution):
    def log_density(self, x, shape):
        return math.log(2) - x - 2 * np.log1p(np.exp(-x))

    def upper_quantile(self, log_tail, shape):
        return np.log(2 - np.exp(log_tail)) - log_tail


def test_a_distribution_needs_only_its_density_and_quantiles(monkeypatch):
    monkeypatch.setitem(distributions.DISTRIBUTIONS, "half-logistic", HalfLogistic())
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=2000), stats.halflogistic.rvs(0, 0.3, 2000, random_state=rng)
    data = pd.DataFrame({"x": x, "y": 1 + x - u + rng.normal(0, 0.1, 2000)})
    model = Scaled(Regression(data, "y ~ x"), None, "half-logistic", False)
    estimate = fit_likelihood(model, "hessian", "wald")
    for name, truth in {"Intercept": 1, "x": 1, "sigma_u": 0.3, "sigma_v": 0.1}.items():
        assert abs(estimate.params[name] - truth) < 3 * estimate.std_errors[name]
    assert HalfLogistic().moments(0.0, 0.0) == pytest.approx(stats.halflogistic.stats())


def test_latent_classes_warn_of_many_maxima_only_where_the_data_are_thin():
    def is_warned(data, formula):
        notes = fit("latent-class", data, formula=formula).notes
        return any("many maxima" in note for note in notes)

    assert not is_warned(draw("latent-classes", {"n": 3000}).data, "y ~ x1 + x2")
    assert is_warned(draw("cross-section", {"n": 60}).data, "y ~ x1 * x2")
