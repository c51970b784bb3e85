"""Formulas, names, frames and periods as users bring them."""

import json
import os
import subprocess
import sys
import unicodedata

import numpy as np
import pandas as pd
import polars
import pytest

import simlab
from dgp import variance_components
from dgp.errors import suggest
from simlab import DataWarning, InputError
from simlab.estimators import battese_coelli, frontier, lee_schmidt, pitt_lee, within

PANEL = {"entity": "firm", "time": "period"}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = variance_components.simulate(rng, n=30, periods=5, sigma_v=0.2).data
    labels = rng.choice(["north", "south"], len(frame))
    return frame.assign(K=np.exp(frame["x1"]), age=rng.integers(20, 90, len(frame)), side=labels)


def loglik(data, formula, estimator=pitt_lee, **options):
    return estimator.fit(data, formula=formula, **PANEL | options).loglik


@pytest.mark.parametrize("name", ["lambda", "in", "C", "I", "Q", "scale", "np", "m³", "µ", "ﬁrm"])
@pytest.mark.parametrize("form", ["{}", "`{}`", "Q('{}')"])
def test_any_name_works(data, name, form):
    renamed, term = data.rename(columns={"K": name}), form.format(name)
    for rest in ("", f" + C(side) + I({term}^2) + center({term}):x2"):
        fit = pitt_lee.fit(renamed, formula=f"y ~ ln({term}) + {term}{rest}", **PANEL)
        assert fit.loglik == pytest.approx(
            loglik(data, f"y ~ x1 + K{rest.replace(term + '^', 'K^').replace(f'({term})', '(K)')}")
        )
        assert name in fit.params and "_c_" not in repr(fit) and "_q_" not in repr(fit)


def test_names_that_differ_in_unicode_form(data):
    both = data.rename(columns={"x1": "\u00b5g", "x2": "\u03bcg"})
    assert loglik(both, "y ~ I(\u00b5g) + I(\u03bcg)") == pytest.approx(loglik(data, "y ~ x1 + x2"))
    stored = data.rename(columns={"x1": "größe", "firm": "société"})
    x, firm = (unicodedata.normalize("NFD", name) for name in ("größe", "société"))
    assert loglik(stored, f"y ~ {x}", entity=firm) == pytest.approx(loglik(data, "y ~ x1"))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ x1 - x2", "I(x1 - x2)"),
        ("y ~ x2 + (x1 - x2)", "I(x1 - x2)"),
        ("y ~ x2 + log(K) - log(age)", "I(log(K) - log(age))"),
        ("y ~ (age - 1):x1", "I(age - 1)"),
        ("y ~ K/age", "I(K/age)"),
        ("y ~ log(K)/x2", "I(log(K)/x2)"),
        ("y/K ~ x2", "I(y/K)"),
        ("y ~ 0.5*x1", "I(0.5*x1)"),
        ("y ~ x2 + (x1^2)", "I(x1**2)"),
    ],
)
def test_arithmetic_is_not_taken_for_an_operator(data, formula, remedy):
    with pytest.raises(InputError) as error:
        frontier.fit(data, formula=formula)
    assert f"write {remedy}" in str(error.value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("x1*x2 - x1:x2", "x1 + x2"),
        ("x1 - 1", "0 + x1"),
        ("-1 + x1", "0 + x1"),
        ("side/x1", "side + side:x1"),
        ("(x1 + x2 + K)^2 - x1:K", "x1*x2 + x2*K"),
        ("I(x1 - x2) + log(K/age)", "I(x2 - x1) + I(x1 - log(age))"),
    ],
)
def test_the_operators_keep_their_meaning(data, formula, same):
    assert loglik(data, f"y ~ {formula}") == pytest.approx(loglik(data, f"y ~ {same}"))


@pytest.mark.parametrize("kind", ["int8", "uint8", "Int16", "int8[pyarrow]", "int64"])
def test_no_term_wraps_round(data, kind):
    expected = loglik(data.assign(z=(data["age"] / 1.0) ** 11 * (data["side"] == "north")), "y ~ z")
    with_integers = loglik(data.astype({"age": kind}), "y ~ I(age^11 * (side == 'north'))")
    assert with_integers == pytest.approx(expected)


def test_polars_and_arrow_frames(data):
    expected, formula = loglik(data, "y ~ x1 + side"), "y ~ x1 + side"
    arrow, polars_frame = data.convert_dtypes(dtype_backend="pyarrow"), polars.from_pandas(data)
    for frame in (arrow, polars_frame, polars_frame.lazy(), polars_frame.to_arrow()):
        assert loglik(frame, formula) == pytest.approx(expected)
    fit = simlab.fit("within", polars_frame, formula=formula, **PANEL)
    np.testing.assert_allclose(fit.predict(polars_frame), fit.predict())


def test_a_categorical_of_numbers_stays_one(data):
    frame = data[["y", "x1"]].assign(g=pd.Categorical(data["period"]))
    assert "g[T.2]" in frontier.fit(frame, formula="y ~ x1 + g").params


@pytest.mark.parametrize("estimator", [frontier, pitt_lee, battese_coelli, within, lee_schmidt])
def test_lags_follow_the_calendar(data, estimator):
    data = data.drop(index=[2, 11, 13]).sample(frac=1, random_state=0)
    earlier = data[["firm", "period"]].assign(period=data["period"] + 1, before=data["x1"])
    by_hand = estimator.fit(data.merge(earlier), formula="y ~ x2 + before", **PANEL)
    fit = estimator.fit(data, formula="y ~ x2 + lag(x1)", **PANEL)
    assert fit.params["lag(x1)"] == pytest.approx(by_hand.params["before"], rel=1e-5)
    assert fit.units.index.equals(data.index) and fit.n_obs == by_hand.n_obs


def test_a_lag_needs_firms_and_periods(data):
    with pytest.raises(InputError, match="time: lag"):
        pitt_lee.fit(data, formula="y ~ lag(x1)", entity="firm")


@pytest.mark.parametrize(
    ("unit", "date"),
    [
        ("year", lambda f, t: pd.Timestamp(2000 + t, 3 + f % 4 * 3, 28)),
        ("year", lambda f, t: pd.Timestamp(2000, 12, 31) + pd.Timedelta(days=364 * t + f % 7)),
        ("quarter", lambda f, t: pd.Timestamp(2000, 1 + f % 3, 15) + pd.DateOffset(months=3 * t)),
    ],
)
def test_firms_may_close_their_accounts_on_different_dates(data, unit, date):
    dated = data.assign(period=[date(f, t) for f, t in data[["firm", "period"]].to_numpy()])
    with pytest.warns(DataWarning, match=f"placed in its {unit}"):
        fit = battese_coelli.fit(dated, formula="y ~ x1", **PANEL)
    assert fit.params == pytest.approx(battese_coelli.fit(data, formula="y ~ x1", **PANEL).params)
    assert f"Periods: 5 ({unit}s)" in repr(fit)


def test_spellings_are_noticed_from_python(data):
    data.loc[0, "side"], data.loc[1, "side"] = "North ", "None"
    with pytest.warns(DataWarning) as caught:
        loglik(data, "y ~ x1 + side")
    assert "'North ' and 'north'" in str(caught[0].message) and "--missing None" in str(
        caught[1].message
    )


def test_size_classes_are_told_to_use_c(data):
    with pytest.raises(InputError, match=r"write C\(band\)"):
        loglik(data.assign(band=np.where(data["age"] < 50, "0-49", "50+")), "y ~ band")


@pytest.mark.parametrize("variables", [{"PYTHONIOENCODING": "cp1252"}, {"LC_ALL": "C"}])
def test_output_survives_any_encoding(data, tmp_path, variables):
    data.rename(columns={"x1": "γη"}).to_csv(tmp_path / "d.csv")
    command = ["fit", "frontier", "d.csv", "--formula", "y ~ γη", "--inference", "wald"]
    environment = os.environ | {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"} | variables
    out = subprocess.check_output(
        [sys.executable, "-m", "simlab", *command], cwd=tmp_path, env=environment
    )
    assert rb"\u03b3\u03b7" in out


def test_suggestions_are_near_and_name_an_options_owner(data, cli):
    assert "mean" not in suggest("cluster", ["cost", "time"]) + suggest("z", ["y", "L"])
    for typo in ("fromula", "formul", "Formula", "form"):
        assert "mean 'formula'" in suggest(typo, ["formula", "cost"])
    assert (
        "option of battese-coelli, frontier" in cli("fit", "within", "d.csv", "--distribution=x")[2]
    )
    with pytest.raises(InputError, match="option of aps-cost-system"):
        frontier.fit(data, formula="y ~ x1", copula="A")


def test_a_users_own_option_keeps_its_flag(project, cli):
    (project / "own.py").write_text(
        "import simlab\ndef fit(data, missing=0.0):\n    return simlab.Estimate({'m': missing})\n"
    )
    (project / "d.csv").write_text("x,y\n1,2\n")
    assert json.loads(cli("fit", "own.py:fit", "d.csv", "--missing", 3, "--json")[1])["params"] == {
        "m": 3
    }
