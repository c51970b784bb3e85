import io
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import edit, stamps, study

import simlab

FAULTS = {
    "raise": "ZeroDivisionError: too large",
    "nan": "the estimate of mu is NaN",
    "hang": "Timeout",
    "segfault": "SIGSEGV",
    "exit": "exited with status 3",
    "quit": "SystemExit",
}


def faulty(fault, **options):
    return {"name": "mean.py:faulty", "label": fault, "fault": fault} | options


def test_each_fault_costs_one_fit(project, capfd):
    entries = [
        *map(faulty, [*FAULTS, "warn", "stall"]),
        {"name": "mean.py:first", "label": "first"},
    ]
    run = simlab.run(study(*entries, timeout=1.5, replications=7), out="out")
    first = run.estimates.query("estimator == 'first'")
    hit = first.query("estimate > 2.3")["rep"].tolist()
    assert 1 < len(hit) < 5
    assert (first["status"] == "ok").sum() == 7

    summary = run.summary.set_index("estimator")
    for fault, message in FAULTS.items():
        failures = run.failures.query("estimator == @fault")
        assert failures["rep"].tolist() == hit
        assert failures["error"].str.contains(message).all()
        assert summary.loc[fault, ["n_used", "n_failed"]].tolist() == [7 - len(hit), len(hit)]
        assert summary.loc[fault, "mean"] == summary.loc["stall", "mean"]
    assert "raise ZeroDivisionError" in run.failures["traceback"].iloc[0]
    assert summary.loc["stall", "n_not_converged"] == len(hit)
    assert (run.estimates["status"] == "failed").sum() == len(run.failures)
    assert run.warnings[["estimator", "n_fits"]].to_numpy().tolist() == [["warn", len(hit)]]
    assert "odd value" not in capfd.readouterr().err


def test_a_failed_dgp_costs_one_replication(project):
    entries = [{"name": f"mean.py:{name}"} for name in ("fit", "first")]
    run = simlab.run(study(*entries, dgp="mean.py:crashing_dgp"), out="out")
    errors = set(run.failures["error"])
    assert errors == {"DGP: ValueError: too small", "DGP: Crash: the process exited with status 1"}
    assert (run.failures.groupby("rep").size() == 2).all()
    assert (run.summary["n_used"] + run.summary["n_failed"] == 30).all()


def test_a_process_killed_from_outside_repeats_its_fit_and_says_so(project):
    marker = project / "killed"

    def fit(data):
        if data["y"].iloc[0] > 2.3 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return simlab.Estimate({"mu": 1})

    run = simlab.run(study(fit), out="out", workers=1)
    assert run.failures.empty
    assert "killed from outside" in run.warnings["warning"].item()


def test_an_estimator_that_always_fails_stops_the_run_early(project):
    plan = study({"name": "mean.py:fit"}, faulty("raise", above=-99), replications=10**6)
    with pytest.raises(simlab.RunError, match=r"(?s)\(raise\) failed in each.*ZeroDivisionError"):
        simlab.run(plan, out="out")
    assert simlab.load("out").failures.empty

    run = simlab.run(plan | {"stop_early": False}, replications=30, out="out")
    assert run.summary[["parameter", "n_failed"]].to_numpy().tolist() == [["mu", 0], ["mu", 30]]


def test_one_hopeless_cell_does_not_stop_the_others(project):
    run = simlab.run(study(faulty("raise"), grid={"mu": [99, -99]}), out="out")
    assert run.summary["n_failed"].tolist() == [30, 0]


def test_a_longer_timeout_redoes_only_fits_that_ran_into_the_old_one(project):
    simlab.run(
        study(faulty("hang"), {"name": "mean.py:fit"}, timeout=0.5, replications=7), out="out"
    )
    before = stamps("out")
    plan = study(faulty("hang"), {"name": "mean.py:fit"}, timeout=0.7, replications=7)
    with pytest.raises(simlab.InputError, match="timeout is longer"):
        simlab.run(plan, out="out")
    run = simlab.run(plan, out="out", recompute=True)
    assert run.failures["error"].str.contains("0.7 s").all()
    assert len(before.items() - stamps("out").items()) == len(run.failures) > 0


def test_replay_repeats_a_replication_and_debugs_a_failure(project, cli, monkeypatch):
    with Path("mean.toml").open("a") as file:
        file.write('[[estimators]]\nname = "mean.py:faulty"\nlabel = "bad"\nfault = "raise"\n')
    run = simlab.run("mean.toml", seed=8, out="out")
    rep = run.failures.query("cell == 1")["rep"].iloc[0]
    stored = run.estimates.query("cell == 1 and rep == @rep and estimator == 'mean'")["estimate"]
    assert simlab.replay("out", 1, rep, estimator="mean")[1]["mean"].params["mu"] == stored.item()

    monkeypatch.setattr("sys.stdin", io.StringIO("p 'in ' + fault\nq\n"))
    flags = ["--cell", "n=200", "--rep", rep, "--save-data", "sample.csv", "--pdb"]
    status, out, err = cli("replay", "out", *flags)
    assert status == 1
    assert "ZeroDivisionError" in err
    assert "in raise" in out
    assert np.isclose(pd.read_csv("sample.csv")["y"].mean(), stored.item())

    edit("mean.py", 'raise ZeroDivisionError("too large")', "pass")
    status, _, err = cli("replay", "out", "--cell", 1, "--rep", rep)
    assert status == 0
    assert "bad may differ" in err
    assert cli("replay", "out", "--cell", 2, "--rep", 0)[0] == 2
