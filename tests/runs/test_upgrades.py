"""What outdates stored results, and what does not."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from harness import assert_identical, edit, lines_in, stamps, study

import simlab
from dgp.parts.corrections import Correction
from simlab.estimators import within
from simlab.study import versions
from simlab.study.plugins import resolve

pytestmark = pytest.mark.usefixtures("blank_pictures")

PANEL = {"formula": "y ~ x1", "entity": "firm"}
WRAPPER = """
from simlab.estimators import within
def plain(data): return within.fit(data, formula="y ~ x1", entity="firm")
def any_options(data, **options): return within.fit(data, **options)
"""


def manifest(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())


def test_a_correction_is_told_and_redoes_only_its_series(project, monkeypatch, capsys):
    Path("model.py").write_text(WRAPPER)
    plan = study(
        {"name": "within", "label": "classical"} | PANEL,
        {"name": "within", "label": "clustered", "covariance": "cluster"} | PANEL,
        {"name": "model.py:plain"},
        {"name": "model.py:any_options", "label": "unknown"} | PANEL,
        dgp="variance-components",
        replications=3,
    )
    simlab.run(plan, out="out")
    before, files = manifest()["cells"][0]["series"], stamps("out")
    mended = Correction(2, "its errors were halved.", lambda o: o["covariance"] == "cluster")
    monkeypatch.setattr(within, "CORRECTIONS", [mended], raising=False)
    monkeypatch.setattr(versions, "_has_corrections", lambda module: True)

    with pytest.warns(simlab.DataWarning, match="clustered were stored, within was corrected: its"):
        assert "errors were halved" in simlab.write_report(simlab.load("out")).read_text()
    capsys.readouterr()
    simlab.run(plan, out="out")
    err = " ".join(capsys.readouterr().err.split())
    assert "its errors were halved. So clustered, unknown will be" in err
    assert "Computed 6 fits" in err
    after = manifest()["cells"][0]["series"]
    assert [label for label in before if before[label] != after[label]] == ["clustered", "unknown"]
    assert files.items() < stamps("out").items()
    assert not simlab.load("out")._corrections

    monkeypatch.undo()
    monkeypatch.chdir(project)
    assert simlab.run(plan, out="out")._manifest.cells[0].series == before


def test_keep_accepts_an_edit_that_changes_no_result(project, cli):
    edit("mean.toml", 'column = "y"', 'log = "calls"')
    command = ("run", "mean.toml", "--out", "out", "--reps")
    cli(*command, 100)
    edit("helper.py", "values.mean()", "values.sum() / len(values)")
    edit("mean.py", "std_errors=", 'statistics={"new": 1}, std_errors=')
    status, _, err = cli(*command, 110)
    assert status == 2 and "add --keep" in err

    status, _, err = cli(*command, 110, "--keep")
    assert status == 0 and "Keeping the stored results of mean" in err
    assert lines_in("calls") == 200 + 16 + 20
    assert [(kept["estimator"], kept["refitted"]) for kept in manifest()["kept"]] == [("mean", 16)]
    assert "16 refits" in simlab.write_report("out").read_text()
    assert "Nothing to compute" in cli(*command, 110)[2]
    edit("helper.py", "values.sum() / len(values)", "values.mean()")
    edit("mean.py", 'statistics={"new": 1}, ', "")
    assert "Nothing to compute" in cli(*command, 110)[2]


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ("centre(y)", "centre(y) + 1e-6 * (len(y) > 99)", "0 of the cell n=200, where mu was"),
        ("y.sem()", "y.std()", "the standard error of mu was"),
        ('truth={"mu": mu}', 'truth={"mu": 0}', "the true value of mu was 1 and is now 0"),
        ('raise ZeroDivisionError("too large")', "pass", "status was failed and is now ok"),
    ],
)
def test_keep_shows_the_first_difference_and_changes_nothing(old, new, shown, project):
    faulty = {"name": "mean.py:faulty", "fault": "raise", "above": 3}
    plan = study(faulty, grid={"n": [20, 200]}, replications=100)
    stored, before = simlab.run(plan, out="out").estimates, manifest()
    edit("mean.py", old, new)
    with pytest.raises(simlab.InputError, match=shown):
        simlab.run(plan, out="out", keep=True)
    assert manifest() == before
    assert_identical(simlab.load("out").estimates, stored)


def test_every_imported_package_is_recorded_and_a_change_announced(project, monkeypatch, capsys):
    site = project.parent / "target"
    (site / "extra-1.0.dist-info").mkdir(parents=True)
    (site / "extra-1.0.dist-info" / "RECORD").write_text("extra.py,,")
    (site / "extra.py").write_text("K = 1")
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.syspath_prepend(site)
    edit("helper.py", "    return", "    import daqp, extra, formulaic\n    return")
    simlab.run(study(), 3, "out")
    (environment,) = manifest()["environments"]
    assert {"daqp", "formulaic", "numpy"} < environment["versions"].keys()
    assert environment["versions"]["extra"] == "1.0"

    (site / "extra-1.0.dist-info").rename(site / "extra-2.0.dist-info")
    (site / "extra.py").write_text("K = 2")
    simlab.run(study(), 6, "out")
    assert "extra was 1.0 and is now 2.0" in " ".join(capsys.readouterr().err.split())
    assert len(manifest()["environments"]) == 2


def test_a_folder_can_be_moved(project, monkeypatch):
    plan = study({"name": f"{project / 'mean.py'}:fit", "label": "mean"})
    stored = simlab.run(plan, out="out").estimates
    assert str(project.parent) not in Path("out/manifest.json").read_text()
    monkeypatch.chdir(project.parent)
    shutil.move(project, "elsewhere")
    assert simlab.replay("elsewhere/out", 0, 0)[1]["mean"].params["mu"] == stored["estimate"][0]
    monkeypatch.chdir("elsewhere")
    before = stamps("out")
    simlab.run(study(), out="out")
    assert stamps("out") == before


AWKWARD = """
import dataclasses, functools, math, typing

@dataclasses.dataclass(frozen=True)
class Rule:
    width: int = 3
    def show(self, d): return f"{d['a']:>{self.width}} {d!r:.5} {d=}" f"\\u1e9e"

class Pair(typing.NamedTuple):
    low: float = 0.0

twice, half = (lambda x: 2 * x), (lambda x: x / 2)

@functools.cache
def roots(n): return [math.sqrt(k) for k in range(n) if (last := k)]

def fit(data, *, k=u"x"):
    try:
        match data:
            case {"a": [a, *_]}: return Rule().show(data), Pair(), twice(a)
    finally:
        roots(2)
"""


def test_digests_are_the_same_on_every_python(project):
    """Stored runs hold these digests, so they may never change."""

    def digests(text):
        Path("awkward.py").write_text(text)
        shutil.copy("awkward.py", script := f"script{len(text)}.py")
        live = runpy.run_path(script, run_name="__main__")["fit"]
        return [resolve(name, "estimator", project).digest for name in ("awkward.py:fit", live)]

    assert (
        digests(AWKWARD)
        == digests(f"# A remark.\n{AWKWARD}")
        == ["d6e4a4981dd7b2c0", "a872d42629843cb5e3b0c44298fc1c14"]
    )
    for old, new in (("twice(a)", "half(a)"), ("= 3", "= 40"), ("2 * x", "22222 * x")):
        assert not set(digests(AWKWARD.replace(old, new))) & set(digests(AWKWARD))
