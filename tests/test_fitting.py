"""simlab.fit and simlab fit."""

import json

import numpy as np
import pandas as pd
import pytest

import simlab
from dgp import variance_components
from simlab.data.files import read_table
from simlab.inference import parallel

FLAGS = ("--formula", "y ~ x1 + x2", "--entity", "firm", "--time", "period")
OPTIONS = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}


@pytest.fixture
def farms(project):
    data = variance_components.simulate(np.random.default_rng(0), sigma_v=0.2).data
    data = data.assign(firm="é" + data["firm"].astype(str), period=data["period"] + 2000)
    data.to_csv("farms.csv", index=False)
    return data


def test_a_frame_a_path_and_the_command_agree(farms, cli):
    fits = [simlab.fit("pitt-lee", data, **OPTIONS) for data in (farms, "farms.csv")]
    printed = json.loads(cli("fit", "pitt-lee", "farms.csv", *FLAGS, "--json")[1])
    for fit in fits:
        shown = [printed["intervals"][name] for name in fit.params]
        np.testing.assert_allclose(fit.conf_int(), shown, 1e-6)
    record = {"inference": "averaged", "firms": 50, "periods": 3, "time_unit": "year"}
    assert printed["model"].items() > record.items()


def test_a_users_function_is_not_given_an_inference(farms):
    assert simlab.fit("mean.py:fit", farms).model["estimator"] == "mean.py:fit"


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "ods", "dta", "parquet"])
def test_units_carry_the_firm_and_period_in_every_format(farms, cli, project, suffix):
    flags = (*FLAGS, "--inference", "wald", "--units", f"units.{suffix}")
    assert cli("fit", "pitt-lee", "farms.csv", *flags)[0] == 0
    units, fit = read_table(project / f"units.{suffix}"), simlab.fit("pitt-lee", farms, **OPTIONS)
    assert units[["firm", "period"]].values.tolist() == farms[["firm", "period"]].values.tolist()
    np.testing.assert_allclose(units["efficiency"], fit.units["efficiency"])
    np.testing.assert_allclose(units["fitted"] + units["residual"], farms["y"])


@pytest.mark.parametrize("path", ["units.xls", ".", "farms.csv/units.csv"])
def test_a_bad_place_for_units_is_refused_before_the_fit(farms, cli, path):
    status, out, message = cli("fit", "pitt-lee", "farms.csv", *FLAGS, "--units", path)
    assert (status, out) == (2, "") and "--units" in message


def test_a_long_fit_is_shown_before_its_progress(farms, cli, monkeypatch):
    monkeypatch.setattr(parallel, "LONG_SECONDS", 0)
    status, out, message = cli("fit", "within", "farms.csv", *FLAGS, "--json")
    assert status == 0 and json.loads(out)["model"]["inference"] == "jackknife"
    assert message.index("sigma_v") < message.index("Refitting without each firm: 1 of 50")


def test_the_harness_scores_own_intervals_and_names_boundaries(project):
    def simulate(rng):
        import dgp

        return dgp.Sample(pd.DataFrame({"y": [rng.integers(3)]}), {"mu": 0.0})

    def fit(data):
        kind = int(data["y"].iloc[0])
        if kind == 2:
            return simlab.Estimate({"mu": 5.0}, status="boundary", boundary="mu = 5")
        return simlab.Estimate({"mu": 1.0}, {"mu": 9.0}, intervals={"mu": (kind - 0.5, 2)})

    run = simlab.run({"dgp": simulate, "estimators": [fit]}, 30, "out", workers=1, progress=False)
    lower, row = run.estimates["lower"], run.summary.iloc[0]
    covering, missing = (lower == -0.5).sum(), lower.isna().sum()
    assert 0 < covering < 30 - missing < 30
    assert (row["coverage"], row["coverage_all"]) == (covering / (30 - missing), covering / 30)
    assert run.boundaries[["boundary", "n_fits"]].values.tolist() == [["mu = 5", missing]]
    assert "coverage_all" in simlab.write_report(run).read_text()
