"""The guards against a model that is slightly wrong: robust tests, t noise and mean efficiency."""

import numpy as np
import pandas as pd
import pytest
from examples import PANEL, draw
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import simlab
from simlab.families.frontiers.robust_skew import p_value_of_skew
from simlab.report.fit_answer import fit_answer

FORMULA = "y ~ x1 + x2"


def firms(seed, n=500, sigma_u=0.4, on_u=0.0, on_noise=0.0, on_frontier=0.0, df=None):
    rng = np.random.default_rng(seed)
    x1, x2, z = rng.standard_normal((3, n))
    noise = rng.standard_normal(n) if df is None else rng.standard_t(df, n) * (1 - 2 / df) ** 0.5
    u = sigma_u * np.exp(on_u * z) * np.abs(rng.standard_normal(n))
    y = 1 + 0.5 * x1 + 0.3 * x2 + on_frontier * z + 0.2 * np.exp(on_noise * z) * noise - u
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z": z})


def quick_fit(data, **options):
    return simlab.fit("frontier", data, formula=FORMULA, inference="wald", **options)


def test_heavy_tails_fool_the_usual_test_and_not_the_robust_one():
    fits = [quick_fit(firms(seed, sigma_u=0, df=3)) for seed in range(200)]
    rejected = pd.DataFrame([fit.p_values for fit in fits]) <= 0.05
    assert rejected["no_inefficiency"].mean() > 0.25
    assert rejected["no_inefficiency_robust"].mean() < 0.09
    is_fooled = rejected["no_inefficiency"] & ~rejected["no_inefficiency_robust"]
    has_note = [any("but the robust one does not" in note for note in fit.notes) for fit in fits]
    assert has_note == is_fooled.tolist()
    assert "only if the noise is as the model assumes" in " ".join(
        fit_answer(fits[is_fooled.idxmax()])
    )
    assert "No test can tell skewed noise from inefficiency" in " ".join(str(fits[0]).split())


@pytest.mark.parametrize("cost", [False, True])
def test_the_robust_test_finds_real_inefficiency_on_its_own_side(cost):
    data = firms(0, df=5)
    p = quick_fit(data, cost=cost).p_values["no_inefficiency_robust"]
    assert p > 0.95 if cost else p < 0.05


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_the_test_of_skew_ignores_units_and_order_and_mirrors(seed, scale, shift):
    errors = np.random.default_rng(seed).standard_t(4, 80)
    p = p_value_of_skew(errors, None, None)
    assert p_value_of_skew(scale * (errors[::-1] + shift), None, None) == pytest.approx(p, abs=1e-8)
    assert p_value_of_skew(-errors, None, None) == pytest.approx(1 - p)


def test_copies_of_a_row_in_one_cluster_add_no_evidence_of_skew():
    errors = np.random.default_rng(0).gamma(8, size=60)
    clustered = p_value_of_skew(np.repeat(errors, 5), None, np.repeat(np.arange(60), 5))
    assert clustered == pytest.approx(p_value_of_skew(errors, None, None))


@pytest.mark.parametrize("wrong", [{"on_noise": 0.4}, {"on_frontier": 0.05}])
def test_a_term_that_moves_something_else_is_no_finding(wrong):
    fits = [quick_fit(firms(seed, **wrong), sigma_u_terms="z") for seed in range(40)]
    rejected = pd.DataFrame([fit.p_values for fit in fits]) <= 0.05
    assert rejected["no_effect[z]"].mean() > 0.35
    assert rejected["no_effect_robust[z]"].mean() < 0.15
    fooled = fits[(rejected["no_effect[z]"] & ~rejected["no_effect_robust[z]"]).idxmax()]
    assert any("do not report it as a finding" in note for note in fooled.notes)
    assert "log_sigma_u_z" not in " ".join(fit_answer(fooled))


@pytest.mark.parametrize("option", ["sigma_u_terms", "determinants", "scaling"])
def test_a_real_effect_on_inefficiency_survives_in_any_units(option):
    data = firms(0, n=1500, on_u=0.4)
    fit = quick_fit(data, **{option: "z"})
    other = quick_fit(data[::-1].assign(y=data["y"] * 100, z=data["z"] * 1000), **{option: "z"})
    p = fit.p_values["no_effect_robust[z]"]
    assert p < 0.01
    assert np.log(other.p_values["no_effect_robust[z]"]) == pytest.approx(np.log(p), abs=0.1)
    assert ("often misses a real effect" in " ".join(str(fit).split())) == (
        option != "sigma_u_terms"
    )


def brute_force(params, residuals, law):
    """A firm's density, and its mean of exp(-u), with t noise whose SD is sigma_v."""
    df = params["noise_df"]
    noise = stats.t(df, scale=params["sigma_v"] * np.sqrt(1 - 2 / df))
    u = np.linspace(0, 15 * params["sigma_u"], 1501)
    joint = law(scale=params["sigma_u"]).pdf(u) * noise.pdf(np.add.outer(u, residuals)).prod(axis=1)
    density = integrate.simpson(joint, x=u)
    return density, integrate.simpson(joint * np.exp(-u), x=u) / density


@pytest.mark.parametrize(
    ("name", "distribution", "law"),
    [
        ("frontier", "half-normal", stats.halfnorm),
        ("frontier", "exponential", stats.expon),
        ("pitt-lee", "half-normal", stats.halfnorm),
    ],
)
def test_t_noise_has_the_likelihood_and_the_maximum_of_brute_force(name, distribution, law):
    design = {"n": 50, "periods": 4, "sigma_v": 0.25, "noise_df": 3}
    data = draw("variance-components", design).data
    fit = simlab.fit(name, data, **PANEL, distribution=distribution, noise="t", inference="wald")
    groups = data["firm"] if name == "pitt-lee" else data.index

    def by_firm(params):
        fitted = params["Intercept"] + params["x1"] * data["x1"] + params["x2"] * data["x2"]
        rows = (data["y"] - fitted).groupby(groups)
        return np.array([brute_force(params, residuals.to_numpy(), law) for _, residuals in rows])

    densities, efficiencies = by_firm(fit.params).T
    assert fit.status == "ok"
    assert fit.loglik == pytest.approx(np.log(densities).sum(), abs=2e-3)
    assert fit.units["efficiency"].groupby(groups).first().to_numpy() == pytest.approx(
        efficiencies, abs=1e-3
    )
    for key in ("x1", "sigma_u", "sigma_v", "noise_df"):
        step = 0.01 * fit.std_errors[key]
        ahead, behind = (
            np.log(by_firm(dict(fit.params) | {key: fit.params[key] + move})[:, 0]).sum()
            for move in (step, -step)
        )
        assert abs(ahead - behind) / 0.02 < 0.05, key  # the slope, for each standard error


def test_t_noise_is_never_below_normal_noise():
    for seed in range(5):
        data = firms(seed, n=150)
        assert quick_fit(data, noise="t").loglik > quick_fit(data).loglik - 5e-3


def test_mean_efficiency_has_an_interval_that_covers():
    covered = []
    for seed in range(60):
        sample = draw("cross-section", {"n": 150}, seed)
        fit = simlab.fit("frontier", sample.data, formula=FORMULA)
        low, high = fit.intervals["mean_efficiency"]
        assert 0 < low < fit.statistics["mean_efficiency"] <= high <= 1
        covered.append(low <= sample.truth["mean_efficiency"] <= high and high - low < 0.4)
    assert np.mean(covered) > 0.85
    assert "Were it exponential" in " ".join(str(fit).split())


def test_an_unbounded_interval_is_disclosed():
    data = draw("cross-section", {"n": 200, "distribution": "exponential"}).data
    fit = simlab.fit("frontier", data, formula=FORMULA, distribution="truncated-normal")
    assert fit.intervals["mu"][0] == -np.inf
    assert any("unbounded for" in note and "mu" in note for note in fit.notes)


def test_one_technology_gives_no_evidence_of_two_classes_and_two_do():
    one = simlab.fit("latent-class", firms(0, n=200), formula=FORMULA)
    two = simlab.fit("latent-class", draw("latent-classes", {"n": 300}).data, formula=FORMULA)
    assert two.p_values["one_class_fewer"] < 0.01 < 0.05 < one.p_values["one_class_fewer"]
    for fit in (one, two):
        assert any("no clear evidence of 2 classes" in note for note in fit.notes) == (fit is one)
