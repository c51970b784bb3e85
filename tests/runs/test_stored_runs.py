"""Runs stored in each released format. Never regenerate them: later releases must open them."""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from harness import assert_identical, edit, lines_in, stamps, start

import simlab
from dgp import selected_firms
from simlab.report.run_report import run_document

pytestmark = pytest.mark.usefixtures("blank_pictures")
STORED = ROOT / "tests" / "stored_runs"


def test_it_opens_whole_reports_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "format_1", tmp_path / "copy") / "run"
    run, before = simlab.load(folder), stamps(folder)
    for name in ("summary", "fits", "statistics", "rejections", "units"):
        written = pd.read_csv(folder / f"{name}.csv")
        if name == "rejections":  # a share of 0 or 1 was given a Monte Carlo error of 0
            assert (
                written.pop("rejection_rate_mcse") < run.rejections["rejection_rate_mcse"]
            ).all()
        pd.testing.assert_frame_equal(
            getattr(run, name)[written.columns], written, check_dtype=False
        )
    assert run.failures["error"].unique().tolist() == ["ValueError: too large"]
    page = simlab.write_report(folder).read_text()
    assert "8 of 8 fits" in page and "ValueError: too large" in page and "<img" in page
    grown = simlab.run(folder.with_name("study.toml"), replications=12, out=folder)
    assert_identical(grown.estimates.head(8), run.estimates)
    assert before.items() < stamps(folder).items()


@pytest.fixture(params=sorted(STORED.glob("*.tar.xz")), ids=lambda path: path.name)
def released(request, tmp_path, monkeypatch):
    """Runs that a release made, elsewhere and perhaps under another Python."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def only_of(release):
    archives = sorted(STORED.glob(f"{release}-*.tar.xz"))
    return pytest.mark.parametrize("released", archives, indirect=True, ids=lambda path: path.name)


@pytest.mark.parametrize(
    ("study", "folder", "reps"),
    [
        ("quickstart", "quickstart", 3),
        ("pitt-lee", "pitt-lee", 4),
        ("calibration/study.toml", "calibration", 6),
        ("own/study.toml", "own/run", 6),
    ],
)
def test_a_released_run_loads_reports_replays_and_grows(study, folder, reps, released, cli):
    run, before = simlab.load(folder), stamps(folder)
    stored = run.estimates
    assert run.fits["n_fits"].sum() == len(before)
    if folder != "pitt-lee":  # its report is slow, and its run was killed before it had tables
        assert "Provenance" in [section.title for section in run_document(run).sections]
        written = pd.read_csv(f"{folder}/summary.csv")
        assert run.summary["mean"].tolist() == pytest.approx(written["mean"].tolist())

    first = stored.query("cell == 0 and rep == 0").set_index(["estimator", "parameter"])["estimate"]
    status, _, err = cli("replay", folder, "--cell", 0, "--rep", 0)
    assert (status, "have changed" in err) == (0, False)
    for label, fit in simlab.replay(folder, 0, 0)[1].items():
        assert fit.params == pytest.approx(first[label].to_dict(), abs=1e-5, nan_ok=True)

    calls = lines_in("calls")
    status, _, err = cli("run", study, "--out", folder, "--reps", reps)
    assert status == 0, err
    grown = simlab.load(folder)
    assert (grown.fits["n_fits"] == reps).all()
    assert f"Computed {grown.fits['n_fits'].sum() - run.fits['n_fits'].sum()} fits" in err
    assert before.items() < stamps(folder).items()
    assert len(stored.merge(grown.estimates[stored.columns])) == len(stored)
    assert lines_in("calls") - calls == 2 * (folder == "own/run")
    assert '"/' not in Path(folder, "manifest.json").read_text()


def test_a_released_script_resumes(released):
    before = stamps("own/scripted")
    err = start(sys.executable, "script.py", 6, cwd="own").communicate()[1]
    assert "Computed 2 fits" in err
    assert before.items() < stamps("own/scripted").items()


@only_of("c609f4f")
def test_a_released_calibration_goes_on_by_its_own_command(released, cli):
    before = stamps("calibration")
    command = ("calibrate", "pitt-lee", "firms.csv", "--formula", "y ~ x1 + x2", "--entity", "firm")
    status, _, err = cli(*command, "--out", "calibration", "--reps", 5, "--workers", 1)
    assert status == 0, err
    assert (simlab.load("calibration").fits["n_fits"] == 5).all()
    assert before.items() < stamps("calibration").items()


@only_of("c609f4f")
def test_a_calibration_of_a_fit_that_was_corrected_says_so_and_still_opens(released, cli):
    before = stamps("classes")
    options = ("--formula", "y ~ x1", "--inference", "wald", "--out", "classes")
    status, _, err = cli("calibrate", "latent-class", "classes.csv", *options)
    assert status == 2 and "since corrected" in err
    with pytest.warns(simlab.DataWarning, match="latent-class was corrected"):
        assert (simlab.load("classes").fits["n_fits"] == 2).all()
    assert stamps("classes") == before


def test_a_calibration_from_before_its_model_could_draw_goes_on(tmp_path, monkeypatch):
    data = selected_firms.simulate(np.random.default_rng(0), n=150).data
    options = {"formula": "y ~ x1", "selection": "d ~ z1", "inference": "wald", "workers": 1}
    with monkeypatch.context() as patch:
        patch.setattr("simlab.api.calibrating.plan_of", lambda *arguments: None)
        simlab.calibrate("selection-frontier", data, tmp_path, replications=2, **options)
    before = stamps(tmp_path)
    grown = simlab.calibrate("selection-frontier", data, tmp_path, replications=3, **options)
    assert (grown.fits["n_fits"] == 3).all() and before.items() < stamps(tmp_path).items()


@only_of("c609f4f")
def test_only_the_corrected_results_of_a_released_run_are_redone(released, cli):
    before = stamps("corrected")
    status, _, err = cli("run", "corrected.toml", "--out", "corrected", "--reps", 3)
    assert status == 0 and "frontier was corrected: its search" in " ".join(err.split())
    assert "Computed 4 fits" in err  # one more of the plain frontier, and all three of the other
    assert before.items() < stamps("corrected").items()


@only_of("be3df25")
def test_an_edit_made_before_the_upgrade_is_still_noticed(released):
    edit("own/model.py", "y ~ x1 + x2", "y ~ x1")
    with pytest.raises(simlab.InputError, match="wrapped now differs in replication 0"):
        simlab.run("own/study.toml", out="own/run")
    assert json.loads(Path("own/run/manifest.json").read_text())["format"] == 1


def test_released_shards_are_found_without_their_manifest(released, cli):
    Path("quickstart/manifest.json").unlink()
    assert "Nothing to compute" in cli("run", "quickstart", "--reps", 2, "--out", "quickstart")[2]
