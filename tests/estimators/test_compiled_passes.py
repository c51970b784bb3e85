"""The compiled likelihoods agree with numpy's, with differences, and with integration."""

import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from conftest import ROOT
from examples import draw
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from simlab.families.frontiers import compiled_firm_rows, firm_rows, half_normal, scaling_factors
from simlab.families.frontiers.compiled_moments import unit_moments
from simlab.families.frontiers.scaled import Scaled
from simlab.families.regression import Regression
from simlab.numerics import long_vectors

DATA = draw("variance-components", {"n": 25, "missing": 0.2, "sigma_u_slope": 0.3}).data
DATA = DATA.sample(frac=1, random_state=0).assign(w=lambda rows: 1 + rows["firm"] % 3)
ALL_TERMS = {"determinants": "z1", "sigma_u_terms": "z1", "sigma_v_terms": "x1"}
# The law, the options with terms, whether it is a panel, its path, and whether it is within firms.
FORMS = [
    ("half-normal", {}, False, None, False),
    ("exponential", {"sigma_u_terms": "z1", "weights": "w"}, False, None, False),
    ("truncated-normal", ALL_TERMS, False, None, False),
    ("truncated-normal", {"scaling": "x2"}, False, "scaling", False),
    ("truncated-normal", {"sigma_u_terms": "z1", "sigma_v_terms": "x1"}, True, None, False),
    ("half-normal", {"sigma_v_terms": "x1"}, True, "kumbhakar", False),
    ("truncated-normal", {}, True, "quadratic", False),
    ("truncated-normal", {"scaling": "x2"}, True, "scaling", True),
]


@numba.njit
def moments_and_exp(z):
    return unit_moments(z), long_vectors.exp(z)


def model_of(law, terms, is_panel, path, within):
    rows = Regression(DATA, "y ~ x1 + x2", "firm", "period", **terms)
    if path == "scaling":
        path = scaling_factors.scaling(rows.option_terms["scaling"])
    elif path:
        path = scaling_factors.decay(path, DATA["period"].to_numpy(float), 3.0)
    return Scaled(rows, rows.panel if is_panel else None, law, False, path, within)


@pytest.mark.parametrize("z", [-1e6, -300.0, -30.0, -6.0, -1.0, 0.0, 1e-9, 0.7, 5.0, 40.0])
def test_moments_match_integration(z):
    centre, width = max(z, 0), 1 / max(-z, 1)

    def integral(function):
        def integrand(u):
            return function(u) * math.exp(z * u - u * u / 2 - centre**2 / 2)

        ends = max(centre - 12, 0), centre + 60 * width
        return integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-12, points=[centre + width])[0]

    size = integral(lambda u: 1)
    mean = integral(lambda u: u) / size
    variance = integral(lambda u: (u - mean) ** 2) / size
    third = integral(lambda u: (u - mean) ** 3 + width**3) / size - width**3
    of_square = integral(lambda u: (u - mean) ** 4) / size - variance**2
    scales = width ** np.array([1, 1, 2, 3, 4])
    expected = np.array([size, mean, variance, third, of_square]) / scales
    assert moments_and_exp(z)[0] / scales == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(st.floats(-700, 700))
def test_the_exponential(x):
    assert moments_and_exp(x)[1] == pytest.approx(math.exp(x), rel=1e-12, abs=0)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("spread", [0.3, 2.0])
def test_one_pass_gives_the_sum_of_the_firms_terms_and_its_derivatives(form, spread):
    model = model_of(*form)
    point = model.start() + spread * np.random.default_rng(1).uniform(-1, 1, len(model.names))
    height, (logliks, scores) = model.height(point), model.contributions(point)
    gradient, hessian = height.derivatives()
    assert height.loglik == pytest.approx(logliks.sum(), rel=1e-11)
    np.testing.assert_allclose(gradient, scores.sum(axis=0), atol=1e-9 * np.abs(gradient).max())

    def gradient_at(position):
        return model.contributions(position)[1].sum(axis=0)

    steps = 1e-5 * np.eye(len(point))
    bends = [(gradient_at(point + step) - gradient_at(point - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(hessian, bends, atol=1e-6 * np.abs(hessian).max())


@pytest.mark.parametrize("scales", [(1.0, 2.0), (1e-3, 1.0), (0.5, 1e-9)])
def test_a_firm_with_thousands_of_rows_neither_overflows_nor_underflows(scales):
    errors, firm = np.random.default_rng(0).normal(0.5, 1, 3001), np.repeat([0, 1], [3000, 1])
    nodes = np.array([[0.0, 0.1], [-4.0, 9.0]])
    totals = compiled_firm_rows.at_nodes(errors, firm, nodes, firm_rows._shapes(scales, 3001))[0]
    for node, total in zip(nodes, totals, strict=True):
        by_row = half_normal.log_density(errors - node[firm], *scales)[0]
        np.testing.assert_allclose(total, np.bincount(firm, by_row), rtol=1e-11)


def test_a_fit_has_the_same_bits_when_just_compiled_as_from_the_cache(tmp_path):
    script = "import pins; print(pins.numbers('simlab.estimators', 'true-fixed-effects', {}))"
    command = [sys.executable, "-c", script]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    just_compiled = subprocess.check_output(command, env=environment, cwd=ROOT / "tests")
    assert list(tmp_path.rglob("compiled_firm_rows*"))
    assert subprocess.check_output(command, env=environment, cwd=ROOT / "tests") == just_compiled
