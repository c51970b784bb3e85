"""Likelihoods that users write as a Model: fits, errors, calibration and studies."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from examples import draw
from scipy import integrate, optimize, special, stats

import simlab
from simlab import InputError

LAPLACE = ROOT / "tests" / "user_code" / "laplace.py"
LaplaceFrontier = runpy.run_path(str(LAPLACE))["LaplaceFrontier"]

pytestmark = [
    pytest.mark.filterwarnings("ignore::simlab.DataWarning"),
    pytest.mark.usefixtures("blank_pictures"),
]


class Logistic(simlab.Model):
    parameters = {"scale": "positive"}

    def logpdf(self, y, xb, scale):
        return stats.logistic.logpdf(y, xb, scale)

    def draw(self, rng, xb, scale):
        return rng.logistic(xb, scale)


class HalfNormal(simlab.Model):
    parameters = {"sigma_u": "nonnegative", "sigma_v": "positive"}

    def logpdf(self, y, xb, sigma_u, sigma_v):
        return stats.skewnorm.logpdf(y, -sigma_u / sigma_v, xb, np.hypot(sigma_u, sigma_v))


class Poisson(simlab.Model):
    def logpdf(self, y, xb):
        return y * xb - np.exp(xb) - special.gammaln(y + 1)

    def derivatives(self, y, xb):
        return {"xb": y - np.exp(xb)}

    def posterior(self, y, xb):
        return {"rate": np.exp(xb)}


def logistic_sample(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    y = 1 + 0.5 * x + rng.logistic(0, 0.4 * np.exp(0.3 * z))
    return pd.DataFrame({"y": y, "x": x, "z": z, "firm": np.arange(n) // 5})


def test_a_log_density_alone_gives_the_maximum_and_its_errors():
    data = logistic_sample()
    fit = simlab.fit(Logistic, data, formula="y ~ x", scale_terms="z")

    def minus_loglik(p):
        centre, scale = p[0] + p[1] * data["x"], np.exp(p[2] + p[3] * data["z"])
        return -stats.logistic.logpdf(data["y"], centre, scale).sum()

    top = optimize.minimize(minus_loglik, np.zeros(4), method="Nelder-Mead", tol=1e-9)
    steps = 1e-3 * np.eye(4)
    hessian = [
        [
            sum(s * t * minus_loglik(top.x + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    assert list(fit.params) == ["Intercept", "x", "log_scale_Intercept", "log_scale_z"]
    assert fit.loglik == pytest.approx(-top.fun, abs=1e-6)
    assert list(fit.params.values()) == pytest.approx(top.x, abs=1e-4)
    assert list(fit.std_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert pickle.loads(pickle.dumps(fit)).test("log_scale_z = 0") == fit.test("log_scale_z = 0")


@pytest.mark.parametrize("options", [{}, {"sigma_u_terms": "x1"}, {"cluster": "firm"}], ids=str)
def test_a_users_half_normal_is_the_built_in(options):
    data = draw("firm-effects", {"n": 50, "sigma_u": 0.6}).data
    built_in, users = (
        simlab.fit(model, data, formula="y ~ x1 + x2", restricted="y ~ x2", **options, **WALD)
        for model in ("frontier", HalfNormal)
    )
    assert users.params == pytest.approx(built_in.params, abs=1e-4)
    assert users.std_errors == pytest.approx(built_in.std_errors, rel=1e-3)
    assert users.p_values["restriction"] == pytest.approx(
        built_in.p_values["restriction"], rel=0.02
    )


WALD = {"inference": "wald"}


def test_a_nonnegative_parameter_may_end_at_zero():
    data = draw("cross-section", {"cost": True}).data
    fit = simlab.fit(HalfNormal, data, formula="y ~ x1 + x2")
    assert (fit.params["sigma_u"], fit.boundary) == (0, ["sigma_u = 0"])
    assert fit.test("sigma_u = 0").p_value == 1
    assert fit.intervals["sigma_u"][0] == 0 < fit.intervals["sigma_u"][1]


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_units_of_the_data_do_not_matter(factor):
    data = logistic_sample()
    unscaled, scaled = (
        simlab.fit(Logistic, rows, formula="y ~ x")
        for rows in (data, data.assign(y=factor * data["y"]))
    )
    for name, value in unscaled.params.items():
        assert scaled.params[name] / factor == pytest.approx(value, rel=1e-5)
        assert np.divide(scaled.intervals[name], factor) == pytest.approx(
            unscaled.intervals[name], 1e-3
        )


def test_a_count_model_with_derivatives_and_predictions():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(200), rng.normal(size=200)]
    data = pd.DataFrame({"x": x[:, 1], "y": rng.poisson(np.exp(x @ [3, 0.5]))})
    fit = simlab.fit(Poisson, data, formula="y ~ x")
    rate = fit.units["rate"].to_numpy()
    np.testing.assert_allclose(data["y"] @ x, rate @ x, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv((x.T * rate) @ x), rtol=1e-4)
    assert fit.statistics["mean_rate"] == pytest.approx(data["y"].mean())


def variant(**changes):
    return type("Mine", (Logistic,), changes)


def fails(self, y, xb, scale):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (type("Mine", (simlab.Model,), {}), "no log density"),
        (variant(parameters={"scale": "postive"}), "positive"),
        (variant(parameters=["scale"]), "must map names to ranges"),
        (variant(parameters={"xb": "real"}), "Rename it"),
        (variant(parameters={"size": "positive"}), r"def logpdf\(self, y, xb, size\)"),
        (variant(__init__=lambda self, k: None), "without arguments"),
        (variant(logpdf=lambda self, y, xb, scale: 1.0), "not their sum"),
        (variant(logpdf=lambda self, y, xb, scale: None), "gave None"),
        (variant(logpdf=lambda self, y, xb, scale: np.log(-scale)), "not finite at any start"),
        (variant(logpdf=lambda self, y, xb, scale: -((y - xb) ** 2)), "not depend on scale"),
        (variant(logpdf=lambda self, y, xb, scale: y if scale > 0 else xb), "is an array"),
        (variant(logpdf=fails), r"failed at line \d+: KeyError"),
        (variant(derivatives=lambda self, y, xb, scale: {"xb": y - xb}), "is wrong in xb"),
        (variant(derivatives=lambda self, y, xb, scale: {"scal": y}), "no parameter"),
        (variant(start=lambda self, y, xb: {"scale": -1}), "strictly between 0 and inf"),
        (variant(posterior=lambda self, y, xb, scale: y), "a dict of names"),
    ],
)
def test_a_bad_model_is_told_its_fault(model, message):
    with pytest.raises(InputError, match=message):
        simlab.fit(model, logistic_sample(60), formula="y ~ x")


def test_a_likelihood_without_a_top_is_not_called_a_maximum():
    endless = variant(logpdf=lambda self, y, xb, scale: -(((y - xb) / scale) ** 2))
    fit = simlab.fit(endless, logistic_sample(60), formula="y ~ x")
    assert fit.status != "ok" and fit.notes


@pytest.mark.parametrize(("sigma_u", "sigma_v"), [(0.4, 0.1), (0.2, 0.2), (0.05, 0.3)])
def test_the_tutorials_density_is_the_convolution(sigma_u, sigma_v):
    u, errors = np.linspace(0, 12, 240_001), np.array([-1.0, -0.2, 0.0, 0.3])
    terms = stats.laplace.pdf(errors[:, None] + u, 0, sigma_v) * stats.expon.pdf(u, 0, sigma_u)
    ours = LaplaceFrontier().logpdf(errors, 0.0, sigma_u, sigma_v)
    np.testing.assert_allclose(ours, np.log(integrate.simpson(terms, x=u)), atol=1e-6)


def test_the_tutorial_shows_the_model_that_is_tested():
    text = LAPLACE.read_text()
    assert text in (ROOT / "docs" / "tutorials" / "your-model.md").read_text()
    assert len([line for line in text.splitlines() if line]) <= 20


STUDY = """
replications = 6
[dgp]
name = "laplace.py:LaplaceFrontier"
n = 1000
sigma_u = 0.4
sigma_v = 0.1
[[estimators]]
name = "laplace.py:LaplaceFrontier"
formula = "y ~ x1 + x2"
"""


def test_a_model_is_a_studys_dgp_and_estimator_on_two_workers(project):
    Path("laplace.toml").write_text(STUDY)
    run = simlab.run("laplace.toml", out="run", workers=2)
    summary = run.summary.set_index("parameter")
    truth = {"Intercept": 1, "x1": 0.25, "x2": 0.75, "sigma_u": 0.4, "sigma_v": 0.1}
    assert summary["truth"].to_dict() == truth and (run.fits["n_used"] == 6).all()
    assert (summary["bias"].abs() < 0.025).all()


def test_a_model_that_draws_is_calibrated_against_its_own_samples(project, cli):
    data = logistic_sample(150).rename(columns={"x": "scale size"})
    data.to_csv("rows.csv", index=False)
    options = ("--formula", "y ~ `scale size`", "--sigma-v-terms", "z", "--reps", 2, "--out", "out")
    status, out, err = cli("calibrate", "laplace.py:LaplaceFrontier", "rows.csv", *options)
    assert status == 0, err
    assert "model SD" in out and "log_sigma_v_z" in out
