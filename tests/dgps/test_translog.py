import brute_force
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dgp.translog import Translog, coefficient_names


@st.composite
def cases(draw):
    """A cost function, log outputs, log prices and xi."""
    m, j = draw(st.integers(1, 4)), draw(st.integers(2, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = coefficient_names(m, j)
    free = rng.normal(0, 0.03, len(names)) + [(n in ("beta_w1", "beta_w2")) / j for n in names]
    data = (rng.normal(0, scale, (30, k)) for scale, k in ((0.7, m), (0.7, j), (0.5, j - 1)))
    return Translog.from_free(free, m, j), *data


@given(cases())
def test_shares_sum_to_one_and_are_the_derivatives_of_cost(case):
    frontier, y, w, _ = case
    shares = frontier.shares(y, w)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    by_price = [frontier.log_cost(y, w + e) - frontier.log_cost(y, w - e) for e in np.eye(len(w.T))]
    by_output = [
        frontier.log_cost(y + e, w) - frontier.log_cost(y - e, w) for e in np.eye(len(y.T))
    ]
    np.testing.assert_allclose(np.transpose(by_price) / 2, shares, atol=1e-12)
    np.testing.assert_allclose(
        np.transpose(by_output) / 2, frontier.cost_elasticities(y, w), atol=1e-12
    )


@given(cases(), st.floats(-10, 10))
def test_the_currency_changes_only_the_level_of_cost(case, shift):
    frontier, y, w, _ = case
    np.testing.assert_allclose(
        frontier.log_cost(y, w + shift) - shift, frontier.log_cost(y, w), atol=1e-12
    )
    np.testing.assert_allclose(frontier.shares(y, w + shift), frontier.shares(y, w), atol=1e-12)


@given(cases())
def test_deviations_sum_to_zero_and_match_the_printed_formulas(case):
    frontier, y, w, xi = case
    shares = frontier.shares(y, w)
    deviations = frontier.share_deviations(shares, xi)
    np.testing.assert_allclose(deviations.sum(axis=1), 0, atol=1e-12)
    g, h = brute_force.allocative_terms(shares[0], frontier.ww, xi)
    same_firm = np.tile(shares[0], (len(xi), 1))
    np.testing.assert_allclose(frontier.allocative_cost(same_firm, xi), g, atol=1e-12)
    np.testing.assert_allclose(frontier.share_deviations(same_firm, xi)[:, 1:], h, atol=1e-12)


@given(cases())
def test_g_is_zero_at_zero_and_positive_where_cost_is_concave(case):
    frontier, y, w, xi = case
    shares = frontier.shares(y, w)
    np.testing.assert_allclose(frontier.allocative_cost(shares, 0 * xi), 0, atol=1e-14)
    shadow = frontier.shares(y, w + np.c_[np.zeros(len(xi)), xi])
    regular = frontier.is_concave(shares) & frontier.is_concave(shadow)
    assert regular.any()
    assert (frontier.allocative_cost(shares, xi)[regular] >= 0).all()


def test_g_is_negative_where_cost_is_convex():
    frontier = Translog.from_free([0, 1, 0, 0.1, 0.2, 0], 1, 2)
    shares = np.array([[0.1, 0.9]])
    assert not frontier.is_concave(shares)[0]
    assert frontier.allocative_cost(shares, np.array([[0.1]]))[0] < 0
