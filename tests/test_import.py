import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from public_data import data_file
from references import peer_result

import simlab

# rsimsum's name for a measure, ours, and its units in ours.
PRINTED = {
    "Non-missing point estimates/standard errors": ("n_std_errors", 1),
    "Average point estimate": ("mean", 1),
    "Median point estimate": ("median", 1),
    "Bias in point estimate": ("bias", 1),
    "Relative bias in point estimate": ("relative_bias", 1),
    "Empirical standard error": ("sd", 1),
    "% gain in precision relative to method CC": ("relative_precision", 100),
    "Mean squared error": ("mse", 1),
    "Model-based standard error": ("model_se", 1),
    "Relative % error in standard error": ("relative_se_error", 100),
    "Coverage of nominal 95% confidence interval": ("coverage", 1),
    "Bias-eliminated coverage of nominal 95% confidence interval": ("bias_eliminated_coverage", 1),
    "Power of 5% level test": ("power", 1),
}
STATA = {"bias": "bias", "empse": "sd", "relprec": "relative_precision", "mse": "mse"}
STATA |= {"modelse": "model_se", "relerror": "relative_se_error", "cover": "coverage"}
STATA |= {"power": "power"}

FILE = "rep,method,b,se,theta\n1,A,1.0,0.5,1\n1,B,2.0,0.5,1\n2,B,4.0,0.5,1\n2,A,3.0,0.5,1\n"
FLAGS = "--estimate b --std-error se --truth theta --estimator method --rep rep"


def test_misim_agrees_with_rsimsum_and_stata(tmp_path, cli):
    flags = "--estimate b --std-error se --truth 0.5 --estimator method --rep dataset"
    file = data_file("rsimsum_MIsim.csv")
    assert cli("import", file, *flags.split(), "--out", tmp_path)[0] == 0
    ours = simlab.load(tmp_path).summary.set_index("estimator")
    case = peer_result("j_rsimsum_MIsim")
    assert {r["measure"] for r in case["printed"]} - set(PRINTED) == {
        "Average variance",
        "Median variance",
    }
    for row in (row for row in case["printed"] if row["measure"] in PRINTED):
        (name, unit), summary = PRINTED[row["measure"]], ours.loc[row["method"]]
        assert unit * summary[name] == pytest.approx(float(row["value"]), abs=5.1e-5), row
        if row["mcse"]:
            assert unit * summary[f"{name}_mcse"] == pytest.approx(
                float(row["mcse"]), abs=5.1e-5
            ), row
    for row in case["stata_simsum"]:
        name, unit = STATA[row["stat"]], 100 if row["stat"].startswith("rel") else 1
        measured = unit * ours.loc[row["method"], [name, f"{name}_mcse"]].to_numpy(float)
        measured[1] *= math.sqrt(999 / 998) if name == "relative_precision" else 1  # it has n - 2
        assert measured == pytest.approx([row["est"], row["mcse"]], rel=1e-5, abs=1e-6), row


@pytest.mark.parametrize("limits", ["own", "normal"])
def test_coverage_of_t_tests_agrees_with_rsimsum(limits, tmp_path):
    ends = {"lower": "conf.low", "upper": "conf.high"} if limits == "own" else {}
    columns = {"estimate": "diff", "std_error": "se", "estimator": "method", "rep": "repno"}
    file = data_file("rsimsum_tt.csv")
    run = simlab.import_estimates(file, truth=-1, cells="dgm", out=tmp_path, **columns, **ends)
    ours = run.summary.set_index(["dgm", "estimator"])
    case = peer_result("j_rsimsum_tt")
    for row in case[f"coverage_from_{limits}_limits"]:
        coverage = ours.loc[(int(row["dgm"]), row["method"]), ["coverage", "coverage_mcse"]]
        assert [f"{value:.4f}" for value in coverage] == [row["value"], row["mcse"]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "2,B",
            "1,B",
            "replication 1 appears more than once for one estimator and parameter, in lines 3, 4",
        ),
        (" --estimator method", "", "They differ in method"),
        ("4.0", "failed", "holds 'failed' where a finite number belongs, in line 4"),
        ("3.0,0.5,1", "3.0,0.5,", "--truth: the true value is missing in line 5"),
        (" --truth theta", "", "required: --truth"),
        ("--truth theta", "--truth thta", "Did you mean 'theta'"),
        ("--truth theta", "--truth nan", "finite number"),
        ("2.0,0.5", "2.0,-0.5", "negative in line 3"),
        ("--std-error", "--lower", "--upper: an interval has two ends"),
        ("2,A", "2,", "column 'method' is empty in line 5"),
    ],
)
def test_a_bad_table_is_refused_and_leaves_nothing(old, new, message, project, cli):
    Path("e.csv").write_text(FILE.replace(old, new))
    status, out, err = cli("import", "e.csv", *FLAGS.replace(old, new).split(), "--out", "out")
    assert (status, out) == (2, "") and message in err
    assert not Path("out").exists()


def test_an_import_is_a_run_that_counts_every_fit(project, cli):
    Path("e.csv").write_text(FILE + "3,A,NA,NA,1\n3,B,Inf,1,1\n9,A,5,1,1\n")
    status, out, err = cli("import", "e.csv", *FLAGS.split(), "--out", "out")
    assert status == 0 and "1 of 8 fits have no row" in err
    run = simlab.load("out")
    assert run.fits["n_failed"].tolist() == [1, 2]
    assert run.summary["bias"].tolist() == [2, 2]
    assert run.comparisons["mse_difference"].tolist() == [-3]  # paired by rep, not by order
    assert cli("status", "out")[1] == out
    assert cli("report", "out")[0] == 0
    assert "imported from e.csv" in Path("out/report.html").read_text()
    assert "was imported" in cli("replay", "out", "--rep", 0)[2]
    assert "holds imported results" in cli("run", "mean.toml", "--out", "out")[2]
    assert cli("import", "e.csv", *FLAGS.split(), "--out", "out")[0] == 0
    Path("e.csv").write_text(FILE)
    assert "holds another run" in cli("import", "e.csv", *FLAGS.split(), "--out", "out")[2]


def test_pooling_over_a_forgotten_column_is_pointed_out(tmp_path):
    frame = pd.DataFrame({"b": np.arange(40.0), "method": ["A", "B"] * 20})
    with pytest.warns(simlab.DataWarning, match="pooled over method"):
        simlab.import_estimates(frame, estimate="b", truth=0, out=tmp_path)
