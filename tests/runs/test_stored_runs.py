"""Runs stored in each released format. Never regenerate them: later releases must open them."""

import shutil

import pandas as pd
import pytest
from conftest import ROOT
from harness import assert_identical, stamps

import simlab


@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests" / "stored_runs").iterdir()), ids=lambda p: p.name
)
def test_it_opens_whole_reports_and_resumes(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "copy") / "run"
    run, before = simlab.load(folder), stamps(folder)
    for name in ("summary", "fits", "statistics", "rejections", "units"):
        written = pd.read_csv(folder / f"{name}.csv")
        pd.testing.assert_frame_equal(
            getattr(run, name)[written.columns], written, check_dtype=False
        )
    assert run.failures["error"].unique().tolist() == ["ValueError: too large"]
    page = simlab.write_report(folder).read_text()
    assert "8 of 8 fits" in page and "ValueError: too large" in page and "<img" in page
    grown = simlab.run(folder.with_name("study.toml"), replications=12, out=folder)
    assert_identical(grown.estimates.head(8), run.estimates)
    assert before.items() < stamps(folder).items()
