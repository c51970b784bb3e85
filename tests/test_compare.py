import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from examples import PANEL, draw

import simlab
from simlab.analysis.model_choice import fits_far_worse
from simlab.api.rivals import rivals_for
from simlab.report.terminal import render
from simlab.store.comparison import Comparison, StoredFit

pytestmark = [
    pytest.mark.filterwarnings("ignore::simlab.DataWarning"),
    pytest.mark.usefixtures("blank_pictures"),
]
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
    assert "Every model that is not ruled out finds a positive slope for R&D and x2." in out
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
    names, run_options = ["pitt-lee", "battese-coelli"], {"replications": 25, "workers": 1}
    run = simlab.compare(
        draw(*LASTING).data, names, tmp_path, **run_options, **PANEL, inference="wald"
    )
    text = " ".join(render(run).split())
    assert "cannot tell pitt-lee and battese-coelli apart" in text
    assert "(the lowest BIC) is pitt-lee" in text


def test_all_are_fitted_to_the_rows_that_each_can_use(tmp_path):
    data = draw(*LASTING).data.query("firm != 7 or period == 1")
    names, run_options = ["pitt-lee", "cornwell-schmidt-sickles"], {"replications": 2, "workers": 1}
    with pytest.warns(simlab.DataWarning, match="all the models are fitted to the other 236"):
        simlab.compare(data, names, tmp_path, **run_options, **PANEL, inference="wald")
    table = pd.read_csv(tmp_path / "report/tables/models.csv")
    alone = simlab.fit("pitt-lee", data.query("firm != 7"), **PANEL, inference="wald")
    assert table["log-likelihood"][0] == pytest.approx(alone.loglik)


def test_it_chooses_rivals_resumes_and_keeps_another_comparison(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = draw("cross-section", {"n": 80}).data
    data.to_csv("firms.csv")
    data[1:].to_csv("others.csv")
    flags = [
        "--formula",
        "y ~ x1",
        "--inference",
        "wald",
        "--reps",
        2,
        "--workers",
        1,
        "--out",
        "o",
    ]
    status, out, err = cli("compare", "firms.csv", *flags)
    assert status == 0 and "frontier(noise=t)" in out, err
    stored = Path("o/comparison.json").read_bytes()

    # A kill while the first files are written leaves only some of them.
    Path("killed").mkdir()
    shutil.copy("o/design-1.parquet", "killed")
    assert cli("compare", "firms.csv", *flags[:-1], "killed")[0] == 0
    assert Path("killed/comparison.json").read_bytes() == stored

    status, _, err = cli("compare", "others.csv", *flags)
    assert status == 2 and "Name another folder" in err
    assert Path("o/comparison.json").read_bytes() == stored


def test_the_rivals_suit_the_options():
    assert "four-component" in rivals_for(PANEL)
    assert "battese-coelli" not in rivals_for({"formula": "y ~ x1", "entity": "firm"})
    weighted = rivals_for({"formula": "y ~ x1", "determinants": "z"})
    assert {entry["name"] for entry in weighted.values()} == {"frontier"}
    with pytest.raises(simlab.InputError, match="name the estimators"):
        rivals_for({"formula": "y ~ x1", "costs": True})


def test_a_model_that_fits_far_worse_is_ruled_out():
    def stored(loglik):
        statistics = {"bic": 20 - 2 * loglik}
        return StoredFit.model_construct(loglik=loglik, statistics=statistics, is_whole=True)

    comparison = Comparison.model_construct(fits={"poor": stored(-130), "good": stored(-100)})
    assert fits_far_worse(comparison, "poor") and not fits_far_worse(comparison, "good")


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
