import contextlib
import os
import pickle
import shutil
import signal
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from distributed import Client
from harness import SIMLAB, assert_identical, edit, shards, start, study, wait_until

import simlab
from simlab.engine.pool import Pool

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

    def home(self, process):
        return self.folder / f"node{self.processes.index(process)}"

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


def test_a_bad_node_costs_no_fit_and_data_travel_once(project, cluster, capsys, monkeypatch):
    good, bad = cluster.worker(), cluster.worker()
    (cluster.home(good) / "weights.txt").touch()
    cluster.client.wait_for_workers(2, timeout=60)
    for name in ("reads_a_file", "checks_a_file"):
        estimator = {"name": f"needy.py:{name}", "pause": 0.005}
        run = simlab.run(study(estimator), 200, name, client=cluster.client)
        assert run.fits["n_used"].tolist() == [200]
        assert capsys.readouterr().err.count("is set aside") == 1

    # The sample's own failures are stored, and count against no worker.
    (cluster.home(bad) / "weights.txt").touch()
    faulty = study({"name": "mean.py:faulty", "fault": "raise", "above": 1.0})
    run = simlab.run(faulty, 60, "faulty", client=cluster.client)
    assert 15 < run.fits["n_failed"].item() < 45
    assert "set aside" not in capsys.readouterr().err

    pd.DataFrame({"y": np.random.default_rng(0).normal(size=250_000)}).to_parquet("big.parquet")
    dgp = {"name": "needy.py:resample", "table": "big.parquet"}
    sizes, function = [], Pool._function

    def measured(*arguments):
        sizes.append(len(pickle.dumps(call := function(*arguments))))
        return call

    monkeypatch.setattr(Pool, "_function", measured)
    simlab.run(study(dgp=dgp), 300, "big", client=cluster.client)
    assert len(sizes) > 5
    assert 2e6 < sum(sizes) < 2.5e6


def test_other_software_on_a_worker_and_a_lost_scheduler_are_clear_errors(project, cluster, cli):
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
    odd = cluster.worker()
    cluster.client.wait_for_workers(1, timeout=60)
    posing = "import types, simlab.engine.tasks as t; t.sys = types.SimpleNamespace(**names)"
    version = SimpleNamespace(major=3, minor=99)
    cluster.client.run(exec, posing, {"names": {"version_info": version}})
    status, _, err = cli("run", "mean.toml", "--scheduler", cluster.address)
    assert status == 2
    assert "on Python 3.99" in err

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
