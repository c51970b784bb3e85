import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from harness import assert_identical, edit, lines_in, shards, start, wait_until

import simlab
from simlab.workflow.plan import Plan


def snakemake(*arguments):
    return start(sys.executable, "-m", "snakemake", *arguments)


def finish(process):
    out, err = process.communicate(timeout=180)
    assert process.returncode == 0, err
    return out + err


def test_a_users_workflow_runs_in_parts_in_another_directory(project, cli):
    Path("pyproject.toml").write_text("[project]")
    assert cli("init", ".", "--workflow")[0] == 0
    assert not Path("study.toml").exists()
    options = ["--directory", "../else where", "--printshellcmds", "--set-threads", "part=1"]
    log = finish(snakemake(*options, "--config", "parts=2", "threads=2"))
    assert re.findall(r"--workers=(\d+) --part", log) == ["1", "1"]
    results = Path("../else where/results")
    assert re.findall('<a href="(.*?)"', (results / "index.html").read_text()) == [
        "mean/report.html"
    ]
    assert (results / "mean/report.html").exists()
    assert "60 of 60 fits" in (results / "mean/tables.txt").read_text()
    assert not Path("results").exists()
    forced = finish(
        snakemake("verify", *options, "--forceall", "--config", "parts=2", "verify=all")
    )
    assert "30 of 30 fits were reused" in forced and "All 60 fits were computed again" in forced
    assert (results / "mean.zip").exists()
    whole = simlab.run("mean.toml", out="whole", workers=1)
    assert_identical(simlab.load(results / "mean").estimates, whole.estimates)


def test_the_projects_workflow_does_only_what_is_needed_and_survives_a_kill(project, monkeypatch):
    monkeypatch.chdir(project.parent)
    project.rename("experiments")
    shutil.copy(ROOT / "Snakefile", ".")
    shutil.copytree(ROOT / "profiles", "profiles")
    Path("experiments/analysis").mkdir()
    shutil.copy(ROOT / "experiments/analysis/keep_reference.py", "experiments/analysis")
    edit("experiments/mean.toml", 'column = "y"', 'log = "calls"')

    with monkeypatch.context() as patch:
        patch.setenv("SLOW_FITS", "1")
        process = snakemake("--config", "reps=40")
    wait_until(lambda: len(shards("results/mean")) > 1)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    kept, calls = simlab.load("results/mean").fits["n_fits"].sum(), lines_in("calls")

    finish(snakemake("reference"))
    assert 60 - kept <= lines_in("calls") - calls <= 60 - kept + os.cpu_count()
    assert (pd.read_csv("results/reference/mean/summary.csv")["truth"] == 1).all()
    assert Path("results/reference/mean/figure.png").stat().st_size < 100_000
    target = "results/mean/summary.csv"
    assert "Nothing to be done" in finish(snakemake(target, "--cores", "1"))
    edit("experiments/mean.toml", "mu = 1.0", "mu = 2.0")
    assert "Params have changed" in finish(snakemake(target, "--dry-run"))


@pytest.mark.parametrize(
    ("files", "config", "message"),
    [
        ("*.toml", {"studies": "maen"}, "Did you mean 'mean'"),
        ("*.toml", {"part": 3}, "Did you mean 'parts'"),
        ("*.toml", {"parts": 0}, "Give 1 to"),
        ("studies/*.toml", {}, "Correct STUDY_FILES"),
    ],
)
def test_a_workflow_is_checked_before_any_job(project, files, config, message):
    with pytest.raises(simlab.InputError, match=message):
        Plan([files], project, config)
