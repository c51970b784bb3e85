"""Faults that are the machine's, and not the sample's."""

import contextlib
import errno
import fcntl
import itertools
import math
import os
import pickle
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from harness import SIMLAB, assert_identical, edit, lines_in, start, study, wait_until

import simlab
from dgp import variance_components
from simlab.engine import process
from simlab.engine.cluster import Where
from simlab.engine.job import Batch, Job
from simlab.engine.supervisor import Supervisor
from simlab.estimators import pitt_lee
from simlab.report import index
from simlab.report.progress import ProgressDisplay
from simlab.safety.paths import relative
from simlab.store.locking import locked
from simlab.study.loader import load_study


@pytest.mark.new_interpreters
def test_a_leak_costs_no_fit(project):
    for error in ("memory", "other"):
        run = simlab.run(study({"name": "needy.py:leaks", "error": error}), 35, error, workers=1)
        assert run.fits["n_used"].tolist() == [35]


def fitted_in_batches(plan, batches):
    """A run cuts its batches by the clock. These are given, as (cell, start, stop)."""
    loaded = load_study(plan)
    supervisor = Supervisor(Job("test", pickle.dumps(loaded.code), None))
    with contextlib.closing(supervisor):
        cut = [Batch(loaded.cells[k], *reps, loaded.cells[k].estimators) for k, *reps in batches]
        done = [supervisor.run(batch, math.inf)[0] for batch in cut]
    return [list(itertools.chain(*series)) for series in zip(*done, strict=True)]


@pytest.mark.parametrize(
    "batches",
    [
        pytest.param([(0, 0, 25), (0, 25, 35)], id="a batch ends soon after the leak shows"),
        pytest.param([(0, 0, 20), (1, 0, 50)], id="it shows in a cell's first fit, and again"),
    ],
)
def test_a_leak_costs_no_fit_wherever_the_batches_end(project, batches):
    plan = study("mean.py:fit", {"name": "needy.py:leaks", "error": "other"}, grid={"n": [20, 30]})
    sound, leaky = fitted_in_batches(plan, batches)
    assert [fit.rep for fit in leaky] == [rep for _, *reps in batches for rep in range(*reps)]
    assert {fit.status for fit in leaky} == {"ok"}
    assert [fit.values[0][2] for fit in leaky] == [fit.values[0][2] for fit in sound]
    assert "succeeded in a fresh one" in leaky[20].warnings[0]


def test_a_samples_own_failures_stand_and_seldom_cost_a_process(project, monkeypatch):
    started = []
    monkeypatch.setattr(
        "simlab.engine.supervisor.Child", lambda timed: started.append(1) or process.Child(timed)
    )
    plan = study("mean.py:first", {"name": "mean.py:faulty", "fault": "raise", "above": 1.5})
    first, faulty = fitted_in_batches(plan, [(0, rep, rep + 1) for rep in range(60)])
    too_large = [fit.values[0][2] > 1.5 for fit in first]
    assert [fit.status == "failed" for fit in faulty] == too_large
    assert len(started) <= 4 < 10 < sum(too_large)


def test_failures_are_retried_on_their_own_samples_and_only_when_asked(project, capsys):
    needy = {"name": "needy.py:reads_a_file"}
    both = study({"name": "mean.py:fit", "log": "calls"}, needy, stop_early=False)
    assert simlab.run(both, out="out", workers=1).fits["n_failed"].tolist() == [0, 30]
    assert "--retry-failed" in capsys.readouterr().err
    Path("weights.txt").touch()
    assert simlab.run(both, out="out").fits["n_failed"].tolist() == [0, 30]
    estimates = simlab.run(both, out="out", retry_failed=True, workers=1).estimates
    first, second = (rows["estimate"].tolist() for _, rows in estimates.groupby("estimator"))
    assert first == second
    assert lines_in("calls") == 30


@pytest.mark.new_interpreters
def test_an_estimator_can_give_its_own_functions_to_a_pool(project):
    pytest.importorskip("joblib")
    pooled = {"name": "needy.py:pooled", "grid": {"kind": ["joblib", "spawn"]}}
    run = simlab.run(study("mean.py:fit", pooled), 1, "out", workers=1)
    assert run.estimates["estimate"].tolist() == pytest.approx([run.estimates["estimate"][0]] * 3)


def test_sigterm_acts_as_ctrl_c_and_leaves_no_process(project):
    edit("mean.toml", 'mean.py:fit"\nlabel = "mean"\ncolumn = "y"', 'needy.py:starts_a_program"')
    run = start(*SIMLAB, "run", "mean.toml", "--workers", 1)
    wait_until(lambda: list(Path().glob("started-*")))
    family = [
        psutil.Process(int(pid)) for pid in next(Path().glob("started-*")).name.split("-")[1:]
    ]
    run.send_signal(signal.SIGTERM)
    assert "the same command resumes" in run.communicate(timeout=60)[1]

    def has_ended(member):
        try:
            return member.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, family)), 10)


@pytest.mark.new_interpreters
def test_128_workers_fit_within_1024_open_files(project, monkeypatch):
    """Real children would take minutes to start, so these only hold their pipes."""
    popen = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: popen(["cat"], **options))
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 1024))
    before, where = psutil.Process().num_fds(), Where(128)
    children = [process.Child(False) for _ in range(where.local_workers(1000))]
    with where.connect(128) as client:
        assert sum(client.nthreads().values()) == len(children) == 128
        assert psutil.Process().num_fds() - before < 400
    for child in children:
        child.kill()
    with pytest.raises(simlab.InputError, match="room for 412 workers"):
        Where(500)


def test_a_local_run_ignores_the_clusters_tls_settings(project):
    settings = {"require-encryption": True, "tls.ca-file": "ca.pem"}
    for role in ("scheduler", "worker", "client"):
        settings |= {f"tls.{role}.cert": "node.pem", f"tls.{role}.key": "node.key"}
    __import__("distributed")  # it sets its defaults
    with dask.config.set({f"distributed.comm.{key}": value for key, value in settings.items()}):
        assert simlab.run(study(), 2, "out", workers=1).fits["n_used"].item() == 2


def test_the_lock_works_without_flock(project, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    folder = Path("out")
    with locked(folder):
        (holder,) = folder.iterdir()
        text = holder.read_text()
        with pytest.raises(simlab.InputError, match="has no locks"), locked(folder):
            pass
    ended = subprocess.Popen(["true"])
    ended.wait()
    folder.mkdir()
    holder.write_text(text.replace(str(os.getpid()), str(ended.pid), 1))
    with locked(folder):
        assert holder.read_text() == text


CACHED = """
import numba
from simlab.numerics.disk_cache import cached
def double(x):
    return 2 * x
def fresh():
    return cached(numba.njit(double))
"""


def test_the_compiled_cache_survives_a_full_disk_a_race_and_damage(tmp_path, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    (tmp_path / "doubling.py").write_text(CACHED)
    monkeypatch.syspath_prepend(tmp_path)
    fresh = __import__("doubling").fresh
    monkeypatch.delitem(sys.modules, "doubling")
    monkeypatch.setitem(sys.modules, "doubling", sys.modules[__name__])

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert fresh()(2) == 4
    with monkeypatch.context() as patch:  # each node reads the index before the other writes it
        patch.setattr(IndexDataCacheFile, "_load_index", lambda _: {})
        assert (fresh()(2), fresh()(1.25)) == (4, 2.5)
    double = fresh()
    assert (double(2), double(1.25)) == (4, 2.5)
    assert sum(double.stats.cache_hits.values()) == 2

    for path in Path(double.stats.cache_path).glob("doubling*.nb?"):
        path.write_bytes(path.read_bytes()[:30])
    assert fresh()(2) == 4
    double = fresh()
    assert double(2) == 4
    assert sum(double.stats.cache_hits.values()) == 1


def test_the_time_left_stands_still_while_there_are_no_workers(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    display = ProgressDisplay(True)
    for now[0], done, threads in ((10, 10, 1), (20, 20, 0), (5000, 20, 0), (9000, 20, 1)):
        display.update(done, 100 - done, 0, threads)
    lines = capsys.readouterr().err.splitlines()
    assert lines[-2:] == ["20 of 100 fits, waiting for workers", "20 of 100 fits, 0:01:20 left"]


def test_paths_work_as_on_windows(project, monkeypatch, cli):
    def another_drive(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: "a\\report.html")
        patch.setattr(os, "sep", "\\")
        assert relative("a") == index._link(Path("a"), Path()) == "a/report.html"
    monkeypatch.setattr(os.path, "relpath", another_drive)
    assert cli("run", "mean.toml", "--reps", 2, "--workers", 1, "--out", "out")[0] == 0
    assert_identical(simlab.run("mean.toml", 2, "out").fits, simlab.load("out").fits)


def test_a_panel_fit_gives_pandas_2_2_nothing_to_warn_of(monkeypatch):
    def factorize(values, *arguments, **options):
        assert type(values) not in (pd.arrays.NumpyExtensionArray, list, tuple)
        return real_factorize(values, *arguments, **options)

    real_factorize, data = pd.factorize, variance_components.simulate(np.random.default_rng(0)).data
    monkeypatch.setattr(pd, "factorize", factorize)
    options = {"entity": "firm", "time": "period", "covariance": "cluster"}
    assert pitt_lee.fit(data, formula="y ~ x1", **options).n_obs == len(data)
