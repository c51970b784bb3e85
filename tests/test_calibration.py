import tomllib

import numpy as np
import pandas as pd
import pytest
from harness import edit

import simlab
from dgp import (
    cost_system,
    cross_section,
    fitted_cost_system,
    partial_adjustment,
    variance_components,
)
from simlab.api.calibrating import fit_and_plan, write_study
from simlab.calibration import planners
from simlab.engine.replication import replicator
from simlab.study.loader import load_study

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
    "greene-cost-system": (cost_system, {"n": 300, "n_inputs": 3, "sigma_u": 0.8}, {}),
    "aps-cost-system": (cost_system, {"n": 200, "sigma_u": 0.8}, {"test_theta": False}),
    "dynamic-frontier": (partial_adjustment, {"n": 300, "beta": [1, 0.3, 0.6]}, PANEL),
}

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")


@pytest.mark.parametrize("name", CASES)
def test_many_copies_of_the_design_give_the_fit_back(name, tmp_path):
    process, settings, options = CASES[name]
    data = process.simulate(np.random.default_rng(0), **settings).data
    estimate, plan = fit_and_plan(name, data, options)
    path = write_study(name, plan, tmp_path, 1, 0)
    path.write_text(path.read_text() + "[grid]\ncopies = [1, 10]\n")
    study = load_study(path)
    with replicator(study.dgp, study.estimators) as code:
        small, large = (code.draw(cell, 0) for cell in study.cells)
        refit = code.fit(0, large.data, study.cells[1], 0)
    kept = "w2" if "cost" in name else "x1"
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


def test_other_estimators_are_not_offered(cli):
    status, _, message = cli("calibrate", "within", "no-file.csv", "--out", "x")
    assert status == 2 and "not offered for 'within'" in message
    assert set(planners()) == set(CASES)


def test_without_inefficiency_there_is_no_true_ranking():
    data = cost_system.simulate(np.random.default_rng(0), n=100).data
    plan = fit_and_plan("greene-cost-system", data, {})[1]
    settings = {"design": plan.design, "parameters": plan.parameters, "sigma_u": 0}
    sample = fitted_cost_system.simulate(np.random.default_rng(0), **settings)
    assert sample.truth["sigma_u"] == 0 and (sample.latent["efficiency"] == 1).all()
