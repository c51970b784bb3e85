import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.report.digits import with_error

ODD = "=b_&<i>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = itertools.product([20, 200], [1, 2], ["ols", ODD], ["x", "cov[1,2]"], range(50))
    frame = pd.DataFrame(keys, columns=["n", "variance", "method", "term", "rep"])
    frame["se"] = np.sqrt(frame["variance"] / frame["n"])
    frame["b"] = np.random.default_rng(0).normal(1, frame["se"])
    columns = {"estimate": "b", "std_error": "se", "estimator": "method", "parameter": "term"}
    folder = tmp_path_factory.mktemp("run")
    return simlab.import_estimates(
        frame.assign(true=1),
        truth="true",
        cells=["n", "variance"],
        rep="rep",
        out=folder,
        **columns,
    )


def test_each_number_stands_at_its_row_and_column(run, cli):
    flags = ("--rows", "variance,n", "--columns", "estimator", "--measures", "bias,variance")
    flags += ("--parameters", "cov[1,2]")
    wide = pd.read_csv(io.StringIO(cli("table", run.folder, *flags, "--format", "csv")[1]))
    assert wide[["variance", "n"]].to_numpy().tolist() == [[1, 20], [1, 200], [2, 20], [2, 200]]
    rows = run.summary.query("parameter == 'cov[1,2]' and estimator == 'ols'")
    rows = rows.sort_values(["variance", "n"])
    np.testing.assert_allclose(wide["ols, bias mcse"], rows["bias_mcse"])
    np.testing.assert_allclose(wide["ols, variance"], rows["fit_variance"])
    assert f"'{ODD}, bias" in wide

    text = cli("table", run.folder, *flags)[1].splitlines()
    assert text[0] == "Bias, variance of cov[1,2]" and text[1].split() == ["ols", ODD]
    assert re.split(r"\s\s+", text[4])[:3] == [
        "1",
        "20",
        with_error(*rows.iloc[0][["bias", "bias_mcse"]]),
    ]
    latex = cli("table", run.folder, *flags, "--format", "latex")[1]
    assert r"\multicolumn{2}{c}{=b\_\&\textless{}i\textgreater{}}" in latex
    assert r"\cmidrule(lr){3-4}\cmidrule(lr){5-6}" in latex
    assert (
        r"| =b\_&amp;&lt;i&gt;, bias |"
        in cli("table", run.folder, *flags, "--format", "markdown")[1]
    )


@given(st.permutations(["n", "variance", "estimator", "parameter", "measure"]), st.data())
def test_no_layout_loses_or_averages_a_number(run, keys, data):
    first, second = sorted(data.draw(st.tuples(*[st.integers(0, 5)] * 2)))
    choices = {"rows": keys[:first], "columns": keys[first:second], "measures": ["bias", "rmse"]}
    wide = simlab.table(run, **choices).select_dtypes(float)
    shown = wide.loc[:, ~wide.columns.str.endswith("mcse")].to_numpy().ravel()
    assert sorted(shown) == sorted(run.summary[["bias", "rmse"]].to_numpy().ravel())
    assert max(map(len, simlab.table(run, **choices, format="text").splitlines())) <= 100


def test_a_measure_of_ones_own_gets_a_bootstrap_error(run):
    def error(fits):
        return np.mean(fits["estimate"].to_numpy() - 1)

    custom, built_in = run.measure(error, "x", resamples=150), run.summary.query("parameter == 'x'")
    np.testing.assert_allclose(custom["value"], built_in["bias"])
    np.testing.assert_allclose(custom["mcse"], built_in["bias_mcse"], rtol=0.2)
    wide = simlab.table(run, "n", measures=[error], parameters="x", only={"variance": 1})
    assert sorted(wide["error"]) == sorted(custom.query("variance == 1")["value"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rows estimater", "--rows: no key 'estimater'. Did you mean 'estimator'"),
        ("--rows n --columns n", "used twice"),
        ("--measures rsme", "Did you mean 'rmse'"),
        ("--parameters xx", "Did you mean 'x'"),
        ("--only n=30", "no cell has the value 30"),
        ("--measures size_adjusted_power", "needs a null cell"),
        ("--measures rejection_rate", "no stored fit gives"),
        ("--published", "no published figures"),
        ("--format tex", "Choices: text"),
        ("--name first", "no table 'first'"),
    ],
)
def test_a_wrong_choice_is_named(flags, message, run, cli):
    status, out, err = cli("table", run.folder, *flags.split())
    assert (status, out) == (2, "") and message in err
