import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from harness import edit

import simlab
from dgp import (
    cost_system,
    cross_section,
    firm_effects,
    fitted_cost_system,
    fitted_endogenous,
    latent_classes,
    partial_adjustment,
    production_system,
    resampled_firms,
    variance_components,
)
from simlab.api.calibrating import Calibration
from simlab.calibration import checks
from simlab.engine.replication import replicator
from simlab.inference.leverage import effective_firms
from simlab.study.loader import load_study
from simlab.study.plugins import resolve

PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
TRUNCATED = {"distribution": "truncated-normal", "mu": 0.3, "delta": [0.4], "cost": True}
CASES = {
    "frontier": (
        cross_section,
        TRUNCATED | {"n": 500},
        {"formula": "y ~ x1*x2 | z1", "cost": True},
    ),
    "pitt-lee": (
        variance_components,
        {"missing": 0.2, "sigma_v": 0.2},
        PANEL | {"formula": "y ~ x1 + I(x2 + 1) + period", "distribution": "exponential"},
    ),
    "battese-coelli": (variance_components, {"eta": 0.2, "sigma_v": 0.2, "missing": 0.2}, PANEL),
    "frontier, gamma": (
        cross_section,
        {"n": 400, "distribution": "gamma", "scaling": [0.4]},
        {"formula": "y ~ x1 + x2", "distribution": "gamma", "scaling": "z1", "sigma_v_terms": "x2"},
    ),
    "battese-coelli, quadratic": (
        variance_components,
        {"periods": 5, "sigma_v": 0.2, "missing": 0.2},
        PANEL | {"decay": "quadratic", "last_period": "firm", "sigma_v_terms": "x1"},
    ),
    "four-component": (firm_effects, {"sigma_h": 0.5, "sigma_u": 0.4}, PANEL),
    "true-random-effects": (firm_effects, {"sigma_u": 0.4}, PANEL),
    "true-fixed-effects": (firm_effects, {"sigma_u": 0.4, "correlation": 0.8}, PANEL),
    "latent-class": (
        latent_classes,
        {"n": 400, "beta": [[1, 0.5, 0.3], [3, 0.2, 0.7]]},
        {"formula": "y ~ x1 + x2", "class_terms": "z1"},
    ),
    "pitt-lee-correlated": (
        variance_components,
        {"n": 150, "model": "III", "periods": 2, "sigma_v": 0.15},
        PANEL,
    ),
    "greene-cost-system": (cost_system, {"n": 300, "n_inputs": 3, "sigma_u": 0.8}, {}),
    "aps-cost-system": (cost_system, {"n": 200, "sigma_u": 0.8}, {"test_theta": False}),
    "aps-production-system": (production_system, {"n": 300}, {}),
    "dynamic-frontier": (partial_adjustment, {"n": 300, "beta": [1, 0.3, 0.6]}, PANEL),
}

pytestmark = [
    pytest.mark.filterwarnings("ignore::simlab.DataWarning"),
    pytest.mark.usefixtures("blank_pictures"),
]


def calibration_of(name, data, options):
    return Calibration.of(resolve(name, "estimator", None), data, options)


@pytest.mark.parametrize("name", CASES)
def test_many_copies_of_the_design_give_the_fit_back(name, tmp_path):
    process, settings, options = CASES[name]
    data = process.simulate(np.random.default_rng(0), **settings).data
    calibration = calibration_of(name.partition(",")[0], data, options)
    estimate, plan = calibration.estimate, calibration.model
    if name != "greene-cost-system":  # its data here are from the APS system
        assert min(p for _, p in checks.compare(plan, 0).values()) > 0.01
    path = calibration.write_studies(tmp_path, 1, 0)[0].folder / "study.toml"
    path.write_text(path.read_text() + "[grid]\ncopies = [1, 10]\n")
    study = load_study(path)
    with replicator(study.code) as code:
        small, large = (code.draw(cell, 0) for cell in study.cells)
        refit = code.fit(0, large.data, study.cells[1], 0)
    kept = "w2" if "system" in name else "x1"
    np.testing.assert_allclose(small.data[kept], data[kept])
    assert "effect" not in small.data
    if "firm" in data:
        np.testing.assert_array_equal(
            small.data[["firm", "period"]].astype(int), data[["firm", "period"]]
        )
    assert [large.truth[key] for key in refit.params] == list(estimate.params.values())
    for key, error in refit.std_errors.items():
        assert not abs(refit.params[key] - large.truth[key]) > 4 * error, key
    assert np.isfinite(list(refit.std_errors.values())).mean() > 0.7
    assert refit.units["efficiency"].corr(large.latent["efficiency"], "spearman") > 0.6
    if name == "dynamic-frontier":
        assert plan.parameters["sigma_v"] == pytest.approx(0.05, rel=0.05)


def test_one_command_leaves_a_study_to_edit(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = variance_components.simulate(np.random.default_rng(0), sigma_v=0.2).data
    data.rename(columns={"x1": "R&D, total"}).to_csv("farms.csv", index=False)
    command = ("calibrate", "pitt-lee", "farms.csv", "--formula", "y ~ `R&D, total` + x2")
    command += ("--entity", "firm", "--out", "trust", "--reps", 20, "--workers", 1)
    status, out, _ = cli(*command)
    assert out.startswith("No check failed") and pd.read_csv("trust/checks.csv")["passed"].all()
    assert status == 0 and "ended on a boundary" in out and "rank correlation of 0.8" in out
    assert "R&amp;D, total" in (tmp_path / "trust" / "report.html").read_text()
    truth = tomllib.loads((tmp_path / "trust" / "study.toml").read_text())["dgp"]["parameters"]
    assert dict(simlab.load("trust").summary[["parameter", "truth"]].to_numpy()) == truth
    assert simlab.replay("trust", 0, 3)[0].truth.items() > truth.items()

    pd.read_parquet("trust/design.parquet").head(90).to_parquet("trust/design.parquet")
    status, _, message = cli("run", "trust/study.toml", "--out", "trust")
    assert status == 2 and "the file for design has changed" in message
    edit("trust/study.toml", "sigma_u =", "sigma_uu =")
    status, _, message = cli(*command)
    assert status == 2 and "an edited one" in message
    assert "sigma_uu" in (tmp_path / "trust" / "study.toml").read_text()


def spoiled(fault):
    rng = np.random.default_rng(1)
    data = variance_components.simulate(rng, n=150, periods=5, sigma_v=0.1).data
    by_firm, noise = data.groupby("firm"), rng.standard_normal(len(data))
    data["y"] += {
        checks.SERIAL: 0.2 * pd.Series(noise).groupby(data["firm"]).cumsum(),
        checks.DEPENDENCE: data["x1"] * 0.3 * rng.standard_normal(151)[data["firm"]],
        checks.VARIANCES: 0.2 * noise * np.exp(data["x1"] / 2),
        checks.TAILS: 0.2 * rng.standard_t(2, len(data)),
        checks.CURVATURE: 0.3 * data["x1"] ** 2,
        checks.EFFECTS: by_firm["x1"].transform("mean"),
    }[fault]
    return data


@pytest.mark.parametrize("fault", checks.FINDINGS)
def test_each_fault_fails_its_own_check(fault, monkeypatch):
    monkeypatch.setattr(checks, "MOST_DRAWS", 59)
    compared = checks.compare(calibration_of("pitt-lee", spoiled(fault), PANEL).model, 0)
    assert compared[fault][1] == 1 / 60


def test_errors_that_are_too_small_lead_the_output_and_the_page(project, cli, monkeypatch):
    monkeypatch.setattr(checks, "MOST_DRAWS", 199)
    variance_components.simulate(
        np.random.default_rng(0), n=80, periods=12, sigma_v=0.1
    ).data.to_csv("my data.csv")
    flags = ("--formula", "y ~ x1 + x2", "--entity", "firm", "--reps", 30, "--workers", 1)
    status, out, _ = cli("calibrate", "frontier", project / "my data.csv", *flags, "--out", "c")
    assert status == 0 and "standard errors are too small" in out.splitlines()[0]
    passed = pd.read_csv("c/checks.csv", index_col="check")["passed"]
    assert not passed["standard errors"] and not passed[checks.DEPENDENCE]
    page = (project / "c" / "report.html").read_text()
    assert page.index("errors are too small") < page.index("<table>") and str(project) not in page
    command = shlex.split(next(line for line in out.splitlines() if "  simlab fit" in line))
    assert command[-2:] == ["--covariance", "cluster"] and cli(*command[1:])[0] == 0


def test_effective_firms_give_the_noise_in_a_robust_error():
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    x = np.c_[np.ones(2000), z, z**2, np.arange(2000) < 40]
    weights, errors = np.linalg.pinv(x), rng.normal(size=(2000, 1000))
    residuals = errors - x @ (weights @ errors)
    noise = (np.log(weights**2 @ residuals**2 / residuals.var(axis=0)) / 2).var(axis=1)
    firm_counts = effective_firms(x * [1, 1e6, 1e-6, 1], ["one", "z", "square", "rare"], None)
    assert list(firm_counts.values())[1:] == pytest.approx(1 / noise[1:], rel=0.25)
    assert firm_counts["rare"] < firm_counts["square"] < firm_counts["z"]


def test_a_fit_without_inefficiency_says_how_much_could_be_hidden():
    data = cross_section.simulate(np.random.default_rng(0), cost=True, sigma_u=0.6).data
    unseen = calibration_of("frontier", data, {"formula": "y ~ x1 + x2"}).model.undetectable_note
    most = simlab.fit("frontier", data, formula="y ~ x1 + x2").intervals["sigma_u"][1]
    assert f"up to {most:.3g}" in unseen and most > 0.05


def test_an_estimator_without_a_model_is_resampled(project):
    data = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(80)})

    def overconfident(data):
        return simlab.Estimate({"mu": data["y"].mean()}, {"mu": data["y"].sem() / 3})

    for out, estimator, passes in (("a", "mean.py:fit", True), ("b", overconfident, False)):
        run = simlab.calibrate(estimator, data, out, replications=100, workers=1, progress=False)
        assert run.summary["sd"].iloc[0] == pytest.approx(data["y"].sem(), rel=0.2)
        assert pd.read_csv(f"{out}/checks.csv")["passed"].tolist() == [passes]


def test_a_firm_that_is_drawn_twice_is_two_firms():
    design = pd.DataFrame({"region": list("aabbbc"), "firm": [1, 2, 3, 3, 4, 5], "y": range(6)})
    groups = {(0, 1), (2, 3, 4), (5,)}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = resampled_firms.simulate(rng, design=design, by="region", nested=["firm"]).data
        drawn = data.groupby("region")["y"].agg(tuple)
        assert len(drawn) == 3 and set(drawn) <= groups
        assert set(data.groupby("firm")["y"].agg(tuple)) <= {(0,), (1,), (2, 3), (4,), (5,)}


def test_without_inefficiency_there_is_no_true_ranking():
    data = cost_system.simulate(np.random.default_rng(0), n=100).data
    plan = calibration_of("greene-cost-system", data, {}).model
    settings = {"design": plan.design, "parameters": plan.parameters, "sigma_u": 0}
    sample = fitted_cost_system.simulate(np.random.default_rng(0), **settings)
    assert sample.truth["sigma_u"] == 0 and (sample.latent["efficiency"] == 1).all()


def test_a_control_may_not_take_the_name_of_the_trend():
    data = cost_system.simulate(np.random.default_rng(0), n=100).data
    plan = calibration_of("greene-cost-system", data, {}).model
    design, parameters = plan.design.assign(period=1), {**plan.parameters, "period": 0.1}
    with pytest.raises(simlab.InputError, match="Rename"):
        fitted_cost_system.simulate(np.random.default_rng(0), design=design, parameters=parameters)


def test_an_endogenous_frontier_needs_an_endogenous_column():
    settings = {"design": pd.DataFrame({"x": [1.0]}), "parameters": {"sigma_v": 1}}
    with pytest.raises(simlab.InputError, match="at least one"):
        fitted_endogenous.simulate(np.random.default_rng(0), endogenous=[], **settings)
