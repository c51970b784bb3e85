"""The frontiers that are stated in indices, against brute force, differences and their own DGPs."""

import math

import numpy as np
import pandas as pd
import pytest
from examples import PANEL, built_in, draw
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from dgp.parts.distributions import DISTRIBUTIONS
from simlab import DataWarning, InputError
from simlab.families.frontiers import scaling_factors
from simlab.families.frontiers.closed_forms import law_of
from simlab.families.frontiers.firm_rows import FirmRows
from simlab.families.frontiers.firm_term import FirmTerm
from simlab.families.frontiers.latent_classes import LatentClasses
from simlab.families.frontiers.probit import Probit
from simlab.families.frontiers.scaled import Scaled
from simlab.families.frontiers.selection import Selected
from simlab.families.regression import Regression
from simlab.likelihood.fitting import fit_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")
FORMULA = {"formula": "y ~ x1 + x2"}


def fit(name, data, **options):
    return built_in("simlab.estimators", name).fit(data, **options)


def density_of(law, sigma, other):
    shape = math.exp(other)
    if law == "generalized-exponential":
        return stats.exponweib(2, 1, scale=sigma).pdf
    if law == "truncated-skew-laplace":
        size = (1 + shape) / (sigma * (2 * shape + 1))
        return lambda u: size * (2 * np.exp(-u / sigma) - np.exp(-(1 + shape) * u / sigma))
    return {
        "half-normal": lambda: stats.halfnorm(scale=sigma),
        "exponential": lambda: stats.expon(scale=sigma),
        "truncated-normal": lambda: stats.truncnorm(-other / sigma, np.inf, other, sigma),
        "gamma": lambda: stats.gamma(shape, scale=sigma),
        "rayleigh": lambda: stats.rayleigh(scale=sigma),
        "lognormal": lambda: stats.lognorm(sigma, scale=shape),
        "weibull": lambda: stats.weibull_min(shape, scale=sigma),
        "uniform": lambda: stats.uniform(0, math.sqrt(12) * sigma),
    }[law]().pdf


def allowed_second_index(name, wanted):
    """The nearest log shape that a fit allows, or any mu, or 0 if there is neither."""
    distribution = DISTRIBUTIONS[name]
    if distribution.second_parameter == "shape":
        return float(np.clip(wanted, *np.log(distribution.shape_limits)))
    return wanted if distribution.second_parameter else 0.0


def settings_to_recover(name):
    """A shape and a scale at which u is skewed and large enough to be told from the noise.

    The shape is well inside its limits, and is not one from which the search starts.
    """
    distribution = DISTRIBUTIONS[name]
    if distribution.second_parameter != "shape":
        return {}
    lowest, highest = distribution.shape_limits
    log_tail = np.log(np.linspace(0, 1, 2001)[1:-1])
    for shape in (2.0, 3.0, 1.3, 4.0, 0.7, 8.0, 0.4, 13.0, 0.25):
        if 1.25 * lowest < shape < highest / 1.25 and shape not in distribution.first_shapes:
            x = distribution.upper_quantile(log_tail, shape)
            if stats.skew(x) > 0.6:
                return {"shape": shape, "sigma_u": 0.4 / x.std()}
    return {"shape": math.sqrt(lowest * highest)}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@settings(max_examples=12)
@given(st.floats(-4, 3), st.floats(0.05, 1), st.floats(0.3, 1.5), st.floats(-1, 1.5))
def test_a_law_agrees_with_brute_force(name, place, noise, sigma, other):
    law, other = law_of(name), allowed_second_index(name, other)
    mean, variance = (float(np.sum(value)) for value in law.moments(math.log(sigma), other))
    e = place * noise if place < 0 else place * mean
    top = math.sqrt(12) * sigma if name == "uniform" else max(e, 0) + 12 * noise
    t = np.linspace(0, 1, 20_001)[1:]  # u = top t^6 removes a pole at 0
    u, prior = top * t**6, density_of(name, sigma, other)
    terms = prior(u * (1 - 1e-14)) * stats.norm.pdf(e - u, scale=noise) * 6 * top * t**5
    total = integrate.simpson(terms, x=t)
    if total > 1e-9:
        arguments = np.array([e]), np.array([noise]), math.log(sigma), other
        posterior = np.hstack(law.posterior(*arguments, 2))
        assert posterior[0] == pytest.approx(math.log(total), abs=1e-6)
        efficiency, given_e, *ends = np.hstack(law.predict(*arguments, 1.0))
        assert posterior[1] == pytest.approx(given_e, abs=1e-6)
        for ours, values in ((efficiency, np.exp(-u)), (given_e, u)):
            assert ours == pytest.approx(integrate.simpson(terms * values, x=t) / total, abs=1e-6)
        below = integrate.cumulative_trapezoid(terms, t, initial=0) / total
        assert np.interp(ends, u, below) == pytest.approx([0.025, 0.975], abs=0.004)

    log_tail = np.linspace(-60, 0, 20_001)[:-1] + 0.0015
    draws = DISTRIBUTIONS[name].inefficiency(log_tail, sigma, other, math.exp(other))
    assert np.average(draws, weights=np.exp(log_tail)) == pytest.approx(mean, rel=2e-3)
    assert np.average((draws - mean) ** 2, weights=np.exp(log_tail)) == pytest.approx(
        variance, rel=2e-3
    )


@given(st.integers(1, 12), st.floats(-5, 0), st.floats(-6, 1), st.sampled_from([None, 0, 0.3, 2]))
def test_the_integral_over_a_firms_term_agrees_with_brute_force(periods, noise, effect, sigma_h):
    rng, of_rows = np.random.default_rng(periods), (math.exp(noise), 1.0)
    of_firms = None if sigma_h is None else (math.exp(effect), sigma_h)
    e = rng.normal(0, of_rows[0], periods) + np.abs(rng.normal(size=periods)) + 0.1 * bool(sigma_h)
    e += rng.normal(0, math.exp(effect))

    def log_density(values, scales):
        return stats.skewnorm.logpdf(values, scales[1] / scales[0], scale=math.hypot(*scales))

    a = np.linspace(-12, 12, 24_001)
    logs = log_density(e[:, None] - a, of_rows).sum(axis=0)
    logs += log_density(a, of_firms) if of_firms else 0
    firm_rows = FirmRows(e, np.zeros(periods, int), of_rows, of_firms, 1)
    assert firm_rows.logliks[0] == pytest.approx(
        np.logaddexp.reduce(logs) + math.log(1e-3), abs=2e-5
    )


def models():
    data = draw("firm-effects", {"n": 25, "scaling": 0.3, "missing": 0.3}).data
    data["size"], data["weight"] = data["firm"] % 4, 1 + data["period"]

    def rows(**terms):
        return Regression(data, "y ~ x1 + x2", "firm", "period", **terms)

    unequal = rows(sigma_u_terms="size", sigma_v_terms="z1")
    scaling, times = scaling_factors.scaling(rows(z="z1").option_terms["z"]), unequal.panel.times
    by_label = {law: Scaled(unequal, None, law, True) for law in DISTRIBUTIONS}
    by_label["Wang"] = Scaled(
        rows(determinants="z1", weights="weight"), None, "truncated-normal", False
    )
    by_label["scaling"] = Scaled(rows(), None, "gamma", False, scaling)
    by_label["Wang and Ho"] = Scaled(
        rows(), unequal.panel, "truncated-normal", False, scaling, True
    )
    for kind in ("exponential", "quadratic", "kumbhakar"):
        path = scaling_factors.decay(kind, times, times.max())
        by_label[f"{kind} decay"] = Scaled(unequal, unequal.panel, "half-normal", False, path)
    by_label |= {k: FirmTerm(rows(), False, k) for k in ("within", "dummies", "random", "four")}
    by_label["classes"] = LatentClasses(rows(class_terms="z1"), False, 3)
    by_label["determinants"] = Scaled(rows(determinants="z1"), None, "truncated-normal", False)
    path = scaling_factors.decay("exponential", times, times.max())
    by_label["truncated decay"] = Scaled(unequal, unequal.panel, "truncated-normal", True, path)
    by_label["exponential panel"] = Scaled(rows(), unequal.panel, "exponential", True, path)
    chosen = data.assign(d=1.0 * (data["z1"] + data["x1"] > 0))
    return by_label | {"selection": second_step(chosen, "d ~ z1")}


def second_step(data, selection):
    probit = Probit(Regression(data, selection))
    among = np.flatnonzero(data["d"] == 1)
    return Selected(Regression(data.iloc[among], "y ~ x1 + x2"), False, probit, among)


@pytest.mark.parametrize("name", models())
def test_scores_match_differences(name):
    model = models()[name]
    model.fineness = 2
    point = model.start() + np.random.default_rng(0).normal(0, 0.15, len(model.names))
    steps = 1e-5 * np.eye(len(point))
    with np.errstate(all="ignore"):
        for function, derivatives in (
            (model.contributions, model.contributions(point)[1]),
            (model.parameters, model.parameters(point)[1]),
        ):
            changes = [function(point + step)[0] - function(point - step)[0] for step in steps]
            np.testing.assert_allclose(derivatives, np.transpose(changes) / 2e-5, atol=2e-5)


@pytest.mark.parametrize("name", [name for name, model in models().items() if model.is_exact])
@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_exact_gradients_and_hessians_match_differences(name, seed):
    model = models()[name]
    point = model.start() + np.random.default_rng(seed).normal(0, 0.15, len(model.names))
    gradient, hessian = model.height(point).derivatives()
    ahead, behind = (
        [model.height(point + step) for step in size * np.eye(len(point))] for size in (1e-5, -1e-5)
    )
    slopes = [(a.loglik - b.loglik) / 2e-5 for a, b in zip(ahead, behind, strict=True)]
    bends = [
        (a.derivatives()[0] - b.derivatives()[0]) / 2e-5 for a, b in zip(ahead, behind, strict=True)
    ]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(hessian, bends, rtol=1e-5, atol=1e-4)


TERMS = {"sigma_u_terms": "z1", "sigma_v_terms": "z1"}
SLOPES = {"sigma_u_slopes": [0.4], "sigma_v_slopes": [-0.3]}
LASTING = {"n": 500, "periods": 5, "sigma_v": 0.2}
TRUNCATED = {"distribution": "truncated-normal", "mu": 0.3}
DESIGNS = {
    **{
        law: (
            "cross-section",
            {"n": 3000, "distribution": law, "sigma_v": 0.1} | settings_to_recover(law),
            "frontier",
            {"distribution": law},
        )
        for law in list(DISTRIBUTIONS)[3:]
    },
    "variances": ("cross-section", {"n": 2000} | SLOPES, "frontier", TERMS),
    "Wang": (
        "cross-section",
        {"n": 3000, "delta": [0.3]} | SLOPES | TRUNCATED,
        "frontier",
        TERMS | {"determinants": "z1"},
    ),
    "scaling": (
        "cross-section",
        {"n": 2000, "scaling": [0.5]} | TRUNCATED,
        "frontier",
        {"scaling": "z1"},
    ),
    "mols": ("cross-section", {"n": 3000}, "frontier", {"method": "mols"}),
    "classes": ("latent-classes", {"n": 1500}, "latent-class", {"class_terms": "z1"}),
    "selection": (
        "selected-firms",
        {"n": 2000},
        "selection-frontier",
        {"selection": "d ~ z1 + x1"},
    ),
    "within": (
        "firm-effects",
        {"n": 300, "correlation": 0.8, "missing": 0.2},
        "true-fixed-effects",
        PANEL,
    ),
    "Wang and Ho": (
        "firm-effects",
        {"n": 300, "scaling": 0.5, "mu": 0.3},
        "true-fixed-effects",
        PANEL | {"scaling": "z1"},
    ),
    "random": ("firm-effects", {"n": 300, "missing": 0.2}, "true-random-effects", PANEL),
    "four": ("firm-effects", {"n": 500, "sigma_h": 0.5, "missing": 0.2}, "four-component", PANEL),
    "paths": ("firm-effects", {"drift": 0.2, "sigma_u": 0}, "cornwell-schmidt-sickles", PANEL),
    "unequal": (
        "variance-components",
        LASTING | {"sigma_u_slope": 0.4, "sigma_v_slope": 0.2},
        "pitt-lee",
        PANEL | TERMS,
    ),
    **{
        kind: (
            "variance-components",
            LASTING | {"decay": kind, "eta": -0.2, "eta2": 0.05},
            "battese-coelli",
            PANEL | {"decay": kind},
        )
        for kind in ("quadratic", "kumbhakar")
    },
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_truth_is_recovered_in_any_units_and_order_and_as_a_cost(name):
    process, settings, estimator, options = DESIGNS[name]
    sample, options = draw(process, settings), FORMULA | options
    estimate = fit(estimator, sample.data, **options)
    assert estimate.status == "ok", (settings, estimate.notes)
    if any("another maximum" in note for note in estimate.notes):  # the errors then do not hold
        intervals = fit(estimator, sample.data, **options, inference="auto").conf_int(0.0005)
    else:
        intervals = estimate.conf_int(0.0005)
    for parameter, (low, high) in intervals.iterrows():
        assert low < sample.truth[parameter] < high, parameter
    assert estimate.units["efficiency"].corr(sample.latent["efficiency"]) > 0.5

    data = sample.data.sample(frac=1, random_state=0)
    data = data.assign(
        y=7 - 100 * data["y"], x1=data["x1"] / 1000 + 5, z1=data.get("z1", 0) * 30 + 9
    )
    other = fit(estimator, data, **options, cost=True)
    assert other.status == "ok"
    np.testing.assert_allclose(other.units["u"].sort_index() / 100, estimate.units["u"], atol=2e-4)


def test_selections_errors_allow_for_the_probit():
    data = draw("selected-firms", {"n": 1500, "rho": 0.9, "sigma_u": 0.3, "sigma_v": 0.3}).data
    options = FORMULA | {"selection": "d ~ z1 + x1"}
    hessian, robust = (
        fit("selection-frontier", data, **options, covariance=kind)
        for kind in ("hessian", "sandwich")
    )
    assert robust.std_errors == pytest.approx(hessian.std_errors, rel=0.25)
    # The covariance is V1 times the second step's derivative in the probit's coefficients.
    first = [name for name in hessian.params if name.startswith("selection")]
    slopes = np.linalg.solve(
        hessian.covariance.loc[first, first], hessian.covariance.loc[first, "x1"]
    )
    moved = second_step(data, options["selection"])
    moved.propensity = moved.propensity + 1e-3 * data.loc[data["d"] == 1, "x1"].to_numpy()
    change = fit_likelihood(moved, "hessian", "wald").params["x1"] - hessian.params["x1"]
    assert change / 1e-3 == pytest.approx(slopes[2], rel=0.02)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("frontier", {"distribution": "gamma"}),
        ("frontier", {"sigma_v_terms": "x1"}),
        ("true-random-effects", PANEL),
        ("true-fixed-effects", PANEL),
    ],
)
def test_the_wrong_skew_is_a_boundary_with_intervals(estimator, options):
    data = draw("firm-effects", {"n": 40, "sigma_w": 0.1, "sigma_u": 0.5}).data
    estimate = fit(estimator, data, **FORMULA | options, cost=True, inference="auto")
    assert "sigma_u = 0" in estimate.boundary
    assert (estimate.params["sigma_u"], estimate.p_values["no_inefficiency"]) == (0, 1)
    assert (estimate.units["efficiency"] == 1).all()
    assert estimate.intervals["sigma_u"][0] == 0 < estimate.intervals["sigma_u"][1]


def test_prices_make_a_cost_frontier_homogeneous():
    rng = np.random.default_rng(0)
    logs = pd.DataFrame(rng.normal(size=(2000, 4)), columns=["q", "a", "b", "c d"])
    cost = logs @ [0.8, 0.2, 0.3, 0.5] + 0.05 * logs["q"] ** 2 + 0.1 * np.abs(rng.normal(size=2000))
    data = np.exp(logs.assign(cost=cost + rng.normal(0, 0.05, 2000)))
    options = {"formula": "log(cost) ~ translog(q, prices(a, b, `c d`))", "cost": True}
    estimate = fit("frontier", data, **options)
    shares = estimate.units[[f"elasticity[{name}]" for name in ("a", "b", "c d")]]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares.mean(), [0.2, 0.3, 0.5], atol=0.01)
    np.testing.assert_allclose(
        estimate.units["returns_to_scale"], 1 / (0.8 + 0.1 * logs["q"]), 0.05
    )
    low, high = estimate.intervals["returns_to_scale"]
    assert low < estimate.statistics["returns_to_scale"] < high < low + 0.02
    inflated = data.copy()
    inflated[["a", "b", "c d", "cost"]] *= rng.uniform(1, 9, (2000, 1))
    assert fit("frontier", inflated, **options).params == pytest.approx(estimate.params, abs=1e-6)

    assert not estimate.notes
    forgotten = fit("frontier", data, formula=options["formula"])
    assert "set cost" in forgotten.notes[0] and "returns_to_scale" not in forgotten.statistics
    assert "write log(cost)" in fit("frontier", data, formula="cost ~ translog(q)").notes[0]


def test_firms_with_one_row_are_named():
    data = draw("firm-effects", {"n": 30}).data.query("firm != 7 or period == 1")
    assert "only one row: 7." in fit("true-fixed-effects", data, **PANEL).notes[-1]
    with pytest.warns(DataWarning, match="periods: 7. They are left out"):
        assert fit("cornwell-schmidt-sickles", data, **PANEL).model["firms"] == 29


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        ("frontier", {"scaling": "z1", "determinants": "z1"}, "Give one kind"),
        ("frontier", {"sigma_u_terms": "0 + z1"}, "keep its intercept"),
        ("frontier", {"weights": "z1"}, "numbers above 0"),
        ("frontier", {"method": "cols", "sigma_v_terms": "z1"}, "needs a likelihood"),
        ("frontier", {"method": "mols", "distribution": "gamma"}, "half-normal or the exponential"),
        ("frontier", {"formula": "y ~ translog(log(period))"}, "takes the logs itself"),
        ("frontier", {"formula": "y ~ translog(prices(period, firm))"}, "log.cost"),
        ("pitt-lee", PANEL | {"sigma_u_terms": "z1"}, "varies within a firm"),
        ("true-fixed-effects", PANEL | {"scaling": "firm"}, "must vary within firms"),
        ("true-fixed-effects", PANEL | {"formula": "y ~ firm"}, "does not vary within firms"),
        ("cornwell-schmidt-sickles", PANEL | {"formula": "y ~ x1 + period"}, "absorbs period"),
        ("selection-frontier", {"selection": "period ~ z1"}, "1 in some rows"),
    ],
)
def test_bad_options_name_a_remedy(estimator, options, message):
    with pytest.raises(InputError, match=message):
        fit(estimator, draw("firm-effects", {"n": 9, "scaling": 0.1}).data, **FORMULA | options)
