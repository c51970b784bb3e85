"""A run's folder may come from someone else."""

import copy
import json
import shutil
from pathlib import Path

import pytest
from harness import shards

import simlab

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.fixture
def folder(project):
    return simlab.run("mean.toml", 4, "out", workers=1).folder


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_no_command_follows_a_link_out_of_the_folder(folder, cli):
    simlab.run("mean.toml", 6, "more", workers=1)
    assert cli("report", folder)[0] == 0
    outside = Path("outside").resolve()
    shutil.copytree(folder, outside)
    (outside / "report/tables/precious.csv").write_text("mine")
    (outside / "report/.written").write_text("tables/precious.csv")
    for path in outside.rglob("*"):
        if path.suffix in (".csv", ".html", ".tex", ".png", ".xlsx", ".md") or path.name == ".lock":
            path.write_text("mine")
    before = contents(outside)

    def linked(names):
        shutil.rmtree("theirs", ignore_errors=True)
        foreign = Path(shutil.copytree(folder, "theirs"))
        shutil.copy(outside / "report/.written", foreign / "report")
        for name in names:
            shutil.rmtree(foreign / name) if (foreign / name).is_dir() else None
            (foreign / name).unlink(missing_ok=True)
            (foreign / name).symlink_to(outside / name)
        return foreign

    files = [path.relative_to(outside) for path, content in before.items() if content is not False]
    commands = {
        "report": ["report", "theirs"],
        "run": ["run", "mean.toml", "--reps", 6, "--workers", 1, "--out", "theirs"],
        "merge": ["merge", "more", "--out", "theirs"],
    }
    for command in commands.values():
        linked(files)
        assert cli(*command)[0] == 0
    series = shards(folder)[0].parent.relative_to(folder)
    for name in ("report", "report/tables", "shards", series):
        for command in ["report"] if "report" in str(name) else ["run", "merge"]:
            linked([name])
            status, _, err = cli(*commands[command])
            assert (status, "is a symbolic link" in err) == (2, True)
    assert contents(outside) == before


def damaged(value):
    """The value with one key renamed or one entry replaced, in each way in turn."""
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in list(keys)[:14]:
        for other in (None, "x", [], -1, *damaged(value[key])):
            changed = copy.copy(value)
            changed[key] = other
            yield changed
        if isinstance(value, dict):
            yield {name[::-1] if name == key else name: entry for name, entry in value.items()}


def test_a_damaged_manifest_gives_a_message(folder, cli):
    path = folder / "manifest.json"
    manifest = json.loads(path.read_text())
    texts = [json.dumps(changed) for changed in damaged(manifest)][::3]
    texts += [
        path.read_text().replace('"column": "y"', f'"x": {"[" * n}{"]" * n}') for n in (400, 10**5)
    ]
    statuses = []
    for text in texts:
        path.write_text(text)
        status, _, err = cli("status", folder)
        assert status == 0 or "damaged" in err
        statuses.append(status)
    assert statuses[-2:] == [2, 2]
    assert statuses.count(2) > 50
