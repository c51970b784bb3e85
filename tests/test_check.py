"""``simlab check`` finds planted faults, passes sound code, and replays what it found."""

import runpy
import shlex
import shutil
import unittest
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checks import details, findings, study, subject_of
from conftest import ROOT
from public_data import data_set

import simlab
from simlab.checking.findings import Outcome
from simlab.checking.names import BY_SIMULATION, NAMES_BY_KIND
from simlab.estimators.pitt_lee_correlated.model import Correlated

PLANTED = runpy.run_path(str(ROOT / "tests" / "user_code" / "planted.py"))
SOUND_DGP, SOUND_ESTIMATOR = "planted.py:simulate", "planted.py:least_squares"
LOGISTIC = {"scale": 0.7, "beta": [1, 0.5], "n": 60}

pytestmark = pytest.mark.usefixtures("project")


def all_but(*kept):
    return ",".join(
        sorted({name for names in NAMES_BY_KIND.values() for name in names} - set(kept))
    )


def model_study(name):
    return study(f"planted.py:{name}", f"planted.py:{name}", LOGISTIC, {"formula": "y ~ x1"})


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    """The count ends each simulation, and not the clock, so the tests repeat exactly."""
    monkeypatch.setattr("simlab.checking.battery.MOST_SAMPLES", 300)


@pytest.fixture
def rows(project):
    data = PLANTED["simulate"](np.random.default_rng(1), n=80).data
    data.to_csv("rows.csv", index=False)
    return data


@pytest.mark.parametrize(("name", "broken"), PLANTED["DGPS"].items())
def test_a_fault_in_a_dgp(name, broken):
    subject = subject_of("DGP", study(f"planted.py:{name}", SOUND_ESTIMATOR))
    assert list(details(findings(subject))) == [broken]


@pytest.mark.parametrize(("name", "broken"), PLANTED["ESTIMATORS"].items())
def test_a_fault_in_an_estimator(name, broken):
    subject = subject_of("estimator", study(SOUND_DGP, f"planted.py:{name}"))
    assert list(details(findings(subject, [broken], seconds=600))) == [broken]


@pytest.mark.parametrize(("name", "broken"), PLANTED["MODELS"].items())
def test_a_fault_in_a_model(name, broken):
    assert list(details(findings(subject_of("model", model_study(name))))) == [broken]


def test_sound_code_passes_and_says_what_could_have_been_seen():
    design = study(SOUND_DGP, SOUND_ESTIMATOR)
    subject = subject_of("estimator", design)
    results = findings(subject, seconds=600) | findings(subject, BY_SIMULATION, seconds=600)
    assert results.keys() == set(NAMES_BY_KIND["estimator"]) and details(results) == {}
    assert set(details(results, Outcome.DOES_NOT_APPLY)) == {"contained-models", "restarts"}
    assert all("would" in results[name].detail for name in BY_SIMULATION)
    for other in (subject_of("DGP", design), subject_of("model", model_study("Logistic"))):
        assert list(details(findings(other), Outcome.PASSED)) == list(NAMES_BY_KIND[other.kind])


def test_right_derivatives_pass_when_the_noise_is_tiny_beside_the_response():
    settings = LOGISTIC | {"scale": 1e-4, "beta": [1000, 0.5]}
    design = study("planted.py:Logistic", "planted.py:Logistic", settings, {"formula": "y ~ x1"})
    finding = findings(subject_of("model", design), ["derivatives"])["derivatives"]
    assert finding.outcome is Outcome.PASSED, finding.detail


def test_a_search_of_the_kernel_that_ends_too_low(monkeypatch):
    data = data_set("riceProdPhil.csv").query("YEARDUM < 4")
    formula = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
    options = {"formula": formula, "entity": "FMERCODE", "time": "YEARDUM", "inference": "wald"}
    assert simlab.fit("pitt-lee-correlated", data, **options).loglik > 1.98
    monkeypatch.setattr(Correlated, "further_climbs", lambda *_: ())
    subject = subject_of("estimator", "pitt-lee-correlated", data, **options)
    assert "a restart reaches" in details(findings(subject, ["restarts"], 30))["restarts"]


def test_a_formula_with_commas_reaches_a_function_without_annotations_whole(cli, rows):
    code = "def fit(data, formula):\n    return simlab.Estimate({'size': len(formula)})\n"
    Path("echo.py").write_text(f"import simlab\n{code}")
    status, text, _ = cli("fit", "echo.py:fit", "rows.csv", "--formula", "y ~ f(x1, x2)")
    assert status == 0 and "13.0" in text


def test_a_failure_is_shrunk_saved_and_replayed_until_it_is_mended(cli, rows):
    command = ["check", "planted.py:skipping_a_row", "rows.csv", "--out", "my check"]
    status, text, _ = cli(*command, "--skip", all_but("every-row", "restarts"))
    assert status == 1
    table = pd.read_csv("my check/properties.csv", index_col="property")
    assert list(table.columns[:3]) == ["subject", "passed", "detail"]
    assert table["passed"].dropna().to_dict() == {"every-row": False}
    assert "skip" in table.loc["units", "detail"] and "apply" in table.loc["restarts", "detail"]

    replay = shlex.split(next(line for line in text.splitlines() if "simlab check" in line))[1:]
    assert len(pd.read_csv(next(Path(replay[1]).glob("*.csv")))) <= len(rows) / 4
    assert cli(*replay)[0] == 1
    code = Path("planted.py")
    code.write_text(code.read_text().replace("data.iloc[:-1]", "data"))
    assert cli(*replay)[0] == 0
    assert not Path(".hypothesis").exists()


def test_a_crash_and_a_hang_are_findings_and_the_check_goes_on():
    design = study(SOUND_DGP, "planted.py:dying")
    design["estimators"].append({"name": "planted.py:hanging"})
    skipped = all_but("runs", "unused-column", "row-order")
    result = simlab.check(design, skip=skipped, seconds=1, timeout=3, progress=False)
    table = result.properties.dropna(subset="passed").set_index(["subject", "property"])
    failures = table.loc[~table["passed"], "detail"]
    assert not result and list(failures.index) == [
        ("planted.py:dying", "runs"),
        ("planted.py:hanging", "unused-column"),
    ]
    assert "3" in failures.iloc[0] and "still running after 3 seconds" in failures.iloc[1]
    assert table.loc[("planted.py:hanging", "row-order"), "passed"]


def test_cases_for_pytest_pass_fail_or_skip(rows):
    cases = simlab.check_cases("planted.py:centring_in_place", rows, seconds=1)
    by_name = {case.__name__.split("-", 1)[1]: case for case in cases}
    assert list(by_name) == list(NAMES_BY_KIND["estimator"])
    by_name["runs"]()
    with pytest.raises(AssertionError, match="simlab check"):
        by_name["input-unchanged"]()
    with pytest.raises(unittest.SkipTest, match="does not apply"):
        by_name["restarts"]()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_an_estimator_in_r(rows):
    choices = {"skip": all_but("runs", "every-row", "units"), "seconds": 1, "progress": False}
    table = simlab.check("model.R:without_the_last_row", rows[["y"]], **choices).properties
    passed = table.set_index("property")["passed"].dropna()
    assert passed.to_dict() == {"runs": True, "every-row": False, "units": True}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["frontier", "rows.csv", "--formula", "y ~ x3"], "no column 'x3'"),
        (["frontier", "rows.csv", "--formula", "y ~ x1 + I(2*x1)"], "collinear"),
        (["planted.py:least_squares", "rows.csv", "--skip", "unit"], "units"),
        (["planted.py:least_squares", "rows.csv", "--seconds", "0"], "above 0"),
    ],
)
def test_bad_input_is_no_fault_of_the_estimator(cli, rows, arguments, message):
    status, _, err = cli("check", *arguments)
    assert status == 2 and message in err
    assert not Path("results").exists()


def test_another_file_of_the_tables_name_is_kept(cli, rows):
    Path("properties.csv").write_text("house,price\n")
    status, _, err = cli("check", SOUND_ESTIMATOR, "rows.csv", "--out", ".")
    assert status == 2 and "overwrite" in err
    assert Path("properties.csv").read_text() == "house,price\n"
