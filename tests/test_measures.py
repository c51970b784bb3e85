import math

import numpy as np
import pytest

from simlab.analysis import measures
from simlab.analysis.verdicts import judge
from simlab.study.published import Figure


def performance(value, error, truth):
    return measures.performance(value, error, truth, *np.full((2, len(value)), np.nan))


def test_a_case_worked_by_hand():
    value, error = np.array([1.0, 2, 3, 6]), np.array([1.0, 1, 0.5, np.nan])
    row = performance(value, error, np.full(4, 2.0))
    sd = math.sqrt(14 / 3)
    expected = {
        "n_used": 4,
        "n_std_errors": 3,
        "mean": 3,
        "bias": 1,
        "bias_mcse": sd / 2,
        "sd": sd,
        "sd_mcse": sd / math.sqrt(6),
        "rmse": math.sqrt(4.5),
        "rmse_mcse": math.sqrt(59) / (2 * math.sqrt(4.5) * 2),
        "model_se": math.sqrt(0.75),
        "model_se_mcse": math.sqrt(0.1875 / 12) / math.sqrt(0.75),
        "coverage": 2 / 3,
        "coverage_mcse": math.sqrt(2 / 27),
        "coverage_all": 2 / 4,
        "median_bias": 0.5,
        "median_abs_error": 1,
        "relative_bias": 0.5,
        "relative_se_error": math.sqrt(0.75) / sd - 1,
        "interval_length": 2 * 1.959964 * 2.5 / 3,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    rows = [
        performance(rng.normal(1.2, 1, 400), np.sqrt(rng.chisquare(9, 400) / 9), np.ones(400))
        for _ in range(1500)
    ]
    for name in measures.MEASURES:
        claimed = np.mean([row[f"{name}_mcse"] for row in rows])
        assert claimed == pytest.approx(np.std([row[name] for row in rows]), rel=0.08), name


def test_a_fit_is_scored_on_its_own_interval():
    lower, upper = np.array([[1.5, 2.5, np.nan, np.nan], [7, 3.5, np.nan, np.nan]])
    errors = np.array([1e-3, 9, 1, np.nan])
    row = measures.performance(np.full(4, 3.0), errors, np.full(4, 2.0), lower, upper)
    assert (row["n_intervals"], row["coverage"], row["coverage_all"]) == (3, 2 / 3, 2 / 4)


def test_a_share_of_0_or_1_is_not_certain():
    for hits in (np.zeros(99), np.ones(99)):
        assert measures.proportion(hits) == pytest.approx((hits[0], 0.01))


def test_what_cannot_be_measured_is_nan():
    row = performance(np.array([1.0, 2.0]), np.full(2, np.nan), np.zeros(2))
    assert np.isnan([row["coverage"], row["model_se"], row["relative_bias"]]).all()
    assert np.isnan(performance(np.ones(2), np.ones(2), np.full(2, np.nan))["bias"])


@pytest.mark.parametrize(
    ("measure", "published", "explanation", "verdict"),
    [
        ("mean", 1.03, "", "reproduced"),
        ("mean", 1.04, "", "close"),
        ("mean", 1.06, "", "unexplained"),
        ("mean", 1.06, "a reason", "differs"),
        ("sd", 0.12, "a reason", "reproduced"),
        ("sd", 0.124, "", "close"),
        ("sd", 0.13, "", "unexplained"),
    ],
)
def test_verdicts_follow_their_rules(measure, published, explanation, verdict):
    place = {"table": "1", "cell": 0, "estimator": "e", "parameter": "p", "measure": measure}
    figure = Figure(
        **place, value=published, sd=0.1, replications=1000, decimals=3, explanation=explanation
    )
    z, found = judge(figure, {"mean": 1.0, "mean_mcse": 0.01, "sd": 0.1, "sd_mcse": 0.007})
    assert found == verdict
    if measure == "mean":
        assert z == pytest.approx((1 - published) / math.sqrt(1e-4 + 1e-5 + 1e-6 / 12))


@pytest.mark.parametrize(("our_sd", "their_sd"), [(0.5, 0.1), (0.1, 0.5)])
def test_noise_on_either_side_does_not_make_a_mean_close(our_sd, their_sd):
    place = {"table": "1", "cell": 0, "estimator": "e", "parameter": "p", "measure": "mean"}
    figure = Figure(**place, value=1.1, sd=their_sd, replications=10**6, decimals=3, explanation="")
    assert judge(figure, {"mean": 1.0, "mean_mcse": 0.001, "sd": our_sd})[1] == "unexplained"
