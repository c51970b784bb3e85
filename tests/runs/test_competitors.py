"""Estimators from R, statsmodels and linearmodels."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import edit, study

import simlab
from simlab.study.loader import load_study

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["y", "x"])


@needs_r
def test_r_has_the_same_samples_seeds_and_failure_handling(project):
    entries = [{"name": "mean.py:fit"}, {"name": "model.R:fit"}, {"name": "model.R:faulty"}]
    run = simlab.run(study(*entries, {"name": "mean.py:first"}, timeout=4), 40, "out", workers=2)
    rows = run.estimates.pivot(index="rep", columns="estimator", values=["estimate", "std_error"])
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(rows[column, "model.R:fit"], rows[column, "mean.py:fit"])

    first = rows["estimate", "mean.py:first"]
    expected = {
        "Crash: R was killed by SIGSEGV": first > 2.6,
        'RError: too "large" é': (first > 2.2) & (first <= 2.6),
        "Timeout: still running after the study's timeout of 4 s": first < -0.9,
    }
    reps_by_error = run.failures.groupby("error")["rep"].agg(list).to_dict()
    assert reps_by_error == {error: list(first.index[hit]) for error, hit in expected.items()}
    assert "complain()" in "".join(run.failures["traceback"])
    assert run.warnings["n_fits"].tolist() == [first.between(-0.9, 0).sum()]

    draws = run.values.query("name == 'u'")["value"].tolist()
    again = simlab.replay("out", 0, 39, estimator="model.R:fit")[1]["model.R:fit"]
    assert len(set(draws)) == 40 and again.statistics["u"] == draws[39]
    assert "R" in run._manifest.environments[0].versions


@needs_r
def test_edits_to_r_code_are_noticed_and_comments_are_not(project):
    def digest():
        return load_study(study({"name": "model.R:fit", "max.tries": 2})).digest()

    before = digest()
    edit("helper.R", "mean(y)", "mean(y)  # a comment\n\n")
    assert digest() == before
    edit("helper.R", "mean(y)", "median(y)")
    assert digest() != before


@needs_r
@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"name": "model.R:fti"}, "Did you mean 'fit'"),
        ({"name": "modle.R:fit"}, "Did you mean 'model.R'"),
        ({"name": "model.R:fit", "colum": "y"}, "Did you mean 'column'"),
        ({"name": "broken.R:fit"}, "broken.R:2:0: unexpected end"),
    ],
)
def test_a_mistake_in_r_stops_before_any_work(entry, message, project):
    Path("broken.R").write_text("fit <- function(data) {")
    with pytest.raises(simlab.InputError, match=message):
        load_study(study(entry))


def test_without_r_a_study_stops_before_any_work(project, monkeypatch):
    monkeypatch.setenv("PATH", str(project))
    with pytest.raises(simlab.InputError, match=r"estimators.2..name: this needs R"):
        simlab.run(study("mean.py:fit", "model.R:fit"), out="out")
    assert not Path("out").exists()


@needs_r
def test_data_and_options_arrive_in_r_as_they_are(project):
    columns = {"i": [1, 2], "f": [0.5, np.nan], "b": [True, False], "s": ['é"\\', None]}
    data = pd.DataFrame(columns | {"c": pd.Categorical(["z", "a"]), "big": [2**40, 1]})
    notes = simlab.fit("model.R:describe", data, a=[1, 2], b={"c": "stop()"}).notes
    assert notes == [
        "integer 1, 2",
        "numeric 0.5, NA",
        "logical TRUE, FALSE",
        'character é"\\, NA',
        "factor z, a",
        "numeric 1099511627776, 1",
        'list(a = c(1, 2), b = list(c = "stop()"))',
    ]


@needs_r
def test_what_r_may_return(project):
    fit = load_study(study({"name": "model.R:shapes"})).estimators[0].plugin.load()

    def returning(code):
        return fit(DATA, rng=np.random.default_rng(0), code=code)

    full = returning(
        "list(params = c(a = 1, b = 2), intervals = cbind(c(0, 1), c(3, Inf)), "
        "covariance = diag(c(4, 9)), p_values = c(t = 0.5), units = data, status = 'boundary')"
    )
    assert (full.std_errors, full.intervals["b"]) == ({"a": 2, "b": 3}, (1, np.inf))
    assert (full.status, full.units["x"]) == ("boundary", DATA["x"].tolist())
    with pytest.warns(UserWarning, match="seed was mixed"):
        assert returning("set.seed(1); list(a = runif(1))").params["a"] != pytest.approx(0.2655087)
    for code, message in [
        ("1:2", "needs a name"),
        ("NULL", "returned nothing"),
        ("Sys.Date()", "no coef: 'Date'"),
        ("list(params = c(a = 1), std_error = 1)", "Did you mean 'std_errors'"),
    ]:
        with pytest.raises(simlab.InputError, match=message):
            returning(code)


@pytest.mark.parametrize(
    "library", [pytest.param("R", marks=needs_r), "statsmodels", "linearmodels"]
)
def test_a_fitted_model_keeps_its_own_errors_and_intervals(library, project):
    def with_statsmodels(data):
        from statsmodels.regression.linear_model import OLS

        return OLS(data["y"].to_numpy(), np.column_stack([np.ones(12), data["x"]])).fit()

    def with_linearmodels(data):
        from linearmodels import IV2SLS

        return IV2SLS.from_formula("y ~ 1 + x", data).fit(cov_type="unadjusted", debiased=True)

    if library == "R":
        fit = simlab.fit("model.R:regression", DATA, formula="y ~ x")
    else:
        pytest.importorskip(library)
        fit = simlab.fit(with_statsmodels if library == "statsmodels" else with_linearmodels, DATA)
    (slope, _), covariance = np.polyfit(DATA["x"], DATA["y"], 1, cov=True)
    name, error = list(fit.params)[1], covariance[0, 0] ** 0.5
    assert (fit.params[name], fit.std_errors[name]) == pytest.approx((slope, error))
    assert fit.intervals[name][1] == pytest.approx(slope + 2.228139 * error)  # t with 10 df
    assert fit.derive(f"2 * {name}").std_error == pytest.approx(2 * error)
