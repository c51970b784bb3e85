import numpy as np
import pytest
from designs import BANKS, PAPER, brute_logliks, draw, evaluate, system_of
from scipy import integrate, stats

from simlab.estimators.aps_cost_system.model import APSModel
from simlab.estimators.greene_cost_system import GreeneModel
from simlab.families.cost_systems.copula_tilt import mean_tilt

pytestmark = pytest.mark.filterwarnings("ignore:A share lies outside")


@pytest.mark.parametrize("design", [PAPER[0], PAPER[-1]], ids=["smallest", "largest"])
def test_total_is_within_005_of_brute_force(design):
    sample = draw(1, **design)
    grid = {"step": 0.02} if design["n_inputs"] == 2 else {"step": 0.15, "fine": 3}
    errors = evaluate(sample.data, sample.truth).logliks
    errors -= brute_logliks(sample.data, sample.truth, **grid)
    assert abs(errors.sum()) < 0.05
    assert abs(errors).max() < 0.003


@pytest.mark.parametrize(
    ("design", "grid"),
    [
        ({"copula": "B", "theta": 0.9}, {"step": 0.005}),
        ({"copula": "B", "n_inputs": 3, "theta": [0.6, -0.3]}, {"step": 0.1, "fine": 4}),
        ({"sigma_v": 0.03, "sigma_nu": 0.05}, {"step": 0.01}),
        ({"sigma_nu": 3e-4}, {"step": 0.0005}),
        ({"n_inputs": 3, "rho_nu": 0.995}, {"step": 0.04, "fine": 5}),
        ({"coefficients": {"beta_w1": 0.3, "beta_w1w1": 0.14}, "sigma_xi": 0.6}, {"step": 0.001}),
        (BANKS, {"step": 0.04, "fine": 2}),
        (BANKS | {"sigma_nu": [0.01, 0.004]}, {"step": 0.02, "fine": 3}),
    ],
    ids=["B2", "B3", "little v", "little nu", "thin ridge", "fold", "banks", "banks, little nu"],
)
def test_awkward_integrands_match_brute_force(design, grid):
    sample, kind = draw(2, n=15, **design), design.get("copula", "A")
    expected = brute_logliks(sample.data, sample.truth, kind, **grid)
    np.testing.assert_allclose(
        evaluate(sample.data, sample.truth, kind).logliks, expected, atol=0.004
    )


@pytest.mark.parametrize("c", [0.02, 0.5, 0.82, 0.9999])
def test_the_closed_form_of_m_is_the_conditional_mean(c):
    def integral(function, x):
        def integrand(y):
            return function(y) * np.exp(x * y - y * y / 2 - max(x, 0) ** 2 / 2)

        return integrate.quad(integrand, 0, 20, points=[0.1, 1, max(x, 2)])[0]

    xs = np.array([-12, -6, -4.01, -3.99, -1, 0, 2, 8])
    expected = [
        integral(lambda y: 3 - 4 * stats.norm.cdf(c * y), x) / integral(np.ones_like, x) for x in xs
    ]
    np.testing.assert_allclose(mean_tilt(xs, c), expected, atol=1e-8)


def score_errors(model, point):
    """Each score less its finite difference, in standard deviations of the total score."""
    scores = model.height(point).scores
    spread = np.linalg.norm(scores, axis=0)
    differences = [
        (model.height(point + step).loglik - model.height(point - step).loglik) / 0.002
        for step in np.diag(0.001 / spread)
    ]
    return scores.sum(axis=0) / spread - differences


@pytest.mark.parametrize("size", [0.2, 0.9])
@pytest.mark.parametrize("kind", "AB")
@pytest.mark.parametrize("design", [*PAPER, BANKS], ids=[*map(str, PAPER), "banks"])
def test_scores_match_finite_differences(design, kind, size):
    model = APSModel(system_of(draw(3, n=300, **design).data), kind)
    point = model.start()
    point[-model.n_shares :] = size / model.n_shares
    # Quadrature meets kinks with three inputs (the clipping of k) and with type B. The bound
    # for those holds in most samples, and a smaller one can reach 0.1.
    smooth = design["n_inputs"] == 2 and kind == "A"
    assert abs(score_errors(model, point)).max() < (1e-4 if smooth else 0.02)


@pytest.mark.parametrize("design", PAPER, ids=str)
def test_greene_scores_match_finite_differences(design):
    model = GreeneModel(system_of(draw(3, n=300, **design).data))
    point = model.start()
    point[model.size + 1] = 0.5
    assert abs(score_errors(model, point)).max() < 1e-5
