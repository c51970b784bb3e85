"""Limits on input, killed processes, locks, and stand-ins for what Windows does."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import simlab
from simlab.engine import descendants
from simlab.safety import atomic_writes
from simlab.store import locking
from simlab.study.data_files import _digests
from simlab.workflow import commands

DATA = pd.DataFrame({"y": range(1, 201), "x": range(200), "a": [f"f{k}" for k in range(200)]})
TOO_LARGE = {
    "long": "y ~ " + " + ".join(["x"] * 20_000),
    "deep": "y ~ " + "log(" * 500 + "x" + ")" * 500,
    "product": "y ~ " + "*".join(f"x{k}" for k in range(40)),
    "power": "y ~ (" + "+".join(f"x{k}" for k in range(40)) + ")^20",
    "translog": "y ~ translog(" + ",".join(f"x{k}" for k in range(300)) + ")",
    "tower": "y ~ I(x + 9^9^9)",
    "degree": "y ~ poly(x, 100000000)",
    "dummies": "y ~ a:C(x)",
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_formula_past_a_limit_is_refused(kind):
    with pytest.raises(simlab.InputError, match=r"over the limit|at most|1 to 20"):
        simlab.fit("frontier", DATA, formula=TOO_LARGE[kind])


def ends_soon(processes):
    def is_alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + 30
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not any(map(is_alive, processes))


POOL = """
import os, sys, time
from simlab.inference import parallel
def work(task):
    if os.getpid() != task[0]:
        os.write(2, b"%d\\n" % os.getpid())
        time.sleep(600)
    return task[1]
print(sum(parallel._in_other_processes(work, [(os.getpid(), k) for k in range(4)], 1)))
"""


@pytest.mark.parametrize("victim", ["command", "worker"])
def test_a_killed_process_leaves_no_worker_and_no_traceback(victim):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", POOL], **pipes) as command:
        worker = psutil.Process(int(command.stderr.readline()))
        os.kill(command.pid if victim == "command" else worker.pid, signal.SIGKILL)
        assert ends_soon([worker])
        if victim == "worker":
            out, messages = command.communicate(timeout=60)
            assert out == "6\n" and "A worker was killed" in messages
            assert "Traceback" not in messages


def test_a_lock_that_is_local_to_a_node_still_keeps_out_another(tmp_path):
    marker = tmp_path / ".lock-holder"
    with locking.locked(tmp_path):
        holder = marker.read_text()
    marker.write_text(holder.strip() + "-another-node")
    with pytest.raises(simlab.InputError, match="another-node"), locking.locked(tmp_path):
        pass
    silent_since = time.time() - 2 * locking.STALE_SECONDS
    os.utime(marker, (silent_since, silent_since))
    with locking.locked(tmp_path):
        assert marker.read_text() == holder


def test_odd_characters_reach_neither_the_terminal_nor_an_export(tmp_path, cli):
    label = "a\x1b[2J\ufffe"
    rows = pd.DataFrame({"b": [1.0, 2, 3, 5], "m": [label, label, "c", "c"]})
    simlab.import_estimates(rows, estimate="b", truth=1, estimator="m", out=tmp_path / "run")
    for command, *flags in [("status",), ("table",), ("table", "--format", "latex"), ("report",)]:
        status, out, messages = cli(command, tmp_path / "run", *flags)
        assert status == 0, messages
        assert not {"\x1b", "\ufffe"} & set(out + messages)
    (workbook,) = tmp_path.rglob("*.xlsx")
    assert pd.read_excel(workbook, engine="openpyxl").size


def test_without_process_groups_the_children_end_too(monkeypatch):
    monkeypatch.setattr(descendants, "HAS_GROUPS", False)
    script, started = "sh -c 'sleep 600 & echo; wait' & wait", time.time() - 5
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        descendants.kill_with_descendants(parent.pid, started)
        assert len(family) == 2 and ends_soon(family)


def test_a_file_that_is_open_is_replaced_once_it_is_closed(monkeypatch):
    refusals = [PermissionError()] * 3

    def replace():
        if refusals:
            raise refusals.pop()

    monkeypatch.setattr(atomic_writes, "PATIENCE_SECONDS", 30)
    atomic_writes.patiently(replace, Path("table.csv"))
    assert not refusals
    monkeypatch.setattr(atomic_writes, "PATIENCE_SECONDS", 0.01)
    refusals += [PermissionError()] * 99
    with pytest.raises(PermissionError, match="open in another program"):
        atomic_writes.patiently(replace, Path("table.csv"))


def test_commands_suit_cmd_exe(monkeypatch):
    monkeypatch.setattr(commands, "IS_WINDOWS", True)
    assert commands.command(["run", r"C:\a & b"], quiet=True) == r'"run" "C:\a & b" > NUL'
    with pytest.raises(simlab.InputError, match="Rename it"):
        commands.command(["%PATH%"])


def test_line_ends_do_not_change_a_data_files_digest():
    unix, windows = _digests(b"y\n1\n"), _digests(b"y\r\n1\r\n")
    assert unix == windows and unix[0] != _digests(b"y\n2\n")[0]
    assert _digests(b"\0\n")[0] != _digests(b"\0\r\n")[0]
