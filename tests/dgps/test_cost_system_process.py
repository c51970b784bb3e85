import numpy as np
import pytest
from designs import BANKS, PAPER, draw, pieces
from hypothesis import given
from hypothesis import strategies as st

from dgp import DataWarning, InputError, cost_system


@given(st.integers(0, 2**32), st.integers(2, 3), st.integers(1, 4), st.sampled_from("AB"))
def test_shares_sum_to_one_and_latent_values_explain_cost(seed, j, m, kind):
    sample = draw(seed, n=40, n_inputs=j, n_outputs=m, copula=kind, sigma_v=0, draws="random")
    np.testing.assert_allclose(sample.data.filter(regex="^s").sum(axis=1), 1)
    epsilon = pieces(sample.data, sample.truth)[2][0]
    np.testing.assert_allclose(epsilon, sample.latent["u"], atol=1e-12)


@pytest.mark.parametrize(
    ("design", "published"),
    list(zip(PAPER, [[0.0604], [0.0624], [0.0931, 0.0914], [0.0842, 0.0796]], strict=True)),
)
def test_share_errors_have_the_spread_of_tables_2_4_5_to_2_4_8(design, published):
    sample = draw(0, n=50_000, **design)
    errors = pieces(sample.data, sample.truth)[2][1:]
    np.testing.assert_allclose(errors.std(axis=1), published, atol=0.0008)
    assert np.sqrt(np.mean(sample.latent["u_technical"] ** 2)) == pytest.approx(0.2236, abs=0.002)


def test_a_fixed_design_repeats_and_the_noise_does_not():
    first, second = (
        draw(seed, n=20, fixed_regressors=True, design_rng=np.random.default_rng(9)).data
        for seed in (1, 2)
    )
    assert first[["y1", "w1", "w2"]].equals(second[["y1", "w1", "w2"]])
    assert not np.isclose(first["cost"], second["cost"]).any()


def test_firms_without_a_defined_cost_are_left_out_aloud():
    with pytest.warns(DataWarning) as caught:
        sample = cost_system.simulate(np.random.default_rng(1), n=20_000, **BANKS)
    assert "left out" in str(caught[0].message)
    assert 19_900 < len(sample.data) == len(sample.latent) < 20_000
    assert np.isfinite(sample.data).all(axis=None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma_u": -1}, "sigma_u: -1 is not valid.*nearest valid value is 0"),
        ({"n": True}, "not true or false"),
        ({"sigma_v": float("nan")}, "finite"),
        ({"draws": "haltn"}, "Did you mean 'halton'"),
        ({"sigma_xi": [1, 2]}, "Give 1"),
        ({"coefficients": {"beta_w11": 1}}, "Did you mean 'beta_w1w1'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        draw(0, **settings)
