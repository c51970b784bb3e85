import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dgp import InputError
from dgp.copulas import APSCopula, theta_limit
from dgp.draws import uniform

seeds = st.integers(0, 2**32)
fractions = st.floats(-1, 1)


@st.composite
def copulas(draw, max_rho=0.8):
    kind, size = draw(st.sampled_from("AB")), draw(fractions)
    if draw(st.booleans()):
        return APSCopula([size * theta_limit(kind)], kind=kind)
    rho, split = draw(fractions) * max_rho, draw(fractions)
    theta = size * theta_limit(kind, rho) * np.array([split, 1 - abs(split)])
    return APSCopula(theta.tolist(), rho, kind)


def sample(copula, seed, n=2**15):
    points = uniform(np.random.default_rng(seed), n, len(copula.theta) + 1, method="sobol")
    return copula.inverse_rosenblatt(points)


@given(copulas(), seeds)
def test_rosenblatt_round_trip(copula, seed):
    zeta = np.random.default_rng(seed).uniform(1e-4, 1 - 1e-4, (200, len(copula.theta) + 1))
    np.testing.assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(zeta)), zeta, atol=1e-9)


@given(copulas(max_rho=0.5), seeds)
def test_margins_are_uniform(copula, seed):
    first, *others = (stats.kstest(c, "uniform").statistic for c in sample(copula, seed).T)
    assert max(others) < 0.003
    # Clipping bends the first margin of APS-3 a little.
    assert first < (0.01 if copula.rho else 0.003)


@given(st.sampled_from("AB"), fractions, seeds)
def test_correlations_are_the_papers(kind, size, seed):
    theta = size * theta_limit(kind)
    first, second = sample(APSCopula([theta], kind=kind), seed).T
    distance, factor = (
        ((second - 0.5) ** 2, 2 / 15**0.5) if kind == "A" else (abs(second - 0.5), 1 / 3)
    )
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0, abs=0.002)
    assert np.corrcoef(first, distance)[0, 1] == pytest.approx(factor * theta, abs=0.002)


@given(copulas(), seeds)
def test_density_is_the_jacobian_of_the_rosenblatt_transform(copula, seed):
    size = len(copula.theta) + 1
    omega = np.random.default_rng(seed).uniform(0.05, 0.95, (50, size))
    slopes = [
        (copula.rosenblatt(omega + step) - copula.rosenblatt(omega - step))[:, j] / 2e-6
        for j, step in enumerate(1e-6 * np.eye(size))
    ]
    np.testing.assert_allclose(copula.density(omega), np.prod(slopes, axis=0), rtol=1e-5, atol=1e-7)


def test_three_input_design_is_clipped_on_about_one_draw_in_a_hundred():
    copula = APSCopula([0.2, 0.2], -0.5)
    omega = sample(copula, 0)
    assert np.mean(abs(copula.tilt(omega[:, 1:], clip=False)) > 1) == pytest.approx(
        0.011, abs=0.002
    )
    assert copula.density(omega).min() >= 0
    assert np.corrcoef(stats.norm.ppf(omega[:, 1:]).T)[0, 1] == pytest.approx(-0.5, abs=0.002)
    assert np.corrcoef(omega[:, 0], abs(omega[:, 2] - 0.5))[0, 1] > 0.08


def test_theta_past_its_limit_is_refused_with_a_valid_value():
    with pytest.raises(InputError, match=r"nearest valid value is \[0.2443, 0.2443\]"):
        APSCopula([0.3, 0.3], -0.5)


@pytest.mark.parametrize("method", ["halton", "sobol"])
def test_sequences_are_even_reproducible_and_scrambled_anew(method):
    rng = np.random.default_rng(3)
    first, second = (uniform(rng, 1000, 3, method=method) for _ in range(2))
    np.testing.assert_array_equal(first, uniform(np.random.default_rng(3), 1000, 3, method=method))
    assert not np.allclose(first, second)
    assert stats.qmc.discrepancy(first) < stats.qmc.discrepancy(uniform(rng, 1000, 3)) / 20
