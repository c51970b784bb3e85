"""Arrays and curves, a study's level, measures of several parameters, and pilot runs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from examples import draw
from harness import assert_identical, stamps, study
from scipy import stats

import simlab
from dgp import smooth_coefficients
from simlab.engine.returned_values import checked_estimate
from simlab.plots.choosing import charts_for
from simlab.report.answer import answer


def of_curves(*estimators, **settings):
    fits = [{"name": "curves.py:fit", "label": str(k)} | e for k, e in enumerate(estimators)]
    return study(*fits, dgp={"name": "curves.py:simulate", **settings}, replications=2000)


def test_a_curve_is_scored_as_a_whole(project):
    run = simlab.run(of_curves({}, {"named": True}, {"shift": 0.5}), out="out")
    assert_identical(pd.read_csv("out/curves.csv")[["n_points"]], run.curves[["n_points"]])
    by_position, by_name, shifted = run.curves.to_dict("records")
    assert by_position == pytest.approx(by_name | {"estimator": "0"}, abs=1e-12)
    exact = {"ise": 2, "pointwise_coverage": 0.95, "simultaneous_coverage": 0.95**3}
    for row, values in [(by_name, exact), (shifted, {"ise": 2.5, "integrated_squared_bias": 0.5})]:
        for name, value in values.items():
            assert abs(row[name] - value) < 3 * row[f"{name}_mcse"] < 0.1 * value + 0.1
    assert set(run.summary["parameter"]) == {"f[0]", "f[0.5]", "f[2]"}
    (text,) = answer(run)
    assert "in 1 shared parameter" in text and text.endswith("did better than 2.")
    truth = next(charts_for(run)).figure.axes[0].lines[-1]
    assert truth.get_xydata().tolist() == [[0, 0], [0.5, 0.5], [2, 2]]

    def largest_error(fits):
        return (fits["estimate"] - fits["truth"]).abs().max(axis=1).median()

    ours = run.measure(largest_error, "f", together=True, resamples=50).iloc[0]
    assert abs(ours["value"] - stats.halfnorm.ppf(0.5 ** (1 / 3))) < 3 * ours["mcse"] < 0.1


def test_an_array_without_points_has_its_mean_squared_error(project):
    run = simlab.run(of_curves({}, named=False), 200, "out")
    assert run.curves["ise"].item() == pytest.approx(run.summary["mse"].mean())
    assert "integrated squared error of f is" in answer(run)[0]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (of_curves({"size": 2}), "has 2 points, and its truth 3"),
        (of_curves({}, moving=True), "differ between samples"),
    ],
)
def test_points_that_cannot_be_paired_are_refused(project, plan, message):
    with pytest.raises(simlab.InputError, match=message):
        simlab.run(plan, out="out")


def test_the_smoothers_intervals_at_points_are_the_sandwich_ones():
    data, point, width = smooth_coefficients.simulate(np.random.default_rng(0)).data, 0.3, 0.1
    fit = simlab.fit(
        "smooth-coefficient", data, formula="y ~ x | z", bandwidths=[width], at=[point, 0.6]
    )
    x, kernel = np.c_[np.ones(200), data["x"]], stats.norm.pdf(data["z"], point, width)
    local = np.c_[x, x * (data[["z"]].to_numpy() - point)]
    weights = np.linalg.solve(local.T * kernel @ local, local.T * kernel)[1]
    reach = 1.959964 * np.linalg.norm(weights * (data["y"] - fit.units["fitted"]))
    assert fit.intervals["x[0.3]"] == pytest.approx(weights @ data["y"] + np.array([-reach, reach]))


def test_a_level_reaches_the_intervals_the_findings_and_the_store(project):
    plan = study(replications=2000, level=0.8, estimands={"square": "mu^2"})
    plan["dgp"] = {"name": "mean.py:simulate", "n": 500, "mu": 0.01}
    run = simlab.run(plan, out="out")
    fits = run.estimates
    reach = stats.norm.ppf(0.9) * fits["std_error"]
    is_mu = (fits["parameter"] == "mu") | np.isclose(fits["upper"] - fits["estimate"], reach)
    assert is_mu.mean() > 0.8  # an interval around 0 has no image under the square
    np.testing.assert_allclose((fits["upper"] - fits["estimate"])[is_mu], reach[is_mu])
    mu = run.summary.iloc[0]
    assert mu["coverage"] == pytest.approx(0.8, abs=0.025)
    assert mu["mean_se"] == pytest.approx(fits.query("parameter == 'mu'")["std_error"].mean())
    assert "The 80% intervals show no clear shortfall" in answer(run)[-1]
    with pytest.raises(simlab.InputError, match=r"level was 0.8 and is now 0.95"):
        simlab.run(plan | {"level": 0.95}, out="out")
    with pytest.raises(simlab.InputError, match=r"for 95% give 0.95"):
        simlab.run(plan | {"level": 0.05}, out="out")


@pytest.mark.parametrize("inference", ["wald", "auto"])
def test_a_built_in_and_a_library_are_asked_for_the_level(inference):
    data = draw("cross-section", {"n": 60}).data
    fit = simlab.fit("frontier", data, formula="y ~ translog(exp(x1))", inference=inference)
    at_95, ours = dict(fit.intervals), fit._intervals_at(0.8)
    assert ours.keys() == at_95.keys() > fit.params.keys()
    assert all(at_95[n][0] <= low < high < at_95[n][1] for n, (low, high) in ours.items())
    np.testing.assert_allclose([ours[name] for name in fit.params], fit.conf_int(0.2))
    model = smf.ols("y ~ x1", data).fit()
    library_intervals = checked_estimate(model, 60, 0.8)._intervals_at(0.8)
    np.testing.assert_allclose(list(library_intervals.values()), model.conf_int(0.2))


def test_a_pilot_runs_some_cells_and_the_study_reuses_it(project, cli):
    status, out, messages = cli("run", "mean.toml", "--only", "n=200", "--reps", 5)
    assert status == 0 and "a pilot of 1 of the 2 cells" in out
    assert "n=200" in out and "n=20\n" not in out
    assert "the whole study's 60 fits would take" in messages
    pilot = stamps("results/mean")
    assert len(pilot) == 5
    assert "is a pilot run" in simlab.write_report("results/mean").read_text()
    assert "Computed 55 fits" in cli("run", "mean.toml")[2]
    assert pilot.items() <= stamps("results/mean").items()
    assert "only.n: no cell has the value 30" in cli("run", "mean.toml", "--only", "n=30")[2]
