"""The sentences that open a report."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import PANEL, draw

import simlab
from simlab.analysis.paired_comparisons import SCORINGS, duels_by
from simlab.plots.choosing import charts_for
from simlab.report import findings
from simlab.report.answer import answer
from simlab.report.fit_report import fit_document
from simlab.report.terminal import render
from simlab.study.measure_names import OF_PARAMETERS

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


def study_of(
    folder, measure, grid=None, estimands=(), published=None, replications=200, **estimators
):
    """Each estimator is given by the options of ``contestants.mean``."""
    study = {
        "replications": replications,
        "estimands": dict(estimands),
        "published": published,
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
    run = study_of(tmp_path, None, plain={}, shifted={"shift": 3.0})
    for measure in (name for name in SCORINGS if name in OF_PARAMETERS):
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


def test_a_gain_has_its_monte_carlo_error(tmp_path, noise):
    (text,) = answer(imported(tmp_path, wide=2 * noise[0], narrow=noise[1]))
    # The log of a ratio of two independent RMSEs has the error 1 / sqrt(n), and the ratio is 0.5.
    error = float(re.search(r"Monte Carlo error ([\d.]+)%", text)[1])
    assert error == pytest.approx(100 * 0.5 / np.sqrt(400), rel=0.25)


def test_rescaled_copies_are_not_separate_evidence(tmp_path):
    copies = {"twice": "2 * mu", "reversed": "1 - mu / 3"}
    run = study_of(tmp_path, None, estimands=copies, plain={}, shrunk={"factor": 0.5})
    (text,) = answer(run)
    assert "lower in 1 of 1 shared parameter," in text
    assert text.endswith("not counted again: twice (of mu), reversed (of mu).")


def test_the_scale_of_another_distribution_is_not_scored_as_the_truths(tmp_path):
    laws = ["half-normal", "exponential"]
    fits = {"name": "frontier", "label": "{distribution}", "formula": "y ~ x1 + x2"}
    study = {
        "replications": 40,
        "dgp": {"name": "cross-section", "n": 500},
        "estimators": [fits | {"grid": {"distribution": laws}}],
        "estimands": {"ratio": "sigma_u / sigma_v"},
    }
    with pytest.warns(
        simlab.DataWarning, match="quantities here: sigma_u, ratio, for exponential."
    ):
        run = simlab.run(study, out=tmp_path, progress=False)
    *sentences, warning = answer(run)
    assert warning.startswith("Equal names are different quantities")
    assert "sigma_u" not in " ".join([*sentences, *findings.about(run, "exponential")]).replace(
        "sigma_u = 0", ""
    )
    assert "Equal names" in simlab.table(run, parameters="sigma_u", format="text")
    assert "Equal names" not in simlab.table(run, parameters="x1", format="text")


def against_a_paper(folder, mean, replications, mu=0.0):
    (folder / "paper.csv").write_text(f"parameter,mean\nmu,{mean}\n")
    source = {"source": str(folder / "paper.csv"), "citation": "A paper", "decimals": 3}
    return study_of(
        folder / "run",
        None,
        {"mu": [mu]},
        published=source | {"replications": 10_000},
        replications=replications,
        plain={},
    )


def test_a_short_run_of_a_wrong_design_is_inconclusive_and_says_what_would_tell(tmp_path):
    short = against_a_paper(tmp_path, 0.0, 10, mu=0.6)
    verdict = short.verdicts.iloc[0]
    assert abs(verdict["z"]) < 3 and verdict["verdict"] == "inconclusive"
    needed = int(verdict["replications_needed"])
    assert f"That takes about {needed} replications." in answer(short)[-1]
    assert against_a_paper(tmp_path, 0.0, 2 * needed, mu=0.6).verdicts["z"].item() > 3


def test_a_close_figure_is_not_counted_as_reproduced(tmp_path):
    run = against_a_paper(tmp_path, 0.38, 3000)
    counts, meaning = answer(run)
    assert counts.endswith("0 are reproduced within Monte Carlo error, and 1 is only close.")
    assert abs(z := run.verdicts["z"].item()) > 15
    assert meaning.startswith(
        f"A close figure is not reproduced: it is off by {-z:.1f} Monte Carlo"
    )
    assert "within half a standard deviation" in meaning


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
