import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pandas as pd
from conftest import ROOT
from harness import edit, shards, stamps, start, wait_until


def snakemake(*config, target="all"):
    settings = ["--config", *config] if config else []
    return start(sys.executable, "-m", "snakemake", *[target] * (target != "all"), *settings)


def finish(process):
    out, err = process.communicate(timeout=180)
    assert process.returncode == 0, err
    return out + err


def test_snakemake_does_only_what_is_needed_and_survives_a_kill(project, monkeypatch):
    monkeypatch.chdir(project.parent)
    project.rename("experiments")
    shutil.copy(ROOT / "Snakefile", ".")
    shutil.copytree(ROOT / "profiles", "profiles")
    shutil.copy("experiments/mean.toml", "experiments/other.toml")
    edit("experiments/mean.toml", 'column = "y"', "pause = 0.05")

    process = snakemake("studies=mean", "reps=40")
    wait_until(lambda: len(shards("results/mean")) > 1)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    before = stamps("results/mean")
    assert not Path("results/other").exists()

    finish(snakemake())
    assert before.items() < stamps("results/mean").items()
    assert "60 of 60 fits" in Path("results/other/tables.txt").read_text()
    links = re.findall('<a href="(.*?)"', Path("results/index.html").read_text())
    assert links == ["mean/report.html", "other/report.html"]
    assert all(Path("results", link).exists() for link in links)
    assert "Nothing to be done" in finish(snakemake())

    untouched = Path("results/mean/summary.csv").stat().st_mtime_ns
    edit("experiments/other.toml", "mu = 1.0", "mu = 2.0")
    Path("experiments/analysis").mkdir()
    shutil.copy(ROOT / "experiments/analysis/keep_reference.py", "experiments/analysis")
    finish(snakemake(target="reference"))
    assert (pd.read_csv("results/reference/other/summary.csv")["truth"] == 2).all()
    assert Path("results/reference/mean/figure.png").stat().st_size < 100_000
    assert Path("results/mean/summary.csv").stat().st_mtime_ns == untouched

    refused = snakemake("studies=maen")
    assert "Did you mean 'mean'" in refused.communicate()[1]
    assert refused.returncode != 0
