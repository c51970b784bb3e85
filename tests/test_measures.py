import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from simlab.analysis import measures
from simlab.analysis.verdicts import judge
from simlab.study.figure import Figure
from simlab.study.measure_names import OF_PARAMETERS


def performance(value, error, truth):
    none = np.full(len(value), np.nan)
    other = (
        truth
        + 0.6 * (value - truth)
        + np.random.default_rng(int(1e9 * abs(value[0]))).normal(size=len(value))
    )
    return measures.performance(value, error, truth, none, none, 0.25, other)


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
        "median": 2.5,
        "variance": 14 / 3,
        "mse": 4.5,
        "mean_abs_error": 1.5,
        "trimmed_bias": 0.5,
        "trimmed_rmse": math.sqrt(0.5),
        "bias_eliminated_coverage": 2 / 3,
        "power": 2 / 3,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    rows = [
        performance(rng.normal(1.2, 1, 400), np.sqrt(rng.chisquare(9, 400) / 9), np.ones(400))
        for _ in range(800)
    ]
    for name in OF_PARAMETERS:
        claimed = np.mean([row[f"{name}_mcse"] for row in rows])
        assert claimed == pytest.approx(np.std([row[name] for row in rows]), rel=0.1), name


def test_the_robust_error_of_the_sd_holds_under_heavy_tails():
    samples = np.random.default_rng(0).laplace(size=(100, 1000))
    rows = [performance(sample, np.ones(1000), np.zeros(1000)) for sample in samples]
    normal_theory, robust = (
        np.mean([row[k] for row in rows]) for k in ("sd_mcse", "sd_mcse_robust")
    )
    exact = math.sqrt(2 * (6 - 1) / (4 * 1000))  # the variance is 2, and the kurtosis 6
    assert robust == pytest.approx(exact, rel=0.03) and normal_theory < 0.7 * exact


def test_size_adjusted_power_undoes_a_wrong_size():
    """The test takes a statistic with SD 2 for a standard normal one."""
    rng = np.random.default_rng(0)
    studies = [
        measures.size_adjusted_power(*ndtr(-2 * rng.normal([[1.5], [0]], size=(2, 1000))), 0.05)
        for _ in range(600)
    ]
    power, error = np.transpose(studies)
    assert power.mean() == pytest.approx(ndtr(1.5 - 1.644854), abs=0.005)
    assert error.mean() == pytest.approx(power.std(), rel=0.1)


@given(st.lists(st.sampled_from([0, 0.01, 0.02, 0.5, 1]), min_size=20), st.floats(0.05, 0.5))
def test_a_test_with_ties_has_its_level_as_adjusted_size(p_values, level):
    null = np.array(p_values, dtype=float)
    assert measures.size_adjusted_power(null, null, level)[0] == pytest.approx(level)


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
        ("sd", 0.1245, "", "close"),
        ("sd", 0.13, "", "unexplained"),
    ],
)
def test_verdicts_follow_their_rules(measure, published, explanation, verdict):
    place = {"table": "1", "cell": 0, "estimator": "e", "parameter": "p", "measure": measure}
    figure = Figure(
        **place, value=published, sd=0.1, replications=1000, decimals=3, explanation=explanation
    )
    ours = {"mean": 1.0, "mean_mcse": 0.01, "sd": 0.1, "sd_mcse": 0.00685, "n_used": 100}
    z, judged, _ = judge(figure, ours)
    assert judged == verdict
    if measure == "mean":
        assert z == pytest.approx((1 - published) / math.sqrt(1e-4 + 1e-5 + 1e-6 / 12))


@pytest.mark.parametrize(("our_sd", "their_sd"), [(0.5, 0.1), (0.1, 0.5)])
def test_noise_on_either_side_does_not_make_a_mean_close(our_sd, their_sd):
    place = {"table": "1", "cell": 0, "estimator": "e", "parameter": "p", "measure": "mean"}
    figure = Figure(**place, value=1.1, sd=their_sd, replications=10**6, decimals=3, explanation="")
    ours = {"mean": 1.0, "mean_mcse": 0.001, "sd": our_sd, "n_used": 10**4}
    assert judge(figure, ours)[1] == "unexplained"


def published(measure, value, replications):
    place = {"table": "1", "cell": 0, "estimator": "e", "parameter": "p", "measure": measure}
    details = {"sd": None, "replications": replications, "decimals": 8, "explanation": ""}
    return Figure(**place, **details, value=value)


def test_z_is_standard_normal_where_the_paper_is_right():
    rng = np.random.default_rng(1)

    def study(n):
        return performance(rng.laplace(2.3, 1, n), rng.uniform(1, 1.6, n), np.full(n, 2.0)) | {
            "truth": 2
        }

    pairs = [(study(900), study(300)) for _ in range(400)]
    # The errors of these two assume normal estimates, as their authors' do.
    for name in OF_PARAMETERS.keys() - {"relative_se_error", "relative_precision"}:
        z = [judge(published(name, paper[name], 300), ours)[0] for ours, paper in pairs]
        assert abs(np.mean(z)) < 0.25 and 0.85 < np.std(z) < 1.15, name


@pytest.mark.parametrize(("measure", "matters"), [("mean", 0.5), ("sd", 0.25), ("coverage", 0.025)])
def test_the_replications_asked_for_are_those_that_see_a_gap_that_matters(measure, matters):
    rng, exact = np.random.default_rng(2), {"mean": 0, "sd": 1, "coverage": 0.95}[measure]

    def judged(value, n):
        ours = performance(rng.standard_normal(n), np.ones(n), np.zeros(n))
        return judge(published(measure, value, 10**7), ours)

    short = [judged(exact, 25) for _ in range(50)]
    assert "reproduced" not in {judgement.verdict for judgement in short}
    needed = int(np.nanmedian([judgement.replications_needed for judgement in short]))
    gaps = [judged(exact + matters * (1 if measure == "sd" else -1), needed).z for _ in range(200)]
    assert np.mean(np.abs(gaps)) == pytest.approx(3, abs=0.6)


def test_a_run_as_long_as_the_papers_is_enough_unless_that_was_very_short():
    ours = performance(np.random.default_rng(0).normal(0, 2.9, 495), np.ones(495), np.zeros(495))
    assert judge(published("coverage", 0.5, 500), ours).verdict == "reproduced"
    assert judge(published("coverage", 0.5, 10), ours)[1:] == ("inconclusive", math.inf)


def test_one_wild_fit_does_not_make_any_sd_reproduced():
    values = np.append(np.random.default_rng(0).normal(0, 0.1, 999), 150)
    ours = performance(values, np.ones(1000), np.zeros(1000))
    assert {judge(published(name, 0.1, 1000), ours)[1] for name in ("sd", "rmse")} == {
        "unexplained"
    }
