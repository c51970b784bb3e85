import errno
import os
import signal
from pathlib import Path

import psutil
import pytest
from harness import SIMLAB, assert_identical, edit, lines_in, shards, stamps, start, wait_until

import simlab


@pytest.fixture
def undisturbed(project):
    return simlab.run("mean.toml", replications=100, out="undisturbed").estimates


@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "SIGKILL"])
def test_an_interrupted_run_resumes_with_the_same_numbers(stop_signal, undisturbed, cli):
    edit("mean.toml", 'column = "y"', 'pause = 0.02\nlog = "calls"')
    command = ["run", "mean.toml", "--reps", 100, "--out", "out", "--workers", 2]
    process = start(*SIMLAB, *command)
    wait_until(lambda: len(shards("out")) > 4)

    status, _, err = cli(*command)
    assert status == 2
    assert "another run is writing" in err
    family = psutil.Process(process.pid).children(recursive=True)
    sockets = psutil.Process(process.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    os.killpg(process.pid, stop_signal)
    err = process.communicate(timeout=60)[1]  # ends only when the children have gone too
    assert len(family) == 2
    assert "Traceback" not in err
    assert "unfinished" in cli("status", "out")[1]
    assert not Path("out/summary.csv").exists()

    kept, before, calls = simlab.load("out").fits["n_fits"].sum(), stamps("out"), lines_in("calls")
    assert cli(*command)[0] == 0
    assert_identical(simlab.load("out").estimates, undisturbed)
    assert before.items() < stamps("out").items()
    assert lines_in("calls") - calls == 200 - kept


def test_a_full_disk_stops_the_run_and_loses_nothing(undisturbed, cli, monkeypatch):
    def fsync(descriptor):
        if len(shards("out")) >= 3:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    command = ["run", "mean.toml", "--reps", 100, "--out", "out"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, err = cli(*command)
    assert status == 1
    assert "No space left" in err
    assert len(list(Path("out").glob("shards/*/*"))) == 3
    assert cli(*command)[0] == 0
    assert_identical(simlab.load("out").estimates, undisturbed)


def test_damaged_shards_are_noticed_and_redone(undisturbed, cli):
    truncated, *_, flipped = shards("undisturbed")
    truncated.write_bytes(truncated.read_bytes()[:-50])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"parameter")] ^= 1
    flipped.write_bytes(content)
    with pytest.warns(simlab.DataWarning, match="damaged"):
        assert len(simlab.load("undisturbed").estimates) < 200

    status, _, err = cli("run", "mean.toml", "--reps", 100, "--out", "undisturbed")
    assert (status, err.count("is damaged")) == (0, 2)
    assert_identical(simlab.load("undisturbed").estimates, undisturbed)


def test_a_manifest_is_never_trusted_and_can_be_rebuilt(undisturbed, cli):
    path = Path("undisturbed/manifest.json")
    text, key = path.read_text(), shards("undisturbed")[0].parent.name
    for old, new, message in (('"format": 2', '"format": 3', "Upgrade"), (key, "../..", "damaged")):
        path.write_text(text.replace(old, new))
        with pytest.raises(simlab.InputError, match=message):
            simlab.load("undisturbed")
    path.unlink()
    assert "Nothing to compute" in cli("run", "mean.toml", "--reps", 100, "--out", "undisturbed")[2]


def test_a_folder_of_other_files_is_not_overwritten(project, cli):
    Path("summary.csv").write_text("mine")
    assert cli("run", "mean.toml", "--out", ".")[0] == 2
    assert Path("summary.csv").read_text() == "mine"
