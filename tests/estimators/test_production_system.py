import numpy as np
import pytest
from brute_force import covariance
from public_data import data_set
from scipy import optimize, stats

import simlab
from dgp import InputError, production_system
from dgp.copulas import APSCopula
from dgp.parts.cobb_douglas import allocative_cost
from simlab.estimators.aps_production_system import column_roles, fit
from simlab.estimators.aps_production_system.model import ProductionModel
from simlab.estimators.aps_production_system.system import ProductionSystem
from simlab.families.cost_systems.equations import Labels, Rows


def draw(seed=0, **settings):
    return production_system.simulate(np.random.default_rng(seed), **settings)


@pytest.mark.parametrize(("n_inputs", "kind"), [(2, "A"), (3, "B"), (4, "A")])
def test_likelihood_and_efficiencies_match_integration_over_u(n_inputs, kind):
    data = draw(n=300, n_inputs=n_inputs, copula=kind, mu=0.3).data
    estimate, size = fit(data, copula=kind, clip=True), n_inputs - 1
    p, (y, w, x) = estimate.params, (np.log(data.filter(regex=c).to_numpy()) for c in "ywx")
    beta = np.array([p[f"beta_{j + 1}"] for j in range(n_inputs)])
    mu, theta = ([p[f"{stem}{j + 2}"] for j in range(size)] for stem in ("mu_", "theta_1"))
    e = (x + w)[:, :1] - (x + w)[:, 1:] - np.log(beta[0] / beta[1:]) - mu
    matrix = covariance(p, "e", size)
    scales = np.sqrt(matrix.diagonal())
    rho = (matrix / np.outer(scales, scales))[np.triu_indices(size, 1)]
    k = APSCopula(theta, rho.tolist(), kind).tilt(stats.norm.cdf(e / scales))[:, None]
    u = np.arange(0.0005, 4, 0.001)
    joint = stats.norm.pdf(y - p["alpha"] - x @ beta[:, None] + u, scale=p["sigma_v"])
    of_u = stats.halfnorm(scale=p["sigma_u"])
    joint *= of_u.pdf(u) * (1 + k * (1 - 2 * of_u.cdf(u))) * 0.001
    rest = stats.multivariate_normal.logpdf(e, cov=matrix) + np.log(beta.sum())
    assert estimate.loglik == pytest.approx((np.log(joint.sum(axis=1)) + rest).sum(), abs=2e-3)
    posterior = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(estimate.units["u"], posterior @ u, atol=1e-5)
    np.testing.assert_allclose(estimate.units["efficiency"], posterior @ np.exp(-u), atol=1e-5)


@pytest.mark.parametrize(
    ("n_inputs", "kind", "clip"),
    [(2, "B", False), (3, None, False), (3, "A", False), (4, "A", True)],
)
def test_scores_and_the_parameters_slopes_match_finite_differences(n_inputs, kind, clip):
    data = draw(n=200, n_inputs=n_inputs).data
    rows = Rows(data, column_roles(data, None, None, None), Labels())
    model = ProductionModel(ProductionSystem(rows), kind, clip)
    point = model.start() + 0.02
    point[-1] += 0.6 * clip
    for function, exact in (
        (lambda position: model.contributions(position)[0], model.contributions(point)[1]),
        (lambda position: model.parameters(position)[0], model.parameters(point)[1]),
    ):
        steps = 1e-7 * np.eye(len(point))
        slopes = [(function(point + step) - function(point - step)) / 2e-7 for step in steps]
        np.testing.assert_allclose(np.transpose(slopes), exact, rtol=1e-5, atol=1e-5)


def test_a_large_sample_recovers_the_truth():
    sample = draw(n=10_000, n_inputs=3, beta=[0.5, 0.2, 0.4], mu=[0.5, -0.2], theta=[0.25, -0.1])
    estimate = fit(sample.data, clip=True)
    for name, value in estimate.params.items():
        assert abs(value - sample.truth[name]) < 4 * estimate.std_errors[name], name
    assert estimate.p_values["theta_zero"] < 1e-6
    assert np.corrcoef(estimate.units["u_allocative"], sample.latent["u_allocative"])[0, 1] > 0.99


def test_the_allocative_cost_is_the_excess_over_the_cheapest_mix():
    beta = np.array([0.5, 0.2, 0.4])
    sample = draw(n=1, n_inputs=3, beta=beta.tolist(), mu=0.4)
    w, x = (sample.data.filter(regex=letter).to_numpy()[0] for letter in "wx")

    def cost(moves):
        return w @ (x * np.exp(np.r_[-beta[1:] @ moves / beta[0], moves]))

    excess = np.log(w @ x / optimize.minimize(cost, np.zeros(2)).fun)
    assert sample.latent["u_allocative"][0] == pytest.approx(excess, abs=1e-8)
    assert allocative_cost(beta, np.zeros((1, 2))) == pytest.approx(0)


# From the workbook of Amsler, Prokhorov and Schmidt's steam plants: estimate and standard error.
WORKBOOK = {
    "A": {"alpha": (-2.6912, 0.0528), "beta_1": (0.5093, 0.0235), "beta_2": (0.2576, 0.0123)}
    | {"beta_3": (0.2569, 0.0207), "mu_2": (0.5466, 0.0819), "mu_3": (0.0665, 0.1184)}
    | {"sigma_u**2": (0.1754, 0.0144), "sigma_v**2": (0.0173, 0.0035)}
    | {"sigma_e2**2": (0.2472, 0.0102), "sigma_e3**2": (0.2090, 0.0068)}
    | {"rho_e * sigma_e2 * sigma_e3": (0.1157, 0.0069)}
    | {"theta_12": (-0.2072, 0.0295), "theta_13": (-0.1089, 0.0486)},
    "B": {"alpha": (-2.6668, 0.0537), "beta_1": (0.4987, 0.0233), "beta_2": (0.2626, 0.0120)}
    | {"beta_3": (0.2586, 0.0216), "mu_2": (0.5884, 0.0791), "mu_3": (0.0954, 0.1227)}
    | {"sigma_u**2": (0.1758, 0.0147), "sigma_v**2": (0.0159, 0.0031)}
    | {"sigma_e2**2": (0.2470, 0.0102), "sigma_e3**2": (0.2100, 0.0069)}
    | {"rho_e * sigma_e2 * sigma_e3": (0.1169, 0.0070)}
    | {"theta_12": (-0.3452, 0.0517), "theta_13": (-0.1115, 0.0796)},
}


def test_steam_plants_give_the_published_fits():
    data = np.exp(data_set("aps_steam_estimation_sample.csv").iloc[:, 2:])
    roles = {"outputs": "y", "prices": "p1,p2,p3"}
    assert fit(data, copula="none", **roles).loglik == pytest.approx(-1241.449, abs=1e-3)
    for kind, published in WORKBOOK.items():
        estimate = fit(data, copula=kind, **roles)
        assert any("negative density" in note for note in estimate.notes)
        for expression, (value, error) in published.items():
            assert abs(estimate.derive(expression).estimate - value) < error, expression


def test_an_input_that_lowers_output_is_named():
    data = draw(n=300).data
    estimate = fit(data.assign(y1=data["y1"] * data["x1"] / data["x2"]))
    assert np.isnan(estimate.params["mu_2"])
    assert "does not rise with x2" in estimate.notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(y2=d.y1 + 1), {}, "one output"),
        (lambda d: d, {"inputs": "x1"}, "one input for each price"),
        (lambda d: d.assign(y1=1 / d.y1), {}, "output falls as the inputs grow"),
        (lambda d: d.assign(x2=2 * d.x1), {}, r"log\(x2\).* collinear"),
        (lambda d: np.log(d), {}, "zero or negative"),
    ],
)
def test_bad_data_get_an_error_that_names_the_cause(change, options, message):
    with pytest.raises(InputError, match=message):
        fit(change(draw(n=60).data), **options)


def test_calibration_draws_from_the_fit(tmp_path):
    data = draw(n=200).data.rename(columns={"y1": "steam", "x1": "coal", "x2": "crew"})
    options = {"outputs": "steam", "inputs": "coal,crew", "inference": "wald"}
    run = simlab.calibrate(
        "aps-production-system", data, tmp_path, replications=8, workers=1, **options
    )
    row = run.summary.set_index("parameter").loc["beta_1"]
    assert row["truth"] == fit(data, **options).params["beta_1"]
    assert abs(row["bias"]) < 0.05
