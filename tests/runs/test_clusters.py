import contextlib
import os
import shutil
import signal
import socket
import sys
from pathlib import Path

import pytest
from conftest import ROOT
from distributed import Client
from harness import SIMLAB, assert_identical, edit, shards, start, wait_until

import simlab

DASK = [sys.executable, "-m", "dask"]
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


class Cluster:
    """A real scheduler and workers, each a process in an empty folder of its own."""

    def __init__(self, folder):
        self.folder, self.address, self.processes = folder, free_address(), []
        self.scheduler = self.launch("scheduler", "--port", self.address.rpartition(":")[2])
        self.client = Client(self.address, timeout=60, set_as_default=False)

    def launch(self, *arguments, **environment):
        home = self.folder / f"node{len(self.processes)}"
        home.mkdir()
        with (home / "log").open("w") as log:
            options = {"cwd": home, "env": os.environ | environment, "stdout": log, "stderr": log}
            self.processes.append(start(*DASK, *arguments, *QUIET, **options))
        return self.processes[-1]

    def worker(self, **environment):
        return self.launch("worker", self.address, "--nthreads", 1, "--no-nanny", **environment)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.client.close()
    for process in cluster.processes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_workers_die_and_join_without_the_users_files(project, cluster):
    doomed, _ = cluster.worker(), cluster.worker()
    local = simlab.run("mean.toml", replications=150, out="local").estimates
    cluster.client.wait_for_workers(2, timeout=60)
    assert_identical(
        simlab.run("mean.toml", 150, "by-client", client=cluster.client).estimates, local
    )

    edit("mean.toml", 'column = "y"', "pause = 0.02")
    run = start(*SIMLAB, "run", "mean.toml", "--reps", 150, "--scheduler", cluster.address)
    wait_until(lambda: len(shards("results/mean")) > 2)
    for name in ("mean.py", "helper.py"):
        Path(name).unlink()
    os.killpg(doomed.pid, signal.SIGKILL)
    assert run.poll() is None
    cluster.worker()
    err = run.communicate(timeout=120)[1]
    assert run.returncode == 0, err
    assert_identical(simlab.load("results/mean").estimates, local)


def test_another_simlab_on_a_worker_and_a_lost_scheduler_are_clear_errors(project, cluster, cli):
    other = project.parent / "other"
    for package in ("dgp", "simlab"):
        shutil.copytree(ROOT / package, other / package, ignore=shutil.ignore_patterns("__py*"))
    edit(other / "simlab" / "version.py", simlab.__version__, "0.0.1")
    odd = cluster.worker(PYTHONPATH=str(other))
    cluster.client.wait_for_workers(1, timeout=60)
    status, _, err = cli("run", "mean.toml", "--scheduler", cluster.address)
    assert status == 2
    assert "has simlab 0.0.1" in err

    os.killpg(odd.pid, signal.SIGKILL)
    wait_until(lambda: not cluster.client.nthreads())
    edit("mean.toml", 'column = "y"', "pause = 0.05")
    run = start(*SIMLAB, "run", "mean.toml", "--reps", 9999, "--scheduler", cluster.address)
    assert "no workers" in run.stderr.readline()
    cluster.worker()
    wait_until(lambda: shards("results/mean"))
    cluster.client.close()
    os.killpg(cluster.scheduler.pid, signal.SIGKILL)
    err = run.communicate(timeout=120)[1]
    assert run.returncode == 1
    assert "the scheduler was lost" in err


def test_an_unreachable_scheduler_is_a_clear_error(project, cli):
    address = free_address()
    status, _, err = cli("run", "mean.toml", "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in err
