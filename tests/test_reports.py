import html
import json
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from harness import shards
from hypothesis import given
from hypothesis import strategies as st

import simlab
from dgp import Sample, output_distance, variance_components
from simlab import plots
from simlab.estimators import frontier, pitt_lee
from simlab.plots.choosing import charts_for
from simlab.report import findings
from simlab.report.digits import with_error

LABEL, PARAMETER = "=1+1 <script>alert(1)</script>", r"[a]_b & 5% $\x$ #~^{|}"
TITLE = "R&D <b>_ -- θ é 中"


def simulate(rng, n=20, kind="a", df=3):
    return Sample(pd.DataFrame({"y": rng.normal(size=n)}), {PARAMETER: 0.0})


def mean(data, shift=0.0):
    if shift and data["y"][0] > 1.2:
        raise ValueError("<img src=x> too large")
    y = data["y"]
    return simlab.Estimate({PARAMETER: y.mean() + shift}, {PARAMETER: y.sem()})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    grid = {"n": [20, 80, 320], "kind": ["=a", "b_&"], "df": [3, 30]}
    estimators = [{"name": mean, "label": LABEL}, {"name": mean, "label": "_off", "shift": 0.5}]
    study = {"title": TITLE, "dgp": simulate, "grid": grid, "estimators": estimators}
    result = simlab.run(study, 40, tmp_path_factory.mktemp("run"), workers=1, progress=False)
    simlab.write_report(result)
    return result


def test_the_page_stands_alone_and_text_stays_text(run, cli):
    page, files = (run.folder / "report.html").read_text(), run.folder / "report"
    assert not re.search(r"<script|<b>|<img src=x|https?:|src=\"(?!data:)", page)
    assert all(text in html.unescape(page) for text in (LABEL, PARAMETER, TITLE, "<img src=x>"))
    assert page.index('class="answer"') < page.index("<img ") < page.index("<table>")
    shown = run._repr_html_()
    assert not re.search(r"<script|<style|<b>|<img src=x", shown)
    assert shown.index("</p>") < shown.index("<img ") < shown.index("<table>")
    assert LABEL in html.unescape(shown)
    assert all(text in cli("status", run.folder)[1] for text in (LABEL, PARAMETER))
    table = pd.read_csv(files / "tables" / "performance.csv")
    assert (table["estimator"][0], table["kind"][0]) == (f"'{LABEL}", "'=a")
    np.testing.assert_allclose(table["rmse_mcse"], run.summary["rmse_mcse"])
    cells = {
        c.value: c.data_type
        for c in openpyxl.load_workbook(files / "tables.xlsx")["performance"][2]
    }
    assert cells[LABEL] == cells[PARAMETER] == cells["=a"] == "s"
    markdown = (files / "tables" / "performance.md").read_text()
    assert "<script" not in markdown
    assert (
        len({len(re.findall(r"(?<!\\)\|", row)) for row in markdown.split("\n\n")[1].split("\n")})
        == 1
    )
    latex = (files / "tables" / "performance.tex").read_text()
    assert r"{[}a{]}\_b \& 5\% \$\textbackslash{}x\$" in latex
    for folder, suffixes in (("tables", {".md", ".csv", ".tex"}), ("figures", {".pdf", ".png"})):
        paths = list((files / folder).iterdir())
        assert {p.name for p in paths} == {p.stem + s for p in paths for s in suffixes}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(run):
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "tables.tex"]
    subprocess.run(command, cwd=run.folder / "report", check=True, capture_output=True)
    assert "Overfull" not in (run.folder / "report" / "tables.log").read_text(errors="replace")


def test_findings_tell_a_biased_estimator_from_a_sound_one(run):
    sound, biased = (" ".join(findings.about(run, label)) for label in (LABEL, "_off"))
    assert "0 failed" in sound and "no parameter has a clear bias" in sound
    assert f"{len(run.failures)} failed" in biased and len(run.failures)
    assert f"{PARAMETER} is overestimated by" in biased
    assert f"miss too often for {PARAMETER}" in biased


def test_figures_fit_the_study_and_show_its_numbers(run):
    charts = {chart.name: chart.figure for chart in charts_for(run)}
    assert {"bias", "coverage", "nested-rmse", "rmse-by-size-1", "distributions-0", "zip-11"} < set(
        charts
    )
    rows = run.summary.query("estimator == @LABEL")
    drawn = charts["rmse-by-size-1"].axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, rows.query("kind == '=a' and df == 3")["rmse"])
    np.testing.assert_array_equal(
        charts["nested-bias"].axes[0].lines[0].get_ydata()[::2], rows["bias"]
    )
    bias = plots.measure_curves(run, "n", "bias", PARAMETER).axes[0]
    first = rows.query("kind == '=a' and df == 3")
    np.testing.assert_array_equal(bias.lines[0].get_xydata(), first[["n", "bias"]])
    band = bias.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((first["bias"] + 1.96 * first["bias_mcse"]).max(), rel=1e-4)
    intervals = charts["zip-0"].axes[0].collections[0].get_segments()
    assert np.mean([low[0] <= 0 <= high[0] for low, high in intervals]) == rows["coverage"].iloc[0]


def test_an_unfinished_run_says_so_and_old_figures_go(run, tmp_path, cli):
    folder = shutil.copytree(run.folder, tmp_path / "copy")
    users_figure = folder / "report" / "figures" / "mine.png"
    users_figure.write_text("a user's")
    for path in shards(folder):
        path.unlink()
    assert cli("report", folder)[0] == 0
    assert "This run is unfinished" in (folder / "report.html").read_text()
    assert list(users_figure.parent.iterdir()) == [users_figure]


@given(st.floats(-1e12, 1e12), st.floats(-10, 10))
def test_digits_follow_the_error(value, exponent):
    error = 10**exponent
    shown, shown_error = with_error(value, error).replace(",", "").rstrip(")").split(" (")
    if error > 1e-11 * abs(value):
        assert abs(float(shown) - value) <= error / 5
        assert float(shown_error) == pytest.approx(error, rel=0.2)
        assert len(shown_error.partition("e")[0].replace(".", "").strip("0")) <= 2


def test_fits_export_side_by_side(tmp_path, cli):
    data = variance_components.simulate(np.random.default_rng(0), sigma_v=0.2).data
    fits = {"pooled": frontier.fit(data, formula="y ~ x1")}
    fits[LABEL] = pitt_lee.fit(data, formula="y ~ x1 + x2", entity="firm")
    page = simlab.export_fits(fits, tmp_path / "both", time=data["period"])
    expected = with_error(fits[LABEL].params["x2"], fits[LABEL].std_errors["x2"], 2)
    assert f"| x2 |  | {expected} |" in (page.parent / "report/tables/estimates.md").read_text()
    assert "<script" not in page.read_text()

    (tmp_path / "a.json").write_text(json.dumps({"params": {"x": 1.5}, "status": "ok"}))
    assert cli("report", tmp_path / "a.json", "--out", tmp_path / "one")[0] == 0
    assert "| x | 1.5 |" in (tmp_path / "one/report/tables/estimates.md").read_text()
    status, _, message = cli("report", page, "--out", tmp_path / "one")
    assert status == 2 and "is not a fit" in message


def test_a_fit_on_the_command_line_writes_its_productivity(tmp_path, cli):
    output_distance.simulate(np.random.default_rng(0)).data.to_csv(tmp_path / "d.csv", index=False)
    flags = ("--entity", "firm", "--time", "period", "--instruments", "p2", "--out", tmp_path)
    assert cli("fit", "output-distance", tmp_path / "d.csv", *flags)[0] == 0
    indices = pd.read_csv(tmp_path / "report" / "tables" / "indices-1.csv")
    assert (len(indices), indices["tfp_growth"][0]) == (38, 100)
