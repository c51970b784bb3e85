import tracemalloc
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from designs import BANKS, draw, evaluate, pieces, system_of
from scipy import stats

from simlab.estimators import aps_cost_system, greene_cost_system
from simlab.estimators.aps_cost_system.four_step import solve_deviations
from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.aps_cost_system.simulator import Simulator
from simlab.numerics import deconvolution

pytestmark = pytest.mark.filterwarnings("ignore:A share lies outside")


def model_and_point(kind, n_inputs, n, draws=None):
    system = system_of(draw(0, n=n, n_inputs=n_inputs, copula=kind).data)
    simulator = draws and Simulator(system.shares[:, 1:], draws, np.random.default_rng(0))
    model = APSModel(system, kind, simulator)
    point = model.start()
    point[model.size + 1], point[-model.n_shares :] = 0.8, 0.9 / model.n_shares
    return model, point


@pytest.mark.parametrize("kind", "AB")
@pytest.mark.parametrize("n_inputs", [2, 3])
def test_simulation_approaches_quadrature_as_draws_grow(kind, n_inputs):
    def logliks(draws):
        model, point = model_and_point(kind, n_inputs, 30, draws)
        return model.firm_scores(*model.split(point))[0]

    errors = [np.median(abs(logliks(draws) - logliks(None))) for draws in (200, 2000, 20_000)]
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 0.004


@pytest.mark.parametrize(("kind", "n_inputs"), [("A", 3), ("B", 2)])
def test_simulated_scores_match_finite_differences(kind, n_inputs):
    model, point = model_and_point(kind, n_inputs, 40, 500)
    steps = 1e-6 * np.eye(len(point))
    slopes = [
        (model.height(point + s).loglik - model.height(point - s).loglik) / 2e-6 for s in steps
    ]
    np.testing.assert_allclose(model.height(point).scores.sum(axis=0), slopes, rtol=1e-4, atol=2e-3)


def test_simulation_memory_does_not_grow_with_firms():
    def peak(n):
        model, point = model_and_point("A", 2, n, 4000)
        tracemalloc.start()
        model.height(point)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(200) < 1.3 * peak(40)


def test_the_simulated_fit_agrees_with_quadrature_where_there_is_noise():
    data = draw(5, n=200, sigma_u=0.6, sigma_nu=0.08, sigma_xi=0.8, theta=0.1).data
    exact = aps_cost_system.fit(data, test_theta=False)
    simulated = aps_cost_system.fit(data, method="simulated", draws=1000, test_theta=False)
    assert simulated.status != "not_converged"
    assert 0 < abs(simulated.statistics["simulation_error"]) < 1
    for name in ("beta_y1", "beta_w1", "beta_w1w1", "sigma_u"):
        assert abs(simulated.params[name] - exact.params[name]) < 0.3 * exact.std_errors[name]


@pytest.mark.parametrize(
    "design",
    [{"copula": "B", "theta": 0.9, "sigma_nu": 0.04}, {"n_inputs": 3, "sigma_nu": 0.04}],
    ids=str,
)
def test_posterior_means_match_brute_force(design):
    data, kind = draw(7, n=600, sigma_u=0.5, **design).data, design.get("copula", "A")
    estimate = aps_cost_system.fit(data, copula=kind, test_theta=False)
    values = dict(estimate.params)
    values["rho_nu"] = np.clip(values.get("rho_nu", 0), -0.9995, 0.9995)
    values["sigma_nu2"] = max(values["sigma_nu2"], 7e-4)
    frontier, optimal, residuals = pieces(data, values)
    axis = np.arange(-6, 6, 0.002 if len(residuals) == 2 else 0.03)
    for firm in range(5):
        errors = residuals[0, firm], residuals[1:, firm]
        joint, xi, g, u = brute_force.posterior(
            *errors, optimal[firm], frontier.ww, values, kind, axis
        )
        joint /= joint.sum()
        expected = {
            "efficiency": np.exp(-g) @ joint @ np.exp(-u),
            "u_technical": (joint @ u).sum(),
            "u_allocative": (g @ joint).sum(),
            "xi2": (xi[:, 0] @ joint).sum(),
        }
        assert dict(estimate.units.loc[firm, list(expected)]) == pytest.approx(expected, abs=1e-3)


def test_deconvolution_shrinks_as_the_normal_posterior_does():
    observed = np.random.default_rng(0).normal(0, np.hypot(1, 0.4), 20_000)
    grid, values = deconvolution.density(observed, 0.4)
    assert abs(values - stats.norm.pdf(grid)).max() < 0.05  # the kernel flattens the top
    modes, central = deconvolution.conditional_modes(observed, 0.4), abs(observed) < 2
    assert np.polyfit(observed[central], modes[central], 1)[0] == pytest.approx(1 / 1.16, abs=0.04)


def test_solving_for_xi_inverts_h_and_flags_shares_past_a_fold():
    sample = draw(0, n=200, n_inputs=3, sigma_nu=0)
    frontier, optimal, residuals = pieces(sample.data, sample.truth)
    eta = residuals[1:].T.copy()
    eta[0] = [-0.6, 0.3]
    xi, unsolved = solve_deviations(frontier, optimal, eta)
    assert np.flatnonzero(unsolved).tolist() == [0]
    np.testing.assert_allclose(xi[1:], sample.latent[["xi2", "xi3"]][1:], atol=1e-5)


def test_the_four_steps_track_the_posterior_means():
    data = draw(1, n_inputs=3, sigma_u=0.5).data
    exact, steps = (
        aps_cost_system.fit(data, inefficiency=predictor, test_theta=False).units
        for predictor in ("posterior", "four-step")
    )
    assert exact.corrwith(steps).min() > 0.97


@pytest.mark.parametrize("fit", [aps_cost_system.fit, greene_cost_system.fit])
def test_averages_by_group(fit):
    data = draw(1, n=200, sigma_u=0.5).data.assign(size=["large", "small"] * 100)
    estimate = fit(data, group="size")
    assert estimate.statistics["mean_u[large]"] == pytest.approx(estimate.units["u"][::2].mean())
    assert estimate.statistics["mean_efficiency"] == pytest.approx(
        estimate.units["efficiency"].mean()
    )


def test_the_test_of_theta_has_its_size_and_power():
    def p_values(theta, count):
        samples = (draw(s, n=400, sigma_u=0.8, theta=theta, draws="random") for s in range(count))
        return [aps_cost_system.fit(sample.data).p_values["theta_zero"] for sample in samples]

    assert stats.kstest(p_values(0, 150), "uniform").pvalue > 0.001
    assert max(p_values(0.5, 5)) < 0.05


def test_banks_converge_and_their_irregular_firms_are_reported():
    whole = draw(1, n=5000, **BANKS)
    rows = [*range(250), whole.data["s1"].idxmin()]  # with one firm near a pole of h
    sample = replace(whole, data=whole.data.loc[rows])
    estimate = aps_cost_system.fit(sample.data, test_theta=False)
    assert estimate.status != "not_converged"
    assert estimate.loglik > evaluate(sample.data, sample.truth).logliks.sum()
    frontier, optimal, _ = pieces(sample.data, estimate.params)
    hessians = frontier.ww + optimal[:, :, None] * (optimal[:, None, :] - np.eye(3))
    count = (np.linalg.eigvalsh(hessians)[:, -1] > 1e-12).sum()
    assert any(f"not concave in prices at {count} of" in note for note in estimate.notes)
