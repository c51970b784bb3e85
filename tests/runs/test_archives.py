"""An archive verifies elsewhere, and names what was changed in it."""

import shutil
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from harness import SIMLAB, edit, shards, study

import simlab
from simlab.api.running import write_tables
from simlab.reproducing import zips
from simlab.store import shards as stored

pytestmark = pytest.mark.usefixtures("blank_pictures")

MODEL = """
import os
from pathlib import Path

import pandas as pd
from helper import centre

import simlab
from dgp import Sample

SHIFT = float(Path(__file__).with_name("shift.txt").read_text())


def simulate(rng, design: pd.DataFrame, n=20):
    scale = pd.read_csv("../data/scale.csv")["scale"].item()
    y = design["x"].sum() + SHIFT + scale * rng.standard_normal(n)
    return Sample(pd.DataFrame({"y": y}), {"mu": design["x"].sum() + SHIFT})


def fit(data):
    error = float(os.environ.get("ERROR_OF_THE_MACHINE", 0))
    if data["y"][0] > 5.9:  # in a few samples
        error += float(os.environ.get("ERROR_OF_A_SEARCH", 0))
    return simlab.Estimate({"mu": centre(data["y"]) * (1 + error)}, {"mu": data["y"].sem()})
"""
STUDY = """
replications = 150
dgp = { name = "model.py:simulate", design = "design.csv" }
grid = { n = [10, 40] }
estimators = [{ name = "model.py:fit", label = "mean" }]
tables = [{ name = "main", measures = ["rmse"] }]
"""


@pytest.fixture(scope="module")
def paper_zip(tmp_path_factory):
    """An archive whose originals are gone."""
    home, out = tmp_path_factory.mktemp("author"), tmp_path_factory.mktemp("journal") / "paper.zip"
    files = {"model.py": MODEL, "paper.toml": STUDY, "shift.txt": "2", "design.csv": "x\n1\n2\n"}
    files |= {"../data/scale.csv": "scale\n0.5\n", "diary.txt": "private"}
    for folder in ("code", "data"):
        (home / folder).mkdir()
    for name, text in files.items():
        (home / "code" / name).write_text(text)
    shutil.copy(ROOT / "tests/user_code/helper.py", home / "code")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home / "code")
        simlab.archive(simlab.run("paper.toml", seed=5), out)
    shutil.rmtree(home)
    return out


@pytest.fixture
def unpacked(paper_zip, tmp_path):
    with zipfile.ZipFile(paper_zip) as archive:
        archive.extractall(tmp_path / "paper")
    return tmp_path / "paper"


def repacked(folder, with_new_checksums):
    if with_new_checksums:
        zips.pack(folder, folder.with_suffix(".zip"))
        return folder.with_suffix(".zip")
    return shutil.make_archive(str(folder), "zip", folder.parent, folder.name)


def faults_of(path, **options):
    outcome = simlab.verify(path, progress=False, **options)
    assert not outcome.passed
    return " ".join(outcome.faults)


def test_an_archive_verifies_in_another_folder_with_the_originals_gone(paper_zip, tmp_path):
    done = subprocess.run(
        [*SIMLAB, "verify", paper_zip], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    text = " ".join(done.stdout.split())
    assert "200 of the 300 fits" in text and "200 are identical" in text
    assert "The other 100 fits were not computed again" in text
    assert "runs the study's own code" in done.stderr
    assert not list(tmp_path.iterdir())


def test_it_holds_what_the_study_reads_and_a_readme_whose_commands_work(unpacked, cli, monkeypatch):
    files = {path.relative_to(unpacked).as_posix(): path for path in unpacked.rglob("*.*")}
    beside = ["design.csv", "helper.py", "model.py", "paper.toml", "shift.txt"]
    assert sorted(name for name in files if name.startswith("study/")) == [
        *(f"study/code/{name}" for name in beside),
        "study/data/scale.csv",
    ]
    assert not [name for name, path in files.items() if b"author0" in path.read_bytes()]
    assert f"pandas=={pd.__version__}" in files["requirements.txt"].read_text()
    readme = files["README.md"].read_text()
    monkeypatch.chdir(unpacked)
    assert "tables/table-1.tex | simlab table results --name=main --format latex" in readme
    table = cli("table", "results", "--name=main", "--format", "latex")[1]
    assert table == files["results/report/tables/table-1.tex"].read_text()
    assert "cd study/code\nsimlab run ./paper.toml --seed 5 --reps 150 --out ../../again" in readme
    monkeypatch.chdir("study/code")
    again = simlab.run("paper.toml", 150, "../../again", seed=5)
    assert again.estimates.equals(simlab.load(unpacked / "results").estimates)


def change_an_estimate(folder):
    path = shards(folder)[0]
    records = stored.records(stored.decode(path.read_bytes()))
    kind, name, value, *rest = records[0].values[0]
    records[0].values[0] = (kind, name, value + 0.001, *rest)
    path.write_bytes(stored.encode(records))
    return records[0].rep


def test_a_changed_estimate_is_found_however_well_it_is_hidden(unpacked):
    rep = change_an_estimate(unpacked / "results")
    faults = faults_of(repacked(unpacked, False))
    assert "The file of stored estimates results/shards/" in faults
    assert f"Replication {rep} of mean (n=" in faults and "mu was" in faults
    assert "summary.csv does not follow from the stored" in faults_of(repacked(unpacked, True))
    write_tables(run := simlab.load(unpacked / "results"))
    simlab.write_report(run)
    assert faults_of(repacked(unpacked, True), all=True).startswith(f"Replication {rep} of mean")


@pytest.mark.parametrize("file", ["summary.csv", "report/tables/table-1.tex", "report.html"])
def test_a_changed_figure_is_named(unpacked, file):
    printed = simlab.table(unpacked / "results", format="text").splitlines()[3].split()[-2]
    rmse = repr(simlab.load(unpacked / "results").summary["rmse"][0].item())
    edit(unpacked / "results" / file, rmse if file == "summary.csv" else printed, "0.0123")
    faults = faults_of(repacked(unpacked, True))
    assert faults.startswith(f"{file} does not follow") and "0.0123" in faults
    assert file != "summary.csv" or "(cell 0, estimator mean, parameter mu), rmse is" in faults


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("helper.py", "return", "return 1 +", "the code of estimator 'mean' (model.py:fit) has"),
        ("design.csv", "2", "3", "the file for design has changed"),
        ("paper.toml", "[10, 40]", "[10, 40, 80]", "has the cell (n=80)"),
        ("shift.txt", "2", "3", "does not come out as stored"),
    ],
)
def test_a_changed_study_is_named(unpacked, file, old, new, message):
    edit(unpacked / "study/code" / file, old, new)
    outcome = simlab.verify(unpacked)
    assert f"study/code/{file} has changed" in outcome.faults[0] and not outcome.n_recomputed
    assert message in faults_of(repacked(unpacked, True))


def test_rounding_is_told_from_a_real_difference(paper_zip, monkeypatch):
    monkeypatch.setenv("ERROR_OF_THE_MACHINE", "3e-13")
    outcome = simlab.verify(paper_zip, all=True)
    assert outcome.passed and outcome.n_recomputed == 300
    assert (
        "300 differ only by rounding" in outcome.checked[-1] and "12 digits" in outcome.checked[-1]
    )
    monkeypatch.setenv("ERROR_OF_A_SEARCH", "1e-4")
    outcome = simlab.verify(paper_zip, all=True)
    assert outcome.passed and "differ slightly" in outcome.checked[-1]
    for error in ("0", "1e-4"):  # on the machine that stored them, and then in every fit
        monkeypatch.setenv("ERROR_OF_THE_MACHINE", error)
        assert "does not come out as stored" in faults_of(paper_zip, all=True)


@pytest.mark.parametrize("name", ["../escaped", "/escaped", "a\\..\\escaped", "C:escaped", "link"])
def test_nothing_is_unpacked_outside_its_folder(paper_zip, tmp_path, name):
    with zipfile.ZipFile(shutil.copy(paper_zip, tmp_path), "a") as archive:
        entry = zipfile.ZipInfo(name)
        entry.external_attr = 0o120777 << 16 if name == "link" else 0
        archive.writestr(entry, "..")
    with pytest.raises(simlab.InputError, match="could lead out of its folder"):
        simlab.verify(tmp_path / paper_zip.name)


def test_a_file_that_is_no_archive_gets_a_message(paper_zip, tmp_path, monkeypatch):
    (tmp_path / "cut.zip").write_bytes(paper_zip.read_bytes()[:5000])
    with pytest.raises(simlab.InputError, match="cut short"):
        simlab.verify(tmp_path / "cut.zip")
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(2_000_000))
    monkeypatch.setattr(zips, "SMALL_BYTES", 1_000_000)
    with pytest.raises(simlab.InputError, match="over 200 times its size"):
        simlab.verify(tmp_path / "big.zip")


def test_recompute_says_what_it_reused_and_verify_really_computes(project, cli):
    edit("mean.toml", 'column = "y"', 'log = "calls"')
    assert "reused" not in cli("run", "mean.toml", "--recompute")[2]
    messages = cli("run", "mean.toml", "--recompute")[2]
    assert (
        "60 of 60 fits were reused" in messages and "simlab verify results/mean --all" in messages
    )
    Path("calls").unlink()
    assert cli("verify", "results/mean", "--all")[0] == 0
    assert len(Path("calls").read_text().splitlines()) == 60
    edit("helper.py", "return", "return 1 +")
    assert cli("verify", "results/mean")[0] == 1
    status, _, message = cli("archive", "results/mean", "--out", "mean.zip")
    assert status == 2 and "no longer the one that made these results" in message


def test_a_study_from_python_with_full_paths_is_written_for_the_archive(project, tmp_path):
    file = project / "mean.py"
    rivals = [{"name": f"{file}:fit", "label": "a"}, {"name": f"{file}:first", "label": "b"}]
    rivals[1]["only"] = {"n": [5]}
    plan = study(*rivals, dgp=f"{file}:simulate", grid={"n": [5, 9]}, level=0.9)
    out = simlab.archive(simlab.run(plan, out="out"), tmp_path / "out.zip")
    with pytest.raises(simlab.InputError, match="would be lost"):
        simlab.archive("out", shutil.copy(file, "other.zip"))
    simlab.run(plan, 40, "out", only={"n": [5]})
    with pytest.raises(simlab.InputError, match="Finish the run first"):
        simlab.archive("out", "out.zip")
    file.unlink()
    outcome = simlab.verify(out, all=True)
    assert outcome.passed and outcome.n_recomputed == 90
