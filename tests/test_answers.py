"""The sentences that open a report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import PANEL, draw

import simlab
from simlab.analysis.duels import SCORINGS, duels_by
from simlab.plots.choosing import charts_for
from simlab.report.answer import answer
from simlab.report.fit_report import fit_document
from simlab.report.terminal import render

CONTESTANTS = Path(__file__).with_name("user_code") / "contestants.py"


def imported(folder, **estimates):
    table = pd.DataFrame(estimates).melt(var_name="method", value_name="b", ignore_index=False)
    table = table.assign(rep=table.index, se=1.0).reset_index(drop=True)
    columns = {"estimate": "b", "estimator": "method", "rep": "rep", "std_error": "se"}
    return simlab.import_estimates(table, out=folder, truth=0.0, **columns)


@pytest.fixture
def noise():
    return np.random.default_rng(0).standard_normal((3, 400))


def test_the_better_estimator_is_named_with_its_gain(tmp_path, noise):
    run = imported(tmp_path, wide=2 * noise[0], narrow=noise[0], widest=5 * noise[1])
    (text,) = answer(run)
    assert text.startswith("narrow did better than wide, its closest rival.")
    assert "The largest gain is 50%" in text
    assert render(run).splitlines()[1].startswith("narrow did better")


def test_a_difference_within_monte_carlo_error_is_not_a_win(tmp_path, noise):
    (text,) = answer(imported(tmp_path, first=noise[0], second=noise[1], third=3 * noise[2]))
    assert text.startswith("Neither") and text.endswith("did better than third.")


def study_of(folder, measure, grid=None, **estimators):
    """Each estimator is given by the options of ``contestants.mean``."""
    study = {
        "replications": 200,
        "dgp": {"name": f"{CONTESTANTS}:simulate"},
        "grid": grid or {},
        "estimators": [
            {"name": f"{CONTESTANTS}:mean", "label": label, **options}
            for label, options in estimators.items()
        ],
        "tables": [{"title": "Of the mean", "measures": [measure]}] if measure else [],
    }
    return simlab.run(study, out=folder, workers=1, progress=False)


@pytest.mark.parametrize("measure", [None, "rmse"])
def test_giving_up_on_the_hardest_samples_is_no_win(tmp_path, measure):
    run = study_of(tmp_path, measure, picky={"gives_up_beyond": 0.75}, honest={})
    picky, honest = run.summary["rmse"]
    assert picky < honest / 2
    (text,) = answer(run)
    assert text.startswith("Neither")
    assert f"left out: {run.fits['n_not_converged'][0]} of 200 for picky." in text


def test_a_lead_on_the_easy_samples_names_no_winner(tmp_path):
    picky = {"gives_up_beyond": 0.75, "factor": 0.5}
    (text,) = answer(study_of(tmp_path, "rmse", picky=picky, honest={}))
    assert text.startswith("No winner is named. picky is ahead of honest on the samples that both")


def test_a_winner_is_not_named_by_averaging_over_designs(tmp_path):
    run = study_of(tmp_path, "rmse", {"mu": [0.0, 0.1, 30.0]}, plain={}, shrunk={"factor": 0.5})
    (text,) = answer(run)
    assert text.startswith("No estimator is always the best.")
    assert text.endswith("shrunk leads only with mu=0, mu=0.1, and plain only with mu=30.")


def test_every_measure_is_paired_as_the_tables_compute_it(tmp_path):
    run = study_of(tmp_path, None, plain={}, shifted={"shift": 1.0})
    for measure in (name for name in SCORINGS if not name.startswith("unit_")):
        (duel,) = duels_by(run, measure, "mu", {0: ["plain", "shifted"]})
        assert [duel.value, duel.rival_value] == pytest.approx(run.summary[measure].tolist())
        assert duel.outcome == 1, measure


def test_a_steady_shift_is_no_lead_while_the_side_of_the_bias_is_unknown(tmp_path, noise):
    run = imported(tmp_path, first=noise[0], second=noise[0] + 0.01)
    (name,) = run.summary["parameter"].unique()
    (duel,) = duels_by(run, "bias", name, {0: ["first", "second"]})
    assert duel.outcome == 0


def test_missing_intervals_are_named_before_the_coverage_of_the_rest(tmp_path):
    run = study_of(tmp_path, None, patchy={"no_error_above": 0.7})
    text = answer(run)[-1]
    assert text.startswith("patchy: Some fits give no interval for mu.")
    assert f"held in {run.summary['coverage_all'].item():.0%} of samples" in text


def test_one_estimator_is_judged_in_words_and_gets_no_figure_of_one_dot(tmp_path, noise):
    run = imported(tmp_path, only=np.where(noise[1] > 1, 300, noise[0]))
    assert "on average, because a few fits run away; its median error is 0." in answer(run)[0]
    assert "miss too often" in answer(run)[-1]
    assert not {"overview", "bias-coverage"} & {chart.name for chart in charts_for(run)}


def test_a_fits_page_is_ready_for_a_paper(tmp_path):
    data = draw("variance-components", {"n": 30, "sigma_v": 0.2}).data.rename(columns={"x2": "eta"})
    data.to_csv(tmp_path / "farms.csv")
    options = PANEL | {"formula": "y ~ x1 + eta", "inference": "wald"}
    estimate = simlab.fit("pitt-lee", tmp_path / "farms.csv", **options)
    document = fit_document({"fit": estimate}, data["period"])
    assert document.title == "pitt-lee fit of y ~ x1 + eta to farms.csv"
    assert [chart.name for part in document.sections for chart in part.charts] == ["efficiency"]

    page = simlab.export_fits(estimate, tmp_path, stars=True)
    assert "\N{GREEK SMALL LETTER SIGMA}<sub>u</sub>" in page.read_text()
    rows = (tmp_path / "report/tables/estimates.tex").read_text().splitlines()
    cells = dict(row.removesuffix(r" \\").split(" & ") for row in rows if " & " in row)
    assert "{*}{*}{*}" in cells["eta"]
    assert "*" not in cells[r"$\sigma$\textsubscript{u}"]
    ratio = estimate.params["sigma_u"] / estimate.params["sigma_v"]
    assert float(cells[r"$\lambda$"].split()[0]) == pytest.approx(ratio, abs=0.01)
    assert float(cells[r"$\gamma$"].split()[0]) == pytest.approx(1 / (1 + ratio**-2), abs=0.001)
    firms = pd.read_csv(tmp_path / "report/tables/firms-1.csv")
    expected = estimate.units.groupby(data["firm"].to_numpy())["efficiency_lower"].first()
    assert firms["efficiency"].is_monotonic_decreasing
    np.testing.assert_allclose(firms["efficiency_lower"], expected[firms["firm"]])
