import json
from pathlib import Path

import pandas as pd
import pytest
from examples import PANEL, draw

import simlab
from simlab.report.terminal import render

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")
LASTING = ("variance-components", {"n": 60, "periods": 4, "sigma_v": 0.2})


def test_the_true_model_is_favoured_and_an_ordinary_study_is_left(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw(*LASTING).data.rename(columns={"x1": "R&D"}).to_csv("firms.csv")
    names = "frontier(distribution=exponential),pitt-lee,within"
    command = ["compare", "firms.csv", "--estimators", names, "--formula", "y ~ `R&D` + x2"]
    command += [
        "--entity",
        "firm",
        "--inference",
        "wald",
        "--reps",
        30,
        "--workers",
        1,
        "--out",
        "o",
    ]
    status, out, err = cli(*command)
    assert status == 0, err
    assert out.splitlines()[:2] == [
        "Which model suits firms.csv?",
        "Your data favour pitt-lee. They rule out frontier(distribution=exponential).",
    ]
    assert "Every model finds a positive slope for R&D and x2." in out
    assert "slope for R&amp;D" in Path("o/report.html").read_text()

    errors = simlab.load("o").units.query("column == 'efficiency'").set_index(["dgp", "estimator"])
    assert all(errors["rmse"][truth].idxmin() == truth for truth, _ in errors.index)
    assert "Nothing to compute" in cli("run", "o/study.toml", "--out", "o")[2]
    assert "holds another study" in cli(*command, "--seed", 5)[2]
    content = json.loads(Path("o/comparison.json").read_text())
    content["fits"]["within"]["slopes"]["unknown"] = "x"
    Path("o/comparison.json").write_text(json.dumps(content))
    assert "is damaged" in cli("status", "o")[2]


def test_nested_models_cannot_be_told_apart_when_the_smaller_is_true(tmp_path):
    names, how = ["pitt-lee", "battese-coelli"], {"replications": 25, "workers": 1}
    run = simlab.compare(draw(*LASTING).data, names, tmp_path, **how, **PANEL, inference="wald")
    text = " ".join(render(run).split())
    assert "cannot tell pitt-lee and battese-coelli apart" in text
    assert "(the lowest BIC) is pitt-lee" in text


def test_a_fit_of_fewer_rows_gets_no_aic(tmp_path):
    data = draw(*LASTING).data.query("firm != 7 or period == 1")
    names, how = ["pitt-lee", "cornwell-schmidt-sickles"], {"replications": 2, "workers": 1}
    simlab.compare(data, names, tmp_path, **how, **PANEL, inference="wald")
    table = pd.read_csv(tmp_path / "report/tables/models.csv")
    assert table["AIC"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["frontier"], {}, "2 to 8"),
        (["frontier", "pitt-lee"], {"costs": True}, "Did you mean 'cost'"),
        (["within", "cornwell-schmidt-sickles"], {"time": "period"}, "none of these has a model"),
        (["pitt-lee", "frontier"], {"weights": "period"}, "reads columns"),
        (
            {"a": {"name": "frontier"}, "b": {"name": "frontier", "formula": "x1 ~ y"}},
            {},
            "same response",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, names, options, message):
    options = {"formula": "y ~ x1", "entity": "firm", "inference": "wald"} | options
    with pytest.raises(simlab.InputError, match=message):
        simlab.compare(draw(*LASTING).data, names, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
