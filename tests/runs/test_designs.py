"""Studies with several DGPs, crossed options, estimands, published figures and their own tables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import edit, stamps, study

import simlab
from simlab.study.loader import load_study

pytestmark = pytest.mark.usefixtures("blank_pictures")

MODEL = """
import pandas as pd
from scipy.special import ndtr
import dgp, simlab

def normal(rng, n=20, mu=0.0):
    return dgp.Sample(pd.DataFrame({"y": rng.normal(mu, 2, n)}), {"mu": mu, "sigma": 2})

def laplace(rng, n=20, mu=0.0):
    return dgp.Sample(pd.DataFrame({"y": rng.laplace(mu, 1, n)}), {"mu": mu, "sigma": 2**0.5})

def fit(data, scale=1):
    y = data["y"].to_numpy()
    mu, sigma = y.mean(), y.std(ddof=1)
    error = scale * sigma / len(y) ** 0.5
    return simlab.Estimate({"mu": mu, "sigma": sigma}, {"mu": error}, statistics={"up": mu > 0},
                           p_values={"zero": 2 * ndtr(-abs(mu) / error)})

def median(data):
    return simlab.Estimate({"mu": data["y"].median(), "(Sigma)": 1})
"""
STUDY = """
replications = 60
dgps = [{ name = "model.py:normal", label = "normal" },
        { name = "model.py:laplace", label = "heavy" }]
grid = { mu = [0, 1] }
measures = { null = { mu = 0 } }
estimands = { ratio = "mu / sigma", scaled = "-3 * mu + cell.mu" }
published = { source = "paper.csv", replications = 500 }

[[estimators]]
name = "model.py:median"
only = { dgp = "heavy", mu = [1] }

[[estimators]]
name = "model.py:fit"
label = "t"
grid = { scale = [1, 0.5] }

[[tables]]
name = "power"
rows = ["dgp", "mu"]
columns = ["scale"]
measures = ["size_adjusted_power"]
"""
PAPER = """table,dgp,mu,estimator,parameter,measure,value,level
1,normal,0,t (scale=1),mu,rmse,0.447,
1,normal,0,t (scale=1),mu,coverage,0.60,
1,normal,0,t (scale=1),up,mean,0.50,
2,normal,0,t (scale=0.5),zero,rejection_rate,0.53,0.2
2,heavy,1,model.py:median,mu,bias,0.01,
"""


@pytest.fixture(scope="module")
def run_and_warnings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    for name, text in {"model.py": MODEL, "study.toml": STUDY, "paper.csv": PAPER}.items():
        (folder / name).write_text(text)
    with pytest.warns(simlab.DataWarning) as caught:
        run = simlab.run(folder / "study.toml", out=folder / "out", workers=1, progress=False)
    return run, [
        str(warning.message) for warning in caught if warning.category is simlab.DataWarning
    ]


@pytest.fixture
def run(run_and_warnings):
    return run_and_warnings[0]


@pytest.fixture
def copy(run, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(run.folder.parent, tmp_path / "copy"))


def test_each_estimator_is_fitted_in_its_own_cells(run):
    assert run.fits.groupby(["dgp", "mu"], sort=False).size().tolist() == [2, 2, 2, 3]
    assert set(run.fits["estimator"]) == {"model.py:median", "t (scale=1)", "t (scale=0.5)"}
    truths = run.summary.query("parameter == 'sigma'").groupby("dgp")["truth"].first()
    assert truths.to_dict() == {"normal": 2, "heavy": 2**0.5}
    _, fits = simlab.replay(run.folder, "dgp=heavy,mu=1", 7)
    stored = run.estimates.query("cell == 3 and rep == 7 and parameter == 'mu'")
    assert [fit.params["mu"] for fit in fits.values()] == stored["estimate"].tolist()


def test_an_estimand_is_computed_for_estimates_and_truth_alike(run):
    rows = run.values.query("cell == 1 and estimator == 't (scale=1)' and kind == 'parameter'")
    wide = rows.pivot(index="rep", columns="name", values=["value", "truth", "std_error"])
    for part in (wide["value"], wide["truth"]):
        np.testing.assert_allclose(part["ratio"], part["mu"] / part["sigma"])
        np.testing.assert_allclose(part["scaled"], 1 - 3 * part["mu"])
    np.testing.assert_allclose(wide["std_error", "scaled"], 3 * wide["std_error", "mu"])
    assert wide["std_error", "ratio"].isna().all()
    assert set(run.values["kind"]) == {"parameter", "statistic", "p_value"}
    assert "ratio" not in set(run.summary.query("estimator == 'model.py:median'")["parameter"])


def test_size_adjusted_power_is_blind_to_the_scale_of_a_statistic(run):
    rates = run.rejections.query("level == 0.05 and dgp == 'normal'").set_index(["mu", "estimator"])
    assert rates.loc[1, "rejection_rate"].nunique() == 2
    assert rates.loc[1, "size_adjusted_power"].nunique() == 1
    assert (rates.loc[0, "size_adjusted_power"] == 0.05).all()


def test_any_measure_gets_a_verdict_and_the_studys_table_leads(run, cli):
    within_error = run.verdicts["verdict"].isin(["reproduced", "inconclusive"])
    assert run.verdicts["verdict"][~within_error].to_dict() == {1: "unexplained"}
    out = cli("status", run.folder)[1]
    answer, table = out.split("\n\n")[:2]
    assert "and 1 does not replicate: the coverage of mu." in " ".join(answer.split())
    assert table.startswith("Size-adjusted power of zero")
    assert "the coverage of mu (t (scale=1), dgp=normal, mu=0) is 0.9" in " ".join(out.split())
    assert "t (scale=1), cell 0" in cli("status", run.folder, "--all")[1].replace(out, "")
    assert "t (scale=1), cell 0" not in out and "model.py:median, cell 3" in out
    beside = simlab.table(run, "estimator", measures="coverage", parameters="mu", published=True)
    assert beside["published"].dropna().tolist() == [0.6]
    page = simlab.write_report(run).read_text()
    assert page.index("Size-adjusted power of zero") < page.index("Design</h2>")


def test_a_parameter_without_a_truth_gets_one_warning(run_and_warnings):
    (message,) = run_and_warnings[1]
    assert "the name '(Sigma)'" in message and "Did you mean 'sigma'" in message


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("paper.csv", "zero,", "zeor,", "gives no test 'zeor'. Did you mean 'zero'"),
        ("paper.csv", "up,", "upp,", "Did you mean 'up'"),
        ("paper.csv", "rmse", "rsme", "line 2: no measure 'rsme'. Did you mean 'rmse'"),
        ("paper.csv", "0.60", "60", "line 3: coverage is 60. Give a share"),
        ("paper.csv", "coverage", "rmse", "line 3: it repeats"),
        ("paper.csv", "dgp,mu", "dgp,mmu", "Did you mean 'mu'"),
        ("paper.csv", "2,heavy", "2,normal", "which no cell of model.py:median has"),
        ("study.toml", "/ sigma", "/ sigam", "estimands.ratio: no parameter 'sigam'. Did you"),
        ("study.toml", "mu / sigma", "__import__('os').getcwd()", "cannot be read"),
        ("study.toml", "cell.mu", "cell.nu", "Did you mean 'cell.mu'"),
        ("study.toml", "ratio =", "sigma =", "Rename the estimand"),
        ("study.toml", "mu = [1]", "mu = [2]", "estimators[1].only.mu: no cell has the value 2"),
        ("study.toml", "{ scale", "{ scael", "estimators[2].grid.scael: unknown key"),
        ("study.toml", '"heavy" }]', '"normal" }]', "two DGPs are called"),
        ("study.toml", "{ mu = 0 }", "{ mu = 3 }", "measures.null.mu"),
        ("study.toml", '["scale"]', '["scael"]', "tables[1].columns: no key"),
        ("study.toml", 'name = "power"', 'parameters = ["zeor"]', "Did you mean 'zero'"),
    ],
)
def test_a_mistake_is_named_and_costs_no_fit(file, old, new, message, copy, cli):
    before = stamps("out")
    edit(file, old, new)
    status, _, err = cli("run", "study.toml", "--out", "out")
    assert status == 2 and message in err
    assert stamps("out") == before


def test_a_new_estimand_needs_no_refit_and_opening_runs_no_code(copy, cli):
    before = stamps("out")
    edit("study.toml", "ratio =", 'square = "sigma^2", ratio =')
    assert cli("run", "study.toml", "--out", "out")[0] == 0
    Path("model.py").write_text("raise SystemExit")
    assert simlab.load("out").summary.query("parameter == 'square'")["truth"].max() == 4
    assert stamps("out") == before


def test_a_typo_stops_a_long_run_early(copy, cli):
    edit("paper.csv", "zero,", "zeor,")
    status, _, err = cli("run", "study.toml", "--out", "out", "--reps", 100_000, "--workers", 1)
    assert status == 2 and "Did you mean 'zero'" in err
    assert simlab.load("out").fits["n_fits"].max() < 3000


def test_published_figures_in_toml_and_in_columns_are_the_same(project):
    Path("a.toml").write_text(
        'citation = "c"\nreplications = 100\ndecimals = 2\n[[tables]]\nname = "1"\n'
        'estimator = "mean"\nfigures.mu = { bias = 0.01, rmse = 0.25, coverage = 0.93 }'
    )
    Path("a.csv").write_text("table;parameter;bias;rmse;coverage\n1;mu;0,01;0,25;0,93\n")
    sources = [{"source": name, "replications": 100} for name in ("a.toml", "a.csv")]
    first, second = (load_study(study(published=source)).figures for source in sources)
    assert first == second and [figure.value for figure in first] == [0.01, 0.25, 0.93]


def test_each_measure_in_a_file_keeps_its_own_decimals(project):
    Path("a.csv").write_text("parameter,bias,rmse,mean\nmu,0.049,0.100,12.5\n")
    figures = load_study(study(published={"source": "a.csv", "replications": 100})).figures
    assert {f.measure: f.decimals for f in figures} == {"bias": 3, "rmse": 2, "mean": 1}


def test_a_functions_own_grid_option_stays_its_own():
    def declared(data, grid=None, only=None):
        return None

    def looked_up(data, **options):
        return options["grid"]

    def passed_on(data, **options):
        return options

    def options(function):
        entry = {"name": function, "grid": {"a": [1, 2]}}
        plan = load_study({"dgp": "cross-section", "estimators": [entry]})
        return [estimator.options for estimator in plan.estimators]

    assert options(declared) == options(looked_up) == [{"grid": {"a": [1, 2]}}]
    assert options(passed_on) == [{"a": 1}, {"a": 2}]


def test_an_estimands_interval_follows_a_monotone_function(tmp_path):
    frame = pd.DataFrame({"b": [2, 2, 0.5], "low": [1, 1, -1], "high": [4, np.inf, 1]})
    simlab.import_estimates(frame, estimate="b", lower="low", upper="high", truth=2, out=tmp_path)
    edit(tmp_path / "manifest.json", '"estimands": {}', '"estimands": {"inverse": "1 / b"}')
    ends = simlab.load(tmp_path).estimates.query("parameter == 'inverse'")[["lower", "upper"]]
    np.testing.assert_array_equal(ends, [[0.25, 1], [0, 1], [np.nan, np.nan]])
